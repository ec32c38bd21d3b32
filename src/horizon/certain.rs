//! Exact backward induction, for an undiscounted arm whose moves are all certain.
//!
//! Such an arm is full of ties, which go as they do for a discount of `1 − ε`. So each value is kept
//! as the first terms of its series in `ε`. Those only add and subtract the arm's amounts, so they are
//! whole numbers of a small enough unit, and each price at which a policy changes is a fraction.

use super::Step;
use crate::arm::{ByAction, ByEarning, EARNINGS, RESOURCE, REWARD, input_rounding};
use crate::kernel::largest;
use crate::runtime::{Job, Result, memory};

/// The terms of a series that are kept. A tie in all of them is left to the time-expanded arm.
const ORDERS: usize = 4;
/// A round unit is looked for among this many divisions of the smallest amount.
const MOST_DIVISIONS: u32 = 1000;
/// An amount of more round units than this would be whole only for lack of digits.
const MOST_UNITS: f64 = 1e12;
/// By earning, the bits that a term may have. See [`Fraction::exceeds`].
const BITS: ByEarning<i32> = [118, 50];
/// Prices that differ by more than this share are told apart in floats.
const NEAR: f64 = 1e-15;

/// By power of `ε`: the total reward and resource, in their units.
#[derive(Clone, Copy, Default, PartialEq)]
struct Series {
    reward: [i128; ORDERS],
    resource: [i64; ORDERS],
}

/// A price in units of reward for each unit of resource. `below` is 0 for an infinite one, and
/// otherwise positive.
#[derive(Clone, Copy)]
struct Fraction {
    above: i128,
    below: i64,
    rounded: f64,
}

const HIGHEST: Fraction = Fraction { above: 1, below: 0, rounded: f64::INFINITY };
const LOWEST: Fraction = Fraction { above: -1, below: 0, rounded: f64::NEG_INFINITY };

impl Fraction {
    /// The cross products of two fractions that are near may overflow, but their difference does not.
    fn exceeds(self, other: Self) -> bool {
        let is_near = (self.rounded - other.rounded).abs() <= NEAR * self.rounded.abs();
        if !is_near || self.below == 0 || other.below == 0 {
            return self.rounded > other.rounded;
        }
        let crossed = |a: Self, b: Self| a.above.wrapping_mul(b.below.into());
        crossed(self, other).wrapping_sub(crossed(other, self)) > 0
    }
}

/// A value from the previous piece's lowest price down to this one's.
#[derive(Clone, Copy)]
struct Piece {
    low: Fraction,
    series: Series,
}

/// What one side of a decision is worth: these pieces, after a step that earns so much if there is one.
#[derive(Clone, Copy)]
struct Side<'a> {
    pieces: &'a [Piece],
    earned: Option<(i128, i64)>,
}

/// What a comparison cannot tell.
#[derive(Clone, Copy)]
struct Limits {
    /// By order: the most that the input's rounding could make of a difference of rewards.
    blur: [i128; ORDERS],
    /// Whether a tie in all the orders that are kept may be broken by a later one.
    may_differ: bool,
}

/// Fills `index`, by step, action from 1 up and state. `steps` has the arm at each step, or one for all.
/// Returns false if the arm is not of this kind or may not be indexable, and then leaves `index` as it was.
pub fn indices(steps: &[Step], terminal: &[f64], index: &mut [f64], job: Job) -> Result<bool> {
    let n = terminal.len();
    let levels = steps[0].actions.len() - 1;
    let horizon = index.len() / (levels * n);
    let Some((units, blur)) = units_of(steps, terminal, horizon) else { return Ok(false) };
    let whole = |earned: ByEarning<f64>| {
        let [reward, resource] = EARNINGS.map(|k| (earned[k] / units[k]).round());
        (reward as i128, resource as i64)
    };
    let mut found = memory::filled(f64::NEG_INFINITY, index.len())?;
    let ended = |&reward: &f64| {
        vec![Piece { low: LOWEST, series: Series::default().after(whole([reward, 0.0])) }]
    };
    let mut later: Vec<_> = terminal.iter().map(ended).collect();
    let mut now = later.clone();
    let mut higher = Vec::new();
    for (t, found) in found.chunks_exact_mut(levels * n).enumerate().rev() {
        let actions = &steps[t % steps.len()].actions;
        for (i, value) in now.iter_mut().enumerate() {
            job.check()?;
            let next = |a: usize| actions[a].matrix.entries(i, n).next().expect("it is certain").0;
            let side = |a: usize| Side {
                pieces: &later[next(a)],
                earned: Some(whole(actions[a].earned(i))),
            };
            let allowed: Vec<usize> = (0..=levels).filter(|&a| actions[a].allows(i)).collect();
            let highest = allowed[allowed.len() - 1];
            (0..highest).for_each(|a| found[a * n + i] = f64::INFINITY);
            if allowed.len() == 1 {
                let only = side(highest);
                value.clear();
                memory::extend(
                    value,
                    only.pieces.iter().map(|x| Piece { series: only.worth(x), ..*x }),
                )?;
            }
            // Each action is set against the best of the higher ones.
            for pair in allowed.windows(2).rev() {
                std::mem::swap(value, &mut higher);
                let is_first = pair[1] == highest;
                let above =
                    if is_first { side(highest) } else { Side { pieces: &higher, earned: None } };
                let may_differ =
                    horizon - t >= ORDERS && !(is_first && next(pair[0]) == next(highest));
                let Some(price) =
                    better_of([side(pair[0]), above], Limits { blur, may_differ }, value)?
                else {
                    return Ok(false);
                };
                found[pair[0] * n + i] = price.rounded * (units[REWARD] / units[RESOURCE]);
            }
        }
        // A state goes above an action where it passes that decision and all before it.
        (n..found.len()).for_each(|k| found[k] = found[k].min(found[k - n]));
        std::mem::swap(&mut now, &mut later);
    }
    index.copy_from_slice(&found);
    Ok(true)
}

/// Sets `value` to the better of two sides, and returns the price below which that is the second. `None`
/// if there is no such price, or if a tie is not clearly broken.
fn better_of(
    mut sides: ByAction<Side>,
    limits: Limits,
    value: &mut Vec<Piece>,
) -> Result<Option<Fraction>> {
    value.clear();
    memory::grow(value, sides[0].pieces.len() + sides[1].pieces.len() + 1)?;
    let mut high = HIGHEST;
    let mut index = None;
    while high.exceeds(LOWEST) {
        let ends = sides.map(|side| side.pieces[0].low);
        let low = if ends[0].exceeds(ends[1]) { ends[0] } else { ends[1] };
        let worths = sides.map(|side| side.worth(&side.pieces[0]));
        let gap = |k: usize| {
            (
                worths[1].reward[k] - worths[0].reward[k],
                worths[1].resource[k] - worths[0].resource[k],
            )
        };
        let order = (0..ORDERS).find(|&k| gap(k) != (0, 0));
        let (reward, resource) = gap(order.unwrap_or(0));
        if order.map_or(limits.may_differ, |k| resource == 0 && reward.abs() <= limits.blur[k]) {
            return Ok(None);
        }
        for (low, acts) in signs(reward, resource, high, low).into_iter().flatten() {
            if acts {
                index = index.or(Some(high));
            } else if index.is_some() {
                return Ok(None);
            }
            let series = worths[usize::from(acts)];
            match value.last_mut() {
                Some(last) if last.series == series => last.low = low,
                _ => value.push(Piece { low, series }),
            }
            high = low;
        }
        for (side, end) in sides.iter_mut().zip(ends) {
            side.pieces = &side.pieces[usize::from(!low.exceeds(end))..];
        }
    }
    Ok(Some(index.unwrap_or(LOWEST)))
}

impl Side<'_> {
    fn worth(&self, piece: &Piece) -> Series {
        self.earned.map_or(piece.series, |earned| piece.series.after(earned))
    }
}

impl Series {
    /// What is earned now, plus `1 − ε` times this later value.
    fn after(&self, (reward, resource): (i128, i64)) -> Self {
        let mut now = *self;
        now.reward[0] += reward;
        now.resource[0] += resource;
        for order in 1..ORDERS {
            now.reward[order] -= self.reward[order - 1];
            now.resource[order] -= self.resource[order - 1];
        }
        now
    }
}

/// The one or two parts of a range, each as its lowest price and whether the advantage is positive in it.
fn signs(
    reward: i128,
    resource: i64,
    high: Fraction,
    low: Fraction,
) -> [Option<(Fraction, bool)>; 2] {
    if resource == 0 {
        return [Some((low, reward > 0)), None];
    }
    let above = if resource > 0 { reward } else { -reward };
    let crossing =
        Fraction { above, below: resource.abs(), rounded: above as f64 / resource.abs() as f64 };
    let acts_below = resource > 0;
    if !high.exceeds(crossing) {
        [Some((low, acts_below)), None]
    } else if !crossing.exceeds(low) {
        [Some((low, !acts_below)), None]
    } else {
        [Some((crossing, !acts_below)), Some((low, acts_below))]
    }
}

/// If the arm is of this kind: the units of reward and of resource, and the [`Limits::blur`].
///
/// Rewards that have no round unit are counted in the last place of the smallest, and so exactly as given.
fn units_of(
    steps: &[Step],
    terminal: &[f64],
    horizon: usize,
) -> Option<(ByEarning<f64>, [i128; ORDERS])> {
    let n = terminal.len();
    let actions = || steps.iter().flat_map(|step| &step.actions);
    let choices = || actions().flat_map(|x| (0..n).filter(|&i| x.allows(i)).map(move |i| (x, i)));
    if steps.iter().any(|step| step.discount < 1.0)
        || choices().any(|(action, i)| action.matrix.entries(i, n).count() > 1)
    {
        return None;
    }
    let amounts = |k: usize| {
        let last = terminal.iter().copied().filter(move |_| k == REWARD);
        choices()
            .map(move |(action, i)| action.earned(i)[k])
            .chain(last)
            .map(f64::abs)
            .filter(|&x| x > 0.0)
    };
    let round = EARNINGS.map(|k| round_unit(|| amounts(k)));
    let smallest = amounts(REWARD).reduce(f64::min)?;
    let units = [round[REWARD].unwrap_or(smallest.next_up() - smallest), round[RESOURCE]?];
    // By order: the most amounts that a term can hold.
    let mut counts = [horizon as f64 + 1.0; ORDERS];
    (1..ORDERS).for_each(|k| counts[k] = counts[k - 1] * counts[0] / (k + 1) as f64);
    let most = EARNINGS.map(|k| amounts(k).fold(0.0, f64::max) / units[k]);
    let fits = |k: usize| most[k] * largest(&counts) < 2f64.powi(BITS[k]);
    let share = if round[REWARD].is_some() { 0.0 } else { 2.0 * input_rounding(1) };
    EARNINGS
        .into_iter()
        .all(fits)
        .then(|| (units, counts.map(|count| (share * count * most[REWARD]) as i128)))
}

/// A number of which all the amounts are whole multiples, as far as their own rounding can tell.
fn round_unit<I: Iterator<Item = f64>>(amounts: impl Fn() -> I) -> Option<f64> {
    let smallest = amounts().reduce(f64::min)?;
    let tolerance = input_rounding(1) / 4.0;
    let is_whole = |x: f64| x <= MOST_UNITS && (x - x.round()).abs() <= tolerance * x;
    let divides = |&unit: &f64| amounts().all(|amount| is_whole(amount / unit));
    (1..=MOST_DIVISIONS).map(|parts| smallest / f64::from(parts)).find(divides)
}

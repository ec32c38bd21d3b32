//! Exact backward induction, for an undiscounted arm whose moves are all certain and whose amounts
//! come in whole units.
//!
//! Such an arm is full of ties, which go as they do for a discount of `1 − ε`. So each value is kept
//! as the first terms of its series in `ε`. They are whole numbers, and each price at which a policy
//! changes is a fraction.

use crate::arm::{ByAction, ByEarning, Checked, EARNINGS, RESOURCE, REWARD, input_rounding};
use crate::runtime::{Job, Result, memory};

/// The terms of a series that are kept. A tie in all of them is left to the time-expanded arm.
const ORDERS: usize = 4;
/// The unit is looked for among this many divisions of the smallest amount.
const MOST_DIVISIONS: u32 = 1000;
/// While every term is less than this, neither a difference nor the next step can overflow.
const LARGEST: i64 = 1 << 60;
/// An amount of more units than this would be whole only for lack of digits.
const MOST_UNITS: f64 = 1e12;

/// By power of `ε`: the total reward and resource, in their units.
type Series = [ByEarning<i64>; ORDERS];

/// A price in units of reward for each unit of resource. `below` is 0 for an infinite one, and
/// otherwise positive.
#[derive(Clone, Copy)]
struct Fraction {
    above: i64,
    below: i64,
}

const HIGHEST: Fraction = Fraction { above: 1, below: 0 };
const LOWEST: Fraction = Fraction { above: -1, below: 0 };

impl Fraction {
    fn exceeds(self, other: Self) -> bool {
        if self.below == 0 && other.below == 0 {
            return self.above > other.above;
        }
        i128::from(self.above) * i128::from(other.below)
            > i128::from(other.above) * i128::from(self.below)
    }
}

/// A state's value from the previous piece's lowest price down to this one's.
#[derive(Clone, Copy)]
struct Piece {
    low: Fraction,
    series: Series,
}

/// Where an action leads, and what it earns in whole units.
#[derive(Clone, Copy)]
struct Move {
    next: usize,
    earned: ByEarning<i64>,
}

/// Fills `index`, by step and state. `steps` has the arm at each step, or one for all. Returns false
/// if the arm is not of this kind or may not be indexable, and then leaves `index` as it was.
pub fn indices(steps: &[Checked], terminal: &[f64], index: &mut [f64], job: Job) -> Result<bool> {
    let Some(units) = units_of(steps, terminal) else { return Ok(false) };
    let n = terminal.len();
    let horizon = index.len() / n;
    let whole = |k: usize, amount: f64| (amount / units[k]).round() as i64;
    let mut found = memory::zeros::<f64>(index.len())?;
    let ended = |&reward: &f64| {
        vec![Piece {
            low: LOWEST,
            series: step_back([whole(REWARD, reward), 0], &[[0; 2]; ORDERS]),
        }]
    };
    let mut later: Vec<_> = terminal.iter().map(ended).collect();
    let mut now = later.clone();
    for t in (0..horizon).rev() {
        let model = &steps[t % steps.len()].model;
        for i in 0..n {
            job.check()?;
            // A forbidden action has the other's row and earnings.
            let moves = [0, 1].map(|action| {
                let (next, _) = model.entries(action, i).next().expect("its move is certain");
                Move { next, earned: EARNINGS.map(|k| whole(k, model.earnings(k, i)[action])) }
            });
            let Some(price) = better_of(moves, horizon - t, &later, &mut now[i])? else {
                return Ok(false);
            };
            found[t * n + i] = if model.allows(0, i) {
                price.above as f64 / price.below as f64 * (units[REWARD] / units[RESOURCE])
            } else {
                f64::INFINITY
            };
        }
        std::mem::swap(&mut now, &mut later);
    }
    index.copy_from_slice(&found);
    Ok(true)
}

/// Sets a state's `value`, given the `later` values of all, and returns its index. `None` if it has
/// none, if a tie is not broken, or if the numbers have grown too large.
fn better_of(
    moves: ByAction<Move>,
    steps_left: usize,
    later: &[Vec<Piece>],
    value: &mut Vec<Piece>,
) -> Result<Option<Fraction>> {
    let mut lists = moves.map(|own| &later[own.next][..]);
    value.clear();
    memory::grow(value, lists[0].len() + lists[1].len() + 1)?;
    let mut high = HIGHEST;
    let mut index = None;
    while high.exceeds(LOWEST) {
        let ends = lists.map(|list| list[0].low);
        let low = if ends[0].exceeds(ends[1]) { ends[0] } else { ends[1] };
        let worths = [0, 1].map(|action| step_back(moves[action].earned, &lists[action][0].series));
        let gap = |order: usize| EARNINGS.map(|k| worths[1][order][k] - worths[0][order][k]);
        let advantage = (0..ORDERS).map(gap).find(|&gap| gap != [0; 2]);
        let is_too_large = worths.as_flattened().as_flattened().iter().any(|x| x.abs() > LARGEST);
        let may_differ = steps_left >= ORDERS && moves[0].next != moves[1].next;
        if is_too_large || (advantage.is_none() && may_differ) {
            return Ok(None);
        }
        for (low, acts) in signs(advantage.unwrap_or([0; 2]), high, low).into_iter().flatten() {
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
        for (list, end) in lists.iter_mut().zip(ends) {
            *list = &list[usize::from(!low.exceeds(end))..];
        }
    }
    Ok(Some(index.unwrap_or(LOWEST)))
}

/// What is `earned` now, plus `1 − ε` times a later value.
fn step_back(earned: ByEarning<i64>, later: &Series) -> Series {
    std::array::from_fn(|order| {
        EARNINGS
            .map(|k| later[order][k] + if order == 0 { earned[k] } else { -later[order - 1][k] })
    })
}

/// The one or two parts of a range, each as its lowest price and whether the advantage is positive in it.
fn signs(
    [reward, resource]: ByEarning<i64>,
    high: Fraction,
    low: Fraction,
) -> [Option<(Fraction, bool)>; 2] {
    if resource == 0 {
        return [Some((low, reward > 0)), None];
    }
    let crossing = Fraction { above: reward * resource.signum(), below: resource.abs() };
    let acts_below = resource > 0;
    if !high.exceeds(crossing) {
        [Some((low, acts_below)), None]
    } else if !crossing.exceeds(low) {
        [Some((low, !acts_below)), None]
    } else {
        [Some((crossing, !acts_below)), Some((low, acts_below))]
    }
}

/// The units of reward and of resource, if the arm is of this kind.
fn units_of(steps: &[Checked], terminal: &[f64]) -> Option<ByEarning<f64>> {
    let rows = || {
        let of_arm = |arm| (0..terminal.len()).flat_map(move |i| [(arm, 0, i), (arm, 1, i)]);
        steps.iter().flat_map(of_arm)
    };
    let is_certain = |(arm, action, i): (&Checked, usize, usize)| {
        arm.average && arm.model.entries(action, i).count() == 1
    };
    if !rows().all(is_certain) {
        return None;
    }
    let amounts = |k: usize| rows().map(move |(arm, action, i)| arm.model.earnings(k, i)[action]);
    let reward = unit_of(|| amounts(REWARD).chain(terminal.iter().copied()))?;
    Some([reward, unit_of(|| amounts(RESOURCE))?])
}

/// A number of which all the amounts are whole multiples, as far as their own rounding can tell.
fn unit_of<I: Iterator<Item = f64>>(amounts: impl Fn() -> I) -> Option<f64> {
    let smallest = amounts().map(f64::abs).filter(|&x| x > 0.0).reduce(f64::min)?;
    let tolerance = input_rounding(1) / 4.0;
    let is_whole = |x: f64| x <= MOST_UNITS && (x - x.round()).abs() <= tolerance * x;
    let divides = |&unit: &f64| amounts().all(|amount| is_whole(amount.abs() / unit));
    (1..=MOST_DIVISIONS).map(|parts| smallest / f64::from(parts)).find(divides)
}

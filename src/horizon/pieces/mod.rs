//! Backward induction for advantages that are flat at zero, as when acting now is worth what acting later is.
//!
//! No number of digits can tell such an advantage from a small one, so every amount carries an exact residue. Without
//! a discount the tie goes as it does for a discount of `1 − ε`, so every value is a series in `ε`. The later terms
//! jump where the policy changes. So each state keeps its own list of pieces, and not its values on a grid.

mod series;
mod values;

use super::{RANGE, Step, centre};
use crate::answer::{RESOLUTION, accuracy};
use crate::arm::{EARNINGS, RESOURCE, REWARD, input_rounding};
use crate::kernel::{Double, Real, Residue};
use crate::runtime::{Job, Result, memory, vectorized};
use crate::solve::cost;
use series::{ANY_DISCOUNT, Amount, Series};
use values::{Margins, Piece};

/// An allowed action of one state.
struct Choice {
    action: usize,
    earned: Series,
    /// Its next states, with their discounted chances. A move that is certain and undiscounted has no chance.
    moves: Vec<(usize, Option<Amount>)>,
}

/// The lists that a step works in.
#[derive(Default)]
struct Scratch {
    lower: Vec<Piece>,
    higher: Vec<Piece>,
    sum: Vec<Piece>,
    /// How many pieces have been made.
    work: usize,
}

/// Fills `index`, by step, action from 1 up and state. `steps` has the arm at each step, or one for all. Returns
/// false if the arm may not be indexable, if a sign is not clear, or if the time-expanded arm would be quicker.
pub fn indices(steps: &[Step], terminal: &[f64], index: &mut [f64], job: Job) -> Result<bool> {
    let n = terminal.len();
    let width = n * (steps[0].actions.len() - 1);
    let horizon = index.len() / width;
    let most_work = cost::most_pieces(index.len());
    let Some((units, scale)) = units_of(steps, terminal) else { return Ok(false) };
    let vanishes = steps.iter().any(|step| step.discount == 1.0);
    let discount = Residue::of(if vanishes { ANY_DISCOUNT } else { 1.0 });
    // Each step may move the end of a piece by the resolution.
    let resolution = RESOLUTION.min(accuracy::promise(vanishes) / (2 * horizon) as f64);
    let ended = |&reward: &f64| {
        let series = Series::of([Amount::meant(reward, units[REWARD]), Amount::zero()]);
        vec![Piece { low: f64::NEG_INFINITY, series }]
    };
    let mut later = memory::collect(terminal.iter().map(ended))?;
    let mut now = later.clone();
    let mut choices = Vec::new();
    let mut scratch = Scratch::default();
    // The roundings of the input that a term has been through: of its amounts, and of the chances at each step.
    let mut roundings = 1.0;
    for (t, index) in index.chunks_exact_mut(width).enumerate().rev() {
        if steps.len() > 1 || choices.is_empty() {
            choices = (0..n)
                .map(|i| choices_of(&steps[t % steps.len()], i, n, units))
                .collect::<Result<_>>()?;
        }
        let has_chances = |choice: &Choice| choice.moves[0].1.is_some();
        roundings += f64::from(choices.iter().flatten().any(has_chances));
        let steps_left = (horizon - t) as f64;
        let blur = 2.0 * input_rounding(1) * roundings;
        let error = steps_left * accuracy::rounding::<Double>(n as f64) / blur;
        let blur = std::array::from_fn(|order| blur * steps_left.powi(order as i32));
        let margins = Margins { blur, error, resolution, scale };
        for (i, (own, value)) in choices.iter().zip(&mut now).enumerate() {
            job.check()?;
            let mut write = |action: usize, price: f64| index[action * n + i] = price;
            (0..width / n).for_each(|action| write(action, f64::INFINITY));
            let step = Backward { later: &later, margins, discount };
            if scratch.work > most_work
                || !vectorized!(step.decide(own, value, &mut scratch, &mut write))?
            {
                return Ok(false);
            }
            (own[own.len() - 1].action..width / n)
                .for_each(|action| write(action, f64::NEG_INFINITY));
        }
        // A state goes above an action where it passes that decision and all before it.
        (n..width).for_each(|k| index[k] = index[k].min(index[k - n]));
        std::mem::swap(&mut now, &mut later);
    }
    Ok(true)
}

/// One step back from the values of the next.
#[derive(Clone, Copy)]
struct Backward<'a> {
    later: &'a [Vec<Piece>],
    margins: Margins,
    discount: Residue,
}

impl Backward<'_> {
    /// Sets a state's `value` by setting each of its `choices` against the best of the higher ones, and tells `write`
    /// the price below which those win. Returns whether there always is one.
    #[inline(always)]
    fn decide(
        &self,
        choices: &[Choice],
        value: &mut Vec<Piece>,
        scratch: &mut Scratch,
        write: &mut impl FnMut(usize, f64),
    ) -> Result<bool> {
        for (k, choice) in choices.iter().rev().enumerate() {
            self.weigh(choice, scratch)?;
            if k == 0 {
                std::mem::swap(value, &mut scratch.lower);
                continue;
            }
            std::mem::swap(value, &mut scratch.higher);
            match self.margins.better_of([&scratch.lower, &scratch.higher], value)? {
                Some(price) => write(choice.action, price),
                None => return Ok(false),
            }
        }
        Ok(true)
    }

    /// Sets `lower` to what the choice is worth.
    #[inline(always)]
    fn weigh(&self, choice: &Choice, scratch: &mut Scratch) -> Result<()> {
        let Scratch { lower, sum, work, .. } = scratch;
        sum.clear();
        sum.push(Piece { low: f64::NEG_INFINITY, series: Series::zero() });
        let mut certain = None;
        for &(next, chance) in &choice.moves {
            if let Some(chance) = chance {
                self.margins.add([sum, &self.later[next]], chance, lower)?;
                std::mem::swap(sum, lower);
                *work += sum.len();
            } else {
                certain = Some(&self.later[next]);
            }
        }
        let mean = certain.unwrap_or(sum);
        lower.clear();
        memory::grow(lower, mean.len())?;
        for &Piece { low, ref series } in mean {
            lower.push(Piece { low, series: series.after(&choice.earned, self.discount) });
        }
        *work += mean.len();
        Ok(())
    }
}

fn choices_of(step: &Step, i: usize, n: usize, units: [f64; 2]) -> Result<Vec<Choice>> {
    let discount = Amount::meant(step.discount, 1.0);
    let allowed = step.actions.iter().enumerate().filter(|(_, action)| action.allows(i));
    let mut choices = Vec::new();
    for (a, action) in allowed {
        let row =
            memory::collect(action.matrix.entries(i, n).map(|(j, p)| (j, Amount::meant(p, 1.0))))?;
        let is_certain = row.len() == 1 && step.discount == 1.0;
        let factor =
            discount.over(row.iter().fold(Amount::zero(), |sum, &(_, chance)| sum + chance));
        let moves = memory::collect(
            row.iter().map(|&(j, chance)| (j, (!is_certain).then(|| factor * chance))),
        )?;
        let earned = Series::of(EARNINGS.map(|k| Amount::meant(action.earned(i)[k], units[k])));
        choices.push(Choice { action: a, earned, moves });
    }
    Ok(choices)
}

/// The smallest reward and resource, and a scale of prices that is below every state's. `None` if a total may
/// overflow or be lost.
fn units_of(steps: &[Step], terminal: &[f64]) -> Option<([f64; 2], f64)> {
    let n = terminal.len();
    let mut least = [RANGE; 2];
    let mut most = [0f64; 2];
    let mut least_difference = RANGE;
    let mut least_chance = 1f64;
    let mut note = |earned: [f64; 2], centre: f64| {
        for k in EARNINGS.into_iter().filter(|&k| earned[k] != 0.0) {
            least[k] = least[k].min(earned[k].abs());
            most[k] = most[k].max(earned[k].abs());
        }
        if earned[REWARD] != centre {
            least_difference = least_difference.min((earned[REWARD] - centre).abs());
        }
    };
    let last_centre = centre(terminal.iter().copied());
    terminal.iter().for_each(|&reward| note([reward, 0.0], last_centre));
    for step in steps {
        let centre = step.centre(n);
        for action in &step.actions {
            for i in (0..n).filter(|&i| action.allows(i)) {
                note(action.earned(i), centre);
                least_chance = action
                    .matrix
                    .entries(i, n)
                    .map(|(_, chance)| chance)
                    .fold(least_chance, f64::min);
            }
        }
    }
    let is_in_range = |k: usize| least[k] > RANGE.recip() && most[k] < RANGE;
    let scale = least_chance * least_difference.min(most[REWARD]) / most[RESOURCE];
    (EARNINGS.into_iter().all(is_in_range) && scale.is_finite()).then_some((least, scale))
}

//! Large sparse arms under a discount, in nearly linear time.
//!
//! The sweep touches every state at every pivot. But over a range of prices most states provably
//! keep their action, and can be censored. So the prices are cut in two, each half is screened and
//! censored, and so on until what is left of a range is small enough to sweep.

mod censored;
mod creep;
mod cut;
mod earnings;
mod explore;
mod keep;
mod leaf;
mod range;
mod screen;
mod switches;

pub use earnings::add_earnings;

use super::cost::{self, Limits, Size, Task};
use super::problem::Problem;
use crate::answer::{Better, Estimate, Path, accuracy};
use crate::arm::{RESOURCE, REWARD, Scales, negated, plus};
use crate::runtime::{Job, Result, Use, memory};
use censored::{Amounts, Censored, SIZE};
use cut::Cutter;
use explore::explore;
use range::{History, PriceRange};
use std::collections::HashMap;
use std::sync::Arc;

/// Cuts must tell prices apart to this share of the promise, where marginal resources are near 1.
const SHARPNESS: f64 = 10.0;
/// Terms this much smaller than the largest could be lost among the weights that are dropped.
const LEAST_TERMS: f64 = 1e-100;
/// When a test sets the size of a leaf, splitting may take this many nanoseconds more than a sweep.
const PATIENCE: f64 = 1e9;

/// What acting gains in a hub, so that it clearly rests at every price.
const NEVER_PAYS: Amounts = [-1.0, 0.0, 0.0, 0.0];

/// The errors that every range of prices is allowed.
struct Tolerances<'a> {
    scales: &'a Scales,
    /// The discount rate, and the error of a total as a share of the size of its terms.
    rate: f64,
    unit: f64,
    /// Whether the arm is a classic bandit, in which no state switches twice.
    rested: bool,
    leaf: Option<usize>,
    /// What acting gains in each state that moves alike under both actions. That is the same under
    /// every policy, and is free of the rounding of the values.
    fixed_gains: HashMap<u32, Amounts>,
    /// The arm's hub. It has no choice, but censoring it at once would bring back the long rows.
    hub: Option<u32>,
}

impl Tolerances<'_> {
    /// What is lost at a price by a change that gains these amounts.
    #[inline(always)]
    fn loss(&self, gain: Amounts, price: f64) -> Estimate {
        Estimate {
            value: price * gain[RESOURCE] - gain[REWARD],
            error: self.unit * (gain[REWARD + SIZE] + price.abs() * gain[RESOURCE + SIZE]),
        }
    }

    /// A state's switch may be misplaced by this much at either end of a range, and within it.
    fn most_blur(&self, state: u32, price: f64) -> f64 {
        let scale = self.scales.price(state as usize);
        accuracy::allowance(accuracy::promise(false), price, scale) / 4.0
    }
}

/// The nanoseconds that splitting should take, if that is less than a sweep would.
pub fn estimate(problem: &Problem, job: Job) -> Result<Option<f64>> {
    let arm = problem.arm;
    let n = problem.states();
    if arm.average || n < cost::FEWEST_TO_SPLIT || !problem.is_sparse() {
        return Ok(None);
    }
    let Some(ordering) = problem.plan::<f64>(Task::Sweep, job)?.sparse else { return Ok(None) };
    let size = Size::of_whole(arm, ordering);
    Ok(Some(size.of_a_split(arm.classic())).filter(|&time| time < size.of_a_sweep(n)))
}

/// Pieces of the path, without earnings, between which the ladder must fill any gaps; `None` if it
/// must find all of it. Ranges are swept when that seems cheaper than cutting them, or else once they
/// have at most `leaf` states. Unless `wants_pcl`, no time is spent on proving that.
pub fn split(
    problem: &Problem,
    leaf: Option<usize>,
    wants_pcl: bool,
    job: Job,
) -> Result<Option<Vec<Path>>> {
    let form = problem.form::<f64>(0, job)?;
    let n = problem.states();
    // Rounding adds up over the stages that discounting lets count.
    let unit = accuracy::rounding::<f64>((n as f64).min(1.0 / form.leak));
    if unit > SHARPNESS * accuracy::promise(false) * form.leak
        || problem.scales.least.iter().any(|&x| x < LEAST_TERMS)
    {
        return Ok(None);
    }
    let ordering = problem.ordering(job)?;
    let whole = Censored::whole(&form, ordering, job)?;
    let tolerances = Tolerances {
        scales: &problem.scales,
        rate: form.rate,
        unit,
        rested: problem.arm.classic(),
        leaf,
        fixed_gains: fixed_gains(&whole, problem)?,
        hub: problem.arm.hub.map(|hub| hub as u32),
    };
    drop(form);
    let mut better = vec![Better::Either; n];
    let limits = Size::of_whole(problem.arm, ordering).limits(n);
    let Some(arm) = without_constants(whole, limits, &mut better, &tolerances, job)? else {
        return Ok(None);
    };

    let mut cutter = Cutter::new(&arm, &tolerances);
    let Some(high) = cutter.outermost(1.0, job)? else { return Ok(None) };
    let Some(mut low) = cutter.outermost(-1.0, job)? else { return Ok(None) };
    // A range that ended at the lowest price itself could not tell what switches there.
    let lowest = problem.lowest_price - (high.price - problem.lowest_price).abs() / 1024.0;
    if low.price < lowest && lowest < high.price {
        let guess = (0..arm.len()).map(|i| high.active[i] ^ (high.crossing(i) > lowest)).collect();
        low = cutter.at(lowest, guess, job)?.unwrap_or(low);
    }
    for (&i, &acts) in arm.states.iter().zip(&high.active).filter(|x| tolerances.hub != Some(*x.0))
    {
        better[i as usize] = Better::of(acts);
    }
    let size = arm.size(&cutter.factors);
    drop(cutter);
    let credit = cost::first_credit(problem.arm, ordering) * size.of_a_sweep(n)
        + if leaf.is_some() { PATIENCE } else { 0.0 };
    // A state that was left out for its constant advantage has no positive marginal resource.
    let choices = (0..n).filter(|&i| problem.arm.model.has_choice(i)).count();
    let history = History::new(size, credit, wants_pcl && arm.len() == choices);
    let root =
        PriceRange::new(Arc::new(arm), [high, low].map(Arc::new), history, &tolerances, job)?;
    let found = explore(root, job)?;
    job.count(Use::Split, 1);
    job.count(Use::Gap, found.gaps.len());

    let pcl = found.pcl;
    let mut pieces = switches::join(better, found, &tolerances);
    pieces.iter_mut().for_each(|piece| piece.pcl &= pcl);
    Ok(Some(pieces))
}

fn fixed_gains(whole: &Censored, problem: &Problem) -> Result<HashMap<u32, Amounts>> {
    let is_fixed = |i: usize| problem.scales.same_moves[i] && problem.arm.model.has_choice(i);
    let fixed = || whole.states.iter().zip(&whole.steps).filter(|(i, _)| is_fixed(**i as usize));
    memory::ensure(memory::bytes_of::<(u32, Amounts)>(3 * fixed().count()))?;
    let gains = fixed().map(|(&i, [rest, act])| (i, plus(act.earned, 1.0, negated(rest.earned))));
    Ok(gains.chain(problem.arm.hub.map(|hub| (hub as u32, NEVER_PAYS))).collect())
}

/// Censors the states whose advantage is the same at every price, and notes their `better` action.
/// `None` if rounding may have decided one, if no state is left, or if it goes beyond the `limits`, as
/// it does when all states lead to one that leads to all.
fn without_constants(
    whole: Censored,
    limits: Limits,
    better: &mut [Better],
    tolerances: &Tolerances,
    job: Job,
) -> Result<Option<Censored>> {
    let mut varies = vec![true; whole.len()];
    let mut active = vec![false; whole.len()];
    for (i, &state) in whole.states.iter().enumerate() {
        let [rest, act] = whole.steps[i].map(|step| step.earned);
        let is_constant =
            tolerances.scales.same_moves[state as usize] && rest[RESOURCE] == act[RESOURCE];
        if !is_constant || tolerances.hub == Some(state) {
            continue;
        }
        varies[i] = false;
        active[i] = act[REWARD] > rest[REWARD];
        if rest[REWARD] != act[REWARD] {
            let terms = tolerances.scales.own[state as usize][REWARD].max(rest[REWARD + SIZE]);
            if (act[REWARD] - rest[REWARD]).abs() <= accuracy::promise(false) * terms {
                return Ok(None);
            }
            better[state as usize] = Better::of(active[i]);
        }
    }
    if !varies.contains(&false) {
        return Ok(Some(whole));
    }
    let remains = whole.censor(&varies, &active, limits, job)?;
    Ok(remains.map(|remains| remains.arm).filter(|arm| arm.len() > 0))
}

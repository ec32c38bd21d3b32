//! The index of a rested arm, by eliminating its states in the order of their indices.
//!
//! Each state holds the reward and resource `F` and `G` of acting once, and then for as long as the
//! arm is in an eliminated state, and the weights of where that ends. The highest `F / G` is the
//! next index. Eliminating that state adds multiples of its row to the others, and its pivot is the
//! sum of its row: only sums of positive terms, so it is accurate at every discount, 1 included.

mod dense;
mod queue;
mod sparse;

use super::{cost::Task, problem::Problem};
use crate::answer::{Better, Estimate, Path, Recorder, accuracy};
use crate::arm::{EARNINGS, REWARD, StageForm};
use crate::kernel::{Long, Real};
use crate::runtime::{Job, Result};
use queue::Queue;

/// Weights that were dropped as negligible can matter to a pivot under this share of its `G`.
const TINY_PIVOT: f64 = 1e-100;

/// The states that have a weight into one, and those weights.
type Inflow<T> = Vec<(usize, T)>;

/// The weights among the states that are left, without their diagonal.
trait Weights<T> {
    /// The state's weight to all the others that are left. It is about to be eliminated.
    fn outflow(&mut self, state: usize) -> T;
    /// Eliminates it, adding `scale` times its row to each row for each unit of weight into it,
    /// and lists the weights `into` it. Returns false if that has become too costly.
    fn eliminate(&mut self, state: usize, scale: T, into: &mut Inflow<T>, job: Job)
    -> Result<bool>;
    /// Whether any weight was dropped as negligible.
    fn has_dropped(&self) -> bool;
}

enum Attempted {
    Solved(Path),
    TooCostly,
    /// It needs a wider range of exponents or more digits.
    Imprecise,
    /// Resting has different gains in different states.
    Unsuited,
}

/// The path of a classic bandit, or `None` if the general methods should have it. They may be
/// known to take only `at_most` nanoseconds.
pub fn eliminate(problem: &Problem, at_most: Option<f64>, job: Job) -> Result<Option<Path>> {
    let mut outcome = attempt::<f64>(problem, at_most, job)?;
    if matches!(outcome, Attempted::Imprecise) {
        outcome = attempt::<Long>(problem, None, job)?;
    }
    Ok(if let Attempted::Solved(path) = outcome { Some(path) } else { None })
}

fn attempt<T: Real>(problem: &Problem, at_most: Option<f64>, job: Job) -> Result<Attempted> {
    let form = problem.form::<T>(0, job)?;
    let Some(totals) = totals(&form, job)? else { return Ok(Attempted::Unsuited) };
    let plan = problem.plan::<T>(Task::Rested, job)?;
    if problem.is_sparse() {
        // The indices choose the order, so nothing bounds the fill beforehand.
        let nanoseconds = at_most.unwrap_or(plan.nanoseconds);
        let mut weights = sparse::Sparse::new(&form, nanoseconds, at_most.is_some(), job)?;
        match run(&form, totals.clone(), &mut weights, job)? {
            Attempted::TooCostly if plan.sparse.is_none() => {}
            outcome => return Ok(outcome),
        }
    }
    run(&form, totals, &mut dense::Dense::new(&form, job)?, job)
}

/// What a state has gathered from those eliminated.
#[derive(Clone, Copy)]
struct Totals<T> {
    reward: T,
    /// The size of the terms of `reward`.
    size: T,
    resource: T,
    /// The weight that is discounted away.
    leak: T,
}

/// The marginals of resting everywhere, or `None` if they diverge.
fn totals<T: Real>(form: &StageForm<T>, job: Job) -> Result<Option<Vec<Totals<T>>>> {
    let resting = |i: usize| form.steps[i][0].rates[REWARD];
    let varies = (0..form.states()).any(|i| resting(i).approx() != 0.0);
    if varies && form.arm.average {
        return Ok(None);
    }
    let of_state = |i: usize| {
        let step = form.steps[i][1];
        let [active, resource] = EARNINGS.map(|k| step.rates[k] * step.length);
        let passive = resting(i) * step.length;
        let mut reward = active - passive;
        let mut size = T::magnitude(active) + T::magnitude(passive);
        if varies {
            job.check()?;
            for (j, weight) in form.weights(1, i) {
                let change = weight * (resting(j) - resting(i)) / form.rate;
                reward = reward + change;
                size = size + T::magnitude(change);
            }
        }
        Ok(Totals { reward, size, resource, leak: form.rate * step.length })
    };
    (0..form.states()).map(of_state).collect::<Result<_>>().map(Some)
}

fn run<T: Real>(
    form: &StageForm<T>,
    mut totals: Vec<Totals<T>>,
    weights: &mut dyn Weights<T>,
    job: Job,
) -> Result<Attempted> {
    let n = form.states();
    let scales = form.scales;
    let rounding = accuracy::rounding::<T>(n as f64);
    let promise = accuracy::promise(form.arm.average);
    let can_act = |&i: &usize| form.arm.model.allows(1, i);
    let ratio = |totals: &Totals<T>| (totals.reward / totals.resource).approx();
    let mut queue =
        Queue::new((0..n).map(|i| if can_act(&i) { ratio(&totals[i]) } else { f64::NEG_INFINITY }));
    // By state: whether it can reach a closed class that is eliminated, whose index it then has.
    let mut trapped = vec![false; n];
    let mut record = Recorder::new(n);
    let mut active = vec![false; n];
    let mut inflow = Vec::new();
    let mut high = f64::INFINITY;
    for done in 0..(0..n).filter(can_act).count() {
        job.reach(done);
        job.check_at(done)?;
        let j = queue.pop();
        let own = totals[j];
        let value = ratio(&totals[j]);
        let error = rounding * (own.size / own.resource).approx();
        let index = Estimate { value, error }.within(promise, scales.price(j));
        let Some(index) = (if trapped[j] { Some(high) } else { index }) else {
            return Ok(Attempted::Imprecise);
        };
        if accuracy::is_real(high - index, index, scales.least_price, 0.0) {
            record.segment(high, index, [0.0; 2], &[], |i| Better::of(active[i]));
        }
        high = high.min(index);
        active[j] = true;
        record.switched(j, high);

        let pivot = weights.outflow(j) + own.leak;
        let closed = trapped[j] || pivot.is_zero();
        let tiny = !trapped[j] && done + 1 < n && (pivot / own.resource).approx() < TINY_PIVOT;
        // In `f64`, its reciprocal could overflow too.
        if tiny && (weights.has_dropped() || (!closed && T::NEGLIGIBLE > 0.0)) {
            return Ok(Attempted::Imprecise);
        }
        let scale = if closed { T::zero() } else { T::of(1.0) / pivot };
        inflow.clear();
        if !weights.eliminate(j, scale, &mut inflow, job)? {
            return Ok(Attempted::TooCostly);
        }
        for &(i, weight) in &inflow {
            let share = weight * scale;
            let totals = &mut totals[i];
            totals.reward = totals.reward + share * own.reward;
            totals.size = totals.size + share * own.size;
            totals.resource = totals.resource + share * own.resource;
            totals.leak = totals.leak + share * own.leak;
            trapped[i] |= closed;
            queue.set(i, if trapped[i] { f64::INFINITY } else { ratio(totals) });
        }
    }
    record.segment(high, f64::NEG_INFINITY, [0.0; 2], &[], |i| Better::of(active[i]));
    Ok(Attempted::Solved(record.finish(scales.price_unit())))
}

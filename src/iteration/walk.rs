//! The optimal policy at every price, by policy iteration just below each breakpoint.

use super::{Case, Judge, Judges};
use crate::accuracy::{self, Estimate, RESOLUTION};
use crate::error::Result;
use crate::model::{ByEarning, EARNINGS, RESOURCE, REWARD};
use crate::path::{Better, Path, Recorder, Span};
use crate::problem::Problem;
use crate::rules;
use crate::runtime::Context;

/// Two actions that tie in this many orders of the discount are taken to tie in all.
const MOST_ORDERS: usize = 8;
/// More digits cost little here, so errors are held to this share of the promise.
const SHARE_OF_PROMISE: f64 = 0.01;

/// The advantage `f − λ·g` of one state, in the first order in which it is not zero.
#[derive(Clone, Copy)]
struct Advantage {
    order: usize,
    f: Estimate,
    g: Estimate,
}

impl Advantage {
    fn is_flat(self) -> bool {
        self.f == Estimate::ZERO && self.g == Estimate::ZERO
    }

    /// At an infinite price, only its sign.
    fn at(self, price: f64) -> Estimate {
        let Self { f, g, .. } = self;
        if price.is_finite() {
            Estimate { value: f.value - price * g.value, error: f.error + price.abs() * g.error }
        } else if g == Estimate::ZERO {
            f
        } else {
            Estimate { value: -price.signum() * g.value, ..g }
        }
    }

    /// The price at which it is zero, and that price's error.
    fn crossing(self) -> Estimate {
        let value = self.f.value / self.g.value;
        let error = self.at(value).error / (self.g.value.abs() - self.g.error).max(0.0);
        Estimate { value, error }
    }

    /// Whether it is clear that the other action is better at `price`.
    fn is_wrong(self, acts: bool, price: f64) -> bool {
        let here = self.at(price);
        here.is_nonzero() && (here.value > 0.0) != acts
    }
}

fn advantages(
    judge: &mut dyn Judge,
    problem: &Problem,
    context: Context,
) -> Result<Vec<Advantage>> {
    let n = problem.states();
    let mut found = vec![Advantage { order: 1, f: Estimate::ZERO, g: Estimate::ZERO }; n];
    let mut open: Vec<usize> = (0..n).collect();
    let orders = if problem.arm.average { MOST_ORDERS.min(n + 2) } else { 2 };
    for order in judge.first_order()..orders {
        for (&i, marginal) in open.iter().zip(judge.marginals(order, &open, context)?) {
            found[i] = Advantage { order, f: marginal[REWARD], g: marginal[RESOURCE] };
        }
        open.retain(|&i| found[i].is_flat() && (order == 0 || !problem.scales.same_moves[i]));
        if open.is_empty() {
            break;
        }
    }
    Ok(found)
}

/// What a judge found of one policy at one price.
struct Finding {
    advantages: Vec<Advantage>,
    /// If it is optimal there.
    range: Option<Range>,
}

struct Range {
    /// The lowest price at which it is still optimal, and one just below at which it is not.
    low: f64,
    below: f64,
    earning: ByEarning<f64>,
}

struct Walk<'a> {
    problem: &'a Problem<'a>,
    start: &'a [f64],
    active: Vec<bool>,
    /// The last breakpoint, and the price just below it for which a policy is sought.
    high: f64,
    price: f64,
}

/// The path, with earnings from `start` unless it is empty. `None` if no number type can follow it.
pub(crate) fn walk(problem: &Problem, start: &[f64], context: Context) -> Result<Option<Path>> {
    let (n, case) = (problem.states(), Case::new(problem, context)?);
    let (mut judges, mut record) = (Judges::new(&case), Recorder::new(n));
    let (high, price) = (f64::INFINITY, f64::INFINITY);
    let mut walk = Walk { problem, start, active: vec![false; n], high, price };
    let (mut pcl, mut switches) = (true, 0);
    for _ in 0..rules::MOST_PIVOTS_A_STATE * (n + 1) {
        let found = judges.ask(&walk.active, context, |judge| walk.examine(judge, context))?;
        let Some(Finding { advantages, range }) = found else { break };
        pcl &= (0..n)
            .filter(|&i| problem.arm.model.has_choice(i))
            .all(|i| advantages[i].order <= 1 && advantages[i].g.value > advantages[i].g.error);
        if let Some(Range { low, below, earning }) = range {
            if low < walk.price {
                let flats: Vec<usize> = (0..n).filter(|&i| advantages[i].is_flat()).collect();
                let better = |i: usize| match advantages[i].is_flat() {
                    true => Better::Either,
                    false => Better::of(walk.active[i]),
                };
                record.segment(walk.high, low, earning, &flats, better);
                walk.high = low;
            }
            if record.reaches(problem.lowest_price) {
                return Ok(Some(record.finish(problem.scales.price_unit(), pcl)));
            }
            walk.price = below;
        }
        let before = switches;
        for (i, advantage) in advantages.into_iter().enumerate() {
            if advantage.is_wrong(walk.active[i], walk.price) {
                let Estimate { value, error } = advantage.crossing();
                let own = rules::reported(value, error);
                record.switched(
                    i,
                    if (walk.price..walk.high).contains(&own) { own } else { walk.high },
                );
                pcl &= !walk.active[i];
                walk.active[i] ^= true;
                switches += 1;
            }
        }
        // The policies between those that were solved have not been seen.
        pcl &= switches - before <= 1;
        context.reach(switches.min(n));
    }
    Ok(None)
}

impl Walk<'_> {
    /// `None` if the judge has too few digits.
    fn examine(&self, judge: &mut dyn Judge, context: Context) -> Result<Option<Finding>> {
        let advantages = advantages(judge, self.problem, context)?;
        let states = || advantages.iter().zip(&self.active).filter(|(a, _)| !a.is_flat());
        if states().any(|(advantage, &acts)| advantage.is_wrong(acts, self.price)) {
            return Ok(Some(Finding { advantages, range: None }));
        }

        let turning = states().filter(|(a, acts)| a.g.is_nonzero() && (a.g.value > 0.0) != **acts);
        let first = turning.map(|(a, _)| a.crossing()).max_by(|a, b| a.value.total_cmp(&b.value));
        let Estimate { value: low, error } =
            first.unwrap_or(Estimate { value: f64::NEG_INFINITY, error: 0.0 });
        let low = rules::reported(low, error).min(self.price);
        let allowance =
            |share: f64, price| rules::allowance(share, price, self.problem.scales.least_price);
        let promise = SHARE_OF_PROMISE * accuracy::promise(self.problem.arm.average);
        // At each end, every state must be clearly right, or be about to turn at a sharp price.
        let clear = |price: f64| {
            states().all(|(advantage, &acts)| {
                let here = advantage.at(price);
                let sharp = || advantage.crossing().error <= allowance(promise, price);
                (here.is_nonzero() && (here.value > 0.0) == acts) || (price.is_finite() && sharp())
            })
        };
        if !(clear(self.price)
            && clear(low)
            && (first.is_none() || (low.is_finite() && error <= allowance(promise, low))))
        {
            return Ok(None);
        }
        let below = low - allowance(RESOLUTION, low).max(4.0 * error);
        let range = self.earning(judge, context)?.map(|earning| Range { low, below, earning });
        Ok(range.map(|range| Finding { advantages, range: Some(range) }))
    }

    fn earning(&self, judge: &mut dyn Judge, context: Context) -> Result<Option<ByEarning<f64>>> {
        if self.start.is_empty() {
            return Ok(Some([0.0; 2]));
        }
        let by_state = judge.earnings(context)?;
        let [reward, resource] = EARNINGS.map(|k| {
            let mut mean = Estimate::ZERO;
            for (p, earned) in self.start.iter().zip(&by_state).filter(|(p, _)| **p > 0.0) {
                mean.value += p * earned[k].value;
                mean.error += p * earned[k].error;
            }
            judge.total(k, mean)
        });
        Ok(reward.zip(resource).map(Into::into))
    }
}

/// Whether rounding the input could have made the better action of `state` on a `span` of `path`.
/// `None` if no number type can tell.
pub(crate) fn is_fragile(
    problem: &Problem,
    path: &Path,
    state: usize,
    span: Span,
    context: Context,
) -> Result<Option<bool>> {
    let (case, price) = (Case::new(problem, context)?, span.price / problem.scales.price_unit());
    let active = path.policy(span.segment);
    Judges::new(&case).ask(&active, context, |judge| {
        let advantage = advantages(judge, problem, context)?[state];
        let here = advantage.at(price);
        if advantage.is_flat() || advantage.is_wrong(active[state], price) {
            return Ok(Some(true));
        }
        here.is_nonzero()
            .then(|| judge.is_fragile(advantage.order, state, price, context))
            .transpose()
    })
}

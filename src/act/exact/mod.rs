//! The exact value of a few arms under one budget: of the best policy, or of a given one.
//!
//! It is value iteration on the joint states, whose matrix is never built. [`numbering`] counts the
//! copies of an arm, [`contraction`] takes a mean over the next joint states one copy at a time, and
//! [`iteration`] bounds the value from both sides.

mod abreast;
mod anderson;
mod contraction;
mod cost;
mod in_time;
mod iteration;
mod joint;
mod numbering;
mod search;
mod walk;

pub use cost::Cost;
pub use numbering::Numbering;

use super::System;
use super::policy::Policy;
use crate::kernel::largest;
use crate::runtime::{Job, Result, memory};
use joint::{Joint, Targets};
use walk::Walk;

/// Each cohort of the system is one copy.
#[derive(Clone, Copy)]
pub struct Problem<'a> {
    pub system: System<'a>,
    /// By cohort: its axis. Axes are numbered as they first appear, and their copies are of one arm.
    pub axes: &'a [usize],
    /// `None` for the best policy.
    pub policy: Option<Policy<'a>>,
    pub horizon: Option<usize>,
}

pub struct Solved {
    pub value: f64,
    /// A bound on its error.
    pub error: f64,
    /// Whether that is far from the aim, since the arms forget their start too slowly or never.
    pub is_loose: bool,
    /// Whether the budget is missed in some joint state that the arms may reach.
    pub misses: bool,
    /// By step if there is a horizon, then by joint state, and then by copy. The copies go by axis, and
    /// then in rising states and falling actions.
    pub actions: Vec<u8>,
}

/// How the actions of one step are chosen.
enum Choosing {
    Best(Targets),
    /// A table of actions; and in discrete time the same, sorted for the contraction.
    Given(Vec<u8>, Option<Walk>),
}

impl Problem<'_> {
    pub fn solve(&self, job: Job) -> Result<Solved> {
        let joint = &Joint::new(*self)?;
        match self.horizon {
            Some(steps) => over_a_horizon(joint, steps, job),
            None => iteration::endless(joint, job),
        }
    }
}

impl Choosing {
    /// Also returns whether the budget is missed.
    fn new(joint: &Joint, step: usize, job: Job) -> Result<(Self, bool)> {
        let Some(policy) = joint.problem.policy else {
            let targets = joint.targets(step, job)?;
            let misses = joint.misses(step, |state| targets.of(state));
            return Ok((Self::Best(targets), misses));
        };
        let (actions, used) = joint.follow(policy, step, job)?;
        let walk = (!joint.system.arms.continuous).then(|| Walk::new(joint, &actions, job));
        Ok((Self::Given(actions, walk.transpose()?), joint.misses(step, |state| used[state])))
    }

    /// Sets `out` to each joint state's reward at this step, and the discounted mean of `values` after
    /// it. In continuous time it is the rate of reward, and the rate at which `values` are expected to
    /// change. Unless `actions` is empty, it is filled with those that were taken.
    fn apply(
        &self,
        joint: &Joint,
        step: usize,
        values: &[f64],
        out: &mut [f64],
        actions: &mut [u8],
        job: Job,
    ) -> Result<()> {
        if let (Self::Given(table, _), false) = (self, actions.is_empty()) {
            actions.copy_from_slice(table);
        }
        match self {
            Self::Given(_, Some(walk)) => walk.apply(joint, step, values, out, job),
            Self::Given(table, None) => in_time::given(joint, table, values, out, job),
            Self::Best(targets) if joint.system.arms.continuous => {
                in_time::best(joint, targets, values, out, actions, job)
            }
            Self::Best(targets) => search::best(joint, step, targets, values, out, actions, job),
        }
    }
}

/// Backward induction.
fn over_a_horizon(joint: &Joint, steps: usize, job: Job) -> Result<Solved> {
    let Joint { system, numbering, problem, .. } = joint;
    let width = numbering.size * numbering.copies;
    let mut actions = memory::zeros::<u8>(steps.saturating_mul(width))?;
    let mut values = joint.terminal()?;
    let mut earlier = memory::zeros(numbering.size)?;
    let mut error = joint.rounding(0, largest(&values));
    let mut misses = false;
    let mut choosing = None;
    let changes = system.arms.changes || problem.policy.is_some_and(|policy| policy.by_step);
    for (step, actions) in actions.chunks_exact_mut(width).enumerate().rev() {
        let kept =
            choosing.take().filter(|_| !changes && system.budget(step) == system.budget(step + 1));
        let (now, is_missed) =
            kept.map_or_else(|| Choosing::new(joint, step, job), |x| Ok((x, false)))?;
        now.apply(joint, step, &values, &mut earlier, actions, job)?;
        error = system.clock(step) * error
            + joint.rounding(step, largest(&values))
            + joint.rounding(step, largest(&earlier));
        std::mem::swap(&mut values, &mut earlier);
        misses |= is_missed;
        choosing = Some(now);
        job.reach(steps - step);
    }
    error += joint.rounding(0, largest(&values));
    Ok(Solved { value: joint.at_the_start(&values)?, error, is_loose: false, misses, actions })
}

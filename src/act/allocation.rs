//! Shares a budget among arms that have two or more actions, in whole jumps down their priorities.

use crate::kernel::priority_rank;
use crate::runtime::{Result, memory};
use std::cmp::Reverse;

/// Resources in tenths must fit a budget in tenths, however their sum was rounded.
pub const BUDGET_SLACK: f64 = 1e-12;

/// Arms in their present states.
pub trait Bids {
    fn arms(&self) -> usize;
    fn actions(&self, arm: usize) -> usize;
    /// `None` if the action is forbidden.
    fn resource(&self, arm: usize, action: usize) -> Option<f64>;
    /// The priority of taking `action`, which is at least 1, or a higher one.
    fn priority(&mut self, arm: usize, action: usize) -> f64;
}

/// Each arm's action. All start at their lowest, whatever that uses. Actions of equal priority are one
/// jump, and an arm whose jump does not fit gets no more. Ties go to the earlier arm.
pub fn allocate(bids: &mut impl Bids, budget: f64, only_positive: bool) -> Result<Vec<u32>> {
    let mut left = budget * (1.0 + BUDGET_SLACK);
    let mut actions = memory::zeros::<u32>(bids.arms())?;
    let mut jumps: Vec<(Reverse<i64>, usize, u32)> = Vec::new();
    for (arm, lowest) in actions.iter_mut().enumerate() {
        let first = (0..bids.actions(arm)).find_map(|a| Some((a, bids.resource(arm, a)?)));
        let (first, used) = first.unwrap_or_default();
        *lowest = first as u32;
        left -= used;
        let mut least = f64::INFINITY;
        for action in 1..bids.actions(arm) {
            let priority = bids.priority(arm, action);
            if action <= first {
                continue;
            }
            least = least.min(priority);
            if bids.resource(arm, action).is_some() && (least > 0.0 || !only_positive) {
                let key = Reverse(priority_rank(least));
                jumps.pop_if(|jump| (jump.0, jump.1) == (key, arm));
                memory::extend(&mut jumps, [(key, arm, action as u32)])?;
            }
        }
    }
    jumps.sort_unstable();
    let mut closed = memory::zeros::<bool>(actions.len())?;
    for (_, arm, action) in jumps {
        let resource = |action: u32| bids.resource(arm, action as usize).unwrap_or(0.0);
        let more = resource(action) - resource(actions[arm]);
        closed[arm] |= more > left.max(0.0);
        if !closed[arm] {
            actions[arm] = action;
            left -= more;
        }
    }
    Ok(actions)
}

/// Tables with a row for each arm. A forbidden action's resource is NaN.
pub struct Tables<'a> {
    pub actions: usize,
    pub resources: &'a [f64],
    pub priorities: &'a [f64],
}

impl Bids for Tables<'_> {
    fn arms(&self) -> usize {
        self.resources.len() / self.actions
    }

    fn actions(&self, _: usize) -> usize {
        self.actions
    }

    fn resource(&self, arm: usize, action: usize) -> Option<f64> {
        Some(self.resources[arm * self.actions + action]).filter(|resource| !resource.is_nan())
    }

    fn priority(&mut self, arm: usize, action: usize) -> f64 {
        self.priorities[arm * (self.actions - 1) + action - 1]
    }
}

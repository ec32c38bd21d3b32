//! Whole actions within a budget, from what each action is worth at a price.
//!
//! Arms start at their lowest actions, and *jump* to higher ones in the order of what a jump gains
//! for each unit of the resource. If there is a plan, they first jump only as far as it says.

use super::allocation::BUDGET_SLACK;
use crate::kernel::priority_rank;
use crate::runtime::{Job, Result, memory};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

/// A gain within this share of the price may be nothing but the rounding of the price's own term.
pub const NO_GAIN: f64 = 1e-9;

/// Tables with a row for each *cell*, which is one state of one kind of arm, and a column for each
/// action.
pub struct Offers<'a> {
    pub actions: usize,
    /// NaN where the action is forbidden.
    pub resources: &'a [f64],
    /// With the resource paid for at the price.
    pub worths: &'a [f64],
    pub price: f64,
    /// The proportions in which the arms of each cell are to take the actions.
    pub plan: Option<&'a [f64]>,
    pub budget: f64,
    /// Whether to leave the budget unspent rather than take a jump that does not pay.
    pub at_most: bool,
}

/// Jumps are ordered by their gain, and in a tie the earlier arm comes first.
#[derive(PartialEq, Eq, PartialOrd, Ord)]
struct Jump {
    gain: i64,
    arm: Reverse<usize>,
    action: u32,
}

/// The actions so far, and the budget that they leave.
struct Choices<'a> {
    offers: &'a Offers<'a>,
    cells: &'a [usize],
    actions: &'a mut [u32],
    left: f64,
}

impl Offers<'_> {
    /// Returns each arm's action. `cells` lists the `arms` of one run after those of another.
    pub fn decide(&self, cells: &[usize], arms: usize, job: Job) -> Result<Vec<u32>> {
        let mut actions = memory::zeros(cells.len())?;
        let counted = self.plan.map_or(0, |plan| plan.len() / self.actions);
        let mut counts = memory::zeros::<[usize; 2]>(counted)?;
        for (cells, actions) in cells.chunks(arms).zip(actions.chunks_mut(arms)) {
            let mut choices = Choices::lowest(self, cells, actions);
            if let Some(plan) = self.plan {
                let planned = self.rounded(plan, cells, &mut counts)?;
                choices.climb(|arm| planned[arm], false, job)?;
            }
            choices.climb(|_| self.actions as u32 - 1, self.at_most, job)?;
        }
        Ok(actions)
    }

    /// Each arm's action, such that those of a cell are as near to the plan as whole arms can be.
    /// The earlier arms get the higher actions. `counts` is room by cell, which is left all zero.
    fn rounded(
        &self,
        plan: &[f64],
        cells: &[usize],
        counts: &mut [[usize; 2]],
    ) -> Result<Vec<u32>> {
        cells.iter().for_each(|&cell| counts[cell][0] += 1);
        let planned = memory::collect(cells.iter().map(|&cell| {
            let [all, seen] = &mut counts[cell];
            let shares = self.row(plan, cell);
            let mut rest = (*seen as f64 + 0.5) / *all as f64 * shares.iter().sum::<f64>();
            *seen += 1;
            let is_reached = |share: &f64| {
                rest -= share;
                rest < 0.0
            };
            shares.iter().rposition(is_reached).unwrap_or(0) as u32
        }));
        cells.iter().for_each(|&cell| counts[cell] = [0; 2]);
        planned
    }

    fn row<'t>(&self, table: &'t [f64], cell: usize) -> &'t [f64] {
        &table[cell * self.actions..][..self.actions]
    }
}

impl<'a> Choices<'a> {
    fn lowest(offers: &'a Offers, cells: &'a [usize], actions: &'a mut [u32]) -> Self {
        let mut left = offers.budget * (1.0 + BUDGET_SLACK);
        for (action, &cell) in actions.iter_mut().zip(cells) {
            let resources = offers.row(offers.resources, cell);
            let lowest = resources.iter().position(|resource| !resource.is_nan()).unwrap_or(0);
            *action = lowest as u32;
            left -= resources[lowest];
        }
        Self { offers, cells, actions, left }
    }

    /// Takes jumps, up to each arm's `ceiling`, while any fits. In place of an arm's best jump that
    /// does not fit, a smaller one is taken only if it pays.
    fn climb(&mut self, ceiling: impl Fn(usize) -> u32, must_pay: bool, job: Job) -> Result<()> {
        let best = |this: &Self, arm| this.best_jump(arm, ceiling(arm), f64::INFINITY, must_pay);
        let jumps = memory::collect((0..self.cells.len()).filter_map(|arm| best(self, arm)))?;
        let mut jumps = BinaryHeap::from(jumps);
        let mut unchecked = 0;
        loop {
            job.check_after(1, &mut unchecked)?;
            let Some(Jump { arm: Reverse(arm), action, .. }) = jumps.pop() else { break };
            let more = self.more(arm, action);
            let room = self.left.max(0.0);
            if more <= room {
                self.actions[arm] = action;
                self.left -= more;
                jumps.extend(best(self, arm));
            } else {
                jumps.extend(self.best_jump(arm, ceiling(arm), room, true));
            }
        }
        Ok(())
    }

    /// What a jump adds to the resource; NaN if the action is forbidden.
    fn more(&self, arm: usize, action: u32) -> f64 {
        let resources = self.offers.row(self.offers.resources, self.cells[arm]);
        resources[action as usize] - resources[self.actions[arm] as usize]
    }

    /// Of the jumps that fit in `room`, the one with the highest gain. A tie goes to the smallest.
    fn best_jump(&self, arm: usize, ceiling: u32, room: f64, must_pay: bool) -> Option<Jump> {
        let Offers { price, .. } = self.offers;
        let from = self.actions[arm];
        let worths = self.offers.row(self.offers.worths, self.cells[arm]);
        let jump = |action: u32| {
            let more = Some(self.more(arm, action)).filter(|&more| more <= room)?;
            let gain = (worths[action as usize] - worths[from as usize]) / more + price;
            // A jump that uses nothing is of no help in spending the budget.
            let may_lose = !must_pay && more > 0.0;
            let key = priority_rank(if gain.is_nan() { f64::NEG_INFINITY } else { gain });
            let jump = Jump { gain: key, arm: Reverse(arm), action };
            (may_lose || gain > NO_GAIN * price.abs()).then_some(jump)
        };
        (from + 1..=ceiling).filter_map(jump).min_by_key(|jump| Reverse(jump.gain))
    }
}

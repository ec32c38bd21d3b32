//! One decision for arms that are given only as rows of tables.

use super::{Allocator, Lot};
use crate::act::policy::{Bidders, Round, Rule, Seat};
use crate::runtime::{Job, Result, memory};

/// The tables have a row for each *cell*, which is one state of one kind of arm.
#[derive(Clone, Copy)]
pub struct Listed<'a> {
    pub round: Round<'a>,
    pub actions: usize,
    /// By cell and action; NaN where that is forbidden.
    pub resources: &'a [f64],
    /// By arm.
    pub cells: &'a [usize],
}

impl Listed<'_> {
    /// Each arm's action.
    pub fn decide(&self, job: Job) -> Result<Vec<u32>> {
        let lots = memory::collect((0..self.cells.len()).map(|k| Lot::new(k, 1, k as u64)))?;
        let mut allocator = Allocator { lots, ..Allocator::default() };
        allocator.allocate(&self.round, self, None, job)?;
        memory::collect(allocator.lots.iter().map(|lot| lot.action as u32))
    }
}

impl Bidders for Listed<'_> {
    #[inline(always)]
    fn seat(&self, arm: usize) -> Seat {
        let columns = match self.round.policy.rule {
            Rule::Priorities | Rule::Random => self.actions - 1,
            Rule::Turns { .. } => 2,
            Rule::Worths { .. } => self.actions,
        };
        let table = self.cells[arm] * columns;
        Seat { table, states: 1, actions: self.actions, state: 0, turn: arm }
    }

    #[inline(always)]
    fn resource(&self, arm: usize, action: usize) -> Option<f64> {
        Some(self.resources[self.cells[arm] * self.actions + action]).filter(|x| !x.is_nan())
    }
}

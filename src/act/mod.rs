//! Many arms under one budget: whom to choose, what that earns, and what any choice could.
//!
//! [`arms`] flattens the distinct arms once, and a [`System`] says how many there are of each. A
//! [`policy`] is followed by the one allocator in [`allocation`]. The [`bound`], a [`simulate`]d run
//! and the [`exact`] value then differ only in their mathematics.

pub mod allocation;
pub mod arms;
pub mod bound;
mod draws;
pub mod episode;
pub mod exact;
pub mod policy;
pub mod simulate;
#[cfg(test)]
mod tests;

use arms::{Arms, Place};

/// The copies of one arm, which start alike and have the same tables.
#[derive(Clone, Copy)]
pub struct Cohort {
    /// The number of the arm's [`Place`].
    pub arm: usize,
    pub copies: u64,
    /// Where its chances of starting in each state begin in [`System::starts`].
    pub start: usize,
    /// Where its numbers begin in the policy's table.
    pub table: usize,
}

/// The arms that share a budget.
#[derive(Clone, Copy)]
pub struct System<'a> {
    pub arms: &'a Arms,
    pub cohorts: &'a [Cohort],
    pub starts: &'a [f64],
    /// By state of all the distinct arms: the reward after the last step.
    pub terminal: &'a [f64],
    /// The budget, and the discount or rate. Each has one item for each step, or one for all.
    pub budgets: &'a [f64],
    pub clocks: &'a [f64],
    /// Whether the budget may be left unspent.
    pub at_most: bool,
}

impl<'a> System<'a> {
    pub fn place(&self, cohort: &Cohort) -> Place {
        self.arms.places[cohort.arm]
    }

    pub fn start(&self, cohort: &Cohort) -> &'a [f64] {
        &self.starts[cohort.start..][..self.place(cohort).states]
    }

    pub fn budget(&self, step: usize) -> f64 {
        self.budgets[step % self.budgets.len()]
    }

    pub fn clock(&self, step: usize) -> f64 {
        self.clocks[step % self.clocks.len()]
    }
}

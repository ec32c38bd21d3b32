//! What a sweep is asked to do, how far it has come, and why it may give up.

use super::range_ends::RangeEnds;
use super::tableau::{Keep, SparsePlan};
use crate::arm::{Checked, Scales};
use crate::kernel::Ordering;
use crate::runtime::{Error, Job};

/// Above this many states, a pivot takes much longer than a check for cancellation.
const LARGE_ARM: usize = 1000;

#[derive(Clone, Copy)]
pub struct Course<'a> {
    pub arm: &'a Checked<'a>,
    pub scales: &'a Scales,
    /// `None` for a dense tableau.
    pub sparse: Option<SparsePlan<'a>>,
    /// For a dense one: an ordering in which the first action's matrix has sparse factors, if there is one.
    pub simple_start: Option<&'a Ordering>,
    pub keep: Keep,
    pub direction: Direction,
    /// The distribution from which earnings are counted, or empty if they are not wanted.
    pub start: &'a [f64],
    /// The sweep may stop once it is below this price, which is negated if it goes bottom-up.
    pub until: f64,
    /// The one range of prices to sweep, if it is not to be all of them.
    pub range_ends: Option<RangeEnds<'a>>,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Direction {
    #[default]
    TopDown,
    BottomUp,
}

impl Direction {
    pub fn reversed(self) -> Self {
        if self == Self::TopDown { Self::BottomUp } else { Self::TopDown }
    }

    /// The action of every state at the start.
    pub fn first_action(self) -> usize {
        usize::from(self == Self::BottomUp)
    }

    /// What `g` and the price are multiplied by.
    pub fn sign(self) -> f64 {
        if self == Self::TopDown { 1.0 } else { -1.0 }
    }
}

pub(super) struct Progress {
    pub states: usize,
    pub pivots: usize,
    pub most_pivots: usize,
}

impl Progress {
    /// Small arms check for cancellation every 16 pivots; large arms check at every pivot.
    pub fn count_pivot(&mut self, job: Job) -> Result<(), Halt> {
        self.pivots += 1;
        if self.pivots.is_multiple_of(16) || self.states > LARGE_ARM {
            job.reach(self.pivots.min(self.states));
            job.check()?;
        }
        if self.pivots <= self.most_pivots { Ok(()) } else { Err(Stuck::Degenerate.into()) }
    }
}

/// Why a sweep gave up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stuck {
    /// Rounding has hidden the path, and more digits would show it.
    Imprecise,
    /// Something may be zero as far as the input's own rounding can tell.
    Degenerate,
    /// A state whose row was dropped is switching back.
    RowDropped,
    /// Sparse factors have grown dearer than a dense tableau.
    FilledIn,
}

pub type Swept<X> = std::result::Result<X, Stuck>;

/// Whatever ends a sweep early.
pub(super) enum Halt {
    Stuck(Stuck),
    Failed(Error),
}

impl From<Stuck> for Halt {
    fn from(stuck: Stuck) -> Self {
        Self::Stuck(stuck)
    }
}

impl From<Error> for Halt {
    fn from(error: Error) -> Self {
        Self::Failed(error)
    }
}

//! What a sweep is asked to do, and why it may give up.

use super::tableau::{Keep, SparsePlan};
use super::window::Window;
use crate::arm::{Checked, Scales};
use crate::runtime::Error;

#[derive(Clone, Copy)]
pub struct Course<'a> {
    pub arm: &'a Checked<'a>,
    pub scales: &'a Scales,
    /// `None` for a dense tableau.
    pub sparse: Option<SparsePlan<'a>>,
    pub keep: Keep,
    pub direction: Direction,
    /// The distribution from which earnings are counted, or empty if they are not wanted.
    pub start: &'a [f64],
    /// The sweep may stop once it is below this price, which is negated if it goes bottom-up.
    pub until: f64,
    /// The one range of prices to sweep, if it is not to be all of them.
    pub window: Option<Window<'a>>,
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

/// Why a sweep gave up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Stuck {
    /// Rounding has hidden the path, and more digits would show it.
    Imprecise,
    /// Something may be zero as far as the input's own rounding can tell.
    Degenerate,
    /// A state whose row was dropped is switching back.
    RowDropped,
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

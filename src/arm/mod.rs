//! One arm, borrowed as the caller gave it. [`Checked`] is the same arm once validated, and
//! [`StageForm`] its discrete-stage form, to which every kind of arm reduces.

mod compressed;
mod decisions;
mod hub;
pub(crate) mod lane_rules;
mod nudge;
mod scales;
mod shared_row;
mod stage;
mod system;
mod validate;
mod written;

pub(crate) use compressed::with_compressed;
pub(crate) use decisions::{Clock, validate as validate_actions, with_decisions};
pub(crate) use hub::{Wanted, WithHub};
pub(crate) use nudge::{Nudge, input_rounding};
pub(crate) use scales::Scales;
pub(crate) use shared_row::Fit;
pub(crate) use stage::{Stage, StageForm};
pub(crate) use system::{
    Bounded, Chain, Classes, Earned, Expansion, Graph, Solving, negated, plus, resident, transposed,
};
pub use validate::Checked;
pub(crate) use validate::UNDISCOUNTED;
pub(crate) use written::{Derived, Written};

use crate::kernel::Rows;
use crate::runtime::Result;

/// A pair indexed by action: 0 rests and 1 acts.
pub type ByAction<T> = [T; 2];
/// A pair indexed by [`REWARD`] and [`RESOURCE`], the two things that a policy earns.
pub type ByEarning<T> = [T; 2];
pub const REWARD: usize = 0;
pub const RESOURCE: usize = 1;
pub const EARNINGS: ByEarning<usize> = [REWARD, RESOURCE];

/// What `make` gives for each action, unless it fails.
#[inline(always)]
pub fn by_action<T>(mut make: impl FnMut(usize) -> Result<T>) -> Result<ByAction<T>> {
    Ok([make(0)?, make(1)?])
}

/// A strided table. A stride of 0 repeats, so scalars and per-state values are tables too.
#[derive(Clone, Copy)]
pub struct Grid<'a> {
    pub data: &'a [f64],
    pub row_stride: usize,
    pub col_stride: usize,
}

impl<'a> Grid<'a> {
    pub fn scalar(value: &'a f64) -> Self {
        Self { data: std::slice::from_ref(value), row_stride: 0, col_stride: 0 }
    }

    /// A row-major matrix of `n` states.
    pub fn square(data: &'a [f64], n: usize) -> Self {
        Self { data, row_stride: n, col_stride: 1 }
    }

    /// Entry `k` of each of the `rows`.
    pub fn column<const W: usize>(rows: &'a [[f64; W]], k: usize) -> Self {
        Self { data: &rows.as_flattened()[k..], row_stride: W, col_stride: 0 }
    }

    #[inline(always)]
    pub fn at(&self, i: usize, j: usize) -> f64 {
        self.data[i * self.row_stride + j * self.col_stride]
    }
}

#[derive(Clone, Copy)]
pub enum Matrix<'a> {
    /// Each row must be contiguous.
    Dense(Grid<'a>),
    /// Compressed rows without duplicates.
    Sparse {
        starts: &'a [usize],
        columns: &'a [u32],
        values: &'a [f64],
    },
    Identity,
}

impl<'a> Matrix<'a> {
    fn of_rows(rows: &'a Rows<f64>) -> Self {
        let (starts, columns, values) = rows.parts();
        Self::Sparse { starts, columns, values }
    }

    /// Whether sparse indices describe an `n × n` matrix.
    pub fn is_sound(self, n: usize) -> bool {
        let Self::Sparse { starts, columns, values } = self else { return true };
        starts.len() == n + 1
            && starts[0] == 0
            && starts.is_sorted()
            && starts[n] <= columns.len().min(values.len())
            && columns.iter().all(|&j| (j as usize) < n)
    }

    /// The stored entries of row `i` of `n`.
    #[inline(always)]
    pub fn stored(&self, i: usize, n: usize) -> &'a [f64] {
        match *self {
            Self::Dense(grid) => &grid.data[i * grid.row_stride..][..n],
            Self::Sparse { starts, values, .. } => &values[starts[i]..starts[i + 1]],
            Self::Identity => &[1.0],
        }
    }

    /// The last entry of a sparse row, with its column.
    fn last_entry(self, i: usize) -> Option<(usize, f64)> {
        let Self::Sparse { starts, columns, values } = self else { return None };
        let last = (starts[i]..starts[i + 1]).next_back()?;
        Some((columns[last] as usize, values[last]))
    }

    /// The columns that are stored in a sparse row.
    fn columns(self, i: usize) -> &'a [u32] {
        let Self::Sparse { starts, columns, .. } = self else { return &[] };
        &columns[starts[i]..starts[i + 1]]
    }

    /// The nonzero entries of row `i` of `n`, with their columns.
    pub fn entries(self, i: usize, n: usize) -> impl Iterator<Item = (usize, f64)> + 'a {
        let column = move |k: usize| match self {
            Self::Dense(_) => k,
            Self::Sparse { starts, columns, .. } => columns[starts[i] + k] as usize,
            Self::Identity => i,
        };
        let nonzero = self.stored(i, n).iter().enumerate().filter(|(_, value)| **value != 0.0);
        nonzero.map(move |(k, &value)| (column(k), value))
    }
}

/// How time passes, and so what the matrices are.
#[derive(Clone, Copy)]
pub enum Timing<'a> {
    /// Probabilities, and stages of length 1.
    Discrete { discount: f64 },
    /// Generators.
    Continuous { rate: f64 },
    /// Probabilities and holding times `T`. `lengths` is `(1 − E exp(−rate·T)) / rate`, the mean
    /// at rate 0. `residuals` is `E T² / (2 E T)`, which only the vanishing-discount limit needs.
    SemiMarkov { rate: f64, lengths: ByAction<Grid<'a>>, residuals: ByAction<Grid<'a>> },
    /// The paper's transforms, with rewards and resources per stage rather than per unit time.
    Transforms,
    /// Discrete time, for the decisions of an arm that has these `states`. See [`with_decisions`].
    Decisions { discount: f64, states: usize },
    /// The same in continuous time: transforms, with the discounted length of each decision's
    /// stage, and amounts per unit time.
    DecisionsInTime { rate: f64, lengths: Grid<'a>, states: usize },
    /// Transforms with their stages' discounted lengths, and amounts per unit time. Only the core
    /// makes these.
    Stages { rate: f64, lengths: ByAction<Grid<'a>> },
}

impl Timing<'_> {
    /// If it is that of an arm's decisions: how many states the arm has.
    pub fn deciding_states(&self) -> Option<usize> {
        match *self {
            Self::Decisions { states, .. } | Self::DecisionsInTime { states, .. } => Some(states),
            _ => None,
        }
    }
}

/// One action of an arm.
#[derive(Clone, Copy)]
pub struct Action<'a> {
    pub matrix: Matrix<'a>,
    pub rewards: Grid<'a>,
    pub resources: Grid<'a>,
    /// By state: 0 where it is forbidden. `None` allows it everywhere.
    pub allowed: Option<Grid<'a>>,
    /// How far from 1 a row may sum; infinite to normalise whatever it sums to.
    pub row_tolerance: f64,
}

impl Action<'_> {
    #[inline(always)]
    pub fn allows(&self, i: usize) -> bool {
        self.allowed.is_none_or(|allowed| allowed.at(i, 0) != 0.0)
    }

    #[inline(always)]
    pub fn earned(&self, i: usize) -> ByEarning<f64> {
        [self.rewards.at(i, 0), self.resources.at(i, 0)]
    }
}

#[derive(Clone, Copy)]
pub struct Model<'a> {
    pub actions: ByAction<Action<'a>>,
    pub states: usize,
    pub timing: Timing<'a>,
}

/// A state with a forbidden action is the paper's *uncontrollable* state: whichever action is asked
/// for, it takes the one that it has. So the values of the other are never read.
impl<'a> Model<'a> {
    #[inline(always)]
    pub fn allows(&self, action: usize, i: usize) -> bool {
        self.actions[action].allows(i)
    }

    pub fn has_choice(&self, i: usize) -> bool {
        self.allows(0, i) && self.allows(1, i)
    }

    #[inline(always)]
    pub fn taken(&self, action: usize, i: usize) -> usize {
        if self.allows(action, i) { action } else { 1 - action }
    }

    /// The matrix that has state `i`'s row.
    #[inline(always)]
    pub fn matrix(&self, action: usize, i: usize) -> Matrix<'a> {
        self.actions[self.taken(action, i)].matrix
    }

    /// The nonzero entries of that row, with their columns.
    pub fn entries(&self, action: usize, i: usize) -> impl Iterator<Item = (usize, f64)> + use<'a> {
        self.matrix(action, i).entries(i, self.states)
    }

    /// Whether the caller gave earnings per stage, and not per unit of time.
    pub fn earns_per_stage(&self) -> bool {
        matches!(self.timing, Timing::Transforms)
    }

    /// State `i`'s rewards or resources.
    #[inline(always)]
    pub fn earnings(&self, k: usize, i: usize) -> ByAction<f64> {
        let [rest, act] = [&self.actions[self.taken(0, i)], &self.actions[self.taken(1, i)]];
        let grids = if k == REWARD {
            [&rest.rewards, &act.rewards]
        } else {
            [&rest.resources, &act.resources]
        };
        [grids[0].at(i, 0), grids[1].at(i, 0)]
    }
}

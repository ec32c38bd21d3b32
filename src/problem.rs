//! An arm with what every method of solving it shares: its scales, and the choice between dense
//! and sparse work, which is whichever is estimated to be quicker of those that fit in memory.

use crate::error::Result;
use crate::linalg::Ordering;
use crate::linalg::sparse::Rows;
use crate::model::{Checked, Nudge, Scales, StageForm};
use crate::real::Real;
use crate::runtime::{Context, memory};
use std::sync::OnceLock;

/// Dense work of fewer nanoseconds is over before an ordering could be found.
const QUICK: f64 = 1.5e5;
/// A pattern with more than one entry in this many nearly always fills in. Finding out is worth it
/// only for a denser pattern that is to be factored again and again.
const SPARSITY: usize = 8;
const SPARSITY_IF_REPEATED: usize = 3;
/// The upkeep of one row, in lone multiply-adds, in a sparse solve and in a sparse factorisation.
const SOLVE_ROW: f64 = 8.0;
const FACTOR_ROW: f64 = 10.0;
/// The same in solving the sweep's vectors afresh, which follows each of its factorisations.
const REFRESH_ROW: f64 = 20.0;
/// Eight sparse solves side by side are this many times as quick as one after another.
const SIDE_BY_SIDE: f64 = 4.0;
/// Passes over a matrix, a lone multiply-add an entry, that come with any dense work.
const DENSE_PASSES: f64 = 4.0;
/// Sparse solves that evaluating one policy is worth.
const POLICY_SOLVES: f64 = 12.0;
/// Multiply-adds of a dense sweep, in units of n³.
const SWEEP_CUBES: f64 = 11.0 / 6.0;
/// The sweep's own passes over a state, at each pivot.
const SURVEY_ROW: f64 = 1.5;
/// A longer panel of sparse pivots would outgrow the cache.
const DEEPEST_PANEL: f64 = 384.0;

pub(crate) struct Problem<'a> {
    pub arm: &'a Checked<'a>,
    pub scales: Scales,
    /// Prices below this one, in the units of the scales, are of no interest.
    pub lowest_price: f64,
    /// If only one range of prices is of interest: its high and its low end.
    pub window: Option<[End<'a>; 2]>,
    ordering: OnceLock<Ordering>,
}

/// A price, and the policy that is optimal there.
#[derive(Clone, Copy)]
pub(crate) struct End<'a> {
    pub price: f64,
    pub active: &'a [bool],
}

/// What is to be done.
#[derive(Clone, Copy)]
pub(crate) enum Task {
    Sweep,
    /// The elimination of a rested arm. Its sparse time is that of a sweep, which it must beat.
    Rested,
    OnePolicy,
}

pub(crate) struct Plan<'a> {
    /// The elimination order, if the work is to be sparse.
    pub sparse: Option<&'a Ordering>,
    /// The estimated time on one thread.
    pub nanoseconds: f64,
}

impl<'a> Problem<'a> {
    pub fn new(arm: &'a Checked<'a>) -> Self {
        Self::with(arm, Scales::new(arm))
    }

    pub fn with(arm: &'a Checked<'a>, scales: Scales) -> Self {
        Self {
            arm,
            scales,
            lowest_price: f64::NEG_INFINITY,
            window: None,
            ordering: OnceLock::new(),
        }
    }

    pub fn states(&self) -> usize {
        self.arm.states()
    }

    /// The arm as given, centred on the earnings of the action `centred`.
    pub fn form<T: Real>(&self, centred: usize, context: Context) -> Result<StageForm<'_, T>> {
        StageForm::new(self.arm, &self.scales, Some(centred), Nudge::NONE, context)
    }

    /// Whether the pattern is sparse enough for sparse work to stand a chance.
    pub fn is_sparse(&self) -> bool {
        self.arm.links[0] + self.arm.links[1] <= self.states() * self.states() / SPARSITY
    }

    pub fn plan<T: Real>(&self, task: Task, context: Context) -> Result<Plan<'_>> {
        let (states, links) = (self.states(), self.arm.links[0] + self.arm.links[1]);
        let n = states as f64;
        // Multiply-adds in units of n³, n×n matrices of memory, and how often the task is run.
        let (cubes, squares, repeats) = match task {
            Task::Sweep => (SWEEP_CUBES, 2, 1.0),
            Task::Rested => (1.0 / 3.0, 1, 1.0),
            Task::OnePolicy => (1.0 / 3.0, 1, n),
        };
        let nanoseconds = dense_time::<T>(cubes, n);
        let dense = Plan { sparse: None, nanoseconds };
        let sparsity = if repeats > 1.0 { SPARSITY_IF_REPEATED } else { SPARSITY };
        if nanoseconds * repeats < QUICK || links > states * states / sparsity {
            return Ok(dense);
        }
        let fits = memory::ensure(memory::bytes_of::<T>(squares * states * states));
        let ordering = self.ordering(context)?;
        let (links, Ordering { fill, work, .. }) = (links as f64, ordering);
        let nanoseconds = match task {
            Task::OnePolicy => {
                factor_time::<T>(n, *work) + POLICY_SOLVES * solve_time::<T>(n, links, *fill)
            }
            _ => n * row_time::<T>(n, links, *fill, *work),
        };
        if fits.is_ok() && dense.nanoseconds < nanoseconds {
            return Ok(dense);
        }
        // A pattern that fills in is refused now, not after hours of factoring.
        memory::ensure(memory::bytes_of::<(T, u32)>(ordering.fill as usize))?;
        Ok(Plan { sparse: Some(ordering), nanoseconds })
    }

    /// One order for the union of both patterns serves every policy.
    pub fn ordering(&self, context: Context) -> Result<&Ordering> {
        if let Some(ordering) = self.ordering.get() {
            return Ok(ordering);
        }
        let (n, model) = (self.states(), &self.arm.model);
        let mut pattern = Rows::new();
        pattern.reserve(self.arm.links[0] + self.arm.links[1] + 2 * n)?;
        for i in 0..n {
            context.check()?;
            (0..2)
                .flat_map(|action| model.entries(action, i))
                .for_each(|(j, _)| pattern.push(j, ()));
            pattern.end_row();
        }
        let ordering = Ordering::new(pattern, context)?;
        Ok(self.ordering.get_or_init(|| ordering))
    }
}

fn dense_time<T: Real>(cubes: f64, n: f64) -> f64 {
    cubes * n * n * n * T::COST.in_product + DENSE_PASSES * n * n * T::COST.alone
}

fn factor_time<T: Real>(n: f64, work: f64) -> f64 {
    (work + FACTOR_ROW * n) * T::COST.alone
}

fn solve_time<T: Real>(n: f64, links: f64, fill: f64) -> f64 {
    (fill + SOLVE_ROW * n + links) * T::COST.alone / if T::VECTORS { SIDE_BY_SIDE } else { 1.0 }
}

/// Nanoseconds of getting one row of a sparse tableau.
fn row_time<T: Real>(n: f64, links: f64, fill: f64, work: f64) -> f64 {
    solve_time::<T>(n, links, fill) + 2.0 * factor_time::<T>(n, work) / panel_depth::<T>(n, work)
}

/// Nanoseconds of a whole pivot, given the entries of the factors and the work of making them.
pub(crate) fn sparse_pivot_time<T: Real>(n: f64, links: f64, fill: f64, work: f64) -> f64 {
    row_time::<T>(n, links, fill, work) + SURVEY_ROW * n * T::COST.alone
}

pub(crate) fn dense_sweep_time<T: Real>(n: f64) -> f64 {
    dense_time::<T>(SWEEP_CUBES, n) + SURVEY_ROW * n * n * T::COST.alone
}

/// Lone multiply-adds of one sparse solve.
pub(crate) fn solve_work(ordering: &Ordering) -> f64 {
    ordering.fill + SOLVE_ROW * ordering.states.len() as f64
}

/// Sparse pivots between factorisations, such that applying them costs as much as factoring does.
pub(crate) fn panel_depth<T: Real>(n: f64, factor_work: f64) -> f64 {
    let per_row = factor_work / n + FACTOR_ROW + REFRESH_ROW;
    (2.0 * per_row * T::COST.alone / T::COST.in_product).sqrt().min(DEEPEST_PANEL)
}

//! Dense or sparse work: whichever is estimated to be quicker, of those that fit in memory.

use crate::error::Result;
use crate::linalg::Ordering;
use crate::linalg::sparse::Rows;
use crate::model::Checked;
use crate::real::{Cost, Real};
use crate::runtime::{Context, memory};
use std::sync::OnceLock;

/// Dense work of fewer nanoseconds is over before an ordering could be found.
const QUICK: f64 = 1.5e5;
/// A pattern with more than one entry in this many fills in completely.
const SPARSITY: usize = 8;

/// Remembers the arm's ordering between the sweeps of one call.
pub(crate) struct Storage<'a> {
    arm: &'a Checked<'a>,
    ordering: OnceLock<Ordering>,
}

pub(crate) struct Plan<'a> {
    /// The elimination order, if the work is to be sparse.
    pub sparse: Option<&'a Ordering>,
    /// The estimated time of a whole sweep on one thread.
    pub nanoseconds: f64,
}

impl<'a> Storage<'a> {
    pub fn new(arm: &'a Checked<'a>) -> Self {
        Self { arm, ordering: OnceLock::new() }
    }

    pub fn plan<T: Real>(&self, context: Context) -> Result<Plan<'_>> {
        let (states, links) = (self.arm.states(), self.arm.links[0] + self.arm.links[1]);
        let (n, Cost { in_product, alone }) = (states as f64, T::COST);
        let (cubes, squares) = if self.arm.classic() { (1.0 / 3.0, 1) } else { (11.0 / 6.0, 2) };
        let nanoseconds = cubes * n * n * n * in_product + 4.0 * n * n * alone;
        let dense = Plan { sparse: None, nanoseconds };
        if nanoseconds < QUICK {
            return Ok(dense);
        }
        let fits = memory::ensure(memory::bytes_of::<T>(squares * states * states));
        if links > states * states / SPARSITY {
            return Ok(dense);
        }
        let ordering = self.ordering(context)?;
        let side_by_side = if T::VECTORS { 4.0 } else { 1.0 };
        let solve = (ordering.fill + links as f64 + 8.0 * n) * alone / side_by_side;
        let upkeep = 2.0 * (ordering.work + 10.0 * n) * alone / Self::depth::<T>(n, ordering.work);
        let sparse = Plan { sparse: Some(ordering), nanoseconds: n * (solve + upkeep) };
        if fits.is_ok() && dense.nanoseconds < sparse.nanoseconds {
            return Ok(dense);
        }
        // A pattern that fills in is refused now, not after hours of factoring.
        memory::ensure(memory::bytes_of::<(T, u32)>(ordering.fill as usize))?;
        Ok(sparse)
    }

    /// Pivots between factorisations, such that applying them costs as much as factoring does.
    pub fn depth<T: Real>(n: f64, factor_work: f64) -> f64 {
        const MOST: f64 = 384.0;
        (2.0 * (factor_work / n + 10.0) * T::COST.alone / T::COST.in_product).sqrt().min(MOST)
    }

    /// One order for the union of both patterns serves every policy.
    fn ordering(&self, context: Context) -> Result<&Ordering> {
        if let Some(ordering) = self.ordering.get() {
            return Ok(ordering);
        }
        let (n, matrices) = (self.arm.states(), self.arm.model.transitions);
        let mut pattern = Rows::new();
        pattern.reserve(self.arm.links[0] + self.arm.links[1] + 2 * n)?;
        for i in 0..n {
            context.check()?;
            matrices.iter().flat_map(|m| m.entries(i, n)).for_each(|(j, _)| pattern.push(j, ()));
            pattern.end_row();
        }
        let ordering = Ordering::new(pattern, context)?;
        Ok(self.ordering.get_or_init(|| ordering))
    }
}

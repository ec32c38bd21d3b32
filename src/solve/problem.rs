//! An arm with what every method of solving it shares: its scales, and the choice between dense
//! and sparse work, which is whichever is estimated to be quicker of those that fit in memory.

use super::cost::{self, Size, Task};
use crate::arm::{Checked, Nudge, Scales, StageForm};
use crate::kernel::{Ordering, Real, Rows};
use crate::pivot::{Course, Direction, Keep};
use crate::runtime::{Job, Result, memory};
use std::sync::OnceLock;

pub struct Problem<'a> {
    pub arm: &'a Checked<'a>,
    pub scales: Scales,
    /// Prices below this one, in the units of the scales, are of no interest.
    pub lowest_price: f64,
    ordering: OnceLock<Ordering>,
}

pub struct Plan<'a> {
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
        Self { arm, scales, lowest_price: f64::NEG_INFINITY, ordering: OnceLock::new() }
    }

    pub fn states(&self) -> usize {
        self.arm.states()
    }

    /// The arm as given, centred on the earnings of the action `centred`.
    pub fn form<T: Real>(&self, centred: usize, job: Job) -> Result<StageForm<'_, T>> {
        StageForm::new(self.arm, &self.scales, Some(centred), Nudge::NONE, job)
    }

    /// Whether the pattern is sparse enough for sparse work to stand a chance.
    pub fn is_sparse(&self) -> bool {
        self.arm.links[0] + self.arm.links[1] <= self.states() * self.states() / cost::FILLS_IN
    }

    /// A sweep in `T` of all the prices, on whichever tableau is quicker.
    pub fn course<T: Real>(
        &self,
        keep: Keep,
        direction: Direction,
        job: Job,
    ) -> Result<Course<'_>> {
        let sparse = self.plan::<T>(Task::Sweep, job)?.sparse.map(cost::sparse_plan::<T>);
        let Self { arm, scales, .. } = self;
        Ok(Course {
            arm,
            scales,
            sparse,
            keep,
            direction,
            start: &[],
            until: f64::NEG_INFINITY,
            window: None,
        })
    }

    pub fn plan<T: Real>(&self, task: Task, job: Job) -> Result<Plan<'_>> {
        let n = self.states();
        let dense = Plan { sparse: None, nanoseconds: cost::dense::<T>(task, n as f64) };
        if !cost::may_be_sparse(task, n, self.arm.links[0] + self.arm.links[1], dense.nanoseconds) {
            return Ok(dense);
        }
        let matrices = if task == Task::Sweep { 2 } else { 1 };
        let fits = memory::ensure(memory::bytes_of::<T>(matrices * n * n));
        let ordering = self.ordering(job)?;
        let nanoseconds = Size::of_whole(self.arm, ordering).sparse::<T>(task);
        if fits.is_ok() && dense.nanoseconds < nanoseconds {
            return Ok(dense);
        }
        // A pattern that fills in is refused now, not after hours of factoring.
        memory::ensure(memory::bytes_of::<(T, u32)>(ordering.fill as usize))?;
        Ok(Plan { sparse: Some(ordering), nanoseconds })
    }

    /// One order for the union of both patterns serves every policy.
    pub fn ordering(&self, job: Job) -> Result<&Ordering> {
        if let Some(ordering) = self.ordering.get() {
            return Ok(ordering);
        }
        let n = self.states();
        let model = &self.arm.model;
        let mut pattern = Rows::default();
        pattern.reserve(self.arm.links[0] + self.arm.links[1] + 2 * n)?;
        for i in 0..n {
            job.check()?;
            pattern
                .push_row(model.entries(0, i).chain(model.entries(1, i)).map(|(j, _)| (j, ())))?;
        }
        let ordering = Ordering::new(pattern, job)?;
        Ok(self.ordering.get_or_init(|| ordering))
    }
}

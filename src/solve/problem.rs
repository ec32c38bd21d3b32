//! An arm with what every method of solving it shares: its scales, and the choice between dense
//! and sparse work, which is whichever is estimated to be quicker of those that fit in memory.

use super::cost::{self, Size, Task};
use crate::arm::{Checked, Expansion, Graph, Nudge, Scales, Solving, StageForm};
use crate::kernel::{Ordering, Real, Rows};
use crate::pivot::{Course, Direction, Keep};
use crate::runtime::{Job, Result, memory};
use std::sync::OnceLock;

pub struct Problem<'a> {
    pub arm: &'a Checked<'a>,
    pub scales: Scales,
    /// Prices below this one, in the units of the scales, are of no interest.
    pub lowest_price: f64,
    /// Each of these is found when it is first needed.
    ordering: OnceLock<Ordering>,
    graph: OnceLock<Graph>,
    rarest_event: OnceLock<f64>,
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
        let (ordering, graph, rarest_event) = Default::default();
        Self { arm, scales, lowest_price: f64::NEG_INFINITY, ordering, graph, rarest_event }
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
        self.arm.all_links() <= self.states() * self.states() / cost::FILLS_IN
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
        let until = f64::NEG_INFINITY;
        Ok(Course { arm, scales, sparse, keep, direction, start: &[], until, window: None })
    }

    /// A solver of the arm's policies, which has no policy yet.
    pub fn expansion<'s, T: Real>(
        &'s self,
        solving: Solving<'s>,
        nudge: Nudge,
        job: Job,
    ) -> Result<Expansion<'s, T>> {
        let graph = self.arm.average.then(|| once(&self.graph, || Graph::new(self.arm, job)));
        let graph = graph.transpose()?;
        // Not centred, so that sizes bound what the input's rounding can do too.
        let form = StageForm::new(self.arm, &self.scales, None, nudge, job)?;
        Expansion::new(form, solving, graph, job)
    }

    pub fn rarest_event(&self, job: Job) -> Result<f64> {
        once(&self.rarest_event, || self.arm.rarest_event(job)).copied()
    }

    pub fn plan<T: Real>(&self, task: Task, job: Job) -> Result<Plan<'_>> {
        let n = self.states();
        let dense = Plan { sparse: None, nanoseconds: cost::dense::<T>(task, n as f64) };
        if !cost::may_be_sparse(task, n, self.arm.all_links(), dense.nanoseconds) {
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
        let n = self.states();
        let model = &self.arm.model;
        let row = |i: usize| model.entries(0, i).chain(model.entries(1, i)).map(|(j, _)| (j, ()));
        once(&self.ordering, || {
            Ordering::new(Rows::of(n, self.arm.all_links() + 2 * n, job, row)?, job)
        })
    }
}

/// What is in the `cell`, which `make` fills if it is empty.
fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    cell.get().map_or_else(|| make().map(|made| cell.get_or_init(|| made)), Ok)
}

//! An arm with what every method of solving it shares: its scales, and the choice between dense
//! and sparse work, which is whichever is estimated to be quicker of those that fit in memory.

use super::cost::{self, Size, Task};
use crate::arm::{
    ByAction, Checked, Expansion, Fit, Graph, Nudge, Scales, Solving, StageForm, WithHub,
};
use crate::kernel::{Components, Effort, Ordering, Real, Rows};
use crate::pivot::{Course, Direction, Keep};
use crate::runtime::{Error, Job, Result, Use, memory};
use std::sync::OnceLock;

pub struct Problem<'a> {
    pub arm: &'a Checked<'a>,
    pub scales: Scales,
    /// Prices below this one, in the units of the scales, are of no interest.
    pub lowest_price: f64,
    /// The effort of factoring its policies by components, if that is known to suit them.
    pub by_components: Option<Effort>,
    /// Each of these is found when it is first needed.
    ordering: OnceLock<Ordering>,
    simple_starts: ByAction<OnceLock<Option<Ordering>>>,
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
        let (ordering, simple_starts, graph, rarest_event) = Default::default();
        Self {
            arm,
            scales,
            lowest_price: f64::NEG_INFINITY,
            by_components: None,
            ordering,
            simple_starts,
            graph,
            rarest_event,
        }
    }

    /// Works on the arm, with a hub if that makes it quicker for the `task`. The hub is then one more state.
    pub fn simplified<R>(
        arm: &Checked,
        task: Task,
        job: Job,
        mut work: impl FnMut(Problem) -> Result<R>,
    ) -> Result<R> {
        let mut with_a_hub = |fit: Fit| {
            let hub = if arm.classic() {
                None
            } else {
                WithHub::of(arm, cost::wanted_hub(arm, task, fit), job)?
            };
            let Some(hub) = hub else { return work(Problem::new(arm)) };
            let scales = Scales::new(arm);
            let of_the_hub = scales.own[0];
            let found = work(Problem::with(&hub.checked(arm), scales.with_state(of_the_hub)))?;
            job.count(Use::Hub, 1);
            Ok(found)
        };
        match with_a_hub(Fit::Rounded) {
            Err(Error::RoundedHub) => with_a_hub(Fit::Exact),
            found => found,
        }
    }

    /// A list by state, with a default for any hub.
    pub fn padded<X: Copy + Default>(&self, by_state: &[X]) -> Result<Vec<X>> {
        memory::collect((0..self.states()).map(|i| by_state.get(i).copied().unwrap_or_default()))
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
        Ok(Course {
            arm,
            scales,
            sparse,
            simple_start: None,
            keep,
            direction,
            start: &[],
            until,
            range_ends: None,
        })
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
        memory::ensure(memory::bytes_of::<(T, u32)>(ordering.effort().fill as usize))?;
        Ok(Plan { sparse: Some(ordering), nanoseconds })
    }

    /// One order for the union of both patterns serves every policy.
    pub fn ordering(&self, job: Job) -> Result<&Ordering> {
        once(&self.ordering, || self.order(&[0, 1], job))
    }

    /// If a dense sweep had better start from sparse factors of this action's matrix: their ordering.
    pub fn simple_start(&self, action: usize, job: Job) -> Result<Option<&Ordering>> {
        let suits = |fill: f64| cost::suits_a_simple_start(self.states(), fill);
        let found = once(&self.simple_starts[action], || {
            let ordering = suits(self.arm.links[action] as f64).then(|| self.order(&[action], job));
            Ok(ordering.transpose()?.filter(|ordering| suits(ordering.effort().fill)))
        });
        found.map(Option::as_ref)
    }

    /// For the policies that take only these `actions`.
    fn order(&self, actions: &[usize], job: Job) -> Result<Ordering> {
        let n = self.states();
        let links = actions.iter().map(|&action| self.arm.links[action]).sum::<usize>();
        if let Some(effort) =
            self.by_components.filter(|effort| cost::fills_little(n, links, effort.fill))
        {
            return Ordering::as_given(n, effort);
        }
        let pattern = |actions: &[usize]| {
            let row = |i| actions.iter().flat_map(move |&action| self.arm.model.entries(action, i));
            Rows::of(n, links + 2 * n, job, |i| row(i).map(|(j, _)| (j, ())))
        };
        let mut ordering = Ordering::new(pattern(actions)?, job)?;
        if cost::fills_little(n, links, ordering.in_order.fill) {
            return Ok(ordering);
        }
        ordering.by_components = self.by_components;
        if ordering.by_components.is_none() {
            let within = |action: &[usize]| {
                let own = pattern(action)?;
                Ok(ordering.within(&Components::new(n, |i| own.slices(i).0)?))
            };
            let uniform = actions.chunks(1).map(within).collect::<Result<Vec<_>>>()?;
            ordering.by_components = cost::by_components(&ordering, links, &uniform);
            job.count(Use::Components, usize::from(ordering.by_components.is_some()));
        }
        Ok(ordering)
    }
}

/// What is in the `cell`, which `make` fills if it is empty.
fn once<T>(cell: &OnceLock<T>, make: impl FnOnce() -> Result<T>) -> Result<&T> {
    cell.get().map_or_else(|| make().map(|made| cell.get_or_init(|| made)), Ok)
}

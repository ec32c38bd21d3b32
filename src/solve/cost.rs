//! The cost model: rough nanoseconds on one thread, from which every choice between methods is made.
//!
//! It counts multiply-adds. Those in a matrix product are much cheaper than single ones, and
//! [`Real::COST`] has the time of both for each number type. A wrong estimate costs only time.

use crate::arm::Checked;
use crate::kernel::{Ordering, Real};
use crate::pivot::SparsePlan;

// Dense or sparse work.

/// Dense work of fewer nanoseconds is over before an ordering could be found.
const QUICK: f64 = 1.5e5;
/// A pattern with more than one entry in this many nearly always fills in. Finding out is worth it
/// only for a denser pattern that is to be factored again and again.
pub(super) const FILLS_IN: usize = 8;
const FILLS_IN_IF_REPEATED: usize = 3;
/// The upkeep of one row, in single multiply-adds, in a sparse solve and in a sparse factorisation.
const SOLVE_ROW: f64 = 8.0;
const FACTOR_ROW: f64 = 10.0;
/// The same in solving the sweep's vectors afresh, which follows each of its factorisations.
const REFRESH_ROW: f64 = 20.0;
/// Eight sparse solves side by side are this many times as quick as one after another.
const SIDE_BY_SIDE: f64 = 4.0;
/// Passes over a matrix, a single multiply-add an entry, that come with any dense work.
const DENSE_PASSES: f64 = 4.0;
/// Sparse solves that evaluating one policy is worth.
const POLICY_SOLVES: f64 = 12.0;
/// Multiply-adds of a dense sweep, in units of n³.
const SWEEP_CUBES: f64 = 11.0 / 6.0;
/// The ratio test and the error estimate of one state, at each pivot.
const RATIO_TEST_ROW: f64 = 1.5;
/// A longer panel of sparse pivots would outgrow the cache.
const DEEPEST_PANEL: f64 = 384.0;

// Sweeping a range of prices, or splitting it.

/// Solving one policy takes this long for each state, each entry and each multiply-add of its factors.
const A_STATE: f64 = 50.0;
const AN_ENTRY: f64 = 3.0;
const A_PRODUCT: f64 = 0.7;
/// Splitting a whole arm is worth about this many policies. A rested arm's passive states have no
/// moves, so its policies fill in much less than its pattern would.
const POLICIES_A_SPLIT: f64 = 100.0;
const POLICIES_A_RESTED_SPLIT: f64 = 20.0;
/// A cut, with the screens and censoring that follow, takes about a dozen policies, and saves about
/// a third of the sweep. So a sweep that is worth at most this many policies goes ahead.
const POLICIES_A_CUT: f64 = 40.0;
/// Where there is much fill, a cut is also worth this many factorisations.
const FACTORINGS: f64 = 60.0;
/// Censoring may take this many policies, or one part in as many of the sweep.
const CENSORING: f64 = 20.0;
/// It may leave this many times the entries of the arm and its factors.
const GROWTH: f64 = 3.0;
/// Starting the sweep of a range is worth this many policies.
const SETTING_UP: f64 = 6.0;
/// A sweep keeps a hundred numbers for each state. Beyond this many states it waits until so many
/// cuts have gained nothing.
const MOST_STATES: f64 = 20_000.0;
const STALLS: i32 = 3;

// Sweeping again, or going on by policy iteration.

/// Starting a sweep costs as much as solving this many policies in the same number type.
pub(super) const POLICIES_A_START: f64 = 4.0;
/// A turn of policy iteration lasts at least this many nanoseconds. A tiny arm is finished by then.
pub(super) const SHORTEST_TURN: f64 = 5e4;

/// The differences of values are kept only if a state has about this many later neighbours at most,
/// since the tables that they need grow with the square of that.
const FEW_NEIGHBOURS: f64 = 32.0;

/// What is to be done.
#[derive(Clone, Copy, PartialEq)]
pub enum Task {
    Sweep,
    /// The elimination of a rested arm. Its sparse time is that of a sweep, which it must beat.
    Rested,
    OnePolicy,
}

/// The time of a task on a dense arm of `n` states.
pub fn dense<T: Real>(task: Task, n: f64) -> f64 {
    let cubes = if task == Task::Sweep { SWEEP_CUBES } else { 1.0 / 3.0 };
    cubes * n * n * n * T::COST.in_product + DENSE_PASSES * n * n * T::COST.alone
}

/// Whether it is worth finding an ordering, to see if sparse work beats this `dense` time.
pub fn may_be_sparse(task: Task, n: usize, links: usize, dense: f64) -> bool {
    if task == Task::OnePolicy {
        dense * n as f64 >= QUICK && links <= n * n / FILLS_IN_IF_REPEATED
    } else {
        dense >= QUICK && links <= n * n / FILLS_IN
    }
}

pub fn suits_differences(ordering: &Ordering) -> bool {
    ordering.work <= FEW_NEIGHBOURS * ordering.fill / 2.0
}

pub fn sparse_plan<T: Real>(ordering: &Ordering) -> SparsePlan<'_> {
    let work = ordering.fill + SOLVE_ROW * ordering.states.len() as f64;
    let solve_work = work * T::COST.alone / f64::COST.in_product;
    SparsePlan { ordering, solve_work, panel_depth: panel_depth::<T> }
}

/// Sparse pivots between factorisations, such that applying them costs as much as factoring does.
fn panel_depth<T: Real>(n: f64, factor_work: f64) -> f64 {
    let per_row = factor_work / n + FACTOR_ROW + REFRESH_ROW;
    (2.0 * per_row * T::COST.alone / T::COST.in_product).sqrt().min(DEEPEST_PANEL)
}

/// What the time of sparse work on an arm depends on.
#[derive(Clone, Copy)]
pub(super) struct Size {
    pub states: f64,
    pub entries: f64,
    /// The entries of the factors, and the multiply-adds of making them.
    pub fill: f64,
    pub work: f64,
}

impl Size {
    pub fn of_whole(arm: &Checked, ordering: &Ordering) -> Self {
        let states = arm.states() as f64;
        let entries = (arm.links[0] + arm.links[1]) as f64;
        Self { states, entries, fill: ordering.fill, work: ordering.work }
    }

    /// A guess for the `states` and `entries` that censoring has left, whose rows are no shorter.
    pub fn censored(self, states: f64, entries: f64) -> Self {
        let fill = (self.fill * states / self.states).max(entries / 2.0);
        Self { states, entries, fill, work: fill * fill / states / 3.0 }
    }

    pub fn sparse<T: Real>(self, task: Task) -> f64 {
        match task {
            Task::OnePolicy => self.factoring::<T>() + POLICY_SOLVES * self.solving::<T>(),
            Task::Sweep | Task::Rested => self.states * self.tableau_row::<T>(),
        }
    }

    fn factoring<T: Real>(self) -> f64 {
        (self.work + FACTOR_ROW * self.states) * T::COST.alone
    }

    fn solving<T: Real>(self) -> f64 {
        let together = if T::VECTORS { SIDE_BY_SIDE } else { 1.0 };
        (self.fill + SOLVE_ROW * self.states + self.entries) * T::COST.alone / together
    }

    fn tableau_row<T: Real>(self) -> f64 {
        self.solving::<T>() + 2.0 * self.factoring::<T>() / panel_depth::<T>(self.states, self.work)
    }

    /// One policy of a split, which needs neither classes nor later orders.
    pub fn of_a_policy(self) -> f64 {
        A_STATE * self.states + AN_ENTRY * (self.entries + self.fill) + A_PRODUCT * self.work
    }

    pub fn of_a_split(self, is_rested: bool) -> f64 {
        self.of_a_policy() * if is_rested { POLICIES_A_RESTED_SPLIT } else { POLICIES_A_SPLIT }
    }

    pub fn of_a_sweep(self, switches: usize) -> f64 {
        let ratio_test = RATIO_TEST_ROW * self.states * f64::COST.alone;
        let sparse = switches as f64 * (self.tableau_row::<f64>() + ratio_test);
        let dense = dense::<f64>(Task::Sweep, self.states) + self.states * ratio_test;
        dense.min(sparse + SETTING_UP * self.of_a_policy())
    }

    pub fn limits(self, switches: usize) -> Limits {
        let time = (CENSORING * self.of_a_policy()).max(self.of_a_sweep(switches) / CENSORING);
        Limits { work: time / A_PRODUCT, entries: GROWTH * (self.entries + self.fill) }
    }

    /// After each of the `stalls`, cutting seems half as likely to pay.
    pub fn favours_sweeping(self, switches: usize, stalls: i32) -> bool {
        let worth = POLICIES_A_CUT * self.of_a_policy() + FACTORINGS * A_PRODUCT * self.work;
        (self.states <= MOST_STATES || stalls >= STALLS)
            && self.of_a_sweep(switches) <= worth * 2f64.powi((stalls - 1).max(0))
    }
}

/// Censoring that takes more multiply-adds, or leaves more entries, has joined states that were far
/// apart, all to all. What it leaves would be no quicker to work on.
#[derive(Clone, Copy)]
pub(super) struct Limits {
    pub work: f64,
    pub entries: f64,
}

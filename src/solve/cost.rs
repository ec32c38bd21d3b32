//! The cost model: the rough times and the thresholds from which every choice between methods is made.
//! Times are in nanoseconds on one thread.
//!
//! It counts multiply-adds. Those in a matrix product are much cheaper than single ones, and
//! [`Real::COST`] has the time of both for each number type. A wrong estimate changes no index and no
//! verdict. It costs time, and it decides whether an arm's prices are split, after which `pcl` may
//! be left unproven.

use crate::arm::{Checked, Fit, Wanted};
use crate::kernel::{Effort, Ordering, Real};
use crate::pivot::SparsePlan;
use crate::runtime::memory;
use std::ops::RangeInclusive;

// Lanes or one arm at a time, by the number of states.

/// Up to this size a group of lanes costs less than the general sweep of a single arm.
pub const ALWAYS_IN_LANES: usize = 12;
/// Beyond this, a group's dense matrices outgrow the cache and one arm at a time is as fast.
pub const MOST_IN_LANES: usize = 128;
/// Sparse arms in lanes are solved afresh at each pivot, which pays at these sizes. For each state,
/// a solve may take one product for every `STATES_A_PRODUCT` states, up to `MOST_PRODUCTS`.
pub const IN_SPARSE_LANES: RangeInclusive<usize> = 32..=1000;
const STATES_A_PRODUCT: usize = 8;
const MOST_PRODUCTS: usize = 20;
/// Beyond this, matrix products give a gradient as fast as lanes do.
pub const MOST_FOR_GRADIENTS_IN_LANES: usize = 24;

// Dense or sparse work.

/// Dense work of fewer nanoseconds is over before an ordering could be found.
const QUICK: f64 = 1.5e5;
/// A pattern with more than one entry in this many nearly always fills in. Finding out is worth it
/// only for a denser pattern that is to be factored again and again.
pub const FILLS_IN: usize = 8;
const FILLS_IN_IF_REPEATED: usize = 3;
/// The upkeep of one row, in single multiply-adds, in a sparse solve and in a sparse factorisation.
const SOLVE_ROW: f64 = 8.0;
const FACTOR_ROW: f64 = 10.0;
/// The same in finding a policy's components. They are used if that leaves this many times less fill.
const COMPONENTS_ROW: f64 = 40.0;
const SPARED_FILL: f64 = 3.0;
/// A dense arm of this many states starts from sparse factors that have at most one entry in this many.
const FEWEST_FOR_A_SIMPLE_START: usize = if cfg!(test) { 6 } else { DEAR_TO_RESTART };
const SIMPLE_FILL: usize = if cfg!(test) { 2 } else { 12 };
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
/// In the elimination of a rested arm, merging an entry takes as long as this many single multiply-adds.
pub const MERGE_WORK: f64 = 2.0;
/// The share of its time that an impatient elimination may spend ahead of its course.
pub const HEAD_START: f64 = 0.05;

/// An induction makes this many pieces in the time that it takes to set up a time-expanded arm.
const FEW_PIECES: usize = 10_000;

// Sweeping a range of prices, or splitting it.

/// Sweeps of fewer states are over too soon for an estimate to matter.
pub const FEWEST_TO_SPLIT: usize = 1000;
/// Solving one policy takes this long for each state, each entry and each multiply-add of its factors.
const A_STATE: f64 = 50.0;
const AN_ENTRY: f64 = 3.0;
pub const A_PRODUCT: f64 = 0.7;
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
/// A sweep keeps a hundred numbers for each state, so one of more states than this is a last resort.
const MOST_STATES: f64 = 20_000.0;
/// What the search for a budget's price takes for each link, if the path has no earnings.
const SEARCH_A_LINK: f64 = 300.0;
/// The earnings of a path that was split may take this share of the sweep that would find them too.
const SHARE_FOR_EARNINGS: f64 = 0.5;
/// Screening a range, or choosing what to censor, is worth this many policies.
pub const A_SCREEN: f64 = 1.5;
/// Before it has gained anything, a split may spend this share of the sweep that it would replace: if the
/// arm's pattern fills little, so that censoring is sure to be cheap; and otherwise.
const CREDIT_IF_NARROW: f64 = 1.0;
const CREDIT: f64 = 0.2;
/// A range that cannot be swept has cost this many sweeps to find that out. It may overdraw its credit by
/// this many sweeps of its switches on the whole arm, which is what double-double would take.
pub const FAILED_SWEEPS: f64 = 3.0;
pub const OVERDRAFT: f64 = 10.0;
/// A range with more states is cut again sooner than it is swept in double-double.
pub const MOST_IN_DOUBLE: usize = 500;

// Which states of a range to censor.

/// Censoring is worth its cost once at most this share of the states is undecided.
pub const WORTH_CENSORING: f64 = 0.7;
/// Looking two steps ahead is worth it with at most this many entries a state, and for this many passes.
pub const SHORT_ROWS: usize = 8;
pub const MOST_PASSES: usize = 5;
/// It does not look through a row of more entries than this.
pub const LONG_ROW: usize = 64;
/// A hub, which is kept, has more links than this both in and out. An arm with more hubs is just dense.
pub const HUB_LINKS: usize = 4;
pub const MOST_HUBS: usize = 8;
/// Up to `MOST_LAYERS` layers of neighbours are kept, if that makes this many times less fill.
pub const LESS_FILL: f64 = 16.0;
pub const MOST_LAYERS: usize = 8;
/// States are kept to prove `pcl` if they are at most this share of the kept, and of the censored.
pub const FEW_MORE: f64 = 0.4;
/// Passing through one censored state is worth this many multiply-adds.
pub const A_VISIT: usize = 16;
/// With more entries a state than this, censoring has made the inherited order a poor one.
pub const REORDER: usize = 10;

// Sweeping again, or going on by policy iteration.

/// Up to this many states, keeping the whole tableau is cheaper than ever starting again.
pub const KEEP_ALL: usize = 32;
/// From this many states on, the direction that is tried first matters.
pub const DEAR_TO_RESTART: usize = 200;
/// On fewer states, policy iteration is quicker than taking the arm apart.
pub const FEWEST_IN_PARTS: usize = 16;
/// Starting a sweep costs as much as solving this many policies in the same number type.
pub const POLICIES_A_START: f64 = 4.0;
/// A piece of the path is of use if it has this many switches, or one for every so many states.
pub const FEWEST_IN_A_PIECE: usize = 64;
/// A gap between two pieces of the path is first given to policy iteration, for this share of a sweep of it.
pub const TRIAL_OF_A_GAP: f64 = 0.1;
/// A turn of policy iteration lasts at least this many nanoseconds. A tiny arm is finished by then.
pub const SHORTEST_TURN: f64 = 5e4;
/// It pauses after this many turns even if no sweep could take over, since the path so far may
/// already hold a witness.
pub const MOST_TURNS: f64 = 4.0;

// More digits.

/// While one precision goes on answering, the one below is tried ever less often, down to this interval.
pub const LONG_RUN: usize = 32;
/// The differences of values are found only if a state has about this many later neighbours at most,
/// since the tables that they need grow with the square of that.
const FEW_NEIGHBOURS: f64 = 32.0;
/// Wide floats get this many nanoseconds for one arm.
pub const WIDE_PATIENCE: f64 = 3e11;
/// Beyond this many states, a gradient in 320 bits takes seconds, and is found only if double-double
/// misses even the coarser tolerance.
pub const MOST_TO_REFINE: usize = 256;

// Backward induction over a horizon, or the time-expanded arm.

/// The induction keeps three matrices of up to `n²·T` numbers. If that is more than this, a sparse arm is
/// expanded instead.
const MOST_VALUES: usize = 1 << 25;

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

/// The most products that a solve of sparse arms of `n` states may take in lanes.
pub fn most_products_in_lanes(n: usize) -> usize {
    n * (n / STATES_A_PRODUCT).min(MOST_PRODUCTS)
}

/// Whether the induction fits in memory, or the arm is too dense for its expansion to do better.
pub fn suits_induction(n: usize, indices: usize, links: usize) -> bool {
    n.saturating_mul(indices) <= MOST_VALUES || links > n * n / FILLS_IN
}

/// The pieces that an induction for so many indices may make before the time-expanded arm would be quicker.
pub fn most_pieces(indices: usize) -> usize {
    indices.saturating_mul(indices).saturating_add(FEW_PIECES)
}

/// The effort that is likely if each policy is factored by components, unless that would spare too little.
/// `uniform` has those of the policies in which all states take one action.
pub fn by_components(ordering: &Ordering, links: usize, uniform: &[Effort]) -> Option<Effort> {
    let n = ordering.states.len() as f64;
    let work = uniform.iter().map(|effort| effort.work).fold(0.0, f64::max);
    let fill = uniform.iter().map(|effort| effort.fill).fold(0.0, f64::max)
        + links as f64 / uniform.len() as f64;
    let spares = SPARED_FILL * (fill + n) < ordering.in_order.fill
        && SPARED_FILL * (work + COMPONENTS_ROW * n) < ordering.in_order.work;
    spares.then_some(Effort { fill, work })
}

/// Whether factors with this `fill` are so sparse that nothing better need be looked for.
pub fn fills_little(n: usize, links: usize, fill: f64) -> bool {
    fill <= SPARED_FILL * (links / 2 + n) as f64
}

/// The hubs that would speed up a task. Under a discount, a small arm's dense sweep is quicker than looking for an
/// uneven row. One sparse matrix is enough for a simple start.
pub fn wanted_hub(arm: &Checked, task: Task, fit: Fit) -> Wanted {
    let is_a_sweep = task == Task::Sweep;
    let suits_uneven = arm.average || !is_a_sweep || arm.states() >= DEAR_TO_RESTART;
    let may_start_simply = is_a_sweep && arm.states() >= FEWEST_FOR_A_SIMPLE_START;
    Wanted {
        uneven: suits_uneven.then_some(fit),
        sparse_actions: if may_start_simply { 1 } else { 2 },
    }
}

/// The multiply-adds that passing through so many states and entries is worth.
pub fn visits_in_products(visits: usize) -> f64 {
    (A_VISIT * visits) as f64
}

/// Whether a dense tableau of `n` states is made sooner from sparse factors with this much `fill`.
pub fn suits_a_simple_start(n: usize, fill: f64) -> bool {
    n >= FEWEST_FOR_A_SIMPLE_START && fill <= (n * n / SIMPLE_FILL) as f64
}

pub fn suits_differences(ordering: &Ordering) -> bool {
    ordering.in_order.work <= FEW_NEIGHBOURS * ordering.in_order.fill / 2.0
}

pub fn sparse_plan<T: Real>(ordering: &Ordering) -> SparsePlan<'_> {
    let n = ordering.states.len() as f64;
    let solve_work =
        (ordering.effort().fill + SOLVE_ROW * n) * T::COST.alone / f64::COST.in_product;
    // The effort by components is only a guess, which the sweep holds it to.
    let may_go_dense = ordering.by_components.is_some()
        && memory::ensure(memory::bytes_of::<T>((2.0 * n * n) as usize)).is_ok();
    let as_dense = dense::<T>(Task::Sweep, n) / n * DEEPEST_PANEL / (2.0 * T::COST.alone);
    let most_work = if may_go_dense { as_dense } else { f64::INFINITY };
    SparsePlan {
        ordering,
        solve_work,
        panel_depth: panel_depth::<T>,
        upkeep: upkeep(ordering),
        most_work,
    }
}

/// What each factorisation takes besides its multiply-adds, if it must first find the components.
fn upkeep(ordering: &Ordering) -> f64 {
    ordering.by_components.map_or(0.0, |_| COMPONENTS_ROW * ordering.states.len() as f64)
}

/// Sparse pivots between factorisations, such that applying them costs as much as factoring does.
fn panel_depth<T: Real>(n: f64, factor_work: f64) -> f64 {
    let per_row = factor_work / n + FACTOR_ROW + REFRESH_ROW;
    (2.0 * per_row * T::COST.alone / T::COST.in_product).sqrt().min(DEEPEST_PANEL)
}

/// What the time of sparse work on an arm depends on.
#[derive(Clone, Copy)]
pub struct Size {
    pub states: f64,
    pub entries: f64,
    /// The entries of the factors, and the multiply-adds of making them.
    pub fill: f64,
    pub work: f64,
}

impl Size {
    pub fn of_whole(arm: &Checked, ordering: &Ordering) -> Self {
        let entries = arm.all_links() as f64;
        let Effort { fill, work } = ordering.effort();
        Self { states: arm.states() as f64, entries, fill, work: work + upkeep(ordering) }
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

    /// The same for each switch, without the setting up.
    pub fn of_a_switch(self) -> f64 {
        self.of_a_sweep(self.states as usize) / self.states
    }

    pub fn limits(self, switches: usize) -> Limits {
        let time = (CENSORING * self.of_a_policy()).max(self.of_a_sweep(switches) / CENSORING);
        Limits { work: time / A_PRODUCT, entries: GROWTH * (self.entries + self.fill) }
    }

    /// What finding the earnings of a known path may take, before a sweep finds both instead.
    pub fn limits_of_earnings(self) -> Limits {
        let states = self.states as usize;
        Limits {
            work: SHARE_FOR_EARNINGS * self.of_a_sweep(states) / A_PRODUCT,
            ..self.limits(states)
        }
    }

    pub fn favours_sweeping(self, switches: usize) -> bool {
        let worth = POLICIES_A_CUT * self.of_a_policy() + FACTORINGS * A_PRODUCT * self.work;
        self.states <= MOST_STATES && self.of_a_sweep(switches) <= worth
    }
}

/// Whether a path without earnings is worth having in place of a `sweep`. A search for one price then
/// evaluates a dozen policies, and each time reads the arm as it was given, with all its `links`.
pub fn suits_omitting(links: usize, sweep: f64) -> bool {
    SEARCH_A_LINK * (links as f64) < sweep
}

/// The share of a sweep that a split may spend before it has gained anything.
pub fn first_credit(arm: &Checked, ordering: &Ordering) -> f64 {
    if fills_little(arm.states(), arm.all_links(), ordering.in_order.fill) {
        CREDIT_IF_NARROW
    } else {
        CREDIT
    }
}

/// Censoring that takes more multiply-adds, or leaves more entries, has joined states that were far
/// apart, all to all. What it leaves would be no quicker to work on.
#[derive(Clone, Copy)]
pub struct Limits {
    pub work: f64,
    pub entries: f64,
}

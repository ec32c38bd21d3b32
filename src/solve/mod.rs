//! One arm, from its model to its solution.

pub(crate) mod cost;
mod evaluate;
mod iteration;
mod ladder;
mod parts;
mod problem;
mod rested;
mod split;
#[cfg(test)]
mod tests;
mod verdict;

pub use evaluate::{Evaluation, advantage, evaluate, occupancy, values};

use crate::answer::family::{Family, holds_path};
use crate::answer::{Path, Witness};
use crate::arm::{Checked, RESOURCE, REWARD, by_action};
use crate::pivot::{Direction, Keep};
use crate::runtime::{Job, Result, Use};
use cost::Task;
use ladder::Ladder;
use problem::Problem;
use verdict::{has_levels, verdict};

/// Costs grow if some state's scale of prices is this many times another's.
const WIDE_SCALES: f64 = 100.0;

const NO_PATH: &str = "even 15,360 bits could not tell the optimal policy at every price within the \
                       promised accuracy; or that would have taken too long, or a price is \
                       beyond the range of float64";
const OUT_OF_RANGE: &str =
    "an index is finite but beyond the range of float64; rescale the rewards";
const UNCLEAR_WITNESS: &str = "indexability may fail on a range of prices too narrow to confirm";

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[repr(u8)]
pub enum Status {
    Indexable,
    NotIndexable,
    Unchecked,
    OutsideFamily,
    Inaccurate,
    Invalid,
}

/// The paper's three tableaux, or the cheapest that proves the verdict.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Method {
    #[default]
    Auto,
    Fast,
    Reduced,
    Conventional,
}

#[derive(Clone, Copy, Default)]
pub struct Options<'a> {
    pub method: Method,
    /// The direction to try first.
    pub direction: Option<Direction>,
    pub family: Option<&'a dyn Family>,
    /// Only prices from here up are judged, and lower indices are reported as this.
    pub lowest_price: Option<f64>,
    /// Whether nobody will read [`Solution::pcl`], which can take time to prove.
    pub skips_pcl: bool,
    /// For tests: split the prices, whatever the arm's size, until this many states are left.
    pub leaf: Option<usize>,
}

impl Options<'_> {
    /// Whether they leave the method free, and ask only for the indices.
    pub fn are_plain(&self) -> bool {
        matches!(self, Self { method: Method::Auto, direction: None, family: None, leaf: None, .. })
    }
}

#[derive(Debug)]
pub struct Solution {
    pub status: Status,
    /// Empty unless the status is `Indexable` or `Unchecked`.
    pub index: Vec<f64>,
    pub pcl: bool,
    pub witness: Option<Witness>,
    /// Why the status is `Inaccurate` or `Invalid`.
    pub reason: Option<String>,
}

impl Solution {
    pub fn without_index(status: Status) -> Self {
        Self { status, index: Vec::new(), pcl: false, witness: None, reason: None }
    }

    pub fn indexable(index: Vec<f64>) -> Self {
        Self { index, ..Self::without_index(Status::Indexable) }
    }

    pub fn refuted(witness: Witness) -> Self {
        Self { witness: Some(witness), ..Self::without_index(Status::NotIndexable) }
    }

    pub fn unsolved(status: Status, reason: impl ToString) -> Self {
        Self { reason: Some(reason.to_string()), ..Self::without_index(status) }
    }
}

pub fn solve(arm: &Checked, options: Options, job: Job) -> Result<Solution> {
    if !(Options { leaf: None, ..options }).are_plain() {
        return solve_problem(Problem::new(arm), options, job);
    }
    let solve = |problem: Problem| solve_problem(problem, options, job);
    // A split that is asked for works one policy at a time.
    let task = if options.leaf.is_some() { Task::OnePolicy } else { Task::Sweep };
    let mut solution = Problem::simplified(arm, task, job, solve)?;
    solution.index.truncate(arm.states());
    Ok(solution)
}

fn solve_problem(mut problem: Problem, options: Options, job: Job) -> Result<Solution> {
    let arm = problem.arm;
    let classic = problem.arm.classic();
    let lowest = options.lowest_price.unwrap_or(f64::NEG_INFINITY);
    problem.lowest_price = lowest / problem.scales.price_unit();
    let keep = match options.method {
        Method::Auto => proving(arm),
        // A classic bandit is reported as proven, whatever the method.
        Method::Fast if !classic => Keep::Minimal,
        Method::Fast | Method::Reduced => Keep::Reduced,
        Method::Conventional => Keep::All,
    };
    let ladder = Ladder { problem: &problem, keep, start: &[], stops_at_a_witness: true, job };
    let Some(mut path) = trace(ladder, options)? else {
        return Ok(Solution::unsolved(Status::Inaccurate, NO_PATH));
    };
    path.pin(&arm.model);
    if lowest.is_finite() {
        path.cut(lowest, &problem.scales);
    }
    if !path.is_in_range() {
        return Ok(Solution::unsolved(Status::Inaccurate, OUT_OF_RANGE));
    }
    let mut index = match verdict(&problem, &mut path, job)? {
        Some(Ok(index)) => index,
        Some(Err(witness)) => return Ok(Solution::refuted(witness)),
        None => return Ok(Solution::unsolved(Status::Inaccurate, UNCLEAR_WITNESS)),
    };
    for i in (0..index.len()).filter(|&i| arm.model.allows(1, i)) {
        index[i] = index[i].max(lowest);
    }
    if let Some(family) = options.family
        && !holds_path(family, &path, job)?
    {
        return Ok(Solution::without_index(Status::OutsideFamily));
    }
    let proven = keep != Keep::Minimal;
    let status = if proven { Status::Indexable } else { Status::Unchecked };
    let pcl = (classic || (proven && path.pcl)) && !has_levels(arm);
    Ok(Solution { status, pcl, ..Solution::indexable(index) })
}

/// The path by the quickest method that vouches for one. It has earnings only if the ladder has a start.
fn trace(ladder: Ladder, options: Options) -> Result<Option<Path>> {
    let Ladder { problem, start, job, .. } = ladder;
    let arm = problem.arm;
    let wants_pcl = !(options.skips_pcl || arm.classic() || has_levels(arm));
    let is_free = options.method == Method::Auto && options.direction.is_none();
    let splitting = if is_free { split::estimate(problem, job)? } else { None };
    // Only the ladder finds earnings on its way. The other methods leave them to a pass of their own.
    let mut path = None;
    if options.leaf.is_none() && arm.classic() && (start.is_empty() || splitting.is_some()) {
        path = rested::eliminate(problem, splitting, job)?;
        job.count(Use::Rested, usize::from(path.is_some()));
    }
    if path.is_none() && (splitting.is_some() || options.leaf.is_some()) {
        match split::split(problem, options.leaf, wants_pcl, job)? {
            Some(pieces) => match (Ladder { start: &[], ..ladder }).complete(pieces)? {
                None => return Ok(None),
                whole => path = whole,
            },
            None if options.leaf.is_some() => return Ok(None),
            None => {}
        }
    }
    if let Some(mut path) = path
        && (start.is_empty() || split::add_earnings(problem, start, &mut path, job)?)
    {
        return Ok(Some(path));
    }
    ladder.climb(options.direction.map_or_else(|| likelier_direction(problem, job), Ok)?)
}

/// Errors made at large prices spoil the small ones, and a dense sweep is costly to start again. So
/// one whose costs grow, and whose prices are likely to, goes from the bottom up. A sparse one does
/// not: an overloaded queue takes four times as long that way. But a start that saves most of the time
/// is tried first in any case.
fn likelier_direction(problem: &Problem, job: Job) -> Result<Direction> {
    let n = problem.states();
    let scales = &problem.scales;
    if n < cost::DEAR_TO_RESTART
        || problem.lowest_price > f64::NEG_INFINITY
        || problem.plan::<f64>(Task::Sweep, job)?.sparse.is_some()
    {
        return Ok(Direction::TopDown);
    }
    let [rest, act] = by_action(|action| Ok(problem.simple_start(action, job)?.is_some()))?;
    if rest != act {
        return Ok(if rest { Direction::TopDown } else { Direction::BottomUp });
    }
    let largest = (0..n).map(|i| scales.price(i)).fold(0.0, f64::max);
    let loses_much_by_acting = |i: usize| {
        let [rest, act] = problem.arm.model.earnings(REWARD, i);
        (rest - act) / scales.unit[REWARD] / scales.own[i][RESOURCE] > largest / WIDE_SCALES.sqrt()
    };
    let grows = largest > WIDE_SCALES * scales.least_price && !(0..n).any(loses_much_by_acting);
    Ok(if grows { Direction::BottomUp } else { Direction::TopDown })
}

/// The optimal policy at every price, with its earnings from the distribution `start`. `None` if
/// the promised accuracy is out of reach.
///
/// If `may_omit`, the earnings are NaN where the path is found much sooner without them.
pub fn frontier(arm: &Checked, start: &[f64], may_omit: bool, job: Job) -> Result<Option<Path>> {
    Problem::simplified(arm, Task::Sweep, job, |problem| {
        let sweep = problem.plan::<f64>(Task::Sweep, job)?.nanoseconds;
        let omits = may_omit
            && cost::suits_omitting(arm.all_links(), sweep)
            && split::estimate(&problem, job)?.is_some();
        let start = &if omits { Vec::new() } else { problem.padded(start)? };
        let keep = proving(arm);
        let ladder = Ladder { problem: &problem, keep, start, stops_at_a_witness: false, job };
        let options = Options { skips_pcl: true, ..Options::default() };
        let Some(mut path) = trace(ladder, options)? else { return Ok(None) };
        if omits {
            path.segments.iter_mut().for_each(|segment| segment.earning = [f64::NAN; 2]);
        }
        path.first.truncate(arm.states());
        path.changes.retain(|change| change.state < arm.states());
        path.pin(&arm.model);
        Ok(Some(path).filter(Path::is_in_range))
    })
}

fn proving(arm: &Checked) -> Keep {
    if arm.states() <= cost::KEEP_ALL { Keep::All } else { Keep::Reduced }
}

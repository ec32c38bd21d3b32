//! Starts a sweep: finds the first policy, solves it, and builds its tableau.

use super::course::{Course, Direction, Halt, Stuck, Swept};
use super::rules::{MARGIN, MOST_PIVOTS_A_STATE};
use super::tableau::{Basis, Keep, Line, Tableau};
use super::{Progress, Sweep, Vectors, probes::Probes, ranges::Ranges, ratio_test::RatioTest};
use crate::answer::Recorder;
use crate::arm::{Chain, Nudge, StageForm};
use crate::kernel::Real;
use crate::runtime::{Job, Result, Use};

/// The policy that uses the least resource is nearly always found in two or three rounds.
const MOST_STARTS: usize = 20;

/// Follows the optimal policy from the end of the `record`, or from the start of the prices if that
/// is empty. Even a sweep that gets stuck leaves in the record the ranges that it is sure of.
pub fn sweep<T: Real>(course: Course, record: &mut Recorder, job: Job) -> Result<Swept<()>> {
    let Some(mut started) = start::<T>(course, record, job)? else {
        return Ok(Err(Stuck::Degenerate));
    };
    let stuck = match started.run(record) {
        Ok(()) => return Ok(Ok(())),
        Err(Halt::Failed(error)) => return Err(error),
        Err(Halt::Stuck(stuck)) => stuck,
    };
    drop(started);
    record.retreat();
    match stuck {
        Stuck::RowDropped => sweep::<T>(Course { keep: Keep::All, ..course }, record, job),
        Stuck::FilledIn => {
            job.count(Use::FilledIn, 1);
            sweep::<T>(Course { sparse: None, ..course }, record, job)
        }
        _ => Ok(Err(stuck)),
    }
}

/// `None` if the first policy has several closed classes, or cannot be told from another.
fn start<'a, T: Real>(
    course: Course<'a>,
    record: &mut Recorder,
    job: Job<'a>,
) -> Result<Option<Sweep<'a, T>>> {
    let Course { arm, scales, sparse, direction, range_ends, .. } = course;
    let form = StageForm::new(arm, scales, Some(direction.first_action()), Nudge::NONE, job)?;
    let chain = match course.simple_start.filter(|_| record.is_empty()) {
        Some(ordering) => Chain::with_a_simple_start(form, ordering),
        None => Chain::new(form, sparse.map(|plan| plan.ordering), T::NEGLIGIBLE, job)?,
    };
    let mut basis = Basis::new(chain, course.start, direction.sign());
    let at_entry = range_ends.map(|ends| ends.entry(direction));
    let known = record.reopen().or(at_entry.map(|(price, active)| (price, active.to_vec())));
    let (price, line) = if let Some((price, active)) = known {
        basis.chain.active = active;
        (price, basis.factor(job)?)
    } else {
        basis.chain.active.fill(direction == Direction::BottomUp);
        (f64::INFINITY, optimal_at_infinity(&mut basis, job)?)
    };
    let Some(line) = line else { return Ok(None) };

    let ranges = Ranges::new(course, &basis.chain.form, &line, price);
    let mut vectors = Vectors::new(line)?;
    let mut probes = Probes::new(course, &basis.chain.form, vectors.point.len())?;
    let side = |i: usize| {
        f64::from(arm.model.has_choice(i)) * if basis.chain.active[i] { -1.0 } else { 1.0 }
    };
    let states = arm.states();
    let mut test = RatioTest::new((0..states).map(side), vectors.point.len(), direction.sign())?;
    test.run(&mut probes, None, vectors.rounded());
    let tableau = Tableau::new(basis, sparse, course.keep, job)?;
    let most_pivots = range_ends.map_or(MOST_PIVOTS_A_STATE * (states + 1), |x| x.most_pivots());
    let progress = Progress { states, pivots: 0, most_pivots };
    Ok(Some(Sweep { vectors, tableau, test, probes, ranges, nearness: Vec::new(), progress, job }))
}

/// Policy iteration at an infinite price, where the least resource wins and, among equals, the
/// most reward. `None` if it meets several closed classes, or a `g` that may be zero.
fn optimal_at_infinity<T: Real>(basis: &mut Basis<T>, job: Job) -> Result<Option<Line<T>>> {
    for _ in 0..MOST_STARTS {
        let Some(line) = basis.factor(job)? else { break };
        let mut improved = false;
        for (i, active) in basis.chain.active.iter_mut().enumerate() {
            let f = line.point[i].approx();
            let g = line.ray[i].approx();
            if g.abs() < MARGIN * f64::UNIT * line.sizes[i].ray {
                return Ok(None);
            }
            let acts = if g == 0.0 { f > 0.0 } else { g < 0.0 };
            improved |= std::mem::replace(active, acts) != acts;
        }
        if !improved {
            return Ok(Some(line));
        }
    }
    Ok(None)
}

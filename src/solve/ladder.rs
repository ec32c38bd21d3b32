//! Follows the optimal policy down through the prices, by the quickest method that can vouch for
//! each range of them.
//!
//! The methods are rungs: the sweep in float64, the sweep in double-double, and policy iteration.
//! Each adds to one record the ranges that it is sure of, and the next goes on from there.

use super::cost::{self, POLICIES_A_START, SHORTEST_TURN, Task};
use super::{iteration::Walk, parts, problem::Problem, verdict::is_refuted};
use crate::answer::{Path, Recorder, Segment};
use crate::kernel::{Double, Real};
use crate::pivot::{Course, Direction, Keep, Stuck, Swept, sweep};
use crate::runtime::{Job, Result, Use};

/// The segments of a piece within which the record must come to agree with it.
const OVERLAP: usize = 3;
/// The minimal tableau only guesses at the losses of the states that it drops. That is no guide to its
/// error if some state's scale of prices is this many times another's.
const MOST_BLIND_RANGE: f64 = 1e9;

pub struct Ladder<'a> {
    pub problem: &'a Problem<'a>,
    pub keep: Keep,
    /// The distribution from which earnings are counted, or empty if they are not wanted.
    pub start: &'a [f64],
    /// Whether the path may end early, once it shows that the arm is not indexable.
    pub stops_at_a_witness: bool,
    pub job: Job<'a>,
}

/// Nobody knows how long a hard range will be. So a costly method is tried once the cheap ones have
/// taken about as long as starting it would, and each try that fails doubles the wait. All times are
/// estimates, in nanoseconds.
struct Effort {
    /// The time that it takes to start a sweep in float64.
    start: f64,
    /// How long policy iteration is to go on before a sweep is tried again.
    turn: f64,
    /// What has been spent since double-double was last tried, and what must be before it is again.
    spent: f64,
    before_double: f64,
}

impl Effort {
    fn new(problem: &Problem, job: Job) -> Result<Self> {
        let start = POLICIES_A_START * problem.plan::<f64>(Task::OnePolicy, job)?.nanoseconds;
        // If double-double does not fit in memory, policy iteration may still do without it.
        let in_double = problem.plan::<Double>(Task::OnePolicy, job).map(|plan| plan.nanoseconds);
        let start = start.max(SHORTEST_TURN);
        let before_double = in_double.unwrap_or(f64::INFINITY);
        Ok(Self { start, turn: start, spent: 0.0, before_double })
    }
}

impl Ladder<'_> {
    /// A path within the promised accuracy, or `None` if no rung reaches it.
    pub fn climb(mut self, first: Direction) -> Result<Option<Path>> {
        let n = self.problem.states();
        let scales = &self.problem.scales;
        if self.keep == Keep::Minimal
            && (0..n).any(|i| scales.price(i) > MOST_BLIND_RANGE * scales.least_price)
        {
            self.keep = Keep::Reduced;
        }
        if self.keep == Keep::Minimal {
            // Inside a tie a state may have to switch back, which the minimal tableau cannot see.
            let mut record = Recorder::new(n);
            if self.sweep::<f64>(first, self.end(first), &mut record)?.is_ok() && !record.tied {
                return Ok(Some(self.finish(record, first)));
            }
            self.keep = Keep::Reduced;
        }

        // Errors made at large prices spoil the small ones, so the direction matters.
        let mut pieces = Vec::new();
        for direction in [first, first.reversed()] {
            let mut record = Recorder::new(n);
            if self.sweep::<f64>(direction, self.end(direction), &mut record)?.is_ok() {
                return Ok(Some(self.finish(record, direction)));
            }
            pieces.push(record.finish(direction.sign()));
        }
        if self.problem.arm.average && self.start.is_empty() && n >= cost::FEWEST_IN_PARTS {
            pieces.extend(parts::pieces(self.problem, self.job)?);
        }
        self.complete(pieces)
    }

    /// Finds what is missing between `pieces` of the path, which are in the units of the scales.
    /// `None` if no rung can.
    pub fn complete(&self, mut pieces: Vec<Path>) -> Result<Option<Path>> {
        let Self { problem, start, job, .. } = *self;
        let mut walk = Walk::new(problem, start);
        // A sweep passes a few switches in less time than it takes to stop and start again.
        let is_worth_a_stop = |piece: &Path| {
            let is_an_end = |x: &Segment| x.high == f64::INFINITY || x.low == f64::NEG_INFINITY;
            piece.changes.len()
                >= cost::FEWEST_IN_A_PIECE.min(problem.states() / cost::FEWEST_IN_A_PIECE)
                || piece.segments.iter().any(is_an_end)
        };
        pieces.retain(|piece| !piece.segments.is_empty() && is_worth_a_stop(piece));
        pieces.sort_by(|a, b| b.segments[0].high.total_cmp(&a.segments[0].high));
        let mut pieces = pieces.iter().peekable();
        let mut record = Recorder::new(problem.states());
        let mut effort = None;
        let mut tried_before = None;
        loop {
            while let Some(piece) = pieces.peek()
                && (record.take_in(piece) || is_passed(piece, &record))
            {
                pieces.next();
            }
            if record.reaches(problem.lowest_price) {
                return Ok(Some(self.finish(record, Direction::TopDown)));
            }
            if self.stops_at_a_witness && !record.is_empty() {
                let top = self.finish(record.clone(), Direction::TopDown);
                if is_refuted(problem, &top) {
                    return Ok(Some(top));
                }
            }
            let pieces_left = pieces.len();
            // Aim for the middle of the next piece's first segment, or just below the record.
            let inside = pieces.peek().map(|piece| piece.segments[0].middle().min(record.below()));
            let until = inside.unwrap_or(f64::NEG_INFINITY).max(problem.lowest_price);
            let effort = match &mut effort {
                Some(effort) => effort,
                None => effort.insert(Effort::new(problem, job)?),
            };

            if let Some(piece) = pieces.peek().filter(|_| tried_before != Some(pieces_left)) {
                tried_before = Some(pieces_left);
                if let Some(turn) = self.trial_of_a_gap(&record, piece, effort)? {
                    if !walk.go_on(&mut record, until, turn, job)? {
                        return Ok(None);
                    }
                    continue;
                }
            }
            // An empty record is that of a sweep that could not begin.
            if !record.is_empty() && self.try_sweeps(&mut record, until, effort)? {
                effort.turn = effort.start;
                continue;
            }
            let before = walk.spent();
            if !walk.go_on(&mut record, until, effort.turn, job)? {
                return Ok(None);
            }
            effort.spent += walk.spent() - before;
            effort.turn *= 2.0;
        }
    }

    /// A gap may be one large tie, which policy iteration crosses in a few rounds, and a sweep in a pivot for each
    /// state. So that goes first, for a small share of the sweep's time. Returns that, if it is worth a start.
    fn trial_of_a_gap(
        &self,
        record: &Recorder,
        next: &Path,
        effort: &Effort,
    ) -> Result<Option<f64>> {
        let sweep = self.problem.plan::<f64>(Task::Sweep, self.job)?.nanoseconds;
        let share = record.switches_to(&next.first) as f64 / self.problem.states() as f64;
        Ok(Some(cost::TRIAL_OF_A_GAP * share * sweep).filter(|&turn| turn > effort.start))
    }

    /// Sweeps afresh from the end of the record. Returns whether that went far enough to pay.
    fn try_sweeps(&self, record: &mut Recorder, until: f64, effort: &mut Effort) -> Result<bool> {
        let before = record.segments();
        let direction = Direction::TopDown;
        let has_paid = |record: &Recorder| (record.segments() - before) as f64 >= POLICIES_A_START;
        let swept = self.sweep::<f64>(direction, until, record)?;
        effort.spent += effort.start;
        if swept != Err(Stuck::Imprecise) || effort.spent < effort.before_double {
            return Ok(swept.is_ok() || has_paid(record));
        }
        let swept = self.sweep::<Double>(direction, until, record)?;
        effort.spent = 0.0;
        if !has_paid(record) {
            effort.before_double *= 2.0;
        }
        Ok(swept.is_ok() || has_paid(record))
    }

    fn sweep<T: Real>(
        &self,
        direction: Direction,
        until: f64,
        record: &mut Recorder,
    ) -> Result<Swept<()>> {
        let Self { problem, keep, start, job, .. } = *self;
        job.count(if T::UNIT < f64::UNIT { Use::DoubleSweep } else { Use::Sweep }, 1);
        let course = problem.course::<T>(keep, direction, job)?;
        let mut course = Course { start, until, ..course };
        if course.sparse.is_none() && record.is_empty() {
            course.simple_start = problem.simple_start(direction.first_action(), job)?;
        }
        sweep::<T>(course, record, job)
    }

    /// The price at which a sweep may stop, with the sign that it gives to prices.
    fn end(&self, direction: Direction) -> f64 {
        match direction {
            Direction::TopDown => self.problem.lowest_price,
            Direction::BottomUp => f64::NEG_INFINITY,
        }
    }

    fn finish(&self, record: Recorder, direction: Direction) -> Path {
        record.finish(direction.sign() * self.problem.scales.price_unit())
    }
}

/// A piece that still disagrees with the record some way into it is of no use.
fn is_passed(piece: &Path, record: &Recorder) -> bool {
    piece.segments.get(OVERLAP).is_some_and(|segment| record.reaches(segment.low))
}

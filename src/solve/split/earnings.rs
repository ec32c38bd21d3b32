//! The earnings of every policy of a path that is known, in nearly linear time.
//!
//! The start is one more state, which takes no time and to which nothing leads. Along a run of segments, the states
//! that do not switch are censored. Then the run is halved, until it is one segment and only the start is left.

use super::censored::{Censored, SIZE, Step};
use super::keep::spare_fill;
use crate::answer::{Better, Estimate, Path, accuracy};
use crate::arm::{EARNINGS, Nudge, StageForm};
use crate::runtime::{Job, Result, memory};
use crate::solve::cost::{self, Limits, Size};
use crate::solve::problem::Problem;
use std::ops::Range;

/// On entering a segment, a state of a censored arm acts or rests.
#[derive(Clone, Copy)]
struct Switch {
    segment: usize,
    state: usize,
    acts: bool,
}

/// A run of segments, on an arm in which all the states that switch along it are left.
struct Run<'a> {
    arm: &'a Censored,
    start: usize,
    segments: Range<usize>,
    /// The policy of the first segment, and the switches after it.
    active: Vec<bool>,
    switches: &'a [Switch],
}

struct Totals<'a> {
    /// By segment.
    found: Vec<Step>,
    /// Its work is what may still be spent.
    limits: Limits,
    job: Job<'a>,
}

/// Sets the path's earnings from the distribution `start`. Returns false if a sweep would be quicker, or is
/// needed for their accuracy.
pub fn add_earnings(problem: &Problem, start: &[f64], path: &mut Path, job: Job) -> Result<bool> {
    let n = problem.states();
    // Not centred, so that amounts of one sign are added without loss.
    let form = StageForm::<f64>::new(problem.arm, &problem.scales, None, Nudge::NONE, job)?;
    let ordering = problem.ordering(job)?;
    let mut arm = Censored::whole(&form, ordering, job)?;
    arm.states.push(n as u32);
    arm.steps.push([Step { earned: [0.0; 4], leak: 0.0 }; 2]);
    for moves in &mut arm.moves {
        moves.push_row(ordering.placed(start.iter().copied().enumerate().filter(|x| x.1 > 0.0)))?;
    }
    let active = memory::collect(
        ordering.by_place(&Better::policy(&path.first)).into_iter().chain([false]),
    )?;
    let switches = memory::collect(path.changes.iter().map(|change| Switch {
        segment: change.segment,
        state: ordering.places[change.state] as usize,
        acts: change.to == Better::Act,
    }))?;
    let limits = Size::of_whole(problem.arm, ordering).limits_of_earnings();
    let mut totals = Totals { found: memory::with_capacity(path.segments.len())?, limits, job };
    let segments = 0..path.segments.len();
    if !totals.add(Run { arm: &arm, start: n, segments, active, switches: &switches })? {
        return Ok(false);
    }

    // Each halving rounds the amounts again.
    let halvings = (path.segments.len() as f64).log2() + 1.0;
    let unit = halvings * accuracy::rounding::<f64>((n as f64).min(1.0 / form.leak));
    for (segment, Step { earned, .. }) in path.segments.iter_mut().zip(totals.found) {
        for k in EARNINGS {
            let rate = Estimate {
                value: form.rate * earned[k],
                error: unit * form.rate * earned[k + SIZE],
            };
            match rate.within(accuracy::promise(false), problem.scales.least[k]) {
                Some(rate) => segment.earning[k] = rate * form.total_unit(k),
                None => return Ok(false),
            }
        }
    }
    Ok(true)
}

impl Totals<'_> {
    /// Adds what the start earns on each segment of a run, unless that goes beyond the limits.
    fn add(&mut self, run: Run) -> Result<bool> {
        let Run { arm, start, ref segments, ref active, switches } = run;
        self.limits.work -= cost::visits_in_products(arm.len() + arm.entries());
        let mut keep = memory::filled(false, arm.len())?;
        keep[start] = true;
        switches.iter().for_each(|switch| keep[switch.state] = true);
        if segments.len() > 1 && !spare_fill(arm, &mut keep, active)? {
            return self.halve(run);
        }
        let Some(mut remains) = arm.censor(&keep, active, self.limits, self.job)? else {
            return Ok(false);
        };
        self.limits.work -= remains.work as f64;
        if segments.len() == 1 {
            self.found.push(remains.arm.steps[0][0]);
            return Ok(true);
        }
        remains.reorder(self.job)?;
        let mut places = memory::zeros::<usize>(arm.len())?;
        remains.kept.iter().enumerate().for_each(|(place, &i)| places[i as usize] = place);
        let switches =
            memory::collect(switches.iter().map(|&x| Switch { state: places[x.state], ..x }))?;
        let active = memory::collect(remains.kept.iter().map(|&i| active[i as usize]))?;
        self.halve(Run {
            arm: &remains.arm,
            start: places[start],
            active,
            switches: &switches,
            ..run
        })
    }

    fn halve(&mut self, run: Run) -> Result<bool> {
        let Range { start: first, end } = run.segments;
        let middle = first.midpoint(end);
        let [before, after] =
            [middle, middle + 1].map(|k| run.switches.partition_point(|x| x.segment < k));
        let mut later = memory::collect(run.active.iter().copied())?;
        run.switches[..after].iter().for_each(|switch| later[switch.state] = switch.acts);
        let second =
            Run { segments: middle..end, active: later, switches: &run.switches[after..], ..run };
        Ok(self.add(Run { segments: first..middle, switches: &run.switches[..before], ..run })?
            && self.add(second)?)
    }
}

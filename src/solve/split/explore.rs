//! Shares the ranges among the threads, as they keep being cut in two.

use super::range::{Outcome, Range};
use super::{Tolerances, switches::Found};
use crate::runtime::{Job, Result, memory};
use std::sync::{Mutex, PoisonError};

/// A thread gets a range to itself once that has at most one state in this many, for each thread.
const SHARES: usize = 8;

/// Works through all the ranges. Those that are left once cutting has taken the `budget` of
/// nanoseconds are abandoned.
pub fn explore(root: Range, budget: f64, tolerances: &Tolerances, job: Job) -> Result<Found> {
    struct Shared {
        waiting: Vec<Range>,
        found: Found,
        budget: f64,
    }
    let threads = job.threads_for(f64::INFINITY);
    let small = root.states() / (SHARES * threads);
    let found = Found::new(Vec::new(), true);
    let shared = Mutex::new(Shared { waiting: vec![root], found, budget });
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    loop {
        // Large ranges advance a step at a time, so that their halves are shared among the threads.
        let ranges = std::mem::take(&mut lock().waiting);
        let (large, others): (Vec<_>, Vec<_>) =
            ranges.into_iter().partition(|x| x.states() > small);
        let in_steps = !large.is_empty() && large.len() + others.len() < 2 * SHARES * threads;
        let (now, later) = if in_steps {
            (large, others)
        } else {
            (large.into_iter().chain(others).collect(), Vec::new())
        };
        if now.is_empty() {
            break;
        }
        lock().waiting = later;
        job.each(threads.min(now.len()), now.into_iter(), |range, job| {
            let mut own = vec![range];
            while let Some(range) = own.pop() {
                let has_time = lock().budget > 0.0;
                let outcome = if has_time {
                    range.advance(tolerances, job)?
                } else {
                    Outcome::Done(range.abandon())
                };
                let shared = &mut *lock();
                match outcome {
                    Outcome::Done(Found { switches, pcl, gaps }) => {
                        shared.found.gaps.extend(gaps);
                        memory::extend(&mut shared.found.switches, switches)?;
                        shared.found.pcl &= pcl;
                        job.reach(shared.found.switches.len().min(tolerances.scales.own.len()));
                    }
                    Outcome::Cut(halves, time) => {
                        shared.budget -= time;
                        if in_steps { &mut shared.waiting } else { &mut own }.extend(halves);
                    }
                }
            }
            Ok(())
        })?;
    }
    Ok(shared.into_inner().unwrap_or_else(PoisonError::into_inner).found)
}

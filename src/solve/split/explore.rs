//! Shares the ranges among the threads, as they keep being cut in two.

use super::range::{Advanced, PriceRange};
use super::switches::Found;
use crate::runtime::{Job, Result, locked, memory};
use std::sync::Mutex;

/// A thread gets a range to itself once that has at most one state in this many, for each thread.
const SHARES: usize = 8;

/// Works through all the ranges.
pub fn explore(root: PriceRange, job: Job) -> Result<Found> {
    struct Shared<'a> {
        waiting: Vec<PriceRange<'a>>,
        found: Found,
    }
    let states = root.tolerances.scales.own.len();
    let threads = job.threads_for(f64::INFINITY);
    let small = root.states() / (SHARES * threads);
    let found = Found::new(Vec::new(), true);
    let shared = Mutex::new(Shared { waiting: vec![root], found });
    let lock = || locked(&shared);
    loop {
        // Large ranges advance a step at a time, so that their halves are shared among the threads.
        let ranges = std::mem::take(&mut lock().waiting);
        let (mut now, mut later): (Vec<_>, Vec<_>) =
            ranges.into_iter().partition(|x| x.states() > small);
        let in_steps =
            threads > 1 && !now.is_empty() && now.len() + later.len() < 2 * SHARES * threads;
        if !in_steps {
            now.append(&mut later);
        }
        if now.is_empty() {
            return Ok(std::mem::take(&mut lock().found));
        }
        lock().waiting = later;
        job.each(threads.min(now.len()), now.into_iter(), |range, job| {
            let mut own = vec![range];
            while let Some(range) = own.pop() {
                let outcome = range.advance(job)?;
                let shared = &mut *lock();
                match outcome {
                    Advanced::Done(Found { switches, pcl, gaps }) => {
                        shared.found.gaps.extend(gaps);
                        memory::extend(&mut shared.found.switches, switches)?;
                        shared.found.pcl &= pcl;
                        job.reach(shared.found.switches.len().min(states));
                    }
                    Advanced::Cut(halves) => {
                        if in_steps { &mut shared.waiting } else { &mut own }.extend(*halves);
                    }
                }
            }
            Ok(())
        })?;
    }
}

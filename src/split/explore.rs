//! Shares among the threads a piece of work that keeps being cut in two.

use super::Standards;
use super::switches::{Found, Pcl};
use crate::error::Result;
use crate::runtime::{Context, memory};
use std::sync::{Mutex, PoisonError};

/// A thread gets a part to itself once that has at most one state in this many, for each thread.
const SHARES: usize = 8;

pub(super) trait Part: Send + Sized {
    fn states(&self) -> usize;
    /// What is known of a part on which no more time is to be spent.
    fn abandon(self) -> Found;
    fn advance(self, standards: &Standards, context: Context) -> Result<Outcome<Self>>;
}

pub(super) enum Outcome<P> {
    Done(Found),
    /// The two halves, and the nanoseconds that making them is worth.
    Cut([P; 2], f64),
    /// No other part is worth going on with.
    Hopeless,
}

/// Works through all the parts. Those that are left once cutting has taken the `budget` of
/// nanoseconds are abandoned.
pub(super) fn explore<P: Part>(
    root: P,
    budget: f64,
    standards: &Standards,
    context: Context,
) -> Result<Found> {
    struct Shared<P> {
        waiting: Vec<P>,
        found: Found,
        budget: f64,
    }
    let threads = context.threads_for(f64::INFINITY);
    let small = root.states() / (SHARES * threads);
    let found = Found::new(Vec::new(), Pcl::Proven);
    let shared = Mutex::new(Shared { waiting: vec![root], found, budget });
    let lock = || shared.lock().unwrap_or_else(PoisonError::into_inner);
    loop {
        // Large parts advance a step at a time, so that their halves are shared among the threads.
        let parts = std::mem::take(&mut lock().waiting);
        let (large, others): (Vec<_>, Vec<_>) = parts.into_iter().partition(|x| x.states() > small);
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
        context.each(threads.min(now.len()), now.into_iter(), |part, context| {
            let mut own = vec![part];
            while let Some(part) = own.pop() {
                let has_time = lock().budget > 0.0;
                let outcome = match has_time {
                    true => part.advance(standards, context)?,
                    false => Outcome::Done(part.abandon()),
                };
                let shared = &mut *lock();
                match outcome {
                    Outcome::Done(Found { switches, pcl, gaps }) => {
                        shared.found.gaps.extend(gaps);
                        memory::extend(&mut shared.found.switches, switches)?;
                        shared.found.pcl = shared.found.pcl.min(pcl);
                        context.reach(shared.found.switches.len().min(standards.scales.own.len()));
                    }
                    Outcome::Cut(halves, time) => {
                        shared.budget -= time;
                        if in_steps { &mut shared.waiting } else { &mut own }.extend(halves);
                    }
                    Outcome::Hopeless => (shared.budget, shared.found.pcl) = (0.0, Pcl::Refuted),
                }
            }
            Ok(())
        })?;
    }
    Ok(shared.into_inner().unwrap_or_else(PoisonError::into_inner).found)
}

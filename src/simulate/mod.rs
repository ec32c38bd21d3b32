//! Monte Carlo runs of a priority policy on many arms.

mod kinds;
mod run;
mod threshold;

pub use kinds::Kinds;

use crate::error::Result;
use crate::runtime::{Context, memory};
use run::Run;

/// Moving one arm one step takes as long as this many multiply-adds.
const STEP_WORK: f64 = 200.0;

/// The arms. Each is of some kind, and has its numbers by state at some place in shared tables.
pub struct Members<'a> {
    pub kind: &'a [usize],
    /// `None` acts on arms at random.
    pub priority: Option<&'a [f64]>,
    pub priority_at: &'a [usize],
    /// Whether each arm has priorities for every step, one step after another.
    pub by_step: bool,
    /// Rewards after the last step.
    pub terminal: Option<&'a [f64]>,
    pub terminal_at: &'a [usize],
    /// Running sums of the probabilities of starting in each state.
    pub start: &'a [f64],
    pub start_at: &'a [usize],
}

pub struct Experiment<'a> {
    pub kinds: &'a Kinds,
    pub members: Members<'a>,
    /// One for each step, or one for all.
    pub budgets: &'a [f64],
    /// Whether only positive priorities act.
    pub at_most: bool,
    /// In steps, or in time.
    pub horizon: f64,
    /// The discount, or the rate. Without discounting, a result is per step or per unit of time.
    pub clock: f64,
}

impl Experiment<'_> {
    /// The result of one run for each seed.
    pub fn run(&self, seeds: &[u64], context: Context) -> Result<Vec<f64>> {
        let mut results = memory::zeros(seeds.len())?;
        let steps = self.members.kind.len() as f64 * self.horizon * seeds.len() as f64;
        let work = if self.kinds.continuous { f64::INFINITY } else { steps * STEP_WORK };
        let threads = context.threads_for(work).min(seeds.len());
        context.each(threads, results.iter_mut().zip(seeds), |(result, &seed), context| {
            let mut run = Run::new(self, seed)?;
            *result =
                if self.kinds.continuous { run.in_time(context)? } else { run.in_steps(context)? };
            Ok(())
        })?;
        Ok(results)
    }
}

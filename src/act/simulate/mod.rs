//! Monte Carlo runs of a policy on many arms.

mod kinds;
mod run;
mod threshold;

pub use kinds::Kinds;

use crate::runtime::{Job, Result, memory};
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

/// Each of the lists has one item for each step, or one for all.
pub struct Experiment<'a> {
    pub kinds: &'a [Kinds],
    pub members: Members<'a>,
    pub budgets: &'a [f64],
    /// The discount, or the rate. Without discounting, a result is per step or per unit of time.
    pub clocks: &'a [f64],
    /// Whether only positive priorities act.
    pub at_most: bool,
    /// The length of a run: a number of steps, or in continuous time a duration.
    pub horizon: f64,
}

/// A use of the resource at some step, and by how much it is off the budget.
#[derive(Clone, Copy, Default)]
pub struct Miss {
    pub step: usize,
    pub used: f64,
    pub by: f64,
}

/// What came of one run.
#[derive(Clone, Copy, Default)]
pub struct Outcome {
    pub result: f64,
    /// The steps that were furthest above their budget, and furthest below.
    pub over: Miss,
    pub under: Miss,
}

impl Experiment<'_> {
    /// One run by the priorities for each seed.
    pub fn run(&self, seeds: &[u64], job: Job) -> Result<Vec<Outcome>> {
        let mut outcomes = memory::filled(Outcome::default(), seeds.len())?;
        let steps = self.members.kind.len() as f64 * self.horizon * seeds.len() as f64;
        let work = if self.kinds[0].continuous { f64::INFINITY } else { steps * STEP_WORK };
        let threads = job.threads_for(work).min(seeds.len());
        job.each(threads, outcomes.iter_mut().zip(seeds), |(outcome, &seed), job| {
            let mut run = Run::new(self, seed)?;
            while !run.is_over() {
                run.choose(job)?;
                run.advance();
            }
            *outcome = run.outcome();
            Ok(())
        })?;
        Ok(outcomes)
    }

    /// The runs side by side. At each step `policy` is given its number and the states, by run and
    /// then arm, and returns the actions. In continuous time a step lasts until some arm moves.
    pub fn run_by(
        &self,
        policy: impl Fn(usize, Vec<isize>) -> Result<Vec<u32>>,
        seeds: &[u64],
        job: Job,
    ) -> Result<Vec<Outcome>> {
        let mut runs = Vec::new();
        for &seed in seeds {
            job.check()?;
            memory::extend(&mut runs, [Run::new(self, seed)?])?;
        }
        let mut step = 0;
        while !runs.iter().all(Run::is_over) {
            let actions = policy(step, memory::collect(runs.iter().flat_map(Run::states))?)?;
            let each = runs.iter_mut().zip(actions.chunks(self.members.kind.len())).enumerate();
            for (number, (run, actions)) in each.filter(|(_, (run, _))| !run.is_over()) {
                job.check()?;
                run.take(actions, number)?;
                run.advance();
            }
            step += 1;
        }
        memory::collect(runs.iter().map(Run::outcome))
    }
}

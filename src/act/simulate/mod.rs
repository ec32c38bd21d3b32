//! Monte Carlo runs of a policy on a system of arms.

mod counts;
mod events;
mod fluid;
mod individuals;
mod record;
mod steps;

pub use fluid::fluid;
pub use record::{Miss, Path, Record};

use super::draws::{Draws, running_sums};
use super::policy::{Policy, Round};
use super::{Cohort, System};
use crate::runtime::{Job, Result, locked, memory};
use counts::Counts;
use events::Events;
use fastrand::Rng;
use individuals::Individuals;
use record::{InOrder, Visits};
use std::sync::Mutex;
use steps::Steps;

/// Moving one arm one step takes as long as this many multiply-adds.
const STEP_WORK: f64 = 200.0;
/// Short runs are done together, until they make this many moves.
const MOVES_A_PIECE: f64 = 1e5;

pub struct Experiment<'a> {
    pub system: System<'a>,
    pub policy: Policy<'a>,
    /// A run lasts for both of these, which are numbers of steps or durations. Only the second counts.
    pub burn_in: f64,
    pub horizon: f64,
    /// One for each run.
    pub seeds: &'a [u64],
    /// Whether to keep every state and action.
    pub keeps_paths: bool,
}

/// An experiment, with what all its runs share.
struct Setup<'a> {
    experiment: &'a Experiment<'a>,
    system: System<'a>,
    draws: Draws<'a>,
    /// The system's `starts` as running sums.
    starts: Vec<f64>,
    /// By cohort, and one more: where its choices begin in the table of visits.
    visits_at: Vec<usize>,
    /// How many arms there are in all.
    count: u64,
}

/// One run that follows each arm.
trait Run<'a>: Sized {
    fn new(setup: &'a Setup<'a>, seed: u64) -> Result<Self>;
    fn is_over(&self) -> bool;
    fn individuals(&self) -> &Individuals<'a>;
    /// Sets every arm's action by the policy.
    fn choose(&mut self, visits: &mut Visits, job: Job) -> Result<()>;
    /// Sets them to the given ones.
    fn take(&mut self, actions: &[u32], visits: &mut Visits);
    /// Earns the rewards of the actions, and moves on.
    fn advance(&mut self, record: &mut Record, visits: &mut Visits) -> Result<()>;
    fn finish(self, record: &mut Record, visits: &mut Visits) -> Result<()>;
}

impl Experiment<'_> {
    /// All the runs by the policy. Also returns the time that each cohort spends on each choice, in
    /// any unit.
    pub fn run(&self, job: Job) -> Result<(Record, Vec<u64>)> {
        let setup = &Setup::new(self)?;
        let by_counts = counts::suit(setup);
        let size = if by_counts { counts::work(setup) } else { setup.count as f64 };
        let length =
            if self.system.arms.continuous { f64::INFINITY } else { self.burn_in + self.horizon };
        let pieces = self.seeds.chunks((MOVES_A_PIECE / (size * length)).max(1.0) as usize);
        let work = size * length * self.seeds.len() as f64 * STEP_WORK;
        let threads = job.threads_for(work).min(pieces.len());
        let total = Mutex::new(InOrder::new(Record::new(setup)?));
        // Each thread adds to one table of visits. Those are whole numbers, so their order is free.
        let idle = Mutex::new(Vec::new());
        job.each(threads, pieces.enumerate(), |(number, seeds), job| {
            let spare = locked(&idle).pop();
            let mut visits = spare.map_or_else(|| Visits::new(setup), Ok)?;
            let mut record = Record::new(setup)?;
            for &seed in seeds {
                if by_counts {
                    Counts::new(setup, seed)?.run(&mut record, &mut visits, job)?;
                } else if self.system.arms.continuous {
                    follow::<Events>(setup, seed, &mut record, &mut visits, job)?;
                } else {
                    follow::<Steps>(setup, seed, &mut record, &mut visits, job)?;
                }
                job.check()?;
            }
            locked(&idle).push(visits);
            locked(&total).add(number, record)
        })?;
        let visits = locked(&idle).drain(..).reduce(Visits::plus).unwrap_or_default();
        Ok((std::mem::take(&mut locked(&total).total), visits.table))
    }

    /// The same with the runs side by side. At each step `policy` is given its number and the states,
    /// by run and then arm, and returns the actions. In continuous time a step lasts until an arm moves.
    pub fn run_by(
        &self,
        policy: &dyn Fn(usize, Vec<isize>) -> Result<Vec<u32>>,
        job: Job,
    ) -> Result<(Record, Vec<u64>)> {
        let setup = &Setup::new(self)?;
        if self.system.arms.continuous {
            side_by_side::<Events>(setup, policy, job)
        } else {
            side_by_side::<Steps>(setup, policy, job)
        }
    }
}

fn follow<'a, R: Run<'a>>(
    setup: &'a Setup,
    seed: u64,
    record: &mut Record,
    visits: &mut Visits,
    job: Job,
) -> Result<()> {
    let mut run = R::new(setup, seed)?;
    while !run.is_over() {
        run.choose(visits, job)?;
        run.advance(record, visits)?;
    }
    run.finish(record, visits)
}

fn side_by_side<'a, R: Run<'a>>(
    setup: &'a Setup,
    policy: &dyn Fn(usize, Vec<isize>) -> Result<Vec<u32>>,
    job: Job,
) -> Result<(Record, Vec<u64>)> {
    let mut record = Record::new(setup)?;
    let mut visits = Visits::new(setup)?;
    let mut runs = Vec::new();
    for &seed in setup.experiment.seeds {
        job.check()?;
        memory::extend(&mut runs, [R::new(setup, seed)?])?;
    }
    let mut step = 0;
    while !runs.iter().all(R::is_over) {
        let states = runs.iter().flat_map(|run| run.individuals().states());
        let actions = policy(step, memory::collect(states)?)?;
        let each = runs.iter_mut().zip(actions.chunks(setup.count as usize)).enumerate();
        for (number, (run, actions)) in each.filter(|(_, (run, _))| !run.is_over()) {
            job.check()?;
            run.individuals().check(actions, number, step)?;
            run.take(actions, &mut visits);
            run.advance(&mut record, &mut visits)?;
        }
        step += 1;
    }
    runs.into_iter().try_for_each(|run| run.finish(&mut record, &mut visits))?;
    Ok((record, visits.table))
}

impl<'a> Setup<'a> {
    fn new(experiment: &'a Experiment) -> Result<Self> {
        let system = experiment.system;
        let mut starts = memory::zeros::<f64>(system.starts.len())?;
        let mut visits_at = memory::with_capacity(system.cohorts.len() + 1)?;
        let mut width = 0;
        let mut count = 0u64;
        for cohort in system.cohorts {
            let chances = system.start(cohort);
            let sums = &mut starts[cohort.start..][..chances.len()];
            if sums[chances.len() - 1] == 0.0 {
                sums.iter_mut().zip(running_sums(chances)).for_each(|(sum, own)| *sum = own);
            }
            visits_at.push(width);
            width += system.place(cohort).width();
            count = count.saturating_add(cohort.copies);
        }
        visits_at.push(width);
        Ok(Self { experiment, system, draws: Draws::new(system.arms)?, starts, visits_at, count })
    }

    fn start_sums(&self, cohort: &Cohort) -> &[f64] {
        &self.starts[cohort.start..][..self.system.place(cohort).states]
    }

    fn round(&self, step: usize, seed: Option<u64>) -> Round<'a> {
        let Self { experiment, system, .. } = self;
        let budget = system.budget(step);
        Round { policy: experiment.policy, step, budget, at_most: system.at_most, seed }
    }
}

/// A run's two generators. The arms' moves have one to themselves, so that runs of two policies with
/// one seed meet the same luck as far as they can.
struct Luck {
    moves: Rng,
    choices: Rng,
}

impl Luck {
    fn new(seed: u64) -> Self {
        let mut moves = Rng::with_seed(seed);
        Self { choices: moves.fork(), moves }
    }
}

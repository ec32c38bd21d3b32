//! What is kept of the runs, and the clock by which a run in discrete time is counted.

use super::Setup;
use crate::runtime::{Result, memory};
use std::collections::BTreeMap;

/// A use of the resource within this share of the budget is taken to be the budget.
const ON_BUDGET: f64 = 1e-9;
/// The visits of the largest cohort add up to this, which leaves room for their rounding.
const ALL_VISITS: f64 = (1u64 << 62) as f64;

/// A use of the resource at some step, and by how much it is off the budget.
#[derive(Clone, Copy, Default)]
pub struct Miss {
    pub step: usize,
    pub used: f64,
    pub by: f64,
}

/// One run: each step or event, with its states and actions by arm.
#[derive(Default)]
pub struct Path {
    pub times: Vec<f64>,
    pub states: Vec<u32>,
    pub actions: Vec<u32>,
}

/// Rewards are discounted. Without a discount they are per step, or per unit of time.
#[derive(Default)]
pub struct Record {
    pub by_run: Vec<f64>,
    /// These two are sums over the runs. The second is not discounted, and in continuous time has the
    /// rate of reward in equal intervals.
    pub by_cohort: Vec<f64>,
    pub by_step: Vec<f64>,
    /// The steps that were furthest above their budget, and furthest below.
    pub over: Miss,
    pub under: Miss,
    pub paths: Vec<Path>,
}

impl Record {
    pub(super) fn new(setup: &Setup) -> Result<Self> {
        Ok(Self { by_cohort: memory::zeros(setup.system.cohorts.len())?, ..Self::default() })
    }

    /// The list grows as steps are reached, since a run that is far too long may be stopped early.
    pub(super) fn add_at_step(&mut self, step: usize, reward: f64) -> Result<()> {
        match self.by_step.get_mut(step) {
            Some(sum) => *sum += reward,
            None => memory::extend(&mut self.by_step, [reward])?,
        }
        Ok(())
    }

    pub(super) fn note_use(&mut self, step: usize, used: f64, budget: f64) {
        for (worst, by) in [(&mut self.over, used - budget), (&mut self.under, budget - used)] {
            if by > worst.by && by > ON_BUDGET * budget {
                *worst = Miss { step, used, by };
            }
        }
    }

    fn append(&mut self, later: Self) -> Result<()> {
        memory::extend(&mut self.by_run, later.by_run)?;
        memory::extend(&mut self.paths, later.paths)?;
        self.by_cohort.iter_mut().zip(later.by_cohort).for_each(|(sum, more)| *sum += more);
        for (worst, miss) in [(&mut self.over, later.over), (&mut self.under, later.under)] {
            *worst = if miss.by > worst.by { miss } else { *worst };
        }
        later.by_step.into_iter().enumerate().try_for_each(|(t, sum)| self.add_at_step(t, sum))
    }
}

/// Adds records up in the order of their numbers, so that the sums do not depend on the threads.
pub(super) struct InOrder {
    pub total: Record,
    next: usize,
    early: BTreeMap<usize, Record>,
}

impl InOrder {
    pub fn new(total: Record) -> Self {
        Self { total, next: 0, early: BTreeMap::new() }
    }

    pub fn add(&mut self, number: usize, record: Record) -> Result<()> {
        self.early.insert(number, record);
        while let Some(record) = self.early.remove(&self.next) {
            self.total.append(record)?;
            self.next += 1;
        }
        Ok(())
    }
}

/// By cohort, state and action: the discounted time that its copies have spent there.
#[derive(Default)]
pub(super) struct Visits {
    pub table: Vec<u64>,
    /// What one copy adds for a weight of 1.
    pub unit: f64,
}

impl Visits {
    pub fn new(setup: &Setup) -> Result<Self> {
        let Setup { experiment, system, .. } = setup;
        let horizon = experiment.horizon;
        let weight = match (system.arms.continuous, system.clocks) {
            (true, [0.0]) => 1.0,
            (true, [rate]) => horizon.min(1.0 / rate),
            (false, [discount]) => horizon.min(1.0 / (1.0 - discount)),
            _ => horizon,
        };
        let copies = system.cohorts.iter().map(|cohort| cohort.copies).max().unwrap_or(1);
        let unit = ALL_VISITS / (weight * copies as f64 * experiment.seeds.len() as f64);
        Ok(Self { table: memory::zeros(setup.visits_at[system.cohorts.len()])?, unit })
    }

    pub fn plus(mut self, other: Self) -> Self {
        self.table.iter_mut().zip(other.table).for_each(|(sum, more)| *sum += more);
        self
    }
}

/// Where a run in discrete time has got to.
pub(super) struct Clock {
    /// The steps so far, with those of the burn-in.
    pub step: usize,
    burn_in: usize,
    end: usize,
    /// What this step's reward counts for.
    pub weight: f64,
}

impl Clock {
    pub fn new(setup: &Setup) -> Self {
        let burn_in = setup.experiment.burn_in as usize;
        let end = burn_in.saturating_add(setup.experiment.horizon as usize);
        Self { step: 0, burn_in, end, weight: f64::from(burn_in == 0) }
    }

    pub fn is_over(&self) -> bool {
        self.step >= self.end
    }

    /// The steps since the burn-in, or `None` during it.
    pub fn counted_steps(&self) -> Option<usize> {
        self.step.checked_sub(self.burn_in)
    }

    /// Ends a step in which all the arms together earned and used this much.
    pub fn tick(
        &mut self,
        setup: &Setup,
        reward: f64,
        used: f64,
        record: &mut Record,
    ) -> Result<()> {
        if let Some(step) = self.counted_steps() {
            record.add_at_step(step, reward)?;
            record.note_use(step, used, setup.system.budget(self.step));
        }
        self.weight *= setup.system.clock(self.step);
        self.step += 1;
        if self.step == self.burn_in {
            self.weight = 1.0;
        }
        Ok(())
    }

    /// What a run's total is divided by.
    pub fn duration(setup: &Setup) -> f64 {
        let is_average = setup.system.clocks.iter().all(|&discount| discount == 1.0);
        if is_average { setup.experiment.horizon } else { 1.0 }
    }
}

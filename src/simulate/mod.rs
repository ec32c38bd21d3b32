//! Monte Carlo runs of a priority policy on many arms.

mod kinds;

pub use kinds::Kinds;

use crate::error::Result;
use crate::ranking::top;
use crate::runtime::{Context, memory};
use fastrand::Rng;
use kinds::{Place, State, draw};

/// Moving one arm one step takes as long as this many multiply-adds.
const STEP_WORK: f64 = 500.0;
/// Arm-steps between looks at the clock.
const CHECK_EVERY: usize = 1 << 14;
/// Resources in tenths must fit a budget in tenths, however their sum was rounded.
const BUDGET_SLACK: f64 = 1e-12;

/// The arms. Each is of some kind, and has its numbers by state at some place in shared tables.
pub struct Members<'a> {
    pub kind: &'a [usize],
    /// `None` acts on arms at random.
    pub priority: Option<&'a [f64]>,
    pub priority_at: &'a [usize],
    /// Running sums of the probabilities of starting in each state.
    pub start: &'a [f64],
    pub start_at: &'a [usize],
}

pub struct Experiment<'a> {
    pub kinds: &'a Kinds,
    pub members: Members<'a>,
    pub budget: f64,
    /// Whether only positive priorities act.
    pub at_most: bool,
    /// In steps, or in time.
    pub horizon: f64,
    /// The discount, or the rate. Without discounting, a result is per step or per unit of time.
    pub clock: f64,
}

/// One run. Lists are by arm.
struct Run<'a> {
    experiment: &'a Experiment<'a>,
    places: &'a [Place],
    random: Rng,
    states: Vec<usize>,
    priority: Vec<f64>,
    actions: Vec<usize>,
    choices: usize,
}

impl Experiment<'_> {
    /// The result of one run for each seed.
    pub fn run(&self, seeds: &[u64], context: Context) -> Result<Vec<f64>> {
        let places =
            &memory::collect(self.members.kind.iter().map(|&kind| self.kinds.places[kind]))?;
        let mut results = memory::zeros(seeds.len())?;
        let steps = places.len() as f64 * self.horizon * seeds.len() as f64;
        let work = if self.kinds.continuous { f64::INFINITY } else { steps * STEP_WORK };
        let threads = context.threads_for(work).min(seeds.len());
        context.each(threads, results.iter_mut().zip(seeds), |(result, &seed), context| {
            let mut random = Rng::with_seed(seed);
            let starts = places.iter().zip(self.members.start_at);
            let first = starts
                .map(|(place, &at)| draw(&self.members.start[at..][..place.states], &mut random));
            let states = memory::collect(first)?;
            let (priority, actions) = (memory::zeros(places.len())?, memory::zeros(places.len())?);
            let mut run =
                Run { experiment: self, places, random, states, priority, actions, choices: 0 };
            *result =
                if self.kinds.continuous { run.in_time(context)? } else { run.in_steps(context)? };
            Ok(())
        })?;
        Ok(results)
    }
}

impl<'a> Run<'a> {
    fn state(&self, k: usize) -> &'a State {
        &self.experiment.kinds.states[self.places[k].first_state + self.states[k]]
    }

    /// Sets every arm's action, and returns their reward.
    fn choose(&mut self, context: Context) -> Result<f64> {
        let (Experiment { kinds, members, budget, at_most, .. }, count) =
            (self.experiment, self.places.len());
        if self.choices.is_multiple_of(CHECK_EVERY.div_ceil(count)) {
            context.check()?;
        }
        self.choices += 1;
        for k in 0..count {
            let given =
                members.priority.map(|table| table[members.priority_at[k] + self.states[k]]);
            self.priority[k] = given.unwrap_or_else(|| self.random.f64());
        }
        let willing = (0..count).filter(|&k| !at_most || self.priority[k] > 0.0);
        if kinds.plain {
            self.actions.fill(0);
            for k in top(&self.priority, willing, *budget as usize)? {
                self.actions[k] = 1;
            }
        } else {
            // An arm that cannot rest acts first. The others go by priority, each if it still fits.
            let mut left = budget * (1.0 + BUDGET_SLACK);
            for k in 0..count {
                self.actions[k] = usize::from(!self.state(k).allowed[0]);
                left -= self.state(k).resources[0];
            }
            for k in
                top(&self.priority, willing.filter(|&k| self.state(k).allowed == [true; 2]), count)?
            {
                let [rest, act] = self.state(k).resources;
                if act - rest <= left.max(0.0) {
                    (self.actions[k], left) = (1, left - (act - rest));
                }
            }
        }
        Ok((0..count).map(|k| self.state(k).rewards[self.actions[k]]).sum())
    }

    fn advance(&mut self, k: usize) {
        let row = self.places[k].first_row + self.states[k];
        self.states[k] = self.experiment.kinds.next_state(self.actions[k], row, &mut self.random);
    }

    fn in_steps(&mut self, context: Context) -> Result<f64> {
        let Experiment { horizon, clock: discount, .. } = *self.experiment;
        let (mut total, mut weight) = (0.0, 1.0);
        for _ in 0..horizon as u64 {
            total += weight * self.choose(context)?;
            (0..self.places.len()).for_each(|k| self.advance(k));
            weight *= discount;
        }
        Ok(if discount == 1.0 { total / horizon } else { total })
    }

    /// One arm moves at a time, and then all are ranked again.
    fn in_time(&mut self, context: Context) -> Result<f64> {
        let Experiment { kinds, horizon, clock: rate, .. } = *self.experiment;
        let (mut total, mut now, mut sums) = (0.0, 0.0, memory::zeros(self.places.len())?);
        while now < horizon {
            let (reward, mut outflow) = (self.choose(context)?, 0.0);
            for (k, sum) in sums.iter_mut().enumerate() {
                outflow +=
                    kinds.outflow(self.actions[k], self.places[k].first_row + self.states[k]);
                *sum = outflow;
            }
            let wait =
                if outflow > 0.0 { -(-self.random.f64()).ln_1p() / outflow } else { f64::INFINITY };
            let stay = wait.min(horizon - now);
            let weight = if rate == 0.0 {
                stay / horizon
            } else {
                (-rate * now).exp() * -(-rate * stay).exp_m1() / rate
            };
            (total, now) = (total + weight * reward, now + wait);
            if now < horizon {
                let moving = draw(&sums, &mut self.random);
                self.advance(moving);
            }
        }
        Ok(total)
    }
}

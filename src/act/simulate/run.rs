//! One run of an experiment.

use super::kinds::{Choice, Kinds, Place, draw};
use super::{Experiment, Members, Miss, Outcome, threshold::Threshold};
use crate::act::allocation::{BUDGET_SLACK, Bids, allocate};
use crate::kernel::priority_rank;
use crate::runtime::{Error, Job, Result, memory, prefetch};
use fastrand::Rng;

/// The rank of an arm that is not to be chosen.
const UNWILLING: i64 = i64::MIN;
/// Larger tables than this miss the cache, so their rows are prefetched `AHEAD` arms early.
const CACHED_BYTES: usize = 1 << 18;
const AHEAD: usize = 8;
/// A use of the resource within this share of the budget is taken to be the budget.
const ON_BUDGET: f64 = 1e-9;

struct Arm {
    first_choice: usize,
    states: u32,
    actions: u32,
    state: u32,
    action: u32,
}

/// Lists are by arm.
pub(super) struct Run<'a> {
    experiment: &'a Experiment<'a>,
    random: Rng,
    arms: Vec<Arm>,
    /// The priorities, as integers in the same order.
    ranks: Vec<i64>,
    threshold: Threshold,
    /// How many times the arms have moved, and what they are like now.
    step: usize,
    /// The arm-steps since the last check for cancellation.
    unchecked: usize,
    kinds: &'a Kinds,
    /// The time so far, and in discrete time its discount.
    now: f64,
    weight: f64,
    /// In continuous time: running sums of the rates at which the arms move.
    outflows: Vec<f64>,
    outcome: Outcome,
}

impl<'a> Run<'a> {
    pub fn new(experiment: &'a Experiment<'a>, seed: u64) -> Result<Self> {
        let kinds = &experiment.kinds[0];
        let members = &experiment.members;
        let mut random = Rng::with_seed(seed);
        let start = |(&kind, &at): (&usize, &usize)| {
            let Place { first_choice, states, actions } = kinds.places[kind];
            let state = draw(&members.start[at..][..states], &mut random) as u32;
            Arm { first_choice, states: states as u32, actions: actions as u32, state, action: 0 }
        };
        let arms = memory::collect(members.kind.iter().zip(members.start_at).map(start))?;
        Ok(Self {
            experiment,
            random,
            ranks: memory::zeros(arms.len())?,
            threshold: Threshold::new(arms.len())?,
            outflows: memory::zeros(if kinds.continuous { arms.len() } else { 0 })?,
            arms,
            step: 0,
            unchecked: 0,
            kinds,
            now: 0.0,
            weight: 1.0,
            outcome: Outcome::default(),
        })
    }

    pub fn is_over(&self) -> bool {
        self.now >= self.experiment.horizon
    }

    pub fn states(&self) -> impl Iterator<Item = isize> {
        self.arms.iter().map(|arm| arm.state as isize)
    }

    /// The present step's item of a list that has one for each step, or one for all.
    fn current<T>(&self, by_step: &'a [T]) -> &'a T {
        &by_step[self.step % by_step.len()]
    }

    /// The step whose priorities count.
    fn row(&self) -> usize {
        if self.experiment.members.by_step { self.step } else { 0 }
    }

    #[inline(always)]
    fn option(&self, k: usize, action: usize) -> &'a Choice {
        let Arm { first_choice, actions, state, .. } = self.arms[k];
        &self.kinds.choices[first_choice + state as usize * actions as usize + action]
    }

    #[inline(always)]
    fn choice(&self, k: usize) -> &'a Choice {
        self.option(k, self.arms[k].action as usize)
    }

    /// Sets every arm's action to the given one. `run` is this run's number.
    pub fn take(&mut self, actions: &[u32], run: usize) -> Result<()> {
        for (k, &action) in actions.iter().enumerate() {
            let Arm { state, actions: count, .. } = self.arms[k];
            if action >= count || !self.option(k, action as usize).row.allowed {
                let when = format!("at step {}, in state {state}", self.step);
                let problem = format!("is {action}; {when}, that arm does not have this action");
                return Err(Error::model("policy(step, states)", &[run, k], problem));
            }
            self.arms[k].action = action;
        }
        Ok(())
    }

    /// Sets every arm's action by the priorities.
    pub fn choose(&mut self, job: Job) -> Result<()> {
        let Experiment { members, budgets, at_most, .. } = self.experiment;
        let count = self.arms.len();
        job.check_after(count, &mut self.unchecked)?;
        let kinds = self.kinds;
        let budget = *self.current(budgets);
        let row = self.row();
        if !kinds.counted {
            let actions = allocate(self, budget, *at_most)?;
            self.arms.iter_mut().zip(actions).for_each(|(arm, action)| arm.action = action);
            return Ok(());
        }

        let least = if *at_most { priority_rank(0.0) } else { UNWILLING };
        let ranked = |priority: f64| {
            Some(priority_rank(priority)).filter(|&x| x > least).unwrap_or(UNWILLING)
        };
        match members.priority {
            Some(table) => {
                let arms = self.arms.iter().zip(members.priority_at);
                for (rank, (arm, at)) in self.ranks.iter_mut().zip(arms) {
                    *rank = ranked(table[at + row * arm.states as usize + arm.state as usize]);
                }
            }
            None => self.ranks.fill_with(|| ranked(self.random.f64())),
        }
        // An arm that cannot rest acts first.
        let mut left = budget * (1.0 + BUDGET_SLACK);
        if kinds.forbids {
            for k in 0..count {
                let (rest, act) = (self.option(k, 0), self.option(k, 1));
                left -= rest.resource;
                if !(rest.row.allowed && act.row.allowed) {
                    self.ranks[k] = UNWILLING;
                }
            }
        }
        self.choose_highest((left as usize).min(count));
        Ok(())
    }

    /// Ties go to the earlier arm.
    fn choose_highest(&mut self, count: usize) {
        let (least, mut needed) =
            if count > 0 { self.threshold.find(&self.ranks, count) } else { (i64::MAX, 0) };
        needed *= usize::from(least > UNWILLING);
        for (arm, &rank) in self.arms.iter_mut().zip(&self.ranks) {
            let ties = (rank == least) & (needed > 0);
            arm.action = u32::from((rank > least) | ties);
            needed -= usize::from(ties);
        }
    }

    /// Earns the rewards of the actions, and moves on.
    pub fn advance(&mut self) {
        let used = if self.kinds.continuous { self.move_one() } else { self.move_all() };
        let budget = *self.current(self.experiment.budgets);
        let step = self.step;
        let Outcome { over, under, .. } = &mut self.outcome;
        for (worst, by) in [(over, used - budget), (under, budget - used)] {
            if by > worst.by && by > ON_BUDGET * budget {
                *worst = Miss { step, used, by };
            }
        }
        self.step += 1;
        self.kinds = self.current(self.experiment.kinds);
    }

    /// A step of discrete time. Returns the resource used.
    fn move_all(&mut self) -> f64 {
        let kinds = self.kinds;
        let count = self.arms.len();
        let mut reward = 0.0;
        let mut used = 0.0;
        let looked_ahead =
            if kinds.bytes() > CACHED_BYTES { count.saturating_sub(2 * AHEAD) } else { 0 };
        let mut random = self.random.clone();
        for k in 0..count {
            if k < looked_ahead {
                prefetch(self.choice(k + 2 * AHEAD));
                kinds.expect(self.choice(k + AHEAD).row);
            }
            let choice = self.choice(k);
            reward += choice.reward;
            used += choice.resource;
            self.arms[k].state = kinds.next_state(choice.row, &mut random) as u32;
        }
        self.random = random;
        self.outcome.result += self.weight * reward;
        self.weight *= self.current(self.experiment.clocks);
        self.now += 1.0;
        used
    }

    /// Continuous time until one arm moves. Returns the rate at which the resource was used.
    fn move_one(&mut self) -> f64 {
        let kinds = self.kinds;
        let horizon = self.experiment.horizon;
        let rate = self.experiment.clocks[0];
        let mut reward = 0.0;
        let mut used = 0.0;
        let mut outflow = 0.0;
        for k in 0..self.arms.len() {
            let choice = self.choice(k);
            reward += choice.reward;
            used += choice.resource;
            outflow += kinds.outflow(choice.row);
            self.outflows[k] = outflow;
        }
        let wait =
            if outflow > 0.0 { -(-self.random.f64()).ln_1p() / outflow } else { f64::INFINITY };
        let stay = wait.min(horizon - self.now);
        let weight = if rate == 0.0 {
            stay / horizon
        } else {
            (-rate * self.now).exp() * -(-rate * stay).exp_m1() / rate
        };
        self.outcome.result += weight * reward;
        self.now += wait;
        if !self.is_over() {
            let moving = draw(&self.outflows, &mut self.random);
            self.arms[moving].state =
                kinds.next_state(self.choice(moving).row, &mut self.random) as u32;
        }
        used
    }

    /// With the rewards after the last step.
    pub fn outcome(&self) -> Outcome {
        let Experiment { members, clocks, horizon, .. } = self.experiment;
        let mut result = self.outcome.result;
        if let Members { terminal: Some(table), terminal_at, .. } = members {
            let each =
                self.arms.iter().zip(*terminal_at).map(|(arm, at)| table[at + arm.state as usize]);
            result += self.weight * each.sum::<f64>();
        }
        if !self.kinds.continuous && clocks.iter().all(|&discount| discount == 1.0) {
            result /= horizon;
        }
        Outcome { result, ..self.outcome }
    }
}

impl Bids for Run<'_> {
    fn arms(&self) -> usize {
        self.arms.len()
    }

    fn actions(&self, arm: usize) -> usize {
        self.arms[arm].actions as usize
    }

    fn resource(&self, arm: usize, action: usize) -> Option<f64> {
        let choice = self.option(arm, action);
        choice.row.allowed.then_some(choice.resource)
    }

    fn priority(&mut self, arm: usize, action: usize) -> f64 {
        let members = &self.experiment.members;
        let Some(table) = members.priority else { return self.random.f64() };
        let Arm { states, state, .. } = self.arms[arm];
        let row = self.row() * (self.actions(arm) - 1) + action - 1;
        table[members.priority_at[arm] + row * states as usize + state as usize]
    }
}

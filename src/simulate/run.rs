//! One run of an experiment.

use super::kinds::{Choice, draw};
use super::threshold::Threshold;
use super::{Experiment, Members};
use crate::allocation::{BUDGET_SLACK, Bids, allocate};
use crate::error::Result;
use crate::runtime::simd::{prefetch, rank};
use crate::runtime::{Context, memory};
use fastrand::Rng;

/// Arm-steps between looks at the clock.
const CHECK_EVERY: usize = 1 << 14;
/// The rank of an arm that is not to be chosen.
const UNWILLING: i64 = i64::MIN;
/// Tables larger than this are out of the nearer caches, and are asked for so many arms ahead.
const CACHED_BYTES: usize = 1 << 18;
const AHEAD: usize = 8;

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
    /// How many times actions have been chosen, and the step whose priorities count.
    choices: usize,
    step: usize,
}

impl<'a> Run<'a> {
    pub fn new(experiment: &'a Experiment<'a>, seed: u64) -> Result<Self> {
        let (Experiment { kinds, members, .. }, mut random) = (experiment, Rng::with_seed(seed));
        let arms =
            memory::collect(members.kind.iter().zip(members.start_at).map(|(&kind, &at)| {
                let place = kinds.places[kind];
                let state = draw(&members.start[at..][..place.states], &mut random) as u32;
                let (states, actions) = (place.states as u32, place.actions as u32);
                Arm { first_choice: place.first_choice, states, actions, state, action: 0 }
            }))?;
        let (ranks, threshold) = (memory::zeros(arms.len())?, Threshold::new(arms.len())?);
        Ok(Self { experiment, random, arms, ranks, threshold, choices: 0, step: 0 })
    }

    #[inline(always)]
    fn option(&self, k: usize, action: usize) -> &'a Choice {
        let Arm { first_choice, actions, state, .. } = self.arms[k];
        &self.experiment.kinds.choices[first_choice + state as usize * actions as usize + action]
    }

    #[inline(always)]
    fn choice(&self, k: usize) -> &'a Choice {
        self.option(k, self.arms[k].action as usize)
    }

    /// Sets every arm's action.
    fn choose(&mut self, context: Context) -> Result<()> {
        let (Experiment { kinds, members, budgets, at_most, .. }, count) =
            (self.experiment, self.arms.len());
        if self.choices.is_multiple_of(CHECK_EVERY.div_ceil(count)) {
            context.check()?;
        }
        let budget = budgets[self.choices % budgets.len()];
        self.step = if members.by_step { self.choices } else { 0 };
        self.choices += 1;
        if !kinds.counted {
            let actions = allocate(self, budget, *at_most)?;
            self.arms.iter_mut().zip(actions).for_each(|(arm, action)| arm.action = action);
            return Ok(());
        }

        let least = if *at_most { rank(0.0) } else { UNWILLING };
        // Adding zero makes −0 tie with 0.
        let ranked =
            |priority: f64| Some(rank(priority + 0.0)).filter(|&x| x > least).unwrap_or(UNWILLING);
        match members.priority {
            Some(table) => {
                for ((rank, arm), at) in
                    self.ranks.iter_mut().zip(&self.arms).zip(members.priority_at)
                {
                    *rank =
                        ranked(table[at + self.step * arm.states as usize + arm.state as usize]);
                }
            }
            None => self.ranks.fill_with(|| ranked(self.random.f64())),
        }
        // An arm that cannot rest acts first.
        let mut left = budget * (1.0 + BUDGET_SLACK);
        for k in if kinds.forbids { 0..count } else { 0..0 } {
            let (rest, act) = (self.option(k, 0), self.option(k, 1));
            left -= rest.resource;
            if !(rest.row.allowed && act.row.allowed) {
                self.ranks[k] = UNWILLING;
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
            (arm.action, needed) = (u32::from((rank > least) | ties), needed - usize::from(ties));
        }
    }

    /// Moves every arm, and returns their reward.
    fn advance(&mut self) -> f64 {
        let (kinds, count, mut reward) = (self.experiment.kinds, self.arms.len(), 0.0);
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
            self.arms[k].state = kinds.next_state(choice.row, &mut random) as u32;
        }
        self.random = random;
        reward
    }

    pub fn in_steps(&mut self, context: Context) -> Result<f64> {
        let Experiment { horizon, clock: discount, .. } = *self.experiment;
        let (mut total, mut weight) = (0.0, 1.0);
        for _ in 0..horizon as u64 {
            self.choose(context)?;
            total += weight * self.advance();
            weight *= discount;
        }
        if let Members { terminal: Some(table), terminal_at, .. } = self.experiment.members {
            let each =
                self.arms.iter().zip(terminal_at).map(|(arm, at)| table[at + arm.state as usize]);
            total += weight * each.sum::<f64>();
        }
        Ok(if discount == 1.0 { total / horizon } else { total })
    }

    /// One arm moves at a time, and then all are ranked again.
    pub fn in_time(&mut self, context: Context) -> Result<f64> {
        let Experiment { kinds, horizon, clock: rate, .. } = *self.experiment;
        let (mut total, mut now, mut sums) = (0.0, 0.0, memory::zeros(self.arms.len())?);
        while now < horizon {
            self.choose(context)?;
            let (mut reward, mut outflow) = (0.0, 0.0);
            for (k, sum) in sums.iter_mut().enumerate() {
                let choice = self.choice(k);
                (reward, outflow) = (reward + choice.reward, outflow + kinds.outflow(choice.row));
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
                self.arms[moving].state =
                    kinds.next_state(self.choice(moving).row, &mut self.random) as u32;
            }
        }
        Ok(total)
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
        Some(self.option(arm, action))
            .filter(|choice| choice.row.allowed)
            .map(|choice| choice.resource)
    }

    fn priority(&mut self, arm: usize, action: usize) -> f64 {
        let (members, Arm { states, state, .. }) = (&self.experiment.members, &self.arms[arm]);
        let row = self.step * (self.actions(arm) - 1) + action - 1;
        match members.priority {
            Some(table) => {
                table[members.priority_at[arm] + row * *states as usize + *state as usize]
            }
            None => self.random.f64(),
        }
    }
}

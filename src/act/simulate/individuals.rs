//! The arms of a run, one by one, with their states and actions.

use super::{Luck, Path, Record, Setup};
use crate::act::allocation::{Allocator, BUDGET_SLACK, Lot, Threshold};
use crate::act::arms::Choice;
use crate::act::draws::draw;
use crate::act::policy::{Bidders, Round, Rule, Seat};
use crate::kernel::priority_rank;
use crate::runtime::{Error, Job, Result, memory};

/// The rank of an arm that is not to be chosen.
const UNWILLING: i64 = i64::MIN;

pub(super) struct Arm {
    /// Where its own begin among all choices at this step, all visits, and the policy's numbers.
    pub first_choice: usize,
    pub first_visit: usize,
    table: usize,
    /// Its discounted reward so far.
    pub earned: f64,
    states: u32,
    actions: u32,
    pub state: u32,
    pub action: u32,
}

impl Arm {
    /// The number of its present choice among its own.
    #[inline(always)]
    pub fn choice(&self) -> usize {
        self.state as usize * self.actions as usize + self.action as usize
    }

    #[inline(always)]
    fn seat(&self, turn: usize) -> Seat {
        let [states, actions, state] = [self.states, self.actions, self.state].map(|x| x as usize);
        Seat { table: self.table, states, actions, state, turn }
    }
}

pub(super) struct Individuals<'a> {
    pub setup: &'a Setup<'a>,
    pub arms: Vec<Arm>,
    pub path: Path,
}

/// The room in which all the actions are chosen afresh.
pub(super) struct Chooser {
    allocator: Allocator,
    /// By arm: its priority, as an integer in the same order.
    ranks: Vec<i64>,
    threshold: Threshold,
    /// The arm-steps since the last check for cancellation.
    unchecked: usize,
}

impl Chooser {
    pub fn new(arms: usize) -> Result<Self> {
        let ranks = memory::zeros(arms)?;
        Ok(Self {
            allocator: Allocator::default(),
            ranks,
            threshold: Threshold::new(arms)?,
            unchecked: 0,
        })
    }

    /// Calls `set` with each arm's number and action.
    #[inline(always)]
    pub fn choose(
        &mut self,
        all: &mut Individuals,
        step: usize,
        luck: &mut Luck,
        job: Job,
        mut set: impl FnMut(usize, &mut Arm, u32),
    ) -> Result<()> {
        job.check_after(all.arms.len(), &mut self.unchecked)?;
        let round = &all.setup.round(step, Some(luck.choices.u64(..)));
        let random_ties = round.policy.random_ties;
        if !all.setup.system.arms.counted || matches!(round.policy.rule, Rule::Worths { .. }) {
            let order = |k: usize| if random_ties { luck.choices.u64(..) } else { k as u64 };
            let lots = (0..all.arms.len()).map(order).enumerate().map(|(k, x)| Lot::new(k, 1, x));
            self.allocator.lots.clear();
            memory::extend(&mut self.allocator.lots, lots)?;
            self.allocator.allocate(round, all, None, job)?;
            let each = all.arms.iter_mut().zip(&self.allocator.lots).enumerate();
            each.for_each(|(k, (arm, lot))| set(k, arm, lot.action as u32));
            return Ok(());
        }

        let count = self.rank(round, all);
        let (least, mut needed) =
            if count > 0 { self.threshold.find(&self.ranks, count) } else { (i64::MAX - 1, 0) };
        needed *= usize::from(least > UNWILLING);
        let mut tied =
            if random_ties { self.ranks.iter().filter(|&&x| x == least).count() } else { 0 };
        for (k, (arm, &rank)) in all.arms.iter_mut().zip(&self.ranks).enumerate() {
            let mut wins_a_tie = (rank == least) & (needed > 0);
            if random_ties && wins_a_tie {
                wins_a_tie = luck.choices.usize(..tied) < needed;
                tied -= 1;
            }
            set(k, arm, u32::from((rank > least) | wins_a_tie));
            needed -= usize::from(wins_a_tie);
        }
        Ok(())
    }

    /// Ranks arms that use 0 or 1, and returns how many are to act.
    fn rank(&mut self, round: &Round, all: &Individuals) -> usize {
        let least = if round.at_most { priority_rank(0.0) } else { UNWILLING };
        let ranked = |x: f64| Some(priority_rank(x)).filter(|&x| x > least).unwrap_or(UNWILLING);
        let each = self.ranks.iter_mut().zip(&all.arms).enumerate();
        if let Rule::Priorities = round.policy.rule {
            let table = round.policy.table;
            each.for_each(|(k, (rank, arm))| *rank = ranked(table[round.place(arm.seat(k), 0, 1)]));
        } else {
            each.for_each(|(k, (rank, arm))| *rank = ranked(round.priority(arm.seat(k), 1)));
        }
        let mut forced = 0;
        if all.setup.system.arms.forbids {
            for (k, rank) in self.ranks.iter_mut().enumerate() {
                if all.resource(k, 0).is_none() {
                    *rank = i64::MAX;
                    forced += 1;
                } else if all.resource(k, 1).is_none() {
                    *rank = UNWILLING;
                }
            }
        }
        ((round.budget * (1.0 + BUDGET_SLACK)) as usize).min(all.arms.len()).max(forced)
    }
}

impl<'a> Individuals<'a> {
    pub fn new(setup: &'a Setup<'a>, luck: &mut Luck) -> Result<Self> {
        let mut arms = memory::with_capacity(setup.count as usize)?;
        for (cohort, &first_visit) in setup.system.cohorts.iter().zip(&setup.visits_at) {
            let place = setup.system.place(cohort);
            let start = setup.start_sums(cohort);
            arms.extend((0..cohort.copies).map(|_| Arm {
                first_choice: place.at_step(0),
                first_visit,
                table: cohort.table,
                earned: 0.0,
                states: place.states as u32,
                actions: place.actions as u32,
                state: draw(start, &mut luck.moves) as u32,
                action: 0,
            }));
        }
        Ok(Self { setup, arms, path: Path::default() })
    }

    pub fn states(&self) -> impl Iterator<Item = isize> {
        self.arms.iter().map(|arm| arm.state as isize)
    }

    /// The present choice of arm `k`.
    #[inline(always)]
    pub fn choice(&self, k: usize) -> &'a Choice {
        let arm = &self.arms[k];
        &self.setup.system.arms.choices[arm.first_choice + arm.choice()]
    }

    /// Calls `visit` with the number of each cohort, and its arms.
    pub fn by_cohort(&mut self, mut visit: impl FnMut(usize, &mut [Arm])) {
        let mut rest = &mut self.arms[..];
        for (number, cohort) in self.setup.system.cohorts.iter().enumerate() {
            visit(
                number,
                rest.split_off_mut(..cohort.copies as usize).expect("they are all there"),
            );
        }
    }

    /// Fails unless every arm has the action that a user's policy gave it in this `run`.
    pub fn check(&self, actions: &[u32], run: usize, step: usize) -> Result<()> {
        for (k, (arm, &action)) in self.arms.iter().zip(actions).enumerate() {
            if action >= arm.actions || self.resource(k, action as usize).is_none() {
                let when = format!("at step {step}, in state {}", arm.state);
                let problem = format!("is {action}; {when}, that arm does not have this action");
                return Err(Error::model("policy(step, states)", &[run, k], problem));
            }
        }
        Ok(())
    }

    /// Adds the present states and actions to the path, if that is wanted.
    pub fn extend_path(&mut self, time: f64) -> Result<()> {
        if self.setup.experiment.keeps_paths {
            memory::extend(&mut self.path.times, [time])?;
            memory::extend(&mut self.path.states, self.arms.iter().map(|arm| arm.state))?;
            memory::extend(&mut self.path.actions, self.arms.iter().map(|arm| arm.action))?;
        }
        Ok(())
    }

    /// Records what the arms have earned, divided by a `duration`.
    pub fn finish(mut self, duration: f64, record: &mut Record) -> Result<()> {
        let mut total = 0.0;
        self.by_cohort(|number, arms| {
            let earned: f64 = arms.iter().map(|arm| arm.earned).sum();
            record.by_cohort[number] += earned / duration;
            arms.iter().for_each(|arm| total += arm.earned);
        });
        if self.setup.experiment.keeps_paths {
            memory::extend(&mut record.paths, [self.path])?;
        }
        memory::extend(&mut record.by_run, [total / duration])
    }
}

impl Bidders for Individuals<'_> {
    #[inline(always)]
    fn seat(&self, k: usize) -> Seat {
        self.arms[k].seat(k)
    }

    #[inline(always)]
    fn resource(&self, k: usize, action: usize) -> Option<f64> {
        let Arm { first_choice, state, actions, .. } = self.arms[k];
        let number = first_choice + state as usize * actions as usize + action;
        let choice = &self.setup.system.arms.choices[number];
        choice.is_allowed().then_some(choice.resource)
    }
}

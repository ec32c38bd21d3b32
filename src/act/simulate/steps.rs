//! A run in discrete time, arm by arm.

use super::individuals::{Chooser, Individuals};
use super::record::{Clock, Visits};
use super::{Luck, Record, Run, Setup};
use crate::runtime::{Job, Result, prefetch};

/// Larger tables than this miss the cache, so their rows are prefetched `AHEAD` arms early.
const CACHED_BYTES: usize = 1 << 18;
const AHEAD: usize = 8;

pub(super) struct Steps<'a> {
    all: Individuals<'a>,
    chooser: Chooser,
    clock: Clock,
    luck: Luck,
}

impl<'a> Run<'a> for Steps<'a> {
    fn new(setup: &'a Setup<'a>, seed: u64) -> Result<Self> {
        let mut luck = Luck::new(seed);
        let all = Individuals::new(setup, &mut luck)?;
        Ok(Self { chooser: Chooser::new(all.arms.len())?, all, clock: Clock::new(setup), luck })
    }

    fn is_over(&self) -> bool {
        self.clock.is_over()
    }

    fn individuals(&self) -> &Individuals<'a> {
        &self.all
    }

    fn choose(&mut self, _: &mut Visits, job: Job) -> Result<()> {
        let Self { all, chooser, clock, luck } = self;
        chooser.choose(all, clock.step, luck, job, |_, arm, action| arm.action = action)
    }

    fn take(&mut self, actions: &[u32], _: &mut Visits) {
        self.all.arms.iter_mut().zip(actions).for_each(|(arm, &action)| arm.action = action);
    }

    fn advance(&mut self, record: &mut Record, visits: &mut Visits) -> Result<()> {
        let setup = self.all.setup;
        if let Some(step) = self.clock.counted_steps() {
            self.all.extend_path(step as f64)?;
        }
        let [reward, used] = self.move_all(visits);
        self.clock.tick(setup, reward, used, record)?;
        if setup.system.arms.changes {
            self.all.by_cohort(|number, arms| {
                let first =
                    setup.system.place(&setup.system.cohorts[number]).at_step(self.clock.step);
                arms.iter_mut().for_each(|arm| arm.first_choice = first);
            });
        }
        Ok(())
    }

    fn finish(mut self, record: &mut Record, _: &mut Visits) -> Result<()> {
        let setup = self.all.setup;
        self.all.by_cohort(|number, arms| {
            let terminal =
                setup.system.place(&setup.system.cohorts[number]).part(setup.system.terminal);
            arms.iter_mut()
                .for_each(|arm| arm.earned += self.clock.weight * terminal[arm.state as usize]);
        });
        self.all.finish(Clock::duration(setup), record)
    }
}

impl Steps<'_> {
    /// Returns the reward that the arms earn, and the resource that they use.
    fn move_all(&mut self, visits: &mut Visits) -> [f64; 2] {
        let draws = &self.all.setup.draws;
        let choices = &self.all.setup.system.arms.choices[..];
        let arms = &mut self.all.arms[..];
        let weight = self.clock.weight;
        let visit = (weight * visits.unit).round() as u64;
        let table = &mut visits.table[..];
        let looked_ahead =
            if draws.bytes() > CACHED_BYTES { arms.len().saturating_sub(2 * AHEAD) } else { 0 };
        let mut reward = 0.0;
        let mut used = 0.0;
        let mut random = self.luck.moves.clone();
        for k in 0..arms.len() {
            if k < looked_ahead {
                let [near, far] = [&arms[k + AHEAD], &arms[k + 2 * AHEAD]];
                prefetch(choices.as_ptr().wrapping_add(far.first_choice + far.choice()));
                prefetch(table.as_ptr().wrapping_add(far.first_visit + far.choice()));
                draws.expect(&choices[near.first_choice + near.choice()]);
            }
            let arm = &mut arms[k];
            let choice = &choices[arm.first_choice + arm.choice()];
            table[arm.first_visit + arm.choice()] += visit;
            arm.earned += weight * choice.reward;
            reward += choice.reward;
            used += choice.resource;
            arm.state = draws.next_state(choice, &mut random) as u32;
        }
        self.luck.moves = random;
        [reward, used]
    }
}

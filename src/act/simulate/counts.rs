//! A run in discrete time that keeps only how many copies are in each state.
//!
//! The budget is shared among those counts, and the copies that make one choice move by one
//! multinomial draw. So a step takes the same time however many copies there are.

use super::record::{Clock, Visits};
use super::{Luck, Record, Setup};
use crate::act::allocation::{Allocator, Lot};
use crate::act::arms::Choice;
use crate::act::draws::scatter;
use crate::act::policy::{Bidders, Policy, Round, Rule, Seat};
use crate::act::{Cohort, System};
use crate::runtime::{Job, Result, memory};
use fastrand::Rng;

/// One state or one binomial draw takes as long as moving this many arms one by one.
const ARMS_A_DRAW: f64 = 8.0;
/// Where the order of the arms decides, a cohort's copies take their turns in this many parts.
const MOST_TURNS: u64 = 1024;

/// The time of a step, in that of moving one arm.
pub(super) fn work(setup: &Setup) -> f64 {
    let of_cohort = |cohort: &Cohort| {
        let place = setup.system.place(cohort);
        let choices = &setup.system.arms.choices[place.at_step(0)..][..place.width()];
        let entries: usize = choices.iter().map(|choice| choice.entries().len()).sum();
        let parts = parts(setup.experiment.policy, cohort) as usize;
        let draws = ARMS_A_DRAW * (parts * (place.states + entries / place.actions)) as f64;
        draws.min(ARMS_A_DRAW * cohort.copies as f64 + (parts * place.states) as f64)
    };
    setup.system.cohorts.iter().map(of_cohort).sum()
}

/// Whether counts can serve the experiment, and are the quicker way.
pub(super) fn suit(setup: &Setup) -> bool {
    let Setup { experiment, system, .. } = setup;
    // Random priorities for more than two actions differ from copy to copy in more than their order.
    let is_alike = !matches!(experiment.policy.rule, Rule::Random)
        || system.arms.places.iter().all(|place| place.actions == 2);
    let count = setup.count as f64;
    is_alike
        && !(system.arms.continuous || experiment.keeps_paths)
        && count > ARMS_A_DRAW * system.cohorts.len() as f64
        && count > work(setup)
}

fn parts(policy: Policy, cohort: &Cohort) -> u64 {
    if let Rule::Turns { .. } = policy.rule { cohort.copies.min(MOST_TURNS) } else { 1 }
}

/// A *cell* is one state of one part of a cohort.
#[derive(Clone, Copy)]
pub(super) struct Cell {
    pub cohort: usize,
    pub state: usize,
    turn: usize,
}

/// The cells of a system at one step.
pub(super) struct Cells<'a> {
    system: System<'a>,
    pub list: Vec<Cell>,
    pub step: usize,
}

impl<'a> Cells<'a> {
    /// Calls `start` with each part's cohort and number of copies, in the order of the cells.
    pub fn new(
        system: System<'a>,
        policy: Policy,
        mut start: impl FnMut(&Cohort, u64) -> Result<()>,
    ) -> Result<Self> {
        let mut list = Vec::new();
        let mut turn = 0;
        for (number, cohort) in system.cohorts.iter().enumerate() {
            let parts = parts(policy, cohort);
            for part in 0..parts {
                start(cohort, cohort.copies / parts + u64::from(part < cohort.copies % parts))?;
                let states = 0..system.place(cohort).states;
                memory::extend(
                    &mut list,
                    states.map(|state| Cell { cohort: number, state, turn }),
                )?;
                turn += 1;
            }
        }
        Ok(Self { system, list, step: 0 })
    }

    pub fn choice(&self, cell: usize, action: usize) -> &'a Choice {
        let Cell { cohort, state, .. } = self.list[cell];
        let place = self.system.place(&self.system.cohorts[cohort]);
        &self.system.arms.choices_of(place, self.step, state)[action]
    }

    /// Leaves the actions of so many copies in each cell in the allocator's lots. Among the copies of
    /// one arm, ties always go at random.
    pub fn allocate(
        &self,
        counts: impl Iterator<Item = u64>,
        round: &Round,
        allocator: &mut Allocator,
        random: &mut Rng,
        job: Job,
    ) -> Result<()> {
        let is_random = round.policy.random_ties || matches!(round.policy.rule, Rule::Random);
        let order = |cell: usize| if is_random { 0 } else { self.list[cell].cohort as u64 };
        let occupied = counts.enumerate().filter(|&(_, copies)| copies > 0);
        allocator.lots.clear();
        memory::extend(
            &mut allocator.lots,
            occupied.map(|(k, copies)| Lot::new(k, copies, order(k))),
        )?;
        allocator.allocate(round, self, Some(random), job)
    }
}

impl Bidders for Cells<'_> {
    fn seat(&self, cell: usize) -> Seat {
        let Cell { cohort, state, turn } = self.list[cell];
        let cohort = &self.system.cohorts[cohort];
        let place = self.system.place(cohort);
        Seat { table: cohort.table, states: place.states, actions: place.actions, state, turn }
    }

    fn resource(&self, cell: usize, action: usize) -> Option<f64> {
        let choice = self.choice(cell, action);
        choice.is_allowed().then_some(choice.resource)
    }
}

pub(super) struct Counts<'a> {
    setup: &'a Setup<'a>,
    cells: Cells<'a>,
    /// By cell.
    counts: Vec<u64>,
    luck: Luck,
}

impl<'a> Counts<'a> {
    pub fn new(setup: &'a Setup<'a>, seed: u64) -> Result<Self> {
        let mut luck = Luck::new(seed);
        let mut counts = Vec::new();
        let cells = Cells::new(setup.system, setup.experiment.policy, |cohort, copies| {
            let chances = setup.system.start(cohort);
            let first = counts.len();
            memory::extend(&mut counts, std::iter::repeat_n(0, chances.len()))?;
            let possible =
                || chances.iter().copied().enumerate().filter(|&(_, chance)| chance > 0.0);
            scatter(possible(), possible().count(), copies, &mut counts[first..], &mut luck.moves);
            Ok(())
        })?;
        Ok(Self { setup, cells, counts, luck })
    }

    pub fn run(self, record: &mut Record, visits: &mut Visits, job: Job) -> Result<()> {
        let Self { setup, mut cells, mut counts, mut luck } = self;
        let system = setup.system;
        let duration = Clock::duration(setup);
        let mut allocator = Allocator::default();
        let mut clock = Clock::new(setup);
        let mut total = 0.0;
        let mut earn = |cohort: usize, reward: f64, record: &mut Record| {
            record.by_cohort[cohort] += reward / duration;
            total += reward;
        };
        let mut unchecked = 0;
        while !clock.is_over() {
            job.check_after(counts.len(), &mut unchecked)?;
            cells.step = clock.step;
            let round = setup.round(clock.step, None);
            cells.allocate(
                counts.iter().copied(),
                &round,
                &mut allocator,
                &mut luck.choices,
                job,
            )?;
            counts.fill(0);
            let mut reward = 0.0;
            let mut used = 0.0;
            for &Lot { bidder: cell, copies, action, .. } in &allocator.lots {
                let Cell { cohort, state, .. } = cells.list[cell];
                let choice = cells.choice(cell, action);
                job.check_after(choice.entries().len(), &mut unchecked)?;
                let many = copies as f64;
                let own = state * cells.seat(cell).actions + action;
                visits.table[setup.visits_at[cohort] + own] +=
                    (many * clock.weight * visits.unit) as u64;
                earn(cohort, clock.weight * many * choice.reward, record);
                reward += many * choice.reward;
                used += many * choice.resource;
                setup.draws.move_copies(
                    choice,
                    copies,
                    &mut counts[cell - state..],
                    &mut luck.moves,
                );
            }
            clock.tick(setup, reward, used, record)?;
        }
        for (&Cell { cohort, state, .. }, &copies) in cells.list.iter().zip(&counts) {
            let terminal = system.place(&system.cohorts[cohort]).part(system.terminal)[state];
            earn(cohort, clock.weight * copies as f64 * terminal, record);
        }
        memory::extend(&mut record.by_run, [total / duration])
    }
}

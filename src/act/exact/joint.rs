//! What is known of the joint states before any value is.

use super::contraction::{Contraction, Level};
use super::{Numbering, Problem};
use crate::act::System;
use crate::act::allocation::{Allocator, BUDGET_SLACK, Lot};
use crate::act::arms::{Choice, Place};
use crate::act::policy::{Bidders, Policy, Round, Seat};
use crate::runtime::{Job, Result, memory};

/// Joint states in a piece of work.
pub(super) const BAND: usize = 2048;
/// Sharing the budget in one joint state takes as long as this many multiply-adds for each copy.
const SHARING_WORK: f64 = 1e3;
/// Reading one number of a table that is not in the cache takes as long as this many.
pub(super) const TABLE_WORK: f64 = 30.0;

pub(super) struct Joint<'a> {
    pub problem: Problem<'a>,
    pub system: System<'a>,
    pub numbering: Numbering,
    /// By axis: its cohorts, and their arm.
    cohorts: Vec<Vec<usize>>,
    pub places: Vec<Place>,
    /// One for each copy, in the order in which they are contracted.
    pub levels: Vec<Level>,
    /// By joint state: whether each of its copies could have come there from the start.
    pub reachable: Vec<bool>,
    /// The time of a pass over all the joint states, in multiply-adds.
    pub work: f64,
}

/// What the best policy may use in each joint state. It uses the budget exactly if it can, and
/// otherwise the most that fits. With `at_most` it may use less. If nothing fits, it uses the least.
pub(super) struct Targets {
    by_state: Vec<f64>,
    at_most: bool,
    tolerance: f64,
    /// No joint state allows a use outside these.
    pub low: f64,
    pub high: f64,
}

impl Targets {
    /// Only one is kept if all are the same.
    fn new(mut by_state: Vec<f64>, at_most: bool, tolerance: f64) -> Self {
        let [low, high] =
            by_state.iter().fold([f64::INFINITY, 0.0], |[a, b], &x| [x.min(a), x.max(b)]);
        by_state.truncate(if low == high { 1 } else { by_state.len() });
        let low = if at_most { f64::NEG_INFINITY } else { low - tolerance };
        Self { by_state, at_most, tolerance, low, high: high + tolerance }
    }

    pub fn of(&self, state: usize) -> f64 {
        self.by_state[state.min(self.by_state.len() - 1)]
    }

    #[inline(always)]
    pub fn is_uniform(&self) -> bool {
        self.by_state.len() == 1
    }

    /// Whether a use between `low` and `high` is allowed in this state.
    #[inline(always)]
    pub fn allows(&self, state: usize, used: f64) -> bool {
        self.is_uniform() || {
            let over = used - self.by_state[state];
            over <= self.tolerance && (self.at_most || over >= -self.tolerance)
        }
    }
}

impl<'a> Joint<'a> {
    pub fn new(problem: Problem<'a>) -> Result<Self> {
        let system = problem.system;
        let cohorts = problem.cohorts_by_axis();
        let places: Vec<_> =
            cohorts.iter().map(|own| system.place(&system.cohorts[own[0]])).collect();
        let numbering = Numbering::new(&problem.shapes())?;
        let levels = Level::all(&numbering);
        let work = problem.cost().multiply_adds();
        let mut joint = Self {
            problem,
            system,
            numbering,
            cohorts,
            places,
            levels,
            reachable: Vec::new(),
            work,
        };
        let of_axes = (0..joint.places.len()).map(|axis| joint.reachable_states(axis));
        let of_axes = of_axes.collect::<Result<Vec<_>>>()?;
        let is_reachable = |state| {
            joint.numbering.occupied(state).all(|(axis, x)| of_axes[axis][x.state as usize])
        };
        let reaches_all = of_axes.iter().flatten().all(|&is_reached| is_reached);
        let states = 0..joint.numbering.size;
        joint.reachable = memory::collect(states.map(|x| reaches_all || is_reachable(x)))?;
        Ok(joint)
    }

    /// The choices of one state of an axis, by action.
    #[inline(always)]
    pub fn choices(&self, axis: usize, step: usize, state: u32) -> &'a [Choice] {
        self.system.arms.choices_of(self.places[axis], step, state as usize)
    }

    fn reachable_states(&self, axis: usize) -> Result<Vec<bool>> {
        let System { arms, cohorts, .. } = self.system;
        let mut is_reached = memory::zeros::<bool>(self.places[axis].states)?;
        let mut open = Vec::new();
        let mut reach = |state: usize, open: &mut Vec<usize>| {
            open.extend((!std::mem::replace(&mut is_reached[state], true)).then_some(state));
        };
        for &cohort in &self.cohorts[axis] {
            let chances = self.system.start(&cohorts[cohort]).iter().enumerate();
            chances.filter(|(_, chance)| **chance > 0.0).for_each(|(i, _)| reach(i, &mut open));
        }
        let steps = self.problem.horizon.filter(|_| arms.changes).unwrap_or(1);
        while let Some(state) = open.pop() {
            let choices = (0..steps).flat_map(|step| self.choices(axis, step, state as u32));
            choices.flat_map(|choice| arms.row(choice)).for_each(|(j, _)| reach(j, &mut open));
        }
        Ok(is_reached)
    }

    pub fn targets(&self, step: usize, job: Job) -> Result<Targets> {
        let budget = self.system.budget(step);
        let tolerance = BUDGET_SLACK * budget;
        let at_most = self.system.at_most;
        let is_uniform = |axis: usize| {
            let uses = |i| self.choices(axis, step, i).iter().map(|x| (x.is_allowed(), x.resource));
            (1..self.places[axis].states as u32).all(|state| uses(state).eq(uses(0)))
        };
        let differing =
            if (0..self.places.len()).all(is_uniform) { 1 } else { self.numbering.size };
        let mut by_state = memory::zeros(differing)?;
        let threads =
            job.threads_for(SHARING_WORK * (by_state.len() * self.numbering.copies) as f64);
        job.each(threads, by_state.chunks_mut(BAND).enumerate(), |(band, targets), job| {
            // What the copies so far can use without going over, in rising order.
            let mut sums = Vec::new();
            let mut next = Vec::new();
            let mut unchecked = 0;
            for (state, target) in (band * BAND..).zip(targets) {
                let mut least = 0.0;
                sums.clear();
                sums.extend((!at_most).then_some(0.0));
                for (axis, own) in self.numbering.occupied(state) {
                    let allowed =
                        self.choices(axis, step, own.state).iter().filter(|x| x.is_allowed());
                    let resources = allowed.map(|choice| choice.resource);
                    for _ in 0..own.copies {
                        job.check_after(1 + sums.len(), &mut unchecked)?;
                        least += resources.clone().next().unwrap_or(0.0);
                        next.clear();
                        let all =
                            resources.clone().flat_map(|q| sums.iter().map(move |sum| sum + q));
                        memory::extend(&mut next, all.filter(|&sum| sum <= budget + tolerance))?;
                        next.sort_unstable_by(f64::total_cmp);
                        next.dedup_by(|a, b| *a - *b <= tolerance / 16.0);
                        std::mem::swap(&mut sums, &mut next);
                    }
                }
                *target =
                    sums.last().copied().unwrap_or(if at_most { least.max(budget) } else { least });
            }
            Ok(())
        })?;
        let most = by_state.iter().copied().filter(|x| x.is_finite()).fold(0.0, f64::max);
        Ok(Targets::new(by_state, at_most, BUDGET_SLACK * most))
    }

    /// Whether what is `used` is off the budget in some joint state that may be reached.
    pub fn misses(&self, step: usize, used: impl Fn(usize) -> f64) -> bool {
        let budget = self.system.budget(step);
        let off = |state: usize| {
            let over = used(state) - budget;
            if self.system.at_most { over } else { over.abs() }
        };
        (0..self.numbering.size).any(|x| self.reachable[x] && off(x) > 2.0 * BUDGET_SLACK * budget)
    }

    /// The table of a policy's actions at one step, and by joint state what they use.
    pub fn follow(&self, policy: Policy, step: usize, job: Job) -> Result<(Vec<u8>, Vec<f64>)> {
        let Numbering { size, copies, .. } = self.numbering;
        let System { at_most, .. } = self.system;
        let round = &Round { policy, step, budget: self.system.budget(step), at_most, seed: None };
        let mut actions = memory::zeros::<u8>(size * copies)?;
        let mut used = memory::zeros::<f64>(size)?;
        let bands = actions.chunks_mut(BAND * copies).zip(used.chunks_mut(BAND)).enumerate();
        let threads = job.threads_for(SHARING_WORK * (size * copies) as f64);
        job.each(threads, bands, |(band, (rows, used)), job| {
            let mut allocator = Allocator::default();
            let mut present = Present { joint: self, step, states: Vec::new() };
            for (state, (row, used)) in (band * BAND..).zip(rows.chunks_mut(copies).zip(used)) {
                job.check_at(state)?;
                present.states.clear();
                allocator.lots.clear();
                for (k, (axis, own)) in self.numbering.occupied(state).enumerate() {
                    present.states.push((axis, own.state));
                    allocator.lots.push(Lot::new(k, own.copies.into(), axis as u64));
                }
                allocator.allocate(round, &present, None, job)?;
                allocator.lots.sort_unstable_by_key(|lot| (lot.bidder, usize::MAX - lot.action));
                let mut row = row;
                for lot in &allocator.lots {
                    row.split_off_mut(..lot.copies as usize)
                        .expect("it fits")
                        .fill(lot.action as u8);
                    *used +=
                        lot.copies as f64 * present.resource(lot.bidder, lot.action).unwrap_or(0.0);
                }
            }
            Ok(())
        })?;
        Ok((actions, used))
    }

    /// By joint state: the reward after the last step.
    pub fn terminal(&self) -> Result<Vec<f64>> {
        memory::collect((0..self.numbering.size).map(|state| {
            let occupied = self.numbering.occupied(state);
            let reward = |axis: usize| self.places[axis].part(self.system.terminal);
            occupied.map(|(axis, x)| f64::from(x.copies) * reward(axis)[x.state as usize]).sum()
        }))
    }

    /// The mean of `values` over the joint states in which the arms start.
    pub fn at_the_start(&self, values: &[f64]) -> Result<f64> {
        let mut contraction = Contraction::new(self)?;
        for (depth, level) in self.levels.iter().enumerate() {
            let chances =
                self.system.start(&self.system.cohorts[self.cohorts[level.axis][level.left]]);
            let states = memory::collect(0..chances.len() as u32)?;
            contraction.contract(depth, &states, chances, values);
        }
        Ok(contraction.after(self.levels.len(), values)[0])
    }

    /// A bound on the rounding of one pass at a step, over values up to the `largest` in size. In
    /// continuous time it is of a rate.
    pub fn rounding(&self, step: usize, largest: f64) -> f64 {
        let arms = self.system.arms;
        let mut terms = 4.0;
        let mut rewards = 0.0;
        let mut pace = if arms.continuous { self.system.clock(0) } else { 1.0 };
        for (place, axis) in self.places.iter().zip(&self.numbering.axes) {
            let choices = &arms.choices[place.at_step(step)..][..place.width()];
            let copies = axis.copies as f64;
            terms +=
                copies * choices.iter().map(|x| x.entries().len() + 3).max().unwrap_or(0) as f64;
            // A fine that is paid shows in the values, and one that is not is never rounded.
            let best = |own: &[Choice]| own.iter().map(|x| x.reward).fold(f64::MIN, f64::max).abs();
            rewards += copies * choices.chunks(place.actions).map(best).fold(0.0, f64::max);
            pace += if arms.continuous { 2.0 * copies * arms.fastest(*place) } else { 0.0 };
        }
        terms * f64::EPSILON * (rewards + pace * largest)
    }
}

impl Problem<'_> {
    pub(super) fn cohorts_by_axis(&self) -> Vec<Vec<usize>> {
        let mut cohorts = vec![Vec::new(); self.axes.iter().max().map_or(0, |last| last + 1)];
        self.axes.iter().enumerate().for_each(|(cohort, &axis)| cohorts[axis].push(cohort));
        cohorts
    }

    /// By axis: its states and its copies.
    pub(super) fn shapes(&self) -> Vec<(usize, usize)> {
        let states = |cohort: usize| self.system.place(&self.system.cohorts[cohort]).states;
        self.cohorts_by_axis().iter().map(|own| (states(own[0]), own.len())).collect()
    }
}

/// The occupied states of one joint state, each with its axis.
struct Present<'a> {
    joint: &'a Joint<'a>,
    step: usize,
    states: Vec<(usize, u32)>,
}

impl Bidders for Present<'_> {
    fn seat(&self, bidder: usize) -> Seat {
        let (axis, state) = self.states[bidder];
        let turn = self.joint.cohorts[axis][0];
        let Place { states, actions, .. } = self.joint.places[axis];
        Seat {
            table: self.joint.system.cohorts[turn].table,
            states,
            actions,
            state: state as usize,
            turn,
        }
    }

    fn resource(&self, bidder: usize, action: usize) -> Option<f64> {
        let (axis, state) = self.states[bidder];
        let choice = &self.joint.choices(axis, self.step, state)[action];
        choice.is_allowed().then_some(choice.resource)
    }
}

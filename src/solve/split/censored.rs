//! A discounted arm that is watched only while it is in certain states.
//!
//! The other states have one action each and are eliminated, without subtraction. What is left is an
//! arm in discrete-stage form, whose values and advantages are those of the whole.

use crate::arm::{Bounded, ByAction, Stage, StageForm, by_action, negated, plus};
use crate::kernel::{Components, Factors, Ordering, Real, Rows, Spread};
use crate::runtime::{Job, Result, memory, vectorized};
use crate::solve::cost::{self, Limits, Size};

/// Reward and resource, and then the sizes of their terms.
pub(super) type Amounts = Bounded<f64, 4>;
/// The size of an amount's terms is stored this many places after it.
pub(super) const SIZE: usize = 2;

/// States are numbered in their order of elimination.
pub(super) struct Censored {
    /// Their numbers in the whole arm.
    pub states: Vec<u32>,
    /// Weights off the diagonal.
    pub moves: ByAction<Rows<f64>>,
    pub steps: Vec<ByAction<Step>>,
    /// Whether its policies are eliminated by components, and in that order only within each.
    pub by_components: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Step {
    pub earned: Amounts,
    /// The weight that is discounted away.
    pub leak: f64,
}

/// What remains of an arm.
pub(super) struct Remains {
    pub arm: Censored,
    /// By its state: the number that it had.
    pub kept: Vec<u32>,
    /// By former state: the kept state in which the arm is next seen from there.
    pub exits: Vec<Exit>,
    /// The multiply-adds that censoring took.
    pub work: usize,
}

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Exit {
    Never,
    Only(u32),
    Several,
}

impl Exit {
    pub fn or(self, other: Self) -> Self {
        match (self, other) {
            (Self::Never, exit) | (exit, Self::Never) => exit,
            _ if self == other => self,
            _ => Self::Several,
        }
    }
}

impl Censored {
    pub fn size(&self, factors: &Factors<f64>) -> Size {
        let states = self.len() as f64;
        let entries = self.entries() as f64;
        Size { states, entries, fill: factors.fill() as f64, work: factors.work as f64 }
    }

    pub fn whole(form: &StageForm<f64>, ordering: &Ordering, job: Job) -> Result<Self> {
        let states = ordering.states.clone();
        let moves = by_action(|action| {
            let row = |place: usize| ordering.placed(form.weights(action, states[place] as usize));
            Rows::of(states.len(), form.arm.links[action], job, row)
        })?;
        let step = |step: Stage<f64>| {
            let [reward, resource] = step.rates.map(|rate| rate * step.length);
            let earned = [reward, resource, reward.abs(), resource.abs()];
            Step { earned, leak: form.rate * step.length }
        };
        let steps = memory::collect(states.iter().map(|&i| form.steps[i as usize].map(step)))?;
        Ok(Self { states, moves, steps, by_components: ordering.by_components.is_some() })
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn entries(&self) -> usize {
        self.moves[0].entries() + self.moves[1].entries()
    }

    /// The states that either action of state `i` leads to.
    pub fn next(&self, i: usize) -> impl Iterator<Item = usize> {
        self.moves.iter().flat_map(move |moves| moves.row(i)).map(|(j, _)| j)
    }

    /// What state `i` gains by taking `action` once, if the states are worth `totals`.
    #[inline(always)]
    pub fn gain(&self, action: usize, i: usize, totals: &[Amounts]) -> Amounts {
        let Step { earned, leak } = self.steps[i][action];
        let here = negated(totals[i]);
        let mut gain = plus(earned, leak, here);
        for (j, weight) in self.moves[action].row(i) {
            gain = plus(gain, weight, plus(here, 1.0, totals[j]));
        }
        gain
    }

    /// Eliminates the states that are not to be kept, which take the actions in `active`.
    /// `None` if that would go beyond the `limits`.
    pub fn censor(
        &self,
        keep: &[bool],
        active: &[bool],
        limits: Limits,
        job: Job,
    ) -> Result<Option<Remains>> {
        let with = |kept: bool| (0..self.len() as u32).filter(move |&i| keep[i as usize] == kept);
        let mut gone = memory::collect(with(false))?;
        if self.by_components {
            let onward = |i: usize| {
                if keep[i] { &[] } else { self.moves[usize::from(active[i])].slices(i).0 }
            };
            gone = Components::new(self.len(), onward)?.states;
            gone.retain(|&i| !keep[i as usize]);
        }
        let kept = memory::collect(with(true))?;
        let mut places = memory::zeros::<u32>(self.len())?;
        gone.iter().chain(&kept).zip(0..).for_each(|(&i, place)| places[i as usize] = place);
        let row = |action: usize, i: u32| {
            self.moves[action].row(i as usize).map(|(j, weight)| (places[j] as usize, weight))
        };
        let action = |i: u32| usize::from(active[i as usize]);
        let step = |i: u32| self.steps[i as usize][action(i)];
        let mut factors = Factors::new();
        factors.most_work = limits.work as usize;
        let rows = |place: usize| (row(action(gone[place]), gone[place]), step(gone[place]).leak);
        if factors.factor(memory::zeros(gone.len())?, rows, self.len(), job)?.is_some() {
            return Ok(None);
        }
        let mut work = factors.work;
        let mut earned = memory::collect(gone.iter().map(|&i| step(i).earned))?;
        vectorized!(factors.solve_lower(&mut earned));

        let states = memory::collect(kept.iter().map(|&i| self.states[i as usize]))?;
        let steps = memory::with_capacity(kept.len())?;
        let mut arm = Self { states, moves: Default::default(), steps, ..*self };
        let mut spread = Spread::new(self.len())?;
        for (k, &i) in kept.iter().enumerate() {
            if work as f64 > limits.work || arm.entries() as f64 > limits.entries {
                return Ok(None);
            }
            job.check_at(k)?;
            let mut steps = self.steps[i as usize];
            for (action, (step, moves)) in steps.iter_mut().zip(&mut arm.moves).enumerate() {
                moves.reserve(kept.len())?;
                row(action, i).for_each(|(place, weight)| spread.add(place, weight));
                vectorized!(while let Some((place, weight)) = spread.pop() {
                    let weight = weight.flush();
                    if place < gone.len() {
                        step.earned = plus(step.earned, weight, earned[place]);
                        step.leak += weight * factors.slack[place];
                        if weight > 0.0 || spread.is_in_a_block() {
                            work +=
                                factors.add_upper_row(place, weight, &mut spread) + cost::A_VISIT;
                        }
                    } else if weight > 0.0 && place != gone.len() + k {
                        moves.push(place - gone.len(), weight);
                    }
                });
                moves.end_row();
            }
            arm.steps.push(steps);
        }

        let mut exits = memory::collect((0..self.len() as u32).map(Exit::Only))?;
        for place in (0..gone.len()).rev() {
            exits[place] =
                factors.upper.row(place).fold(Exit::Never, |exit, (j, _)| exit.or(exits[j]));
        }
        let exits = memory::collect(places.iter().map(|&place| exits[place as usize]))?;
        Ok(Some(Remains { arm, kept, exits, work }))
    }
}

impl Remains {
    /// Numbers the states anew, if that is likely to spare fill.
    pub fn reorder(&mut self, job: Job) -> Result<()> {
        let old = &self.arm;
        let n = self.arm.len();
        if old.entries() <= cost::REORDER * n {
            return Ok(());
        }
        let pattern = Rows::of(n, old.entries(), job, |i| old.next(i).map(|j| (j, ())))?;
        let ordering = Ordering::new(pattern, job)?;
        let moves = by_action(|action| {
            let rows = &old.moves[action];
            let row = |place: usize| ordering.placed(rows.row(ordering.states[place] as usize));
            Rows::of(n, rows.entries(), job, row)
        })?;
        let states = ordering.by_place(&old.states);
        self.arm = Censored { states, moves, steps: ordering.by_place(&old.steps), ..*old };
        self.kept = ordering.by_place(&self.kept);
        Ok(())
    }
}

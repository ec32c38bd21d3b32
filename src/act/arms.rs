//! The distinct arms of a system, with any number of actions and with data by step, as plain lists.

use crate::arm::Action;
use crate::batch::{Batch, Kind};
use crate::runtime::{Job, Result, memory};
use std::ops::Range;

/// A *choice* is one action in one state.
#[derive(Clone, Copy)]
#[repr(align(32))]
pub struct Choice {
    /// `−∞` if it is forbidden. Its resource is then 0, and its row is empty.
    pub reward: f64,
    pub resource: f64,
    /// Where its row is in the lists of entries.
    start: usize,
    len: u32,
    /// Whether the row leads to states 0, 1, 2 and so on, so that no target needs looking up.
    pub is_full: bool,
}

const FORBIDDEN: Choice =
    Choice { reward: f64::NEG_INFINITY, resource: 0.0, start: 0, len: 0, is_full: true };

impl Choice {
    #[inline(always)]
    pub fn is_allowed(&self) -> bool {
        self.reward > f64::NEG_INFINITY
    }

    #[inline(always)]
    pub fn entries(&self) -> Range<usize> {
        self.start..self.start + self.len as usize
    }
}

/// One arm, and where it lies in the lists of all.
#[derive(Clone, Copy)]
pub struct Place {
    pub states: usize,
    pub actions: usize,
    /// The states of the arms before it, and their choices at one step.
    pub first_state: usize,
    width_before: usize,
    first_choice: usize,
    /// From one step's choices to the next's; 0 if all steps have the same.
    stride: usize,
}

impl Place {
    /// Its choices at one step.
    pub fn width(self) -> usize {
        self.states * self.actions
    }

    /// The number of its first choice at step `t`. They go by state, and then by action.
    #[inline(always)]
    pub fn at_step(self, t: usize) -> usize {
        self.first_choice + t * self.stride
    }

    /// Where it lies in a table of so many `steps`.
    pub fn in_table(self, steps: usize) -> Range<usize> {
        steps * self.width_before..steps * (self.width_before + self.width())
    }

    /// Its part of a list that is by state of all arms.
    pub fn part(self, by_state: &[f64]) -> &[f64] {
        &by_state[self.first_state..][..self.states]
    }
}

#[derive(Default)]
pub struct Arms {
    pub places: Vec<Place>,
    pub choices: Vec<Choice>,
    /// The entries of all rows: the next state, which counts within the arm, and its probability. In
    /// continuous time they are the rates off the diagonal. The arms of a batch may share rows.
    pub targets: Vec<u32>,
    pub chances: Vec<f64>,
    pub states: usize,
    /// The choices at the first step, and the entries of their rows.
    pub width: usize,
    pub entries: usize,
    pub continuous: bool,
    /// Whether any arm has data by step, and whether any has a forbidden action.
    pub changes: bool,
    pub forbids: bool,
    /// Whether there are only resting, which uses 0, and acting, which uses 1.
    pub counted: bool,
}

impl Arms {
    /// Each item is a batch: once for each step, or once for all. They are validated here, and are
    /// all in discrete time or all in continuous time.
    pub fn new(batches: &[Vec<Batch>], job: Job) -> Result<Self> {
        let mut arms = Self { counted: true, ..Self::default() };
        batches.iter().try_for_each(|steps| arms.add(steps, job)).map(|()| arms)
    }

    fn add(&mut self, steps: &[Batch], job: Job) -> Result<()> {
        steps.iter().try_for_each(|batch| batch.validate(job))?;
        let states = steps[0].states;
        let actions = steps[0].actions.len();
        let count = steps[0].count();
        let stride = if steps.len() > 1 { states * actions } else { 0 };
        self.continuous |= matches!(steps[0].kind, Kind::Continuous | Kind::DecisionsInTime);
        self.changes |= steps.len() > 1;
        self.counted &= actions == 2;
        memory::grow(&mut self.places, count)?;
        memory::grow(&mut self.choices, count.saturating_mul(steps.len() * states * actions))?;
        let of_first_arm = self.choices.len();
        let mut own = Vec::new();
        for k in 0..count {
            let Self { states: first_state, width: width_before, .. } = *self;
            let first_choice = self.choices.len();
            let place = Place { states, actions, first_state, width_before, first_choice, stride };
            self.places.push(place);
            self.states += states;
            self.width += place.width();
            for batch in steps {
                own.clear();
                own.extend(
                    (0..actions).map(|a| (batch.action_of(a, k), k > 0 && shares(batch, a))),
                );
                for i in 0..states {
                    job.check_at(first_state + i)?;
                    for (a, (action, is_shared)) in own.iter().enumerate() {
                        let like = of_first_arm + self.choices.len() - first_choice;
                        self.add_choice(action, [i, a], states, is_shared.then_some(like))?;
                    }
                }
            }
            let first_step = &self.choices[first_choice..][..place.width()];
            self.entries += first_step.iter().map(|choice| choice.len as usize).sum::<usize>();
        }
        Ok(())
    }

    /// Adds action `a` of state `i` of `n`. If it is `like` an earlier choice, it has that one's row.
    fn add_choice(
        &mut self,
        action: &Action,
        [i, a]: [usize; 2],
        n: usize,
        like: Option<usize>,
    ) -> Result<()> {
        if !action.allows(i) {
            self.forbids = true;
            self.choices.push(FORBIDDEN);
            return Ok(());
        }
        let [reward, resource] = action.earned(i);
        self.counted &= resource == a as f64;
        if let Some(earlier) = like.map(|k| self.choices[k]).filter(Choice::is_allowed) {
            self.choices.push(Choice { reward, resource, ..earlier });
            return Ok(());
        }
        let stored = action.matrix.stored(i, n);
        memory::grow(&mut self.targets, stored.len())?;
        memory::grow(&mut self.chances, stored.len())?;
        let factor = if self.continuous { 1.0 } else { 1.0 / stored.iter().sum::<f64>() };
        let start = self.chances.len();
        let mut is_full = true;
        for (j, entry) in action.matrix.entries(i, n).filter(|&(_, entry)| entry > 0.0) {
            is_full = is_full && j == self.chances.len() - start;
            self.targets.push(j as u32);
            self.chances.push(factor * entry);
        }
        let len = (self.chances.len() - start) as u32;
        self.choices.push(Choice { reward, resource, start, len, is_full });
        Ok(())
    }

    /// The choices of one state of an arm at a step, by action.
    #[inline(always)]
    pub fn choices_of(&self, place: Place, step: usize, state: usize) -> &[Choice] {
        &self.choices[place.at_step(step) + state * place.actions..][..place.actions]
    }

    /// Where a choice leads, and with what chances.
    #[inline(always)]
    pub fn row(&self, choice: &Choice) -> impl Iterator<Item = (usize, f64)> + use<'_> {
        let targets = self.targets[choice.entries()].iter().map(|&j| j as usize);
        targets.zip(self.chances[choice.entries()].iter().copied())
    }

    /// The mean of `values` over where a choice leads.
    #[inline(always)]
    pub fn mean(&self, choice: &Choice, values: &[f64]) -> f64 {
        self.row(choice).map(|(j, chance)| chance * values[j]).sum()
    }

    /// In continuous time: the highest rate at which an arm leaves any state.
    pub fn fastest(&self, place: Place) -> f64 {
        let choices = self.choices[place.at_step(0)..][..place.width()].iter();
        choices.map(|choice| self.chances[choice.entries()].iter().sum()).fold(0.0, f64::max)
    }
}

/// Whether all the arms of a batch have one matrix for an action.
fn shares(batch: &Batch, action: usize) -> bool {
    batch.actions[action].transitions.values().is_none_or(|values| values.is_shared())
}

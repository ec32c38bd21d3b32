//! Discrete-time arms with any number of actions, and with data by step, as plain lists.

use crate::arm::Action;
use crate::batch::Batch;
use crate::kernel::Rows;
use crate::runtime::{Job, Result, memory};
use std::ops::Range;

/// A *choice* is one action in one state.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    /// `−∞` if it is forbidden. Its resource is then 0, and its row is empty.
    pub reward: f64,
    pub resource: f64,
}

impl Choice {
    pub fn is_allowed(self) -> bool {
        self.reward > f64::NEG_INFINITY
    }
}

/// One arm, and where it lies in the lists of all.
#[derive(Clone, Copy)]
pub(super) struct Place {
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

/// The arms that share the budget.
#[derive(Default)]
pub struct Programme {
    pub(super) places: Vec<Place>,
    pub(super) choices: Vec<Choice>,
    /// By choice: the probabilities of the next states, which count within the arm.
    pub(super) rows: Rows<f64>,
    pub(super) states: usize,
    /// The choices at the first step, and the entries of their rows.
    pub width: usize,
    pub entries: usize,
}

impl Programme {
    /// Each item is a batch: once for each step, or once for all. They are validated.
    pub fn new(batches: &[Vec<Batch>], job: Job) -> Result<Self> {
        let mut programme = Self::default();
        batches.iter().try_for_each(|steps| programme.add(steps, job)).map(|()| programme)
    }

    fn add(&mut self, steps: &[Batch], job: Job) -> Result<()> {
        steps.iter().try_for_each(|batch| batch.validate(job))?;
        let states = steps[0].states;
        let actions = steps[0].actions.len();
        let stride = if steps.len() > 1 { states * actions } else { 0 };
        memory::grow(&mut self.places, steps[0].count())?;
        let mut own = Vec::new();
        for k in 0..steps[0].count() {
            let Self { states: first_state, width: width_before, .. } = *self;
            let first_choice = self.choices.len();
            let place = Place { states, actions, first_state, width_before, first_choice, stride };
            self.places.push(place);
            self.states += states;
            self.width += place.width();
            for batch in steps {
                own.clear();
                own.extend((0..actions).map(|a| batch.action_of(a, k)));
                memory::grow(&mut self.choices, states * actions)?;
                for i in 0..states {
                    job.check()?;
                    own.iter().try_for_each(|action| self.add_choice(action, i, states))?;
                }
            }
            for k in (first_choice..).take(place.width()) {
                self.entries += self.rows.row(k).count();
            }
        }
        Ok(())
    }

    fn add_choice(&mut self, action: &Action, i: usize, states: usize) -> Result<()> {
        if !action.allows(i) {
            self.choices.push(Choice { reward: f64::NEG_INFINITY, resource: 0.0 });
            return self.rows.push_row([]);
        }
        let [reward, resource] = action.earned(i);
        self.choices.push(Choice { reward, resource });
        self.rows.push_row(action.chances(i, states))
    }

    /// The mean of `values` over where a choice leads.
    #[inline(always)]
    pub fn mean(&self, choice: usize, values: &[f64]) -> f64 {
        self.rows.row(choice).map(|(j, chance)| chance * values[j]).sum()
    }
}

//! A discrete-time arm as plain lists, for passes that go one step at a time.

use crate::arm::{
    Action, ByAction, ByEarning, Checked, EARNINGS, RESOURCE, REWARD, Timing, lane_rules,
};
use crate::kernel::{Rows, sum};
use crate::runtime::{Result, memory};

/// One arm at one step. Its lists go by state and then action.
#[derive(Default)]
pub(super) struct Table {
    pub states: usize,
    pub actions: usize,
    /// Discounted probabilities.
    rows: Rows<f64>,
    choices: Vec<Choice>,
    /// What was taken off every reward.
    pub centre: f64,
}

/// A forbidden action has the row and the amounts of one that is allowed.
#[derive(Clone, Copy)]
pub(super) struct Choice {
    pub earned: ByEarning<f64>,
    pub is_allowed: bool,
}

/// A state of an arm with two actions.
#[derive(Clone, Copy)]
pub(super) struct State {
    pub earned: ByEarning<ByAction<f64>>,
    pub allowed: ByAction<bool>,
}

impl State {
    pub fn has_choice(&self) -> bool {
        self.allowed[0] & self.allowed[1]
    }

    /// The index of a state that has no choice.
    pub fn forced_index(&self) -> f64 {
        if self.allowed[1] { f64::INFINITY } else { f64::NEG_INFINITY }
    }
}

/// The reward nearest to zero. Taking one amount off all the rewards of a step, or off all the
/// terminal ones, changes no index, and saves the digits that it would take up.
pub fn centre(rewards: impl IntoIterator<Item = f64>) -> f64 {
    rewards.into_iter().reduce(lane_rules::nearer_zero).unwrap_or(0.0)
}

/// The action whose data state `i` has for action `a`: that itself, or else the highest that is allowed.
pub fn taken<'a>(actions: &'a [Action<'a>], a: usize, i: usize) -> &'a Action<'a> {
    let mut candidates = actions[a..=a].iter().chain(actions.iter().rev());
    candidates.find(|action| action.allows(i)).expect("it was validated")
}

impl Table {
    /// Makes it the table of an arm with two actions.
    pub fn read_checked(&mut self, arm: &Checked) -> Result<()> {
        let Timing::Discrete { discount } = arm.model.timing else {
            unreachable!("it is discrete")
        };
        self.read(&arm.model.actions, arm.states(), discount)
    }

    /// Makes it the table of a valid arm of `n` states.
    pub fn read(&mut self, actions: &[Action], n: usize, discount: f64) -> Result<()> {
        self.states = n;
        self.actions = actions.len();
        self.rows.clear();
        self.choices.clear();
        memory::grow(&mut self.choices, n * actions.len())?;
        for i in 0..n {
            for a in 0..actions.len() {
                let action = taken(actions, a, i);
                let factor = discount / sum::<f64>(action.matrix.stored(i, n));
                self.rows.push_row(action.matrix.entries(i, n).map(|(j, p)| (j, factor * p)))?;
                self.choices
                    .push(Choice { earned: action.earned(i), is_allowed: actions[a].allows(i) });
            }
        }
        self.centre = centre(self.choices.iter().map(|choice| choice.earned[REWARD]));
        self.choices.iter_mut().for_each(|choice| choice.earned[REWARD] -= self.centre);
        Ok(())
    }

    #[inline(always)]
    pub fn choices(&self, state: usize) -> &[Choice] {
        &self.choices[state * self.actions..][..self.actions]
    }

    #[inline(always)]
    pub fn state(&self, i: usize) -> State {
        let both = [self.choices(i)[0], self.choices(i)[1]];
        State {
            earned: EARNINGS.map(|k| both.map(|x| x.earned[k])),
            allowed: both.map(|x| x.is_allowed),
        }
    }

    /// The resource of a state's highest action.
    #[inline(always)]
    pub fn most_resource(&self, state: usize) -> f64 {
        self.choices(state)[self.actions - 1].earned[RESOURCE]
    }

    #[inline(always)]
    pub fn row(&self, state: usize, action: usize) -> impl Iterator<Item = (usize, f64)> {
        self.rows.row(state * self.actions + action)
    }

    #[inline(always)]
    pub fn slices(&self, state: usize, action: usize) -> (&[u32], &[f64]) {
        self.rows.slices(state * self.actions + action)
    }
}

//! A discrete-time arm as plain lists, for passes that go one step at a time.

use crate::arm::{ByAction, ByEarning, Checked, EARNINGS, RESOURCE, REWARD, Timing, lane_rules};
use crate::kernel::Rows;
use crate::runtime::{Result, memory};

/// The states of one arm at one step.
#[derive(Default)]
pub(super) struct Table {
    /// By state and then action: discounted probabilities.
    pub rows: Rows<f64>,
    pub states: Vec<State>,
    /// What was taken off every reward.
    pub centre: f64,
}

#[derive(Clone, Copy)]
pub(super) struct State {
    /// A forbidden action has the other's.
    pub earned: ByEarning<ByAction<f64>>,
    pub allowed: ByAction<bool>,
    /// The resource of its highest action.
    pub most_resource: f64,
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

pub fn discount_of(arm: &Checked) -> f64 {
    let Timing::Discrete { discount } = arm.model.timing else { unreachable!("it is discrete") };
    discount
}

impl Table {
    pub fn clear(&mut self) {
        self.rows.clear();
        self.states.clear();
        self.centre = 0.0;
    }

    /// Makes it the table of `arm`.
    pub fn read(&mut self, arm: &Checked) -> Result<()> {
        self.clear();
        let model = &arm.model;
        let discount = discount_of(arm);
        self.centre = centre((0..arm.states()).flat_map(|i| model.earnings(REWARD, i)));
        memory::grow(&mut self.states, arm.states())?;
        for (i, rows) in arm.rows.iter().enumerate() {
            for (action, row) in rows.iter().enumerate() {
                let factor = discount / row.sum;
                self.rows.push_row(model.entries(action, i).map(|(j, p)| (j, factor * p)))?;
            }
            let mut earned = EARNINGS.map(|k| model.earnings(k, i));
            earned[REWARD] = earned[REWARD].map(|reward| reward - self.centre);
            let allowed = [0, 1].map(|action| model.allows(action, i));
            self.states.push(State { earned, allowed, most_resource: earned[RESOURCE][1] });
        }
        Ok(())
    }

    #[inline(always)]
    pub fn row(&self, state: usize, action: usize) -> impl Iterator<Item = (usize, f64)> {
        self.rows.row(2 * state + action)
    }

    #[inline(always)]
    pub fn slices(&self, state: usize, action: usize) -> (&[u32], &[f64]) {
        self.rows.slices(2 * state + action)
    }
}

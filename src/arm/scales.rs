//! What is known of an arm before any policy is solved, whatever the number type: its units, and
//! the size of each state's own terms, against which that state's answers are judged.

use super::{ByAction, ByEarning, Checked, EARNINGS, Model, RESOURCE, REWARD, Timing, lane_rules};
use crate::kernel::power_of_two;
use crate::runtime::{Job, Result};
use std::collections::HashMap;

/// Amounts that span more than this are centred on 1, so that the small ones stay clear of the
/// entries that are dropped as negligible.
const WIDE_RANGE: f64 = 1e60;

pub struct Scales {
    /// Powers of two, usually near the largest reward and resource. All below is in these units.
    pub unit: ByEarning<f64>,
    /// The unit of time. No stage is much longer.
    pub time_unit: f64,
    /// By state: the size of its own reward and resource terms. Never zero.
    pub own: Vec<ByEarning<f64>>,
    /// The least of those, and the least of their ratios, which are prices.
    pub least: ByEarning<f64>,
    pub least_price: f64,
    /// By state: whether both actions move it in the same way.
    pub same_moves: Vec<bool>,
    /// By state, if the arm's amounts were computed: the size of the terms behind them.
    pub rounded: Vec<ByAction<ByEarning<f64>>>,
}

/// What the scales need to know of the rewards before the matrices are read, so that one pass over
/// those serves both validation and the scales.
#[derive(Default)]
pub(super) struct Worths {
    unit: f64,
    centre: f64,
    /// The [`lane_rules::worth`] of each state.
    pub by_state: Vec<f64>,
}

impl Worths {
    /// The rewards need not be valid.
    pub fn new(model: &Model) -> Self {
        let mut rewards: Vec<_> = (0..model.states).map(|i| model.earnings(REWARD, i)).collect();
        let unit = unit_of(rewards.as_flattened().iter().copied());
        let per_unit = 1.0 / unit;
        rewards.as_flattened_mut().iter_mut().for_each(|reward| *reward *= per_unit);
        // Adding a constant to all rewards changes nothing, unless they are per stage.
        let least = rewards.as_flattened().iter().copied().reduce(lane_rules::nearer_zero);
        let centre = if model.earns_per_stage() { 0.0 } else { least.unwrap_or(0.0) };
        let by_state = rewards.iter().map(|&pair| lane_rules::worth(pair, centre)).collect();
        Self { unit, centre, by_state }
    }
}

impl Scales {
    pub fn new(arm: &Checked) -> Self {
        let model = &arm.model;
        let n = arm.states();
        let unit = [arm.worths.unit, unit_of((0..n).flat_map(|i| model.earnings(RESOURCE, i)))];
        let per_unit = [1.0 / unit[REWARD], 1.0 / unit[RESOURCE]];
        let own_terms = |i: usize| {
            let [rest, act] = model.earnings(REWARD, i);
            let rewards = [rest * per_unit[REWARD], act * per_unit[REWARD]];
            let next = [expected_worth(arm, 0, i), expected_worth(arm, 1, i)];
            let resource = model.earnings(RESOURCE, i)[1] * per_unit[RESOURCE];
            [lane_rules::reward_scale(rewards, arm.worths.centre, next), resource]
        };
        let mut own: Vec<ByEarning<f64>> = (0..n).map(own_terms).collect();

        // A state that earns nothing nearby gets the smallest scale of the others.
        let least = EARNINGS.map(|k| {
            let sizes = own.iter().map(|own| own[k]).filter(|&size| size > 0.0);
            sizes.reduce(f64::min).unwrap_or(1.0)
        });
        own.iter_mut().for_each(|own| *own = [own[0].max(least[0]), own[1].max(least[1])]);
        let least_price = least_price(&own);
        let same_moves = (0..n).map(|i| !model.has_choice(i) || same_moves(arm, i)).collect();
        let time_unit = time_unit(arm);
        Self { unit, time_unit, own, least, least_price, same_moves, rounded: Vec::new() }
    }

    /// For an arm that stands for some `states` of this one, and is in these units already. Its
    /// prices stand for some that are at least as large as `price`.
    pub fn of_part(&self, states: &[u32], price: f64) -> Self {
        let raised = |[reward, resource]: ByEarning<f64>| [reward.max(price * resource), resource];
        let own: Vec<_> = states.iter().map(|&i| raised(self.own[i as usize])).collect();
        let least_price = least_price(&own);
        let same_moves = vec![false; own.len()];
        let rounded = Vec::new();
        Self { unit: [1.0; 2], time_unit: 1.0, own, least_price, same_moves, rounded, ..*self }
    }

    /// For an arm that is some `states` of this one, and is in these units already.
    pub fn of_states(&self, states: &[u32]) -> Self {
        let same_moves = states.iter().map(|&i| self.same_moves[i as usize]).collect();
        Self { same_moves, least_price: self.least_price, ..self.of_part(states, 0.0) }
    }

    /// For the same arm with one more state, which has no choice and whose terms are `own`.
    pub fn with_state(mut self, own: ByEarning<f64>) -> Self {
        self.own.push(own);
        self.same_moves.push(true);
        self
    }

    /// The size below which the index of state `i` is judged absolutely.
    pub fn price(&self, i: usize) -> f64 {
        self.own[i][REWARD] / self.own[i][RESOURCE]
    }

    /// The caller's amount of earning `k` for an amount of 1 in a stage.
    pub fn amount_unit(&self, arm: &Checked, k: usize) -> f64 {
        self.unit[k] * if arm.model.earns_per_stage() { 1.0 } else { self.time_unit }
    }

    /// The caller's price for a price of 1 here.
    pub fn price_unit(&self) -> f64 {
        self.unit[REWARD] / self.unit[RESOURCE]
    }
}

impl Checked<'_> {
    /// How rare an event can be under some policy, and so how small a true effect. An effect that
    /// arithmetic has shown to be far smaller than this is no effect.
    pub fn rarest_event(&self, job: Job) -> Result<f64> {
        // A shortest path passes each state once, and no two states with the same successors.
        let n = self.states();
        let mut by_successors = HashMap::new();
        let mut random = fastrand::Rng::with_seed(0);
        let keys: Vec<u64> = (0..n).map(|_| random.u64(..)).collect();
        for i in 0..n {
            let mut key = 0u64;
            let mut rarest = 1f64;
            for action in 0..2 {
                let outflow = self.outflow(action, i);
                for (j, entry) in self.model.entries(action, i).filter(|&(_, entry)| entry > 0.0) {
                    key = key.wrapping_add(keys[j].rotate_left(action as u32));
                    rarest = rarest.min(entry / outflow);
                }
            }
            by_successors.entry(key).and_modify(|x: &mut f64| *x = x.min(rarest)).or_insert(rarest);
            job.check_at(i)?;
        }
        let mut chances: Vec<f64> = by_successors.into_values().collect();
        chances.sort_unstable_by(f64::total_cmp);
        // Discounting hides whatever needs a long run of luck.
        let steps = if self.average { chances.len() } else { 1 };
        Ok(chances[..steps].iter().product())
    }

    /// The number that a row's entries are divided by to make them probabilities.
    fn outflow(&self, action: usize, i: usize) -> f64 {
        let row = self.rows[i][action];
        match self.model.timing {
            Timing::Continuous { .. } => row.sum - row.diagonal,
            _ => row.sum,
        }
    }
}

fn least_price(own: &[ByEarning<f64>]) -> f64 {
    own.iter().map(|own| own[REWARD] / own[RESOURCE]).fold(f64::INFINITY, f64::min)
}

/// The mean worth of where state `i` goes next.
fn expected_worth(arm: &Checked, action: usize, i: usize) -> f64 {
    let sum = arm.rows[i][action].worth;
    if arm.links[action] == 0 || sum == 0.0 { 0.0 } else { sum / arm.outflow(action, i) }
}

fn same_moves(arm: &Checked, i: usize) -> bool {
    let n = arm.states();
    let [rest, act] = arm.model.actions.map(|action| action.matrix);
    let [rest_row, act_row] = arm.rows[i];
    let takes_the_same_time = || match arm.model.timing {
        Timing::SemiMarkov { lengths, residuals, .. } => rest.entries(i, n).all(|(j, _)| {
            [lengths, residuals].iter().all(|[rest, act]| rest.at(i, j) == act.at(i, j))
        }),
        _ => true,
    };
    (rest_row.diagonal, rest_row.links) == (act_row.diagonal, act_row.links)
        && rest.entries(i, n).eq(act.entries(i, n))
        && takes_the_same_time()
}

fn time_unit(arm: &Checked) -> f64 {
    let model = &arm.model;
    let rows = arm.rows.as_flattened();
    match model.timing {
        Timing::Transforms if !arm.average => unit_of(rows.iter().map(|row| 1.0 - row.sum)),
        Timing::Discrete { .. }
        | Timing::Transforms
        | Timing::Stages { .. }
        | Timing::Decisions { .. } => 1.0,
        Timing::DecisionsInTime { lengths, states, .. } => {
            unit_of((0..states).map(|i| lengths.at(i, 0)))
        }
        // Uniformisation: every stage has the length of the shortest.
        Timing::Continuous { rate } => {
            let fastest = rows.iter().fold(0.0, |top: f64, row| top.max(row.sum - row.diagonal));
            if (fastest + rate).is_normal() { 1.0 / (fastest + rate) } else { 1.0 }
        }
        Timing::SemiMarkov { lengths, .. } => {
            let n = model.states;
            let row = |action: usize, i| {
                model.entries(action, i).map(move |(j, _)| lengths[model.taken(action, i)].at(i, j))
            };
            unit_of((0..n).flat_map(|i| row(0, i).chain(row(1, i))))
        }
    }
}

/// A power of two near the largest of `values`, or midway if they range widely. Dividing by it is
/// exact.
fn unit_of(values: impl Iterator<Item = f64>) -> f64 {
    let sizes = values.map(f64::abs).filter(|&size| size > 0.0);
    let (least, top) = sizes.fold((f64::INFINITY, 0.0), |(a, b), x| (x.min(a), x.max(b)));
    let unit = if top / least > WIDE_RANGE { top.sqrt() * least.sqrt() } else { top };
    let exponent = (unit.to_bits() >> 52) as i32 - 1023;
    if top == 0.0 { 1.0 } else { power_of_two(exponent.clamp(-1000, 1000)) }
}

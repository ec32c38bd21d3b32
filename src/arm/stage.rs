//! The paper's discrete-stage form of an arm, in one number type.
//!
//! Row `i` of `I − Ψa` is held as its weights `Ψa[i, j]`, `j ≠ i`, and its sum `α·m`, where `m` is
//! the stage's discounted length. Its diagonal is the sum of those, so `1 − ψ` is never formed by
//! subtraction. Rewards and resources are centred and scaled, which shifts no index.

use super::lane_rules::nearer_zero;
use super::validate::{READ_WORK, Row};
use super::{
    ByAction, ByEarning, Checked, EARNINGS, Matrix, Nudge, RESOURCE, REWARD, Scales, Timing,
};
use crate::kernel::{Real, sum, total};
use crate::runtime::{Error, Job, Result, vectorized};

/// One state under one action.
#[derive(Clone, Copy)]
pub struct Stage<T> {
    /// Turns the caller's matrix entries into weights.
    pub factor: T,
    pub length: T,
    /// What is earned per unit of time.
    pub rates: ByEarning<T>,
}

pub struct StageForm<'a, T> {
    pub arm: &'a Checked<'a>,
    pub scales: &'a Scales,
    pub steps: Vec<ByAction<Stage<T>>>,
    /// The discount rate `α`, per time unit; 0 under the average criterion.
    pub rate: T,
    /// What was taken off every rate of earning.
    pub centre: ByEarning<T>,
    /// The least share of value that a stage discounts away: `1 − β` in discrete time.
    pub leak: f64,
    nudge: Nudge,
    /// The sum of the row that a hub has.
    shared_sum: T,
}

/// A pass from one decision to the next takes no time, and is no stage.
fn shortest(lengths: impl IntoIterator<Item = f64>) -> f64 {
    lengths.into_iter().filter(|&length| length > 0.0).reduce(f64::min).unwrap_or(1.0)
}

impl<'a, T: Real> StageForm<'a, T> {
    /// Earnings are centred on one of those of the action `centred`, if there is one.
    pub fn new(
        arm: &'a Checked,
        scales: &'a Scales,
        centred: Option<usize>,
        nudge: Nudge,
        job: Job,
    ) -> Result<Self> {
        if arm.is_rounded && (T::UNIT < f64::UNIT || nudge != Nudge::NONE) {
            return Err(Error::RoundedHub);
        }
        let rate = match arm.model.timing {
            _ if arm.average => T::zero(),
            Timing::Discrete { discount } | Timing::Decisions { discount, .. } => {
                T::of(1.0) - T::of(discount) - T::of(nudge.of_discount(discount))
            }
            Timing::Transforms => T::of(scales.time_unit),
            Timing::Continuous { rate }
            | Timing::SemiMarkov { rate, .. }
            | Timing::DecisionsInTime { rate, .. }
            | Timing::Stages { rate, .. } => T::of(nudge.apply(rate)) * T::of(scales.time_unit),
        };
        let steps = Vec::with_capacity(arm.states());
        let centre = [T::zero(); 2];
        let mut form =
            Self { arm, scales, steps, rate, centre, leak: 0.0, nudge, shared_sum: T::zero() };
        form.shared_sum = total(arm.shared_row(), arm.shared_row(), |x, _| form.read_factor(x));
        let per_unit = scales.unit.map(f64::recip);
        for i in 0..arm.states() {
            job.check_at(i)?;
            form.steps.push([form.step(0, i, per_unit), form.step(1, i, per_unit)]);
        }
        for k in EARNINGS {
            let of_action = |a: usize| form.steps.iter().map(|x| x[a].rates[k]).reduce(nearer_zero);
            let centre = centred.and_then(of_action).unwrap_or(T::zero());
            form.steps.as_flattened_mut().iter_mut().for_each(|s| s.rates[k] = s.rates[k] - centre);
            form.centre[k] = centre;
        }
        let lengths = form.steps.as_flattened().iter().map(|step| step.length.approx());
        form.leak = rate.approx() * shortest(lengths);
        Ok(form)
    }

    pub fn states(&self) -> usize {
        self.steps.len()
    }

    /// The size of the terms of its own that state `i` earns in a stage.
    pub fn own(&self, k: usize, i: usize) -> f64 {
        let length = shortest(self.steps[i].iter().map(|step| step.length.approx()));
        self.scales.own[i][k] * if self.arm.model.earns_per_stage() { 1.0 } else { length }
    }

    /// The caller's total for earning at a rate of 1 for ever: discounted, or per unit time.
    pub fn total_unit(&self, k: usize) -> f64 {
        if self.arm.average {
            self.scales.unit[k]
        } else {
            self.scales.amount_unit(self.arm, k) / self.rate.approx()
        }
    }

    fn read(&self, value: f64) -> T {
        T::of(self.nudge.apply(value))
    }

    /// A floor or an entry of the shared row. Unless the hub is rounded, one is an exact 1, and the other an input.
    fn read_factor(&self, value: f64) -> T {
        if value == 1.0 { T::of(1.0) } else { self.read(value) }
    }

    /// What the sum of a row's stored entries lacks, if it leads to a hub.
    fn left_to_the_hub(&self, action: usize, i: usize) -> T {
        let floor = self.arm.floor(action, i);
        if floor == 0.0 {
            return T::zero();
        }
        let shared = self.arm.shared_row();
        let stored = self
            .arm
            .model
            .matrix(action, i)
            .columns(i)
            .iter()
            .filter_map(|&j| shared.get(j as usize));
        let others = stored.fold(self.shared_sum, |sum, &entry| sum - self.read_factor(entry));
        self.read_factor(floor) * others - self.read(floor)
    }

    /// `per_unit` has the reciprocals of the scales' units.
    fn step(&self, action: usize, i: usize, per_unit: ByEarning<f64>) -> Stage<T> {
        let model = &self.arm.model;
        let one = T::of(1.0);
        let time_unit = self.scales.time_unit;
        let normalized = |x: T| {
            let stored = || model.matrix(action, i).stored(i, model.states);
            let sum = match T::UNIT < f64::UNIT {
                _ if self.nudge != Nudge::NONE => stored()
                    .iter()
                    .fold(self.left_to_the_hub(action, i), |sum, &p| sum + self.read(p)),
                true => self.left_to_the_hub(action, i) + sum(stored()),
                false => T::of(self.arm.rows[i][action].sum),
            };
            if (sum - one).is_zero() { x } else { x / sum }
        };
        let rate = |k: usize| self.read(model.earnings(k, i)[action]) * T::of(per_unit[k]);
        let mut rates = [rate(REWARD), rate(RESOURCE)];
        let (factor, length) = match model.timing {
            _ if self.arm.hub == Some(i) => (normalized(one), T::zero()),
            Timing::Decisions { states, .. } | Timing::DecisionsInTime { states, .. }
                if model.taken(action, i) == 1 && i + states < self.arm.given_states() =>
            {
                (normalized(one), T::zero())
            }
            Timing::Discrete { discount } | Timing::Decisions { discount, .. } => {
                (normalized(T::of(discount) + T::of(self.nudge.of_discount(discount))), one)
            }
            Timing::Transforms if self.arm.average => (normalized(one), one),
            Timing::Transforms => {
                let length = model.shortfall::<T>(action, i) * T::of(1.0 / time_unit);
                rates = rates.map(|per_stage| per_stage / length);
                (one, length)
            }
            Timing::Stages { lengths, .. } => (one, T::of(lengths[action].at(i, 0))),
            Timing::DecisionsInTime { lengths, .. } => (one, T::of(lengths.at(i, 0) / time_unit)),
            Timing::Continuous { .. } => (T::of(time_unit), one),
            Timing::SemiMarkov { .. } if self.per_transition(action, i) => {
                let entries = model.entries(action, i);
                let part = |(j, p)| self.read(p) * self.holding(action, i, j);
                (normalized(one), normalized(entries.map(part).fold(T::zero(), |x, y| x + y)))
            }
            Timing::SemiMarkov { .. } => {
                let length = self.holding(action, i, 0);
                (normalized(self.survival(length)), length)
            }
        };
        Stage { factor, length, rates }
    }

    fn per_transition(&self, action: usize, i: usize) -> bool {
        let action = self.arm.model.taken(action, i);
        matches!(self.arm.model.timing, Timing::SemiMarkov { lengths, residuals, .. }
            if lengths[action].col_stride + residuals[action].col_stride != 0)
    }

    /// The discounted length of a transition.
    fn holding(&self, action: usize, i: usize, j: usize) -> T {
        match self.arm.model.timing {
            Timing::SemiMarkov { lengths, .. } => {
                self.read(lengths[self.arm.model.taken(action, i)].at(i, j) / self.scales.time_unit)
            }
            _ => T::of(1.0),
        }
    }

    /// The transform of a holding time of this discounted length.
    fn survival(&self, length: T) -> T {
        let rest = T::of(1.0) - self.rate * length;
        if rest.approx() > 0.0 { rest } else { T::zero() }
    }

    /// Whether a vanishing discount rate needs more of a stage than its length. See [`Self::delays`].
    #[inline(always)]
    pub fn has_delays(&self) -> bool {
        self.arm.average && matches!(self.arm.model.timing, Timing::SemiMarkov { .. })
    }

    /// How a vanishing rate `α` discounts a semi-Markov stage of state `i`: it takes
    /// `Σ α·(−α)^power·x·V[j]` off the values `V`, over all powers. These are the `(j, x)` of one power.
    ///
    /// A holding time of mean `m` and residual `ρ` counts as `m / (1 + α·ρ)`, which is exact for
    /// an exponential law, and right in the first two moments for any.
    pub fn delays(
        &self,
        action: usize,
        i: usize,
        power: usize,
    ) -> impl Iterator<Item = (usize, T)> {
        let Timing::SemiMarkov { residuals, .. } = self.arm.model.timing else {
            unreachable!("only a semi-Markov arm has delays")
        };
        let residuals = residuals[self.arm.model.taken(action, i)];
        self.arm.model.entries(action, i).map(move |(j, p)| {
            let residual = self.read(residuals.at(i, j) / self.scales.time_unit);
            let mean = self.steps[i][action].factor * self.read(p) * self.holding(action, i, j);
            (j, (0..power).fold(mean, |x, _| x * residual))
        })
    }

    /// The nonzero weights of a row, with their columns.
    pub fn weights(&self, action: usize, i: usize) -> impl Iterator<Item = (usize, T)> {
        let factor = self.steps[i][action].factor;
        let varies = self.per_transition(action, i);
        let entries = self.arm.model.entries(action, i);
        let floor = self.arm.floor(action, i);
        let shared = self.arm.shared_row();
        entries.filter(move |&(j, _)| j != i).map(move |(j, entry)| {
            let weight = factor
                * match shared.get(j) {
                    _ if floor == 0.0 => self.read(entry),
                    None => self.read_factor(floor) * self.shared_sum,
                    Some(&below) => T::magnitude(self.read(entry) - self.read(floor * below)),
                };
            (j, if varies { weight * self.survival(self.holding(action, i, j)) } else { weight })
        })
    }

    /// The caller's row, if its weights are a contiguous multiple of it.
    pub fn plain_row(&self, action: usize, i: usize) -> Option<&[f64]> {
        let matrix = self.arm.model.matrix(action, i);
        let dense = matches!(matrix, Matrix::Dense(_)) && self.arm.links[action] > 0;
        let plain = dense && !self.per_transition(action, i) && self.nudge == Nudge::NONE;
        plain.then(|| matrix.stored(i, self.states()))
    }

    /// Writes `sign` times row `i` of `I − Ψa`.
    pub fn write_row(&self, action: usize, i: usize, sign: f64, out: &mut [T]) {
        let Stage { factor, length, .. } = self.steps[i][action];
        let sign = T::of(sign);
        if let Some(row) = self.plain_row(action, i) {
            let scale = -(sign * factor);
            vectorized!(T => for (x, &entry) in out.iter_mut().zip(row) {
                *x = scale * T::of(entry);
            });
            out[i] = sign * self.plain_diagonal(action, i);
            return;
        }
        out.fill(T::zero());
        let mut outflow = T::zero();
        if self.arm.links[action] > 0 {
            self.weights(action, i).for_each(|(j, weight)| {
                out[j] = -(sign * weight);
                outflow = outflow + weight;
            });
        }
        out[i] = sign * (outflow + self.rate * length);
    }

    /// The diagonal entry of `I − Ψa` in a [`Self::plain_row`].
    pub fn plain_diagonal(&self, action: usize, i: usize) -> T {
        let step = self.steps[i][action];
        let Row { sum: whole, diagonal, .. } = self.arm.rows[i][action];
        // The sum that validation took will do, unless much of it would cancel.
        let others = if T::UNIT >= f64::UNIT && 4.0 * diagonal <= whole {
            T::of(whole - diagonal)
        } else {
            let row = self.arm.model.matrix(action, i).stored(i, self.states());
            vectorized!(T => sum::<T>(&row[..i]) + sum(&row[i + 1..]))
        };
        step.factor * others + self.rate * step.length
    }

    /// The worth, in multiply-adds, of one pass over the caller's matrices.
    pub fn pass_work(&self) -> f64 {
        self.arm.all_links() as f64 * READ_WORK * T::COST.alone / f64::COST.alone
    }
}

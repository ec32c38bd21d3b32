//! The paper's discrete-stage form of an arm, in the number type of one sweep.
//!
//! Row `i` of `I − Ψa` is held as its weights `Ψa[i, j]`, `j ≠ i`, and its sum `α·m`, where `m` is
//! the stage's discounted length. Its diagonal is the sum of those, so `1 − ψ` is never formed by
//! subtraction. Rewards and resources are centred and scaled, which shifts no index and makes
//! every tolerance relative to the arm.

use super::validate::READ_WORK;
use super::{Checked, Matrix, Timing};
use crate::accuracy::OUTLIER;
use crate::error::Result;
use crate::real::{Real, power_of_two, sum, total};
use crate::runtime::Context;
use crate::runtime::simd::vectorized;

/// The two things earned, as positions in a pair.
pub(crate) const REWARD: usize = 0;
pub(crate) const RESOURCE: usize = 1;

/// One state under one action.
#[derive(Clone, Copy)]
pub(crate) struct Step<T> {
    /// Turns the caller's matrix entries into weights.
    factor: T,
    pub length: T,
    /// Reward and resource of the stage.
    pub earned: [T; 2],
}

pub(crate) struct StageForm<'a, T> {
    pub arm: &'a Checked<'a>,
    pub steps: Vec<[Step<T>; 2]>,
    /// The discount rate `α`, per `time_unit`.
    pub rate: T,
    pub time_unit: f64,
    /// A true rate of earning is `unit · (centre + the rate here)`.
    pub unit: [f64; 2],
    centre: [T; 2],
    /// The largest centred rate of earning.
    pub spread: [f64; 2],
}

impl<'a, T: Real> StageForm<'a, T> {
    /// An arm under the average criterion is discounted at the rate `vanishing`, which may be 0.
    /// Earnings are centred on those of the action `base`.
    pub fn new(arm: &'a Checked, vanishing: f64, base: usize, context: Context) -> Result<Self> {
        let (model, n) = (&arm.model, arm.states());
        let (rate, time_unit) = clock::<T>(arm);
        let mut stage = Self {
            arm,
            steps: Vec::with_capacity(n),
            rate: if arm.average { T::of(vanishing) } else { rate * T::of(time_unit) },
            time_unit,
            unit: [model.rewards, model.resources]
                .map(|grids| unit_of((0..n).flat_map(|i| grids.map(|grid| grid.at(i, 0))))),
            centre: [T::zero(); 2],
            spread: [0.0; 2],
        };
        for i in 0..n {
            if i % 16 == 15 {
                context.check()?;
            }
            stage.steps.push([stage.step(0, i), stage.step(1, i)]);
        }
        stage.centre_on(base);
        if matches!(model.timing, Timing::Transforms) {
            stage.unit = stage.unit.map(|unit| unit / time_unit);
        }
        Ok(stage)
    }

    pub fn states(&self) -> usize {
        self.steps.len()
    }

    /// The least share of value that a stage discounts away: `1 − β` in discrete time.
    pub fn leak(&self) -> f64 {
        let lengths = self.steps.as_flattened().iter().map(|step| step.length.approx());
        self.rate.approx() * lengths.fold(f64::INFINITY, f64::min)
    }

    /// The order of magnitude of a price: with outlying rewards, and without them.
    pub fn price_scales(&self) -> (f64, f64) {
        let rate = |step: &Step<T>| (step.earned[REWARD].approx() / step.length.approx()).abs();
        let mut rates: Vec<f64> = self.steps.as_flattened().iter().map(rate).collect();
        rates.retain(|&rate| rate > 0.0);
        if rates.is_empty() {
            return (1.0, 1.0);
        }
        let quarter = rates.len() / 4;
        let typical = *rates.select_nth_unstable_by(quarter, f64::total_cmp).1;
        let resource = self.centre[RESOURCE].approx().abs() + self.spread[RESOURCE];
        (self.spread[REWARD] / resource, self.spread[REWARD].min(OUTLIER * typical) / resource)
    }

    /// The rate that stands in for 0 under the average criterion; otherwise 0.
    pub fn vanishing(&self) -> f64 {
        if self.arm.average { self.rate.approx() } else { 0.0 }
    }

    /// The caller's total for earning `k` at `rate` for ever: discounted, or per unit time.
    pub fn total(&self, k: usize, rate: T) -> f64 {
        let time = if self.arm.average { 1.0 } else { self.time_unit / self.rate.approx() };
        (rate + self.centre[k]).approx() * self.unit[k] * time
    }

    /// A step whose `earned` still holds rates.
    fn step(&self, action: usize, i: usize) -> Step<T> {
        let (model, one) = (&self.arm.model, T::of(1.0));
        let normalized = |x: T| {
            let sum = match T::UNIT < f64::UNIT {
                true => sum(model.transitions[action].stored(i, model.states)),
                false => T::of(self.arm.rows[i][action].sum),
            };
            if (sum - one).approx() == 0.0 { x } else { x / sum }
        };
        let grids = [model.rewards[action], model.resources[action]];
        let mut earned = [0, 1].map(|k| T::of(grids[k].at(i, 0) / self.unit[k]));
        let (factor, length) = match model.timing {
            Timing::Discrete { discount } if !self.arm.average => {
                (normalized(T::of(discount)), one)
            }
            Timing::Transforms if !self.arm.average => {
                let length = model.shortfall::<T>(action, i) * T::of(1.0 / self.time_unit);
                earned = earned.map(|per_stage| per_stage / length);
                (one, length)
            }
            Timing::Discrete { .. } | Timing::Transforms => (normalized(one - self.rate), one),
            Timing::Continuous { .. } => (T::of(self.time_unit), one),
            Timing::SemiMarkov { .. } if self.per_transition(action) => {
                let entries = model.transitions[action].entries(i, model.states);
                let part = |(j, p)| T::of(p) * self.holding(action, i, j);
                (normalized(one), normalized(entries.map(part).fold(T::zero(), |x, y| x + y)))
            }
            Timing::SemiMarkov { .. } => {
                let length = self.holding(action, i, 0);
                (normalized(self.survival(length)), length)
            }
        };
        Step { factor, length, earned }
    }

    /// Centres the rates of earning, and turns them into amounts per stage.
    fn centre_on(&mut self, base: usize) {
        for k in [REWARD, RESOURCE] {
            // The rate of least magnitude: an outlier as the centre would round the others away.
            let rates = self.steps.iter().map(|steps| steps[base].earned[k]);
            let least = rates.min_by(|x, y| x.approx().abs().total_cmp(&y.approx().abs()));
            self.centre[k] = least.unwrap_or(T::zero());
            for step in self.steps.as_flattened_mut() {
                let rate = step.earned[k] - self.centre[k];
                self.spread[k] = self.spread[k].max(rate.approx().abs());
                step.earned[k] = rate * step.length;
            }
        }
    }

    fn per_transition(&self, action: usize) -> bool {
        matches!(self.arm.model.timing, Timing::SemiMarkov { lengths, residuals, .. }
            if lengths[action].col_stride + residuals[action].col_stride != 0)
    }

    /// The discounted length of a transition. At a vanishing rate it is right to first order,
    /// which is all that the limit can depend on short of ties in every earlier order.
    fn holding(&self, action: usize, i: usize, j: usize) -> T {
        let Timing::SemiMarkov { lengths, residuals, .. } = self.arm.model.timing else {
            return T::of(1.0);
        };
        let length = T::of(lengths[action].at(i, j) / self.time_unit);
        if !self.arm.average {
            return length;
        }
        length / (T::of(1.0) + self.rate * T::of(residuals[action].at(i, j) / self.time_unit))
    }

    /// The transform of a holding time of this discounted length.
    fn survival(&self, length: T) -> T {
        let rest = T::of(1.0) - self.rate * length;
        if rest.approx() > 0.0 { rest } else { T::zero() }
    }

    /// The nonzero weights of a row, with their columns.
    pub fn weights(&self, action: usize, i: usize) -> impl Iterator<Item = (usize, T)> {
        let (factor, varies) = (self.steps[i][action].factor, self.per_transition(action));
        let entries = self.arm.model.transitions[action].entries(i, self.states());
        entries.filter(move |&(j, _)| j != i).map(move |(j, entry)| {
            let weight = factor * T::of(entry);
            (j, if varies { weight * self.survival(self.holding(action, i, j)) } else { weight })
        })
    }

    /// The caller's row, if its weights are a contiguous multiple of it.
    fn plain_row(&self, action: usize, i: usize) -> Option<&[f64]> {
        let matrix = self.arm.model.transitions[action];
        let plain = matches!(matrix, Matrix::Dense(_)) && self.arm.links[action] > 0;
        (plain && !self.per_transition(action)).then(|| matrix.stored(i, self.states()))
    }

    /// Adds `sign` times row `i` of `I − Ψa` to `out`.
    pub fn add_row(&self, action: usize, i: usize, sign: f64, out: &mut [T]) {
        let Step { factor, length, .. } = self.steps[i][action];
        let (sign, own) = (T::of(sign), out[i]);
        let mut outflow = T::zero();
        if let Some(row) = self.plain_row(action, i) {
            let scale = sign * factor;
            vectorized!({
                for (x, &entry) in out.iter_mut().zip(row) {
                    *x = *x - scale * T::of(entry);
                }
                outflow = factor * (sum::<T>(&row[..i]) + sum(&row[i + 1..]));
            });
        } else if self.arm.links[action] > 0 {
            for (j, weight) in self.weights(action, i) {
                out[j] = out[j] - sign * weight;
                outflow = outflow + weight;
            }
        }
        out[i] = own + sign * (outflow + self.rate * length);
    }

    /// Entry `i` of `(I − Ψa) · values`.
    pub fn apply_row(&self, action: usize, i: usize, values: &[T]) -> T {
        let (Step { factor, length, .. }, here) = (self.steps[i][action], values[i]);
        let flow = match self.plain_row(action, i) {
            Some(row) => factor * vectorized!(total(row, values, |p, v| T::of(p) * (here - v))),
            None => self.weights(action, i).fold(T::zero(), |x, (j, w)| x + w * (here - values[j])),
        };
        flow + self.rate * length * here
    }

    /// The worth, in multiply-adds, of one pass over the caller's matrices.
    pub fn pass_work(&self) -> f64 {
        let links = self.arm.links[0] + self.arm.links[1];
        links as f64 * READ_WORK * T::COST.alone / f64::COST.alone
    }
}

/// The discount rate, and a unit of time in which no stage is much longer than 1.
fn clock<T: Real>(arm: &Checked) -> (T, f64) {
    let (model, rows) = (&arm.model, arm.rows.as_flattened());
    match model.timing {
        Timing::Discrete { discount } => (T::of(1.0) - T::of(discount), 1.0),
        Timing::Transforms if arm.average => (T::zero(), 1.0),
        Timing::Transforms => (T::of(1.0), unit_of(rows.iter().map(|row| 1.0 - row.sum))),
        // Uniformisation: every stage has the length of the shortest.
        Timing::Continuous { rate } => {
            let fastest = rows.iter().fold(0.0, |top: f64, row| top.max(row.sum - row.diagonal));
            (T::of(rate), if (fastest + rate).is_normal() { 1.0 / (fastest + rate) } else { 1.0 })
        }
        Timing::SemiMarkov { rate, lengths, .. } => {
            let n = model.states;
            let row = |action: usize, i| {
                model.transitions[action].entries(i, n).map(move |(j, _)| lengths[action].at(i, j))
            };
            (T::of(rate), unit_of((0..n).flat_map(|i| row(0, i).chain(row(1, i)))))
        }
    }
}

/// A power of two near the largest of `values`: dividing by it is exact.
fn unit_of(values: impl Iterator<Item = f64>) -> f64 {
    let top = values.fold(0.0, |top: f64, value| top.max(value.abs()));
    let exponent = (top.to_bits() >> 52) as i32 - 1023;
    if top == 0.0 { 1.0 } else { power_of_two(exponent.clamp(-1000, 1000)) }
}

//! The indices of a rested arm with constant data, for every number of steps left.
//!
//! Resting may as well mean retiring for good, so an index is the best reward per unit of resource
//! over all rules for stopping. At a price, the best rule goes on while the index, with one step
//! fewer, is above that price. The price is set to that rule's ratio until the rule stays the same.

use super::table::Table;
use crate::answer::{Estimate, accuracy};
use crate::arm::{Checked, REWARD, Scales};
use crate::kernel::Lane;
use crate::runtime::{Job, Result};
use std::ops::RangeInclusive;

/// An index is guessed to rise by this share of its last rise.
const RISE: f64 = 0.8;
/// States in a piece of work.
const BAND: usize = 32;
/// Following a rule for a step is worth at least this many multiply-adds.
const STEP_WORK: f64 = 400.0;

/// The discounted chances of being in each state, without having stopped.
struct Distribution {
    chances: Vec<f64>,
    states: Vec<(usize, f64)>,
    reached: Vec<usize>,
}

/// Whether the arm is of this kind: resting earns the same in every state, and so does the end.
pub fn suits(arm: &Checked, terminal: &[f64]) -> bool {
    let idle = |i: usize| arm.model.earnings(REWARD, i)[0];
    arm.classic() && (0..arm.states()).all(|i| idle(i) == idle(0) && terminal[i] == terminal[0])
}

/// Fills `index`, with `table` as room for the arm. Returns false if the promise is out of reach.
pub fn indices(arm: &Checked, table: &mut Table, index: &mut [f64], job: Job) -> Result<bool> {
    table.read_checked(arm)?;
    let idle = table.state(0).earned[REWARD][0];
    let promise = accuracy::promise(arm.average);
    let scales = Scales::new(arm);
    let n = arm.states();
    let horizon = index.len() / n;
    for left in 1..=horizon {
        let (now, later) = index[(horizon - left) * n..].split_at_mut(n);
        let later = &*later;
        let unit = accuracy::rounding::<f64>((n * left) as f64);
        let threads = job.threads_for((n * left * left) as f64 * STEP_WORK);
        job.each(threads, now.chunks_mut(BAND.max(n / 16)).enumerate(), |(band, now), job| {
            let mut distribution =
                Distribution { chances: vec![0.0; n], states: Vec::new(), reached: Vec::new() };
            for (i, index) in (band * BAND.max(n / 16)..).zip(now) {
                if i % BAND == 0 || n * left > BAND * BAND * BAND {
                    job.check()?;
                }
                if !table.state(i).has_choice() {
                    *index = table.state(i).forced_index();
                    continue;
                }
                // More steps raise an index, by less and less.
                let mut price = match (later.get(i), later.get(n + i)) {
                    (Some(last), Some(before)) => last + RISE * (last - before),
                    (last, _) => last.copied().unwrap_or(f64::INFINITY),
                };
                let scale = scales.price(i) * scales.price_unit();
                let mut best = f64::NEG_INFINITY;
                *index = loop {
                    let ([reward, resource, size], prices) =
                        distribution.follow(table, i, idle, price, later);
                    let ratio =
                        Estimate { value: reward / resource, error: unit * size / resource };
                    if prices.contains(&ratio.value) || ratio.value <= best || ratio.value.is_nan()
                    {
                        break ratio.within(promise, scale).unwrap_or(f64::NAN);
                    }
                    price = ratio.value;
                    best = ratio.value;
                };
            }
            Ok(())
        })?;
        if now.iter().any(|index| index.is_nan()) {
            return Ok(false);
        }
        job.reach(left * n);
    }
    Ok(true)
}

impl Distribution {
    /// Acts in `start`, and goes on while the `later` indices are above `price`. Returns the reward,
    /// the resource and the size of the reward's terms; and the prices for which this rule is the best.
    fn follow(
        &mut self,
        table: &Table,
        start: usize,
        idle: f64,
        price: f64,
        later: &[f64],
    ) -> ([f64; 3], RangeInclusive<f64>) {
        let mut totals = [0.0; 3];
        let mut lowest = f64::INFINITY;
        let mut highest = f64::NEG_INFINITY;
        let mut steps = later.chunks_exact(self.chances.len());
        self.states.clear();
        self.states.push((start, 1.0));
        while !self.states.is_empty() {
            let next = steps.next();
            for (i, chance) in self.states.drain(..) {
                let [reward, resource] = table.state(i).earned.map(|[_, acting]| acting);
                let terms = [reward - idle, resource, reward.abs() + idle.abs()];
                totals = [0, 1, 2].map(|k| totals[k] + chance * terms[k]);
                let Some(next) = next else { continue };
                for (j, weight) in table.row(i, 1) {
                    if next[j] <= price {
                        highest = Lane::max(highest, next[j]);
                        continue;
                    }
                    if self.chances[j] == 0.0 && chance * weight > 0.0 {
                        self.reached.push(j);
                        lowest = Lane::min(lowest, next[j]);
                    }
                    self.chances[j] += chance * weight;
                }
            }
            self.states
                .extend(self.reached.drain(..).map(|j| (j, std::mem::take(&mut self.chances[j]))));
        }
        (totals, highest..=lowest)
    }
}

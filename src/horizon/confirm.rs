//! Confirms in double-double an index at which the advantage is too flat for float64 to be sure.
//!
//! That takes backward induction at only a few prices, which is far less than the whole grid.

use super::{induction::Doubt, table::discount_of};
use crate::answer::accuracy;
use crate::arm::{Checked, RESOURCE, REWARD};
use crate::kernel::{Double, Lane, Real, largest};
use crate::runtime::{Job, Result, vectorized};

/// The last `steps` of an arm's horizon. `arms` has one for each of them, or one for all.
pub(super) struct Remainder<'a> {
    pub arms: &'a [Checked<'a>],
    pub steps: usize,
    pub terminal: &'a [f64],
}

impl Remainder<'_> {
    /// Whether at its first step resting is clearly better at the doubt's prices above its index,
    /// and acting at those below.
    pub fn confirms(&self, doubt: &Doubt, job: Job) -> Result<bool> {
        for &price in &doubt.prices {
            job.check()?;
            let (advantage, error) = vectorized!(self.advantage(doubt.state, price));
            if !(advantage.abs() > error && (advantage > 0.0) == (price < doubt.index)) {
                return Ok(false);
            }
        }
        Ok(!doubt.prices.is_empty())
    }

    /// The advantage of a state at the first step, and a bound on its error.
    #[inline(always)]
    fn advantage(&self, state: usize, price: f64) -> (f64, f64) {
        let n = self.terminal.len();
        let mut values: Vec<Double> = self.terminal.iter().map(|&x| Double::of(x)).collect();
        let mut worths = vec![[Double::zero(); 2]; n];
        let mut sizes = 0.0;
        // By state and action. With constant data they are worked out once.
        let mut choices = Vec::new();
        for t in (0..self.steps).rev() {
            let arm = &self.arms[t % self.arms.len()];
            if choices.is_empty() || self.arms.len() > 1 {
                choices.clear();
                choices.extend((0..2 * n).map(|k| choice(arm, k % 2, k / 2, price)));
            }
            let mut terms = largest(&values);
            for (k, &(net, size, factor)) in choices.iter().enumerate() {
                let mut later = Double::zero();
                for (j, p) in arm.model.entries(k % 2, k / 2) {
                    later = later + Double::of(p) * values[j];
                }
                worths[k / 2][k % 2] = net + factor * later;
                terms = terms.larger_size(size);
            }
            sizes += terms;
            for (value, &[rest, act]) in values.iter_mut().zip(&worths) {
                *value = if (act - rest).approx() > 0.0 { act } else { rest };
            }
        }
        let [rest, act] = worths[state];
        ((act - rest).approx(), 4.0 * accuracy::rounding::<Double>(n as f64) * sizes)
    }
}

/// What an action earns in state `i`, the size of those terms, and what turns its row into weights.
fn choice(arm: &Checked, action: usize, i: usize, price: f64) -> (Double, f64, Double) {
    let reward = arm.model.earnings(REWARD, i)[action];
    let resource = arm.model.earnings(RESOURCE, i)[action];
    vectorized!({
        let net = Double::of(reward) - Double::of(price) * Double::of(resource);
        let sum =
            arm.model.entries(action, i).fold(Double::zero(), |sum, (_, p)| sum + Double::of(p));
        (net, reward.abs() + (price * resource).abs(), Double::of(discount_of(arm)) / sum)
    })
}

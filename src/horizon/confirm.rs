//! Confirms in double-double an index at which the advantage is too flat for float64 to be sure.
//!
//! That takes backward induction at only a few prices, which is far less than the whole grid.

use super::{Step, induction::Doubt, table::taken};
use crate::answer::accuracy;
use crate::arm::ByEarning;
use crate::kernel::{Double, Lane, Real, Rows, gather, largest, sum};
use crate::runtime::{Job, Result, memory, vectorized};

/// An arm over its horizon, in double-double.
pub(super) struct Precise<'a> {
    /// For each step, or for all. Their lists go by state and then action.
    steps: Vec<(Rows<Double>, Vec<ByEarning<f64>>)>,
    actions: usize,
    horizon: usize,
    terminal: &'a [f64],
}

impl<'a> Precise<'a> {
    pub fn new(steps: &[Step], horizon: usize, terminal: &'a [f64], job: Job) -> Result<Self> {
        let n = terminal.len();
        let actions = steps[0].actions.len();
        let read = |step: &Step| {
            let (mut rows, mut earned) = (Rows::default(), memory::with_capacity(n * actions)?);
            for (i, a) in (0..n).flat_map(|i| (0..actions).map(move |a| (i, a))) {
                job.check_at(i)?;
                let action = taken(&step.actions, a, i);
                let factor = Double::of(step.discount) / sum(action.matrix.stored(i, n));
                rows.push_row(
                    action.matrix.entries(i, n).map(|(j, p)| (j, factor * Double::of(p))),
                )?;
                earned.push(action.earned(i));
            }
            Ok((rows, earned))
        };
        Ok(Self {
            steps: steps.iter().map(read).collect::<Result<_>>()?,
            actions,
            horizon,
            terminal,
        })
    }

    /// Whether at step `t` the lower action is clearly better at the doubt's prices above its index,
    /// and the higher at those below.
    pub fn confirms(&self, t: usize, doubt: &Doubt, job: Job) -> Result<bool> {
        for &price in &doubt.prices {
            job.check()?;
            let (advantage, error) = vectorized!(self.advantage(t, doubt, price));
            if !(advantage.abs() > error && (advantage > 0.0) == (price < doubt.index)) {
                return Ok(false);
            }
        }
        Ok(!doubt.prices.is_empty())
    }

    /// The advantage that is in doubt at step `first`, and a bound on its error.
    #[inline(always)]
    fn advantage(&self, first: usize, doubt: &Doubt, price: f64) -> (f64, f64) {
        let n = self.terminal.len();
        let mut values: Vec<[Double; 1]> = self.terminal.iter().map(|&x| [Double::of(x)]).collect();
        let mut worths = vec![Double::zero(); n * self.actions];
        let mut sizes = 0.0;
        // What each choice earns at the price, and the size of those terms. With constant data that is
        // worked out once.
        let mut nets = worths.clone();
        let mut size = 0f64;
        for t in (first..self.horizon).rev() {
            let (rows, earned) = &self.steps[t % self.steps.len()];
            if t + 1 == self.horizon || self.steps.len() > 1 {
                for (net, &[reward, resource]) in nets.iter_mut().zip(earned) {
                    *net = Double::of(reward) - Double::of(price) * Double::of(resource);
                    size = size.larger_size(reward.abs() + (price * resource).abs());
                }
            }
            sizes += largest(values.as_flattened()).larger_size(size);
            for (k, (worth, &net)) in worths.iter_mut().zip(&nets).enumerate() {
                [*worth] = gather([net], rows, k, &values);
            }
            for ([value], own) in values.iter_mut().zip(worths.chunks_exact(self.actions)) {
                *value = own[0];
                for &worth in &own[1..] {
                    *value = if (worth - *value).approx() > 0.0 { worth } else { *value };
                }
            }
        }
        let [lower, higher] = doubt.pair.map(|action| worths[doubt.state * self.actions + action]);
        ((higher - lower).approx(), 4.0 * accuracy::rounding::<Double>(n as f64) * sizes)
    }
}

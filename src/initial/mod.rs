//! The linear system of one policy, in the stable form of the paper's section 5.1.
//!
//! `M` is `I − Ψ` of the policy with the column of one *reference* state replaced by the stage
//! lengths. Then `M·x = r` gives values relative to that state and, in its place, the rate `γ` at
//! which it earns: all of them finite as the discount vanishes, if the policy is unichain.

mod dense;
mod sparse;
mod storage;

pub(crate) use dense::DenseSystem;
pub(crate) use sparse::SparseSystem;
pub(crate) use storage::Storage;

use crate::error::Result;
use crate::model::StageForm;
use crate::real::{Real, largest};
use crate::runtime::Context;

/// Relative values grow with the time to reach the reference state. So it moves to any state
/// that the policy visits this many times more often.
const RARELY_VISITED: f64 = 100.0;
/// One move may land on another transient state; a policy that needs more is multichain.
const REFERENCE_MOVES: usize = 3;

/// A better reference state, given the visits to each state between two visits to this one.
fn busier_state<T: Real>(visits: &[T]) -> Option<usize> {
    // An overflow, or the NaN that follows it, counts as the most.
    let count = |k: usize| visits[k].approx().abs().to_bits();
    (0..visits.len()).max_by_key(|&k| count(k)).filter(|&k| count(k) > RARELY_VISITED.to_bits())
}

/// Relative values are differences of what is earned on the way to the reference. However much
/// cancels, no term exceeds the `longest` time to get there at the policy's largest rate.
fn size_of_terms<T: Real>(stage: &StageForm<T>, active: &[bool], longest: f64) -> [f64; 2] {
    [0, 1].map(|k| {
        let steps = stage.steps.iter().zip(active).map(|(steps, &acts)| &steps[usize::from(acts)]);
        let rates = steps.map(|step| (step.earned[k].approx() / step.length.approx()).abs());
        longest * rates.fold(0.0, f64::max)
    })
}

/// A policy's total reward and resource. The value of state `i` is `relative[i] + level / α`.
pub(crate) struct Values<T> {
    pub relative: [Vec<T>; 2],
    pub level: [T; 2],
    /// The magnitude of the terms that were summed to get them.
    pub size: [f64; 2],
}

impl<T: Real> Values<T> {
    /// The magnitude of the values themselves.
    pub fn largest(&self, k: usize) -> f64 {
        largest(&self.relative[k]) + self.level[k].approx().abs()
    }

    /// The marginal reward `f` and marginal resource `g` of every state. One more entry, that of
    /// the *observer*, is `α` times the policy's value from the distribution `start`. Pivots
    /// update it by the same rule as the rest, which traces the resource-reward frontier.
    pub fn marginals(
        &self,
        stage: &StageForm<T>,
        start: &[f64],
        context: Context,
    ) -> Result<[Vec<T>; 2]> {
        const BAND: usize = 16;
        let n = stage.states();
        let marginal = |k: usize| -> Result<Vec<T>> {
            let (values, level) = (&self.relative[k], self.level[k]);
            let flat = values.iter().all(|value| value.approx() == 0.0);
            let gain = |action: usize, i: usize| {
                let step = &stage.steps[i][action];
                let flow = if flat { T::zero() } else { stage.apply_row(action, i, values) };
                step.earned[k] - level * step.length - flow
            };
            let mut out = vec![T::zero(); n + 1];
            let threads = if flat { 1 } else { context.threads_for(stage.pass_work()) };
            context.each(
                threads,
                out[..n].chunks_mut(BAND).enumerate(),
                |(band, out), context| {
                    for (i, x) in (band * BAND..).zip(out) {
                        *x = gain(1, i) - gain(0, i);
                    }
                    if n > BAND { context.check() } else { Ok(()) }
                },
            )?;
            let mean = start.iter().zip(values).fold(T::zero(), |x, (&p, &v)| x + T::of(p) * v);
            out[n] = level + stage.rate * mean;
            Ok(out)
        };
        Ok([marginal(0)?, marginal(1)?])
    }
}

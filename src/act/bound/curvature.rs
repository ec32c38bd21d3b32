//! The second derivatives of the softened dual.
//!
//! The slope of an action's worth in a later step's price is the resource that is then used, with
//! its sign changed. A choice that is mixed adds the square of the difference between the slopes
//! of its two sides, times its bend and the discounted number of copies that make it.

use super::pass::Pass;
use crate::act::arms::Place;
use crate::runtime::{Job, Result, memory, vectorized};
use std::ops::Range;

/// A step is left out once the state makes less difference to its use than this share of the largest
/// resource. That blurs only the curvature.
const FADED: f64 = 1e-7;

/// Each slope is a row that has, for each step of the span, the discounted resource used then.
#[derive(Default)]
pub(super) struct Slopes {
    /// By state: from this step on, and from the next.
    now: Vec<f64>,
    next: Vec<f64>,
    /// For one action.
    own: Vec<f64>,
    /// By step: its discount to the start.
    weights: Vec<f64>,
}

impl Pass<'_> {
    /// Adds the arm's part to the upper triangle of `curvature`. It follows a whole forward pass.
    pub fn add_curvature(&mut self, place: Place, curvature: &mut [f64], job: Job) -> Result<()> {
        let Some(first_mixed) = self.first_mixed else { return Ok(()) };
        let n = place.states;
        let steps = self.span.prices.len();
        self.slopes.make_room(n, self.span.discounts)?;
        let mut end = steps;
        let mut largest = 0f64;
        for t in (first_mixed..steps).rev() {
            job.check_after(place.width() * (end - t), &mut self.unchecked)?;
            vectorized!(for i in 0..n {
                largest = largest.max(self.add_state(place, i, t..end, curvature));
            });
            let Slopes { now, next, .. } = &mut self.slopes;
            let differs = |u: usize| {
                let mut by_state = now[u..n * steps].iter().step_by(steps);
                by_state.any(|slope| (slope - now[u]).abs() > FADED * largest)
            };
            while end > t && !differs(end - 1) {
                end -= 1;
            }
            std::mem::swap(now, next);
        }
        Ok(())
    }

    /// Sets the slopes of state `i` for the steps `t..end`, and adds its part of the curvature.
    /// Returns the most resource that it uses.
    #[inline(always)]
    fn add_state(
        &mut self,
        place: Place,
        i: usize,
        Range { start: t, end }: Range<usize>,
        curvature: &mut [f64],
    ) -> f64 {
        let span = self.span;
        let steps = self.span.prices.len();
        let len = end - t;
        let Slopes { now, next, own, weights } = &mut self.slopes;
        let now = &mut now[i * steps + t..][..len];
        let own = &mut own[..len];
        let mixes = &self.mixes[t * place.width() + i * place.actions..][..place.actions];
        let highest = mixes.iter().position(|mix| mix.passes == 0.0).unwrap_or(place.actions - 1);
        let mut most = 0f64;
        // From the highest action that is taken, `now` has the slopes of the choice above.
        for a in (0..=highest).rev().filter(|&a| mixes[a].takes > 0.0) {
            let k = place.at_step(span.first + t) + i * place.actions + a;
            let slopes = if a == highest { &mut *now } else { &mut *own };
            slopes.fill(0.0);
            slopes[0] = self.arms.choices[k].resource;
            most = most.max(slopes[0]);
            for (j, onward) in self.arms.row(&self.arms.choices[k]) {
                add(&mut slopes[1..], span.discounts[t] * onward, &next[j * steps + t + 1..]);
            }
            if a == highest {
                continue;
            }
            add(own, -1.0, now);
            add(now, mixes[a].takes, own);
            let reach: f64 = mixes[..a].iter().map(|mix| mix.passes).product();
            let weight = weights[t] * self.counts[t * place.states + i] * reach * mixes[a].bend;
            if weight > 0.0 {
                for u in 0..len {
                    let row = &mut curvature[(t + u) * (steps + 1)..][..len - u];
                    add(row, weight * own[u], &own[u..]);
                }
            }
        }
        most
    }
}

impl Slopes {
    fn make_room(&mut self, states: usize, discounts: &[f64]) -> Result<()> {
        let steps = discounts.len();
        if self.now.len() < states * steps {
            self.now = memory::zeros(states * steps)?;
            self.next = memory::zeros(states * steps)?;
            self.own = memory::zeros(steps)?;
            self.weights = memory::filled(1.0, steps)?;
            (1..steps).for_each(|t| self.weights[t] = self.weights[t - 1] * discounts[t - 1]);
        }
        Ok(())
    }
}

/// `sum += factor · terms`, as far as `sum` goes.
#[inline(always)]
fn add(sum: &mut [f64], factor: f64, terms: &[f64]) {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

//! Proves that a state keeps its action over a range of prices, from the policies at its ends.
//!
//! Each state's value is convex in the price, so it lies below its chord and above its two end
//! tangents. That bounds how far any loss can sag below its own chord.

use super::Standards;
use super::censored::{Amounts, CHECK_EVERY, Censored, Exit};
use super::cut::{Cut, NOISE};
use crate::error::Result;
use crate::model::RESOURCE;
use crate::policy::{Bounded, negated, plus};
use crate::rules::CLEARLY_POSITIVE;
use crate::runtime::{Context, memory};

/// By end of the range, high and then low.
pub(super) type ByEnd<T> = [T; 2];

pub(super) struct Screen<'a> {
    pub arm: &'a Censored,
    pub ends: ByEnd<&'a Cut>,
    pub standards: &'a Standards<'a>,
}

impl Screen<'_> {
    /// By state: whether it may switch in the range.
    pub fn undecided(&self, context: Context) -> Result<Vec<bool>> {
        let (n, [high, low]) = (self.arm.len(), self.ends);
        let mut undecided = memory::collect((0..n).map(|i| high.active[i] != low.active[i]))?;
        if self.standards.rested {
            return Ok(undecided);
        }
        // At each end: by how much a value is above the other end's tangent. Then the errors of that.
        let excess = memory::collect((0..n).map(|i| {
            let [a, b] = [(high, low), (low, high)].map(|(own, other)| {
                self.standards.loss(plus(other.totals[i], 1.0, negated(own.totals[i])), own.price)
            });
            [a.value.max(0.0), b.value.max(0.0), a.error, b.error]
        }))?;
        let mut scratch = memory::zeros(n)?;
        for i in 0..n {
            if i % CHECK_EVERY == 0 {
                context.check()?;
            }
            if undecided[i] {
                continue;
            }
            let losses = self.ends.map(|end| end.loss(i, self.standards));
            let margins = losses.map(|loss| (loss.value - loss.error).max(0.0));
            let noise = NOISE * losses[0].error.min(losses[1].error);
            // A loss that does not sag at all is as good inside the range as the cuts found it.
            let holds = |sags: Bounded<f64, 4>| {
                let share =
                    |end: usize| margins[end] / (sags[end] + sags[end + 2]).max(f64::MIN_POSITIVE);
                share(0) + share(1) > 1.0 || sags[0].min(sags[1]) <= noise
            };
            // The other action's equation alone depends, for the worse, only on the state's value.
            let (own, outflow) =
                (usize::from(high.active[i]), self.outflow(usize::from(!high.active[i]), i));
            if holds(excess[i].map(|excess| outflow * excess)) {
                continue;
            }
            let mut sags = [0.0; 4];
            self.each_lead(own, i, &mut scratch, |j, lead| sags = plus(sags, lead, excess[j]));
            undecided[i] = !holds(sags);
        }
        Ok(undecided)
    }

    /// Of the states that are not `undecided`, those whose marginal resource cannot cheaply be shown to
    /// be positive all through the range. `exits` are from censoring them, and may be left empty.
    pub fn unproven(&self, undecided: &[bool], exits: &[Exit]) -> Result<Vec<u32>> {
        let ([high, low], mut scratch) = (self.ends, memory::zeros(self.arm.len())?);
        let mut is_positive = |i: usize| {
            // If it depends on one undecided state, it moves straight from one end's to the other's.
            let exit = || self.arm.next(i).fold(exits[i], |exit, j| exit.or(exits[j]));
            if !exits.is_empty() && exit() != Exit::Several {
                return high.slope(i).min(low.slope(i)) > CLEARLY_POSITIVE;
            }
            // Every state's total resource rises from the high end to the low.
            let rise = |j: usize| (resource(low.totals[j]) - resource(high.totals[j])).abs();
            (0..2).any(|action| {
                let mut least = self.ends[action].slope(i);
                self.each_lead(action, i, &mut scratch, |j, lead| least -= lead * rise(j));
                least > CLEARLY_POSITIVE
            })
        };
        let decided = (0..self.arm.len()).filter(|&i| !undecided[i]);
        memory::collect(decided.filter(|&i| !is_positive(i)).map(|i| i as u32))
    }

    fn outflow(&self, action: usize, i: usize) -> f64 {
        self.arm.steps[i][action].leak + self.arm.moves[action].slices(i).1.iter().sum::<f64>()
    }

    /// Visits the positive entries of row `i` of `Ψ` under `action` less that under the other.
    /// `scratch` is zeros, before and after.
    fn each_lead(
        &self,
        action: usize,
        i: usize,
        scratch: &mut [f64],
        mut visit: impl FnMut(usize, f64),
    ) {
        let (own, other) = (&self.arm.moves[action], &self.arm.moves[1 - action]);
        other.row(i).for_each(|(j, weight)| scratch[j] = weight);
        own.row(i).for_each(|(j, weight)| visit(j, (weight - scratch[j]).max(0.0)));
        other.row(i).for_each(|(j, _)| scratch[j] = 0.0);
        visit(i, (self.outflow(1 - action, i) - self.outflow(action, i)).max(0.0));
    }
}

fn resource(amounts: Amounts) -> f64 {
    amounts[RESOURCE]
}

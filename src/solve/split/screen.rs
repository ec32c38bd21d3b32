//! Proves that a state keeps its action over a range of prices, from the policies at its ends.
//!
//! Each state's value is convex in the price, so it lies below its chord and above its two end
//! tangents. That bounds how far any loss can sag below its own chord.

use super::censored::{Censored, Exit};
use super::cut::{Cut, NOISE};
use super::{Tolerances, keep::is_worth_censoring};
use crate::arm::{Bounded, RESOURCE, negated, plus};
use crate::kernel::Spread;
use crate::pivot::rules::CLEARLY_POSITIVE;
use crate::runtime::{Job, Result, memory};
use crate::solve::cost;

/// By how much a value may lie above the tangent from each end, and then the errors of that.
type Sags = Bounded<f64, 4>;

/// By end of the range, high and then low.
pub(super) type ByEnd<T> = [T; 2];

pub(super) struct Screen<'a> {
    pub arm: &'a Censored,
    pub ends: ByEnd<&'a Cut>,
    pub tolerances: &'a Tolerances<'a>,
}

impl Screen<'_> {
    /// By state: whether it may switch in the range.
    pub fn undecided(&self, job: Job) -> Result<Vec<bool>> {
        let n = self.arm.len();
        let [high, low] = self.ends;
        let mut undecided = memory::collect((0..n).map(|i| high.active[i] != low.active[i]))?;
        if self.tolerances.rested {
            return Ok(undecided);
        }
        // At each end: by how much a value is above the other end's tangent. Then the errors of that.
        let excess = memory::collect((0..n).map(|i| {
            let [a, b] = [(high, low), (low, high)].map(|(own, other)| {
                self.tolerances.loss(plus(other.totals[i], 1.0, negated(own.totals[i])), own.price)
            });
            [a.value.max(0.0), b.value.max(0.0), a.error, b.error]
        }))?;
        let mut scratch = memory::zeros(n)?;
        for i in 0..n {
            job.check_at(i)?;
            if undecided[i] {
                continue;
            }
            let holds = self.holds(i);
            // The other action's loss can sag by no more than this state's own value does.
            let own = usize::from(high.active[i]);
            let outflow = self.outflow(usize::from(!high.active[i]), i);
            if holds(excess[i].map(|excess| outflow * excess)) {
                continue;
            }
            let mut sags = [0.0; 4];
            self.each_lead(own, i, &mut scratch, |j, lead| sags = plus(sags, lead, excess[j]));
            undecided[i] = !holds(sags);
        }
        if !is_worth_censoring(&undecided) {
            self.look_further(&mut undecided, &excess, job)?;
        }
        Ok(undecided)
    }

    /// Whether state `i` keeps its action, if its loss may sag by these amounts.
    fn holds(&self, i: usize) -> impl Fn(Sags) -> bool {
        let losses = self.ends.map(|end| end.loss(i, self.tolerances));
        let margins = losses.map(|loss| (loss.value - loss.error).max(0.0));
        let noise = NOISE * losses[0].error.min(losses[1].error);
        // A loss that does not sag at all is as good inside the range as the cuts found it.
        move |sags| {
            let share =
                |end: usize| margins[end] / (sags[end] + sags[end + 2]).max(f64::MIN_POSITIVE);
            share(0) + share(1) > 1.0 || sags[0].min(sags[1]) <= noise
        }
    }

    /// Decides states whose two actions lead to much the same place a step later, as repairing now or
    /// next time does. With little discounting their losses are far smaller than any value's sag.
    ///
    /// If some states are made to keep their actions, the value of each is exactly that of where it
    /// leads, and all values are still convex. If none of them then gains by its other action, they
    /// keep them freely. So all are assumed to, and those that fail are dropped until none does.
    fn look_further(&self, undecided: &mut [bool], excess: &[Sags], job: Job) -> Result<()> {
        let n = self.arm.len();
        let [high, low] = self.ends;
        if self.arm.entries() > cost::SHORT_ROWS * n {
            return Ok(());
        }
        let is_short = |i: usize| {
            self.arm.moves[usize::from(high.active[i])].slices(i).0.len() <= cost::LONG_ROW
        };
        let mut assumed =
            memory::collect((0..n).map(|i| high.active[i] == low.active[i] && is_short(i)))?;
        let outflows =
            memory::collect((0..n).map(|i| self.outflow(usize::from(high.active[i]), i)))?;
        let mut open = memory::collect((0..n).filter(|&i| undecided[i] && assumed[i]))?;
        let mut weights = Spread::new(n)?;
        for _ in 0..cost::MOST_PASSES {
            job.check()?;
            let before = open.len();
            open.retain(|&i| {
                let other = usize::from(!high.active[i]);
                let moves = self.arm.moves[other].row(i).map(|(j, weight)| (j, -weight));
                for (j, weight) in moves.chain([(i, self.outflow(other, i))]) {
                    if assumed[j] {
                        let onward = self.arm.moves[usize::from(high.active[j])].slices(j);
                        weights.add_row(weight / outflows[j], onward);
                    } else {
                        weights.add(j, weight);
                    }
                }
                // Weights that cancel leave their rounding.
                let mut sags = [0.0; 4];
                let rounding = self.tolerances.unit * self.outflow(other, i);
                while let Some((j, lead)) = weights.pop() {
                    sags = plus(sags, lead.max(0.0) + rounding, excess[j]);
                }
                assumed[i] = self.holds(i)(sags);
                assumed[i]
            });
            if open.len() == before {
                open.iter().for_each(|&i| undecided[i] = false);
                break;
            }
            // A failure spreads along a chain in one direction or the other.
            open.reverse();
        }
        Ok(())
    }

    /// Of the states that are not `undecided`, those whose marginal resource cannot cheaply be shown to
    /// be positive all through the range. `exits` are from censoring them, and may be left empty.
    pub fn unproven(&self, undecided: &[bool], exits: &[Exit]) -> Result<Vec<u32>> {
        let [high, low] = self.ends;
        let mut scratch = memory::zeros(self.arm.len())?;
        let mut is_positive = |i: usize| {
            // If it depends on one undecided state, it moves straight from one end's to the other's.
            let exit = || self.arm.next(i).fold(exits[i], |exit, j| exit.or(exits[j]));
            if !exits.is_empty() && exit() != Exit::Several {
                return high.slope(i).min(low.slope(i)) > CLEARLY_POSITIVE;
            }
            // Every state's total resource rises from the high end to the low.
            let rise = |j: usize| (low.totals[j][RESOURCE] - high.totals[j][RESOURCE]).abs();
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
        let own = &self.arm.moves[action];
        let other = &self.arm.moves[1 - action];
        other.row(i).for_each(|(j, weight)| scratch[j] = weight);
        own.row(i).for_each(|(j, weight)| visit(j, (weight - scratch[j]).max(0.0)));
        other.row(i).for_each(|(j, _)| scratch[j] = 0.0);
        visit(i, (self.outflow(1 - action, i) - self.outflow(action, i)).max(0.0));
    }
}

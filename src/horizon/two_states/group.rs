//! Backward induction on a group of two-state arms.
//!
//! Only the *lead* of state 1 over state 0 matters. It is piecewise linear in the price, and is kept
//! at every price where it bends. Those *columns* are in no order, since each lane has its own. An
//! index counts if the advantage falls through it steeply enough to clear its error within the promise.

use super::Arm;
use crate::answer::accuracy;
use crate::arm::{ByEarning, EARNINGS, RESOURCE, REWARD};
use crate::horizon::SETTLED;
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::{Simd, vectorized_as};

/// The work is quadratic in the steps, so arms that have not settled after this many are given up.
const MOST_STEPS: usize = 128;
/// The outermost columns are this many times beyond the arm's own prices.
const FAR: f64 = 1e6;
/// Settling is tried once it would need the advantages to be only this share as steep as at the end.
const LIKELY_SLOPE: f64 = 0.5;

/// A vector for each of the two states.
type Pair<S> = [Vector<S>; 2];

/// The advantage of one state is `reward − price·resource + pull·lead`.
#[derive(Clone, Copy)]
struct Advantage<S: Simd> {
    reward: Vector<S>,
    resource: Vector<S>,
    pull: Vector<S>,
}

impl<S: Simd> Advantage<S> {
    #[inline(always)]
    fn at(self, price: Vector<S>, lead: Vector<S>) -> Vector<S> {
        self.reward.minus_product(self.resource, price).plus_product(self.pull, lead)
    }
}

#[derive(Clone, Copy)]
struct Column<S: Simd> {
    price: Vector<S>,
    lead: Vector<S>,
    /// By state, at the step that is being taken.
    advantages: Pair<S>,
    /// The reciprocal of a typical amount at this price.
    per_amount: Vector<S>,
}

/// A group of arms, as it is taken back step by step.
pub(super) struct Group<S: Simd> {
    simd: S,
    arm: Arm<Vector<S>>,
    columns: Vec<Column<S>>,
    of_state: [Advantage<S>; 2],
    /// The lead if both states rest, in the form of an advantage.
    at_rest: Advantage<S>,
    contraction: Vector<S>,
    /// The lead's slopes above all columns and below them.
    slopes: [Vector<S>; 2],
    /// By earning: a typical amount, and bounds on the lead's terms and on its error.
    typical: ByEarning<Vector<S>>,
    size: ByEarning<Vector<S>>,
    error: ByEarning<Vector<S>>,
    /// The lanes whose indices have all been proven so far.
    sound: Mask<S>,
}

impl<S: Simd> Group<S> {
    /// A group that is short of arms repeats its last.
    #[inline(always)]
    pub fn new(simd: S, arms: &[Arm<f64>]) -> Self {
        let gather = |of: &dyn Fn(&Arm<f64>) -> f64| {
            Vector::by_lane(simd, |lane| of(&arms[lane.min(arms.len() - 1)]))
        };
        let pairs = |of: &dyn Fn(&Arm<f64>) -> [[f64; 2]; 2]| {
            [0, 1].map(|i| [0, 1].map(|k| gather(&|arm| of(arm)[i][k])))
        };
        let arm = Arm {
            earned: [pairs(&|arm| arm.earned[0]), pairs(&|arm| arm.earned[1])],
            onward: pairs(&|arm| arm.onward),
            scales: pairs(&|arm| arm.scales),
            final_lead: gather(&|arm| arm.final_lead),
            promise: gather(&|arm| arm.promise),
        };
        let zero = Vector::splat(simd, 0.0);
        let Arm { earned, final_lead, .. } = arm;
        let mut typical = [zero; 2];
        for (i, action) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            for k in EARNINGS {
                typical[k] = typical[k] + earned[i][k][action].abs();
            }
        }
        let mut group = Self {
            simd,
            arm,
            columns: Vec::with_capacity(3 + 2 * MOST_STEPS),
            of_state: [arm.difference((0, 1), (0, 0)), arm.difference((1, 1), (1, 0))],
            at_rest: arm.difference((1, 0), (0, 0)),
            contraction: arm.contraction(),
            slopes: [zero; 2],
            typical,
            size: [final_lead.abs(), zero],
            error: [final_lead.abs() * zero.same(f64::EPSILON), zero],
            sound: zero.equals(zero),
        };
        let far = zero.same(FAR) * (typical[REWARD] + final_lead.abs()) / typical[RESOURCE];
        // With a column at 0, errors are linear in the price between any two columns.
        for price in [zero, far, zero - far] {
            group.add_column(price, final_lead);
        }
        group
    }

    /// Calls `store` with each step, from the last, and its indices by state. Returns the lanes
    /// whose indices are proven.
    #[inline(always)]
    pub fn solve(&mut self, horizon: usize, mut store: impl FnMut(usize, &Pair<S>)) -> Mask<S> {
        let mut first = horizon;
        while first > 0 && self.sound.any() {
            if horizon - first == MOST_STEPS {
                return self.sound & !self.sound;
            }
            let (indices, has_settled) = self.step(first - 1, first == horizon);
            let next = if has_settled { 0 } else { first - 1 };
            (next..first).for_each(|t| store(t, &indices));
            first = next;
        }
        self.sound
    }

    /// Takes step `t` back. Returns its indices, and whether they hold for all earlier steps too.
    #[inline(never)]
    fn step(&mut self, t: usize, is_last: bool) -> (Pair<S>, bool) {
        vectorized_as!(self.simd, {
            let zero = Vector::splat(self.simd, 0.0);
            let crossings = self.crossings();
            for (price, lead) in crossings {
                self.add_column(price, lead);
            }
            let (mut indices, mut scales) = ([zero; 2], [zero; 2]);
            for i in 0..2 {
                indices[i] = crossings[i].0;
                scales[i] = self.arm.scales[i][usize::from(is_last)];
                let near = accuracy::allowance(self.arm.promise, indices[i], scales[i]);
                let slope = self.least_slope(i, indices[i], near, zero);
                self.sound = self.sound & self.falls_through(i, slope);
            }

            // No earlier lead is further from the next one than this many typical amounts.
            let one = zero.same(1.0);
            let drift = self.update_leads();
            let drift = drift * zero.same(t as f64).min(one / (one - self.contraction).max(zero));
            let mut needed = [zero; 2];
            let mut has_settled = t > 0 && !is_last;
            for i in 0..2 {
                let near = accuracy::allowance(zero.same(SETTLED), indices[i], scales[i]);
                needed[i] = self.least_slope(i, indices[i], near, drift);
                let is_likely =
                    needed[i].at_most(zero.same(LIKELY_SLOPE) * self.of_state[i].resource);
                has_settled &= !(self.sound & !is_likely).any();
            }
            for i in 0..2 {
                has_settled =
                    has_settled && !(self.sound & !self.falls_through(i, needed[i])).any();
                // An index that cannot be told from 0 is 0.
                let at_zero = self.columns[0].advantages[i].abs();
                indices[i] = at_zero.above(self.errors(i)[REWARD]).keep(indices[i]);
            }
            self.update_bounds();
            (indices, has_settled)
        })
    }

    #[inline(always)]
    fn add_column(&mut self, price: Vector<S>, lead: Vector<S>) {
        let advantages = [self.of_state[0].at(price, lead), self.of_state[1].at(price, lead)];
        let amount = self.typical[REWARD].plus_product(self.typical[RESOURCE], price.abs());
        self.columns.push(Column { price, lead, advantages, per_amount: price.same(1.0) / amount });
    }

    /// Sets the advantages. Returns, by state, the price and the lead at which it changes sign.
    #[inline(always)]
    fn crossings(&mut self) -> [(Vector<S>, Vector<S>); 2] {
        let zero = Vector::splat(self.simd, 0.0);
        let of_state = self.of_state;
        let mut found = [(zero, zero); 2];
        for i in 0..2 {
            // The highest column in which acting is better, and the lowest in which it is not.
            let mut low = zero.same(f64::NEG_INFINITY);
            let mut high = zero.same(f64::INFINITY);
            let [mut low_lead, mut high_lead] = [zero; 2];
            for column in &mut self.columns {
                let Column { price, lead, .. } = *column;
                let advantage = of_state[i].at(price, lead);
                let acts = advantage.above(zero);
                let raises = acts & price.above(low);
                let lowers = !acts & high.above(price);
                low = raises.select(price, low);
                low_lead = raises.select(lead, low_lead);
                high = lowers.select(price, high);
                high_lead = lowers.select(lead, high_lead);
                column.advantages[i] = advantage;
            }
            let (above, below) = (of_state[i].at(low, low_lead), of_state[i].at(high, high_lead));
            let per_fall = zero.same(1.0) / (above - below);
            let shares = [zero - below * per_fall, above * per_fall];
            let price = shares[0] * low + shares[1] * high;
            let lead = shares[0] * low_lead + shares[1] * high_lead;
            // Rounding may put them out of order, where many columns all but coincide.
            let in_order = high.above(low);
            found[i] = (in_order.select(price, low), in_order.select(lead, low_lead));
        }
        found
    }

    /// By earning: the rounding of this step in the advantage of state `i`.
    #[inline(always)]
    fn roundings(&self, i: usize) -> ByEarning<Vector<S>> {
        let earned = self.arm.earned[i];
        let unit = self.size[0].same(accuracy::rounding::<f64>(2.0));
        [
            unit * (earned[REWARD][0].abs() + earned[REWARD][1].abs() + self.size[REWARD]),
            unit * (earned[RESOURCE][0] + earned[RESOURCE][1] + self.size[RESOURCE]),
        ]
    }

    /// The same with the errors of the later steps, and with what [`Self::falls_through`] lets pass.
    #[inline(always)]
    fn errors(&self, i: usize) -> ByEarning<Vector<S>> {
        let [reward, resource] = self.roundings(i);
        let pull = self.of_state[i].pull.abs();
        [
            (reward + reward).plus_product(pull, self.error[REWARD]),
            (resource + resource).plus_product(pull, self.error[RESOURCE]),
        ]
    }

    /// How steep the advantage of state `i` must be to clear its error within `near` of its index,
    /// if the lead may also be off by `drift` typical amounts.
    #[inline(always)]
    fn least_slope(
        &self,
        i: usize,
        index: Vector<S>,
        near: Vector<S>,
        drift: Vector<S>,
    ) -> Vector<S> {
        let [reward, resource] = self.errors(i);
        let moved = self.of_state[i].pull.abs() * drift;
        let reward = reward.plus_product(moved, self.typical[REWARD]);
        let resource = resource.plus_product(moved, self.typical[RESOURCE]);
        let half = (near * near.same(0.5)).max(near.same(f64::MIN_POSITIVE));
        resource + reward.plus_product(resource, index.abs()) / half
    }

    /// Whether the advantage of state `i` falls through zero at least this steeply. Up to rounding,
    /// it must be above that line at lower prices, and below it at higher ones.
    #[inline(always)]
    fn falls_through(&self, i: usize, slope: Vector<S>) -> Mask<S> {
        let crossing = &self.columns[self.columns.len() - 2 + i];
        let zero = slope.same(0.0);
        let [reward, resource] = self.roundings(i);
        let own = self.of_state[i];
        let rounding = reward.plus_product(resource, crossing.price.abs());
        let mut holds = crossing.advantages[i].abs().at_most(rounding);
        for beyond in self.slopes {
            holds = holds & slope.at_most(own.resource.minus_product(own.pull, beyond));
        }
        for column in &self.columns {
            let distance = crossing.price - column.price;
            let lacking = (slope * distance) - column.advantages[i];
            holds = holds & distance.above(zero).select(lacking, zero - lacking).at_most(rounding);
        }
        holds
    }

    /// Makes the leads those of this step. Returns the most that any moved, in typical amounts.
    #[inline(always)]
    fn update_leads(&mut self) -> Vector<S> {
        let zero = Vector::splat(self.simd, 0.0);
        let at_rest = self.at_rest;
        let mut drift = zero;
        for Column { price, lead, advantages, per_amount } in &mut self.columns {
            let new =
                at_rest.at(*price, *lead) + (advantages[1].max(zero) - advantages[0].max(zero));
            drift = drift.max((new - *lead).abs() * *per_amount);
            *lead = new;
        }
        for (old, new) in self.slopes.into_iter().zip(self.next_slopes()) {
            drift = drift.max((new - old).abs() / self.typical[RESOURCE]);
        }
        drift
    }

    /// Above all columns both states rest, and below them both act.
    #[inline(always)]
    fn next_slopes(&self) -> [Vector<S>; 2] {
        let acting = self.arm.difference((1, 1), (0, 1));
        let above = self.at_rest.pull * self.slopes[0] - self.at_rest.resource;
        [above, acting.pull * self.slopes[1] - acting.resource]
    }

    #[inline(always)]
    fn update_bounds(&mut self) {
        let (first, second) = (self.roundings(0), self.roundings(1));
        for k in EARNINGS {
            // Each state's terms are rounded in its advantage, in the lead and in a new column, and
            // its advantage may bend unseen within its rounding.
            let added = (first[k] + second[k]) * first[k].same(3.0);
            self.error[k] = added.plus_product(self.contraction, self.error[k]);
            self.size[k] = self.typical[k].plus_product(self.contraction, self.size[k]);
        }
        self.slopes = self.next_slopes();
    }
}

impl<S: Simd> Arm<Vector<S>> {
    /// How much more one pair of a state and an action is worth than another.
    #[inline(always)]
    fn difference(&self, (i, a): (usize, usize), (j, b): (usize, usize)) -> Advantage<S> {
        Advantage {
            reward: self.earned[i][REWARD][a] - self.earned[j][REWARD][b],
            resource: self.earned[i][RESOURCE][a] - self.earned[j][RESOURCE][b],
            pull: self.onward[i][a] - self.onward[j][b],
        }
    }
}

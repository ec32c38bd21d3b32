//! The sweep of a group of arms, one in each lane.
//!
//! It follows [`crate::pivot::rules`] in all lanes at once and gives only one verdict: *plainly indexable*,
//! meaning valid, with each state entering once and every error within the promise.

use crate::answer::accuracy;
use crate::kernel::{Lane, MOST_LANES, Mask, Vector};
use crate::pivot::rules;
use crate::runtime::Simd;

/// Lists have an entry for each state, then one for minus the price, and then perhaps an observer's.
pub(super) struct Vectors<'a, S: Simd> {
    pub n: usize,
    pub point: &'a mut [Vector<S>],
    pub ray: &'a mut [Vector<S>],
    pub c: &'a mut [Vector<S>],
    pub error: &'a mut [Vector<S>],
    /// +1 for a passive state, −1 for an active one, and 0 for one that has no choice.
    pub side: &'a mut [Vector<S>],
    /// The lanes in which nothing has been doubtful so far.
    pub plain: Mask<S>,
}

impl<S: Simd> Vectors<'_, S> {
    #[inline(always)]
    pub fn require(&mut self, condition: Mask<S>) {
        self.plain = self.plain & condition;
    }

    #[inline(always)]
    fn has_no_choice(&self, i: usize) -> Mask<S> {
        self.side[i].equals(self.side[i].same(0.0))
    }
}

/// What is known of a group before any policy is solved.
#[derive(Clone, Copy)]
pub(super) struct Sizes<S: Simd> {
    /// The share of value that a stage discounts away.
    pub leak: Vector<S>,
    pub reward_spread: Vector<S>,
    pub most_resource: Vector<S>,
    /// No state's scale of prices is less.
    pub scale: Vector<S>,
    /// How many states have a choice, unless all do in every lane.
    pub choices: Option<Vector<S>>,
}

impl<S: Simd> Sizes<S> {
    #[inline(always)]
    pub fn all(size: Vector<S>) -> Self {
        Self { leak: size, reward_spread: size, most_resource: size, scale: size, choices: None }
    }

    #[inline(always)]
    pub fn promise(&self) -> Vector<S> {
        let leak = self.leak;
        let is_average = leak.equals(leak.same(0.0));
        is_average.select(leak.same(accuracy::promise(true)), leak.same(accuracy::promise(false)))
    }
}

/// One step of all lanes.
pub(super) struct Pivot<'a, S: Simd> {
    /// How many more may follow.
    pub left: usize,
    /// The state that switches, or −1 in a lane that has finished, whose `c` is zero.
    pub state: Vector<S>,
    /// That state as an integer for each lane, and the lanes in which each state switches.
    pub places: [usize; MOST_LANES],
    pub chosen: &'a [Mask<S>],
    /// The advantage of that state at the point.
    pub step: Vector<S>,
}

/// Where the sweep's vectors come from. It has set them for resting everywhere.
pub(super) trait Source<S: Simd> {
    /// Whether a pivot may switch all the states of a tie, and not only its own.
    const TAKES_TIES: bool = false;

    /// Moves the point along `c` to the state's breakpoint, turns the ray, and sets the
    /// errors of the point.
    fn pivot(&mut self, vectors: &mut Vectors<S>, pivot: &Pivot<S>);
    /// Sets the errors of the ray: before any pivot, or after the last.
    fn slope_errors(&self, vectors: &mut Vectors<S>, first: bool);
    /// Is told each pivot's price, and whether the price has really fallen.
    #[inline(always)]
    fn passed(&mut self, _: &mut Vectors<S>, _: &Pivot<S>, _price: Vector<S>, _real: Mask<S>) {}
}

pub(super) struct Sweep<'a, S: Simd> {
    pub distance: &'a mut [Vector<S>],
    /// How unsettled each state was at the last breakpoint, as a share of the allowance there.
    pub unsettled: &'a mut [Vector<S>],
    pub index: &'a mut [Vector<S>],
    pub chosen: &'a mut [Mask<S>],
}

impl<S: Simd> Sweep<'_, S> {
    /// Sets the `index` of each state that has a choice, and returns the lanes that are
    /// PCL-indexable.
    #[inline(always)]
    pub fn run<F>(&mut self, v: &mut Vectors<S>, sizes: Sizes<S>, source: &mut F) -> Mask<S>
    where
        F: Source<S>,
    {
        let n = v.n;
        let zero = sizes.scale.same(0.0);
        let one = sizes.scale.same(1.0);
        let promise = sizes.promise();
        let mut least_slope = one;
        let mut last_price = one.same(f64::INFINITY);
        let mut last_error = zero;
        let mut after_tie = false;
        let mut passive = sizes.choices.unwrap_or(one.same(n as f64));
        source.slope_errors(v, true);
        for i in 0..n {
            self.unsettled[i] = zero;
            self.index[i] = zero;
            // Otherwise resting everywhere is not clearly optimal at an infinite price.
            v.require(v.ray[i].above(v.error[i]) | v.has_no_choice(i));
            v.error[i] = zero;
        }

        for left in (0..n).rev() {
            // Choose the state whose advantage reaches zero first. It must be a passive one.
            let mut limit = one.same(f64::INFINITY);
            for i in 0..n {
                let loss = rules::loss(v.side[i], v.point[i]);
                let rate = v.side[i] * v.ray[i];
                let (distance, at_most) = rules::distances(loss, rate, v.error[i]);
                self.distance[i] = distance;
                limit = limit.min(at_most);
                least_slope = least_slope.min(v.ray[i] + (one - v.side[i].abs()));
            }
            let mut j = zero - one;
            let mut best = zero;
            let mut step = zero;
            let mut slope = zero;
            let mut number = zero;
            for i in 0..n {
                let claim = rules::claim(self.distance[i], limit, v.side[i] * v.ray[i]);
                let wins = claim.above(best);
                j = wins.select(number, j);
                best = wins.select(claim, best);
                step = wins.select(v.point[i], step);
                slope = wins.select(v.ray[i], slope);
                number = number + one;
            }
            let mut enters = slope.above(zero);
            let mut reciprocal = one / slope;
            if F::TAKES_TIES || sizes.choices.is_some() {
                let finished = passive.at_most(zero);
                j = finished.select(zero - one, j);
                reciprocal = finished.select(zero, reciprocal);
                enters = enters | finished;
            }
            v.require(enters);
            let going = if F::TAKES_TIES { v.plain & passive.above(zero) } else { v.plain };
            if n > QUICK_STATES && !going.any() {
                break;
            }

            // Move to its breakpoint, and pivot.
            // The policies inside a tie are needed only to prove PCL-indexability.
            let whole_tie =
                least_slope.at_most(one.same(rules::CLEARLY_POSITIVE)) & slope.above(zero);
            number = zero;
            passive = passive - one;
            for i in 0..n {
                self.chosen[i] = j.equals(number);
                number = number + one;
                if F::TAKES_TIES {
                    let tied = whole_tie & self.distance[i].at_most(limit) & v.side[i].above(zero);
                    passive = passive - self.chosen[i].select(zero, tied.select(one, zero));
                    self.chosen[i] = self.chosen[i] | tied;
                }
                v.side[i] = self.chosen[i].plus(one.same(-2.0), v.side[i]);
            }
            for i in 0..v.c.len() {
                v.c[i] = v.ray[i] * reciprocal;
            }
            let mut places = [0; MOST_LANES];
            places.iter_mut().zip(j.lanes()).for_each(|(place, &j)| *place = j as usize);
            let pivot = Pivot { left, state: j, chosen: &self.chosen[..n], places, step };
            source.pivot(v, &pivot);

            // Every error must be within the promise.
            let price = zero - v.point[n];
            let error = v.error[n];
            let allowance = accuracy::allowance(promise, price, sizes.scale);
            v.require((error + error).at_most(allowance) & (price - last_price).at_most(allowance));
            let index = accuracy::reported(price, error).min(last_price);
            let mut near = zero.above(zero);
            number = zero;
            for i in 0..n {
                v.error[i] = j.equals(number).select(zero, v.error[i] * v.side[i].abs());
                number = number + one;
                near = near | !v.error[i].at_most(rules::loss(v.side[i], v.point[i]));
                self.index[i] = pivot.chosen[i].plus(index, self.index[i]);
            }
            let real =
                accuracy::is_real(last_price - price, price, sizes.scale, error + last_error);
            // Only in a tie is any other state near zero.
            if near.any() || after_tie {
                let price_slope = real.select(v.c[n], zero);
                let share = one / allowance;
                for i in 0..n {
                    let loss = rules::loss(v.side[i], v.point[i]);
                    let gap = rules::unsettled(loss, v.error[i], v.error[i]) * share;
                    let wider = gap.larger_size(self.unsettled[i]);
                    v.require(rules::settles(wider, v.c[i], price_slope));
                    self.unsettled[i] = gap;
                }
            }
            source.passed(v, &pivot, index, real);
            after_tie = near.any();
            last_price = index;
            last_error = error;
        }

        // No state may leave below the last index either.
        source.slope_errors(v, false);
        for i in 0..n {
            v.require(rules::settles(self.unsettled[i], v.ray[i], v.ray[n]));
            v.require(v.ray[i].above(v.error[i]) | v.has_no_choice(i));
            // A lane that finished before the others has looked at its last policy already.
            least_slope = least_slope.min(v.ray[i] + (one - v.side[i].abs()));
        }
        v.require(v.ray[n].above(v.error[n]));
        least_slope.above(one.same(rules::CLEARLY_POSITIVE))
    }
}

/// Up to this size, finishing a hopeless group is cheaper than asking whether it is one.
const QUICK_STATES: usize = 5;

#[cfg(test)]
mod tests {
    use super::*;
    use crate::batch::lanes::workspace::Workspace;
    use crate::runtime::simd::{Arch, for_arch};

    /// Two states that do not affect each other, with indices 2 and 1. Each pivot gives that `error`
    /// to one `entry`, and none to the others.
    #[derive(Clone, Copy)]
    struct Apart {
        entry: usize,
        error: f64,
    }

    impl<S: Simd> Source<S> for Apart {
        fn pivot(&mut self, v: &mut Vectors<S>, pivot: &Pivot<S>) {
            for i in 0..3 {
                v.point[i] = v.point[i].minus_product(pivot.step, v.c[i]);
            }
            v.error.fill(pivot.step.same(0.0));
            v.error[self.entry] = pivot.step.same(self.error);
        }

        fn slope_errors(&self, v: &mut Vectors<S>, _: bool) {
            v.error.fill(v.point[0].same(0.0));
        }
    }

    impl Apart {
        fn passes<S: Simd>(mut self, simd: S) -> bool {
            let mut space = Workspace::new(simd, 2, 3, false);
            let one = Vector::splat(simd, 1.0);
            let (mut sweep, mut v, _) = space.divide(2, 3);
            v.point.copy_from_slice(&[one + one, one, one.same(0.0)]);
            v.ray.fill(one);
            v.side.fill(one);
            sweep.run(&mut v, Sizes::all(one), &mut self);
            v.plain.any()
        }
    }

    #[test]
    fn a_nan_error_fails_on_every_instruction_set() {
        for (arch, entry) in Arch::available().flat_map(|arch| (0..3).map(move |k| (arch, k))) {
            let passes = |error| for_arch!(arch, simd => Apart { entry, error }.passes(simd));
            assert!(passes(1e-15));
            assert!(!passes(f64::NAN), "{:?}, entry {entry}", arch.describe());
        }
    }
}

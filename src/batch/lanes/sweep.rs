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

/// What each pivot hands on to the next.
struct Progress<S: Simd> {
    /// The least marginal resource so far, which decides PCL-indexability.
    least_slope: Vector<S>,
    last_price: Vector<S>,
    last_error: Vector<S>,
    after_tie: bool,
    /// How many states have yet to switch.
    passive: Vector<S>,
}

/// The state whose advantage reaches zero first.
struct Next<S: Simd> {
    /// As in [`Pivot`].
    state: Vector<S>,
    step: Vector<S>,
    /// Its marginal resource, and the reciprocal of that.
    slope: Vector<S>,
    reciprocal: Vector<S>,
    /// Every state within this distance ties with it.
    limit: Vector<S>,
}

impl<S: Simd> Sweep<'_, S> {
    /// Sets the `index` of each state that has a choice, and returns the lanes that are
    /// PCL-indexable.
    #[inline(always)]
    pub fn run<F>(&mut self, v: &mut Vectors<S>, sizes: Sizes<S>, source: &mut F) -> Mask<S>
    where
        F: Source<S>,
    {
        let zero = sizes.scale.same(0.0);
        let mut progress = self.start(v, sizes, source);
        for left in (0..v.n).rev() {
            let limit = self.test_ratios(v, &mut progress);
            let may_finish_early = F::TAKES_TIES || sizes.choices.is_some();
            let next = self.choose_next_state(v, &progress, limit, may_finish_early);
            let going =
                if F::TAKES_TIES { v.plain & progress.passive.above(zero) } else { v.plain };
            if v.n > QUICK_STATES && !going.any() {
                break;
            }
            self.switch_sides(v, &mut progress, &next, F::TAKES_TIES);
            let pivot = pivot_on(v, source, &next, &self.chosen[..v.n], left);
            let (index, real) = check_breakpoint(v, &mut progress, &pivot, sizes, self.unsettled);
            for i in 0..v.n {
                self.index[i] = pivot.chosen[i].plus(index, self.index[i]);
            }
            source.passed(v, &pivot, index, real);
        }
        self.finish(v, source, progress.least_slope)
    }

    #[inline(always)]
    fn start(
        &mut self,
        v: &mut Vectors<S>,
        sizes: Sizes<S>,
        source: &impl Source<S>,
    ) -> Progress<S> {
        let zero = sizes.scale.same(0.0);
        source.slope_errors(v, true);
        for i in 0..v.n {
            self.unsettled[i] = zero;
            self.index[i] = zero;
            // Otherwise resting everywhere is not clearly optimal at an infinite price.
            v.require(v.ray[i].above(v.error[i]) | v.has_no_choice(i));
            v.error[i] = zero;
        }
        Progress {
            least_slope: zero.same(1.0),
            last_price: zero.same(f64::INFINITY),
            last_error: zero,
            after_tie: false,
            passive: sizes.choices.unwrap_or(zero.same(v.n as f64)),
        }
    }

    /// Sets each state's distance to its breakpoint, and returns how far the point may move.
    #[inline(always)]
    fn test_ratios(&mut self, v: &Vectors<S>, progress: &mut Progress<S>) -> Vector<S> {
        let one = progress.passive.same(1.0);
        let mut limit = one.same(f64::INFINITY);
        for i in 0..v.n {
            let loss = rules::loss(v.side[i], v.point[i]);
            let (distance, at_most) = rules::distances(loss, v.side[i] * v.ray[i], v.error[i]);
            self.distance[i] = distance;
            limit = limit.min(at_most);
            progress.least_slope = progress.least_slope.min(v.ray[i] + (one - v.side[i].abs()));
        }
        limit
    }

    /// It must be a passive state, unless its lane has finished.
    #[inline(always)]
    fn choose_next_state(
        &self,
        v: &mut Vectors<S>,
        progress: &Progress<S>,
        limit: Vector<S>,
        may_finish_early: bool,
    ) -> Next<S> {
        let zero = limit.same(0.0);
        let one = limit.same(1.0);
        let mut state = zero - one;
        let mut best = zero;
        let mut step = zero;
        let mut slope = zero;
        let mut number = zero;
        for i in 0..v.n {
            let claim = rules::claim(self.distance[i], limit, v.side[i] * v.ray[i]);
            let wins = claim.above(best);
            state = wins.select(number, state);
            best = wins.select(claim, best);
            step = wins.select(v.point[i], step);
            slope = wins.select(v.ray[i], slope);
            number = number + one;
        }
        let mut enters = slope.above(zero);
        let mut reciprocal = one / slope;
        if may_finish_early {
            let finished = progress.passive.at_most(zero);
            state = finished.select(zero - one, state);
            reciprocal = finished.select(zero, reciprocal);
            enters = enters | finished;
        }
        v.require(enters);
        Next { state, step, slope, reciprocal, limit }
    }

    /// Makes that state active. The policies inside a tie are needed only to prove PCL-indexability,
    /// so once that is ruled out, a source that `takes_ties` gets the whole tie.
    #[inline(always)]
    fn switch_sides(
        &mut self,
        v: &mut Vectors<S>,
        progress: &mut Progress<S>,
        next: &Next<S>,
        takes_ties: bool,
    ) {
        let zero = next.limit.same(0.0);
        let one = next.limit.same(1.0);
        let is_not_pcl = progress.least_slope.at_most(one.same(rules::CLEARLY_POSITIVE));
        let whole_tie = is_not_pcl & next.slope.above(zero);
        let mut number = zero;
        progress.passive = progress.passive - one;
        for i in 0..v.n {
            self.chosen[i] = next.state.equals(number);
            number = number + one;
            if takes_ties {
                let tied = whole_tie & self.distance[i].at_most(next.limit) & v.side[i].above(zero);
                let also_switches = self.chosen[i].select(zero, tied.select(one, zero));
                progress.passive = progress.passive - also_switches;
                self.chosen[i] = self.chosen[i] | tied;
            }
            v.side[i] = self.chosen[i].plus(one.same(-2.0), v.side[i]);
        }
    }

    /// No state may leave below the last index either. Returns the lanes that are PCL-indexable.
    #[inline(always)]
    fn finish(
        &self,
        v: &mut Vectors<S>,
        source: &impl Source<S>,
        mut least_slope: Vector<S>,
    ) -> Mask<S> {
        let n = v.n;
        let one = least_slope.same(1.0);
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

/// Moves to the next state's breakpoint, and turns the ray.
#[inline(always)]
fn pivot_on<'a, S: Simd>(
    v: &mut Vectors<S>,
    source: &mut impl Source<S>,
    next: &Next<S>,
    chosen: &'a [Mask<S>],
    left: usize,
) -> Pivot<'a, S> {
    for i in 0..v.c.len() {
        v.c[i] = v.ray[i] * next.reciprocal;
    }
    let mut places = [0; MOST_LANES];
    places.iter_mut().zip(next.state.lanes()).for_each(|(place, &j)| *place = j as usize);
    let pivot = Pivot { left, state: next.state, chosen, places, step: next.step };
    source.pivot(v, &pivot);
    pivot
}

/// Requires every error to be within the promise. Returns the index, and whether the price has
/// really fallen.
#[inline(always)]
fn check_breakpoint<S: Simd>(
    v: &mut Vectors<S>,
    progress: &mut Progress<S>,
    pivot: &Pivot<S>,
    sizes: Sizes<S>,
    unsettled: &mut [Vector<S>],
) -> (Vector<S>, Mask<S>) {
    let n = v.n;
    let zero = sizes.scale.same(0.0);
    let one = sizes.scale.same(1.0);
    let Progress { last_price, last_error, .. } = *progress;
    let price = zero - v.point[n];
    let error = v.error[n];
    let allowance = accuracy::allowance(sizes.promise(), price, sizes.scale);
    v.require((error + error).at_most(allowance) & (price - last_price).at_most(allowance));
    let index = accuracy::reported(price, error).min(last_price);
    let mut near = zero.above(zero);
    let mut number = zero;
    for i in 0..n {
        v.error[i] = pivot.state.equals(number).select(zero, v.error[i] * v.side[i].abs());
        number = number + one;
        near = near | !v.error[i].at_most(rules::loss(v.side[i], v.point[i]));
    }
    let real = accuracy::is_real(last_price - price, price, sizes.scale, error + last_error);
    // Only in a tie is any other state near zero.
    if near.any() || progress.after_tie {
        let price_slope = real.select(v.c[n], zero);
        let share = one / allowance;
        for i in 0..n {
            let loss = rules::loss(v.side[i], v.point[i]);
            let gap = rules::unsettled(loss, v.error[i], v.error[i]) * share;
            v.require(rules::settles(gap.larger_size(unsettled[i]), v.c[i], price_slope));
            unsettled[i] = gap;
        }
    }
    progress.after_tie = near.any();
    progress.last_price = index;
    progress.last_error = error;
    (index, real)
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

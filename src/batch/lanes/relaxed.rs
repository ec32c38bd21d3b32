//! What Whittle's relaxation asks of a piece of a batch: validity, frontiers and advantages.

use super::dense::{Dense, Noise, UNIT};
use super::sweep::{Pivot, Source, Vectors};
use super::{
    Lanes, group::Start, groups, stages::Stages, store_lists, vector::by_arm, workspace::Workspace,
};
use crate::answer::{RESOLUTION, accuracy};
use crate::arm::{ByEarning, EARNINGS, RESOURCE, REWARD};
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::{Simd, with_simd};
use std::ops::Range;

/// A policy on an arm's path, and the switch that ends it.
#[derive(Clone, Copy, Default)]
pub struct Corner<X = f64> {
    /// NaN if the policy lasts only inside a tie.
    pub earning: ByEarning<X>,
    /// −1 if there is no switch.
    pub state: X,
    pub price: X,
}

/// Which of the arms from number `first` on have been done in lanes.
pub struct Checklist {
    first: usize,
    pub done: Vec<bool>,
}

impl Checklist {
    pub fn new(arms: &Range<usize>) -> Self {
        Self { first: arms.start, done: vec![false; arms.len()] }
    }

    /// The arms that are left to the general methods.
    pub fn left(&self) -> impl Iterator<Item = usize> {
        (self.first..).zip(&self.done).filter(|&(_, done)| !done).map(|(k, _)| k)
    }

    #[inline(always)]
    fn mark<S: Simd>(&mut self, places: Range<usize>, plain: Mask<S>) {
        self.done[places.clone()].copy_from_slice(&plain.truths()[..places.len()]);
    }
}

impl Lanes<'_> {
    pub fn validate(&self, list: &mut Checklist) {
        with_simd!(simd => validate(simd, self, list))
    }

    /// Writes one more corner for each arm than it has states. `start` is by state of all arms.
    pub fn trace(&self, list: &mut Checklist, start: &[f64], out: &mut [Corner]) {
        with_simd!(simd => trace(simd, self, list, start, out))
    }

    /// As [`crate::solve::advantage`]. `active` is by state of all arms.
    pub fn advantage(&self, list: &mut Checklist, active: &[bool], price: f64, out: &mut [f64]) {
        with_simd!(simd => advantage(simd, self, list, active, price, out))
    }
}

#[inline(always)]
fn validate<S: Simd>(simd: S, lanes: &Lanes, list: &mut Checklist) {
    let mut stages = Stages::new(simd, lanes.batch, lanes.pattern());
    for (arms, places) in groups::<S>(list.first, list.done.len()) {
        stages.read(arms);
        list.mark(places, stages.plain);
    }
}

#[inline(always)]
fn advantage<S: Simd>(
    simd: S,
    lanes: &Lanes,
    list: &mut Checklist,
    active: &[bool],
    price: f64,
    out: &mut [f64],
) {
    let n = lanes.batch.states;
    let zero = Vector::splat(simd, 0.0);
    let price = Vector::splat(simd, price);
    let mut space = Workspace::new(simd, n, n + 1, true);
    let mut signs = vec![zero; n];
    let mut stages = Stages::new(simd, lanes.batch, lanes.pattern());
    for (arms, places) in groups::<S>(list.first, list.done.len()) {
        // With the actions of its active states exchanged, the policy rests everywhere.
        stages.read(arms);
        for i in 0..n {
            signs[i] = by_arm(simd, arms, |k| if active[k * n + i] { -1.0 } else { 1.0 });
            stages.swap_actions(i, zero.above(signs[i]));
        }
        let Start { sizes, size, plain, .. } = space.prepare(&stages, n + 1, &[]);
        let (_, mut v, _) = space.divide(n, n + 1);
        v.plain = plain;
        let terms = sizes.reward_spread + price.abs() * sizes.most_resource;
        let error = zero.same(UNIT) * size * terms;
        let own = stages.least[REWARD] + price.abs() * stages.least[RESOURCE];
        for i in 0..n {
            let [taken, other] = stages.lengths[i];
            let charge = price * v.ray[i];
            let value = (v.point[i] - charge) * signs[i];
            let scale = own * taken.min(other) / other;
            v.require((error + error).at_most(accuracy::allowance(sizes.promise(), value, scale)));
            let tied = error.max(zero.same(RESOLUTION) * charge.abs() - error);
            v.point[i] = accuracy::reported(value, tied) * other;
        }
        store_lists(&v.point[..n], &mut out[places.start * n..places.end * n]);
        list.mark(places, v.plain);
    }
}

#[inline(always)]
fn trace<S: Simd>(simd: S, lanes: &Lanes, list: &mut Checklist, start: &[f64], out: &mut [Corner]) {
    let n = lanes.batch.states;
    let width = lanes.batch.states + 2;
    let zero = Vector::splat(simd, 0.0);
    let noise = Noise::new(n, width);
    let mut space = Workspace::new(simd, n, width, true);
    let mut stages = Stages::new(simd, lanes.batch, lanes.pattern());
    let mut chances = vec![zero; n];
    let mut corners =
        vec![Corner { earning: [zero; 2], state: zero.same(-1.0), price: zero }; n + 1];
    for (arms, places) in groups::<S>(list.first, list.done.len()) {
        stages.read(arms);
        for j in 0..n {
            chances[j] = by_arm(simd, arms, |k| start[k * n + j]);
        }
        let solved = space.prepare(&stages, width, &chances);
        let (mut sweep, mut v, unused) = space.divide(n, width);
        let dense = unused.into_dense(n, width, &noise, &solved);
        let centres = solved.centres;
        let mut observed = Observed { dense, stages: &stages, centres, corners: &mut corners };
        v.plain = solved.plain;
        sweep.run(&mut v, solved.sizes, &mut observed);
        v.c.copy_from_slice(v.ray);
        observed.corners[n].earning = observed.earning(&mut v, zero.equals(zero));
        let out = &mut out[places.start * (n + 1)..places.end * (n + 1)];
        for (lane, out) in out.chunks_exact_mut(n + 1).enumerate() {
            for (out, corner) in out.iter_mut().zip(&*observed.corners) {
                let [reward, resource] = &corner.earning;
                let own = |x: &Vector<S>| x.lanes()[lane];
                let earning = [own(reward), own(resource)];
                *out = Corner { earning, state: own(&corner.state), price: own(&corner.price) };
            }
        }
        list.mark(places, v.plain);
    }
}

/// A dense source whose last entry is the observer's, as in [`crate::pivot::tableau`].
struct Observed<'a, S: Simd> {
    dense: Dense<'a, S>,
    stages: &'a Stages<'a, S>,
    centres: ByEarning<Vector<S>>,
    corners: &'a mut [Corner<Vector<S>>],
}

impl<S: Simd> Observed<'_, S> {
    /// The totals of the policy that passes through the point along `c`, in the `wanted` lanes.
    #[inline(always)]
    fn earning(&self, v: &mut Vectors<S>, wanted: Mask<S>) -> ByEarning<Vector<S>> {
        let price = v.n;
        let observer = v.n + 1;
        let dense = &self.dense;
        let rate = self.stages.rate;
        let zero = rate.same(0.0);
        let one = rate.same(1.0);
        let slope = v.c[observer] / v.c[price];
        let shown = one.same(UNIT) * (dense.shown(observer) + slope.abs() * dense.shown(price));
        let slope_error = shown * dense.travel_along(v.c) / v.c[price].abs();
        let errors = [shown * dense.travel + v.point[price].abs() * slope_error, slope_error];
        let mut totals = [v.point[observer] - v.point[price] * slope, slope];
        for k in EARNINGS {
            let centre = self.centres[k];
            let total = totals[k] + centre;
            let error = errors[k] + one.same(f64::EPSILON) * centre.abs();
            let allowance =
                accuracy::allowance(self.stages.sizes.promise(), total, self.stages.least[k]);
            v.require(wanted.select(error + error - allowance, zero).at_most(zero));
            let total = accuracy::reported(total, error) / rate.equals(zero).select(one, rate);
            totals[k] = wanted.select(total, one.same(f64::NAN));
        }
        totals
    }
}

impl<S: Simd> Source<S> for Observed<'_, S> {
    #[inline(always)]
    fn pivot(&mut self, v: &mut Vectors<S>, pivot: &Pivot<S>) {
        self.dense.pivot(v, pivot);
    }

    #[inline(always)]
    fn slope_errors(&self, v: &mut Vectors<S>, first: bool) {
        self.dense.slope_errors(v, first);
    }

    #[inline(always)]
    fn passed(&mut self, v: &mut Vectors<S>, pivot: &Pivot<S>, price: Vector<S>, real: Mask<S>) {
        let earning = self.earning(v, real & price.same(0.0).at_most(pivot.state));
        self.corners[v.n - 1 - pivot.left] = Corner { earning, state: pivot.state, price };
    }
}

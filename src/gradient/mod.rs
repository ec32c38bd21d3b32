//! Exact derivatives of the indices of discrete-time arms, which have been solved.
//!
//! Wherever there are seven of something, they go with the inputs `P0`, `P1`, `r0`, `r1`, `q0`,
//! `q1` and the discount, in that order.

mod algebra;
pub mod buffers;
mod factors;
mod group;
mod order;
mod outputs;
mod ties;
mod trust;

pub use outputs::{FloatsMut, Output};

use crate::batch::{Batch, Operand};
use crate::kernel::{Double, Long, MOST_LANES, Real, Vector};
use crate::runtime::{Job, Result, Simd, Use, locked, memory, vectorized_as, with_simd};
use crate::solve::cost;
use algebra::{Algebra, ByProducts, InLanes};
use factors::Twin;
use group::Group;
use order::find_places;
use outputs::Target;
use std::sync::Mutex;
use trust::Trust;

/// Some arms of a batch, by their numbers.
type ArmList = Vec<usize>;

#[derive(Clone, Copy)]
enum Goal<'a> {
    /// Only to find the arms that have no gradient.
    Existence,
    /// The changes of the indices, given a batch of `changes` of the inputs.
    Forward { changes: &'a Batch<'a> },
    /// The seven derivatives of the sum of the indices with these `weights`.
    Backward { weights: &'a Operand<'a> },
}

/// How many numbers an arm of `n` states has of each input.
fn widths(n: usize) -> [usize; 7] {
    [n * n, n * n, n, n, n, n, 1]
}

/// Writes the derivatives of the sum of the indices with these `weights`. Arms whose `index` is
/// NaN add nothing. Nor do those that turn out to have no gradient, whose numbers are returned.
pub fn gradient(
    batch: &Batch,
    index: &[f64],
    weights: &Operand,
    outputs: Vec<Option<Output>>,
    job: Job,
) -> Result<ArmList> {
    let goal = Goal::Backward { weights };
    let outputs = outputs.into_iter().zip(widths(batch.states)).collect();
    let failed = Mutex::new(Vec::new());
    outputs::in_pieces(&batch.shape, batch.states, outputs, job, |arms, targets, job| {
        let found = Derivatives { batch, index, goal, first: 0, job }.find(arms, targets)?;
        memory::extend(&mut locked(&failed), found)
    })?;
    Ok(std::mem::take(&mut locked(&failed)))
}

struct Derivatives<'a> {
    batch: &'a Batch<'a>,
    index: &'a [f64],
    goal: Goal<'a>,
    /// The number by which the targets know the first arm of the batch.
    first: usize,
    job: Job<'a>,
}

impl Derivatives<'_> {
    /// Returns those of the `arms` that have an index and no gradient.
    fn find(
        &self,
        arms: impl Iterator<Item = usize> + Clone,
        targets: &mut [Target],
    ) -> Result<ArmList> {
        let has_index = |&k: &usize| !self.index_of(k)[0].is_nan();
        let mut pending = memory::collect(arms.clone().filter(has_index))?;
        if self.batch.states <= cost::MOST_FOR_GRADIENTS_IN_LANES && !pending.is_empty() {
            pending = with_simd!(simd => self.in_lanes(simd, &pending, targets))?;
        }
        let mut failed = Vec::new();
        for k in pending {
            if !self.climb(k, targets)? {
                memory::extend(&mut failed, [k])?;
            }
        }
        for k in arms.filter(|k| !has_index(k)).chain(failed.iter().copied()) {
            targets.iter_mut().for_each(|target| target.clear(self.first + k));
        }
        Ok(failed)
    }

    /// Tries arm `k` with more and more digits. Returns whether it has a gradient.
    fn climb(&self, k: usize, targets: &mut [Target]) -> Result<bool> {
        if self.attempt::<f64>(k, Trust::Fine, targets)? == Trust::Fine {
            self.job.count(Use::Gradient, 1);
            return Ok(true);
        }
        self.job.count(Use::PreciseGradient, 1);
        let needed =
            if self.batch.states <= cost::MOST_TO_REFINE { Trust::Fine } else { Trust::Coarse };
        let trust = self.attempt::<Double>(k, needed, targets)?;
        // Without a discount a policy may be singular, and then no digits are enough.
        if trust >= needed || (trust == Trust::None && self.batch.clock_of(k) == 1.0) {
            return Ok(trust >= needed);
        }
        Ok(self.attempt::<Long>(k, Trust::Coarse, targets)? >= Trust::Coarse)
    }

    /// Factors arm `k` in `T`, and writes its results if they reach the trust that is `needed`.
    fn attempt<T: Real>(&self, k: usize, needed: Trust, targets: &mut [Target]) -> Result<Trust> {
        let index = self.index_of(k);
        let algebra = ByProducts { zero: T::of(0.0), n: index.len(), job: self.job };
        let mut group = Group::new(algebra)?;
        let factor = |group: &mut Group<_>| {
            self.job.check()?;
            group.orders[0].load(self.batch, k, index, &mut group.factors, 0);
            group.factors.normalise();
            let report = group.factors.compute(Twin::First)?;
            group.factors.trust(&report)
        };
        let mut places = vec![0.0; index.len()];
        find_places(index, &mut places);
        group.orders[0].set(index, |i| places[i]);
        let mut trust = factor(&mut group)?;
        if trust == Trust::None && ties::may_tie(index) {
            let places = group.factors.untied()?;
            if !places.is_sorted() {
                group.orders[0].rearrange(&places);
                trust = factor(&mut group)?;
            }
        }
        if trust >= needed {
            group.apply(self.goal, &[k])?;
            group.store(self.goal, 0, targets, self.first + k);
        }
        Ok(trust)
    }

    #[inline(always)]
    fn index_of(&self, k: usize) -> &[f64] {
        &self.index[k * self.batch.states..][..self.batch.states]
    }

    /// Does small `arms` side by side, and returns those that it is unsure of.
    fn in_lanes<S: Simd>(
        &self,
        simd: S,
        arms: &[usize],
        targets: &mut [Target],
    ) -> Result<ArmList> {
        match if const { S::LANES > 1 } { self.batch.states } else { 0 } {
            2 => vectorized_as!(simd, self.of_size::<S, 2>(simd, arms, targets)),
            3 => vectorized_as!(simd, self.of_size::<S, 3>(simd, arms, targets)),
            4 => vectorized_as!(simd, self.of_size::<S, 4>(simd, arms, targets)),
            5 => vectorized_as!(simd, self.of_size::<S, 5>(simd, arms, targets)),
            _ => vectorized_as!(simd, self.of_size::<S, 0>(simd, arms, targets)),
        }
    }

    #[inline(always)]
    fn of_size<S: Simd, const N: usize>(
        &self,
        simd: S,
        all: &[usize],
        targets: &mut [Target],
    ) -> Result<ArmList> {
        let Self { batch, goal, first, .. } = *self;
        let algebra = InLanes::<S, N> { simd, n: batch.states };
        let n = algebra.states();
        let mut group = Group::new(algebra)?;
        let mut unsure = Vec::new();
        let mut indices = vec![Vector::splat(simd, 0.0); n];
        let mut places = indices.clone();
        for (number, arms) in all.chunks(S::LANES).enumerate() {
            self.job.check_at(number)?;
            // A short last group repeats its last arm.
            let mut by_lane = [arms[arms.len() - 1]; MOST_LANES];
            by_lane[..arms.len()].copy_from_slice(arms);
            for lane in 0..S::LANES {
                for (all, &own) in indices[..n].iter_mut().zip(&self.index_of(by_lane[lane])[..n]) {
                    all.lanes_mut()[lane] = own;
                }
            }
            find_places(&indices[..n], &mut places[..n]);
            for (lane, order) in group.orders[..S::LANES].iter_mut().enumerate() {
                let index = &self.index_of(by_lane[lane])[..n];
                order.set(index, |i| places[i].lanes()[lane]);
                order.load(batch, by_lane[lane], index, &mut group.factors, lane);
            }
            group.factors.normalise();
            let report = group.factors.compute(Twin::First)?;
            let is_fine = report.is_fine().truths();
            group.apply(goal, &by_lane)?;
            memory::grow(&mut unsure, arms.len())?;
            for (lane, &k) in arms.iter().enumerate() {
                if is_fine[lane] {
                    group.store(goal, lane, targets, first + k);
                } else {
                    unsure.push(k);
                }
            }
        }
        self.job.count(Use::Lanes, all.len() - unsure.len());
        Ok(unsure)
    }
}

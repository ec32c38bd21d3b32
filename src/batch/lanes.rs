//! The reduced-pivoting sweep on small discrete-time arms, one arm in each SIMD lane.
//!
//! It follows [`crate::rules`] in all lanes at once and gives only one verdict: *plainly indexable*,
//! meaning valid, with each state entering once and every error within the promise. Every other
//! arm is left pending, so faults and witnesses are found only by the general methods.

use super::group::{Group, Start};
use super::{Batch, Kind, PENDING, Piece, Transitions};
use crate::accuracy;
use crate::model::Matrix;
use crate::real::{Lane, MOST_LANES, Mask, Real, Vector};
use crate::rules::{self, Draws, MARGIN, SAMPLES};
use crate::runtime::simd::arch;
use crate::solve::Status;
use pulp::{Simd, WithSimd};

/// Beyond this, a group's matrices outgrow the cache and one arm at a time is as fast.
const MOST_STATES: usize = 48;
/// Up to this size a group costs less than the general sweep of a single arm.
const ALWAYS: usize = 12;

pub(super) fn suit(batch: &Batch) -> bool {
    let sparse = |t: &Transitions| matches!(t, Transitions::Shared(Matrix::Sparse { .. }));
    matches!(batch.kind, Kind::Discrete { .. })
        && batch.allowed.is_none()
        && !batch.transitions.iter().any(sparse)
        && batch.states <= if batch.count() < MOST_LANES { ALWAYS } else { MOST_STATES }
}

/// Stores the results of the piece's plainly indexable arms, and marks the others pending.
pub(super) fn solve(batch: &Batch, piece: &mut Piece) {
    // With the size known, the loops over the smallest arms unroll completely.
    match batch.states {
        2 => arch().dispatch(Task::<2>(batch, piece)),
        3 => arch().dispatch(Task::<3>(batch, piece)),
        4 => arch().dispatch(Task::<4>(batch, piece)),
        5 => arch().dispatch(Task::<5>(batch, piece)),
        _ => arch().dispatch(Task::<0>(batch, piece)),
    }
}

/// `N` is the number of states, or 0 for any.
struct Task<'a, 'b, const N: usize>(&'a Batch<'a>, &'a mut Piece<'b>);

impl<const N: usize> WithSimd for Task<'_, '_, N> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self(batch, piece) = self;
        let n = if N == 0 { batch.states } else { N };
        let (zero, one) = (Vector::splat(simd, 0.0), Vector::splat(simd, 1.0));
        let mut scratch = vec![zero; Group::<S>::scratch(n) + 10 * (n + 1)];
        let (mut group, rest) = Group::new(simd, n, &mut scratch);
        let mut vectors = rest.chunks_exact_mut(n + 1);
        let mut vector = || &mut vectors.next().expect("there are ten")[..n + 1];
        let mut sweep = Sweep {
            probes: [vector(), vector()],
            c: vector(),
            row: vector(),
            error: vector(),
            distance: vector(),
            unsettled: vector(),
            side: vector(),
            state_of_row: vector(),
            index: vector(),
            initial: [0, 1].map(|sample| Draws::initial(sample).take(n).collect()),
            fresh: (0..n).map(|pivot| [0, 1].map(|sample| Draws::fresh(sample, pivot))).collect(),
            row_share: rules::row_share(n),
        };

        let count = piece.status.len();
        for first in (0..count).step_by(S::F64_LANES) {
            // A short last group repeats its last arm.
            let start = group.load(batch, (piece.first + first, piece.first + count - 1));
            let pcl = sweep.run(&mut group, start).select(one, zero);
            let (plain, arms) = (group.plain.select(one, zero), S::F64_LANES.min(count - first));
            let index = piece.index[first * n..][..arms * n].chunks_exact_mut(n);
            let verdicts = piece.status[first..][..arms].iter_mut().zip(&mut piece.pcl[first..]);
            for (lane, (index, (status, is_pcl))) in index.zip(verdicts).enumerate() {
                for i in 0..n {
                    index[i] = sweep.index[i].lanes()[lane];
                }
                *status =
                    if plain.lanes()[lane] == 1.0 { Status::Indexable as u8 } else { PENDING };
                *is_pcl = pcl.lanes()[lane] == 1.0;
            }
        }
    }
}

/// Vectors have an entry for each state and a last for minus the price.
struct Sweep<'a, S: Simd> {
    /// All errors count in proportion to the travel, which starts as the spread of the rewards.
    probes: [&'a mut [Vector<S>]; SAMPLES],
    c: &'a mut [Vector<S>],
    row: &'a mut [Vector<S>],
    error: &'a mut [Vector<S>],
    distance: &'a mut [Vector<S>],
    /// At the last breakpoint, as shares of the allowance there.
    unsettled: &'a mut [Vector<S>],
    side: &'a mut [Vector<S>],
    state_of_row: &'a mut [Vector<S>],
    index: &'a mut [Vector<S>],
    /// The [`Draws`] to start with, and those of each pivot.
    initial: [Vec<f64>; SAMPLES],
    fresh: Vec<[&'static [f64]; SAMPLES]>,
    row_share: f64,
}

impl<S: Simd> Sweep<'_, S> {
    /// Sets `index`, and returns the lanes that are PCL-indexable.
    #[inline(always)]
    fn run(&mut self, group: &mut Group<S>, start: Start<S>) -> Mask<S> {
        let (n, zero, one) = (group.n, start.scale.same(0.0), start.scale.same(1.0));
        let [average, discounted] = [accuracy::promise(true), accuracy::promise(false)];
        let promise = start.discount.equals(one).select(one.same(average), one.same(discounted));
        let unit = one.same(MARGIN * f64::UNIT);
        let (mut travel, mut least_resource) = (start.reward_spread, one);
        let (mut last_price, mut last_error) = (one.same(f64::INFINITY), zero);
        let mut after_tie = false;
        for i in 0..n {
            (self.side[i], self.state_of_row[i]) = (one, one.same(i as f64));
            (self.error[i], self.unsettled[i]) = (zero, zero);
            for sample in 0..SAMPLES {
                self.probes[sample][i] = start.size * one.same(self.initial[sample][i]);
            }
            // Otherwise resting everywhere is not clearly optimal at an infinite price.
            group.require(group.direction[i].above(unit * start.size * start.most_resource));
        }
        (self.probes[0][n], self.probes[1][n]) = (zero, zero);

        for live in (0..n).rev() {
            start.next_rewards.iter().for_each(|next| next.fetch::<S>(live));
            // Choose the state whose advantage reaches zero first. It must be a passive one.
            let mut limit = one.same(f64::INFINITY);
            for i in 0..n {
                let loss = rules::loss(self.side[i], group.point[i]);
                let rate = self.side[i] * group.direction[i];
                let (distance, at_most) = rules::distances(loss, rate, self.error[i]);
                (self.distance[i], limit) = (distance, limit.min(at_most));
                least_resource = least_resource.min(group.direction[i]);
                start.next_matrices.iter().for_each(|next| next.fetch::<S>((n - 1 - live) * n + i));
            }
            let (mut j, mut best, mut step, mut pivot) = (zero, zero, zero, zero);
            let mut probed = [zero; SAMPLES];
            for i in 0..n {
                let claim =
                    rules::claim(self.distance[i], limit, self.side[i] * group.direction[i]);
                let wins = claim.above(best);
                (j, best) = (wins.select(one.same(i as f64), j), wins.select(claim, best));
                step = wins.select(group.point[i], step);
                pivot = wins.select(group.direction[i], pivot);
                for sample in 0..SAMPLES {
                    probed[sample] = wins.select(self.probes[sample][i], probed[sample]);
                }
            }
            group.require(pivot.above(zero));
            let mut chosen = [group.plain; MOST_STATES];
            for i in 0..n {
                chosen[i] = j.equals(one.same(i as f64));
            }

            // Move to its breakpoint, and pivot.
            let reciprocal = one / pivot;
            for i in 0..n + 1 {
                self.c[i] = group.direction[i] * reciprocal;
            }
            self.pivot_tableau(group, live, j, &chosen[..n]);
            let multiples = rules::multiples(probed, one.same(self.row_share));
            let draws = [&self.fresh[live][0][..n + 1], &self.fresh[live][1][..n + 1]];
            for i in 0..n + 1 {
                let (c, row) = (self.c[i], self.row[i]);
                group.point[i] = group.point[i].minus_product(step, c);
                group.direction[i] = rules::turned(one, c, row);
                for sample in 0..SAMPLES {
                    let draw = one.same(draws[sample][i]);
                    let carried = self.probes[sample][i].minus_product(probed[sample], c);
                    self.probes[sample][i] = carried
                        .minus_product(draw, rules::fresh_terms(multiples, c, group.direction[i]));
                }
            }
            let price = zero - group.point[n];
            travel = travel.max(price.abs() * start.most_resource);
            for i in 0..n {
                travel = travel.max(group.point[i]);
            }

            // Every error must be within the promise.
            let (per_probe, allowance) =
                (unit * travel, rules::allowance(promise, price, start.scale));
            let error = per_probe * rules::shown([self.probes[0][n], self.probes[1][n]]);
            group.require((error + error).max(price - last_price).at_most(allowance));
            let (index, mut near) =
                (rules::reported(price, error).min(last_price), zero.above(zero));
            for i in 0..n {
                let shown = rules::shown([self.probes[0][i], self.probes[1][i]]);
                self.error[i] = chosen[i].select(zero, per_probe * shown);
                near = near | self.error[i].above(rules::loss(self.side[i], group.point[i]));
                self.side[i] = chosen[i].select(zero - one, self.side[i]);
                self.index[i] = chosen[i].select(index, self.index[i]);
            }
            // Only in a tie is any other state near zero.
            if near.any() || after_tie {
                let real =
                    rules::is_real(last_price - price, price, start.scale, error + last_error);
                let (price_slope, share) = (real.select(self.c[n], zero), one / allowance);
                for i in 0..n {
                    let loss = rules::loss(self.side[i], group.point[i]);
                    let gap = rules::unsettled(loss, self.error[i], self.error[i]) * share;
                    group.require(rules::settles(
                        gap.max(self.unsettled[i]),
                        self.c[i],
                        price_slope,
                    ));
                    self.unsettled[i] = gap;
                }
            }
            after_tie = near.any();
            (last_price, last_error) = (index, error);
        }

        // No state may leave below the last index either.
        let mut speed = group.direction[n] * start.most_resource;
        for i in 0..n {
            speed = speed.max(group.direction[i]);
            group.require(rules::settles(
                self.unsettled[i],
                group.direction[i],
                group.direction[n],
            ));
        }
        for i in 0..n + 1 {
            let error = unit * speed * rules::shown([self.probes[0][i], self.probes[1][i]]);
            group.require(group.direction[i].above(error));
        }
        least_resource.above(one.same(rules::CLEARLY_POSITIVE))
    }

    /// Clears entry `j` of the live rows by `c`, and takes out the row of state `j` as `row`. The
    /// last live row, number `live`, takes its place.
    #[inline(always)]
    fn pivot_tableau(
        &mut self,
        group: &mut Group<S>,
        live: usize,
        j: Vector<S>,
        chosen: &[Mask<S>],
    ) {
        let width = chosen.len() + 1;
        let (rows, last) = group.table.split_at_mut(live * width);
        let (taken, last, c) = (&mut self.row[..width], &last[..width], &self.c[..width]);
        taken.copy_from_slice(last);
        let of_last = entry(last, chosen);
        let mut of_taken = of_last;
        for (r, row) in rows.chunks_exact_mut(width).enumerate() {
            let hit = self.state_of_row[r].equals(j);
            self.state_of_row[r] = hit.select(self.state_of_row[live], self.state_of_row[r]);
            let own = entry(row, chosen);
            let multiplier = hit.select(of_last, own);
            of_taken = hit.select(own, of_taken);
            for i in 0..width {
                taken[i] = hit.select(row[i], taken[i]);
                row[i] = hit.select(last[i], row[i]).minus_product(multiplier, c[i]);
            }
        }
        for i in 0..width {
            taken[i] = taken[i].minus_product(of_taken, c[i]);
        }
    }
}

/// `row[j]`, where each lane has its own `j`.
#[inline(always)]
fn entry<S: Simd>(row: &[Vector<S>], chosen: &[Mask<S>]) -> Vector<S> {
    let mut found = row[0];
    for i in 1..chosen.len() {
        found = chosen[i].select(row[i], found);
    }
    found
}

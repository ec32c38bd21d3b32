//! The reduced-pivoting sweep on small discrete-time arms, one arm in each SIMD lane.
//!
//! It has no branches and gives only one verdict: *plainly indexable*, meaning valid, with each
//! state entering once, no marginal resource near zero, and the error within the promise. Every
//! other arm is left pending, so the rules for ties, faults and witnesses live only in the
//! general sweep.

use super::vector::{Arms, MOST_LANES, Mask, Vector, load, subtract_combination};
use super::{Batch, Kind, Piece, Transitions};
use crate::accuracy::{self, Magnitude, Noise, OUTLIER};
use crate::model::Matrix;
use crate::runtime::simd::arch;
use crate::solve::Status;
use pulp::{Simd, WithSimd};

/// Beyond this, a group's matrices outgrow the cache and one arm at a time is as fast.
const MOST_STATES: usize = 48;
/// Up to this size a group costs less than the general sweep of a single arm.
const ALWAYS: usize = 12;
/// Lanes do not rescale, so magnitudes must stay this far from overflow and underflow.
const RANGE: f64 = 1e100;

pub(super) fn suit(batch: &Batch) -> bool {
    let sparse = |t: &Transitions| matches!(t, Transitions::Shared(Matrix::Sparse { .. }));
    matches!(batch.kind, Kind::Discrete { .. })
        && !batch.transitions.iter().any(sparse)
        && batch.states <= if batch.count() < MOST_LANES { ALWAYS } else { MOST_STATES }
}

/// Stores the results of the piece's plainly indexable arms.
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
        let Kind::Discrete { discount } = &batch.kind else { return };
        let n = if N == 0 { batch.states } else { N };
        let (zero, one) = (Vector::splat(simd, 0.0), Vector::splat(simd, 1.0));
        let mut scratch = vec![zero; 2 * n * n + 6 * n];
        let (base, rest) = scratch.split_at_mut(n * n);
        let (table, rest) = rest.split_at_mut(n * n);
        let (f, rest) = rest.split_at_mut(n);
        let (g, rest) = rest.split_at_mut(n);
        let (c, rest) = rest.split_at_mut(n);
        let (side, rest) = rest.split_at_mut(n);
        let (state_of_row, index) = rest.split_at_mut(n);
        let (index, plain) = (&mut index[..n], one.above(zero));
        let mut group = Group { simd, n, base, table, f, g, c, side, state_of_row, index, plain };
        let limits =
            Limits { rounding: accuracy::rounding::<f64>(n), floor: accuracy::price_floor(1.0, n) };

        let count = piece.status.len();
        for start in (0..count).step_by(S::F64_LANES) {
            // A short last group repeats its last arm.
            let arms = (piece.first + start, piece.first + count - 1);
            let mut beta = [zero];
            load(simd, discount, arms, (1, 1), &mut beta);
            group.plain = zero.at_most(beta[0]) & beta[0].at_most(one);
            group.assemble(batch, arms, beta[0]);
            let size = group.initial_solve(beta[0]);
            let scales = group.marginals(batch, arms);
            let pcl = group.sweep(beta[0], size, scales, limits).select(one, zero);
            let plain = group.plain.select(one, zero);
            for lane in 0..S::F64_LANES.min(count - start) {
                let k = start + lane;
                if plain.lanes()[lane] == 1.0 {
                    for (out, index) in piece.index[k * n..][..n].iter_mut().zip(&*group.index) {
                        *out = index.lanes()[lane];
                    }
                    piece.status[k] = Status::Indexable as u8;
                    piece.pcl[k] = pcl.lanes()[lane] == 1.0;
                }
            }
        }
    }
}

#[derive(Clone, Copy)]
struct Limits {
    rounding: f64,
    floor: f64,
}

struct Group<'a, S: Simd> {
    simd: S,
    n: usize,
    /// `M0ᵀ` and then its factors; `(M1 − M0)ᵀ` and then `Dᵀ`.
    base: &'a mut [Vector<S>],
    table: &'a mut [Vector<S>],
    f: &'a mut [Vector<S>],
    g: &'a mut [Vector<S>],
    c: &'a mut [Vector<S>],
    /// +1 for a passive state and −1 for an active one.
    side: &'a mut [Vector<S>],
    state_of_row: &'a mut [Vector<S>],
    index: &'a mut [Vector<S>],
    /// The lanes in which nothing has been doubtful so far.
    plain: Mask<S>,
}

impl<S: Simd> Group<'_, S> {
    #[inline(always)]
    fn all(&self, value: f64) -> Vector<S> {
        Vector::splat(self.simd, value)
    }

    #[inline(always)]
    fn require(&mut self, condition: Mask<S>) {
        self.plain = self.plain & condition;
    }

    #[inline(always)]
    fn require_in_range(&mut self, value: Vector<S>) {
        self.require(value.above(self.all(1.0 / RANGE)) & value.at_most(self.all(RANGE)));
    }

    /// Reads and validates the matrices. The last state is the reference.
    #[inline(always)]
    fn assemble(&mut self, batch: &Batch, arms: Arms, beta: Vector<S>) {
        let (n, zero, one) = (self.n, self.all(0.0), self.all(1.0));
        for (transitions, out) in batch.transitions.iter().zip([&mut *self.base, &mut *self.table])
        {
            if let Transitions::Dense(operand) = transitions {
                load(self.simd, operand, arms, (n, n), out);
            } else {
                out.fill(zero);
                (0..n).for_each(|i| out[i * n + i] = one);
            }
        }
        for i in 0..n {
            let (mut sums, mut least) = ([zero; 2], zero);
            for j in 0..n {
                let (rest, act) = (self.base[j * n + i], self.table[j * n + i]);
                (sums, least) = ([sums[0] + rest, sums[1] + act], least.min(rest.min(act)));
            }
            self.require(zero.at_most(least));
            for action in 0..2 {
                self.require(
                    (sums[action] - one).abs().at_most(self.all(batch.row_tolerance[action])),
                );
                self.require_in_range(sums[action]);
            }
            let shared = beta / (sums[0] * sums[1]);
            let (rest_factor, act_factor) = (shared * sums[1], shared * sums[0]);
            for j in 0..n - 1 {
                let rest = rest_factor * self.base[j * n + i];
                self.base[j * n + i] = if i == j { one } else { zero } - rest;
                self.table[j * n + i] = rest.minus_product(act_factor, self.table[j * n + i]);
            }
            (self.base[(n - 1) * n + i], self.table[(n - 1) * n + i]) = (one, zero);
        }
    }

    /// Turns `table` into `Dᵀ`, and returns the magnitude of the terms behind it.
    #[inline(always)]
    fn initial_solve(&mut self, beta: Vector<S>) -> Vector<S> {
        let (n, zero, one) = (self.n, self.all(0.0), self.all(1.0));
        // The multipliers of the last row add up to a bound on the time to reach the reference.
        let mut time = one;
        for k in 0..n {
            self.require(self.base[k * n + k].above(zero));
            let reciprocal = one / self.base[k * n + k];
            let (above, below) = self.base.split_at_mut((k + 1) * n);
            let pivot_row = &mut above[k * n..][..n];
            pivot_row[k] = reciprocal;
            for row in below.chunks_exact_mut(n) {
                let multiplier = row[k] * reciprocal;
                row[k] = multiplier;
                for j in k + 1..n {
                    row[j] = row[j].minus_product(multiplier, pivot_row[j]);
                }
            }
            if k + 1 < n {
                time = time + self.base[(n - 1) * n + k];
            }
        }
        for i in 1..n {
            let (done, rest) = self.table.split_at_mut(i * n);
            subtract_combination(&mut rest[..n], &self.base[i * n..][..i], done);
        }
        let mut largest = zero;
        for i in (0..n).rev() {
            let (rest, done) = self.table.split_at_mut((i + 1) * n);
            let (row, factors) = (&mut rest[i * n..][..n], &self.base[i * n..][..n]);
            subtract_combination(row, &factors[i + 1..], done);
            for entry in row {
                *entry = *entry * factors[i];
                largest = largest.max(entry.abs());
            }
        }
        time.min(one / (one - beta)) * (one + largest)
    }

    /// Reads and validates rewards and resources, and sets `f` and `g`. Returns the spread of
    /// each, and a scale of prices that is no looser than that of the general sweep.
    #[inline(always)]
    fn marginals(&mut self, batch: &Batch, arms: Arms) -> [Vector<S>; 3] {
        let (n, zero) = (self.n, self.all(0.0));
        let (mut spreads, mut most_resource, mut sum) = ([zero; 2], zero, zero);
        let mut least_reward = self.all(RANGE);
        for k in 0..2 {
            let operands = if k == 0 { &batch.rewards } else { &batch.resources };
            let (out, passive) = (if k == 0 { &mut *self.f } else { &mut *self.g }, &mut *self.c);
            load(self.simd, &operands[0], arms, (n, 1), passive);
            load(self.simd, &operands[1], arms, (n, 1), out);
            let mut centre = passive[0];
            for i in 1..n {
                centre = centre.abs().above(passive[i].abs()).select(passive[i], centre);
            }
            for i in 0..n {
                if k == 1 {
                    let ordered = zero.at_most(passive[i]) & passive[i].at_most(out[i]);
                    self.plain = self.plain & ordered & out[i].above(zero);
                    most_resource = most_resource.max(out[i]);
                }
                for size in [(passive[i] - centre).abs(), (out[i] - centre).abs()] {
                    spreads[k] = spreads[k].max(size);
                    if k == 0 {
                        least_reward =
                            size.above(zero).select(size.min(least_reward), least_reward);
                    }
                }
                out[i] = out[i] - passive[i];
                passive[i] = passive[i] - centre;
                // A maximum may drop a NaN; a sum keeps it.
                sum = sum + out[i].abs();
            }
            subtract_combination(out, passive, self.table);
        }
        for magnitude in [sum, spreads[0], most_resource] {
            self.require_in_range(magnitude);
        }
        [spreads[0], spreads[1], spreads[0].min(self.all(OUTLIER) * least_reward) / most_resource]
    }

    /// Sets `index`, and returns the lanes that are PCL-indexable.
    #[inline(always)]
    fn sweep(
        &mut self,
        beta: Vector<S>,
        mut size: Vector<S>,
        scales: [Vector<S>; 3],
        limits: Limits,
    ) -> Mask<S> {
        let (n, zero, one) = (self.n, self.all(0.0), self.all(1.0));
        let mut noise = Noise::new(self.all(limits.rounding), [scales[0] * size, scales[1] * size]);
        let floor = self.all(limits.floor) * scales[2];
        let [average, discounted] = [accuracy::promise(true), accuracy::promise(false)];
        let promise = beta.equals(one).select(self.all(average), self.all(discounted));
        let (mut least, mut nearest_zero) = (self.all(RANGE), self.all(RANGE));
        for i in 0..n {
            (self.side[i], self.state_of_row[i]) = (one, self.all(i as f64));
            // Otherwise resting everywhere is not optimal at an infinite price.
            self.require(self.g[i].above(zero));
        }
        for live in (0..n).rev() {
            // Choose the state whose advantage reaches zero first. It must be a passive one.
            let (mut price, mut j, mut f, mut g) = (self.all(f64::NEG_INFINITY), zero, zero, zero);
            for i in 0..n {
                let crossing = self.f[i] / self.g[i];
                let first = (self.side[i] * self.g[i]).above(zero) & crossing.above(price);
                (price, j) = (first.select(crossing, price), first.select(self.all(i as f64), j));
                (f, g) = (first.select(self.f[i], f), first.select(self.g[i], g));
                (least, nearest_zero) = (least.min(self.g[i]), nearest_zero.min(self.g[i].abs()));
            }
            let allowed = promise * price.abs().max(floor) * g;
            self.require(g.above(zero) & noise.in_advantage(price).at_most(allowed));

            // Take its row out of the tableau, and put the last live row in its place.
            let (rows, last) = self.table.split_at_mut(live * n);
            let (c, last) = (&mut self.c[..n], &last[..n]);
            c.copy_from_slice(last);
            for (r, row) in rows.chunks_exact_mut(n).enumerate() {
                let hit = self.state_of_row[r].equals(j);
                self.state_of_row[r] = hit.select(self.state_of_row[live], self.state_of_row[r]);
                for i in 0..n {
                    (c[i], row[i]) = (hit.select(row[i], c[i]), hit.select(last[i], row[i]));
                }
            }

            // Pivot.
            let mut chosen = [self.plain; MOST_STATES];
            let (chosen, mut pivot, mut peak) = (&mut chosen[..n], one, zero);
            for i in 0..n {
                chosen[i] = j.equals(Vector::splat(self.simd, i as f64));
                pivot = chosen[i].select(one + c[i], pivot);
            }
            let reciprocal = one / pivot;
            for i in 0..n {
                c[i] = c[i] * reciprocal;
                peak = peak.max(c[i].abs());
                self.f[i] = self.f[i].minus_product(f, c[i]);
                self.g[i] = self.g[i].minus_product(g, c[i]);
                self.side[i] = chosen[i].select(zero - one, self.side[i]);
                self.index[i] = chosen[i].select(price + zero, self.index[i]);
            }
            noise.pivot([f, g], peak, size * reciprocal);
            for row in rows.chunks_exact_mut(n) {
                let mut multiplier = zero;
                for i in 0..n {
                    multiplier = chosen[i].select(row[i], multiplier);
                }
                size = size.max(multiplier.abs() * peak);
                for i in 0..n {
                    row[i] = row[i].minus_product(multiplier, c[i]);
                }
            }
            self.require(pivot.above(zero));
        }
        // No state may leave below the last index either.
        for i in 0..n {
            self.require(self.g[i].above(noise.tolerance[1]));
        }
        self.require(nearest_zero.above(noise.tolerance[1]));
        least.above(zero)
    }
}

//! A group of small arms, one in each SIMD lane: read, validated, and solved at rest.
//!
//! The system is the paper's: `M` is `I − Ψ` with its last column replaced by ones.

use super::vector::{Ahead, Arms, load, subtract_combinations};
use super::{Batch, Kind, Transitions};
use crate::model::{ByAction, lane_rules};
use crate::real::{Lane, Mask, Vector};
use pulp::Simd;

/// Lanes do not rescale, so magnitudes must stay this far from overflow and underflow.
const RANGE: f64 = 1e100;

pub(super) struct Group<'a, S: Simd> {
    simd: S,
    pub n: usize,
    /// `M0ᵀ`, and then its factors.
    base: &'a mut [Vector<S>],
    /// `(M1 − M0)ᵀ`, and then `Dᵀ`. Each row has one more entry, for the price.
    pub table: &'a mut [Vector<S>],
    /// `r1` and `q1`, and then `f` and `g`, with the price last.
    pub point: &'a mut [Vector<S>],
    pub direction: &'a mut [Vector<S>],
    /// `r0`, and then `q0`.
    passive: &'a mut [Vector<S>],
    /// By state, its [`lane_rules::worth`].
    worth: &'a mut [Vector<S>],
    /// The lanes in which nothing has been doubtful so far.
    pub plain: Mask<S>,
}

/// What the sweep needs to know of a group beside its vectors.
#[derive(Clone, Copy)]
pub(super) struct Start<S: Simd> {
    pub discount: Vector<S>,
    /// The size of the terms behind the tableau.
    pub size: Vector<S>,
    pub reward_spread: Vector<S>,
    pub most_resource: Vector<S>,
    /// No state's scale of prices is less.
    pub scale: Vector<S>,
    pub next_matrices: ByAction<Ahead>,
    pub next_rewards: ByAction<Ahead>,
}

impl<'a, S: Simd> Group<'a, S> {
    /// The vectors that a group takes.
    pub fn scratch(n: usize) -> usize {
        n * n + n * (n + 1) + 2 * (n + 1) + 2 * n
    }

    /// Also returns the rest of `scratch`.
    #[inline(always)]
    pub fn new(simd: S, n: usize, scratch: &'a mut [Vector<S>]) -> (Self, &'a mut [Vector<S>]) {
        let plain = scratch[0].equals(scratch[0]);
        let (base, rest) = scratch.split_at_mut(n * n);
        let (table, rest) = rest.split_at_mut(n * (n + 1));
        let (point, rest) = rest.split_at_mut(n + 1);
        let (direction, rest) = rest.split_at_mut(n + 1);
        let (passive, rest) = rest.split_at_mut(n);
        let (worth, rest) = rest.split_at_mut(n);
        (Self { simd, n, base, table, point, direction, passive, worth, plain }, rest)
    }

    #[inline(always)]
    pub fn require(&mut self, condition: Mask<S>) {
        self.plain = self.plain & condition;
    }

    #[inline(always)]
    pub fn load(&mut self, batch: &Batch, arms: Arms) -> Start<S> {
        let (n, zero, one) = (self.n, self.all(0.0), self.all(1.0));
        let mut discount = [self.all(f64::NAN)];
        if let Kind::Discrete { discount: given } = &batch.kind {
            load(self.simd, given, arms, (1, 1), &mut discount, 1);
        }
        let [discount] = discount;
        self.plain = lane_rules::is_discount(discount);

        load(self.simd, &batch.rewards[0], arms, (n, 1), self.passive, n);
        load(self.simd, &batch.rewards[1], arms, (n, 1), self.point, n);
        let least_reward = self.assemble(batch, arms, discount);
        let size = self.initial_solve(discount);
        let reward_spread = self.marginal(true);
        self.require_in_range(reward_spread);

        load(self.simd, &batch.resources[0], arms, (n, 1), self.passive, n);
        load(self.simd, &batch.resources[1], arms, (n, 1), self.direction, n);
        let mut most_resource = zero;
        for i in 0..n {
            let [a, b, c] = lane_rules::resource_rules([self.passive[i], self.direction[i]]);
            self.require(a & b & c);
            most_resource = most_resource.max(self.direction[i]);
        }
        self.require_in_range(most_resource);
        self.marginal(false);
        (self.point[n], self.direction[n]) = (zero, one);
        let next_rewards =
            [Ahead::of::<S>(&batch.rewards[0], arms), Ahead::of::<S>(&batch.rewards[1], arms)];
        let mut next_matrices = next_rewards;
        for (next, transitions) in next_matrices.iter_mut().zip(&batch.transitions) {
            if let Transitions::Dense(operand) = transitions {
                *next = Ahead::of::<S>(operand, arms);
            }
        }
        let scale = least_reward / most_resource;
        Start { discount, size, reward_spread, most_resource, scale, next_matrices, next_rewards }
    }

    #[inline(always)]
    fn all(&self, value: f64) -> Vector<S> {
        Vector::splat(self.simd, value)
    }

    #[inline(always)]
    fn require_in_range(&mut self, value: Vector<S>) {
        self.require(value.above(self.all(1.0 / RANGE)) & value.at_most(self.all(RANGE)));
    }

    /// Reads and validates the matrices. Returns the least size of a state's own reward terms.
    #[inline(always)]
    fn assemble(&mut self, batch: &Batch, arms: Arms, discount: Vector<S>) -> Vector<S> {
        let (n, width, zero, one) = (self.n, self.n + 1, self.all(0.0), self.all(1.0));
        let matrices = [(&mut *self.base, n), (&mut *self.table, width)];
        for (transitions, (out, stride)) in batch.transitions.iter().zip(matrices) {
            if let Transitions::Dense(operand) = transitions {
                load(self.simd, operand, arms, (n, n), out, stride);
            } else {
                out.fill(zero);
                (0..n).for_each(|i| out[i * stride + i] = one);
            }
        }
        let centre =
            nearer_zero(least_in_magnitude(self.passive), least_in_magnitude(&self.point[..n]));
        for i in 0..n {
            self.worth[i] = lane_rules::worth([self.passive[i], self.point[i]], centre);
        }
        let mut least_reward = self.all(RANGE);
        for i in 0..n {
            let (mut sums, mut next, mut least) = ([zero; 2], [zero; 2], zero);
            for j in 0..n {
                let (rest, act) = (self.base[j * n + i], self.table[j * width + i]);
                (sums, least) = ([sums[0] + rest, sums[1] + act], least.min(rest.min(act)));
                next = [
                    next[0].minus_product(rest, self.worth[j]),
                    next[1].minus_product(act, self.worth[j]),
                ];
            }
            self.require(zero.at_most(least));
            for action in 0..2 {
                self.require(lane_rules::sums_to_one(sums[action], batch.row_tolerance[action]));
                self.require_in_range(sums[action]);
            }
            let shared = one / (sums[0] * sums[1]);
            let factors = [shared * sums[1], shared * sums[0]];
            let next = [(next[0] * factors[0]).abs(), (next[1] * factors[1]).abs()];
            let own = lane_rules::reward_scale([self.passive[i], self.point[i]], centre, next);
            least_reward = own.above(zero).select(own.min(least_reward), least_reward);

            let (rest_factor, act_factor) = (discount * factors[0], discount * factors[1]);
            for j in 0..n - 1 {
                let rest = rest_factor * self.base[j * n + i];
                self.base[j * n + i] = if i == j { one } else { zero } - rest;
                self.table[j * width + i] =
                    rest.minus_product(act_factor, self.table[j * width + i]);
            }
            (self.base[(n - 1) * n + i], self.table[(n - 1) * width + i]) = (one, zero);
            self.table[i * width + n] = zero;
        }
        least_reward
    }

    /// Turns `table` into `Dᵀ`, and returns the size of the terms behind it.
    #[inline(always)]
    fn initial_solve(&mut self, discount: Vector<S>) -> Vector<S> {
        let (n, width, zero, one) = (self.n, self.n + 1, self.all(0.0), self.all(1.0));
        // The multipliers of the last row add up to a bound on the time to reach the last state.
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
        // Two rows at a time, which halves the loads.
        for i in (1..n).step_by(2) {
            let (done, rest) = self.table.split_at_mut(i * width);
            if i + 1 == n {
                subtract_combinations([&mut rest[..n]], [&self.base[i * n..][..i]], done, width);
                break;
            }
            let (first, second) = rest.split_at_mut(width);
            let factors = [&self.base[i * n..][..i], &self.base[(i + 1) * n..][..i]];
            subtract_combinations([&mut first[..n], &mut second[..n]], factors, done, width);
            subtract_combinations(
                [&mut second[..n]],
                [&self.base[(i + 1) * n + i..][..1]],
                first,
                width,
            );
        }
        let mut largest = zero;
        for i in (0..n).rev() {
            let (rest, done) = self.table.split_at_mut((i + 1) * width);
            let (earlier, row) = rest.split_at_mut(i * width);
            let (row, factors) = (&mut row[..n], &self.base[i * n..][..n]);
            if (n - i) % 2 == 0 {
                // All but the row below were taken off with that row's.
                subtract_combinations([row], [&factors[i + 1..][..1]], done, width);
            } else if i > 0 {
                let (above, its) =
                    (&mut earlier[(i - 1) * width..][..n], &self.base[(i - 1) * n..][..n]);
                subtract_combinations(
                    [row, above],
                    [&factors[i + 1..], &its[i + 1..]],
                    done,
                    width,
                );
            } else {
                subtract_combinations([row], [&factors[1..]], done, width);
            }
            for entry in row {
                *entry = *entry * factors[i];
                largest = largest.max(entry.abs());
            }
        }
        time.min(one / (one - discount)) * (one + largest)
    }

    /// Turns the active rewards into `f`, or the active resources into `g`. Returns their spread,
    /// or NaN if any is not finite.
    #[inline(always)]
    fn marginal(&mut self, of_reward: bool) -> Vector<S> {
        let (n, zero) = (self.n, self.all(0.0));
        let out = if of_reward { &mut self.point[..n] } else { &mut self.direction[..n] };
        let (centre, mut spread, mut sum) = (least_in_magnitude(self.passive), zero, zero);
        for i in 0..n {
            spread = spread.max((self.passive[i] - centre).abs().max((out[i] - centre).abs()));
            (out[i], self.passive[i]) = (out[i] - self.passive[i], self.passive[i] - centre);
            // A maximum may drop a NaN; a sum keeps it.
            sum = sum + out[i];
        }
        subtract_combinations([out], [self.passive], self.table, n + 1);
        spread + sum * zero
    }
}

#[inline(always)]
fn nearer_zero<S: Simd>(a: Vector<S>, b: Vector<S>) -> Vector<S> {
    a.abs().above(b.abs()).select(b, a)
}

#[inline(always)]
fn least_in_magnitude<S: Simd>(values: &[Vector<S>]) -> Vector<S> {
    let mut least = values[0];
    for &value in &values[1..] {
        least = nearer_zero(least, value);
    }
    least
}

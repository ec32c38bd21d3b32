//! A group of small dense arms, one in each SIMD lane, solved at rest.
//!
//! The system is the paper's: `M` is `I − Ψ` with its last column replaced by ones. Plain
//! discrete-time arms are read straight into it, and all others come from [`Stages`].

use super::stages::Stages;
use super::sweep::{Sizes, Vectors};
use super::vector::{Reader, least_in_magnitude, load};
use crate::arm::lane_rules::{self, RANGE, in_range, nearer_zero};
use crate::arm::{ByEarning, RESOURCE, REWARD};
use crate::batch::{Arms, Batch, Transitions};
use crate::kernel::linalg::lanes::{factor, solve_lower, solve_upper, subtract_combinations};
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::Simd;

pub(super) struct Group<'a, S: Simd> {
    pub simd: S,
    pub n: usize,
    /// The entries of the sweep's vectors.
    pub width: usize,
    /// `M0ᵀ`, and then its factors.
    pub base: &'a mut [Vector<S>],
    /// `(M1 − M0)ᵀ`, and then `Dᵀ`, with a column for each entry.
    pub table: &'a mut [Vector<S>],
    /// `r0`, and then `q0`.
    pub passive: &'a mut [Vector<S>],
    /// By state, its [`lane_rules::worth`].
    pub worth: &'a mut [Vector<S>],
    /// The size of the terms behind the tableau.
    pub size: Vector<S>,
    /// What [`Self::prepare`] took off the rewards and the resources.
    pub centres: ByEarning<Vector<S>>,
}

/// What is known of a group once it is solved, beside its lists.
pub(super) struct Start<S: Simd> {
    pub sizes: Sizes<S>,
    pub size: Vector<S>,
    pub centres: ByEarning<Vector<S>>,
    pub plain: Mask<S>,
}

impl<S: Simd> Group<'_, S> {
    /// Reads, validates and solves arms in discrete time that forbid nothing.
    #[inline(always)]
    pub fn load(&mut self, v: &mut Vectors<S>, batch: &Batch, arms: Arms) -> Sizes<S> {
        let n = self.n;
        let zero = self.all(0.0);
        let one = self.all(1.0);
        let discount = Reader::new(self.simd, &batch.clock, arms).read(0);
        v.plain = lane_rules::is_discount(discount);

        load(self.simd, &batch.actions[0].rewards, arms, n, 1, self.passive, n);
        load(self.simd, &batch.actions[1].rewards, arms, n, 1, v.point, n);
        let least_reward = self.assemble(v, batch, arms, discount);
        self.initial_solve(v, one - discount);
        let reward_spread = self.marginal(v.point).0;
        v.require(in_range(reward_spread));

        load(self.simd, &batch.actions[0].resources, arms, n, 1, self.passive, n);
        load(self.simd, &batch.actions[1].resources, arms, n, 1, v.ray, n);
        let mut most_resource = zero;
        for i in 0..n {
            let [a, b, c] = lane_rules::resource_rules([self.passive[i], v.ray[i]]);
            v.require(a & b & c);
            most_resource = most_resource.max(v.ray[i]);
            v.side[i] = one;
        }
        v.require(in_range(most_resource));
        self.marginal(v.ray);
        v.point[n] = zero;
        v.ray[n] = one;
        let scale = least_reward / most_resource;
        Sizes { leak: one - discount, reward_spread, most_resource, scale, choices: None }
    }

    /// Takes in the matrices of arms that have been read.
    #[inline(always)]
    pub fn copy_matrices(&mut self, stages: &Stages<S>, observed: &[Vector<S>]) {
        let Self { n, width, .. } = *self;
        let pattern = stages.pattern;
        let zero = self.all(0.0);
        let one = self.all(1.0);
        let [rest, act] = &stages.weights;
        self.base.fill(zero);
        self.table.fill(zero);
        for i in 0..n {
            for (slot, j) in pattern.row(i) {
                self.base[j * n + i] = zero - rest[slot];
                self.table[j * width + i] = rest[slot] - act[slot];
            }
            self.base[(n - 1) * n + i] = one;
            self.table[(n - 1) * width + i] = zero;
        }
        // The observer is the gain, plus the leak's share of the relative value from the start.
        for (j, &chance) in observed.iter().enumerate() {
            self.table[j * width + n + 1] =
                zero - if j + 1 < n { stages.sizes.leak * chance } else { one };
        }
    }

    /// Solves the arms whose matrices have been taken in, with every state at rest.
    #[inline(always)]
    pub fn prepare(&mut self, v: &mut Vectors<S>, stages: &Stages<S>) {
        let n = self.n;
        let zero = self.all(0.0);
        let one = self.all(1.0);
        v.plain = stages.plain;
        v.side[..n].copy_from_slice(&stages.choice[..n]);
        self.initial_solve(v, stages.sizes.leak);
        for (k, out) in [(REWARD, &mut *v.point), (RESOURCE, &mut *v.ray)] {
            out.fill(zero);
            for i in 0..n {
                [self.passive[i], out[i]] = stages.rates[i][k];
            }
            self.centres[k] = self.marginal(out).1;
        }
        v.point[n] = zero;
        v.ray[n] = one;
    }

    #[inline(always)]
    pub fn start(&self, v: &Vectors<S>, sizes: Sizes<S>) -> Start<S> {
        Start { sizes, size: self.size, centres: self.centres, plain: v.plain }
    }

    /// The columns of the tableau that are not known to be zero.
    #[inline(always)]
    fn columns(&self) -> usize {
        if self.width == self.n + 1 { self.n } else { self.width }
    }

    #[inline(always)]
    fn all(&self, value: f64) -> Vector<S> {
        Vector::splat(self.simd, value)
    }

    /// Reads and validates the matrices. Returns the least size of a state's own reward terms.
    #[inline(always)]
    fn assemble(
        &mut self,
        v: &mut Vectors<S>,
        batch: &Batch,
        arms: Arms,
        discount: Vector<S>,
    ) -> Vector<S> {
        let Self { n, width, .. } = *self;
        let zero = self.all(0.0);
        let one = self.all(1.0);
        let matrices = [(&mut *self.base, n), (&mut *self.table, width)];
        for (action, (out, stride)) in batch.actions.iter().zip(matrices) {
            if let Transitions::Dense(operand) = &action.transitions {
                load(self.simd, operand, arms, n, n, out, stride);
            } else {
                out.fill(zero);
                (0..n).for_each(|i| out[i * stride + i] = one);
            }
        }
        let centre =
            nearer_zero(least_in_magnitude(&self.passive[..n]), least_in_magnitude(&v.point[..n]));
        for i in 0..n {
            self.worth[i] = lane_rules::worth([self.passive[i], v.point[i]], centre);
        }
        let mut least_reward = self.all(RANGE);
        let tolerances = [batch.actions[0].row_tolerance, batch.actions[1].row_tolerance];
        for i in 0..n {
            let mut sums = [zero; 2];
            let mut next = [zero; 2];
            let mut least = zero;
            for j in 0..n {
                let (rest, act) = (self.base[j * n + i], self.table[j * width + i]);
                sums = [sums[0] + rest, sums[1] + act];
                least = least.min(rest.min(act));
                next[0] = next[0].minus_product(rest, self.worth[j]);
                next[1] = next[1].minus_product(act, self.worth[j]);
            }
            for action in 0..2 {
                v.require(lane_rules::are_chances(least, sums[action], tolerances[action]));
            }
            let shared = one / (sums[0] * sums[1]);
            let factors = [shared * sums[1], shared * sums[0]];
            let next = [(next[0] * factors[0]).abs(), (next[1] * factors[1]).abs()];
            let own = lane_rules::reward_scale([self.passive[i], v.point[i]], centre, next);
            least_reward = own.above(zero).select(own.min(least_reward), least_reward);

            let (rest_factor, act_factor) = (discount * factors[0], discount * factors[1]);
            for j in 0..n - 1 {
                let rest = rest_factor * self.base[j * n + i];
                self.base[j * n + i] = if i == j { one } else { zero } - rest;
                self.table[j * width + i] =
                    rest.minus_product(act_factor, self.table[j * width + i]);
            }
            self.base[(n - 1) * n + i] = one;
            self.table[(n - 1) * width + i] = zero;
            self.table[i * width + n] = zero;
        }
        least_reward
    }

    /// Turns `table` into `Dᵀ`, and sets its `size`.
    #[inline(always)]
    pub fn initial_solve(&mut self, v: &mut Vectors<S>, leak: Vector<S>) {
        let columns = self.columns();
        let Self { n, width, .. } = *self;
        let zero = self.all(0.0);
        let one = self.all(1.0);
        factor(self.base, n);
        // The multipliers of the last row add up to a bound on the time to reach the last state.
        let mut time = one;
        for k in 0..n {
            let reciprocal = self.base[k * n + k];
            v.require(reciprocal.above(zero) & self.all(f64::INFINITY).above(reciprocal));
            if k + 1 < n {
                time = time.plus_product(self.base[(n - 1) * n + k], reciprocal);
            }
        }
        solve_lower(self.base, n, self.table, width, columns);
        solve_upper(self.base, n, self.table, width, n, columns);
        let mut largest = zero;
        for i in 0..n {
            for &entry in &self.table[i * width..][..columns] {
                largest = largest.larger_size(entry);
            }
        }
        self.size = time.min(one / leak) * (one + largest);
    }

    /// Turns the active rewards into `f`, or the active resources into `g`. Returns their spread,
    /// or NaN if any is not finite; and their centre.
    #[inline(always)]
    pub fn marginal(&mut self, out: &mut [Vector<S>]) -> (Vector<S>, Vector<S>) {
        let n = self.n;
        let zero = self.all(0.0);
        let columns = self.columns();
        let centre = least_in_magnitude(&self.passive[..n]);
        let mut spread = zero;
        let mut sum = zero;
        for i in 0..n {
            spread = spread.max((self.passive[i] - centre).abs().max((out[i] - centre).abs()));
            out[i] = out[i] - self.passive[i];
            self.passive[i] = self.passive[i] - centre;
            // A maximum may drop a NaN, so a sum is kept as well to catch one.
            sum = sum + out[i];
        }
        subtract_combinations([&mut out[..columns]], [&self.passive[..n]], self.table, self.width);
        (spread + sum * zero, centre)
    }
}

//! What the derivatives of an arm's indices are made of.
//!
//! With the states in the order of their indices, the sweep is the factorisation
//! `I + D = M1·M0⁻¹ = L·U`. Let `Y0 = −U` and `Y1 = L⁻¹`, and let column `k` of `H` be the relative
//! values at the price `λ[k]`. Then
//!
//! ```text
//! γ = Y0·q0 + Y1·q1        dλ[k] = Σa Ya[k, :]·(dra − λ[k]·dqa + d(β·Pa)·H[:, k]) / γ[k]
//! ```
//!
//! Here `Ma` is `I − β·Pa` plus `1/n` in every entry. Like the paper's replaced column, that only
//! shifts all values alike, and it needs no reference state that the policy visits.

use super::algebra::Algebra;
use crate::error::Result;
use crate::model::{ByAction, ByEarning, RESOURCE, REWARD};
use crate::real::Lane;
use crate::rules::Draws;
use crate::runtime::memory;

/// The error allowed in an index's derivatives, as a share of the largest.
const TOLERANCE: f64 = 1e-8;
/// The factors must give each index again to this share of its terms, or they are of another path.
const AGREEMENT: f64 = 1e-6;

/// States are numbered by place, from the highest index.
pub(super) struct Factors<A: Algebra> {
    pub algebra: A,
    // These are given.
    pub discount: A::X,
    /// `P`, which is rescaled here; and the reciprocals of its rows' sums.
    pub moves: ByAction<Vec<A::X>>,
    pub shares: Vec<ByAction<A::X>>,
    pub earned: Vec<ByEarning<ByAction<A::X>>>,
    /// The index and 1; or 0 and 0 where it is infinite.
    pub prices: Vec<A::X>,
    pub finite: Vec<A::X>,

    // These are found: `Yaᵀ`, `H`, and `1 / γ` or else 0.
    pub y: ByAction<Vec<A::X>>,
    pub values: Vec<A::X>,
    pub per_slope: Vec<A::X>,
    /// Two more matrices.
    pub scratch: [Vec<A::X>; 2],
    draws: Vec<f64>,
}

impl<A: Algebra> Factors<A> {
    #[inline(always)]
    pub fn new(algebra: A) -> Result<Self> {
        let (n, zero) = (algebra.states(), algebra.zero());
        let matrix = || memory::filled(zero, n.saturating_mul(algebra.stride()));
        Ok(Self {
            algebra,
            discount: zero,
            moves: [matrix()?, matrix()?],
            shares: vec![[zero; 2]; n],
            earned: vec![[[zero; 2]; 2]; n],
            prices: vec![zero; n],
            finite: vec![zero; n],
            y: [matrix()?, matrix()?],
            values: matrix()?,
            per_slope: vec![zero; n],
            scratch: [matrix()?, matrix()?],
            draws: Draws::initial(1).take(n).collect(),
        })
    }

    /// Returns whether the results can be trusted.
    #[inline(always)]
    pub fn compute(&mut self) -> Result<<A::X as Lane>::Mask> {
        let (algebra, n, stride) = (self.algebra, self.algebra.states(), self.algebra.stride());
        let (zero, one) = (algebra.zero(), algebra.zero().same(1.0));
        let ([base, table], [y0, y1]) = (&mut self.scratch, &mut self.y);
        let even = one.same(1.0 / n as f64);
        for (action, out) in [&mut *base, &mut *table].into_iter().enumerate() {
            for (row, shares) in self.moves[action].chunks_exact_mut(stride).zip(&mut self.shares) {
                shares[action] = one
                    / row[..n].iter().fold(
                        zero,
                        #[inline(always)]
                        |sum, &p| sum + p,
                    );
                for entry in &mut row[..n] {
                    *entry = *entry * shares[action];
                }
            }
            transpose(
                out,
                &self.moves[action],
                n,
                stride,
                #[inline(always)]
                |_, _, p| even - self.discount * p,
            );
            for i in 0..n {
                out[i * stride + i] = out[i * stride + i] + one;
            }
        }
        algebra.factor(base)?;
        algebra.solve(base, table, n, false)?;
        algebra.factor(table)?;

        // The table has the factors of `(I + D)ᵀ`, which are `Uᵀ` and `Lᵀ`.
        let mut largest = one;
        for i in 0..n {
            let (row, rest, act) =
                (&table[i * stride..][..n], &mut y0[i * stride..][..n], &mut y1[i * stride..][..n]);
            for k in 0..n {
                (rest[k], act[k]) = (if k < i { zero - row[k] } else { zero }, zero);
                largest = if k == i { largest } else { largest.larger_size(row[k]) };
            }
            (rest[i], act[i]) = (zero - one / row[i], one);
            largest = largest.larger_size(rest[i]);
        }
        algebra.solve(table, y1, n, true)?;

        // By index: `φ` and `γ`, and the sizes of their terms.
        let mut sums = vec![[zero; 4]; n];
        let mut longest = one;
        for (i, earned) in self.earned.iter().enumerate() {
            for (action, columns) in [(0, 0..i + 1), (1, i..n)] {
                let (reward, resource) = (earned[REWARD][action], earned[RESOURCE][action]);
                for (sum, &y) in
                    sums[columns.clone()].iter_mut().zip(&self.y[action][i * stride..][columns])
                {
                    let terms = [y * reward, y * resource];
                    *sum = [
                        sum[0] + terms[0],
                        sum[1] + terms[1],
                        sum[2] + terms[0].abs(),
                        sum[3] + terms[1].abs(),
                    ];
                    longest = longest.larger_size(y);
                }
            }
        }
        let (mut sound, mut cancelled) = (one.above(zero), one);
        for (k, &[reward, slope, reward_size, slope_size]) in sums.iter().enumerate() {
            let (price, infinite) = (self.prices[k], self.finite[k].at_most(zero));
            let allowed = one.same(AGREEMENT) * (reward_size + price.abs() * slope_size);
            sound = sound
                & (infinite
                    | (slope.above(zero) & (reward - price * slope).abs().at_most(allowed)));
            self.per_slope[k] = Lane::select(infinite, zero, one / slope);
            cancelled = cancelled.larger_size(slope_size * self.per_slope[k]);
        }

        let growth = self.find_values(&sums)?;
        let error = one.same(A::UNIT * (n as f64).sqrt()) * growth * largest * longest * cancelled;
        Ok(sound & error.at_most(one.same(TOLERANCE)))
    }

    /// Sets `H`. Returns how much `U⁻¹` and `M0⁻¹` together can magnify an error.
    #[inline(always)]
    fn find_values(&mut self, sums: &[[A::X; 4]]) -> Result<A::X> {
        let (algebra, n, stride) = (self.algebra, self.algebra.states(), self.algebra.stride());
        let ([base, table], values, zero) = (&mut self.scratch, &mut self.values, algebra.zero());
        let mut growth = zero.same(1.0);
        for (lu, is_base) in [(table, false), (base, true)] {
            // From the factors of a transpose to those of the matrix itself.
            for i in 0..n {
                let pivot = zero.same(1.0) / lu[i * stride + i];
                for j in i + 1..n {
                    let (upper, lower) = (lu[i * stride + j], lu[j * stride + i]);
                    (lu[i * stride + j], lu[j * stride + i]) =
                        (lower * lu[i * stride + i], upper * pivot);
                }
            }
            // No state is active at the first price, so that column has room for a probe.
            let row_scale = |i: usize| if is_base { zero.same(1.0) } else { lu[i * stride + i] };
            for i in 0..n {
                values[i * stride] = row_scale(i) * zero.same(self.draws[i]);
            }
            algebra.solve(lu, values, 1, !is_base)?;
            let mut most = zero.same(1.0);
            for i in 0..n {
                most = most.larger_size(values[i * stride]);
                values[i * stride] = zero;
            }
            growth = growth * most;

            // First the advantages of the active states at each price, and then the values.
            for (i, row) in values.chunks_exact_mut(stride).enumerate() {
                let ([reward, resource], scale) = (self.earned[i], row_scale(i));
                for (k, (entry, &price)) in row.iter_mut().zip(&self.prices).enumerate() {
                    *entry = match (is_base, k > i) {
                        (true, _) => *entry + reward[0] - price * resource[0],
                        (false, true) => scale * (sums[i][0] - price * sums[i][1]),
                        (false, false) => zero,
                    };
                }
            }
            algebra.solve(lu, values, n, !is_base)?;
        }
        Ok(growth)
    }
}

/// `out[j, i] = entry(i, j, source[i, j])`, a block at a time.
#[inline(always)]
pub(super) fn transpose<X: Copy>(
    out: &mut [X],
    source: &[X],
    n: usize,
    stride: usize,
    entry: impl Fn(usize, usize, X) -> X,
) {
    const BLOCK: usize = 16;
    for first in (0..n).step_by(BLOCK) {
        for j in 0..n {
            for i in first..n.min(first + BLOCK) {
                out[j * stride + i] = entry(i, j, source[i * stride + j]);
            }
        }
    }
}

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

use super::algebra::{Algebra, Columns};
use crate::arm::{ByAction, ByEarning, RESOURCE, REWARD, lane_rules::nearer_zero};
use crate::kernel::Lane;
use crate::pivot::rules::Draws;
use crate::runtime::{Result, memory};
use std::ops::Range;

/// The factors must give each index again to this share of its terms, or they are of another path.
const AGREEMENT: f64 = 1e-6;
/// For an index near zero they may also be off by this share of the largest reward.
const AGREEMENT_NEAR_ZERO: f64 = 1e-8;
/// If they give it again to this share of itself, their value is used, which may have more digits.
const REFINEMENT: f64 = 1e-9;
/// Rewards are not scaled up by more than the reciprocal of this, which would overflow.
const LEAST_SPREAD: f64 = 1e-300;

/// Two computations of the same factors, whose rounding errors are independent.
#[derive(Clone, Copy, PartialEq)]
pub(super) enum Twin {
    First,
    Second,
}

/// What can be said of the factors before they are compared with anything.
pub(super) struct Report<X: Lane> {
    /// Whether every marginal resource is positive, and every index came out again.
    pub agrees: X::Mask,
    /// An estimate, usually far too high, of the error of an index's derivatives as a share of
    /// the largest.
    pub error: X,
    /// The smallest rewards of a state, as a share of the largest terms of the values.
    pub least_share: X,
}

/// The marginal reward `φ` and resource `γ` of a state at its index, and the sizes of their terms.
#[derive(Clone, Copy)]
struct Marginals<X> {
    values: ByEarning<X>,
    sizes: ByEarning<X>,
}

/// States are numbered by place, from the highest index.
pub(super) struct Factors<A: Algebra> {
    pub algebra: A,
    // The first five are loaded, and then changed by `normalise`.
    pub discount: A::X,
    pub moves: ByAction<Vec<A::X>>,
    pub earned: Vec<ByEarning<ByAction<A::X>>>,
    /// The index, or 0 where it is infinite.
    pub prices: Vec<A::X>,
    /// 1 where the index is finite, and otherwise 0.
    pub finite: Vec<A::X>,

    /// The reciprocals of the sums that the rows of `P` had.
    pub shares: Vec<ByAction<A::X>>,
    /// The unit in which rewards, prices and values are held: the spread of the rewards.
    pub spread: A::X,
    /// The rewards of the state that has the smallest, in that unit. It is positive and at most 1.
    pub least_reward: A::X,

    /// `Yaᵀ`, which is lower triangular for resting and upper triangular for acting.
    pub y: ByAction<Vec<A::X>>,
    /// `H`.
    pub values: Vec<A::X>,
    /// `1 / γ`, or 0 where the index is infinite.
    pub per_slope: Vec<A::X>,
    /// Two more matrices.
    pub scratch: [Vec<A::X>; 2],
    marginals: Vec<Marginals<A::X>>,
    pub draws: Vec<f64>,
}

impl<A: Algebra> Factors<A> {
    #[inline(always)]
    pub fn new(algebra: A) -> Result<Self> {
        let n = algebra.states();
        let zero = algebra.zero();
        let matrix = || memory::filled(zero, n.saturating_mul(algebra.stride()));
        Ok(Self {
            algebra,
            discount: zero,
            moves: [matrix()?, matrix()?],
            earned: vec![[[zero; 2]; 2]; n],
            prices: vec![zero; n],
            finite: vec![zero; n],
            shares: vec![[zero; 2]; n],
            spread: zero,
            least_reward: zero,
            y: [matrix()?, matrix()?],
            values: matrix()?,
            per_slope: vec![zero; n],
            scratch: [matrix()?, matrix()?],
            marginals: vec![Marginals { values: [zero; 2], sizes: [zero; 2] }; n],
            draws: Draws::initial(1).take(n + 1).collect(),
        })
    }

    /// Rescales the rows to sum to 1. Takes the reward nearest zero off all of them, which changes
    /// no index, and divides them by their spread.
    #[inline(always)]
    pub fn normalise(&mut self) {
        let (n, stride) = self.algebra.shape();
        let zero = self.algebra.zero();
        let one = zero.same(1.0);
        for action in 0..2 {
            for (i, shares) in self.shares.iter_mut().enumerate() {
                let row = &mut self.moves[action][i * stride..][..n];
                let mut sum = zero;
                for &chance in &*row {
                    sum = sum + chance;
                }
                let share = one / sum;
                for chance in row {
                    *chance = *chance * share;
                }
                shares[action] = share;
            }
        }
        let mut centre = self.earned[0][REWARD][0];
        let mut least = one.same(f64::MAX);
        for &[[rest, act], _] in &self.earned {
            centre = nearer_zero(nearer_zero(centre, rest), act);
            let size = rest.abs().max(act.abs());
            least = Lane::select(size.above(zero), least.min(size), least);
        }
        let mut spread = zero;
        for &[[rest, act], _] in &self.earned {
            spread = spread.max((rest - centre).abs().max((act - centre).abs()));
        }
        self.spread = Lane::select(spread.above(zero), spread.max(one.same(LEAST_SPREAD)), one);
        let per_unit = one / self.spread;
        self.least_reward = least.min(self.spread) * per_unit;
        for ([rewards, _], price) in self.earned.iter_mut().zip(&mut self.prices) {
            *rewards = [(rewards[0] - centre) * per_unit, (rewards[1] - centre) * per_unit];
            *price = *price * per_unit;
        }
    }

    /// Finds `Y`, `γ` and `H`.
    #[inline(always)]
    pub fn compute(&mut self, twin: Twin) -> Result<Report<A::X>> {
        self.find_tableau(twin)?;
        let largest = self.find_y()?;
        let report = self.find_marginals();
        let growth = self.find_values()?;
        let rounding = growth.same(A::UNIT * (self.algebra.states() as f64).sqrt());
        Ok(Report { error: rounding * growth * largest * report.error, ..report })
    }

    /// Leaves the factors of `M0ᵀ` in the first scratch matrix, and `(I + D)ᵀ` in the second.
    #[inline(always)]
    pub fn find_tableau(&mut self, twin: Twin) -> Result<()> {
        let Self { algebra, discount, .. } = *self;
        let (n, stride) = algebra.shape();
        // Any constant will do in place of `1/n`, and another changes how every entry is rounded.
        let (constant, nudge) = if twin == Twin::First { (1.0, 0.0) } else { (0.7, 2.0 * A::UNIT) };
        let constant = discount.same(constant / n as f64);
        for action in 0..2 {
            let out = &mut self.scratch[action];
            transpose(algebra, out, &self.moves[action], constant, |_| discount);
            for i in 0..n {
                let one = discount.same(1.0) + discount.same(nudge * self.draws[i + action]);
                out[i * stride + i] = out[i * stride + i] + one;
            }
        }
        let [base, table] = &mut self.scratch;
        algebra.factor(base)?;
        algebra.solve(base, table, n)
    }

    /// Factors `(I + D)ᵀ = Uᵀ·Lᵀ`, and sets `Y`. Returns the largest entry of the factors.
    #[inline(always)]
    fn find_y(&mut self) -> Result<A::X> {
        let algebra = self.algebra;
        let (n, stride) = algebra.shape();
        let zero = algebra.zero();
        let one = zero.same(1.0);
        let table = &mut self.scratch[1];
        let [y0, y1] = &mut self.y;
        algebra.factor(table)?;
        let mut largest = one;
        for i in 0..n {
            let row = &table[i * stride..][..n];
            let (rest, act) = (&mut y0[i * stride..][..n], &mut y1[i * stride..][..n]);
            // The other triangle of each is never written, and so is still zero.
            for k in 0..i {
                rest[k] = zero - row[k];
                largest = largest.larger_size(row[k]);
            }
            rest[i] = zero - one / row[i];
            act[i] = one;
            largest = largest.larger_size(rest[i]);
            for k in i + 1..n {
                act[k] = zero;
                largest = largest.larger_size(row[k]);
            }
        }
        algebra.solve_triangle(table, y1)?;
        Ok(largest)
    }

    /// Sets `φ` and `γ`. The report's error is only the factor by which they magnify one.
    #[inline(always)]
    fn find_marginals(&mut self) -> Report<A::X> {
        let (n, stride) = self.algebra.shape();
        let zero = self.algebra.zero();
        let one = zero.same(1.0);
        self.marginals.fill(Marginals { values: [zero; 2], sizes: [zero; 2] });
        let mut longest = one;
        let mut most_resource = zero;
        for (i, earned) in self.earned.iter().enumerate() {
            most_resource = most_resource.max(earned[RESOURCE][1]);
            for action in 0..2 {
                let columns = nonzero(action, i..i + 1, n);
                let amounts = [earned[REWARD][action], earned[RESOURCE][action]];
                let row = &self.y[action][i * stride..][columns.clone()];
                for (sum, &y) in self.marginals[columns].iter_mut().zip(row) {
                    for earning in [REWARD, RESOURCE] {
                        let term = y * amounts[earning];
                        sum.values[earning] = sum.values[earning] + term;
                        sum.sizes[earning] = sum.sizes[earning] + term.abs();
                    }
                    longest = longest.larger_size(y);
                }
            }
        }
        let mut agrees = one.above(zero);
        let mut cancelled = one;
        let mut highest_price = zero;
        for k in 0..self.marginals.len() {
            let Marginals { values: [reward, slope], sizes } = self.marginals[k];
            let price = self.prices[k];
            let infinite = self.finite[k].at_most(zero);
            let residual = (reward - price * slope).abs();
            let allowed = one.same(AGREEMENT) * (sizes[REWARD] + price.abs() * sizes[RESOURCE])
                + one.same(AGREEMENT_NEAR_ZERO) * longest;
            agrees = agrees & (infinite | (slope.above(zero) & residual.at_most(allowed)));
            self.per_slope[k] = Lane::select(infinite, zero, one / slope);
            // An entry of `Y` that should be zero still has an error, which any resource can magnify.
            cancelled =
                cancelled.larger_size(sizes[RESOURCE].max(most_resource) * self.per_slope[k]);
            highest_price = highest_price.max(price.abs());
            let is_near = (one.same(REFINEMENT) * price.abs() * slope).above(residual);
            self.prices[k] = Lane::select(is_near, reward * self.per_slope[k], price);
        }
        let least_share = self.least_reward / one.max(highest_price * most_resource);
        Report { agrees, error: longest * cancelled, least_share }
    }

    /// Sets `H`. Returns how much `U⁻¹` and `M0⁻¹` together can magnify an error.
    #[inline(always)]
    fn find_values(&mut self) -> Result<A::X> {
        let algebra = self.algebra;
        let (n, stride) = algebra.shape();
        let zero = algebra.zero();
        let one = zero.same(1.0);
        let values = &mut self.values;
        let [base, table] = &mut self.scratch;
        transpose_factors(base, n, stride);
        transpose_factors(table, n, stride);

        // Each solve is first tried on one random column, to see how much it magnifies that.
        for i in 0..n {
            values[i * stride] = table[i * stride + i] * one.same(self.draws[i]);
        }
        algebra.solve_upper(table, values, Columns { rows: n, columns: 0..1 })?;
        let mut growth = [one; 2];
        for i in 0..n {
            growth[0] = growth[0].larger_size(values[i * stride]);
            values[i * stride] = one.same(self.draws[i]);
        }
        algebra.solve(base, values, 1)?;

        // The advantages of the states that are active at each price come first.
        for i in 0..n {
            let row = &mut values[i * stride..][..n];
            growth[1] = growth[1].larger_size(row[0]);
            let [reward, slope] = self.marginals[i].values;
            row[..=i].fill(zero);
            for k in i + 1..n {
                row[k] = table[i * stride + i] * (reward - self.prices[k] * slope);
            }
        }
        algebra.solve_triangle(table, values)?;
        for (i, &[reward, resource]) in self.earned.iter().enumerate() {
            for (entry, &price) in values[i * stride..][..n].iter_mut().zip(&self.prices) {
                *entry = *entry + reward[0] - price * resource[0];
            }
        }
        algebra.solve(base, values, n)?;
        Ok(growth[0] * growth[1])
    }
}

/// The columns of `Yaᵀ` that are not zero in these `rows` of `n`.
#[inline(always)]
pub fn nonzero(action: usize, rows: Range<usize>, n: usize) -> Range<usize> {
    if action == 0 { 0..rows.end } else { rows.start..n }
}

/// Turns the factors of a matrix into those of its transpose.
#[inline(always)]
fn transpose_factors<X: Lane>(lu: &mut [X], n: usize, stride: usize) {
    for first in (0..n).step_by(BLOCK) {
        for i in 0..n.min(first + BLOCK) {
            let reciprocal = lu[i * stride + i];
            let pivot = reciprocal.same(1.0) / reciprocal;
            for j in first.max(i + 1)..n.min(first + BLOCK) {
                let upper = lu[i * stride + j];
                lu[i * stride + j] = lu[j * stride + i] * reciprocal;
                lu[j * stride + i] = upper * pivot;
            }
        }
    }
}

/// Matrices are transposed this many rows at a time, which stay in the cache.
const BLOCK: usize = 24;

/// `out[j, i] = constant − factor(j)·source[i, j]`, a block at a time.
#[inline(always)]
pub fn transpose<A: Algebra>(
    algebra: A,
    out: &mut [A::X],
    source: &[A::X],
    constant: A::X,
    factor: impl Fn(usize) -> A::X,
) {
    let (n, stride) = algebra.shape();
    for first in (0..n).step_by(BLOCK) {
        for j in 0..n {
            for i in first..n.min(first + BLOCK) {
                out[j * stride + i] = constant - factor(j) * source[i * stride + j];
            }
        }
    }
}

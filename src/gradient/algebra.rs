//! The few operations on square matrices that a gradient needs: in lanes for small arms, and by
//! matrix products for large ones.
//!
//! Factors are stored as in [`crate::linalg`]: `L` with the reciprocals of its diagonal, and unit `U`.

use crate::error::Result;
use crate::linalg::{self, MatMut, MatRef};
use crate::real::{Lane, Real, Vector};
use crate::runtime::Context;
use crate::runtime::simd::{Simd, vectorized_as};

/// Matrices are row-major, with rows [`Self::stride`] apart.
pub(super) trait Algebra: Copy {
    /// A number for each of [`Self::LANES`] arms.
    type X: Lane;
    const LANES: usize;
    const UNIT: f64;

    fn zero(self) -> Self::X;
    fn states(self) -> usize;
    fn stride(self) -> usize;
    fn get(x: &Self::X, lane: usize) -> f64;
    fn set(x: &mut Self::X, lane: usize, value: f64);

    /// A singular matrix gets factors that are not finite.
    fn factor(self, a: &mut [Self::X]) -> Result<()>;
    /// `b = (L·U)⁻¹ · b`, or with `upper_only`, `U⁻¹ · b`. It has so many `columns`.
    fn solve(
        self,
        lu: &[Self::X],
        b: &mut [Self::X],
        columns: usize,
        upper_only: bool,
    ) -> Result<()>;
    /// `c -= a · b`.
    fn subtract_product(self, c: &mut [Self::X], a: &[Self::X], b: &[Self::X]) -> Result<()>;
}

#[derive(Clone, Copy)]
pub(super) struct InLanes<S> {
    pub simd: S,
    pub n: usize,
}

/// `start − Σ factors[k]·column[k·n]`, over the factors.
#[inline(always)]
fn less_products<S: Simd>(
    start: Vector<S>,
    factors: &[Vector<S>],
    column: &[Vector<S>],
    n: usize,
) -> Vector<S> {
    let mut sum = start;
    for (k, &factor) in factors.iter().enumerate() {
        sum = sum.minus_product(factor, column[k * n]);
    }
    sum
}

impl<S: Simd> Algebra for InLanes<S> {
    type X = Vector<S>;
    const LANES: usize = S::LANES;
    const UNIT: f64 = f64::UNIT;

    #[inline(always)]
    fn zero(self) -> Self::X {
        Vector::splat(self.simd, 0.0)
    }

    #[inline(always)]
    fn states(self) -> usize {
        self.n
    }

    #[inline(always)]
    fn stride(self) -> usize {
        self.n
    }

    #[inline(always)]
    fn get(x: &Self::X, lane: usize) -> f64 {
        x.lanes()[lane]
    }

    #[inline(always)]
    fn set(x: &mut Self::X, lane: usize, value: f64) {
        x.lanes_mut()[lane] = value;
    }

    #[inline(never)]
    fn factor(self, a: &mut [Self::X]) -> Result<()> {
        let n = self.n;
        vectorized_as!(
            self.simd,
            for k in 0..n {
                let (above, below) = a.split_at_mut((k + 1) * n);
                let (left, right) = above[k * n..].split_at_mut(k + 1);
                left[k] = left[k].same(1.0) / left[k];
                for entry in right.iter_mut() {
                    *entry = *entry * left[k];
                }
                for row in below.chunks_exact_mut(n) {
                    let (head, tail) = row.split_at_mut(k + 1);
                    for (entry, &other) in tail.iter_mut().zip(&*right) {
                        *entry = entry.minus_product(head[k], other);
                    }
                }
            }
        );
        Ok(())
    }

    #[inline(never)]
    fn solve(
        self,
        lu: &[Self::X],
        b: &mut [Self::X],
        columns: usize,
        upper_only: bool,
    ) -> Result<()> {
        let n = self.n;
        vectorized_as!(self.simd, {
            for i in if upper_only { 0..0 } else { 0..n } {
                for j in 0..columns {
                    b[i * n + j] =
                        less_products(b[i * n + j], &lu[i * n..][..i], &b[j..], n) * lu[i * n + i];
                }
            }
            for i in (0..n - 1).rev() {
                for j in 0..columns {
                    b[i * n + j] = less_products(
                        b[i * n + j],
                        &lu[i * n + i + 1..(i + 1) * n],
                        &b[(i + 1) * n + j..],
                        n,
                    );
                }
            }
        });
        Ok(())
    }

    #[inline(never)]
    fn subtract_product(self, c: &mut [Self::X], a: &[Self::X], b: &[Self::X]) -> Result<()> {
        let n = self.n;
        vectorized_as!(
            self.simd,
            for (row, factors) in c.chunks_exact_mut(n).zip(a.chunks_exact(n)) {
                for (j, entry) in row.iter_mut().enumerate() {
                    *entry = less_products(*entry, factors, &b[j..], n);
                }
            }
        );
        Ok(())
    }
}

/// One arm, in the number type of `zero`.
#[derive(Clone, Copy)]
pub(super) struct ByProducts<'a, T> {
    pub zero: T,
    pub n: usize,
    pub context: Context<'a>,
}

impl<T: Real> ByProducts<'_, T> {
    fn view(self, a: &[T]) -> MatRef<'_, T> {
        MatRef::of(a, self.n, self.stride())
    }

    fn view_mut(self, a: &mut [T]) -> MatMut<'_, T> {
        MatMut::of(a, self.n, self.stride())
    }
}

impl<T: Real> Algebra for ByProducts<'_, T> {
    type X = T;
    const LANES: usize = 1;
    const UNIT: f64 = T::UNIT;

    fn zero(self) -> T {
        self.zero
    }

    fn states(self) -> usize {
        self.n
    }

    fn stride(self) -> usize {
        linalg::stride_for::<T>(self.n)
    }

    fn get(x: &T, _: usize) -> f64 {
        x.approx()
    }

    fn set(x: &mut T, _: usize, value: f64) {
        *x = T::of(value);
    }

    fn factor(self, a: &mut [T]) -> Result<()> {
        // The kernel takes the sums of the columns in place of the diagonal, whatever their signs.
        let mut sums = vec![self.zero; self.n];
        for row in a.chunks_exact(self.stride()) {
            sums.iter_mut().zip(row).for_each(|(sum, &entry)| *sum = *sum + entry);
        }
        if linalg::factor(self.view_mut(a), &mut sums, self.context)?.is_some() {
            a.fill(T::of(f64::NAN));
        }
        Ok(())
    }

    fn solve(self, lu: &[T], b: &mut [T], columns: usize, upper_only: bool) -> Result<()> {
        let (lu, b) = (self.view(lu), self.view_mut(b).block(0..self.n, 0..columns));
        if upper_only {
            linalg::solve_by_upper(lu, b, self.context)
        } else {
            linalg::solve(lu, b, self.context)
        }
    }

    fn subtract_product(self, c: &mut [T], a: &[T], b: &[T]) -> Result<()> {
        linalg::subtract_product(self.view_mut(c), self.view(a), self.view(b), self.context)
    }
}

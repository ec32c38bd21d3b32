//! The few operations on square matrices that a gradient needs: in lanes for small arms, and by
//! matrix products for large ones.
//!
//! Factors are stored as in [`crate::kernel::linalg`]: `L` with the reciprocals of its diagonal, and unit `U`.

use crate::kernel::linalg::Side;
use crate::kernel::{Lane, MatMut, MatRef, Real, Vector, lanes, linalg};
use crate::runtime::{Job, Result, Simd, one_liners, vectorized_as};
use std::ops::Range;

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
    /// `b = L⁻¹ · b`, for its first so many `columns`.
    fn solve_lower(self, lu: &[Self::X], b: &mut [Self::X], columns: usize) -> Result<()>;
    /// `b = U⁻¹ · b`, for a part of `b`.
    fn solve_upper(self, lu: &[Self::X], b: &mut [Self::X], part: Columns) -> Result<()>;
    /// `c -= a · b`, for a block of each.
    fn subtract(self, c: &mut [Self::X], a: &[Self::X], b: &[Self::X], block: Block) -> Result<()>;

    /// A triangular matrix is worked on in bands of this many rows or columns, to skip its zeros.
    fn band(self) -> usize;

    /// The states and the stride.
    #[inline(always)]
    fn shape(self) -> (usize, usize) {
        (self.states(), self.stride())
    }

    #[inline(always)]
    fn bands(self) -> impl Iterator<Item = Range<usize>> {
        linalg::pieces(self.states(), self.band())
    }

    /// `b = U⁻¹ · b`, where `b` is upper triangular too.
    #[inline(always)]
    fn solve_triangle(self, lu: &[Self::X], b: &mut [Self::X]) -> Result<()> {
        self.bands()
            .try_for_each(|band| self.solve_upper(lu, b, Columns { rows: band.end, columns: band }))
    }

    /// `b = (L·U)⁻¹ · b`, for its first so many `columns`.
    #[inline(always)]
    fn solve(self, lu: &[Self::X], b: &mut [Self::X], columns: usize) -> Result<()> {
        self.solve_lower(lu, b, columns)?;
        self.solve_upper(lu, b, Columns { rows: self.states(), columns: 0..columns })
    }
}

/// Some `columns` of a matrix, which are zero below the first so many `rows`.
pub(super) struct Columns {
    pub rows: usize,
    pub columns: Range<usize>,
}

/// The `rows` and `columns` of a product, and the terms of its sums that are not zero.
pub(super) struct Block {
    pub rows: Range<usize>,
    pub columns: Range<usize>,
    pub terms: Range<usize>,
}

/// Small arms, one in each SIMD lane. Unless `N` is 0 it is their size, so that loops unroll.
#[derive(Clone, Copy)]
pub(super) struct InLanes<S, const N: usize> {
    pub simd: S,
    pub n: usize,
}

impl<S: Simd, const N: usize> Algebra for InLanes<S, N> {
    type X = Vector<S>;
    const LANES: usize = S::LANES;
    const UNIT: f64 = f64::UNIT;

    one_liners! {
        fn zero(self) -> Self::X = Vector::splat(self.simd, 0.0);
        fn states(self) -> usize = if N > 0 { N } else { self.n };
        fn stride(self) -> usize = self.states();
        fn get(x: &Self::X, lane: usize) -> f64 = x.lanes()[lane];
        fn set(x: &mut Self::X, lane: usize, value: f64) -> () = x.lanes_mut()[lane] = value;
        fn band(self) -> usize = 6;
    }

    #[inline(never)]
    fn factor(self, a: &mut [Self::X]) -> Result<()> {
        vectorized_as!(self.simd, lanes::factor(a, self.states()));
        Ok(())
    }

    #[inline(never)]
    fn solve_lower(self, lu: &[Self::X], b: &mut [Self::X], columns: usize) -> Result<()> {
        vectorized_as!(self.simd, lanes::solve_lower(lu, self.states(), b, self.states(), columns));
        Ok(())
    }

    #[inline(never)]
    fn solve_upper(self, lu: &[Self::X], b: &mut [Self::X], part: Columns) -> Result<()> {
        let Columns { rows, columns } = part;
        let b = &mut b[columns.start..];
        vectorized_as!(self.simd, {
            lanes::solve_upper(lu, self.states(), b, self.states(), rows, columns.len());
        });
        Ok(())
    }

    #[inline(never)]
    fn subtract(self, c: &mut [Self::X], a: &[Self::X], b: &[Self::X], block: Block) -> Result<()> {
        let Block { rows, columns, terms } = block;
        vectorized_as!(self.simd, {
            let n = self.states();
            let b = &b[terms.start * n + columns.start..];
            let factors = |i: usize| &a[i * n..][terms.clone()];
            for i in rows.clone().step_by(2) {
                let (first, rest) = c[i * n..].split_at_mut(n);
                let first = &mut first[columns.clone()];
                if i + 1 < rows.end {
                    let pair = [first, &mut rest[columns.clone()]];
                    lanes::subtract_combinations(pair, [factors(i), factors(i + 1)], b, n);
                } else {
                    lanes::subtract_combinations([first], [factors(i)], b, n);
                }
            }
        });
        Ok(())
    }
}

/// One arm, in the number type of `zero`.
#[derive(Clone, Copy)]
pub(super) struct ByProducts<'a, T> {
    pub zero: T,
    pub n: usize,
    pub job: Job<'a>,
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

    one_liners! {
        fn zero(self) -> T = self.zero;
        fn states(self) -> usize = self.n;
        fn stride(self) -> usize = linalg::stride_for::<T>(self.n);
        fn get(x: &T, _: usize) -> f64 = x.approx();
        fn set(x: &mut T, _: usize, value: f64) -> () = *x = T::of(value);
    }

    fn factor(self, a: &mut [T]) -> Result<()> {
        // The kernel takes the sums of the columns in place of the diagonal, whatever their signs.
        let mut sums = vec![self.zero; self.n];
        for row in a.chunks_exact(self.stride()) {
            sums.iter_mut().zip(row).for_each(|(sum, &entry)| *sum = *sum + entry);
        }
        if linalg::factor(self.view_mut(a), &mut sums, self.job)?.is_some() {
            a.fill(T::of(f64::NAN));
        }
        Ok(())
    }

    fn solve_lower(self, lu: &[T], b: &mut [T], columns: usize) -> Result<()> {
        let b = self.view_mut(b).block(0..self.n, 0..columns);
        linalg::solve_by(Side::Lower, self.view(lu), b, self.job)
    }

    fn solve_upper(self, lu: &[T], b: &mut [T], Columns { rows, columns }: Columns) -> Result<()> {
        let b = self.view_mut(b).block(0..rows, columns);
        linalg::solve_by(Side::Upper, self.view(lu).block(0..rows, 0..rows), b, self.job)
    }

    fn subtract(self, c: &mut [T], a: &[T], b: &[T], block: Block) -> Result<()> {
        let Block { rows, columns, terms } = block;
        let c = self.view_mut(c).block(rows.clone(), columns.clone());
        let a = self.view(a).block(rows, terms.clone());
        linalg::subtract_product(c, a, self.view(b).block(terms, columns), self.job)
    }

    /// Four bands skip three quarters of the zeros, and still make large products.
    fn band(self) -> usize {
        self.n.div_ceil(4).next_multiple_of(48)
    }
}

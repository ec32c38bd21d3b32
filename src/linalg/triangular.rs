//! Triangular solves in place, halved recursively so that nearly all their work is products.
//!
//! The factors share one square: `L` on and below the diagonal, which holds its reciprocals, and
//! unit `U` above. Every solved entry is flushed, since it is an operand of later products.

use super::gemm::{TILE_COLS, TILE_ROWS};
use super::product::{subtract_here, work};
use super::rows::{subtract_combination, subtract_multiple};
use super::{Mat, MatMut, MatRef};
use crate::error::Result;
use crate::real::Real;
use crate::runtime::Context;
use crate::runtime::simd::vectorized;

/// Triangles up to this order are solved by substitution.
pub(super) const LEAF: usize = TILE_COLS;
/// Rows that a right solve takes at once: they stay in cache through the whole recursion.
const BAND: usize = if cfg!(test) { 16 } else { 256 };

/// Where to cut a triangle, so that the products have whole tiles.
pub(super) fn half(order: usize) -> usize {
    (order / 2).next_multiple_of(if order > 2 * LEAF { LEAF } else { TILE_ROWS })
}

/// `b = L⁻¹ · b`, on this thread.
pub(super) fn solve_lower<T: Real>(l: MatRef<T>, mut b: MatMut<T>, context: Context) -> Result<()> {
    let n = l.rows();
    if n <= TILE_ROWS {
        vectorized!(T => for i in 0..n {
            let (done, rest) = b.reborrow().split_rows(i);
            let (row, reciprocal) = (rest.into_row(0), l.row(i)[i]);
            subtract_combination(row, &l.row(i)[..i], done.view());
            for x in row {
                *x = (*x * reciprocal).flush();
            }
        });
        return Ok(());
    }
    let h = half(n);
    let (mut top, mut bottom) = b.split_rows(h);
    solve_lower(l.block(0..h, 0..h), top.reborrow(), context)?;
    subtract_here(bottom.reborrow(), l.block(h..n, 0..h), top.view(), context)?;
    solve_lower(l.block(h..n, h..n), bottom, context)
}

/// `b = U⁻¹ · b`, on this thread.
pub(super) fn solve_upper<T: Real>(u: MatRef<T>, mut b: MatMut<T>, context: Context) -> Result<()> {
    let n = u.rows();
    if n <= TILE_ROWS {
        vectorized!(T => for i in (0..n).rev() {
            let (rest, done) = b.reborrow().split_rows(i + 1);
            let row = rest.into_row(i);
            subtract_combination(row, &u.row(i)[i + 1..], done.view());
            for x in row {
                *x = x.flush();
            }
        });
        return Ok(());
    }
    let h = half(n);
    let (mut top, mut bottom) = b.split_rows(h);
    solve_upper(u.block(h..n, h..n), bottom.reborrow(), context)?;
    subtract_here(top.reborrow(), u.block(0..h, h..n), bottom.view(), context)?;
    solve_upper(u.block(0..h, 0..h), top, context)
}

/// `b = b · U⁻¹`, on as many threads as are worth waking.
pub(crate) fn solve_right<T: Real>(u: MatRef<T>, mut b: MatMut<T>, context: Context) -> Result<()> {
    let n = u.rows();
    if b.rows() < TILE_ROWS {
        vectorized!(T => for i in 0..b.rows() {
            let row = b.row(i);
            for t in 0..n {
                row[t] = row[t].flush();
                let (done, rest) = row.split_at_mut(t + 1);
                subtract_multiple(rest, done[t], &u.row(t)[t + 1..]);
            }
        });
        return Ok(());
    }
    let threads = context.threads_for(work::<T>(n * n, b.rows()));
    let bands = b.rows().div_ceil(BAND).next_multiple_of(threads);
    let height = b.rows().div_ceil(bands).next_multiple_of(TILE_ROWS);
    context.each(threads, b.bands(height), |(_, band), context| {
        let mut turned = Mat::zeros(LEAF.min(n), band.rows())?;
        solve_right_band(u, band, &mut turned, context)
    })
}

fn solve_right_band<T: Real>(
    u: MatRef<T>,
    mut b: MatMut<T>,
    turned: &mut Mat<T>,
    context: Context,
) -> Result<()> {
    let n = u.rows();
    if n <= LEAF {
        // Transposed, so that substitution runs along whole vectors.
        let mut turned = turned.view_mut().block(0..n, 0..b.rows());
        turned.transpose_from(b.view());
        let mut column = [T::zero(); LEAF];
        vectorized!(T => for t in 0..n {
            for s in 0..t {
                column[s] = u.row(s)[t];
            }
            let (done, rest) = turned.reborrow().split_rows(t);
            let row = rest.into_row(0);
            subtract_combination(row, &column[..t], done.view());
            for x in row {
                *x = x.flush();
            }
        });
        b.transpose_from(turned.view());
        return Ok(());
    }
    let h = (n / 2).next_multiple_of(LEAF);
    let (mut left, mut right) = b.split_cols(h);
    solve_right_band(u.block(0..h, 0..h), left.reborrow(), turned, context)?;
    subtract_here(right.reborrow(), left.view(), u.block(0..h, h..n), context)?;
    solve_right_band(u.block(h..n, h..n), right, turned, context)
}

//! Recursive LU without pivoting, stored as [`triangular`](super::triangular) describes.

use super::product::{strip_width, subtract_multiple, work};
use super::triangular::{LEAF, half, solve_lower, solve_right, solve_upper};
use super::{MatMut, MatRef, subtract_product};
use crate::error::Result;
use crate::real::Real;
use crate::runtime::Context;
use crate::runtime::simd::vectorized;

/// Factors `a` in place. A pivot lost in rounding is raised to the rounding unit, so that a
/// singular matrix shows as a huge reciprocal and not as NaN.
pub fn factor<T: Real>(mut a: MatMut<T>, context: Context) -> Result<()> {
    let n = a.rows();
    if n <= LEAF {
        vectorized!(for k in 0..n {
            let (above, mut below) = a.reborrow().split_rows(k + 1);
            let (left, right) = above.into_row(k).split_at_mut(k + 1);
            let pivot = if left[k].approx() > T::UNIT { left[k] } else { T::of(T::UNIT) };
            left[k] = T::of(1.0) / pivot;
            for x in right.iter_mut() {
                *x = (*x * left[k]).flush();
            }
            for i in 0..below.rows() {
                let (head, tail) = below.row(i).split_at_mut(k + 1);
                head[k] = head[k].flush();
                subtract_multiple(tail, head[k], right);
            }
        });
        return Ok(());
    }
    let h = half(n);
    let (top, bottom) = a.split_rows(h);
    let ((mut corner, mut right), (mut below, mut rest)) =
        (top.split_cols(h), bottom.split_cols(h));
    factor(corner.reborrow(), context)?;
    by_strips(right.reborrow(), context, |strip, context| {
        solve_lower(corner.view(), strip, context)
    })?;
    solve_right(corner.view(), below.reborrow(), context)?;
    subtract_product(rest.reborrow(), below.view(), right.view(), context)?;
    factor(rest, context)
}

/// `b = (L·U)⁻¹ · b`.
pub fn solve<T: Real>(lu: MatRef<T>, b: MatMut<T>, context: Context) -> Result<()> {
    by_strips(b, context, |mut strip, context| {
        solve_lower(lu, strip.reborrow(), context)?;
        solve_upper(lu, strip, context)
    })
}

/// `b = b · (L·U)⁻¹`, for a few rows, in one pass over the factors.
pub(crate) fn solve_transposed<T: Real>(lu: MatRef<T>, mut b: MatMut<T>) {
    let n = lu.rows();
    vectorized!({
        for t in 0..n {
            for i in 0..b.rows() {
                let (done, rest) = b.row(i).split_at_mut(t + 1);
                subtract_multiple(rest, done[t].flush(), &lu.row(t)[t + 1..]);
            }
        }
        for t in (0..n).rev() {
            for i in 0..b.rows() {
                let (rest, done) = b.row(i).split_at_mut(t);
                done[0] = (done[0] * lu.row(t)[t]).flush();
                subtract_multiple(rest, done[0], lu.row(t));
            }
        }
    });
}

/// Right-hand sides are independent, so each thread solves whole strips and never waits.
fn by_strips<T: Real>(
    b: MatMut<T>,
    context: Context,
    solve: impl Fn(MatMut<T>, Context) -> Result<()> + Sync,
) -> Result<()> {
    let threads = context.threads_for(work::<T>(b.rows() * b.rows(), b.cols()));
    let width = strip_width(b.cols(), threads);
    context.each(threads, b.strips(width), |(_, strip), context| solve(strip, context))
}

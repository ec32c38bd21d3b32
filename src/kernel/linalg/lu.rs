//! Recursive LU without pivoting, stored as [`triangular`](super::triangular) describes.

use super::product::{strip_width, work};
use super::triangular::{Side, half, solve_here, solve_right};
use super::tuning::{self, LINE};
use super::{
    MatMut, MatRef, rows::subtract_multiple, subtract_product, vectors::subtract_from_row,
};
use crate::kernel::real::{Real, total};
use crate::runtime::{Job, Result, vectorized};

/// Factors in place the M-matrix that has `a` off its diagonal and whose columns sum to `slack`.
/// Returns the column at which it is singular, if it is.
///
/// The diagonal is never read. Each pivot is rebuilt as a sum (the rule of Grassmann, Taksar and
/// Heyman), so nothing cancels, and every entry of the factors has a small relative error.
pub fn factor<T: Real>(mut a: MatMut<T>, slack: &mut [T], job: Job) -> Result<Option<usize>> {
    let n = a.rows();
    if n <= LINE {
        return Ok(vectorized!(T => factor_leaf(a.reborrow(), slack)));
    }
    let h = half(n);
    let (top, bottom) = a.split_rows(h);
    let (mut corner, mut right) = top.split_cols(h);
    let (mut below, mut rest) = bottom.split_cols(h);
    // When the corner is factored alone, the weights below it count as slack.
    let (own_slack, rest_slack) = slack.split_at_mut(h);
    let mut corner_slack = own_slack.to_vec();
    subtract_from_row(&mut corner_slack, &vec![T::of(1.0); n - h], below.view());
    if let Some(singular) = factor(corner.reborrow(), &mut corner_slack, job)? {
        return Ok(Some(singular));
    }
    solve_by(Side::Lower, corner.view(), right.reborrow(), job)?;
    solve_right(corner.view(), below.reborrow(), job)?;
    subtract_product(rest.reborrow(), below.view(), right.view(), job)?;
    // The slack is one more row, and is eliminated as those below are.
    solve_here(corner.view(), Side::Right, MatMut::packed(own_slack, 1, h), job)?;
    subtract_from_row(rest_slack, own_slack, right.view());
    Ok(factor(rest, rest_slack, job)?.map(|singular| h + singular))
}

#[inline(always)]
fn factor_leaf<T: Real>(mut a: MatMut<T>, slack: &mut [T]) -> Option<usize> {
    for k in 0..a.rows() {
        let (above, mut below) = a.reborrow().split_rows(k + 1);
        let (left, right) = above.into_row(k).split_at_mut(k + 1);
        let share = slack[k].flush();
        let mut pivot = share;
        for i in 0..below.rows() {
            let entry = &mut below.row(i)[k];
            *entry = entry.flush();
            pivot = pivot - *entry;
        }
        if pivot.is_zero() {
            return Some(k);
        }
        left[k] = T::of(1.0) / pivot;
        for x in right.iter_mut() {
            *x = (*x * left[k]).flush();
        }
        subtract_multiple(&mut slack[k + 1..], share, right);
        for i in 0..below.rows() {
            let (head, tail) = below.row(i).split_at_mut(k + 1);
            subtract_multiple(tail, head[k], right);
        }
    }
    None
}

/// `b = (L·U)⁻¹ · b`.
pub fn solve<T: Real>(lu: MatRef<T>, b: MatMut<T>, job: Job) -> Result<()> {
    by_strips(b, job, |mut strip, job| {
        solve_here(lu, Side::Lower, strip.reborrow(), job)?;
        solve_here(lu, Side::Upper, strip, job)
    })
}

/// `b = L⁻¹ · b` or `b = U⁻¹ · b`.
pub fn solve_by<T: Real>(side: Side, lu: MatRef<T>, b: MatMut<T>, job: Job) -> Result<()> {
    by_strips(b, job, |strip, job| solve_here(lu, side, strip, job))
}

/// `y = (L·U)⁻¹ · y`, for one vector.
pub fn solve_vector<T: Real>(lu: MatRef<T>, y: &mut [T]) {
    vectorized!(T => {
        for t in 0..y.len() {
            let row = lu.row(t);
            y[t] = ((y[t] - total(&row[..t], y, |l, y| l * y)) * row[t]).flush();
        }
        for t in (0..y.len()).rev() {
            y[t] = (y[t] - total(&lu.row(t)[t + 1..], &y[t + 1..], |u, y| u * y)).flush();
        }
    });
}

/// `x = (L·U)⁻ᵀ · x`, for `W` right-hand sides in one pass over the factors.
pub fn solve_transposed<T: Real, const W: usize>(lu: MatRef<T>, x: &mut [[T; W]]) {
    let n = x.len();
    // Right-hand sides are often zero, or copies of each other.
    let same = |k: usize, other: usize| x.iter().all(|x| (x[k] - x[other]).is_zero());
    let first_like: [usize; W] =
        std::array::from_fn(|k| (0..k).take_while(|&j| !same(k, j)).count());
    let distinct = (0..W).filter(|&k| first_like[k] == k && x.iter().any(|x| !x[k].is_zero()));
    let distinct: Vec<usize> = distinct.collect();
    let mut sides = Vec::with_capacity(distinct.len() * n);
    distinct.iter().for_each(|&k| sides.extend(x.iter().map(|x| x[k])));
    vectorized!(T => {
        for t in 0..n {
            for side in sides.chunks_exact_mut(n) {
                let (done, rest) = side.split_at_mut(t + 1);
                subtract_multiple(rest, done[t].flush(), &lu.row(t)[t + 1..]);
            }
        }
        for t in (0..n).rev() {
            for side in sides.chunks_exact_mut(n) {
                let (rest, done) = side.split_at_mut(t);
                done[0] = (done[0] * lu.row(t)[t]).flush();
                subtract_multiple(rest, done[0], lu.row(t));
            }
        }
    });
    for (solved, side) in distinct.into_iter().zip(sides.chunks_exact(n)) {
        for k in (0..W).filter(|&k| first_like[k] == solved) {
            x.iter_mut().zip(side).for_each(|(x, &value)| x[k] = value);
        }
    }
}

/// Right-hand sides are independent, so each thread solves whole strips and never waits.
fn by_strips<T: Real>(
    b: MatMut<T>,
    job: Job,
    solve: impl Fn(MatMut<T>, Job) -> Result<()> + Sync,
) -> Result<()> {
    let threads = job.threads_for(work::<T>(b.rows() * b.rows(), b.cols()));
    if threads == 1 && b.cols() <= tuning::strip() {
        return solve(b, job);
    }
    let width = strip_width(b.cols(), threads);
    job.each(threads, b.strips(width), |(_, strip), job| solve(strip, job))
}

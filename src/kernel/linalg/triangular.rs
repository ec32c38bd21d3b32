//! Triangular solves in place, halved recursively so that nearly all their work is products.
//!
//! The factors share one square: `L` on and below the diagonal, which holds its reciprocals, and
//! unit `U` above. Every solved entry is flushed, since it is an operand of later products.

use super::product::{band_height, subtract_here, work};
use super::tuning::{LINE, TRIANGLE, WHOLE_TILES};
use super::{MatMut, MatRef, rows::subtract_combination, substitution::substitute};
use crate::kernel::real::Real;
use crate::runtime::{Job, Result, vectorized};

/// A right solve for one row is quicker without tiles up to this order.
const SHORT_ROW: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Side {
    /// `b = L⁻¹ · b`.
    Lower,
    /// `b = U⁻¹ · b`.
    Upper,
    /// `b = b · U⁻¹`.
    Right,
}

/// Where to cut a triangle, so that the products have whole tiles.
pub fn half(order: usize) -> usize {
    if order > 2 * WHOLE_TILES {
        (order / 2 + WHOLE_TILES / 2) / WHOLE_TILES * WHOLE_TILES
    } else {
        (order / 2).next_multiple_of(LINE)
    }
}

/// Solves on this thread.
pub fn solve_here<T: Real>(lu: MatRef<T>, side: Side, mut b: MatMut<T>, job: Job) -> Result<()> {
    let n = lu.rows();
    let is_short_row = side == Side::Right && b.rows() == 1 && n <= SHORT_ROW;
    if n <= TRIANGLE
        && !is_short_row
        && let (Some(lu), Some(b)) = (lu.typed::<f64>(), b.reborrow().typed::<f64>())
    {
        return substitute(lu, side, b);
    } else if n <= LINE || is_short_row {
        substitute_by_rows(lu, side, b);
        return Ok(());
    }
    let h = half(n);
    let (first, second) = (lu.block(0..h, 0..h), lu.block(h..n, h..n));
    match side {
        Side::Lower => {
            let (mut top, mut bottom) = b.split_rows(h);
            solve_here(first, side, top.reborrow(), job)?;
            subtract_here(bottom.reborrow(), lu.block(h..n, 0..h), top.view(), job)?;
            solve_here(second, side, bottom, job)
        }
        Side::Upper => {
            let (mut top, mut bottom) = b.split_rows(h);
            solve_here(second, side, bottom.reborrow(), job)?;
            subtract_here(top.reborrow(), lu.block(0..h, h..n), bottom.view(), job)?;
            solve_here(first, side, top, job)
        }
        Side::Right => {
            let (mut left, mut right) = b.split_cols(h);
            solve_here(first, side, left.reborrow(), job)?;
            subtract_here(right.reborrow(), left.view(), lu.block(0..h, h..n), job)?;
            solve_here(second, side, right, job)
        }
    }
}

/// `b = b · U⁻¹`, on as many threads as are worth waking.
pub fn solve_right<T: Real>(u: MatRef<T>, b: MatMut<T>, job: Job) -> Result<()> {
    let threads = job.threads_for(work::<T>(u.rows() * u.rows(), b.rows()));
    if threads == 1 {
        return solve_here(u, Side::Right, b, job);
    }
    let height = band_height(b.rows(), threads);
    job.each(threads, b.bands(height), |(_, band), job| solve_here(u, Side::Right, band, job))
}

/// The plain way, which serves every number type.
fn substitute_by_rows<T: Real>(lu: MatRef<T>, side: Side, mut b: MatMut<T>) {
    let n = lu.rows();
    if side == Side::Right {
        return vectorized!(T => for i in 0..b.rows() {
            let row = b.row(i);
            for t in 0..n {
                let mut rest = row[t];
                for s in 0..t {
                    rest = rest - row[s] * lu.row(s)[t];
                }
                row[t] = rest.flush();
            }
        });
    }
    vectorized!(T => for k in 0..n {
        let i = if side == Side::Lower { k } else { n - 1 - k };
        let (above, rest) = b.reborrow().split_rows(i);
        let (row, below) = rest.split_rows(1);
        let factors = lu.row(i);
        let (factors, done, scale) = match side {
            Side::Lower => (&factors[..i], above.view(), factors[i]),
            _ => (&factors[i + 1..], below.view(), T::of(1.0)),
        };
        let row = row.into_row(0);
        subtract_combination(row, factors, done);
        for x in row {
            *x = (*x * scale).flush();
        }
    });
}

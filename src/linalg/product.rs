//! `C -= A·B`: its split between threads, and the plain kernel that serves every number type.

use super::gemm::{STRIP, TILE_COLS, TILE_ROWS};
use super::{MatMut, MatRef};
use crate::error::Result;
use crate::real::Real;
use crate::runtime::Context;
use crate::runtime::simd::vectorized;

/// `c -= a · b`, on as many threads as are worth waking.
pub fn subtract_product<T: Real>(
    c: MatMut<T>,
    a: MatRef<T>,
    b: MatRef<T>,
    context: Context,
) -> Result<()> {
    let (rows, depth, cols) = (c.rows(), a.cols(), c.cols());
    assert!(a.rows() == rows && b.rows() == depth && b.cols() == cols);
    let threads = context.threads_for(work::<T>(rows * depth, cols));
    if threads == 1 {
        T::subtract_product(c, a, b, context)
    } else if rows > 2 * cols && cols < 2 * STRIP * threads {
        let height = rows.div_ceil(threads).next_multiple_of(TILE_ROWS);
        context.each(threads, c.bands(height), |(at, band), context| {
            let a = a.block(at..at + band.rows(), 0..depth);
            T::subtract_product(band, a, b, context)
        })
    } else {
        context.each(threads, c.strips(strip_width(cols, threads)), |(at, strip), context| {
            let b = b.block(0..depth, at..at + strip.cols());
            T::subtract_product(strip, a, b, context)
        })
    }
}

/// The worth of `entries × cols` multiply-adds in `T`, counted in those of `f64`.
pub(crate) fn work<T: Real>(entries: usize, cols: usize) -> f64 {
    entries as f64 * cols as f64 * (T::COST.in_product / f64::COST.in_product)
}

/// A width of whole tiles, at most [`STRIP`], that gives each thread as many strips.
pub(super) fn strip_width(cols: usize, threads: usize) -> usize {
    let strips = cols.div_ceil(STRIP).max(1).next_multiple_of(threads);
    cols.div_ceil(strips).next_multiple_of(TILE_COLS)
}

/// A height of whole tiles that gives each thread as many bands of `rows`.
pub(crate) fn band_height(rows: usize, threads: usize) -> usize {
    /// Each band packs the other factor anew, so bands are tall.
    const MOST: usize = if cfg!(test) { 16 } else { 512 };
    let bands = rows.div_ceil(MOST).max(1).next_multiple_of(threads);
    rows.div_ceil(bands).max(1).next_multiple_of(TILE_ROWS)
}

/// `row -= factor · other`.
#[inline(always)]
pub(crate) fn subtract_multiple<T: Real>(row: &mut [T], factor: T, other: &[T]) {
    for (x, &y) in row.iter_mut().zip(other) {
        *x = *x - factor * y;
    }
}

/// `c -= a · b`, a row at a time. It suits few rows, and types whose arithmetic outweighs memory.
pub(crate) fn subtract_by_rows<T: Real>(
    mut c: MatMut<T>,
    a: MatRef<T>,
    b: MatRef<T>,
    context: Context,
) -> Result<()> {
    /// This many rows of a strip of `b` stay in cache while the rows of `c` pass.
    const DEPTH: usize = 128;
    for start in (0..a.cols()).step_by(DEPTH) {
        let depth = start..a.cols().min(start + DEPTH);
        let b = b.block(depth.clone(), 0..b.cols());
        for i in 0..c.rows() {
            if i % TILE_ROWS == TILE_ROWS - 1 {
                context.check()?;
            }
            let (row, factors) = (c.row(i), &a.row(i)[depth.clone()]);
            vectorized!(subtract_combination(row, factors, b));
        }
    }
    Ok(())
}

/// `row -= factors · rows`, four rows to a pass, skipping groups of zero factors.
#[inline(always)]
pub(crate) fn subtract_combination<T: Real>(row: &mut [T], factors: &[T], rows: MatRef<T>) {
    let (groups, rest) = factors.as_chunks::<4>();
    let len = row.len();
    for (k, &[w, x, y, z]) in groups.iter().enumerate() {
        if w.is_zero() && x.is_zero() && y.is_zero() && z.is_zero() {
            continue;
        }
        let (p, q) = (&rows.row(4 * k)[..len], &rows.row(4 * k + 1)[..len]);
        let (r, s) = (&rows.row(4 * k + 2)[..len], &rows.row(4 * k + 3)[..len]);
        for j in 0..len {
            row[j] = row[j] - ((w * p[j] + x * q[j]) + (y * r[j] + z * s[j]));
        }
    }
    for (k, &factor) in rest.iter().enumerate() {
        subtract_multiple(row, factor, rows.row(4 * groups.len() + k));
    }
}

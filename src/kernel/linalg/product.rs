//! `C -= A·B`: its split between threads, and its choice of kernel.

use super::double::{self, subtract_doubles};
use super::tuning::{self, WHOLE_TILES};
use super::{MatMut, MatRef, gemm::subtract_by_tiles, rows::subtract_by_rows};
use crate::kernel::real::{Double, Real};
use crate::runtime::{Job, Result, arch};

/// `c -= a · b`, on as many threads as are worth waking.
pub fn subtract_product<T: Real>(c: MatMut<T>, a: MatRef<T>, b: MatRef<T>, job: Job) -> Result<()> {
    let rows = c.rows();
    let depth = a.cols();
    let cols = c.cols();
    assert!(a.rows() == rows && b.rows() == depth && b.cols() == cols);
    let threads = job.threads_for(work::<T>(rows * depth, cols));
    if threads == 1 {
        subtract_here(c, a, b, job)
    } else if rows > 2 * cols && cols < 2 * tuning::strip() * threads {
        let height = rows.div_ceil(threads).next_multiple_of(tuning::tile_rows());
        job.each(threads, c.bands(height), |(at, band), job| {
            let a = a.block(at..at + band.rows(), 0..depth);
            subtract_here(band, a, b, job)
        })
    } else {
        job.each(threads, c.strips(strip_width(cols, threads)), |(at, strip), job| {
            let b = b.block(0..depth, at..at + strip.cols());
            subtract_here(strip, a, b, job)
        })
    }
}

/// The worth of `entries × cols` multiply-adds in `T`, counted in those of `f64`.
pub fn work<T: Real>(entries: usize, cols: usize) -> f64 {
    entries as f64 * cols as f64 * (T::COST.in_product / f64::COST.in_product)
}

/// A width of whole tiles, at most one packed strip, that gives each thread as many strips.
pub fn strip_width(cols: usize, threads: usize) -> usize {
    let strips = cols.div_ceil(tuning::strip()).max(1).next_multiple_of(threads);
    cols.div_ceil(strips).next_multiple_of(WHOLE_TILES)
}

/// A height of whole tiles that gives each thread as many bands of `rows`.
pub fn band_height(rows: usize, threads: usize) -> usize {
    /// Each band packs the other factor anew, so bands are tall.
    const MOST: usize = if cfg!(test) { 24 } else { 504 };
    let bands = rows.div_ceil(MOST).max(1).next_multiple_of(threads);
    rows.div_ceil(bands).max(1).next_multiple_of(WHOLE_TILES)
}

/// `c -= a · b`, on this thread.
pub fn subtract_here<T: Real>(
    mut c: MatMut<T>,
    a: MatRef<T>,
    b: MatRef<T>,
    job: Job,
) -> Result<()> {
    if let (Some(c), Some(a), Some(b)) = (c.reborrow().typed::<f64>(), a.typed(), b.typed()) {
        subtract_by_tiles(c, a, b, job)
    } else if let (Some(c), Some(a), Some(b)) = (c.reborrow().typed::<Double>(), a.typed(), b.typed())
        // The portable instructions have no fused multiply-add.
        && c.rows() >= double::ROWS && arch().describe().1 > 1
    {
        subtract_doubles(c, a, b, job)
    } else {
        subtract_by_rows(c, a, b, job)
    }
}

//! The plain kernels, which go a row at a time and serve every number type.

use super::{MatMut, MatRef, pieces, vectors::subtract_from_row};
use crate::kernel::real::Real;
use crate::runtime::{Job, Result};

/// `row -= factor · other`.
#[inline(always)]
pub fn subtract_multiple<T: Real>(row: &mut [T], factor: T, other: &[T]) {
    for (x, &y) in row.iter_mut().zip(other) {
        *x = *x - factor * y;
    }
}

/// `c -= a · b`, a row at a time. It suits few rows, and types whose arithmetic outweighs memory.
pub fn subtract_by_rows<T: Real>(
    mut c: MatMut<T>,
    a: MatRef<T>,
    b: MatRef<T>,
    job: Job,
) -> Result<()> {
    /// This many rows of a strip of `b` stay in cache while the rows of `c` pass.
    const DEPTH: usize = 128;
    for depth in pieces(a.cols(), DEPTH) {
        let b = b.block(depth.clone(), 0..b.cols());
        for i in 0..c.rows() {
            // A row in wide floats takes as long as several ordinary steps.
            job.check_at(4 * i + 3)?;
            subtract_from_row(c.row(i), &a.row(i)[depth.clone()], b);
        }
    }
    Ok(())
}

/// `row -= factors · rows`, four rows to a pass, skipping groups of zero factors.
#[inline(always)]
pub fn subtract_combination<T: Real>(row: &mut [T], factors: &[T], rows: MatRef<T>) {
    let (groups, rest) = factors.as_chunks::<4>();
    let len = row.len();
    for (k, &[w, x, y, z]) in groups.iter().enumerate() {
        if w.is_zero() && x.is_zero() && y.is_zero() && z.is_zero() {
            continue;
        }
        let p = &rows.row(4 * k)[..len];
        let q = &rows.row(4 * k + 1)[..len];
        let r = &rows.row(4 * k + 2)[..len];
        let s = &rows.row(4 * k + 3)[..len];
        for j in 0..len {
            row[j] = row[j] - ((w * p[j] + x * q[j]) + (y * r[j] + z * s[j]));
        }
    }
    for (k, &factor) in rest.iter().enumerate() {
        subtract_multiple(row, factor, rows.row(4 * groups.len() + k));
    }
}

//! Transposing, a square of vectors at a time.

use super::{MatMut, MatRef, pieces};
use crate::kernel::real::{Lane, MOST_LANES, Real, Vector};
use crate::runtime::{Simd, with_simd};

/// A row, and what it is to be multiplied by.
pub type Scaled<'a> = (&'a [f64], f64);

/// Overwrites `out` with the transpose of `source`.
pub fn transpose<T: Real>(mut out: MatMut<T>, source: MatRef<T>) {
    assert!(source.rows() == out.cols() && source.cols() == out.rows());
    if let (Some(out), Some(source)) = (out.reborrow().typed::<f64>(), source.typed::<f64>()) {
        return transpose_rows(out, &|i| (source.row(i), 1.0));
    }
    for j in 0..out.rows() {
        out.row(j).iter_mut().enumerate().for_each(|(i, entry)| *entry = source.row(i)[j]);
    }
}

/// Overwrites column `i` of `out` with `row(i)`.
pub fn transpose_rows<'a>(out: MatMut<f64>, row: &dyn Fn(usize) -> Scaled<'a>) {
    let count = out.cols();
    with_simd!(simd => transpose_scaled(simd, out, count, row));
}

/// The same for the first `count` columns. Any others, up to a whole vector, repeat the last. A row
/// may be longer than a column.
#[inline(always)]
pub fn transpose_scaled<'a, S: Simd>(
    simd: S,
    mut out: MatMut<f64>,
    count: usize,
    row: impl Fn(usize) -> Scaled<'a>,
) {
    let len = out.rows();
    let zero = Vector::splat(simd, 0.0);
    // Columns are taken a cache line's worth at a time, so that each line is written once.
    for columns in pieces(out.cols(), MOST_LANES) {
        let mut rows = [&[][..]; MOST_LANES];
        let mut scales = [0.0; MOST_LANES];
        for k in 0..MOST_LANES {
            let (entries, scale) = row((columns.start + k).min(count - 1));
            rows[k] = &entries[..len];
            scales[k] = scale;
        }
        let mut out = out.reborrow().block(0..len, columns);
        let whole = if out.cols() == MOST_LANES { len / S::LANES } else { 0 };
        for block in 0..whole {
            for group in 0..MOST_LANES / S::LANES {
                let mut square = [zero; MOST_LANES];
                for k in 0..S::LANES {
                    let i = group * S::LANES + k;
                    square[k] = Vector::read(simd, rows[i], block) * zero.same(scales[i]);
                }
                let square = Vector::transpose(square);
                for k in 0..S::LANES {
                    square[k].write(out.row(block * S::LANES + k), group);
                }
            }
        }
        for first in (whole * S::LANES..len).step_by(S::LANES) {
            for group in pieces(out.cols(), S::LANES) {
                let mut square = [zero; MOST_LANES];
                for k in 0..S::LANES {
                    let i = (group.start + k) % MOST_LANES;
                    square[k] = Vector::read_first(simd, &rows[i][first..]) * zero.same(scales[i]);
                }
                let square = Vector::transpose(square);
                for k in 0..S::LANES {
                    if first + k < len {
                        square[k].write_first(&mut out.row(first + k)[group.clone()]);
                    }
                }
            }
        }
    }
}

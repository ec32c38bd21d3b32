//! The matrix product in double-double.
//!
//! The high and the low parts of `B` are packed into separate vectors. A sum then gathers the
//! rounding of its high part in its low part, and is put in order only at the end of a short run.

use super::{MatMut, MatRef, pieces, tile::with_room};
use crate::kernel::real::{Double, Lane, Real, Vector};
use crate::runtime::{Job, Result, Simd, with_simd};

/// The terms of a run. Any more, and the low part of its sum would lose digits of its own.
const RUN: usize = if cfg!(test) { 4 } else { 32 };
/// The columns that are packed together, which then fill half of the first-level cache.
const STRIP: usize = 32;
/// A tile is this many rows of one vector.
pub(super) const ROWS: usize = 4;

/// `c -= a · b`, on this thread.
pub fn subtract_doubles(
    mut c: MatMut<Double>,
    a: MatRef<Double>,
    b: MatRef<Double>,
    job: Job,
) -> Result<()> {
    with_room(|packed| {
        for depth in pieces(a.cols(), RUN) {
            for columns in pieces(c.cols(), STRIP) {
                let b = b.block(depth.clone(), columns.clone());
                // Triangular and banded matrices have whole blocks of zeros.
                if (0..b.rows()).any(|p| b.row(p).iter().any(|x| !x.is_zero())) {
                    let a = a.block(0..a.rows(), depth.clone());
                    let c = c.reborrow().block(0..a.rows(), columns);
                    with_simd!(simd => multiply_packed(simd, c, a, b, packed));
                    job.check()?;
                }
            }
        }
        Ok(())
    })
}

#[inline(always)]
fn multiply_packed<S: Simd>(
    simd: S,
    mut c: MatMut<Double>,
    a: MatRef<Double>,
    b: MatRef<Double>,
    packed: &mut [f64],
) {
    let depth = b.rows();
    let zero = Vector::splat(simd, 0.0);
    let panel_len = 2 * depth * S::LANES;
    for (columns, panel) in pieces(b.cols(), S::LANES).zip(packed.chunks_exact_mut(panel_len)) {
        panel.fill(0.0);
        for (p, pair) in panel.chunks_exact_mut(2 * S::LANES).enumerate() {
            for (lane, entry) in b.row(p)[columns.clone()].iter().enumerate() {
                [pair[lane], pair[S::LANES + lane]] = entry.parts();
            }
        }
    }
    for band in pieces(c.rows(), ROWS) {
        // A short last band repeats its last row, and the repeats are not stored.
        let mut rows = [a.row(band.start); ROWS];
        for i in 0..ROWS {
            rows[i] = &a.row((band.start + i).min(band.end - 1))[..depth];
        }
        for (columns, panel) in pieces(c.cols(), S::LANES).zip(packed.chunks_exact(panel_len)) {
            let mut sums = [[zero; 2]; ROWS];
            for (p, pair) in panel.chunks_exact(2 * S::LANES).enumerate().take(depth) {
                let other = [Vector::read(simd, pair, 0), Vector::read(simd, pair, 1)];
                for i in 0..ROWS {
                    let [high, low] = rows[i][p].parts();
                    sums[i] = plus_product(sums[i], [zero.same(high), zero.same(low)], other);
                }
            }
            for (i, [high, low]) in band.clone().zip(sums) {
                let parts = high.lanes().iter().zip(low.lanes());
                for (entry, (&high, &low)) in c.row(i)[columns.clone()].iter_mut().zip(parts) {
                    *entry = *entry - Double::of_parts(high, low);
                }
            }
        }
    }
}

/// `sum + a·b`, where each is a high and a low part. The multiply-adds must be fused.
#[inline(always)]
fn plus_product<S: Simd>(
    [high, low]: [Vector<S>; 2],
    a: [Vector<S>; 2],
    b: [Vector<S>; 2],
) -> [Vector<S>; 2] {
    let product = a[0] * b[0];
    let excess =
        product.minus_product(a[0], b[0]).minus_product(a[0], b[1]).minus_product(a[1], b[0]);
    let sum = high + product;
    let share = sum - high;
    [sum, low + ((high - (sum - share)) + (product - share) - excess)]
}

//! Matrices of vectors, one arm in each lane.

use super::Operand;
use crate::real::Vector;
use crate::runtime::simd::prefetch;
use pulp::Simd;

/// The first arm of a group, and the last that exists.
pub(super) type Arms = (usize, usize);

/// Reads a `rows × cols` operand into `out`, transposed, with its columns `stride` apart.
#[inline(always)]
pub(super) fn load<S: Simd>(
    simd: S,
    operand: &Operand,
    arms: Arms,
    (rows, cols): (usize, usize),
    out: &mut [Vector<S>],
    stride: usize,
) {
    let (out, grid) = (&mut out[..(cols - 1) * stride + rows], operand.grid);
    if operand.is_shared() {
        for i in 0..rows {
            for j in 0..cols {
                out[j * stride + i] = Vector::splat(simd, grid.at(i, j));
            }
        }
        return;
    }
    let (offsets, farthest) = operand.offsets(arms, S::F64_LANES);
    assert!(farthest + (rows - 1) * grid.row_stride + cols <= grid.data.len());
    for i in 0..rows {
        for j in 0..cols {
            let mut vector = Vector::splat(simd, 0.0);
            for (entry, offset) in vector.lanes_mut().iter_mut().zip(offsets) {
                // SAFETY: the farthest entry of the farthest arm is in bounds, as asserted.
                *entry = unsafe { *grid.data.get_unchecked(offset + i * grid.row_stride + j) };
            }
            out[j * stride + i] = vector;
        }
    }
}

/// Where the next group's numbers of one operand start. Its lines are asked for one by one during
/// the sweep, which hides the wait for them; all at once they would stall it.
#[derive(Clone, Copy)]
pub(super) struct Ahead(*const f64);

impl Ahead {
    #[inline(always)]
    pub fn of<S: Simd>(operand: &Operand, arms: Arms) -> Self {
        Self(operand.grid.data.as_ptr().wrapping_add(operand.offset(arms.0 + S::F64_LANES)))
    }

    /// Asks for the numbers that will fill vector `k`, if the arms are contiguous.
    #[inline(always)]
    pub fn fetch<S: Simd>(self, k: usize) {
        prefetch(self.0.wrapping_add(k * S::F64_LANES));
    }
}

/// `row -= factors · rows`, four rows to a pass. The rows start `stride` apart.
#[inline(always)]
pub(super) fn subtract_combination<S: Simd>(
    row: &mut [Vector<S>],
    factors: &[Vector<S>],
    rows: &[Vector<S>],
    stride: usize,
) {
    let n = row.len();
    let (groups, rest) = factors.as_chunks::<4>();
    for (k, &[w, x, y, z]) in groups.iter().enumerate() {
        let (p, q) = (&rows[4 * k * stride..][..n], &rows[(4 * k + 1) * stride..][..n]);
        let (r, s) = (&rows[(4 * k + 2) * stride..][..n], &rows[(4 * k + 3) * stride..][..n]);
        for j in 0..n {
            row[j] = row[j]
                .minus_product(w, p[j])
                .minus_product(x, q[j])
                .minus_product(y, r[j])
                .minus_product(z, s[j]);
        }
    }
    for (k, &factor) in rest.iter().enumerate() {
        let other = &rows[(4 * groups.len() + k) * stride..][..n];
        for j in 0..n {
            row[j] = row[j].minus_product(factor, other[j]);
        }
    }
}

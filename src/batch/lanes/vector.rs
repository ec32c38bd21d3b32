//! Reads the caller's arrays into vectors, one arm in each lane.

use crate::arm::lane_rules::nearer_zero;
use crate::batch::{Arms, Operand};
use crate::kernel::{MOST_LANES, Vector};
use crate::runtime::{Simd, prefetch};

#[inline(always)]
pub fn least_in_magnitude<S: Simd>(values: &[Vector<S>]) -> Vector<S> {
    let mut least = values[0];
    for &value in &values[1..] {
        least = nearer_zero(least, value);
    }
    least
}

/// One operand of a group's arms, to be read an entry at a time.
pub(super) struct Reader<'a, S: Simd> {
    simd: S,
    operand: &'a Operand<'a>,
    offsets: [usize; MOST_LANES],
    farthest: usize,
}

impl<'a, S: Simd> Reader<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, operand: &'a Operand<'a>, arms: Arms) -> Self {
        let (offsets, farthest) = operand.offsets(arms, S::LANES);
        Self { simd, operand, offsets, farthest }
    }

    /// The number that lies `offset` past each arm's first.
    #[inline(always)]
    pub fn read(&self, offset: usize) -> Vector<S> {
        let data = &self.operand.grid.data[offset..][..=self.farthest];
        let mut vector = Vector::splat(self.simd, data[0]);
        if self.farthest > 0 {
            for (entry, offset) in vector.lanes_mut().iter_mut().zip(self.offsets) {
                // SAFETY: `data` reaches the farthest of the offsets.
                *entry = unsafe { *data.get_unchecked(offset) };
            }
        }
        vector
    }

    #[inline(always)]
    pub fn at(&self, i: usize, j: usize) -> Vector<S> {
        self.read(i * self.operand.grid.row_stride + j * self.operand.grid.col_stride)
    }
}

/// The numbers that `value` gives the arms of a group.
#[inline(always)]
pub fn by_arm<S: Simd>(simd: S, arms: Arms, value: impl Fn(usize) -> f64) -> Vector<S> {
    Vector::by_lane(simd, |lane| value(arms.last.min(arms.first + lane)))
}

/// Reads a `rows × cols` operand into `out`, transposed, with its columns `stride` apart.
#[inline(always)]
pub fn load<S: Simd>(
    simd: S,
    operand: &Operand,
    arms: Arms,
    rows: usize,
    cols: usize,
    out: &mut [Vector<S>],
    stride: usize,
) {
    let out = &mut out[..(cols - 1) * stride + rows];
    let grid = operand.grid;
    if operand.is_shared() {
        for i in 0..rows {
            for j in 0..cols {
                out[j * stride + i] = Vector::splat(simd, grid.at(i, j));
            }
        }
        return;
    }
    let (offsets, farthest) = operand.offsets(arms, S::LANES);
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
        Self(operand.grid.data.as_ptr().wrapping_add(operand.axes.offset(arms.first + S::LANES)))
    }

    /// Asks for the numbers that will fill vector `k`, if the arms are contiguous.
    #[inline(always)]
    pub fn fetch<S: Simd>(self, k: usize) {
        prefetch(self.0.wrapping_add(k * S::LANES));
    }
}

//! SIMD vectors with loads and operators, so that the lanes' arithmetic reads like the paper's.

use super::Operand;
use crate::real::Lane;
use pulp::Simd;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Sub};

pub(super) const MOST_LANES: usize = 8;

/// One float for each arm of a group, with the proof that its instructions exist.
#[derive(Clone, Copy)]
pub(super) struct Vector<S: Simd>(S::f64s, S);

/// One truth for each arm of a group. Every comparison with NaN is false.
#[derive(Clone, Copy)]
pub(super) struct Mask<S: Simd>(S::m64s, S);

macro_rules! operator {
    ($($type:ident: $trait:ident $method:ident $instruction:ident;)*) => {$(
        impl<S: Simd> $trait for $type<S> {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self(self.1.$instruction(self.0, other.0), self.1)
            }
        }
    )*};
}

operator! {
    Vector: Add add add_f64s;
    Vector: Sub sub sub_f64s;
    Vector: Mul mul mul_f64s;
    Vector: Div div div_f64s;
    Mask: BitAnd bitand and_m64s;
    Mask: BitOr bitor or_m64s;
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd.splat_f64s(value), simd)
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(&self.0))
    }

    #[inline(always)]
    fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
    }

    /// `self − a·b`.
    #[inline(always)]
    pub fn minus_product(self, a: Self, b: Self) -> Self {
        Self(self.1.negate_mul_add_e_f64s(a.0, b.0, self.0), self.1)
    }

    #[inline(always)]
    pub fn equals(self, other: Self) -> Mask<S> {
        Mask(self.1.equal_f64s(self.0, other.0), self.1)
    }
}

impl<S: Simd> Lane for Vector<S> {
    type Mask = Mask<S>;

    #[inline(always)]
    fn same(self, value: f64) -> Self {
        Self::splat(self.1, value)
    }

    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.1.abs_f64s(self.0), self.1)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(self.1.max_f64s(self.0, other.0), self.1)
    }

    #[inline(always)]
    fn min(self, other: Self) -> Self {
        Self(self.1.min_f64s(self.0, other.0), self.1)
    }

    #[inline(always)]
    fn above(self, other: Self) -> Mask<S> {
        Mask(self.1.greater_than_f64s(self.0, other.0), self.1)
    }

    #[inline(always)]
    fn at_most(self, other: Self) -> Mask<S> {
        Mask(self.1.less_than_or_equal_f64s(self.0, other.0), self.1)
    }

    #[inline(always)]
    fn select(mask: Mask<S>, yes: Self, no: Self) -> Self {
        mask.select(yes, no)
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: Vector<S>, no: Vector<S>) -> Vector<S> {
        Vector(self.1.select_f64s(self.0, yes.0, no.0), self.1)
    }
}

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
    let (mut offsets, mut farthest) = ([0; MOST_LANES], 0);
    for lane in 0..S::F64_LANES {
        offsets[lane] = operand.offset(arms.1.min(arms.0 + lane));
        farthest = farthest.max(offsets[lane]);
    }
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

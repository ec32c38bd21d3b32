//! The number types that the sweep runs in: `f64`, double-double, wide floats, and exact residues.

/// Gives a number type its operators, each as an expression in its operands.
macro_rules! operators {
    ($type:ident $(<$size:ident>)?;) => {};
    ($type:ident $(<$size:ident>)?;
     $trait:ident::$method:ident($a:ident $(, $b:ident)?) = $body:expr; $($others:tt)*) => {
        impl$(<const $size: usize>)? std::ops::$trait for $type$(<$size>)? {
            type Output = Self;
            #[inline(always)]
            fn $method(self $(, $b: Self)?) -> Self {
                let $a = self;
                $body
            }
        }
        operators!($type $(<$size>)?; $($others)*);
    };
}

mod double;
mod lane;
mod residue;
mod vector;
mod wide;

use crate::runtime::one_liners;
use bytemuck::Zeroable;
use std::any::TypeId;
use std::ops::{Add, Div, Mul, Neg, Sub};

pub(crate) use crate::runtime::simd::MOST_LANES;
pub use double::Double;
pub(crate) use lane::Lane;
pub use residue::Residue;
pub(crate) use vector::{Mask, Vector};
pub use wide::Wide;

/// A few more digits than double-double, and exponents without limit.
pub type Ranged = Wide<2>;
/// Floats of 320, 960, 3,840 and 15,360 bits.
pub type Long = Wide<5>;
pub type Longer = Wide<15>;
pub type VeryLong = Wide<60>;
pub type Longest = Wide<240>;

/// Rough nanoseconds of one multiply-add.
pub struct Cost {
    pub in_product: f64,
    pub alone: f64,
}

pub trait Real:
    Copy
    + Send
    + Sync
    + Zeroable
    + Add<Output = Self>
    + Sub<Output = Self>
    + Mul<Output = Self>
    + Div<Output = Self>
    + Neg<Output = Self>
    + 'static
{
    /// The relative error of one operation; 0 if that is below the range of `f64`.
    const UNIT: f64;
    const COST: Cost;
    /// Matrix entries below this are dropped, which keeps the product of two away from the
    /// subnormals, where it would cost a hundred cycles. Error bounds allow for the loss.
    const NEGLIGIBLE: f64 = 1e-150;
    /// Whether arithmetic runs in vector registers, so that batching it pays.
    const VECTORS: bool = true;

    fn of(x: f64) -> Self;
    fn approx(self) -> f64;

    /// [`Self::UNIT`] in the type's own range.
    fn unit() -> Self {
        Self::of(Self::UNIT)
    }

    /// Multiplies numbers of which only the ratios and signs matter by one power of two, if that is
    /// needed to bring the largest into the range of `f64`. They stay far below anything else.
    #[inline(always)]
    fn lift(_: &mut [Self]) {}

    /// `approx` of each, in `scratch` if they have to be converted.
    fn approx_all<'a>(values: &'a [Self], scratch: &'a mut Vec<f64>) -> &'a [f64] {
        scratch.clear();
        scratch.extend(values.iter().map(|x| x.approx()));
        scratch
    }

    one_liners! {
        fn zero() -> Self = Self::zeroed();
        fn is_zero(self) -> bool = self.approx() == 0.0;
        fn magnitude(self) -> Self = if self.approx() < 0.0 { -self } else { self };
        /// The magnitude, for an error bound. It, and all that is made from it, may have fewer digits.
        fn size(self) -> Self = self.magnitude();
        /// Zero if negligible as a matrix entry, else itself.
        fn flush(self) -> Self =
            if self.approx().abs() < Self::NEGLIGIBLE { Self::zero() } else { self };
    }
}

impl Real for f64 {
    const UNIT: f64 = f64::EPSILON / 2.0;
    const COST: Cost = Cost { in_product: 0.04, alone: 1.5 };

    one_liners! {
        fn of(x: f64) -> Self = x;
        fn approx(self) -> f64 = self;
        fn magnitude(self) -> f64 = self.abs();
    }

    fn approx_all<'a>(values: &'a [f64], _: &'a mut Vec<f64>) -> &'a [f64] {
        values
    }
}

/// The same numbers, if `T` is `f64`.
#[inline(always)]
pub fn as_floats<T: Real>(values: &[T]) -> Option<&[f64]> {
    let is_float = TypeId::of::<T>() == TypeId::of::<f64>();
    // SAFETY: the two types are one.
    is_float.then(|| unsafe { std::slice::from_raw_parts(values.as_ptr().cast(), values.len()) })
}

/// The largest magnitude in `values`; NaN if there is one.
#[inline(always)]
pub fn largest<T: Real>(values: &[T]) -> f64 {
    largest_of(values.iter().map(|value| value.approx()))
}

#[inline(always)]
pub fn largest_of(values: impl Iterator<Item = f64>) -> f64 {
    let mut bits = 0;
    for value in values {
        bits = value.abs().to_bits().max(bits);
    }
    f64::from_bits(bits)
}

/// The sum of `term` over pairs, in independent strands that fill a vector register.
#[inline(always)]
pub fn total<T: Real, X: Copy, Y: Copy>(xs: &[X], ys: &[Y], term: impl Fn(X, Y) -> T) -> T {
    const STRANDS: usize = 16;
    let (x_blocks, x_rest) = xs.as_chunks::<STRANDS>();
    let (y_blocks, y_rest) = ys[..xs.len()].as_chunks::<STRANDS>();
    let mut sum = T::zero();
    if const { !T::VECTORS } {
        return xs.iter().zip(ys).fold(sum, |sum, (&x, &y)| sum + term(x, y));
    }
    if !x_blocks.is_empty() {
        let mut strands = [T::zero(); STRANDS];
        for (x, y) in x_blocks.iter().zip(y_blocks) {
            for k in 0..STRANDS {
                strands[k] = strands[k] + term(x[k], y[k]);
            }
        }
        for width in [8, 4, 2, 1] {
            for k in 0..width {
                strands[k] = strands[k] + strands[k + width];
            }
        }
        sum = strands[0];
    }
    for (&x, &y) in x_rest.iter().zip(y_rest) {
        sum = sum + term(x, y);
    }
    sum
}

/// The sum of `values`, accumulated in `T`.
#[inline(always)]
pub fn sum<T: Real>(values: &[f64]) -> T {
    total(values, values, |x, _| T::of(x))
}

/// 2 to the power `exponent`, which must be that of a normal `f64`.
pub const fn power_of_two(exponent: i32) -> f64 {
    f64::from_bits(((1023 + exponent) as u64) << 52)
}

//! Arithmetic without branches, so that one statement of a rule serves one arm and a group of them.

use super::Real;
use crate::runtime::one_liners;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Sub};

/// A float, or one float for each arm of a group.
pub trait Lane:
    Copy + Add<Output = Self> + Sub<Output = Self> + Mul<Output = Self> + Div<Output = Self>
{
    /// A truth for each float. Every comparison with NaN is false.
    type Mask: Copy + BitAnd<Output = Self::Mask> + BitOr<Output = Self::Mask>;

    /// `value`, in the same shape as `self`.
    fn same(self, value: f64) -> Self;
    fn abs(self) -> Self;
    /// Whether these two keep a NaN depends on the processor.
    fn max(self, other: Self) -> Self;
    fn min(self, other: Self) -> Self;
    /// The larger magnitude of the two, to six digits, and NaN if either is. Every maximum that an
    /// error is made from is taken by this, so that a NaN reaches the test of that error and fails it.
    fn larger_size(self, other: Self) -> Self;
    fn above(self, other: Self) -> Self::Mask;
    fn at_most(self, other: Self) -> Self::Mask;
    fn select(mask: Self::Mask, yes: Self, no: Self) -> Self;
}

/// One number, of any type, is compared by its leading digits.
impl<T: Real> Lane for T {
    type Mask = bool;

    one_liners! {
        fn same(self, value: f64) -> Self = T::of(value);
        fn abs(self) -> Self = self.magnitude();
        // One instruction each, unlike the standard ones, which look for NaN.
        fn max(self, other: Self) -> Self = if self.above(other) { self } else { other };
        fn min(self, other: Self) -> Self = if other.above(self) { self } else { other };
    }

    #[inline(always)]
    fn larger_size(self, other: Self) -> Self {
        let bits = |x: T| x.approx().abs().to_bits();
        T::of(f64::from_bits(bits(self).max(bits(other))))
    }

    one_liners! {
        fn above(self, other: Self) -> bool = self.approx() > other.approx();
        fn at_most(self, other: Self) -> bool = self.approx() <= other.approx();
        fn select(mask: bool, yes: Self, no: Self) -> Self = if mask { yes } else { no };
    }
}

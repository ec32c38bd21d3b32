//! SIMD vectors with operators, so that vectorised arithmetic reads like the paper's.

use super::{Lane, Real};
use crate::runtime::{MOST_LANES, Simd, one_liners};
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Not, Sub};

/// One float for each lane, with the proof that its instructions exist.
#[derive(Clone, Copy)]
pub struct Vector<S: Simd>(S::Floats, S);

/// One truth for each lane. Every comparison with NaN is false.
#[derive(Clone, Copy)]
pub struct Mask<S: Simd>(S::Truths, S);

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
    Vector: Add add add;
    Vector: Sub sub sub;
    Vector: Mul mul mul;
    Vector: Div div div;
    Mask: BitAnd bitand and;
    Mask: BitOr bitor or;
}

impl<S: Simd> Not for Mask<S> {
    type Output = Self;
    #[inline(always)]
    fn not(self) -> Self {
        Self(self.1.not(self.0), self.1)
    }
}

impl<S: Simd> Vector<S> {
    #[inline(always)]
    pub fn splat(simd: S, value: f64) -> Self {
        Self(simd.splat(value), simd)
    }

    /// The vector that has `value` of each lane's number.
    #[inline(always)]
    pub fn by_lane(simd: S, value: impl Fn(usize) -> f64) -> Self {
        let mut vector = Self::splat(simd, 0.0);
        for (lane, entry) in vector.lanes_mut().iter_mut().enumerate() {
            *entry = value(lane);
        }
        vector
    }

    /// The vector that starts at `first`.
    ///
    /// # Safety
    /// A whole vector of floats must be readable there. They need no alignment.
    #[inline(always)]
    pub unsafe fn load(simd: S, first: *const f64) -> Self {
        // SAFETY: by the contract, and any bits are floats.
        Self(unsafe { first.cast::<S::Floats>().read_unaligned() }, simd)
    }

    /// # Safety
    /// A whole vector of floats must be writable at `first`. They need no alignment.
    #[inline(always)]
    pub unsafe fn store(self, first: *mut f64) {
        // SAFETY: by the contract.
        unsafe { first.cast::<S::Floats>().write_unaligned(self.0) }
    }

    /// Vector number `k` of `values`.
    #[inline(always)]
    pub fn read(simd: S, values: &[f64], k: usize) -> Self {
        assert!(k < values.len() / S::LANES);
        // SAFETY: as asserted.
        unsafe { Self::load(simd, values.as_ptr().add(k * S::LANES)) }
    }

    #[inline(always)]
    pub fn write(self, values: &mut [f64], k: usize) {
        assert!(k < values.len() / S::LANES);
        // SAFETY: as asserted.
        unsafe { self.store(values.as_mut_ptr().add(k * S::LANES)) }
    }

    /// As many of the first `values` as fit, and zeros in any other lanes.
    #[inline(always)]
    pub fn read_first(simd: S, values: &[f64]) -> Self {
        Self(simd.read_first(values), simd)
    }

    /// Writes as many lanes as `values` has room for.
    #[inline(always)]
    pub fn write_first(self, values: &mut [f64]) {
        self.1.write_first(self.0, values);
    }

    /// The columns of the square whose rows are the first of `rows`.
    #[inline(always)]
    pub fn transpose(mut rows: [Self; MOST_LANES]) -> [Self; MOST_LANES] {
        let mut floats = [rows[0].0; MOST_LANES];
        for k in 0..S::LANES {
            floats[k] = rows[k].0;
        }
        floats = rows[0].1.transpose(floats);
        for k in 0..S::LANES {
            rows[k].0 = floats[k];
        }
        rows
    }

    one_liners! {
        /// The largest of its floats, the least, and their sum.
        pub fn largest(self) -> f64 = self.reduced(Lane::max);
        pub fn least(self) -> f64 = self.reduced(Lane::min);
        pub fn sum(self) -> f64 = self.reduced(Add::add);
    }

    /// Combines the two halves, and so on.
    #[inline(always)]
    pub fn reduced(mut self, combine: impl Fn(f64, f64) -> f64) -> f64 {
        let lanes = self.lanes_mut();
        for width in [4, 2, 1] {
            if width < S::LANES {
                for k in 0..width {
                    lanes[k] = combine(lanes[k], lanes[k + width]);
                }
            }
        }
        lanes[0]
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        // SAFETY: a vector is that many floats.
        unsafe { std::slice::from_raw_parts((&raw const self.0).cast(), S::LANES) }
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        // SAFETY: as above.
        unsafe { std::slice::from_raw_parts_mut((&raw mut self.0).cast(), S::LANES) }
    }

    one_liners! {
        /// `self + a·b`.
        pub fn plus_product(self, a: Self, b: Self) -> Self =
            Self(self.1.plus_product(self.0, a.0, b.0), self.1);
        /// `self − a·b`.
        pub fn minus_product(self, a: Self, b: Self) -> Self =
            Self(self.1.minus_product(self.0, a.0, b.0), self.1);
        pub fn equals(self, other: Self) -> Mask<S> = Mask(self.1.equals(self.0, other.0), self.1);
        /// As [`Real::flush`], in each lane.
        pub fn flush(self) -> Self = (!self.same(f64::NEGLIGIBLE).above(self.abs())).keep(self);
    }
}

impl<S: Simd> Lane for Vector<S> {
    type Mask = Mask<S>;

    one_liners! {
        fn same(self, value: f64) -> Self = Self::splat(self.1, value);
        fn abs(self) -> Self = Self(self.1.abs(self.0), self.1);
        fn max(self, other: Self) -> Self = Self(self.1.max(self.0, other.0), self.1);
        fn min(self, other: Self) -> Self = Self(self.1.min(self.0, other.0), self.1);
        fn larger_size(self, other: Self) -> Self =
            Self(self.1.max_or_nan(self.abs().0, other.abs().0), self.1);
        fn above(self, other: Self) -> Mask<S> = Mask(self.1.above(self.0, other.0), self.1);
        fn at_most(self, other: Self) -> Mask<S> = Mask(self.1.at_most(self.0, other.0), self.1);
        fn select(mask: Mask<S>, yes: Self, no: Self) -> Self = mask.select(yes, no);
    }
}

impl<S: Simd> Mask<S> {
    /// By lane.
    #[inline(always)]
    pub fn truths(self) -> [bool; MOST_LANES] {
        let ones = self.keep(Vector::splat(self.1, 1.0));
        std::array::from_fn(|lane| lane < S::LANES && ones.lanes()[lane] == 1.0)
    }

    one_liners! {
        pub fn any(self) -> bool = self.1.any(self.0);
        /// `sum + term` in these lanes. To update a list, a [`Self::select`] would become a masked
        /// store, which is ten times slower on AMD's processors.
        pub fn plus(self, term: Vector<S>, sum: Vector<S>) -> Vector<S> = sum + self.keep(term);
        /// `vector` in these lanes, and zero in the others.
        pub fn keep(self, vector: Vector<S>) -> Vector<S> =
            Vector(self.1.keep(self.0, vector.0), self.1);
        pub fn select(self, yes: Vector<S>, no: Vector<S>) -> Vector<S> =
            Vector(self.1.select(self.0, yes.0, no.0), self.1);
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::runtime::simd::{Arch, for_arch};

    #[test]
    fn the_larger_size_keeps_a_nan_on_either_side_on_every_instruction_set() {
        for arch in Arch::available() {
            let larger = |a, b| for_arch!(arch, simd => Vector::splat(simd, a).larger_size(Vector::splat(simd, b)).lanes()[0]);
            for other in [0.0, -0.1, 1e300, f64::NEG_INFINITY] {
                for nan in [f64::NAN, -f64::NAN] {
                    let is_kept = larger(nan, other).is_nan() && larger(other, nan).is_nan();
                    assert!(is_kept, "{:?}", arch.describe());
                }
            }
            for (a, b) in [(0.1, -0.3), (-0.3, 0.1), (0.0, 0.3)] {
                assert!((0.3..0.300001).contains(&larger(a, b)), "{:?}", arch.describe());
            }
        }
    }
}

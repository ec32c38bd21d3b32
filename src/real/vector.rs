//! SIMD vectors with operators, so that vectorised arithmetic reads like the paper's.

use super::Lane;
use pulp::Simd;
use std::ops::{Add, BitAnd, BitOr, Div, Mul, Sub};

pub(crate) const MOST_LANES: usize = 8;

/// One float for each lane, with the proof that its instructions exist.
#[derive(Clone, Copy)]
pub(crate) struct Vector<S: Simd>(S::f64s, S);

/// One truth for each lane. Every comparison with NaN is false.
#[derive(Clone, Copy)]
pub(crate) struct Mask<S: Simd>(S::m64s, S);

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

    /// Vector number `k` of `values`.
    #[inline(always)]
    pub fn read(simd: S, values: &[f64], k: usize) -> Self {
        Self(S::as_simd_f64s(values).0[k], simd)
    }

    #[inline(always)]
    pub fn pair(simd: S, raw: &[S::f64s; 2]) -> [Self; 2] {
        [Self(raw[0], simd), Self(raw[1], simd)]
    }

    #[inline(always)]
    pub fn write(self, values: &mut [f64], k: usize) {
        S::as_mut_simd_f64s(values).0[k] = self.0;
    }

    /// The largest of its floats, or the least.
    #[inline(always)]
    pub fn largest(self) -> f64 {
        self.1.reduce_max_f64s(self.0)
    }

    #[inline(always)]
    pub fn least(self) -> f64 {
        self.1.reduce_min_f64s(self.0)
    }

    #[inline(always)]
    pub fn lanes(&self) -> &[f64] {
        bytemuck::cast_slice(std::slice::from_ref(&self.0))
    }

    #[inline(always)]
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
    }

    /// `self + a·b`.
    #[inline(always)]
    pub fn plus_product(self, a: Self, b: Self) -> Self {
        Self(self.1.mul_add_e_f64s(a.0, b.0, self.0), self.1)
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
        // pulp's own is not always inlined.
        Self(self.1.and_f64s(self.0, self.1.splat_f64s(f64::from_bits(u64::MAX >> 1))), self.1)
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
    pub fn any(self) -> bool {
        self.1.first_true_m64s(self.0) < S::F64_LANES
    }

    /// `sum + term` in these lanes. To update a list, a [`Self::select`] would become a masked
    /// store, which is ten times slower on AMD's processors.
    #[inline(always)]
    pub fn plus(self, term: Vector<S>, sum: Vector<S>) -> Vector<S> {
        sum + self.select(term, term.same(0.0))
    }

    #[inline(always)]
    pub fn select(self, yes: Vector<S>, no: Vector<S>) -> Vector<S> {
        Vector(self.1.select_f64s(self.0, yes.0, no.0), self.1)
    }
}

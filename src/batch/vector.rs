//! A SIMD vector with operators, so that the lanes' arithmetic reads like the paper's.

use crate::accuracy::Magnitude;
use pulp::Simd;
use std::ops::{Add, BitAnd, Div, Mul, Sub};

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
}

macro_rules! comparison {
    ($($method:ident $instruction:ident;)*) => {$(
        #[inline(always)]
        pub fn $method(self, other: Self) -> Mask<S> {
            Mask(self.1.$instruction(self.0, other.0), self.1)
        }
    )*};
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
    pub fn lanes_mut(&mut self) -> &mut [f64] {
        bytemuck::cast_slice_mut(std::slice::from_mut(&mut self.0))
    }

    /// `self − a·b`.
    #[inline(always)]
    pub fn less(self, a: Self, b: Self) -> Self {
        Self(self.1.negate_mul_add_e_f64s(a.0, b.0, self.0), self.1)
    }

    #[inline(always)]
    pub fn min(self, other: Self) -> Self {
        Self(self.1.min_f64s(self.0, other.0), self.1)
    }

    comparison! {
        above greater_than_f64s;
        at_most less_than_or_equal_f64s;
        equals equal_f64s;
    }
}

impl<S: Simd> Magnitude for Vector<S> {
    #[inline(always)]
    fn abs(self) -> Self {
        Self(self.1.abs_f64s(self.0), self.1)
    }

    #[inline(always)]
    fn max(self, other: Self) -> Self {
        Self(self.1.max_f64s(self.0, other.0), self.1)
    }
}

impl<S: Simd> Mask<S> {
    #[inline(always)]
    pub fn select(self, yes: Vector<S>, no: Vector<S>) -> Vector<S> {
        Vector(self.1.select_f64s(self.0, yes.0, no.0), self.1)
    }
}

//! The accuracy promised, and the running estimate of rounding error that decides ties.

use crate::real::Real;
use std::ops::{Add, Mul};

/// An index is promised within this share of `max(|index|, the arm's scale of prices)`.
pub(crate) fn promise(average: bool) -> f64 {
    if average { 1e-7 } else { 1e-9 }
}

/// Prices closer than this share of their size are one price. Rounded inputs split true ties
/// by about 1e-16 times the arm's condition, and the split must not count as a price range.
pub(crate) const RESOLUTION: f64 = 1e-11;

/// An estimated error beyond this is a breakdown, and the sweep gives up at once.
pub(crate) const HOPELESS: f64 = 1e-4;

/// A reward more than this many times a typical one, such as a huge fine that forbids an action,
/// does not set the arm's scale: it would excuse errors as large as all the other indices.
pub(crate) const OUTLIER: f64 = 32.0;

/// The size below which a price is judged absolutely. Structured arms have rewards that grow with
/// the state, and low indices far under their scale, so this is stricter than the promise.
pub(crate) fn price_floor(scale: f64, states: usize) -> f64 {
    scale / states.min(64) as f64
}

/// At the vanishing rate `ε`, what exceeds the arm's scale by this factor is of order `1/ε` and
/// diverges in the limit. Infinite at rate 0.
pub(crate) fn horizon(vanishing: f64) -> f64 {
    1.0 / (vanishing.sqrt() * vanishing.sqrt().sqrt())
}

/// The rounding error of a sum of `states` terms, as a share of the largest term, with a margin.
pub(crate) fn rounding<T: Real>(states: usize) -> f64 {
    8.0 * (states as f64).sqrt().sqrt() * T::UNIT
}

/// A float, or one float for each arm of a group.
pub(crate) trait Magnitude: Copy + Add<Output = Self> + Mul<Output = Self> {
    fn abs(self) -> Self;
    fn max(self, other: Self) -> Self;
}

impl Magnitude for f64 {
    fn abs(self) -> Self {
        self.abs()
    }

    fn max(self, other: Self) -> Self {
        self.max(other)
    }
}

/// Estimates the absolute error in all entries of `f`, and in all of `g`.
///
/// Errors are taken to add up to the largest of them times [`rounding`]'s margin, and to be
/// magnified by the largest pivot row rather than by the product of all: worst-case bounds grow
/// exponentially where real errors do not.
pub(crate) struct Noise<X> {
    rounding: X,
    /// The magnitude of the largest term that went into each vector.
    terms: [X; 2],
    pub tolerance: [X; 2],
}

impl<X: Magnitude> Noise<X> {
    #[inline(always)]
    pub fn new(rounding: X, terms: [X; 2]) -> Self {
        Self { rounding, terms, tolerance: [rounding * terms[0], rounding * terms[1]] }
    }

    /// Accounts for subtracting `multiple · c`, where `c` has entries up to `peak` and came from
    /// terms up to `size`.
    #[inline(always)]
    pub fn pivot(&mut self, multiple: [X; 2], peak: X, size: X) {
        for k in 0..2 {
            let fresh = multiple[k].abs() * (size + size * peak);
            let magnified = fresh.max(self.terms[k] * peak);
            self.tolerance[k] = self.tolerance[k].max(self.rounding * magnified);
            self.terms[k] = self.terms[k].max(fresh);
        }
    }

    /// The error in an advantage `f − price·g`.
    #[inline(always)]
    pub fn in_advantage(&self, price: X) -> X {
        self.tolerance[0] + price.abs() * self.tolerance[1]
    }
}

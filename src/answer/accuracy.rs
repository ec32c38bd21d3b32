//! The accuracy promised, and numbers that carry their error.

use crate::kernel::{Lane, Real};

/// An index is promised within this share of the larger of itself and its state's scale.
pub fn promise(average: bool) -> f64 {
    if average { 1e-7 } else { 1e-9 }
}

/// Prices closer than this share of their size are one price. Rounded inputs split true ties
/// by about 1e-16 times the arm's condition, and the split must not count as a price range.
pub const RESOLUTION: f64 = 1e-11;

/// The rounding error of a sum of `terms` terms, as a share of their magnitudes, with a margin.
pub fn rounding<T: Real>(terms: f64) -> f64 {
    units_of_rounding(terms) * T::UNIT
}

/// The same in units of the number type.
pub fn units_of_rounding(terms: f64) -> f64 {
    4.0 * (1.0 + terms.sqrt())
}

/// The error that an index may have.
#[inline(always)]
pub fn allowance<X: Lane>(promise: X, price: X, scale: X) -> X {
    promise * price.abs().max(scale)
}

/// Whether the price has really fallen by `fall`. States are judged only then, never inside a tie.
#[inline(always)]
pub fn is_real<X: Lane>(fall: X, price: X, scale: X, error: X) -> X::Mask {
    fall.above(allowance(price.same(RESOLUTION), price, scale) + error)
}

/// The price as it is reported: zero if it cannot be told from zero.
#[inline(always)]
pub fn reported<X: Lane>(price: X, error: X) -> X {
    X::select(price.abs().at_most(error), price.same(0.0), price)
}

/// A computed number, and a bound on its error. With no error, 0 is known to be zero.
#[derive(Debug, Clone, Copy, Default, PartialEq)]
pub struct Estimate {
    pub value: f64,
    pub error: f64,
}

impl Estimate {
    pub const ZERO: Self = Self { value: 0.0, error: 0.0 };

    pub fn is_nonzero(self) -> bool {
        self.value.abs() > self.error
    }

    /// This reward, less the charge for a `resource` at a finite `price`.
    pub fn less(self, price: f64, resource: Self) -> Self {
        let error = self.error + price.abs() * resource.error;
        Self { value: self.value - price * resource.value, error }
    }

    /// The value, or 0 if it might be; `None` unless it is within the share `promise` of the
    /// larger of itself and `scale`.
    pub fn within(self, promise: f64, scale: f64) -> Option<f64> {
        let value = if self.is_nonzero() { self.value } else { 0.0 };
        let kept = 2.0 * self.error <= promise * value.abs().max(scale);
        (kept && self.value.is_finite()).then_some(value)
    }
}

//! Double-double: about 31 digits as the sum of two floats.
//!
//! Every operation is inlined and free of branches, so that loops over it vectorise. Sums are
//! accurate relative to their terms, which is all that the error estimate assumes.

use super::{Cost, Real};
use bytemuck::Zeroable;

#[derive(Clone, Copy, Debug)]
pub struct Double(f64, f64);

// SAFETY: two floats, for which zero bits are the number zero.
unsafe impl Zeroable for Double {}

impl Double {
    #[inline(always)]
    pub fn parts(self) -> [f64; 2] {
        [self.0, self.1]
    }

    /// The parts need not be in order, if it is only to be added to something.
    #[inline(always)]
    pub fn of_parts(high: f64, low: f64) -> Self {
        Self(high, low)
    }

    /// `large + small`, exactly.
    #[inline(always)]
    fn renormalized(large: f64, small: f64) -> Self {
        let sum = large + small;
        Self(sum, small - (sum - large))
    }
}

impl Real for Double {
    const UNIT: f64 = f64::EPSILON * f64::EPSILON;
    const COST: Cost = Cost { in_product: 0.4, alone: 6.0 };

    #[inline(always)]
    fn of(x: f64) -> Self {
        Self(x, 0.0)
    }

    #[inline(always)]
    fn approx(self) -> f64 {
        self.0
    }
}

/// `a·b + c`, with a single rounding. MinGW's C library does not keep that promise.
#[inline(always)]
fn rounded_once(a: f64, b: f64, c: f64) -> f64 {
    #[cfg(all(windows, target_env = "gnu"))]
    return libm::fma(a, b, c);
    #[cfg(not(all(windows, target_env = "gnu")))]
    a.mul_add(b, c)
}

operators! {
    Double;
    Add::add(a, b) = {
        let sum = a.0 + b.0;
        let share = sum - a.0;
        let error = (a.0 - (sum - share)) + (b.0 - share);
        Self::renormalized(sum, error + (a.1 + b.1))
    };
    Sub::sub(a, b) = a + -b;
    Mul::mul(a, b) = {
        let product = a.0 * b.0;
        let error = rounded_once(a.0, b.0, -product);
        Self::renormalized(product, a.1.mul_add(b.0, a.0.mul_add(b.1, error)))
    };
    Div::div(a, b) = {
        let first = a.0 / b.0;
        let rest = a - b * Self::of(first);
        Self::renormalized(first, rest.0 / b.0)
    };
    Neg::neg(a) = Self(-a.0, -a.1);
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernel::real::Wide;

    #[test]
    fn operations_match_wide_floats() {
        let wide = |x: Double| Wide::<4>::of(x.0) + Wide::of(x.1);
        let mut random = fastrand::Rng::with_seed(4);
        for _ in 0..2000 {
            let [a, b] = [(); 2].map(|()| Double::of(random.f64() + 1.0) / Double::of(1.7));
            let (x, y) = (wide(a), wide(b));
            for (found, exact) in [(a + b, x + y), (a - b, x - y), (a * b, x * y), (a / b, x / y)] {
                assert!((wide(found) - exact).approx().abs() < 4.0 * Double::UNIT);
            }
        }
    }
}

//! Exact arithmetic modulo a large prime, which tells whether a result is exactly zero.
//!
//! Every float is a fraction, and so has a residue, as has any sum, product or quotient of floats.
//! A result that is not zero has the residue zero only by a chance of one in the prime.

use super::{Cost, Real};
use bytemuck::Zeroable;
use std::sync::LazyLock;

/// The prime is this far below 2⁶². Modulo a prime such as 2⁶¹ − 1, small powers of 2 would be 1.
const OFFSET: u64 = 57;
const BITS: u32 = 62;
const PRIME: u64 = (1 << BITS) - OFFSET;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Residue(u64);

// SAFETY: an integer, for which zero bits are the number zero.
unsafe impl Zeroable for Residue {}

impl Residue {
    #[inline(always)]
    fn below_twice_the_prime(value: u64) -> Self {
        Self(if value >= PRIME { value - PRIME } else { value })
    }

    fn power(self, exponent: u64) -> Self {
        let bits = (0..u64::BITS - exponent.leading_zeros()).rev();
        bits.fold(Self(1), |x, bit| if exponent >> bit & 1 == 1 { x * x * self } else { x * x })
    }
}

/// A smaller number with the same residue.
#[inline(always)]
fn fold(x: u128) -> u128 {
    (x >> BITS) * u128::from(OFFSET) + (x & ((1 << BITS) - 1))
}

/// By the exponent field of a float, the worth of the last bit of its fraction.
static LAST_BITS: LazyLock<Vec<Residue>> = LazyLock::new(|| {
    let least = Residue(PRIME.div_ceil(2)).power(1074);
    let normal = std::iter::successors(Some(least), |&worth| Some(worth + worth));
    std::iter::once(least).chain(normal).take(1 << 11).collect()
});

impl Real for Residue {
    const UNIT: f64 = 0.0;
    const COST: Cost = Cost { in_product: 3.0, alone: 4.0 };
    const NEGLIGIBLE: f64 = 0.0;
    const VECTORS: bool = false;

    #[inline(always)]
    fn of(x: f64) -> Self {
        if x == 1.0 {
            return Self(1);
        }
        let field = x.to_bits() >> 52 & 0x7ff;
        let fraction = x.to_bits() & ((1 << 52) - 1);
        let size = Self(fraction | u64::from(field != 0) << 52) * LAST_BITS[field as usize];
        if x < 0.0 { -size } else { size }
    }

    /// A residue has no size and no sign, so this says only whether it is zero.
    #[inline(always)]
    fn approx(self) -> f64 {
        f64::from(self.0 != 0)
    }
}

operators! {
    Residue;
    Add::add(a, b) = Self::below_twice_the_prime(a.0 + b.0);
    Sub::sub(a, b) = Self::below_twice_the_prime(a.0 + PRIME - b.0);
    Mul::mul(a, b) = Self::below_twice_the_prime(fold(fold(u128::from(a.0) * u128::from(b.0))) as u64);
    // The reciprocal is a power, by Fermat's little theorem.
    Div::div(a, b) = if b.0 == 1 { a } else { a * b.power(PRIME - 2) };
    Neg::neg(a) = Self(0) - a;
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn what_is_exact_in_floats_holds_and_what_is_rounded_does_not() {
        let of = Residue::of;
        assert_eq!(of(0.75) * of(-6.0) + of(0.5), of(-4.0));
        assert_eq!(of(5e-324) * of(2f64.powi(1000)), of(2f64.powi(-74)));
        assert_eq!(of(f64::MAX) / of(3.0) * of(1.5), of(f64::MAX / 2.0));
        assert_ne!(of(0.1) + of(0.2), of(0.1 + 0.2));
        assert!((1..1074).all(|k| of(0.5f64.powi(k)) != of(1.0)));
    }

    #[test]
    fn every_residue_has_a_reciprocal() {
        let mut random = fastrand::Rng::with_seed(6);
        for _ in 0..200 {
            let [a, b] = [(); 2].map(|()| Residue(random.u64(1..PRIME)));
            assert_eq!((a * b).0 as u128, u128::from(a.0) * u128::from(b.0) % u128::from(PRIME));
            assert_eq!(a / b * b, a);
        }
    }
}

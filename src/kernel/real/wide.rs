//! A binary float of `64·L` bits that lives on the stack and truncates.

use super::{Cost, Real, power_of_two};
use bytemuck::Zeroable;
use std::ops::{Add, Div, Mul, Neg, Sub};

/// `±0.limbs × 2^exponent`, most significant limb first, with its top bit set unless zero.
#[derive(Clone, Copy, Debug)]
pub struct Wide<const L: usize> {
    limbs: [u64; L],
    exponent: i32,
    negative: bool,
}

// SAFETY: every field is valid as zero bits, and together they are the number zero.
unsafe impl<const L: usize> Zeroable for Wide<L> {}

/// Smaller numbers become zero, so that exponents cannot overflow.
const LEAST_EXPONENT: i32 = -(1 << 28);

impl<const L: usize> Wide<L> {
    const UNIT_EXPONENT: i32 = 8 - 64 * L as i32;

    /// Shifts the leading zeros out.
    #[inline(always)]
    fn normalized(mut self) -> Self {
        if self.limbs[0] == 0 {
            let Some(words) = self.limbs.iter().position(|&limb| limb != 0) else {
                return Self::zeroed();
            };
            self.limbs.rotate_left(words);
            self.exponent -= 64 * words as i32;
        }
        let bits = self.limbs[0].leading_zeros();
        for k in 0..L {
            let next = if k + 1 < L { self.limbs[k + 1] } else { 0 };
            self.limbs[k] = ((join(self.limbs[k], next) << (bits & 63)) >> 64) as u64;
        }
        self.exponent -= bits as i32;
        self
    }

    /// The limbs moved `shift` bits toward the least significant.
    #[inline(always)]
    fn shifted(&self, shift: usize) -> [u64; L] {
        let words = shift / 64;
        let bits = shift % 64;
        let limb = |k: usize| self.limbs.get(k).copied().unwrap_or(0);
        std::array::from_fn(|k| {
            (join(limb(k.wrapping_sub(words + 1)), limb(k.wrapping_sub(words))) >> bits) as u64
        })
    }

    #[inline(never)]
    fn sum(&self, other: &Self) -> Self {
        if other.is_zero() {
            return *self;
        }
        if self.is_zero() {
            return *other;
        }
        let ordered = (self.exponent, &self.limbs) >= (other.exponent, &other.limbs);
        let (mut big, small) = if ordered { (*self, other) } else { (*other, self) };
        let part = small.shifted((big.exponent - small.exponent) as usize);
        // Subtraction is addition of the complement, plus one.
        let subtract = big.negative != small.negative;
        let mask = 0u64.wrapping_sub(subtract.into());
        let mut carry = u128::from(subtract);
        for k in (0..L).rev() {
            carry += u128::from(big.limbs[k]) + u128::from(part[k] ^ mask);
            big.limbs[k] = carry as u64;
            carry >>= 64;
        }
        if subtract {
            return big.normalized();
        }
        if carry != 0 {
            big.limbs = big.shifted(1);
            big.limbs[0] |= 1 << 63;
            big.exponent += 1;
        }
        big
    }

    #[inline(never)]
    fn product(&self, other: &Self) -> Self {
        let exponent = self.exponent + other.exponent;
        if self.is_zero() || other.is_zero() || exponent < LEAST_EXPONENT {
            return Self::zeroed();
        }
        // Schoolbook, without the partial products that lie wholly below the last limb.
        let mut limbs = [0; L];
        for i in (0..L).rev() {
            let x = u128::from(self.limbs[i]);
            let mut carry = (x * u128::from(other.limbs[L - 1 - i])) >> 64;
            for j in (0..L - 1 - i).rev() {
                carry += x * u128::from(other.limbs[j]) + u128::from(limbs[i + j + 1]);
                limbs[i + j + 1] = carry as u64;
                carry >>= 64;
            }
            limbs[i] = carry as u64;
        }
        Self { limbs, exponent, negative: self.negative != other.negative }.normalized()
    }

    /// Newton's iteration from the `f64` reciprocal, which doubles the good bits each time.
    #[inline(never)]
    fn reciprocal(&self) -> Self {
        let fraction = Self { exponent: 0, ..*self };
        let mut inverse = Self::of(1.0 / fraction.approx());
        let mut good_bits = 50;
        while good_bits < 64 * L {
            inverse = inverse + inverse * (Self::of(1.0) - fraction * inverse);
            good_bits *= 2;
        }
        inverse.exponent -= self.exponent;
        inverse
    }
}

#[inline(always)]
fn join(high: u64, low: u64) -> u128 {
    u128::from(high) << 64 | u128::from(low)
}

impl<const L: usize> Real for Wide<L> {
    const UNIT: f64 =
        if Self::UNIT_EXPONENT < f64::MIN_EXP { 0.0 } else { power_of_two(Self::UNIT_EXPONENT) };
    const COST: Cost = Cost { in_product: 1.5 * (L * L) as f64, alone: 1.5 * (L * L) as f64 };
    const NEGLIGIBLE: f64 = 0.0;
    const VECTORS: bool = false;

    /// Exact. There are no infinities: callers divide only by what they know to be nonzero.
    fn of(x: f64) -> Self {
        let field = (x.to_bits() >> 52) as i32 & 0x7ff;
        let fraction = x.to_bits() & ((1 << 52) - 1);
        let mut limbs = [0; L];
        limbs[0] = (fraction | u64::from(field != 0) << 52) << 11;
        if limbs[0] == 0 {
            return Self::zeroed();
        }
        Self { limbs, exponent: field.max(1) - 1022, negative: x < 0.0 }.normalized()
    }

    #[inline]
    fn approx(self) -> f64 {
        // In two halves, so that each is a normal power of two.
        let exponent = (self.exponent - 64).clamp(-2000, 2000);
        let half = exponent / 2;
        let size = self.limbs[0] as f64 * power_of_two(half) * power_of_two(exponent - half);
        if self.negative { -size } else { size }
    }

    fn unit() -> Self {
        let one = Self::of(1.0);
        Self { exponent: one.exponent + Self::UNIT_EXPONENT, ..one }
    }

    fn lift(numbers: &mut [Self]) {
        /// About 1e-150, which leaves as much room below it.
        const LIFTED: i32 = -500;
        let largest = numbers.iter().filter(|x| !x.is_zero()).map(|x| x.exponent).max();
        let shift = largest.map_or(0, |exponent| (LIFTED - exponent).max(0));
        numbers.iter_mut().filter(|x| !x.is_zero()).for_each(|x| x.exponent += shift);
    }

    /// Its range is far beyond that of `approx`.
    #[inline(always)]
    fn is_zero(self) -> bool {
        self.limbs[0] == 0
    }

    #[inline(always)]
    fn flush(self) -> Self {
        self
    }
}

impl<const L: usize> Add for Wide<L> {
    type Output = Self;
    #[inline(always)]
    fn add(self, other: Self) -> Self {
        self.sum(&other)
    }
}

impl<const L: usize> Sub for Wide<L> {
    type Output = Self;
    fn sub(self, other: Self) -> Self {
        self.sum(&other.neg())
    }
}

impl<const L: usize> Mul for Wide<L> {
    type Output = Self;
    #[inline(always)]
    fn mul(self, other: Self) -> Self {
        self.product(&other)
    }
}

impl<const L: usize> Div for Wide<L> {
    type Output = Self;
    fn div(self, other: Self) -> Self {
        self.product(&other.reciprocal())
    }
}

impl<const L: usize> Neg for Wide<L> {
    type Output = Self;
    #[inline(always)]
    fn neg(self) -> Self {
        Self { negative: !self.negative, ..self }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    type W = Wide<7>;

    #[test]
    fn floats_make_the_round_trip() {
        for x in [0.0, 1.0, -0.1, 5e-324, 1e-310, f64::MAX, -3e200] {
            assert_eq!(W::of(x).approx(), x);
        }
    }

    #[test]
    fn sums_and_products_of_integers_are_exact() {
        let mut random = fastrand::Rng::with_seed(1);
        for _ in 0..2000 {
            let [a, b, c] = [(); 3].map(|()| random.i64(-(1 << 50)..1 << 50));
            let wide = |x: i64| W::of(x as f64);
            let exact = i128::from(a) * i128::from(b) + i128::from(c);
            let rest = wide(a) * wide(b) + wide(c) - W::of(exact as f64);
            assert_eq!(rest.approx(), (exact - exact as f64 as i128) as f64);
        }
    }

    #[test]
    fn a_small_term_survives_beside_a_large_one() {
        for shift in 0..380 {
            let small = 0.3 * power_of_two(-shift);
            assert_eq!((W::of(1.0) + W::of(small) - W::of(1.0)).approx(), small);
            assert_eq!((W::of(1.0) - W::of(small) - W::of(1.0)).approx(), -small);
        }
    }

    #[test]
    fn division_is_accurate_to_the_unit() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..500 {
            let [a, b] = [(); 2].map(|()| W::of(random.f64() - 0.5) / W::of(7.0));
            assert!((a / b * b - a).approx().abs() <= W::UNIT * a.approx().abs());
        }
    }
}

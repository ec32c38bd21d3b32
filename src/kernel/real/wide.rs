//! A binary float of `64·L` bits that lives on the stack and truncates.

use super::{Cost, Real, power_of_two};
use bytemuck::Zeroable;

/// `±0.limbs × 2^exponent`, most significant limb first, with its top bit set unless zero.
#[derive(Clone, Copy, Debug)]
pub struct Wide<const L: usize> {
    limbs: [u64; L],
    exponent: i32,
    negative: bool,
    /// Whether it was made from a [`Real::size`], so that only its first limb matters.
    is_rough: bool,
}

// SAFETY: every field is valid as zero bits, and together they are the number zero.
unsafe impl<const L: usize> Zeroable for Wide<L> {}

/// Smaller numbers become zero, so that exponents cannot overflow.
const LEAST_EXPONENT: i32 = -(1 << 28);
/// Up to this many limbs, a product is quickest with its loops unrolled.
const SHORT: usize = 5;

impl<const L: usize> Wide<L> {
    /// A product leaves out up to one unit of the last limb for each limb, so long floats lose more bits.
    const UNIT_EXPONENT: i32 = 8 + L as i32 / 64 - 64 * L as i32;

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
        let mut limbs = [0; L];
        let mut above = 0;
        for (limb, &own) in limbs.iter_mut().skip(words).zip(&self.limbs) {
            *limb = (join(above, own) >> bits) as u64;
            above = own;
        }
        limbs
    }

    /// The first limb alone, as a rough float of another width.
    #[inline(always)]
    fn rough<const M: usize>(&self) -> Wide<M> {
        let mut limbs = [0; M];
        limbs[0] = self.limbs[0];
        Wide { limbs, exponent: self.exponent, negative: self.negative, is_rough: true }
    }

    #[inline(never)]
    fn sum(&self, other: &Self) -> Self {
        if other.is_zero() {
            return *self;
        }
        if self.is_zero() {
            return *other;
        }
        if L > 2 && (self.is_rough || other.is_rough) {
            return self.rough::<1>().sum(&other.rough()).rough();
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
        if L > 2 && (self.is_rough || other.is_rough) {
            return self.rough::<1>().product(&other.rough()).rough();
        }
        // A column of partial products at a time, without those that lie wholly below the last limb.
        let (own, others) = (self.used_limbs(), other.used_limbs());
        let mut limbs = [0; L];
        let mut sum = 0u128;
        for column in (0..L.min(own + others - 1)).rev() {
            let mut carries = 0;
            for i in (column + 1).saturating_sub(others)..own.min(column + 1) {
                let part = u128::from(self.limbs[i]) * u128::from(other.limbs[column - i]);
                let (next, carry) = sum.overflowing_add(part);
                sum = next;
                carries += u64::from(carry);
            }
            if column + 1 < L {
                limbs[column + 1] = sum as u64;
            }
            sum = join(carries, (sum >> 64) as u64);
        }
        limbs[0] = sum as u64;
        Self { limbs, exponent, negative: self.negative != other.negative, is_rough: false }
            .normalized()
    }

    /// How many limbs come before the zeros at the end. An input has only one. Short floats do not look.
    #[inline(always)]
    fn used_limbs(&self) -> usize {
        if L <= SHORT { L } else { L - self.limbs.iter().rev().take_while(|&&x| x == 0).count() }
    }

    /// With only about this many `bits`, which makes its products cheaper.
    fn truncated(mut self, bits: usize) -> Self {
        self.limbs[L.min(bits / 64 + 2)..].fill(0);
        self
    }

    /// Newton's iteration from the `f64` reciprocal, which doubles the good bits each time.
    #[inline(never)]
    fn reciprocal(&self) -> Self {
        let fraction = Self { exponent: 0, ..*self };
        let mut inverse = Self::of(1.0 / fraction.approx());
        let mut good_bits = 50;
        while good_bits < 64 * L {
            let shortfall = Self::of(1.0) - fraction.truncated(2 * good_bits) * inverse;
            inverse = inverse + inverse * shortfall.truncated(good_bits);
            good_bits *= 2;
            inverse = inverse.truncated(good_bits);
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
        Self { limbs, exponent: field.max(1) - 1022, negative: x < 0.0, is_rough: false }
            .normalized()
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

    #[inline(always)]
    fn size(self) -> Self {
        Self { negative: false, ..self.rough() }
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

operators! {
    Wide<L>;
    Add::add(a, b) = a.sum(&b);
    Sub::sub(a, b) = a.sum(&-b);
    Mul::mul(a, b) = a.product(&b);
    Div::div(a, b) = a.product(&b.reciprocal());
    Neg::neg(a) = Self { negative: !a.negative, ..a };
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

    fn divides_to_its_unit<const L: usize>() {
        let mut random = fastrand::Rng::with_seed(2);
        for _ in 0..100 {
            let [a, b] = [(); 2].map(|()| Wide::<L>::of(random.f64() + 0.5) / Wide::of(-7.0));
            let error = (a / b * b - a) / a / Wide::unit();
            assert!(error.approx().abs() <= 1.0, "{L} limbs");
        }
    }

    #[test]
    fn division_is_accurate_to_the_unit() {
        divides_to_its_unit::<2>();
        divides_to_its_unit::<5>();
        divides_to_its_unit::<15>();
        divides_to_its_unit::<60>();
        divides_to_its_unit::<240>();
    }

    #[test]
    fn a_size_keeps_the_digits_of_a_float_and_all_of_the_range() {
        let third = W::of(1.0) / W::of(3.0);
        let tiny = W::of(1e-300) * W::of(1e-300);
        let size = (-third * tiny).size() * third + tiny;
        assert!(size.is_rough && !(third * tiny).is_rough);
        assert!(((size / tiny).approx() - 10.0 / 9.0).abs() < 1e-15);
    }
}

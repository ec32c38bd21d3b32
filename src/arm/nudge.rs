//! A small change to every number of the input, which shows what its rounding can do.
//!
//! The change depends on the value alone, since equal numbers were rounded alike. So a symmetry or
//! a conservation law of the model survives it, and a coincidence of decimals does not.

use crate::kernel::power_of_two;

/// A discount moves by no more than this share of its distance from 1.
const SHARE_OF_LEAK: f64 = power_of_two(-20);

/// The share of itself by which a number of the input may be off, for a marginal of this order in
/// the discount: eight units in the last place. Gains get 512, since a difference between two is
/// magnified without bound, and the rewards of a closed class often end a long recursion.
pub fn input_rounding(order: usize) -> f64 {
    power_of_two(if order == 0 { -43 } else { -49 })
}

/// Steps a fixed angle round a circle from each float to the next, so neighbours move apart.
#[derive(Clone, Copy, PartialEq)]
pub struct Nudge(u64);

impl Nudge {
    pub const NONE: Self = Self(0);
    /// The fractional parts of the golden ratio, √2, √3 and √7. One nudge can miss by chance.
    pub const ALL: [Self; 4] = [
        Self(0x9e37_79b9_7f4a_7c15),
        Self(0x6a09_e667_f3bc_c909),
        Self(0xbb67_ae85_84ca_a73b),
        Self(0xa54f_f53a_5f1d_36f1),
    ];
    /// Far above rounding, so that `f64` resolves the response, and small enough to be linear.
    pub const SHARE: f64 = power_of_two(-38);

    /// In [−1, 1].
    fn draw(self, x: f64) -> f64 {
        // Round numbers end in zeros, so their leading bits are stirred in separately.
        let bits = x.abs().to_bits();
        let start = fastrand::Rng::with_seed((bits >> 32) ^ self.0).u64(..);
        start.wrapping_add(bits.wrapping_mul(self.0)) as i64 as f64 / i64::MAX as f64
    }

    #[inline(always)]
    pub fn apply(self, x: f64) -> f64 {
        if self == Self::NONE { x } else { x + x * Self::SHARE * self.draw(x) }
    }

    /// What to add to a discount.
    pub fn of_discount(self, discount: f64) -> f64 {
        let most = (discount * Self::SHARE).min((1.0 - discount) * SHARE_OF_LEAK);
        if self == Self::NONE { 0.0 } else { most * self.draw(discount) }
    }
}

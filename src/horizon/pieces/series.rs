//! What a policy earns, as a series in the vanishing discount rate, in numbers that know when they are zero.

use crate::arm::{ByEarning, EARNINGS, RESOURCE, REWARD, input_rounding};
use crate::kernel::{Double, Real, Residue};
use std::ops::{Add, Mul, Sub};

/// The powers of the rate that are kept. A tie that only a later one breaks is left to the time-expanded arm.
pub const ORDERS: usize = 2;
/// A fraction is simple if its two terms multiply to no more than this. Few floats are near one by chance.
const MOST_OF_A_FRACTION: f64 = 1e12;
/// A price and a discount that no model has, at which two policies earn the same only if they do at all.
pub const ANY_PRICE: f64 = 0.318_720_461_975_330_7;
pub const ANY_DISCOUNT: f64 = 0.731_946_028_514_779_3;

/// A number as it was given, and the residue of the number that was meant.
#[derive(Clone, Copy)]
pub struct Amount {
    pub value: Double,
    pub residue: Residue,
}

impl Amount {
    pub fn zero() -> Self {
        Self { value: Double::zero(), residue: Residue::zero() }
    }

    /// What was meant by `x` is a simple fraction within its rounding, or else such a multiple of `unit`, or
    /// else itself. So amounts in tenths, or in multiples of π, tie as whole numbers would.
    pub fn meant(x: f64, unit: f64) -> Self {
        let of_the_unit = || simple_fraction(unit).unwrap_or(Residue::of(unit));
        let residue = simple_fraction(x)
            .or_else(|| Some(simple_fraction(x / unit)? * of_the_unit()))
            .unwrap_or(Residue::of(x));
        Self { value: Double::of(x), residue }
    }

    pub fn over(self, other: Self) -> Self {
        Self { value: self.value / other.value, residue: self.residue / other.residue }
    }
}

macro_rules! by_parts {
    ($($trait:ident::$method:ident),*) => {$(
        impl $trait for Amount {
            type Output = Self;
            #[inline(always)]
            fn $method(self, other: Self) -> Self {
                Self { value: self.value.$method(other.value), residue: self.residue.$method(other.residue) }
            }
        }
    )*};
}
by_parts!(Add::add, Sub::sub, Mul::mul);

/// The first convergent of the continued fraction of `x` that is within the input's rounding, if it is simple.
fn simple_fraction(x: f64) -> Option<Residue> {
    let size = x.abs();
    let (mut before, mut last) = ([0.0, 1.0], [1.0, 0.0]);
    let mut rest = size;
    loop {
        let whole = rest.floor();
        let [above, below] = [0, 1].map(|k| whole * last[k] + before[k]);
        if !(0.0..=MOST_OF_A_FRACTION).contains(&(above * below)) {
            return None;
        } else if (above / below - size).abs() <= input_rounding(1) / 4.0 * size {
            return Some(Residue::of(above.copysign(x)) / Residue::of(below));
        }
        (before, last) = (last, [above, below]);
        rest = (rest - whole).recip();
    }
}

/// The total reward and resource of a policy from one state, if every step is discounted by a further `1 − ε`.
#[derive(Clone, Copy)]
pub struct Series {
    /// By power of `ε`.
    pub terms: [ByEarning<Amount>; ORDERS],
    /// The sums of the magnitudes in the first terms.
    pub size: ByEarning<f64>,
    /// Its worth at [`ANY_PRICE`] and one `ε`, which tells it from every other series, whatever power they differ in.
    pub mark: Residue,
}

impl Series {
    pub fn zero() -> Self {
        Self { terms: [[Amount::zero(); 2]; ORDERS], size: [0.0; 2], mark: Residue::zero() }
    }

    /// What is earned at once.
    pub fn of(earned: ByEarning<Amount>) -> Self {
        let mut series = Self::zero();
        series.terms[0] = earned;
        series.size = earned.map(|amount| amount.value.approx().abs());
        series.mark = earned[REWARD].residue - Residue::of(ANY_PRICE) * earned[RESOURCE].residue;
        series
    }

    /// This and `chance` times the `other`.
    #[inline(always)]
    pub fn plus(&self, chance: Amount, other: &Self) -> Self {
        let mut sum = *self;
        for k in EARNINGS {
            for (term, more) in sum.terms.iter_mut().zip(&other.terms) {
                term[k] = term[k] + chance * more[k];
            }
            sum.size[k] += chance.value.approx() * other.size[k];
        }
        sum.mark = sum.mark + chance.residue * other.mark;
        sum
    }

    /// What is earned at `once`, and then `1 − ε` times this. The mark takes that factor to be `discount`.
    #[inline(always)]
    pub fn after(&self, once: &Self, discount: Residue) -> Self {
        let mut sum = *self;
        for k in EARNINGS {
            sum.terms[0][k] = self.terms[0][k] + once.terms[0][k];
            for order in 1..ORDERS {
                sum.terms[order][k] = self.terms[order][k] - self.terms[order - 1][k];
            }
            sum.size[k] += once.size[k];
        }
        sum.mark = once.mark + discount * self.mark;
        sum
    }
}

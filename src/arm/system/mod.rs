//! The linear system of one policy, solved so that every result comes with a bound on its error.
//!
//! The matrix is `B = I − Ψ` of the policy, in which a few *reference* states also leak away. One
//! in each closed class keeps it regular as the discount vanishes, as the replaced column of the
//! paper's section 5.1 does. `B` is factored without subtraction, so the solution for the
//! magnitudes of a right-hand side is the *size* of the terms behind the solution for that side,
//! state by state, and the error is a few rounding units of that size.

mod assembly;
mod chain;
mod classes;
mod differences;
mod expansion;

pub(crate) use assembly::{resident, transposed};
pub(crate) use chain::Chain;
pub(crate) use classes::{Classes, Graph};
pub(crate) use expansion::{Earned, Expansion, Solving};

use crate::kernel::Real;

/// A few values and then, in the same order, the size of the terms behind each.
pub type Bounded<T, const W: usize> = [T; W];

/// The values negated. Sizes only ever add.
#[inline(always)]
pub fn negated<T: Real, const W: usize>(mut x: Bounded<T, W>) -> Bounded<T, W> {
    for k in 0..W / 2 {
        x[k] = -x[k];
    }
    x
}

#[inline(always)]
pub fn added<T: Real, const W: usize>(mut sum: Bounded<T, W>, x: Bounded<T, W>) -> Bounded<T, W> {
    for k in 0..W {
        sum[k] = sum[k] + x[k];
    }
    sum
}

/// `sum + weight·x`, for a weight that is not negative.
#[inline(always)]
pub fn plus<T: Real, const W: usize>(
    mut sum: Bounded<T, W>,
    weight: T,
    x: Bounded<T, W>,
) -> Bounded<T, W> {
    for k in 0..W {
        sum[k] = sum[k] + weight * x[k];
    }
    sum
}

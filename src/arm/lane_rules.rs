//! What is asked of an arm's values, and how their size is taken: stated once, for one arm and
//! for arms side by side. Every test is false for NaN.

use super::ByAction;
use crate::kernel::Lane;

/// A state's scale is at least this share of its rewards as given, however near they are to all
/// the others. Below it, the promise would be finer than the input's rounding.
const UNCENTRED_SHARE: f64 = 1e-6;
/// Lanes do not rescale, so magnitudes must stay this far from overflow and underflow.
pub const RANGE: f64 = 1e100;

#[inline(always)]
pub fn is_discount<X: Lane>(discount: X) -> X::Mask {
    discount.same(0.0).at_most(discount) & discount.at_most(discount.same(1.0))
}

#[inline(always)]
pub fn sums_to_one<X: Lane>(sum: X, tolerance: f64) -> X::Mask {
    (sum - sum.same(1.0)).abs().at_most(sum.same(tolerance))
}

#[inline(always)]
pub fn sums_to_zero<X: Lane>(sum: X, diagonal: X, tolerance: f64) -> X::Mask {
    sum.abs().at_most(sum.same(-tolerance) * diagonal)
}

/// The check of a row of probabilities, given its `least` entry and its `sum`. For a row that fails
/// it, [`validate`](super::validate) says why, or finds that it is only out of [`RANGE`].
#[inline(always)]
pub fn are_chances<X: Lane>(least: X, sum: X, tolerance: f64) -> X::Mask {
    least.same(0.0).at_most(least) & sums_to_one(sum, tolerance) & in_range(sum)
}

#[inline(always)]
pub fn in_range<X: Lane>(value: X) -> X::Mask {
    value.above(value.same(1.0 / RANGE)) & value.at_most(value.same(RANGE))
}

#[inline(always)]
pub fn is_rate<X: Lane>(rate: X) -> X::Mask {
    rate.same(0.0).at_most(rate) & rate.same(f64::INFINITY).above(rate)
}

/// Whether `q0` is not negative, whether `q1` is positive, and whether they are in order.
#[inline(always)]
pub fn resource_rules<X: Lane>([q0, q1]: ByAction<X>) -> [X::Mask; 3] {
    [q0.same(0.0).at_most(q0), q1.above(q1.same(0.0)), q0.at_most(q1)]
}

/// Earnings are centred on the one nearest zero: an outlier as the centre would round the others away.
#[inline(always)]
pub fn nearer_zero<X: Lane>(a: X, b: X) -> X {
    X::select(a.abs().above(b.abs()), b, a)
}

/// The size of the reward that a state adds to the scale of those that lead to it. It is that of
/// the better action, since a huge fine that forbids the other is never paid.
#[inline(always)]
pub fn worth<X: Lane>([rest, act]: ByAction<X>, centre: X) -> X {
    (rest.max(act) - centre).abs()
}

/// The size of a state's own reward terms: its `rewards`, and the mean [`worth`] of where each
/// action takes it `next`. Its scale of prices is this per unit of its resource.
#[inline(always)]
pub fn reward_scale<X: Lane>([rest, act]: ByAction<X>, centre: X, next: ByAction<X>) -> X {
    let own = (rest - centre).abs().max((act - centre).abs());
    own.max(next[0].max(next[1])).max(centre.abs() * centre.same(UNCENTRED_SHARE))
}

//! The rules of one pivot, stated once for one arm ([`crate::pivot`]) and for arms side by side
//! (`batch::lanes`). The former says how they fit together.
//!
//! A state's *side* is +1 while it rests and −1 while it acts. Its *loss* is what the other action
//! would cost it, and its *rate* is how fast that shrinks along the ray.

use crate::kernel::Lane;
use std::ops::{Mul, Sub};
use std::sync::LazyLock;

/// Rounding errors are random, and so are the probes that measure them. An estimate is this many
/// times what the probes show.
pub const MARGIN: f64 = 16.0;
/// How many probes measure one kind of error.
pub const SAMPLES: usize = 2;

/// An indexable arm takes one pivot a state, and others rarely two. Far more is cycling on noise.
pub const MOST_PIVOTS_A_STATE: usize = 50;
/// An entry of the ray, in which the last state to switch has 1, is positive above this.
pub const CLEARLY_POSITIVE: f64 = 1e-13;

#[inline(always)]
pub fn loss<X: Lane>(side: X, advantage: X) -> X {
    side.same(0.0) - side * advantage
}

/// How far along the ray a state's loss reaches zero, and how far until it is below zero by
/// more than rounding. Both are infinite if it is not shrinking: a plain argmax of `f / g` is
/// silently wrong on arms that are not PCL-indexable.
#[inline(always)]
pub fn distances<X: Lane>(loss: X, rate: X, error: X) -> (X, X) {
    let shrinks = rate.above(rate.same(0.0));
    let never = rate.same(f64::INFINITY);
    let per_loss = rate.same(1.0) / rate;
    let slack = loss + error * error.same(1.0 / MARGIN);
    (X::select(shrinks, loss * per_loss, never), X::select(shrinks, slack * per_loss, never))
}

/// The claim of a state to switch next, if no loss may pass zero before `limit`. Of those that
/// reach zero together, the largest pivot wins (Harris's rule).
#[inline(always)]
pub fn claim<X: Lane>(distance: X, limit: X, rate: X) -> X {
    X::select(distance.at_most(limit), rate, rate.same(0.0))
}

/// An entry of the ray after a state that was on `side` has switched. `c` is from the old
/// ray, scaled to 1 at that state, and `row` from that state's row of the tableau.
#[inline(always)]
pub fn turned<X: Mul<Output = X> + Sub<Output = X>>(side: X, c: X, row: X) -> X {
    side * c - row
}

/// The size of the terms that a pivot rounds at one entry, given the [`turned`] ray there.
///
/// It takes `multiples` of `c` off the point and off the rows. Those of the rows must be measured:
/// inferred from the probes, they would feed the probes back into themselves.
#[inline(always)]
pub fn fresh_terms<X: Lane>(multiples: X, c: X, turned: X) -> X {
    multiples * c.abs() + turned.abs()
}

/// What the probes show at one entry.
#[inline(always)]
pub fn shown<X: Lane>([first, second]: [X; SAMPLES]) -> X {
    first.larger_size(second)
}

/// How far a loss that is within `near` of zero may be on the wrong side of it; else 0. It is NaN if
/// the error is.
#[inline(always)]
pub fn unsettled<X: Lane>(loss: X, error: X, near: X) -> X {
    let zero = loss.same(0.0);
    X::select(near.at_most(loss), zero, error - zero.min(loss))
}

/// Whether a state that is [`unsettled`] by the share `gap` of its allowance leaves that doubt
/// within the allowance, on a range over which its advantage and the price have these slopes. An
/// advantage that stays at zero does not, and only a later order in the discount can decide it.
#[inline(always)]
pub fn settles<X: Lane>(gap: X, slope: X, price_slope: X) -> X::Mask {
    (gap * price_slope.abs()).at_most(slope.abs())
}

/// Numbers of order 1, from a fixed seed, that stand in for rounding errors.
pub struct Draws;

/// Two periods, each of which sums to zero, so that a long sweep does not add them up with a bias.
static FRESH: LazyLock<Vec<f64>> = LazyLock::new(|| {
    let half: Vec<f64> = Draws::initial(SAMPLES).take(Draws::PERIOD / 2).collect();
    [1.0, -1.0, 1.0, -1.0].iter().flat_map(|sign| half.iter().map(move |x| sign * x)).collect()
});

impl Draws {
    /// Entries this far apart get the same fresh errors, so that those stay in the nearest cache.
    pub const PERIOD: usize = 256;

    /// By entry, the errors with which a probe starts.
    pub fn initial(sample: usize) -> impl Iterator<Item = f64> {
        let mut random = fastrand::Rng::with_seed(2 + sample as u64);
        std::iter::repeat_with(move || {
            let draw = 2.0 * random.f64() - 1.0;
            // The first probe's are of one sign, since like states round alike.
            if sample == 0 { 0.5 + draw.abs() } else { 0.5f64.copysign(draw) + draw }
        })
    }

    /// By entry, the errors that a pivot adds to a probe.
    #[inline(always)]
    pub fn fresh(sample: usize, pivot: usize) -> &'static [f64] {
        let shift =
            fastrand::Rng::with_seed((pivot * SAMPLES + sample) as u64).usize(..Self::PERIOD);
        &FRESH[shift..][..Self::PERIOD]
    }
}

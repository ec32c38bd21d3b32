//! Gittins indices of the Bayesian bandits, which need no matrices.
//!
//! At the price `λ`, a belief with mean `μ` and `H` discounted pulls ahead is worth `(μ − λ)·H` if it is pulled to the
//! end. The *option* is what it adds that one may stop: `U = max((λ − μ)·H, β·E[U of the next belief])`. The index is
//! the price at which those two are equal. Both kinds of belief find `U` by one pass back through the pulls.

mod bernoulli;
mod normal;

pub use bernoulli::bernoulli;
pub use normal::normal;

use crate::runtime::{Error, Result};

/// The shares of the tolerance for cutting the pulls short, and for dropping small options.
const FOR_THE_CUT: f64 = 0.2;
const FOR_SMALL_OPTIONS: f64 = 0.05;
/// Looking further ahead than this would take hours.
const MOST_AHEAD: f64 = 2e6;
/// Counts whose fractions agree in all but this many bits differ by whole pulls, but for rounding.
const ROUNDED_BITS: u32 = 14;

/// What is the same for all the beliefs of a call.
#[derive(Clone, Copy)]
pub struct Terms {
    pub discount: f64,
    pub tolerance: f64,
}

/// A count of observations, as whole ones after a first that is more than 0 and at most 1.
fn whole_and_first(count: f64) -> (f64, f64) {
    let whole = count.ceil() - 1.0;
    let bits = (count - whole).to_bits() + (1 << (ROUNDED_BITS - 1));
    (whole, f64::from_bits(bits >> ROUNDED_BITS << ROUNDED_BITS))
}

/// A belief whose index is asked for. Beliefs with the same `first` counts and the same `end` share their passes.
#[derive(Clone, Copy)]
struct Asked {
    place: usize,
    first: [f64; 2],
    /// The whole observations that it has, and that it would have after the last pull, which may be infinite.
    level: f64,
    end: f64,
}

/// Sorts the beliefs from the highest level down, and returns the runs of them that share their passes.
fn runs(asked: &mut [Asked]) -> impl Iterator<Item = &[Asked]> {
    let key = |x: &Asked| [x.first[0], x.first[1], x.end].map(f64::to_bits);
    asked.sort_unstable_by(|a, b| key(a).cmp(&key(b)).then(b.level.total_cmp(&a.level)));
    asked.chunk_by(move |a, b| key(a) == key(b))
}

impl Terms {
    /// The discounted number of so many pulls.
    fn annuity(self, pulls: f64) -> f64 {
        if self.discount == 1.0 || pulls == 0.0 {
            return pulls;
        }
        -(pulls * self.discount.ln()).exp_m1() / (1.0 - self.discount)
    }

    /// An option below this is taken to be none, if so many pulls are left.
    fn negligible(self, left: f64) -> f64 {
        FOR_SMALL_OPTIONS * self.tolerance / self.annuity(left)
    }

    /// How far a pass must look ahead from a belief with so many pulls `left`. Its standard deviation after more
    /// pulls is at most `spread` of them.
    ///
    /// After `L` pulls the choice is made for good. That loses at most half the spread on each later pull, and only
    /// on the paths that have made `L`. So it lowers the index by at most that loss over their discounted number.
    fn lookahead(self, left: f64, spread: impl Fn(f64) -> f64) -> Result<f64> {
        let mut ahead = 1f64;
        loop {
            let later = self.discount.powf(ahead) * self.annuity(left - ahead);
            if spread(ahead) / 2.0 * later <= FOR_THE_CUT * self.tolerance * self.annuity(ahead) {
                return Ok(ahead);
            } else if ahead > MOST_AHEAD {
                let rule = "so many pulls would count that the index would take hours; give fewer as remaining, or a larger atol";
                return Err(Error::value("discount", &[], self.discount, rule));
            }
            ahead = (1.02 * ahead).ceil().min(left);
        }
    }
}

/// Splits beliefs, which fall in level, wherever the next one's pass would begin below the last.
fn passes<X>(beliefs: &[X], level_and_top: impl Fn(&X) -> [f64; 2]) -> impl Iterator<Item = &[X]> {
    beliefs.chunk_by(move |higher, lower| level_and_top(lower)[1] >= level_and_top(higher)[0])
}

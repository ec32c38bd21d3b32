//! Whether an arm's [`Factors`] are accurate enough.
//!
//! The estimate in a [`Report`] is nearly free, and passes most arms. It multiplies the worst of
//! each step, so on a long queue it is too high by many powers of ten. The error of such an arm is
//! measured instead: the factors are computed twice, with different rounding, and compared.

use super::algebra::{Algebra, ByProducts};
use super::factors::{Factors, Report, Twin};
use crate::kernel::{Lane, Real};
use crate::runtime::Result;

/// The error allowed in an index's derivatives, as a share of their Euclidean length.
const TOLERANCE: f64 = 1e-8;
/// The error allowed in those that are far smaller because the state's own rewards are.
const LOCAL_TOLERANCE: f64 = 1e-6;
/// Twins must agree this much better than that, since they may be nearer each other than the truth.
const TWIN_MARGIN: f64 = 10.0;
/// Above this estimate twins are not worth their time, since they do not agree.
const MOST_FOR_TWINS: f64 = 1e4;

/// How much of what is asked the factors give.
#[derive(Clone, Copy, PartialEq, PartialOrd)]
pub(super) enum Trust {
    None,
    /// [`TOLERANCE`] is kept.
    Coarse,
    /// [`LOCAL_TOLERANCE`] is kept too.
    Fine,
}

impl<X: Lane> Report<X> {
    /// Whether the estimate alone shows [`Trust::Fine`].
    #[inline(always)]
    pub fn is_fine(&self) -> X::Mask {
        let Self { agrees, error, least_share } = *self;
        let local = least_share * error.same(LOCAL_TOLERANCE);
        agrees & error.at_most(error.same(TOLERANCE)) & error.at_most(local)
    }
}

/// A sum in which an error of the factors would show, and the size that it is measured against.
#[derive(Clone, Copy)]
struct Checksum<T> {
    sum: T,
    size: f64,
    /// What is lost beside far larger terms. Both twins may lose the same.
    lost: f64,
}

/// The checksums of one index.
#[derive(Clone, Copy)]
struct Checksums<T> {
    /// Its derivative along a random change of the rewards.
    by_rewards: Checksum<T>,
    /// A random combination of the relative values at that price.
    values: Checksum<T>,
    /// Its derivative by the logarithm of the discount, which weighs only the values of the states
    /// that matter to it.
    by_discount: Checksum<T>,
}

impl<T: Real> Factors<ByProducts<'_, T>> {
    /// Judges the factors that `report` is about, and may replace them by their twins.
    pub fn trust(&mut self, report: &Report<T>) -> Result<Trust> {
        if report.is_fine() {
            return Ok(Trust::Fine);
        }
        let error = report.error.approx();
        if !(report.agrees && error <= MOST_FOR_TWINS) {
            return Ok(Trust::None);
        }
        let first = self.checksums();
        let agrees = self.compute(Twin::Second)?.agrees;
        let pairs: Vec<_> = first.into_iter().zip(self.checksums()).collect();
        let within = |tolerance: f64, of: fn(&Checksums<T>) -> Checksum<T>| {
            pairs.iter().all(|(first, second)| {
                let Checksum { sum, size, lost } = of(first);
                let difference = (sum - of(second).sum).approx().abs();
                size.is_finite() && TWIN_MARGIN * (difference + lost) <= tolerance * size
            })
        };
        let measured = within(TOLERANCE, |x| x.by_rewards) && within(TOLERANCE, |x| x.values);
        Ok(if !(agrees && (measured || error <= TOLERANCE)) {
            Trust::None
        } else if within(LOCAL_TOLERANCE, |x| x.by_discount) {
            Trust::Fine
        } else {
            Trust::Coarse
        })
    }

    /// One set for each finite index.
    fn checksums(&self) -> Vec<Checksums<T>> {
        let (n, stride) = self.algebra.shape();
        let empty = Checksum { sum: T::zero(), size: 0.0, lost: 0.0 };
        // The values are in units of the rewards' spread.
        let values = Checksum { size: 1.0, ..empty };
        let mut all = vec![Checksums { by_rewards: empty, values, by_discount: empty }; n];
        let own_values: Vec<T> = (0..n).map(|k| self.values[k * stride + k]).collect();
        let least_reward = self.least_reward.approx();
        for i in 0..n {
            let draws = [T::of(self.draws[i]), T::of(self.draws[i + 1])];
            for (k, Checksums { by_rewards, values, by_discount }) in all.iter_mut().enumerate() {
                let [rest, act] = [0, 1].map(|a| self.y[a][i * stride + k] * self.per_slope[k]);
                let value = self.values[i * stride + k] - own_values[k];
                let weight = rest.approx().abs() + act.approx().abs();
                by_rewards.sum = by_rewards.sum + rest * draws[0] + act * draws[1];
                by_rewards.size += weight * weight;
                values.sum = values.sum + value * draws[0];
                values.size += value.approx() * value.approx();
                by_discount.sum = by_discount.sum + (rest + act) * value;
                by_discount.size += weight * (value.approx().abs() + least_reward);
                by_discount.lost += weight * T::UNIT;
            }
        }
        for Checksums { by_rewards, values, by_discount } in &mut all {
            // The size of a random combination is the Euclidean length of what it combines.
            by_rewards.size = by_rewards.size.sqrt();
            values.size = values.size.sqrt();
            by_discount.lost *= values.size;
        }
        (0..n).filter(|&k| !self.finite[k].is_zero()).map(|k| all[k]).collect()
    }
}

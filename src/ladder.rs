//! Climbs from the quickest way of tracing an arm to the surest, and stops at the first whose
//! answer can be trusted. A rung that breaks down reports nothing.

use crate::accuracy::{self, HOPELESS};
use crate::error::Result;
use crate::initial::Storage;
use crate::model::{Checked, StageForm};
use crate::path::{Better, Path};
use crate::pivot::{Direction, sweep};
use crate::real::{Double, Real, Wide, power_of_two};
use crate::runtime::Context;
use crate::tableau::Keep;

/// 448 and 960 bits. A sweep at the vanishing rate `ε` can lose a factor `ε³` to rounding and
/// must still tell `ε²` from zero, so each has room for at least the fifth power of its rates.
pub(crate) type Long = Wide<7>;
type Longest = Wide<15>;

/// The two vanishing rates that each type tries. Only answers on which they agree are limits.
/// Double-double has little room, so it has a second, larger pair that loses fewer digits.
const DOUBLE_RATES: [[f64; 2]; 2] =
    [[power_of_two(-45), power_of_two(-48)], [power_of_two(-35), power_of_two(-38)]];
pub(crate) const LONG_RATES: [f64; 2] = [power_of_two(-64), power_of_two(-76)];
const LONGEST_RATES: [f64; 2] = [power_of_two(-120), power_of_two(-132)];

/// Double-double sees as few as 2³⁸ stages ahead, so a limit uses it only where wide floats would
/// take longer than this many nanoseconds.
const PATIENCE: f64 = 5e9;
/// No wide sweep estimated beyond this many nanoseconds is started.
const TOO_SLOW: f64 = 3e11;
/// Two sweeps that round differently vouch for each other within this share of the promise.
const AGREEMENT: f64 = 0.1;
/// On a small arm the two can share one rounding by chance. So they vouch only where
/// double-double would take more than this many nanoseconds.
const WORTH_VOUCHING: f64 = 1e7;
/// True marginals can be as small as `(1 − β)²`. Only a tolerance this far below that may call
/// one zero.
const ZERO_MARGIN: f64 = 1e-6;

pub(crate) struct Ladder<'a> {
    arm: &'a Checked<'a>,
    storage: Storage<'a>,
    /// The distribution from which the frontier is measured; empty if it is not wanted.
    start: &'a [f64],
    context: Context<'a>,
}

/// A path, and whether its judgements of zero are safe.
struct Attempt {
    path: Path,
    clear: bool,
}

impl<'a> Ladder<'a> {
    pub fn new(arm: &'a Checked<'a>, start: &'a [f64], context: Context<'a>) -> Self {
        Self { arm, storage: Storage::new(arm), start, context }
    }

    /// A path within the promised accuracy, or `None` if no rung reaches it.
    pub fn climb(&self, keep: Keep, direction: Direction) -> Result<Option<Path>> {
        let promise = accuracy::promise(self.arm.average);
        let sound = |attempt: &Attempt| attempt.clear && attempt.path.error <= promise;
        let once = |keep, direction| self.attempt::<f64>(keep, direction, 0.0, self.context);
        // Inside a tie a state may have to switch back, which the minimal tableau cannot see.
        let sure_keep =
            if keep == Keep::Minimal && !self.arm.classic() { Keep::Reduced } else { keep };
        if keep != sure_keep
            && let Some(attempt) = once(keep, direction)?.filter(|a| sound(a) && !a.path.tied)
        {
            return Ok(Some(attempt.path));
        }
        let keep = sure_keep;

        // Undiscounted, an arm that freezes at rest is multichain before the first step.
        if !(self.arm.average && self.arm.frozen() && self.arm.states() > 1) {
            let first = match once(keep, direction)? {
                Some(attempt) if sound(&attempt) => return Ok(Some(attempt.path)),
                first => first.filter(|attempt| attempt.clear),
            };
            if let Some(second) = once(keep, direction.reversed())? {
                let agreed =
                    |first: Attempt| first.path.agrees_with(&second.path, AGREEMENT * promise);
                let vouched = second.clear && first.is_some_and(agreed);
                if sound(&second) || (vouched && self.time::<Double>()? > WORTH_VOUCHING) {
                    return Ok(Some(second.path));
                }
            }
        }

        if self.arm.average {
            return self.limit(keep, direction);
        }
        let mut found = self.attempt::<Double>(keep, direction, 0.0, self.context)?.filter(sound);
        if found.is_none() && self.time::<Long>()? < TOO_SLOW {
            found = self.attempt::<Long>(keep, direction, 0.0, self.context)?.filter(sound);
        }
        if found.is_none() && self.time::<Longest>()? < TOO_SLOW {
            found = self.attempt::<Longest>(keep, direction, 0.0, self.context)?.filter(sound);
        }
        Ok(found.map(|attempt| attempt.path))
    }

    /// The limit of the discounted paths.
    fn limit(&self, keep: Keep, direction: Direction) -> Result<Option<Path>> {
        let time = self.time::<Long>()?;
        if time > PATIENCE {
            for rates in DOUBLE_RATES {
                for direction in [direction, direction.reversed()] {
                    if let Some(path) = self.pair::<Double>(keep, direction, rates)? {
                        return Ok(Some(path));
                    }
                }
            }
        }
        if time > TOO_SLOW {
            return Ok(None);
        }
        let path = self.pair::<Long>(keep, direction, LONG_RATES)?;
        let settled = path.as_ref().is_some_and(|path| !self.may_be_slower(path));
        if settled || self.time::<Longest>()? > TOO_SLOW {
            return Ok(path);
        }
        let deeper = self.pair::<Longest>(keep, direction, LONGEST_RATES)?;
        if deeper.is_some() || path.is_some() {
            return Ok(deeper);
        }
        // States that switch to and fro between multichain policies lose more powers of ε.
        let roomier = self.pair::<Longest>(keep, direction, LONG_RATES)?;
        Ok(roomier.filter(|path| !self.may_be_slower(path)))
    }

    /// Whether the arm might move on a time scale that [`LONG_RATES`] mistake for never: it has
    /// a very rare transition, or an index looks infinite and a chain of transitions is as rare.
    fn may_be_slower(&self, path: &Path) -> bool {
        const VERY_RARE: f64 = power_of_two(-40);
        let n = self.arm.states();
        let entries = |i| self.arm.model.transitions.into_iter().flat_map(move |m| m.entries(i, n));
        let sizes = (0..n).flat_map(entries).map(|(_, entry)| entry.abs());
        let (least, most) = sizes.fold((f64::INFINITY, 0.0), |(a, b), x| (x.min(a), x.max(b)));
        let rarest = least / most;
        let ordinary = path.changes.len() == n && path.first.iter().all(|&s| s == Better::Rest);
        rarest < VERY_RARE || (!ordinary && (rarest / 2.0).powf(n as f64) < VERY_RARE)
    }

    /// Sweeps at two vanishing rates, and returns the nearer path if they agree.
    fn pair<T: Real>(
        &self,
        keep: Keep,
        direction: Direction,
        rates: [f64; 2],
    ) -> Result<Option<Path>> {
        let mut attempts = [None, None];
        let work = self.time::<T>()? / f64::COST.in_product;
        let threads = self.context.threads_for(work).min(2);
        self.context.each(threads, attempts.iter_mut().zip(rates), |(slot, rate), context| {
            *slot = self.attempt::<T>(keep, direction, rate, context)?;
            Ok(())
        })?;
        let [Some(far), Some(near)] = attempts else { return Ok(None) };
        // Double-double cannot see ε², so it is held to telling ε from zero.
        let clear = |attempt: &Attempt| {
            attempt.clear || (T::VECTORS && attempt.path.doubt <= HOPELESS * rates[1])
        };
        // The nearer is at least eight times closer to the limit than the other.
        let agreed = far.path.agrees_with(&near.path, accuracy::promise(true));
        Ok((agreed && clear(&far) && clear(&near)).then_some(near.path))
    }

    fn time<T: Real>(&self) -> Result<f64> {
        Ok(self.storage.plan::<T>(self.context)?.nanoseconds)
    }

    fn attempt<T: Real>(
        &self,
        keep: Keep,
        direction: Direction,
        vanishing: f64,
        context: Context,
    ) -> Result<Option<Attempt>> {
        let sparse = self.storage.plan::<T>(context)?.sparse;
        let stage = StageForm::<T>::new(self.arm, vanishing, direction.base(), context)?;
        let path = sweep(&stage, sparse, keep, direction, self.start, context)?;
        let safe = ZERO_MARGIN * stage.leak().powi(2);
        Ok(path.map(|path| Attempt { clear: path.doubt <= safe, path }))
    }
}

//! The better of two worths, rounded off near a tie so that it has two derivatives.
//!
//! In units of the softness, a lead of `u` is worth `(√(u² + 4) − u) / 2` more than the better one.
//! Its slope is the chance of taking the worse. That falls only as `1 / u²`, so Newton's method sees
//! a tie from afar. It is tilted to reach 0 at some lead, so that clear choices stay exact and cheap.

/// The lead, in units of the softness, from which the worse action is never taken.
const REACH: f64 = 100.0;

#[derive(Clone, Copy)]
pub(super) struct Softening {
    softness: f64,
    steepness: f64,
    /// The excess and the chance at the end of the reach, before the tilt; and what the tilt needs
    /// for a tie to be even.
    last_excess: f64,
    last_chance: f64,
    stretch: f64,
}

/// A choice between taking one action and *passing* on to the higher ones.
#[derive(Clone, Copy, Default)]
pub(super) struct Mix {
    pub takes: f64,
    pub passes: f64,
    /// The second derivative of its worth in the lead of either.
    pub bend: f64,
}

impl Softening {
    pub fn new(softness: f64) -> Self {
        let (root, last_excess) = curve(REACH);
        let steepness = 1.0 / softness.max(f64::MIN_POSITIVE);
        let last_chance = last_excess / root;
        let stretch = 1.0 / (1.0 - 2.0 * last_chance);
        Self { softness, steepness, last_excess, last_chance, stretch }
    }

    /// The worth of the choice, and how it is made. With no softness a tie takes the action.
    #[inline(always)]
    pub fn choose(self, take: f64, pass: f64) -> (f64, Mix) {
        let (best, lead) = if pass > take { (pass, pass - take) } else { (take, take - pass) };
        let mut worth = best;
        let mut worse = 0.0;
        let mut bend = 0.0;
        // A lead is NaN if neither is allowed.
        if lead < REACH * self.softness {
            let lead = lead * self.steepness;
            let (root, excess) = curve(lead);
            let tilt = self.last_excess + self.last_chance * (REACH - lead);
            worth += self.softness * self.stretch * (excess - tilt);
            worse = self.stretch * (excess / root - self.last_chance).max(0.0);
            bend = 2.0 * self.stretch * self.steepness / (root * root * root);
        }
        let (takes, passes) = if pass > take { (worse, 1.0 - worse) } else { (1.0 - worse, worse) };
        (worth, Mix { takes, passes, bend })
    }
}

/// `√(u² + 4)`, and the excess before the tilt.
#[inline(always)]
fn curve(lead: f64) -> (f64, f64) {
    let root = (lead * lead + 4.0).sqrt();
    (root, 2.0 / (root + lead))
}

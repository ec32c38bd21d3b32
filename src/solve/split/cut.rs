//! The optimal policy at one price, by policy iteration.

use super::censored::{Amounts, Censored, SIZE};
use super::{Tolerances, creep::Creep};
use crate::answer::Estimate;
use crate::arm::{RESOURCE, REWARD, negated};
use crate::kernel::Factors;
use crate::pivot::rules::CLEARLY_POSITIVE;
use crate::runtime::{Job, Result, memory, vectorized};

/// A change may creep along a chain for many rounds, and a boundary may swing to and fro as it
/// settles. But a state that changes its action this often is following noise, and a change that is
/// not clearly a gain counts as `DOUBTFUL` changes.
const MOST_CHANGES: u8 = 240;
const DOUBTFUL: u8 = 20;
/// A gain of less than this share of its error is noise, and changes no action.
pub(super) const NOISE: f64 = 0.25;

pub(super) struct Cut {
    pub price: f64,
    /// By state: its action, what it is worth, and what the other action would gain.
    pub active: Vec<bool>,
    pub totals: Vec<Amounts>,
    pub gains: Vec<Amounts>,
}

/// Finds cuts of one arm.
pub(super) struct Cutter<'a> {
    arm: &'a Censored,
    tolerances: &'a Tolerances<'a>,
    /// The [`Tolerances::fixed_gains`], with the states numbered as in this arm.
    fixed_gains: Vec<(usize, Amounts)>,
    pub factors: Factors<f64>,
    /// The policies solved so far.
    pub rounds: usize,
}

impl Cut {
    /// What the other action would lose.
    pub fn loss(&self, i: usize, tolerances: &Tolerances) -> Estimate {
        tolerances.loss(self.gains[i], self.price)
    }

    /// The marginal resource.
    pub fn slope(&self, i: usize) -> f64 {
        if self.active[i] { -self.gains[i][RESOURCE] } else { self.gains[i][RESOURCE] }
    }

    /// Whether every marginal resource is clearly positive.
    pub fn is_positive(&self) -> bool {
        (0..self.active.len()).all(|i| self.slope(i) > CLEARLY_POSITIVE)
    }

    /// Where the state would be indifferent under this policy.
    pub fn crossing(&self, i: usize) -> f64 {
        self.gains[i][REWARD] / self.gains[i][RESOURCE]
    }

    /// How far rounding could move that price.
    pub fn blur(&self, i: usize, tolerances: &Tolerances) -> f64 {
        self.loss(i, tolerances).error / self.slope(i).abs()
    }

    pub fn of_states(&self, kept: &[u32]) -> Result<Self> {
        let kept = || kept.iter().map(|&i| i as usize);
        Ok(Self {
            price: self.price,
            active: memory::collect(kept().map(|i| self.active[i]))?,
            totals: memory::collect(kept().map(|i| self.totals[i]))?,
            gains: memory::collect(kept().map(|i| self.gains[i]))?,
        })
    }
}

impl<'a> Cutter<'a> {
    pub fn new(arm: &'a Censored, tolerances: &'a Tolerances) -> Self {
        let states = arm.states.iter().enumerate();
        let alike = states.filter(|&(_, &i)| tolerances.scales.same_moves[i as usize]);
        let fixed_gains = alike.map(|(k, i)| (k, tolerances.fixed_gains[i])).collect();
        let mut factors = Factors::new();
        factors.by_components = arm.by_components;
        Self { arm, tolerances, fixed_gains, factors, rounds: 0 }
    }

    /// `None` unless every state is clearly right there, or clearly about to switch. One whose
    /// advantage may be resting at zero is for the ladder.
    pub fn at(&mut self, price: f64, guess: Vec<bool>, job: Job) -> Result<Option<Cut>> {
        let tolerances = self.tolerances;
        let states = &self.arm.states;
        let cut = self.iterate(price, guess, job, &|gain| tolerances.loss(gain, price))?;
        Ok(cut.filter(|cut| {
            (0..states.len()).all(|i| {
                cut.loss(i, tolerances).is_nonzero()
                    || cut.blur(i, tolerances) <= tolerances.most_blur(states[i], price)
            })
        }))
    }

    /// A cut beyond which no state switches: above all switches if `sign` is 1, and below if −1.
    pub fn outermost(&mut self, sign: f64, job: Job) -> Result<Option<Cut>> {
        let tolerances = self.tolerances;
        let has_choice = |i: &usize| tolerances.hub != Some(self.arm.states[*i]);
        let choosing = memory::collect((0..self.arm.len()).filter(has_choice))?;
        let guess = (0..self.arm.len()).map(|i| sign < 0.0 && has_choice(&i)).collect();
        let loss = |gain: Amounts| Estimate {
            value: sign * gain[RESOURCE],
            error: tolerances.unit * gain[RESOURCE + SIZE],
        };
        let Some(mut cut) = self.iterate(0.0, guess, job, &loss)? else { return Ok(None) };
        let crossings = choosing.iter().map(|&i| sign * cut.crossing(i));
        let farthest = crossings.fold(f64::NEG_INFINITY, f64::max);
        let scale = self.arm.states.iter().map(|&i| tolerances.scales.price(i as usize));
        // A little beyond, so that the last state is clear of its crossing.
        cut.price = sign * (farthest + scale.fold(farthest.abs(), f64::max) / 16.0);
        let clear = |i: usize| {
            let here = cut.loss(i, tolerances);
            loss(cut.gains[i]).is_nonzero() && here.value > here.error
        };
        Ok(choosing.into_iter().all(clear).then_some(cut))
    }

    /// Fills in the totals and gains of the cut's policy, whether or not that is optimal.
    fn evaluate(&mut self, cut: &mut Cut, job: Job) -> Result<()> {
        let arm = self.arm;
        let n = self.arm.len();
        let Cut { active, totals, gains, .. } = cut;
        job.check()?;
        self.rounds += 1;
        let action = |i: usize| usize::from(active[i]);
        let row = |i: usize| (arm.moves[action(i)].row(i), arm.steps[i][action(i)].leak);
        let actions = memory::collect(active.iter().map(|&acts| u8::from(acts)))?;
        self.factors.factor(actions, row, n, job)?;
        job.check()?;
        vectorized!({
            (0..n).for_each(|i| totals[i] = arm.steps[i][action(i)].earned);
            self.factors.solve(totals);
            for i in 0..n {
                gains[i] = arm.gain(1 - action(i), i, totals);
            }
        });
        for &(i, gain) in &self.fixed_gains {
            gains[i] = if active[i] { negated(gain) } else { gain };
        }
        Ok(())
    }

    fn iterate(
        &mut self,
        price: f64,
        active: Vec<bool>,
        job: Job,
        loss: &dyn Fn(Amounts) -> Estimate,
    ) -> Result<Option<Cut>> {
        let n = self.arm.len();
        let mut cut = Cut { price, active, totals: memory::zeros(n)?, gains: memory::zeros(n)? };
        let mut changes = memory::zeros::<u8>(n)?;
        let mut creep = Creep::new(self.arm);
        while changes.iter().all(|&changes| changes < MOST_CHANGES) {
            self.evaluate(&mut cut, job)?;
            let Cut { active, gains, .. } = &mut cut;
            // By action: the states that have left it.
            let mut left = [Vec::new(), Vec::new()];
            for i in 0..n {
                let Estimate { value, error } = loss(gains[i]);
                if value < -NOISE * error {
                    memory::extend(&mut left[usize::from(active[i])], [i as u32])?;
                    active[i] = !active[i];
                    changes[i] =
                        changes[i].saturating_add(if value < -error { 1 } else { DOUBTFUL });
                }
            }
            if left.iter().all(Vec::is_empty) {
                return Ok(Some(cut));
            }
            creep.hasten(left, active, |i| !loss(gains[i]).is_nonzero())?;
        }
        Ok(None)
    }
}

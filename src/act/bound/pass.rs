//! One arm at the prices: its values by backward induction, and then where its copies go.

use super::softening::{Mix, Softening};
use super::{Span, Totals, curvature::Slopes};
use crate::act::arms::{Arms, Place};
use crate::runtime::{Job, Result, memory};

/// The highest action has none above it.
const TAKES: Mix = Mix { takes: 1.0, passes: 0.0, bend: 0.0 };

/// It is reused from arm to arm.
pub(super) struct Pass<'a> {
    pub arms: &'a Arms,
    pub span: Span<'a>,
    /// By step, state and action: its worth, and the choice between it and the higher ones.
    pub worths: Vec<f64>,
    pub mixes: Vec<Mix>,
    /// By step and state: how many copies are there.
    pub counts: Vec<f64>,
    /// The first step at which copies mix their actions, if any do.
    pub first_mixed: Option<usize>,
    /// By state: its value at this step, and at the next.
    values: [Vec<f64>; 2],
    pub slopes: Slopes,
    /// The choices since the last check for cancellation.
    pub unchecked: usize,
}

impl<'a> Pass<'a> {
    /// With room for any of the arms at `places`.
    pub fn new(arms: &'a Arms, span: Span<'a>, places: &[Place]) -> Result<Self> {
        let most = |size: fn(&Place) -> usize| places.iter().map(size).max().unwrap_or(0);
        let states = most(|x| x.states);
        let width = most(|x| x.width());
        let steps = span.prices.len();
        Ok(Self {
            arms,
            span,
            worths: memory::zeros(width.saturating_mul(steps))?,
            mixes: memory::filled(TAKES, width.saturating_mul(steps))?,
            counts: memory::zeros(states.saturating_mul(steps + 1))?,
            first_mixed: None,
            values: [memory::zeros(states)?, memory::zeros(states)?],
            slopes: Slopes::default(),
            unchecked: 0,
        })
    }

    /// Turns to another arm: sets its worths and mixes, and returns the value of its copies.
    pub fn backward(&mut self, place: Place, job: Job) -> Result<f64> {
        // With the number of actions known, the loops over them unroll.
        match place.actions {
            2 => self.go_back(place, 2, job),
            actions => self.go_back(place, actions, job),
        }
    }

    #[inline(always)]
    fn go_back(&mut self, place: Place, actions: usize, job: Job) -> Result<f64> {
        let Span { first, discounts, prices, softness, .. } = self.span;
        let arms = self.arms;
        let width = place.width();
        let [now, next] = &mut self.values;
        let (mut now, mut next) = (&mut now[..place.states], &mut next[..place.states]);
        next.copy_from_slice(place.part(self.span.terminal));
        let softening = Softening::new(softness);
        for (t, (&price, &discount)) in prices.iter().zip(discounts).enumerate().rev() {
            job.check_after(width, &mut self.unchecked)?;
            let worths = &mut self.worths[t * width..][..width];
            let mixes = &mut self.mixes[t * width..][..width];
            for (i, value) in now.iter_mut().enumerate() {
                let own = &mut worths[i * actions..][..actions];
                for (k, worth) in (place.at_step(first + t) + i * actions..).zip(own.iter_mut()) {
                    let net = arms.choices[k].reward - price * arms.choices[k].resource;
                    *worth = net + discount * arms.mean(&arms.choices[k], next);
                }
                let mixes = &mut mixes[i * actions..][..actions];
                *value = own[actions - 1];
                mixes[actions - 1] = TAKES;
                for a in (0..actions - 1).rev() {
                    (*value, mixes[a]) = softening.choose(own[a], *value);
                }
            }
            std::mem::swap(&mut now, &mut next);
        }
        Ok(place.part(self.span.start).iter().zip(next).map(|(count, value)| count * *value).sum())
    }

    /// Takes actions in proportion to the arm's table of `weights`, wherever it has some.
    pub fn adopt(&mut self, place: Place, weights: &[f64]) {
        let n = place.states;
        let width = place.width();
        for (weights, mixes) in weights.chunks_exact(width).zip(self.mixes.chunks_mut(width)) {
            for (i, mixes) in mixes.chunks_exact_mut(place.actions).enumerate() {
                let mut higher = 0.0;
                for (a, mix) in mixes.iter_mut().enumerate().rev() {
                    let own = weights[a * n + i].max(0.0);
                    let sum = own + higher;
                    if sum > 0.0 {
                        *mix = Mix { takes: own / sum, passes: higher / sum, bend: 0.0 };
                    }
                    higher = sum;
                }
            }
        }
    }

    /// Moves the copies on by `steps`, and adds what they earn and use to `totals`.
    pub fn forward(
        &mut self,
        place: Place,
        steps: usize,
        totals: &mut Totals,
        job: Job,
    ) -> Result<()> {
        let n = place.states;
        let width = place.width();
        let Self { arms, span, .. } = *self;
        self.counts[..n].copy_from_slice(place.part(span.start));
        self.counts[n..][..steps * n].fill(0.0);
        let mut weight = 1.0;
        let mut earned = 0.0;
        let mut first_mixed = usize::MAX;
        for t in 0..steps {
            job.check_after(width, &mut self.unchecked)?;
            let (now, next) = self.counts[t * n..].split_at_mut(n);
            let mut k = place.at_step(span.first + t);
            let mut reward = 0.0;
            let mut used = 0.0;
            for (&count, mixes) in now.iter().zip(self.mixes[t * width..].chunks(place.actions)) {
                let mut rest = count;
                for mix in mixes {
                    let share = rest * mix.takes;
                    if share > 0.0 {
                        reward += share * arms.choices[k].reward;
                        used += share * arms.choices[k].resource;
                        arms.row(&arms.choices[k])
                            .for_each(|(j, onward)| next[j] += share * onward);
                        first_mixed = if mix.bend > 0.0 { first_mixed.min(t) } else { first_mixed };
                    }
                    rest *= mix.passes;
                    k += 1;
                }
            }
            totals.used[t] += used;
            earned += weight * reward;
            weight *= span.discounts[t];
        }
        if steps == span.prices.len() {
            let ends = self.counts_at(place, steps).iter().zip(place.part(span.terminal));
            earned += weight * ends.map(|(count, reward)| count * reward).sum::<f64>();
        }
        totals.earned += earned;
        self.first_mixed = Some(first_mixed).filter(|&t| t < steps);
        Ok(())
    }

    pub fn counts_at(&self, place: Place, t: usize) -> &[f64] {
        &self.counts[t * place.states..][..place.states]
    }

    /// Fills a table of as many steps as it has room for.
    pub fn write_occupancy(&self, place: Place, table: &mut [f64]) {
        for (t, step) in table.chunks_exact_mut(place.width()).enumerate() {
            let mixes = self.mixes[t * place.width()..].chunks(place.actions);
            for (i, (&count, mixes)) in self.counts_at(place, t).iter().zip(mixes).enumerate() {
                let mut rest = count;
                for (a, mix) in mixes.iter().enumerate() {
                    step[a * place.states + i] = rest * mix.takes;
                    rest *= mix.passes;
                }
            }
        }
    }
}

//! The Lagrangian dual of arms that share a budget at every step, as a function of the steps' prices.
//!
//! It is convex and piecewise linear. So that Newton's method can minimise it, the choice is
//! *softened*: within `softness` of indifference a state acts with a chance that is linear in its
//! advantage, and earns `softness·p·(1 − p)` for mixing.

use super::table::Table;
use crate::batch::Batch;
use crate::error::Result;
use crate::model::{RESOURCE, REWARD};
use crate::runtime::{Context, memory};
use std::ops::Range;

/// Arms are added up in this many groups, whatever the threads, so that sums do not depend on them.
const GROUPS: usize = 16;
/// The effect of one decision is followed until this share of it is left. That blurs only the curvature.
const FADED: f64 = 1e-7;
/// A state's step is worth this many multiply-adds; and so many of them come between looks at the clock.
const STEP_WORK: f64 = 300.0;
const CHECK_EVERY: usize = 1 << 12;

/// Lists are by state of all arms.
pub struct Programme {
    table: Table,
    arms: Vec<Range<usize>>,
    /// How many arms start there.
    start: Vec<f64>,
    terminal: Vec<f64>,
}

/// Totals over all arms, discounted to the start.
pub struct Dual {
    /// What they earn, less the prices that they pay, and with what mixing earns.
    pub value: f64,
    /// What they would gain by not mixing.
    pub regret: f64,
    /// By step: the resource used, which is minus the slope of the value; and the curvature.
    pub used: Vec<f64>,
    pub curvature: Vec<f64>,
}

/// One arm at the prices. Lists are by state, or by step and state.
struct Pass<'a> {
    programme: &'a Programme,
    states: Range<usize>,
    advantages: Vec<f64>,
    /// The chances of acting.
    acting: Vec<f64>,
    now: Vec<f64>,
    next: Vec<f64>,
    /// The same two for the effect of one decision, and that effect on each step's resource.
    effect: [Vec<f64>; 2],
    slopes: Vec<f64>,
    unchecked: usize,
}

impl Programme {
    pub fn new(
        batches: &[Batch],
        start: &[f64],
        terminal: &[f64],
        context: Context,
    ) -> Result<Self> {
        let (mut table, mut arms) = (Table::new(), Vec::new());
        for batch in batches {
            for k in 0..batch.count() {
                memory::extend(
                    &mut arms,
                    std::iter::once(table.states.len()..table.states.len() + batch.states),
                )?;
                table.push(&batch.checked(k, context)?)?;
            }
        }
        let [start, terminal] = [start, terminal].map(|list| memory::collect(list.iter().copied()));
        Ok(Self { table, arms, start: start?, terminal: terminal? })
    }

    /// With no `softness`, only the value is found.
    pub fn dual(&self, prices: &[f64], softness: f64, context: Context) -> Result<Dual> {
        let (steps, size) = (prices.len(), self.arms.len().div_ceil(GROUPS));
        let blank = || {
            let curvature =
                memory::zeros(if softness > 0.0 { steps.saturating_mul(steps) } else { 0 })?;
            Ok(Dual { value: 0.0, regret: 0.0, used: memory::zeros(steps)?, curvature })
        };
        let mut parts = self.arms.chunks(size).map(|_| blank()).collect::<Result<Vec<_>>>()?;
        let threads = context.threads_for((self.start.len() * steps) as f64 * STEP_WORK);
        context.each(
            threads,
            self.arms.chunks(size).zip(&mut parts),
            |(arms, part), context| {
                let mut pass = Pass::new(self, arms, steps)?;
                arms.iter().try_for_each(|states| {
                    part.value += pass.backward(states.clone(), prices, softness, context)?;
                    if softness > 0.0 { pass.forward(softness, part, context) } else { Ok(()) }
                })
            },
        )?;
        let mut total = blank()?;
        for part in parts {
            (total.value, total.regret) = (total.value + part.value, total.regret + part.regret);
            let sums = total.used.iter_mut().chain(&mut total.curvature);
            sums.zip(part.used.iter().chain(&part.curvature)).for_each(|(sum, term)| *sum += term);
        }
        Ok(total)
    }

    /// By arm, step and state; infinite where there is no choice.
    pub fn advantages(&self, prices: &[f64], context: Context) -> Result<Vec<f64>> {
        let (mut all, mut pass) = (Vec::new(), Pass::new(self, &self.arms, prices.len())?);
        memory::grow(&mut all, self.start.len().saturating_mul(prices.len()))?;
        for states in &self.arms {
            pass.backward(states.clone(), prices, 0.0, context)?;
            all.extend_from_slice(&pass.advantages[..states.len() * prices.len()]);
        }
        Ok(all)
    }
}

impl<'a> Pass<'a> {
    fn new(programme: &'a Programme, arms: &[Range<usize>], steps: usize) -> Result<Self> {
        let n = arms.iter().map(Range::len).max().unwrap_or(0);
        let (by_state, by_step) = (|| memory::zeros(n), || memory::zeros(n.saturating_mul(steps)));
        Ok(Self {
            programme,
            states: 0..0,
            advantages: by_step()?,
            acting: by_step()?,
            now: by_state()?,
            next: by_state()?,
            effect: [by_state()?, by_state()?],
            slopes: vec![0.0; steps],
            unchecked: 0,
        })
    }

    #[inline(always)]
    fn count(&mut self, steps: usize, context: Context) -> Result<()> {
        self.unchecked += steps * self.states.len();
        if self.unchecked < CHECK_EVERY {
            return Ok(());
        }
        self.unchecked = 0;
        context.check()
    }

    /// Turns to another arm, and returns its value.
    fn backward(
        &mut self,
        states: Range<usize>,
        prices: &[f64],
        softness: f64,
        context: Context,
    ) -> Result<f64> {
        let (Programme { table, start, terminal, .. }, n) = (self.programme, states.len());
        self.states = states.clone();
        self.next[..n].copy_from_slice(&terminal[states.clone()]);
        let steepness = 0.5 / softness.max(f64::MIN_POSITIVE);
        for (t, &price) in prices.iter().enumerate().rev() {
            self.count(1, context)?;
            for (i, state) in states.clone().enumerate() {
                let own = &table.states[state];
                let [rest, act] = [0, 1].map(|action| {
                    let net = own.earned[REWARD][action] - price * own.earned[RESOURCE][action];
                    net + table.mean(state, action, &self.next)
                });
                let advantage = if own.has_choice() { act - rest } else { own.forced_index() };
                let p = (0.5 + advantage * steepness).clamp(0.0, 1.0);
                self.now[i] = rest + p * (act - rest + softness * (1.0 - p));
                (self.advantages[t * n + i], self.acting[t * n + i]) = (advantage, p);
            }
            std::mem::swap(&mut self.now, &mut self.next);
        }
        Ok(start[states].iter().zip(&self.next).map(|(count, value)| count * value).sum())
    }

    /// Adds the arm's use of the resource, and how that changes with the prices.
    fn forward(&mut self, softness: f64, total: &mut Dual, context: Context) -> Result<()> {
        let (table, n, steps) = (&self.programme.table, self.states.len(), total.used.len());
        self.now[..n].copy_from_slice(&self.programme.start[self.states.clone()]);
        for t in 0..steps {
            for i in 0..n {
                let (p, count) = (self.acting[t * n + i], self.now[i]);
                if p > 0.0 && p < 1.0 && count > 0.0 {
                    total.regret += count * p.min(1.0 - p) * self.advantages[t * n + i].abs();
                    let reach = self.follow(t, i);
                    self.count(reach, context)?;
                    for (s, slope) in (t..).zip(&self.slopes[..reach]) {
                        let (row, weight) =
                            (&mut total.curvature[s * steps + t..], 0.5 * count / softness * slope);
                        row.iter_mut()
                            .zip(&self.slopes[..reach])
                            .for_each(|(sum, other)| *sum += weight * other);
                    }
                }
            }
            total.used[t] += advance(
                table,
                self.states.start,
                &self.acting[t * n..][..n],
                &self.now,
                &mut self.next,
            );
            std::mem::swap(&mut self.now, &mut self.next);
        }
        Ok(())
    }

    /// Sets what acting in state `i` at step `t` adds to the resource of that step and the next
    /// ones. Returns how many steps that covers.
    fn follow(&mut self, t: usize, i: usize) -> usize {
        let (table, n, first) = (&self.programme.table, self.states.len(), self.states.start);
        let ([now, next], [rest, act]) =
            (&mut self.effect, table.states[first + i].earned[RESOURCE]);
        now[..n].fill(0.0);
        table.row(first + i, 1).for_each(|(j, weight)| now[j] += weight);
        table.row(first + i, 0).for_each(|(j, weight)| now[j] -= weight);
        self.slopes[0] = act - rest;
        for s in t + 1..self.slopes.len() {
            if now[..n].iter().map(|x| x.abs()).sum::<f64>() < FADED {
                return s - t;
            }
            self.slopes[s - t] = advance(table, first, &self.acting[s * n..][..n], now, next);
            std::mem::swap(now, next);
        }
        self.slopes.len() - t
    }
}

/// Moves counts of arms one step, and returns the resource that they use.
#[inline(always)]
fn advance(table: &Table, first: usize, acting: &[f64], now: &[f64], next: &mut [f64]) -> f64 {
    next[..acting.len()].iter_mut().for_each(|count| *count = 0.0);
    let mut used = 0.0;
    for (state, (&p, &count)) in (first..).zip(acting.iter().zip(now)) {
        for (action, share) in [count * (1.0 - p), count * p].into_iter().enumerate() {
            if share != 0.0 {
                used += share * table.states[state].earned[RESOURCE][action];
                table.row(state, action).for_each(|(j, weight)| next[j] += share * weight);
            }
        }
    }
    used
}

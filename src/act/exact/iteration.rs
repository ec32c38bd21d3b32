//! Value iteration without an end.
//!
//! Let `V` be any table of values, and `Δ` what one step adds to it. Following the best actions of `V`
//! earns at least the least `Δ` in each step, and no policy earns more than the largest. So the value
//! lies between two bounds whatever `V` is, and `V` may be improved by any means.

use super::anderson::Mixer;
use super::joint::{BAND, Joint};
use super::{Choosing, Solved};
use crate::answer::accuracy;
use crate::kernel::{largest, sum};
use crate::runtime::simd::rank;
use crate::runtime::{Job, Result, memory, vectorized};

/// A step goes only this share of the way, so that a periodic chain settles too.
const DAMPING: f64 = 0.9;
/// Anderson's method is dropped for a while once this many steps have not narrowed the bounds.
const PATIENCE: usize = 30;
/// `Δ` stands still if a step moves it by less than this share of its spread. Many such steps are then
/// taken at once, and if it still stands after this many, the long run depends on the joint state.
const STILL: f64 = 1e-10;
const LONGEST_LEAP: f64 = 1e5;
/// A chain may also mix too slowly. After this many plain steps, the iteration ends if at its pace it
/// would take more multiply-adds than this, which is about ten minutes. A pass takes the last at least.
const FAIR_TRIAL: usize = 5000;
const MOST_WORK: f64 = 1.5e13;
const LEAST_WORK: f64 = 1e6;
/// An error is loose beyond this share of the value, unless the value is as small a share of the rewards.
const LOOSE: f64 = 1e-5;
/// The progress of a job is out of this.
const WHOLE: f64 = 100.0;

/// A table of values, and what a step adds to it.
#[derive(Clone)]
struct Iterate {
    values: Vec<f64>,
    changes: Vec<f64>,
    /// The least and the largest of those.
    ends: [f64; 2],
    mean_change: f64,
    largest_value: f64,
}

impl Iterate {
    fn spread(&self) -> f64 {
        self.ends[1] - self.ends[0]
    }
}

struct Iteration<'a> {
    joint: &'a Joint<'a>,
    choosing: Choosing,
    now: Iterate,
    /// The share of value that a step, or a unit of time, discounts away.
    leak: f64,
    /// What the changes are multiplied by to make a step.
    pace: f64,
    first_spread: Option<f64>,
    job: Job<'a>,
}

pub(super) fn endless(joint: &Joint, job: Job) -> Result<Solved> {
    let Joint { system, numbering, .. } = joint;
    let (choosing, misses) = Choosing::new(joint, 0, job)?;
    let leak = if system.arms.continuous { system.clock(0) } else { 1.0 - system.clock(0) };
    let outflows = joint
        .places
        .iter()
        .zip(&numbering.axes)
        .map(|(&x, axis)| axis.copies as f64 * system.arms.fastest(x));
    let fastest = if system.arms.continuous { leak + outflows.sum::<f64>() } else { 1.0 };
    let pace = DAMPING / if fastest > 0.0 { fastest } else { 1.0 };
    let now = Iterate {
        values: memory::zeros(numbering.size)?,
        changes: memory::zeros(numbering.size)?,
        ends: [0.0; 2],
        mean_change: 0.0,
        largest_value: 0.0,
    };
    let mut iteration = Iteration { joint, choosing, now, leak, pace, first_spread: None, job };
    iteration.measure(&mut [])?;
    let mut plain_steps = PATIENCE;
    let mut has_stalled = false;
    let mut spread = iteration.now.spread();
    while !(has_stalled || iteration.accelerate()?) {
        has_stalled = iteration.step_plainly(plain_steps)?;
        let narrowed = (std::mem::replace(&mut spread, iteration.now.spread()) / spread).ln();
        let steps_left = plain_steps as f64 * -accuracy::promise(false).ln() / narrowed.max(0.0);
        let is_hopeless = steps_left * (joint.work + LEAST_WORK) > MOST_WORK;
        has_stalled |= plain_steps >= FAIR_TRIAL && is_hopeless && !iteration.is_done()?;
        plain_steps *= 2;
    }

    if has_stalled {
        // Where the long run depends on the start, plain steps from nothing find it for each joint state.
        // Mixing may have left the values so far apart that a wrong action would be kept for ever.
        let mixed = iteration.now.clone();
        iteration.now.values.fill(0.0);
        iteration.measure(&mut [])?;
        if !iteration.step_plainly(2 * plain_steps.max(FAIR_TRIAL))? {
            iteration.now = mixed;
        }
    }

    let mut actions = memory::zeros(numbering.size * numbering.copies)?;
    iteration.measure(&mut actions)?;
    let Iterate { values, changes, .. } = &iteration.now;
    // The joint states that can be reached lead only to each other, so the bounds need no others.
    let [least, most] = ends(changes.iter().zip(&joint.reachable).filter(|x| *x.1).map(|x| *x.0));
    let rate = if has_stalled { joint.at_the_start(changes)? } else { least / 2.0 + most / 2.0 };
    let error = (most - rate).max(rate - least) + iteration.rounding();
    let (value, error) = match leak {
        0.0 => (rate, error),
        _ => {
            (joint.at_the_start(values)? + rate / leak, error / leak + iteration.rounding() * pace)
        }
    };
    let rewards = iteration.first_spread.unwrap_or(0.0) / if leak == 0.0 { 1.0 } else { leak };
    let is_loose = error > LOOSE * value.abs().max(LOOSE * rewards);
    Ok(Solved { value, error, is_loose, misses, actions })
}

impl Iteration<'_> {
    /// Sets the changes of the present values.
    fn measure(&mut self, actions: &mut [u8]) -> Result<()> {
        self.job.check()?;
        let Iterate { values, changes, .. } = &mut self.now;
        self.choosing.apply(self.joint, 0, values, changes, actions, self.job)?;
        let lost = if self.joint.system.arms.continuous { self.leak } else { 1.0 };
        let mut bounds = [f64::INFINITY, f64::NEG_INFINITY];
        let mut all_changes = 0f64;
        let mut largest_value = 0.0;
        vectorized!(for (changes, values) in changes.chunks_mut(BAND).zip(values.chunks(BAND)) {
            changes.iter_mut().zip(values).for_each(|(change, value)| *change -= lost * value);
            let [least, most] = ends(changes.iter().copied());
            bounds = [bounds[0].min(least), bounds[1].max(most)];
            all_changes += sum::<f64>(changes);
            largest_value = largest(&[largest_value, largest(values)]);
        });
        self.now.ends = if all_changes.is_nan() { [f64::NAN; 2] } else { bounds };
        self.now.mean_change = all_changes / self.now.changes.len() as f64;
        self.now.largest_value = largest_value;
        Ok(())
    }

    fn rounding(&self) -> f64 {
        self.joint.rounding(0, self.now.largest_value)
            + self.joint.rounding(0, self.pace * largest(&self.now.ends))
    }

    /// Whether the bounds are as near as is promised, or as rounding lets them be. Values that have
    /// overflowed end the iteration too.
    fn is_done(&mut self) -> Result<bool> {
        let spread = self.now.spread();
        let middle = self.now.ends[0] / 2.0 + self.now.ends[1] / 2.0;
        let promise = accuracy::promise(false);
        // The values at the start take a pass to find, so they are left out until the end is near.
        let mut rate = middle.abs() + self.leak * self.now.largest_value;
        if self.leak > 0.0 && spread <= promise * rate {
            rate = (middle + self.leak * self.joint.at_the_start(&self.now.values)?).abs();
        }
        let aim = (promise * rate).max(4.0 * self.rounding());
        let first = *self.first_spread.get_or_insert(spread);
        self.job.reach((WHOLE * (first / spread).ln() / (first / aim).ln()).min(WHOLE) as usize);
        Ok(spread <= aim || !spread.is_finite())
    }

    /// Adds so many `steps` to the values. What all joint states gain alike is left out.
    fn advance(&mut self, steps: f64) {
        let Iterate { values, changes, mean_change, .. } = &mut self.now;
        let factor = steps * self.pace;
        values
            .iter_mut()
            .zip(&*changes)
            .for_each(|(value, change)| *value += factor * (change - *mean_change));
    }

    /// Steps by Anderson's method while that narrows the bounds. Returns whether it is done. If not, it
    /// goes back to the best values that it saw.
    fn accelerate(&mut self) -> Result<bool> {
        let mut mixer = Mixer::new(self.now.values.len())?;
        let mut best = memory::collect(self.now.values.iter().copied())?;
        // Where the long run depends on the start, mixing can inflate the values until rounding hides that.
        let width = |this: &Self| this.now.spread() + this.rounding();
        let mut narrowest = width(self);
        let mut idle = 0;
        while idle < PATIENCE {
            if idle == 0 && self.is_done()? {
                return Ok(true);
            }
            let Iterate { values, changes, mean_change, .. } = &mut self.now;
            mixer.step(values, changes, *mean_change, self.pace, self.job)?;
            self.measure(&mut [])?;
            idle += 1;
            if self.now.spread() < narrowest && width(self) < 0.999 * narrowest {
                best.copy_from_slice(&self.now.values);
                narrowest = width(self);
                idle = 0;
            }
        }
        self.now.values = best;
        self.measure(&mut [])?;
        Ok(false)
    }

    /// Takes up to so many plain steps, which never widen the bounds. Returns whether they have stalled.
    fn step_plainly(&mut self, steps: usize) -> Result<bool> {
        let mut before = self.now.changes.clone();
        let mut leap = 1.0;
        let mut taken = 0;
        while (taken < steps || leap > 1.0) && !self.is_done()? {
            before.copy_from_slice(&self.now.changes);
            self.advance(leap);
            self.measure(&mut [])?;
            let [fall, rise] =
                ends(self.now.changes.iter().zip(&before).map(|(now, then)| now - then));
            let is_still = rise - fall <= leap * STILL * self.now.spread() + self.rounding() / 16.0;
            if is_still && leap > LONGEST_LEAP {
                return Ok(true);
            }
            leap = if is_still { 2.0 * leap } else { 1.0 };
            taken += 1;
        }
        Ok(false)
    }
}

/// The least and the largest. A NaN becomes one of them.
#[inline(always)]
fn ends(values: impl Iterator<Item = f64>) -> [f64; 2] {
    let mut least = rank(f64::INFINITY);
    let mut most = rank(f64::NEG_INFINITY);
    for value in values {
        least = least.min(rank(value));
        most = most.max(rank(value));
    }
    // The map to ranks is its own inverse.
    [least, most].map(|x| f64::from_bits(rank(f64::from_bits(x as u64)) as u64))
}

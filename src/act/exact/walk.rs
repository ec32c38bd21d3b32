//! One step of discrete time under a given policy.
//!
//! Each joint state has one list of choices. In sorted order, a list shares its beginning with the one
//! before it, and so only the rest is contracted.

use super::contraction::{Contraction, last_mean};
use super::joint::{BAND, Joint};
use crate::runtime::{Job, Result, memory};

/// A pass is cut into at most this many pieces, since each begins with the largest contraction.
const MOST_PIECES: usize = 16;

pub(super) struct Walk {
    /// The joint states, in the order of their lists; and those lists, of choices within each arm.
    states: Vec<u32>,
    choices: Vec<u32>,
}

impl Walk {
    pub fn new(joint: &Joint, actions: &[u8], job: Job) -> Result<Self> {
        let numbering = &joint.numbering;
        let mut lists = memory::with_capacity(actions.len())?;
        for (state, row) in actions.chunks_exact(numbering.copies).enumerate() {
            job.check_at(state)?;
            for &number in &numbering.order {
                let axis = &numbering.axes[number];
                let occupied = axis.occupied(axis.rank(state)).iter();
                let states = occupied.flat_map(|x| std::iter::repeat_n(x.state, x.copies as usize));
                let count = joint.places[number].actions as u32;
                lists.extend(
                    states.zip(&row[axis.first_copy..]).map(|(i, &a)| i * count + u32::from(a)),
                );
            }
        }
        let list = |state: u32| &lists[state as usize * numbering.copies..][..numbering.copies];
        let mut states = memory::collect(0..numbering.size as u32)?;
        states.sort_unstable_by_key(|&state| list(state));
        let mut choices = memory::with_capacity(lists.len())?;
        states.iter().for_each(|&state| choices.extend_from_slice(list(state)));
        Ok(Self { states, choices })
    }

    pub fn apply(
        &self,
        joint: &Joint,
        step: usize,
        values: &[f64],
        out: &mut [f64],
        job: Job,
    ) -> Result<()> {
        let copies = joint.numbering.copies;
        let discount = joint.system.clock(step);
        let of_level = |axis: usize| &joint.system.arms.choices[joint.places[axis].at_step(step)..];
        let by_depth: Vec<_> = joint.levels.iter().map(|level| of_level(level.axis)).collect();
        let mut worths = memory::zeros::<f64>(out.len())?;
        let size = out.len().div_ceil(MOST_PIECES).max(BAND);
        let pieces = worths.chunks_mut(size).zip(self.choices.chunks(size * copies));
        job.each(job.threads_for(joint.work), pieces, |(worths, lists), job| {
            let mut contraction = Contraction::new(joint)?;
            // By depth: the rewards of the copies before it.
            let mut rewards = vec![0.0; copies];
            let mut before: &[u32] = &[];
            let mut unchecked = 0;
            for (worth, list) in worths.iter_mut().zip(lists.chunks_exact(copies)) {
                let shared = before.iter().zip(list).take_while(|(a, b)| a == b).count();
                for depth in shared..copies - 1 {
                    let choice = &by_depth[depth][list[depth] as usize];
                    job.check_after(
                        contraction.choose(depth, choice, values) / 8 + 1,
                        &mut unchecked,
                    )?;
                    rewards[depth + 1] = rewards[depth] + choice.reward;
                }
                let last = &by_depth[copies - 1][list[copies - 1] as usize];
                let later = last_mean(joint, last, contraction.after(copies - 1, values));
                *worth = rewards[copies - 1] + last.reward + discount * later;
                before = list;
            }
            job.check()
        })?;
        self.states.iter().zip(worths).for_each(|(&state, worth)| out[state as usize] = worth);
        Ok(())
    }
}

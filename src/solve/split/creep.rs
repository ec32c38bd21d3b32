//! Hastens a policy iteration in which a change creeps along a chain of states.
//!
//! In a queue, a state may gain by serving only once its neighbour does, so that each round moves the
//! boundary by one state. Policy iteration converges from any policy, so more states can be moved on
//! a guess, and those that were wrongly moved all come back together.

use super::censored::Censored;
use crate::arm::ByAction;
use crate::runtime::{Result, memory};

/// Policy iteration usually ends in fewer rounds than this.
const USUAL_ROUNDS: usize = 4;
/// Each round of creeping takes this many times more states along than the one before.
const STRIDE_GROWTH: usize = 4;

pub(super) struct Creep<'a> {
    arm: &'a Censored,
    /// Each link as the state that it leads to and the one that it leaves, sorted. Made when needed.
    links: Vec<(u32, u32)>,
    rounds: usize,
    /// By the action that is being left.
    fronts: ByAction<Front>,
}

#[derive(Clone, Copy)]
struct Front {
    /// How many states left the action of their own accord in the last round.
    left: usize,
    /// How many more were taken along.
    stride: usize,
    /// This falls whenever a stride has gone too far, so that in the end no more are taken.
    longest_stride: usize,
}

impl<'a> Creep<'a> {
    pub fn new(arm: &'a Censored) -> Self {
        let front = Front { left: 0, stride: 0, longest_stride: usize::MAX };
        Self { arm, links: Vec::new(), rounds: 0, fronts: [front; 2] }
    }

    /// Called after each round, with the states that have `left` each action in it.
    pub fn hasten(
        &mut self,
        left: ByAction<Vec<u32>>,
        active: &mut [bool],
        is_in_doubt: impl Fn(usize) -> bool,
    ) -> Result<()> {
        self.rounds += 1;
        let is_late = self.rounds >= USUAL_ROUNDS;
        let counts = [left[0].len(), left[1].len()];
        // A change that creeps through a tie takes along all the states that are in doubt.
        if is_late && self.rounds.is_power_of_two() && counts.contains(&0) {
            (0..active.len()).filter(|&i| is_in_doubt(i)).for_each(|i| active[i] = counts[0] > 0);
        }
        for (action, states) in left.into_iter().enumerate() {
            let front = &mut self.fronts[action];
            let stride = front.next_stride(counts[action], counts[1 - action], is_late);
            if stride > 0 {
                self.take_along(states, stride, action, active)?;
            }
        }
        Ok(())
    }

    /// Of the states that still take `action`, changes the `stride` that lead soonest to `changed` ones.
    fn take_along(
        &mut self,
        mut changed: Vec<u32>,
        stride: usize,
        action: usize,
        active: &mut [bool],
    ) -> Result<()> {
        if self.links.is_empty() {
            let from = |i: usize| self.arm.next(i).map(move |j| (j as u32, i as u32));
            self.links = memory::collect((0..active.len()).flat_map(from))?;
            self.links.sort_unstable();
        }
        let most = changed.len() + stride;
        let mut visited = 0;
        while let Some(&j) = changed.get(visited) {
            let into = &self.links[self.links.partition_point(|link| link.0 < j)..];
            for &(_, i) in into.iter().take_while(|link| link.0 == j) {
                if changed.len() < most && usize::from(active[i as usize]) == action {
                    active[i as usize] = action == 0;
                    memory::extend(&mut changed, [i])?;
                }
            }
            visited += 1;
        }
        Ok(())
    }
}

impl Front {
    /// The front is creeping if about as many states have `left` as in the round before, and most of
    /// those that were taken along have not `returned`.
    fn next_stride(&mut self, left: usize, returned: usize, is_late: bool) -> usize {
        let before = std::mem::replace(&mut self.left, left);
        let is_steady = 4 * left > 3 * before && left <= 2 * before;
        if self.stride > 0 && (left == 0 || 2 * returned > self.stride) {
            self.longest_stride = self.stride / 2;
            self.stride = 0;
        } else if is_late && is_steady {
            self.stride = (STRIDE_GROWTH * self.stride.max(left)).min(self.longest_stride);
        } else {
            self.stride = self.stride.min(left * STRIDE_GROWTH);
        }
        self.stride
    }
}

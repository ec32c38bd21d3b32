//! The state with the highest ratio, of those that are left.

use crate::runtime::{rank, vectorized};

/// States that share one maximum. Ratios change far more often than one is taken, and a block is
/// only marked when they do.
const BLOCK: usize = if cfg!(test) { 4 } else { 256 };
const TAKEN: i64 = i64::MIN;
const STALE: i64 = i64::MAX;

pub(super) struct Queue {
    ranks: Vec<i64>,
    highest: Vec<i64>,
}

impl Queue {
    pub fn new(ratios: impl Iterator<Item = f64>) -> Self {
        let ranks: Vec<i64> = ratios.map(rank).collect();
        Self { highest: vec![STALE; ranks.len().div_ceil(BLOCK)], ranks }
    }

    #[inline]
    pub fn set(&mut self, state: usize, ratio: f64) {
        self.ranks[state] = rank(ratio);
        self.highest[state / BLOCK] = STALE;
    }

    /// Takes out the highest, and of equals the first.
    pub fn pop(&mut self) -> usize {
        let top = vectorized!({
            for (highest, ranks) in self.highest.iter_mut().zip(self.ranks.chunks(BLOCK)) {
                if *highest == STALE {
                    *highest = ranks.iter().fold(TAKEN, |top, &rank| top.max(rank));
                }
            }
            self.highest.iter().fold(TAKEN, |top, &rank| top.max(rank))
        });
        let find = |ranks: &[i64]| ranks.iter().take_while(|&&rank| rank != top).count();
        let first = BLOCK * find(&self.highest);
        let state = first + find(&self.ranks[first..]);
        self.ranks[state] = TAKEN;
        self.highest[state / BLOCK] = STALE;
        state
    }
}

//! The rank that a budget reaches down to, found again at every step of a run.

use crate::runtime::{Result, memory};

/// It moves little from one step to the next, so only the ranks near the last one are sorted out.
pub struct Threshold {
    near: Vec<i64>,
    low: i64,
    high: i64,
}

impl Threshold {
    pub fn new(arms: usize) -> Result<Self> {
        Ok(Self { near: memory::zeros(arms + 1)?, low: i64::MIN, high: i64::MAX })
    }

    /// The `count`-th highest of `ranks`, from 1, and how many of those equal to it are needed.
    pub fn find(&mut self, ranks: &[i64], count: usize) -> (i64, usize) {
        let mut above = 0;
        let mut len = 0;
        for &rank in ranks {
            self.near[len] = rank;
            above += usize::from(rank > self.high);
            len += usize::from((rank >= self.low) & (rank <= self.high));
        }
        if count <= above || count > above + len {
            self.low = i64::MIN;
            self.high = i64::MAX;
            return self.find(ranks, count);
        }
        let (lower, &mut found, higher) = self.near[..len].select_nth_unstable(above + len - count);
        let needed = 1 + higher.iter().filter(|&&rank| rank == found).count();
        // The number of arms above a rank varies by less than its square root, as a rule.
        let reach = 3 * count.min(ranks.len() - count).isqrt() + 4;
        let widened = |edge: i64, inner: i64| edge.saturating_add(edge.saturating_sub(inner) / 2);
        self.low = match lower.len().checked_sub(reach) {
            Some(place) => *lower.select_nth_unstable(place).1,
            None => widened(self.low, found),
        };
        self.high = if higher.len() > reach {
            *higher.select_nth_unstable(reach).1
        } else {
            widened(self.high, found)
        };
        (found, needed)
    }
}

//! Counts which methods a job has used, so that tests and benchmarks can tell which one answered.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// What is counted.
#[derive(Clone, Copy)]
pub enum Use {
    /// Arms that lanes answered.
    Lanes,
    /// Rested arms that were eliminated.
    Rested,
    /// Arms that were solved as sparse ones with a hub.
    Hub,
    /// Arms whose prices were split, and the ranges of those that were left to the ladder.
    Split,
    Gap,
    /// Sweeps that the ladder began, in float64 and in double-double.
    Sweep,
    DoubleSweep,
    /// Policies that were solved afresh, in float64, in double-double and in wider floats.
    Policy,
    DoublePolicy,
    WidePolicy,
    /// Arms with a horizon that were solved as time-expanded arms.
    Expanded,
    /// Arms outside lanes whose derivatives were worked out in float64, or with more digits.
    Gradient,
    PreciseGradient,
}

/// The names of the uses, in their order.
pub const USES: [&str; 13] = [
    "lanes",
    "rested",
    "hub",
    "split",
    "gap",
    "sweep",
    "double sweep",
    "policy",
    "double policy",
    "wide policy",
    "expanded",
    "gradient",
    "precise gradient",
];

#[derive(Default)]
pub(super) struct Tally([AtomicU64; USES.len()]);

impl Tally {
    pub fn add(&self, which: Use, count: usize) {
        self.0[which as usize].fetch_add(count as u64, Relaxed);
    }

    pub fn counts(&self) -> [u64; USES.len()] {
        self.0.each_ref().map(|count| count.load(Relaxed))
    }
}

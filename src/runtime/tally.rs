//! Counts which methods a job has used, so that tests and benchmarks can tell which one answered.

use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

/// Declares what is counted, and the names of those uses in their order.
macro_rules! uses {
    ($($(#[$doc:meta])* $use:ident = $name:literal,)*) => {
        #[derive(Clone, Copy)]
        pub enum Use { $($(#[$doc])* $use,)* }
        pub const USES: [&str; [$($name),*].len()] = [$($name),*];
    };
}

uses! {
    /// Arms that lanes answered.
    Lanes = "lanes",
    /// Rested arms that were eliminated.
    Rested = "rested",
    /// Arms that were solved as sparse ones with a hub.
    Hub = "hub",
    /// Arms whose prices were split, and the ranges of those that were left to the ladder.
    Split = "split",
    Gap = "gap",
    /// Sweeps that the ladder began, in float64 and in double-double.
    Sweep = "sweep",
    DoubleSweep = "double sweep",
    /// Policies that were solved afresh, in float64, in double-double and in wider floats.
    Policy = "policy",
    DoublePolicy = "double policy",
    WidePolicy = "wide policy",
    /// Arms with a horizon that were solved as time-expanded arms.
    Expanded = "expanded",
    /// Arms outside lanes whose derivatives were worked out in float64, or with more digits.
    Gradient = "gradient",
    PreciseGradient = "precise gradient",
}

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

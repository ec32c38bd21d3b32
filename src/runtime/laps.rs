//! Where a job's time goes, for the benchmarks.

use super::JobState;
use std::collections::BTreeMap;
use std::sync::Mutex;
use std::time::Instant;

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Phase {
    Validation,
    Assembly,
    Factorization,
    Solves,
    /// Choosing pivots and bringing their rows up to date.
    Panel,
    Compaction,
    /// Applying a panel to the tableau.
    Update,
}

pub(super) struct Laps {
    phase: Phase,
    since: Instant,
    seconds: BTreeMap<Phase, f64>,
}

impl Laps {
    pub fn enter(&mut self, phase: Phase) {
        *self.seconds.entry(self.phase).or_default() += self.since.elapsed().as_secs_f64();
        self.phase = phase;
        self.since = Instant::now();
    }
}

impl JobState<'_> {
    /// Runs `work` in this job, and returns its seconds by phase.
    pub fn timed<R>(mut self, work: impl FnOnce(&Self) -> R) -> (R, BTreeMap<Phase, f64>) {
        let laps =
            Laps { phase: Phase::Validation, since: Instant::now(), seconds: BTreeMap::new() };
        self.laps = Some(Mutex::new(laps));
        let result = work(&self);
        self.job().enter(Phase::Validation);
        let laps = self.laps.and_then(|laps| laps.into_inner().ok());
        (result, laps.map(|laps| laps.seconds).unwrap_or_default())
    }
}

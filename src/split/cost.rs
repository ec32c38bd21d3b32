//! Rough nanoseconds of the work on a range, from which it is swept or cut.

use super::censored::{Censored, Limits};
use crate::linalg::Ordering;
use crate::linalg::sparse::Factors;
use crate::model::Checked;
use crate::problem::{dense_sweep_time, sparse_pivot_time};

/// Solving one policy, for each state, each entry and each multiply-add of its factors.
const A_STATE: f64 = 50.0;
const AN_ENTRY: f64 = 3.0;
const A_PRODUCT: f64 = 0.7;
/// A cut, with the screens and censoring that follow, takes about a dozen policies, and saves about
/// a third of the sweep. So a sweep that is worth at most this many policies goes ahead.
const POLICIES: f64 = 40.0;
/// Where there is much fill, a cut takes more rounds, and a new ordering and a dear censoring follow.
const FACTORINGS: f64 = 60.0;
/// Censoring may take this many policies, or one part in as many of the sweep.
const CENSORING: f64 = 20.0;
/// It may leave this many times the entries of the arm and its factors.
const GROWTH: f64 = 3.0;
/// Starting a sweep is worth this many.
const SETTING_UP: f64 = 6.0;
/// A sweep keeps a hundred numbers for each state. Beyond this many states it waits until so many
/// cuts have gained nothing.
const MOST_STATES: f64 = 20_000.0;
const STALLS: i32 = 3;

#[derive(Clone, Copy)]
pub(super) struct Cost {
    pub states: f64,
    pub entries: f64,
    /// The entries of the factors, and the multiply-adds of making them.
    pub fill: f64,
    pub work: f64,
}

impl Cost {
    pub fn of_whole(arm: &Checked, ordering: &Ordering) -> Self {
        let (states, entries) = (arm.states() as f64, (arm.links[0] + arm.links[1]) as f64);
        Self { states, entries, fill: ordering.fill, work: ordering.work }
    }

    pub fn of(arm: &Censored, factors: &Factors<f64>) -> Self {
        let (states, entries) = (arm.len() as f64, arm.entries() as f64);
        Self { states, entries, fill: factors.fill() as f64, work: factors.work as f64 }
    }

    /// A guess for what is left of the arm, whose rows are no shorter than they were.
    pub fn censored(self, arm: &Censored) -> Self {
        let (states, entries) = (arm.len() as f64, arm.entries() as f64);
        let fill = (self.fill * states / self.states).max(entries / 2.0);
        Self { states, entries, fill, work: fill * fill / states / 3.0 }
    }

    pub fn of_a_policy(self) -> f64 {
        A_STATE * self.states + AN_ENTRY * (self.entries + self.fill) + A_PRODUCT * self.work
    }

    pub fn of_a_sweep(self, switches: usize) -> f64 {
        let pivot = sparse_pivot_time::<f64>(self.states, self.entries, self.fill, self.work);
        let sparse = switches as f64 * pivot + SETTING_UP * self.of_a_policy();
        sparse.min(dense_sweep_time::<f64>(self.states))
    }

    /// Censoring that goes beyond these has joined states that were far apart, all to all, and what
    /// it leaves would be no quicker to work on.
    pub fn limits(self, switches: usize) -> Limits {
        let time = (CENSORING * self.of_a_policy()).max(self.of_a_sweep(switches) / CENSORING);
        Limits { work: time / A_PRODUCT, entries: GROWTH * (self.entries + self.fill) }
    }

    /// After each of the `stalls`, cutting seems half as likely to pay.
    pub fn favours_sweeping(self, switches: usize, stalls: i32) -> bool {
        let worth = POLICIES * self.of_a_policy() + FACTORINGS * A_PRODUCT * self.work;
        (self.states <= MOST_STATES || stalls >= STALLS)
            && self.of_a_sweep(switches) <= worth * 2f64.powi((stalls - 1).max(0))
    }
}

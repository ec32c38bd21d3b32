//! Joins what was found in all the ranges into one path.

use super::Standards;
use crate::path::{Better, Path, Recorder};
use crate::rules;
use crate::runtime::simd::rank;
use std::cmp::Reverse;

/// A state of the whole arm changes its action.
#[derive(Clone, Copy)]
pub(super) struct Switch {
    pub state: u32,
    pub price: f64,
    /// Whether it may be only rounding, to be undone a little further on.
    pub loose: bool,
}

pub(super) struct Found {
    pub switches: Vec<Switch>,
    pub pcl: Pcl,
}

/// Whether every marginal resource is positive. That of several ranges is the least of theirs.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Pcl {
    Refuted,
    Open,
    Proven,
}

impl Pcl {
    pub fn of(holds: bool) -> Self {
        if holds { Self::Proven } else { Self::Refuted }
    }
}

/// `better` is by state, above all the switches. The path's `pcl` says only that no state goes back
/// to resting.
pub(super) fn join(
    mut better: Vec<Better>,
    mut switches: Vec<Switch>,
    standards: &Standards,
) -> Path {
    let mut pcl = true;
    switches.sort_unstable_by_key(|switch| (Reverse(rank(switch.price)), switch.state));
    let mut undone = vec![false; switches.len()];
    let mut latest = vec![None::<usize>; better.len()];
    for (k, &Switch { state, price, loose }) in switches.iter().enumerate() {
        let is_noise = |before: Switch| {
            (loose || before.loose)
                && before.price - price <= 2.0 * standards.most_blur(state, price)
        };
        match latest[state as usize].take().filter(|&before| is_noise(switches[before])) {
            Some(before) => (undone[before], undone[k]) = (true, true),
            None => latest[state as usize] = Some(k),
        }
    }

    let (mut record, mut high) = (Recorder::new(better.len()), f64::INFINITY);
    for (&Switch { state, price, .. }, _) in
        switches.iter().zip(undone).filter(|&(_, undone)| !undone)
    {
        if rules::is_real(high - price, price, standards.scales.least_price, 0.0) {
            record.segment(high, price, [0.0; 2], &[], |i| better[i]);
        }
        let rests = better[state as usize] == Better::Rest;
        (better[state as usize], high, pcl) = (Better::of(rests), price, pcl && rests);
        record.switched(state as usize, price);
    }
    record.segment(high, f64::NEG_INFINITY, [0.0; 2], &[], |i| better[i]);
    record.finish(standards.scales.price_unit(), pcl)
}

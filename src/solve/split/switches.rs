//! Joins what was found in all the ranges into one path.

use super::Tolerances;
use crate::answer::{Better, Path, Recorder};
use crate::runtime::rank;
use std::cmp::Reverse;

/// A state of the whole arm changes its action.
#[derive(Clone, Copy)]
pub(super) struct Switch {
    pub state: u32,
    pub price: f64,
    /// Whether it may be only rounding, to be undone a little further on.
    pub loose: bool,
}

#[derive(Default)]
pub(super) struct Found {
    pub switches: Vec<Switch>,
    /// Whether every marginal resource was shown to be positive.
    pub pcl: bool,
    pub gaps: Vec<Gap>,
}

impl Found {
    pub fn new(switches: Vec<Switch>, pcl: bool) -> Self {
        Self { switches, pcl, gaps: Vec::new() }
    }
}

/// A range of prices that is left to the ladder.
pub(super) struct Gap {
    pub high: f64,
    pub low: f64,
    /// The states whose actions differ at its two ends.
    pub switching: Vec<u32>,
}

/// The pieces of the path between the gaps, in the units of the scales. `better` is by state, above
/// all the switches. A piece's `pcl` says only that no state goes back to resting.
pub fn join(mut better: Vec<Better>, found: Found, tolerances: &Tolerances) -> Vec<Path> {
    let Found { mut switches, mut gaps, .. } = found;
    switches.sort_unstable_by_key(|switch| (Reverse(rank(switch.price)), switch.state));
    gaps.sort_unstable_by_key(|gap| Reverse(rank(gap.high)));
    let mut pieces = Vec::new();
    let mut rest = &switches[..];
    let mut high = f64::INFINITY;
    for gap in gaps {
        let (above, below) = rest.split_at(rest.partition_point(|switch| switch.price > gap.low));
        if gap.high < high {
            pieces.push(piece(&mut better, above, [high, gap.high], tolerances));
        } else {
            above.iter().for_each(|switch| better[switch.state as usize].reverse());
        }
        gap.switching.iter().for_each(|&state| better[state as usize].reverse());
        rest = below;
        high = gap.low;
    }
    pieces.push(piece(&mut better, rest, [high, f64::NEG_INFINITY], tolerances));
    pieces
}

/// The path between two prices. `better` is given for the higher, and left at the lower.
fn piece(
    better: &mut [Better],
    switches: &[Switch],
    ends: [f64; 2],
    tolerances: &Tolerances,
) -> Path {
    let mut undone = vec![false; switches.len()];
    let mut latest = vec![None::<usize>; better.len()];
    for (k, &Switch { state, price, loose }) in switches.iter().enumerate() {
        let is_noise = |before: Switch| {
            (loose || before.loose)
                && before.price - price <= 2.0 * tolerances.most_blur(state, price)
        };
        match latest[state as usize].take().filter(|&before| is_noise(switches[before])) {
            Some(before) => (undone[before], undone[k]) = (true, true),
            None => latest[state as usize] = Some(k),
        }
    }

    let lasting = switches.iter().zip(undone).filter(|&(_, undone)| !undone);
    let lasting = lasting.map(|(switch, _)| (switch.state as usize, switch.price));
    Recorder::of_switches(better, lasting, ends, tolerances.scales)
}

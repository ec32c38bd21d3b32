//! Arms of two states with constant data, side by side, one in each lane of a vector.
//!
//! Any arm whose indices the lanes cannot prove is left to the induction for one arm.

mod group;

use super::{Horizon, RANGE, centre, table::Table};
use crate::answer::accuracy;
use crate::arm::{ByAction, ByEarning, RESOURCE, REWARD};
use crate::batch::Piece;
use crate::kernel::{Lane, MOST_LANES};
use crate::runtime::{Job, Simd, with_simd};
use crate::solve::Status;
use group::Group;

pub fn suits(problem: &Horizon) -> bool {
    let [batch] = &problem.steps[..] else { return false };
    batch.states == 2 && batch.count() >= MOST_LANES && batch.clock_of_decisions(0).is_none()
}

/// Stores the indices and the status of each arm of the piece that it proves.
pub fn solve(problem: &Horizon, piece: &mut Piece, job: Job) {
    let mut table = Table::default();
    let read = |k: usize| {
        let arm = problem.steps[0].checked(piece.first + k, job).ok()?;
        table.read_checked(&arm).ok()?;
        let terminal = [0, 1].map(|i| problem.terminal.of_arm(piece.first + k).at(i, 0));
        Some((k, Arm::new(&table, terminal, accuracy::promise(arm.average))?))
    };
    // A group goes on until all its arms have settled, so those that settle alike go together.
    let mut found: Vec<_> = (0..piece.status.len()).filter_map(read).collect();
    found.sort_by(|(_, a), (_, b)| a.contraction().total_cmp(&b.contraction()));
    let (places, arms): (Vec<_>, Vec<_>) = found.into_iter().unzip();
    with_simd!(simd => solve_groups(simd, problem.horizon, &places, &arms, piece));
}

#[inline(always)]
fn solve_groups<S: Simd>(
    simd: S,
    horizon: usize,
    places: &[usize],
    arms: &[Arm<f64>],
    piece: &mut Piece,
) {
    for (places, arms) in places.chunks(S::LANES).zip(arms.chunks(S::LANES)) {
        let proven = Group::new(simd, arms).solve(horizon, |t, indices| {
            for (lane, k) in places.iter().enumerate() {
                let own = &mut piece.index[2 * (k * horizon + t)..][..2];
                own.copy_from_slice(&[indices[0].lanes()[lane], indices[1].lanes()[lane]]);
            }
        });
        for (&k, _) in places.iter().zip(proven.truths()).filter(|&(_, proven)| proven) {
            piece.status[k] = Status::Indexable as u8;
        }
    }
}

/// One arm, or a group of them. Lists are by state.
#[derive(Clone, Copy)]
pub(super) struct Arm<X> {
    pub earned: [ByEarning<ByAction<X>>; 2],
    /// The discounted chances of going to state 1.
    pub onward: [ByAction<X>; 2],
    /// The size of its own prices: before the last step, and at it.
    pub scales: [[X; 2]; 2],
    pub final_lead: X,
    pub promise: X,
}

impl<X: Lane> Arm<X> {
    /// A step changes the lead of one state over the other by at most this share of any change in the
    /// next step's.
    #[inline(always)]
    fn contraction(&self) -> X {
        let [[a, b], [c, d]] = self.onward;
        (c - a).abs().max((c - b).abs()).max((d - a).abs()).max((d - b).abs())
    }
}

impl Arm<f64> {
    /// `None` unless each state has a choice, and all amounts are of ordinary size.
    pub fn new(table: &Table, terminal: [f64; 2], promise: f64) -> Option<Self> {
        let offset = centre(terminal);
        let terminal = terminal.map(|reward| reward - offset);
        let states = [table.state(0), table.state(1)];
        let amounts = states.iter().flat_map(|state| state.earned.as_flattened()).chain(&terminal);
        let is_ordinary = |x: &f64| *x == 0.0 || (1.0 / RANGE..RANGE).contains(&x.abs());
        if !(states.iter().all(|state| state.has_choice()) && amounts.into_iter().all(is_ordinary))
        {
            return None;
        }
        let mean = |i: usize, action: usize, values: [f64; 2]| {
            table.row(i, action).map(|(j, weight)| weight * values[j]).sum::<f64>()
        };
        let worths = states.map(|state| state.earned[REWARD][0].max(state.earned[REWARD][1]).abs());
        let scale = |i: usize, next: [f64; 2]| {
            let own = [0, 1].map(|a| states[i].earned[REWARD][a].abs().max(mean(i, a, next)));
            own[0].max(own[1]) / states[i].earned[RESOURCE][1]
        };
        Some(Self {
            earned: states.map(|state| state.earned),
            onward: [0, 1].map(|i| [0, 1].map(|action| mean(i, action, [0.0, 1.0]))),
            scales: [0, 1].map(|i| [scale(i, worths), scale(i, terminal.map(f64::abs))]),
            final_lead: terminal[1] - terminal[0],
            promise,
        })
    }
}

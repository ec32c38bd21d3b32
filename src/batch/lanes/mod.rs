//! Arms side by side, one in each SIMD lane.
//!
//! Lanes answer only for arms in which nothing is doubtful. Every other arm is left pending, so
//! faults and witnesses are found only by the general methods.

mod decisions;
mod dense;
mod elimination;
mod group;
mod indices;
mod pattern;
mod relaxed;
mod sparse;
mod stages;
mod sweep;
mod vector;
mod workspace;

pub(super) use relaxed::{Checklist, Corner};

use super::{Arms, Batch, Kind, PENDING, Piece, Transitions};
use crate::kernel::{MOST_LANES, Mask, Vector};
use crate::runtime::{Job, Result, Simd};
use crate::solve::{Status, cost};
use elimination::Elimination;
use pattern::Pattern;
use std::ops::Range;

/// How a batch is taken into lanes.
pub(super) struct Lanes<'a> {
    batch: &'a Batch<'a>,
    /// `None` if its arms are read straight into a tableau.
    pattern: Option<Pattern>,
    /// `None` if they have a tableau.
    elimination: Option<Elimination>,
}

impl<'a> Lanes<'a> {
    /// The quickest way to the indices, if lanes suit the batch.
    pub fn for_indices(batch: &'a Batch<'a>, job: Job) -> Result<Option<Self>> {
        let n = batch.states;
        if matches!(batch.kind, Kind::Decisions | Kind::DecisionsInTime) {
            let suits = batch.kind == Kind::Decisions && Self::are_small(batch) && is_sound(batch);
            return Ok(suits.then_some(Self { batch, pattern: None, elimination: None }));
        }
        if cost::IN_SPARSE_LANES.contains(&n)
            && batch.count() >= MOST_LANES
            && let Some(pattern) = Pattern::new(batch, true, job)?
            && let most = cost::most_products_in_lanes(n)
            && pattern.len() <= 2 * most
            && let Some(steps) = Elimination::new(&pattern, n, most, job)?
        {
            return Ok(Some(Self { batch, pattern: Some(pattern), elimination: Some(steps) }));
        }
        let straight = batch.kind == Kind::Discrete
            && !batch.forbids()
            && !batch.actions.iter().any(|x| matches!(x.transitions, Transitions::Sparse { .. }));
        if straight && Self::are_small(batch) {
            return Ok(Some(Self { batch, pattern: None, elimination: None }));
        }
        Self::dense(batch, job)
    }

    /// Lanes with a dense tableau, if they suit the batch. These can do more than find indices.
    pub fn dense(batch: &'a Batch<'a>, job: Job) -> Result<Option<Self>> {
        if !Self::are_small(batch) || batch.count() < 2 || batch.clock_of_decisions(0).is_some() {
            return Ok(None);
        }
        let pattern = Pattern::new(batch, false, job)?;
        Ok(pattern.map(|pattern| Self { batch, pattern: Some(pattern), elimination: None }))
    }

    pub fn are_small(batch: &Batch) -> bool {
        let fills_a_group = batch.count() >= MOST_LANES;
        batch.width() <= if fills_a_group { cost::MOST_IN_LANES } else { cost::ALWAYS_IN_LANES }
    }

    fn pattern(&self) -> &Pattern {
        self.pattern.as_ref().expect("only indices are found without one")
    }
}

/// Whether the indices of the batch's sparse matrices can be trusted.
fn is_sound(batch: &Batch) -> bool {
    batch.actions.iter().all(|action| action.transitions.of_arm(0).is_sound(batch.states))
}

/// The groups of `count` arms from number `first` on, each with its place among those arms. A
/// short last group repeats its last arm.
#[inline(always)]
fn groups<S: Simd>(first: usize, count: usize) -> impl Iterator<Item = (Arms, Range<usize>)> {
    let arms = move |k: usize| Arms { first: first + k, last: first + count - 1 };
    (0..count).step_by(S::LANES).map(move |k| (arms(k), k..count.min(k + S::LANES)))
}

/// Writes the results of a group, whose arms are at these `places` of the piece.
#[inline(always)]
fn store<S: Simd>(
    piece: &mut Piece,
    places: Range<usize>,
    index: &[Vector<S>],
    plain: Mask<S>,
    pcl: Mask<S>,
) {
    let n = index.len();
    store_lists(index, &mut piece.index[places.start * n..places.end * n]);
    piece.pcl[places.clone()].copy_from_slice(&pcl.truths()[..places.len()]);
    for (status, plain) in piece.status[places].iter_mut().zip(plain.truths()) {
        *status = if plain { Status::Indexable as u8 } else { PENDING };
    }
}

/// Writes each lane's `list`, arm after arm.
#[inline(always)]
fn store_lists<S: Simd>(list: &[Vector<S>], out: &mut [f64]) {
    for (lane, out) in out.chunks_exact_mut(list.len()).enumerate() {
        for i in 0..list.len() {
            out[i] = list[i].lanes()[lane];
        }
    }
}

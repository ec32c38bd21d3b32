//! The indices of a piece of a batch.

use super::dense::Noise;
use super::elimination::Elimination;
use super::group::Start;
use super::room::Room;
use super::sparse::Sparse;
use super::stages::Stages;
use super::sweep::{Sweep, Vectors};
use super::vector::{Ahead, Arms, Reader};
use super::{Lanes, groups, store_lists, store_statuses};
use crate::batch::{Batch, Kind, Piece};
use crate::kernel::{Lane, Mask};
use crate::runtime::{Simd, vectorized_as, with_simd};
use std::ops::Range;

impl Lanes<'_> {
    /// Stores the results of the piece's plainly indexable arms, and marks the others pending.
    pub fn solve(&self, piece: &mut Piece) {
        // With the size known, the loops over the smallest arms unroll completely.
        match (&self.elimination, self.batch.states) {
            _ if self.batch.kind == Kind::Decisions => super::decisions::solve(self.batch, piece),
            (Some(steps), _) => with_simd!(simd => solve_sparse(simd, self, piece, steps)),
            (_, 2) => with_simd!(simd => solve_dense::<_, 2>(simd, self, piece)),
            (_, 3) => with_simd!(simd => solve_dense::<_, 3>(simd, self, piece)),
            (_, 4) => with_simd!(simd => solve_dense::<_, 4>(simd, self, piece)),
            (_, 5) => with_simd!(simd => solve_dense::<_, 5>(simd, self, piece)),
            _ => with_simd!(simd => solve_dense::<_, 0>(simd, self, piece)),
        }
    }
}

/// `N` is the number of states, or 0 for any.
#[inline(always)]
fn solve_dense<S: Simd, const N: usize>(simd: S, lanes: &Lanes, piece: &mut Piece) {
    // Unrolling is not worth its time to compile for processors that have no vectors.
    if const { N > 0 && S::LANES == 1 } {
        return any_size(lanes, piece);
    }
    let batch = lanes.batch;
    let n = lanes.batch.states;
    let noise = Noise::new(n, n + 1);
    let mut room = Room::new(simd, n, n + 1, true);
    let mut stages = None;
    if let Some(pattern) = &lanes.pattern {
        stages = Some(Stages::new(simd, batch, pattern));
    }
    for (arms, places) in groups::<S>(piece.first, piece.status.len()) {
        let start = if let Some(stages) = &mut stages {
            stages.read(arms);
            room.prepare(stages, n + 1, None)
        } else {
            load::<S, N>(&mut room, batch, arms)
        };
        let pcl = sweep::<S, N>(&mut room, &noise, &start, Some(ahead::<S>(batch, arms)));
        let n = if N == 0 { n } else { N };
        let (mut sweep, v, _) = room.divide(n, n + 1);
        store(simd, batch, arms, (&mut sweep, &v, pcl), places, piece);
    }
}

// The time to compile a function grows faster than its length, so these two stand apart.
#[inline(never)]
fn load<S: Simd, const N: usize>(room: &mut Room<S>, batch: &Batch, arms: Arms) -> Start<S> {
    vectorized_as!(room.simd, {
        let n = if N == 0 { room.n } else { N };
        let (_, mut v, mut rest) = room.divide(n, n + 1);
        let mut group = rest.group(n, n + 1);
        let sizes = group.load(&mut v, batch, arms);
        group.start(&v, sizes)
    })
}

/// Returns the lanes that are PCL-indexable.
#[inline(never)]
pub fn sweep<S: Simd, const N: usize>(
    room: &mut Room<S>,
    noise: &Noise,
    start: &Start<S>,
    ahead: Option<[[Ahead; 2]; 2]>,
) -> Mask<S> {
    vectorized_as!(room.simd, {
        let n = if N == 0 { room.n } else { N };
        let (mut sweep, mut v, rest) = room.divide(n, n + 1);
        let mut dense = rest.into_dense(n, n + 1, noise, start);
        v.plain = start.plain;
        dense.ahead = ahead;
        let pcl = sweep.run(&mut v, start.sizes, &mut dense);
        room.plain = v.plain;
        pcl
    })
}

#[inline(never)]
fn any_size(lanes: &Lanes, piece: &mut Piece) {
    with_simd!(simd => solve_dense::<_, 0>(simd, lanes, piece))
}

#[inline(always)]
fn solve_sparse<S: Simd>(simd: S, lanes: &Lanes, piece: &mut Piece, steps: &Elimination) {
    let batch = lanes.batch;
    let n = lanes.batch.states;
    let mut room = Room::new(simd, n, n + 1, false);
    let (mut sweep, mut v, _) = room.divide(n, n + 1);
    let mut sparse = Sparse::new(Stages::new(simd, batch, lanes.pattern()), steps);
    for (arms, places) in groups::<S>(piece.first, piece.status.len()) {
        sparse.stages.read(arms);
        sparse.begin(&mut v);
        let pcl = sweep.run(&mut v, sparse.stages.sizes, &mut sparse);
        store(simd, batch, arms, (&mut sweep, &v, pcl), places, piece);
    }
}

#[inline(always)]
fn ahead<S: Simd>(batch: &Batch, arms: Arms) -> [[Ahead; 2]; 2] {
    let rewards = [
        Ahead::of::<S>(&batch.actions[0].rewards, arms),
        Ahead::of::<S>(&batch.actions[1].rewards, arms),
    ];
    let mut matrices = rewards;
    for (next, action) in matrices.iter_mut().zip(&batch.actions) {
        if let Some(values) = action.transitions.values() {
            *next = Ahead::of::<S>(values, arms);
        }
    }
    [rewards, matrices]
}

#[inline(always)]
fn store<S: Simd>(
    simd: S,
    batch: &Batch,
    arms: Arms,
    (sweep, v, pcl): (&mut Sweep<S>, &Vectors<S>, Mask<S>),
    places: Range<usize>,
    piece: &mut Piece,
) {
    let n = v.n;
    if let Some(can_act) = &batch.actions[1].allowed {
        let can_act = Reader::new(simd, can_act, arms);
        for i in 0..n {
            let zero = v.side[i].same(0.0);
            let infinite = v.side[i].same(f64::INFINITY);
            let forced = can_act.at(i, 0).equals(zero).select(zero - infinite, infinite);
            sweep.index[i] = v.side[i].equals(zero).select(forced, sweep.index[i]);
        }
    }
    store_lists(sweep.index, n, &mut piece.index[places.start * n..places.end * n]);
    piece.pcl[places.clone()].copy_from_slice(&pcl.truths()[..places.len()]);
    store_statuses(v.plain, &mut piece.status[places]);
}

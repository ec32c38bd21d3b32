//! The indices of a piece of a batch.

use super::dense::Noise;
use super::elimination::Elimination;
use super::group::Start;
use super::sparse::Sparse;
use super::stages::Stages;
use super::sweep::Vectors;
use super::vector::{Ahead, Reader};
use super::workspace::Workspace;
use super::{Lanes, groups, store};
use crate::batch::{Arms, Batch, Kind, Piece};
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::{Simd, vectorized_as, with_simd};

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
    let mut space = Workspace::new(simd, n, n + 1, true);
    let mut stages = None;
    if let Some(pattern) = &lanes.pattern {
        stages = Some(Stages::new(simd, batch, pattern));
    }
    for (arms, places) in groups::<S>(piece.first, piece.status.len()) {
        let start = if let Some(stages) = &mut stages {
            stages.read(arms);
            space.prepare(stages, n + 1, &[])
        } else {
            load::<S, N>(&mut space, batch, arms)
        };
        let pcl = sweep::<S, N>(&mut space, &noise, &start, Some(ahead::<S>(batch, arms)));
        let n = if N == 0 { n } else { N };
        let (sweep, v, _) = space.divide(n, n + 1);
        force(simd, batch, arms, &v, sweep.index);
        store(piece, places, &sweep.index[..n], v.plain, pcl);
    }
}

// The time to compile a function grows faster than its length, so these two stand apart.
#[inline(never)]
fn load<S: Simd, const N: usize>(space: &mut Workspace<S>, batch: &Batch, arms: Arms) -> Start<S> {
    vectorized_as!(space.simd, {
        let n = if N == 0 { space.n } else { N };
        let (_, mut v, mut unused) = space.divide(n, n + 1);
        let mut group = unused.group(n, n + 1);
        let sizes = group.load(&mut v, batch, arms);
        group.start(&v, sizes)
    })
}

/// Returns the lanes that are PCL-indexable.
#[inline(never)]
pub fn sweep<S: Simd, const N: usize>(
    space: &mut Workspace<S>,
    noise: &Noise,
    start: &Start<S>,
    ahead: Option<[[Ahead; 2]; 2]>,
) -> Mask<S> {
    vectorized_as!(space.simd, {
        let n = if N == 0 { space.n } else { N };
        let (mut sweep, mut v, unused) = space.divide(n, n + 1);
        let mut dense = unused.into_dense(n, n + 1, noise, start);
        v.plain = start.plain;
        dense.ahead = ahead;
        let pcl = sweep.run(&mut v, start.sizes, &mut dense);
        space.plain = v.plain;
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
    let mut space = Workspace::new(simd, n, n + 1, false);
    let (mut sweep, mut v, _) = space.divide(n, n + 1);
    let mut sparse = Sparse::new(Stages::new(simd, batch, lanes.pattern()), steps);
    for (arms, places) in groups::<S>(piece.first, piece.status.len()) {
        sparse.stages.read(arms);
        sparse.begin(&mut v);
        let pcl = sweep.run(&mut v, sparse.stages.sizes, &mut sparse);
        force(simd, batch, arms, &v, sweep.index);
        store(piece, places, &sweep.index[..n], v.plain, pcl);
    }
}

#[inline(always)]
fn ahead<S: Simd>(batch: &Batch, arms: Arms) -> [[Ahead; 2]; 2] {
    let [rest, act] = [&batch.actions[0].rewards, &batch.actions[1].rewards];
    let rewards = [Ahead::of::<S>(rest, arms), Ahead::of::<S>(act, arms)];
    let mut matrices = rewards;
    for (next, action) in matrices.iter_mut().zip(&batch.actions) {
        if let Some(values) = action.transitions.values() {
            *next = Ahead::of::<S>(values, arms);
        }
    }
    [rewards, matrices]
}

/// Gives each state that has no choice its infinite index.
#[inline(always)]
fn force<S: Simd>(simd: S, batch: &Batch, arms: Arms, v: &Vectors<S>, index: &mut [Vector<S>]) {
    let Some(can_act) = &batch.actions[1].allowed else { return };
    let can_act = Reader::new(simd, can_act, arms);
    let zero = Vector::splat(simd, 0.0);
    let infinite = zero.same(f64::INFINITY);
    for i in 0..v.n {
        let forced = can_act.at(i, 0).equals(zero).select(zero - infinite, infinite);
        index[i] = v.side[i].equals(zero).select(forced, index[i]);
    }
}

//! The working memory of a group. With its sizes known at compile time, its loops unroll.

use super::dense::{Dense, Noise};
use super::group::{Group, Start};
use super::stages::Stages;
use super::sweep::{Sweep, Vectors};
use crate::kernel::{Mask, Vector};
use crate::runtime::{Simd, vectorized_as};

/// Lists of the sweep itself, and those that a dense source adds.
const SWEEP_LISTS: usize = 8;
const DENSE_LISTS: usize = 6;

pub(super) struct Workspace<S: Simd> {
    pub simd: S,
    pub n: usize,
    /// The lanes that are plain, between one division of the workspace and the next.
    pub plain: Mask<S>,
    vectors: Vec<Vector<S>>,
    masks: Vec<Mask<S>>,
}

/// The part of the workspace that has not been handed out.
pub(super) struct Unused<'a, S: Simd>(S, &'a mut [Vector<S>]);

impl<S: Simd> Workspace<S> {
    /// For `n` states and lists of `width` entries; with a tableau if `dense`.
    #[inline(always)]
    pub fn new(simd: S, n: usize, width: usize, dense: bool) -> Self {
        let zero = Vector::splat(simd, 0.0);
        let more = if dense { (DENSE_LISTS + n) * width + n * n } else { 0 };
        Self {
            simd,
            n,
            plain: zero.equals(zero),
            vectors: vec![zero; SWEEP_LISTS * width + more],
            masks: vec![zero.equals(zero); n],
        }
    }

    #[inline(always)]
    pub fn divide(
        &mut self,
        n: usize,
        width: usize,
    ) -> (Sweep<'_, S>, Vectors<'_, S>, Unused<'_, S>) {
        let plain = self.plain;
        let mut unused = Unused(self.simd, &mut self.vectors[..]);
        let sweep = Sweep {
            distance: unused.take(width),
            unsettled: unused.take(width),
            index: unused.take(width),
            chosen: &mut self.masks[..n],
        };
        let vectors = Vectors {
            n,
            point: unused.take(width),
            ray: unused.take(width),
            c: unused.take(width),
            error: unused.take(width),
            side: unused.take(width),
            plain,
        };
        (sweep, vectors, unused)
    }

    /// Solves arms that have been read. Unless `observed` is empty, an observer's entry is of the value
    /// from that distribution. This is a function of its own, so that it is compiled once.
    #[inline(never)]
    pub fn prepare(
        &mut self,
        stages: &Stages<S>,
        width: usize,
        observed: &[Vector<S>],
    ) -> Start<S> {
        vectorized_as!(self.simd, {
            let n = self.n;
            let (_, mut v, mut unused) = self.divide(n, width);
            let mut group = unused.group(n, width);
            group.copy_matrices(stages, observed);
            group.prepare(&mut v, stages);
            group.start(&v, stages.sizes)
        })
    }
}

impl<'a, S: Simd> Unused<'a, S> {
    #[inline(always)]
    fn take(&mut self, len: usize) -> &'a mut [Vector<S>] {
        self.1.split_off_mut(..len).expect("the workspace was made to fit")
    }

    #[inline(always)]
    pub fn group(&mut self, n: usize, width: usize) -> Group<'a, S> {
        let zero = Vector::splat(self.0, 0.0);
        Group {
            simd: self.0,
            n,
            width,
            base: self.take(n * n),
            table: self.take(n * width),
            passive: self.take(width),
            worth: self.take(width),
            size: zero,
            centres: [zero; 2],
        }
    }

    /// The source for a group that has been solved in this workspace.
    #[inline(always)]
    pub fn into_dense(
        mut self,
        n: usize,
        width: usize,
        noise: &'a Noise,
        start: &Start<S>,
    ) -> Dense<'a, S> {
        let mut dense = Dense {
            n,
            table: self.group(n, width).table,
            size: start.size,
            noise,
            probes: [self.take(width), self.take(width)],
            travel: start.sizes.reward_spread,
            most_resource: start.sizes.most_resource,
            row: self.take(width),
            state_of_row: self.take(width),
            ahead: None,
            forbids: start.sizes.choices.is_some(),
        };
        dense.begin();
        dense
    }
}

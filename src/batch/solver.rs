//! Solving every arm of a batch in pieces, by whichever [`Solver`] is given.

use super::Batch;
use crate::answer::Witness;
use crate::kernel::MOST_LANES;
use crate::runtime::{Error, Job, Result, USES, Use, locked, memory};
use crate::solve::{Solution, Status};
use std::sync::Mutex;

/// A long batch is cut into about this many pieces, each at most this many times larger. Threads
/// that write next to each other would both fault in, and both clear, the same huge page.
const PIECES: usize = 32;

/// The status of an arm that is still to be solved.
pub const PENDING: u8 = u8::MAX;

/// Arm after arm, in row-major order of the batch's shape.
pub struct Solutions {
    /// NaN where an arm has no index.
    pub index: Vec<f64>,
    pub status: Vec<u8>,
    pub pcl: Vec<bool>,
    /// By arm number, in no order.
    pub witnesses: Vec<(usize, Witness)>,
    pub reasons: Vec<(usize, String)>,
    /// How often each method was used.
    pub uses: [u64; USES.len()],
}

/// The results of the arms from number `first` on.
pub struct Piece<'a> {
    pub first: usize,
    pub index: &'a mut [f64],
    pub status: &'a mut [u8],
    pub pcl: &'a mut [bool],
}

pub trait Solver: Sync {
    /// What is reused from arm to arm.
    type Workspace: Default;
    fn solve(&self, k: usize, space: &mut Self::Workspace, job: Job) -> Result<Solution>;
    fn has_lanes(&self) -> bool;
    /// If it has lanes: solves those arms that they can, and leaves the others [`PENDING`].
    fn solve_in_lanes(&self, piece: &mut Piece, job: Job);
}

impl Batch<'_> {
    /// Each arm has `width` indices, and is worth `work` multiply-adds. With `tolerant`, one with
    /// bad values is [`Status::Invalid`].
    pub fn solve_with(
        &self,
        solver: &impl Solver,
        width: usize,
        work: f64,
        tolerant: bool,
        job: Job,
    ) -> Result<Solutions> {
        let count = self.count();
        let mut index = memory::zeros(count.saturating_mul(width))?;
        let (mut status, mut pcl) = (memory::zeros(count)?, memory::zeros(count)?);
        let evidence = Mutex::new((Vec::new(), Vec::new()));
        let mut size = super::piece_size(work);
        if solver.has_lanes() {
            size = (count / PIECES).clamp(size, PIECES * size).next_multiple_of(MOST_LANES);
        }
        let outputs =
            index.chunks_mut(size * width).zip(status.chunks_mut(size)).zip(pcl.chunks_mut(size));
        let piece = |(((index, status), pcl), first)| Piece { first, index, status, pcl };
        let pieces = outputs.zip((0..count).step_by(size)).map(piece);
        self.in_pieces(pieces, work, job, |mut piece, job| {
            piece.status.fill(PENDING);
            if solver.has_lanes() {
                solver.solve_in_lanes(&mut piece, job);
            }
            let mut counted = 0;
            let mut space = Default::default();
            let mut in_lanes = piece.status.len();
            while let Some(k) = piece.next_pending(counted) {
                let solution = match solver.solve(piece.first + k, &mut space, job) {
                    Err(error @ Error::Model(_)) if tolerant => {
                        Solution::unsolved(Status::Invalid, error.amended(|x| x.arm.clear()))
                    }
                    other => other?,
                };
                piece.store(k, &solution);
                if solution.witness.is_some() || solution.reason.is_some() {
                    let (witnesses, reasons) = &mut *locked(&evidence);
                    memory::extend(witnesses, solution.witness.map(|x| (piece.first + k, x)))?;
                    memory::extend(reasons, solution.reason.map(|x| (piece.first + k, x)))?;
                }
                self.advance(k + 1 - counted, job);
                counted = k + 1;
                in_lanes -= 1;
            }
            self.advance(piece.status.len() - counted, job);
            job.count(Use::Lanes, in_lanes);
            Ok(())
        })?;
        let (witnesses, reasons) = std::mem::take(&mut *locked(&evidence));
        Ok(Solutions { index, status, pcl, witnesses, reasons, uses: job.uses() })
    }

    /// A batch's progress counts arms; a single arm counts its own states.
    fn advance(&self, arms: usize, job: Job) {
        if !self.shape.is_empty() {
            job.advance(arms);
        }
    }
}

impl Piece<'_> {
    /// Lanes give `−∞` only to a state that cannot act, which keeps it.
    pub fn raise_to(&mut self, lowest_price: Option<f64>) {
        if let Some(lowest) = lowest_price {
            let can_act = self.index.iter_mut().filter(|index| **index > f64::NEG_INFINITY);
            can_act.for_each(|index| *index = index.max(lowest));
        }
    }

    fn next_pending(&self, from: usize) -> Option<usize> {
        // Usually no arm is pending, and testing for that is much quicker than a search.
        let rest = &self.status[from..];
        rest.contains(&PENDING).then(|| from + rest.iter().take_while(|&&x| x != PENDING).count())
    }

    fn store(&mut self, k: usize, solution: &Solution) {
        let n = self.index.len() / self.status.len();
        match &solution.index[..] {
            [] => self.index[k * n..][..n].fill(f64::NAN),
            index => self.index[k * n..][..n].copy_from_slice(index),
        }
        self.status[k] = solution.status as u8;
        self.pcl[k] = solution.pcl;
    }
}

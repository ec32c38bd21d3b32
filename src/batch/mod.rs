//! Many arms of one size. Small ones are swept side by side; the rest, and any that the lanes
//! are unsure of, take the general sweep.

mod arms;
mod frontiers;
mod lanes;
mod policies;
mod residues;
mod solver;

pub(crate) use arms::{Arms, Axes, position};
pub use arms::{Batch, Kind, Operand, Operands, Transitions};
pub use frontiers::Frontiers;
pub use residues::Residues;
pub use solver::Solutions;
pub(crate) use solver::{PENDING, Piece, Solver};

use crate::arm::{Checked, Clock, validate_actions, with_compressed, with_decisions};
use crate::kernel::MOST_LANES;
use crate::runtime::{Error, Job, Result, memory};
use crate::solve::{Options, Solution, solve};
use lanes::{Checklist, Lanes};
use std::ops::Range;

/// A piece of work is about this many multiply-adds: far above the cost of handing it out, and
/// far below what a person waiting on Ctrl-C would notice.
const PIECE: f64 = 3e6;

impl Batch<'_> {
    /// Solves every arm. With `tolerant`, one with bad values is [`crate::solve::Status::Invalid`].
    pub fn solve(&self, options: Options, tolerant: bool, job: Job) -> Result<Solutions> {
        let suits = options.are_plain() && self.count() > 0;
        let lanes = if suits { Lanes::for_indices(self, job)? } else { None };
        let solver = Indices { batch: self, options, lanes };
        self.solve_with(&solver, self.width(), self.arm_work(), tolerant, job)
    }

    pub fn validate(&self, job: Job) -> Result<()> {
        let lanes = Lanes::dense(self, job)?;
        let checked = self.by_piece(job, |arms, job| {
            let mut list = Checklist::new(&arms);
            if let Some(lanes) = &lanes {
                lanes.validate(&mut list);
            }
            list.left().try_for_each(|k| self.with_arm(k, job, |_| Ok(()))).map(Some)
        });
        checked.map(drop)
    }

    /// `task` of each piece's arms. Any `None` makes the result `None`.
    pub fn by_piece<R: Send>(
        &self,
        job: Job,
        task: impl Fn(Range<usize>, Job) -> Result<Option<R>> + Sync,
    ) -> Result<Option<Vec<R>>> {
        let size = piece_size(self.arm_work());
        let count = self.count();
        let size = if Lanes::are_small(self) { size.next_multiple_of(MOST_LANES) } else { size };
        let mut results = memory::collect((0..count.div_ceil(size)).map(|_| None))?;
        let pieces = results.iter_mut().zip((0..count).step_by(size));
        self.in_pieces(pieces, self.arm_work(), job, |(result, first), job| {
            task(first..count.min(first + size), job).map(|found| *result = found)
        })?;
        Ok(results.into_iter().collect())
    }

    /// Validates arm `k` and works on it.
    pub fn with_arm<R>(
        &self,
        k: usize,
        job: Job,
        task: impl FnOnce(&Checked) -> Result<R>,
    ) -> Result<R> {
        let Some(clock) = self.clock_of_decisions(k) else {
            return with_compressed(self.checked(k, job)?, job, task);
        };
        let links = self.validate_actions(k, clock, job)?;
        with_decisions(&self.actions_of(k), self.states, links, clock, job, task)
            .map_err(|error| self.named(k, error))
    }

    /// Validates arm `k` of any number of actions. Returns its entries off the diagonals.
    pub fn validate_actions(&self, k: usize, clock: Clock, job: Job) -> Result<usize> {
        job.check()?;
        let validate = || validate_actions(&self.actions_of(k), self.states, clock, job);
        self.without_residues(job, validate).map_err(|error| self.named(k, error))
    }

    /// Arm `k` of two actions, validated.
    pub fn checked(&self, k: usize, job: Job) -> Result<Checked<'_>> {
        job.check()?;
        let validate = || Checked::new(self.model(k), job);
        self.without_residues(job, validate).map_err(|error| self.named(k, error))
    }

    pub fn named(&self, k: usize, error: Error) -> Error {
        error.amended(|fault| fault.arm = position(&self.shape, k))
    }

    /// The work of one arm in multiply-adds: a cubic term, and a quadratic overhead.
    fn arm_work(&self) -> f64 {
        let n = self.width() as f64;
        2.0 * n * n * n + 150.0 * n * n
    }

    /// Runs `task` on each piece of the batch, whose arms are each worth `arm_work` multiply-adds.
    pub fn in_pieces<I: Send>(
        &self,
        pieces: impl ExactSizeIterator<Item = I> + Send,
        arm_work: f64,
        job: Job,
        task: impl Fn(I, Job) -> Result<()> + Sync,
    ) -> Result<()> {
        let job = if self.shape.is_empty() { job } else { job.quiet() };
        share_out(pieces, arm_work * self.count() as f64, self.width(), job, task)
    }
}

/// Runs `task` on each piece, which together are `work` multiply-adds on arms of `n` states.
/// Threads go across pieces, unless there are too few, or too little memory for an arm each.
pub fn share_out<I: Send>(
    mut pieces: impl ExactSizeIterator<Item = I> + Send,
    work: f64,
    n: usize,
    job: Job,
    task: impl Fn(I, Job) -> Result<()> + Sync,
) -> Result<()> {
    let threads = job.threads_for(work);
    let space = memory::bytes_of::<f64>(4 * threads * n * n);
    let checked = |piece, job: Job| task(piece, job).and_then(|()| job.check());
    if threads == 1 || pieces.len() < threads || memory::ensure(space).is_err() {
        return pieces.try_for_each(|piece| checked(piece, job));
    }
    job.each(threads, pieces, checked)
}

fn piece_size(arm_work: f64) -> usize {
    (PIECE / arm_work).ceil() as usize
}

/// The indices of ordinary arms.
struct Indices<'a> {
    batch: &'a Batch<'a>,
    options: Options<'a>,
    lanes: Option<Lanes<'a>>,
}

impl Solver for Indices<'_> {
    type Workspace = ();

    fn solve(&self, k: usize, (): &mut (), job: Job) -> Result<Solution> {
        self.batch.with_arm(k, job, |arm| solve(arm, self.options, job))
    }

    fn has_lanes(&self) -> bool {
        self.lanes.is_some()
    }

    fn solve_in_lanes(&self, piece: &mut Piece, _: Job) {
        self.lanes.as_ref().expect("it has lanes").solve(piece);
        piece.raise_to(self.options.lowest_price);
    }
}

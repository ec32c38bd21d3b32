//! Many arms of one size. Small ones are swept side by side; the rest, and any that the lanes
//! are unsure of, take the general sweep.

mod arms;
mod frontiers;
mod lanes;

pub use arms::{Batch, Kind, Operand, Transitions};
pub use frontiers::Frontiers;

use crate::error::{Error, Fault, Result};
use crate::model::{Checked, with_compressed};
use crate::path::Witness;
use crate::real::MOST_LANES;
use crate::runtime::{Context, memory};
use crate::solve::{Method, Options, Solution, Status, solve};
use lanes::Lanes;
use std::ops::Range;
use std::sync::{Mutex, PoisonError};

/// A piece of work is about this many multiply-adds: far above the cost of handing it out, and
/// far below what a person waiting on Ctrl-C would notice.
const PIECE: f64 = 3e6;
/// A long batch is cut into about this many pieces, each at most this many times larger. Threads
/// that write next to each other would both fault in, and both clear, the same huge page.
const PIECES: usize = 32;

/// Arm after arm, in row-major order of the batch's shape.
pub struct Solutions {
    /// NaN where an arm has no index.
    pub index: Vec<f64>,
    pub status: Vec<u8>,
    pub pcl: Vec<bool>,
    /// By arm number, in no order.
    pub witnesses: Vec<(usize, Witness)>,
    pub reasons: Vec<(usize, String)>,
}

/// The results of the arms from number `first` on.
struct Piece<'a> {
    first: usize,
    index: &'a mut [f64],
    status: &'a mut [u8],
    pcl: &'a mut [bool],
}

/// The status of an arm that is still to be solved.
const PENDING: u8 = u8::MAX;

impl Batch<'_> {
    /// Solves every arm. With `tolerant`, one with bad values is [`Status::Invalid`].
    pub fn solve(&self, options: Options, tolerant: bool, context: Context) -> Result<Solutions> {
        let (n, count) = (self.states, self.count());
        let mut index = memory::zeros(count.saturating_mul(n))?;
        let (mut status, mut pcl) = (memory::zeros(count)?, memory::zeros(count)?);
        let evidence = Mutex::new((Vec::new(), Vec::new()));
        let plain = matches!(
            options,
            Options { method: Method::Auto, direction: None, family: None, leaf: None, .. }
        );
        let lanes = if plain && count > 0 { Lanes::for_indices(self, context)? } else { None };

        let mut size = self.piece_size();
        if lanes.is_some() {
            size = (count / PIECES).clamp(size, PIECES * size).next_multiple_of(MOST_LANES);
        }
        let outputs =
            index.chunks_mut(size * n).zip(status.chunks_mut(size)).zip(pcl.chunks_mut(size));
        let pieces = outputs.enumerate().map(|(k, ((index, status), pcl))| Piece {
            first: k * size,
            index,
            status,
            pcl,
        });
        self.in_pieces(pieces, context, |mut piece, context| {
            match &lanes {
                Some(lanes) => lanes.solve(&mut piece),
                None => piece.status.fill(PENDING),
            }
            if let Some(lowest) = options.lowest_price {
                let can_act = piece.index.iter_mut().filter(|index| **index > f64::NEG_INFINITY);
                can_act.for_each(|index| *index = index.max(lowest));
            }
            let mut counted = 0;
            while let Some(k) = piece.next_pending(counted) {
                let solved =
                    self.with_arm(piece.first + k, context, |arm| solve(arm, options, context));
                let solution = match solved {
                    Err(Error::Model(fault)) if tolerant => Solution::unsolved(
                        Status::Invalid,
                        Error::Model(Fault { arm: Vec::new(), ..fault }),
                    ),
                    other => other?,
                };
                piece.store(k, &solution);
                if solution.witness.is_some() || solution.reason.is_some() {
                    let mut all = evidence.lock().unwrap_or_else(PoisonError::into_inner);
                    memory::extend(&mut all.0, solution.witness.map(|x| (piece.first + k, x)))?;
                    memory::extend(&mut all.1, solution.reason.map(|x| (piece.first + k, x)))?;
                }
                self.advance(k + 1 - counted, context);
                counted = k + 1;
            }
            self.advance(piece.status.len() - counted, context);
            Ok(())
        })?;
        let (witnesses, reasons) = evidence.into_inner().unwrap_or_else(PoisonError::into_inner);
        Ok(Solutions { index, status, pcl, witnesses, reasons })
    }

    pub fn validate(&self, context: Context) -> Result<()> {
        let lanes = Lanes::dense(self, context)?;
        let checked = self.by_piece(context, |arms, context| {
            let mut done = vec![false; arms.len()];
            lanes.iter().for_each(|lanes| lanes.validate(arms.start, &mut done));
            let mut doubtful = arms.zip(done).filter(|&(_, done)| !done);
            doubtful.try_for_each(|(k, _)| self.checked(k, context).map(drop)).map(Some)
        });
        checked.map(drop)
    }

    /// [`crate::advantage`] of every arm, or `None` if it is that for any.
    pub fn advantage(
        &self,
        active: &[bool],
        price: f64,
        context: Context,
    ) -> Result<Option<Vec<f64>>> {
        let (n, lanes) = (self.states, Lanes::dense(self, context)?);
        let pieces = self.by_piece(context, |arms, context| {
            let (mut found, mut done) = (memory::zeros(arms.len() * n)?, vec![false; arms.len()]);
            if let Some(lanes) = &lanes {
                lanes.advantage(arms.start, (active, price), &mut found, &mut done);
            }
            for ((k, out), _) in arms.zip(found.chunks_mut(n)).zip(done).filter(|&(_, done)| !done)
            {
                let own = &active[k * n..][..n];
                match self.with_arm(k, context, |arm| crate::advantage(arm, own, price, context))? {
                    Some(gains) => out.copy_from_slice(&gains),
                    None => return Ok(None),
                }
            }
            Ok(Some(found))
        })?;
        pieces.map(|pieces| memory::collect(pieces.into_iter().flatten())).transpose()
    }

    /// `task` of every arm, which is given the arm's number; `None` if it is that for any.
    pub fn map<R: Send>(
        &self,
        context: Context,
        task: impl Fn(usize, &Checked, Context) -> Result<Option<R>> + Sync,
    ) -> Result<Option<Vec<R>>> {
        let pieces = self.by_piece(context, |arms, context| {
            arms.map(|k| self.with_arm(k, context, |arm| task(k, arm, context)))
                .collect::<Result<Option<Vec<R>>>>()
        })?;
        pieces.map(|pieces| memory::collect(pieces.into_iter().flatten())).transpose()
    }

    /// `task` of each piece's arms; `None` if it is that for any.
    pub(crate) fn by_piece<R: Send>(
        &self,
        context: Context,
        task: impl Fn(Range<usize>, Context) -> Result<Option<R>> + Sync,
    ) -> Result<Option<Vec<R>>> {
        let (size, count) = (self.piece_size(), self.count());
        let size = if Lanes::are_small(self) { size.next_multiple_of(MOST_LANES) } else { size };
        let mut results = memory::collect((0..count.div_ceil(size)).map(|_| None))?;
        self.in_pieces(results.iter_mut().enumerate(), context, |(piece, result), context| {
            task(piece * size..count.min((piece + 1) * size), context).map(|found| *result = found)
        })?;
        Ok(results.into_iter().collect())
    }

    /// Validates arm `k` and works on it.
    pub(crate) fn with_arm<R>(
        &self,
        k: usize,
        context: Context,
        task: impl FnOnce(&Checked) -> Result<R>,
    ) -> Result<R> {
        with_compressed(self.checked(k, context)?, context, task)
    }

    /// A fault names the arm.
    fn checked(&self, k: usize, context: Context) -> Result<Checked<'_>> {
        context.check()?;
        Checked::new(self.model(k), context).map_err(|error| match error {
            Error::Model(fault) => Error::Model(Fault { arm: self.position(k), ..fault }),
            other => other,
        })
    }

    /// The worth of one arm in multiply-adds: its cube, and what comes with any arm.
    fn arm_work(&self) -> f64 {
        let n = self.states as f64;
        2.0 * n * n * n + 150.0 * n * n
    }

    fn piece_size(&self) -> usize {
        (PIECE / self.arm_work()).ceil() as usize
    }

    /// Threads go across arms, unless there are too few, or too little memory for one each.
    fn in_pieces<I: Send>(
        &self,
        mut pieces: impl ExactSizeIterator<Item = I> + Send,
        context: Context,
        task: impl Fn(I, Context) -> Result<()> + Sync,
    ) -> Result<()> {
        let context = if self.shape.is_empty() { context } else { context.quiet() };
        let threads = context.threads_for(self.arm_work() * self.count() as f64);
        let room = || memory::bytes_of::<f64>(2 * threads * self.states * self.states);
        if threads == 1 || pieces.len() < threads || memory::ensure(room()).is_err() {
            return pieces
                .try_for_each(|piece| task(piece, context).and_then(|()| context.check()));
        }
        context.each(threads, pieces, |piece, context| {
            task(piece, context).and_then(|()| context.check())
        })
    }

    /// A batch's progress counts arms; a single arm counts its own states.
    fn advance(&self, arms: usize, context: Context) {
        if !self.shape.is_empty() {
            context.advance(arms);
        }
    }
}

impl Piece<'_> {
    fn next_pending(&self, from: usize) -> Option<usize> {
        // Testing for one is much quicker than finding it, and usually there is none.
        let rest = &self.status[from..];
        rest.contains(&PENDING).then(|| from + rest.iter().take_while(|&&x| x != PENDING).count())
    }

    fn store(&mut self, k: usize, solution: &Solution) {
        let n = self.index.len() / self.status.len();
        match &solution.index[..] {
            [] => self.index[k * n..][..n].fill(f64::NAN),
            index => self.index[k * n..][..n].copy_from_slice(index),
        }
        (self.status[k], self.pcl[k]) = (solution.status as u8, solution.pcl);
    }
}

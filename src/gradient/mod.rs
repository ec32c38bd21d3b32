//! Exact derivatives of the indices of discrete-time arms, which have been solved.

mod algebra;
mod factors;
mod group;

use crate::batch::{Batch, Kind, Operand};
use crate::error::Result;
use crate::real::{Double, Long, MOST_LANES, Real};
use crate::runtime::simd::{Simd, WithSimd, arch};
use crate::runtime::{Context, memory};
use crate::solve::Status;
use algebra::{Algebra, ByProducts, InLanes};
use group::Group;

/// Beyond this, matrix products are as fast as lanes.
const MOST_IN_LANES: usize = if cfg!(test) { 6 } else { 24 };
/// Beyond this, floats of 320 bits take over ten seconds.
const MOST_IN_LONG: usize = 256;
/// Sums over arms are made in this many pieces, whatever the threads, so that they do not depend
/// on those.
const PIECES: usize = 16;
/// The states of a tie are tried in at most this many orders.
const MOST_ORDERS: usize = 8;
/// Indices this near, beside their size, may be in either order.
const TIED: f64 = 1e-9;
/// Groups between looks at the clock.
const CHECK_EVERY: usize = 32;

#[derive(Clone, Copy, PartialEq)]
pub enum Goal {
    /// The derivatives of a weighted sum of the indices by `P0`, `P1`, `r0`, `r1`, `q0`, `q1` and
    /// the discount.
    Gradient,
    /// `(Y0 / γ)ᵀ`, `(Y1 / γ)ᵀ` and `H` of [`factors`], by the states' own numbers.
    Factors,
}

pub struct Derivatives<'a> {
    pub batch: &'a Batch<'a>,
    pub index: &'a [f64],
    pub weights: Operand<'a>,
    pub goal: Goal,
    /// By result: whether it is wanted only as a sum over the arms. It then has a few rows to add up.
    pub summed: Vec<bool>,
}

/// A piece's share of each result, and how far apart its arms are there.
struct Outputs<'a>(Vec<(&'a mut [f64], usize)>);

impl Outputs<'_> {
    /// Each result, from where an arm's begins.
    #[inline(always)]
    fn of(&mut self, arm: usize) -> impl Iterator<Item = &mut [f64]> {
        self.0.iter_mut().map(move |(values, stride)| &mut values[arm * *stride..])
    }
}

struct Piece<'a> {
    first: usize,
    status: &'a mut [u8],
    outputs: Outputs<'a>,
}

impl Derivatives<'_> {
    /// Arms that are not [`Status::Indexable`] add nothing. Nor do those that become
    /// [`Status::NoGradient`].
    pub fn find(&self, status: &mut [u8], context: Context) -> Result<Vec<Vec<f64>>> {
        let (n, count) = (self.batch.states, status.len());
        let size = count.div_ceil(PIECES).max(1).next_multiple_of(if n > MOST_IN_LANES {
            1
        } else {
            MOST_LANES
        });
        let lens = match self.goal {
            Goal::Gradient => &[n * n, n * n, n, n, n, n, 1][..],
            Goal::Factors => &[n * n; 3],
        };
        let rows = |summed: bool| if summed { count.div_ceil(size) } else { count };
        let room = lens
            .iter()
            .zip(&self.summed)
            .map(|(len, &summed)| memory::zeros(len.saturating_mul(rows(summed))));
        let mut results = room.collect::<Result<Vec<Vec<f64>>>>()?;
        let pieces = status.chunks_mut(size).enumerate();
        let mut pieces: Vec<_> = pieces
            .map(|(k, status)| Piece { first: k * size, status, outputs: Outputs(Vec::new()) })
            .collect();
        for ((result, &len), &summed) in results.iter_mut().zip(lens).zip(&self.summed) {
            for (piece, values) in
                pieces.iter_mut().zip(result.chunks_mut(if summed { len } else { len * size }))
            {
                piece.outputs.0.push((values, if summed { 0 } else { len }));
            }
        }
        let work = (5 * n + 300) as f64 * (n * n) as f64;
        self.batch.in_pieces(pieces.into_iter(), work, context, |mut piece, context| {
            let mut done = vec![false; piece.status.len()];
            if n <= MOST_IN_LANES {
                arch().dispatch(Lanes {
                    problem: self,
                    piece: &mut piece,
                    done: &mut done,
                    context,
                })?;
            }
            for k in (0..done.len()).filter(|&k| !done[k]) {
                let skipped = piece.status[k] != Status::Indexable as u8;
                let settled = skipped
                    || self.alone::<f64>(&mut piece, k, context)?
                    || self.alone::<Double>(&mut piece, k, context)?
                    || (self.deserves_long(piece.first + k)
                        && self.alone::<Long>(&mut piece, k, context)?);
                if !settled {
                    piece.status[k] = Status::NoGradient as u8;
                }
            }
            Ok(())
        })?;
        Ok(results)
    }

    /// Under a discount no policy is singular, so more digits will do.
    fn deserves_long(&self, arm: usize) -> bool {
        self.discount(arm) < 1.0 && self.batch.states <= MOST_IN_LONG
    }

    #[inline(always)]
    fn discount(&self, arm: usize) -> f64 {
        let Kind::Discrete { discount } = &self.batch.kind else { unreachable!("it is discrete") };
        discount.of_arm(arm).at(0, 0)
    }

    fn index_of(&self, arm: usize) -> &[f64] {
        &self.index[arm * self.batch.states..][..self.batch.states]
    }

    #[inline(always)]
    fn load<A: Algebra>(&self, group: &mut Group<A>, lane: usize, arm: usize) {
        let weights = self.weights.of_arm(arm);
        let actions = [self.batch.action_of(0, arm), self.batch.action_of(1, arm)];
        group.load(lane, (&actions, self.discount(arm)), self.index_of(arm), |i| weights.at(i, 0));
    }

    /// Returns whether arm `k` of the piece could be done in `T`.
    fn alone<T: Real>(&self, piece: &mut Piece, k: usize, context: Context) -> Result<bool> {
        let (n, index) = (self.batch.states, self.index_of(piece.first + k));
        let mut group = Group::new(ByProducts { zero: T::of(0.0), n, context })?;
        group.orders[0].sort(index);
        for _ in 0..MOST_ORDERS {
            context.check()?;
            self.load(&mut group, 0, piece.first + k);
            if group.compute(self.goal)?.approx() == 1.0 {
                group.store(0, self.goal, &mut piece.outputs, k);
                return Ok(true);
            }
            // In a tie, a state whose marginal resource is not yet positive waits for the others.
            let (states, per_slope) = (&mut group.orders[0].states, &group.factors.per_slope);
            let is_early = |&place: &usize| {
                index[states[place]].is_finite()
                    && !(0.0..f64::INFINITY).contains(&per_slope[place].approx())
            };
            let Some(early) = (0..n).find(is_early) else { break };
            let price = index[states[early]];
            let tied = states[early..]
                .iter()
                .take_while(|&&i| price - index[i] <= TIED * price.abs())
                .count();
            if tied == 1 {
                break;
            }
            states[early..early + tied].rotate_left(1);
        }
        Ok(false)
    }
}

struct Lanes<'a, 'b> {
    problem: &'a Derivatives<'a>,
    piece: &'a mut Piece<'b>,
    done: &'a mut [bool],
    context: Context<'a>,
}

impl WithSimd for Lanes<'_, '_> {
    type Output = Result<()>;

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> Result<()> {
        let Self { problem, piece, done, context } = self;
        let mut group = Group::new(InLanes { simd, n: problem.batch.states })?;
        let solved: Vec<usize> =
            (0..done.len()).filter(|&k| piece.status[k] == Status::Indexable as u8).collect();
        for (number, arms) in solved.chunks(S::LANES).enumerate() {
            if number % CHECK_EVERY == 0 {
                context.check()?;
            }
            // A short last group repeats its last arm.
            for lane in 0..S::LANES {
                let arm = piece.first + arms[lane.min(arms.len() - 1)];
                group.orders[lane].sort(problem.index_of(arm));
                problem.load(&mut group, lane, arm);
            }
            let sound = group.compute(problem.goal)?;
            for (lane, &k) in
                arms.iter().enumerate().filter(|&(lane, _)| sound.lanes()[lane] == 1.0)
            {
                group.store(lane, problem.goal, &mut piece.outputs, k);
                done[k] = true;
            }
        }
        Ok(())
    }
}

//! An order for the states of a tie. The formula for a derivative needs each state to have a
//! positive marginal resource when its turn comes, which not every order gives it.

use super::algebra::{Algebra, ByProducts};
use super::factors::{Factors, Twin};
use crate::arm::RESOURCE;
use crate::kernel::{Lane, Real, subtract_multiple};
use crate::runtime::{Result, vectorized};

/// Two indices may be in either order if they differ by less than this share of their size,
const TIED: f64 = 1e-9;
/// or by less than this share of the smallest rewards.
const TIED_AT_ZERO: f64 = 1e-13;
/// A state keeps its turn if its marginal resource is at least this share of the tie's largest.
const THRESHOLD: f64 = 0.1;

/// Whether any two finite indices are so near that they may be tied.
pub fn may_tie(index: &[f64]) -> bool {
    let size = |x: &f64| if x.is_finite() { x.abs() } else { 0.0 };
    let gap = TIED * index.iter().map(size).fold(0.0, Lane::max);
    let mut any = false;
    for (i, own) in index.iter().enumerate() {
        any = index[..i].iter().fold(any, |any, other| any | ((own - other).abs() <= gap));
    }
    any
}

impl<T: Real> Factors<ByProducts<'_, T>> {
    /// The places in a better order: Gaussian elimination of the tableau, with threshold pivoting
    /// on the marginal resources of each tie. The factors are spoilt.
    pub fn untied(&mut self) -> Result<Vec<usize>> {
        let (n, stride) = self.algebra.shape();
        self.find_tableau(Twin::First)?;
        let table = &mut self.scratch[1];
        // With every state at rest, the marginal resources are `q1 − (I + D)·q0`.
        let mut slopes: Vec<T> = self.earned.iter().map(|earned| earned[RESOURCE][1]).collect();
        for (row, earned) in table.chunks_exact(stride).zip(&self.earned) {
            subtract_multiple(&mut slopes, earned[RESOURCE][0], &row[..n]);
        }
        let price = |place: usize| {
            if self.finite[place].is_zero() { f64::NAN } else { self.prices[place].approx() }
        };
        let mut places: Vec<usize> = (0..n).collect();
        for turn in 0..n {
            self.algebra.job.check()?;
            let own = price(places[turn]);
            let resource = |place: usize| self.earned[place][RESOURCE][1].approx();
            let gap = TIED * own.abs()
                + TIED_AT_ZERO * self.least_reward.approx() / resource(places[turn]);
            let tied =
                || places[turn..].iter().take_while(|&&place| (own - price(place)).abs() <= gap);
            let share = |&place: &usize| slopes[place].approx() / resource(place);
            let best = tied().map(share).fold(0.0, f64::max);
            let chosen = tied().position(|place| share(place) >= THRESHOLD * best).unwrap_or(0);
            places[turn..=turn + chosen].rotate_right(1);

            let k = places[turn];
            let reciprocal = T::of(1.0) / table[k * stride + k];
            let pivot_row: Vec<T> =
                table[k * stride..][..n].iter().map(|&x| (x * reciprocal).flush()).collect();
            let slope = slopes[k];
            vectorized!(T => {
                subtract_multiple(&mut slopes, slope, &pivot_row);
                for &i in &places[turn + 1..] {
                    let row = &mut table[i * stride..][..n];
                    subtract_multiple(row, row[k].flush(), &pivot_row);
                }
            });
        }
        Ok(places)
    }
}

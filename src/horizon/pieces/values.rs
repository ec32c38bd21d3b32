//! A value as a function of the price: one [`Series`] for each range of prices on which one policy is optimal.

use super::series::{Amount, ORDERS, Series};
use crate::answer::accuracy;
use crate::arm::{ByAction, ByEarning, EARNINGS, RESOURCE, REWARD};
use crate::kernel::Real;
use crate::runtime::{Result, memory};

/// A value from the previous piece's lowest price down to this one's.
#[derive(Clone, Copy)]
pub struct Piece {
    pub low: f64,
    pub series: Series,
}

/// What the comparisons of one step are judged by.
#[derive(Clone, Copy)]
pub struct Margins {
    /// By order, as shares of a series' size: the most that the input's rounding could make of a term.
    pub blur: [f64; ORDERS],
    /// The error of the arithmetic, as a share of that.
    pub error: f64,
    /// Prices are one if they are within this share of the larger of themselves and `scale`.
    pub resolution: f64,
    pub scale: f64,
}

/// The advantage of the higher action over a range of prices.
enum Advantage {
    /// It is zero at every price, and at every discount near 1 if the discount vanishes.
    Zero,
    /// It has one sign above this price, and is positive below it or not.
    Turns { at: f64, is_positive_below: bool },
}

impl Margins {
    /// The most by which a price may differ from this one and be the same.
    #[inline(always)]
    fn near(&self, price: f64) -> f64 {
        if price.is_finite() {
            accuracy::allowance(self.resolution, price, self.scale)
        } else {
            0.0
        }
    }

    /// Visits the ranges on which each of two values has one series, with their lowest prices, while `visit` says so.
    #[inline(always)]
    fn overlay(
        &self,
        mut values: [&[Piece]; 2],
        mut visit: impl FnMut(f64, [&Series; 2]) -> bool,
    ) -> bool {
        while let [[first, ..], [second, ..]] = values {
            let low = first.low.max(second.low);
            if !visit(low, [&first.series, &second.series]) {
                return false;
            }
            let edge = low - self.near(low);
            values = values.map(|pieces| &pieces[usize::from(pieces[0].low >= edge)..]);
        }
        true
    }

    /// Sets `sum` to one value and `chance` times another.
    #[inline(always)]
    pub fn add(&self, values: [&[Piece]; 2], chance: Amount, sum: &mut Vec<Piece>) -> Result<()> {
        sum.clear();
        memory::grow(sum, values[0].len() + values[1].len())?;
        self.overlay(values, |low, [first, second]| {
            sum.push(Piece { low, series: first.plus(chance, second) });
            true
        });
        Ok(())
    }

    /// Sets `best` to the better of two values, and returns the price below which that is the second. `None` if
    /// there is no such price, or if an advantage is too small to tell from zero and yet is not zero.
    #[inline(always)]
    pub fn better_of(
        &self,
        values: ByAction<&[Piece]>,
        best: &mut Vec<Piece>,
    ) -> Result<Option<f64>> {
        best.clear();
        memory::grow(best, values[0].len() + values[1].len() + 1)?;
        let mut high = f64::INFINITY;
        let mut index = None;
        let is_indexable = self.overlay(values, |low, sides| {
            let parts = match self.advantage(sides, high, low) {
                None => return false,
                Some(Advantage::Zero) => [None, Some((low, index.is_some()))],
                Some(Advantage::Turns { at, is_positive_below }) => {
                    if at >= high - self.near(high) {
                        [None, Some((low, is_positive_below))]
                    } else if at <= low + self.near(low) {
                        [None, Some((low, !is_positive_below))]
                    } else {
                        [Some((at, !is_positive_below)), Some((low, is_positive_below))]
                    }
                }
            };
            for (low, acts) in parts.into_iter().flatten() {
                if acts {
                    index = index.or(Some(high));
                } else if index.is_some() {
                    return false;
                }
                let series = sides[usize::from(acts)];
                match best.last_mut() {
                    Some(last) if last.series.mark == series.mark => last.low = low,
                    _ => best.push(Piece { low, series: *series }),
                }
                high = low;
            }
            true
        });
        Ok(is_indexable.then(|| index.unwrap_or(f64::NEG_INFINITY)))
    }

    /// The first term of the advantage that is not zero decides it between the prices `high` and `low`.
    #[inline(always)]
    fn advantage(
        &self,
        [lower, higher]: ByAction<&Series>,
        high: f64,
        low: f64,
    ) -> Option<Advantage> {
        if lower.mark == higher.mark {
            return Some(Advantage::Zero);
        }
        let differs = |order: usize, k: usize| {
            lower.terms[order][k].residue != higher.terms[order][k].residue
        };
        let order =
            (0..ORDERS).find(|&order| differs(order, REWARD) || differs(order, RESOURCE))?;
        let mut gap: ByEarning<f64> = [0.0; 2];
        let mut blur = [0.0; 2];
        for k in EARNINGS.into_iter().filter(|&k| differs(order, k)) {
            gap[k] = (higher.terms[order][k].value - lower.terms[order][k].value).approx();
            blur[k] = self.blur[order] * (lower.size[k] + higher.size[k]);
        }
        let blur_at = |price: f64| blur[REWARD] + price.abs() * blur[RESOURCE];
        let is_clear = |k: usize| gap[k].abs() > blur[k];
        if is_clear(RESOURCE) {
            let at = gap[REWARD] / gap[RESOURCE] + 0.0;
            let is_sharp =
                at.is_finite() && self.error * blur_at(at) <= self.near(at) * gap[RESOURCE].abs();
            let is_sure = is_sharp && (is_clear(REWARD) || !differs(order, REWARD));
            return is_sure
                .then_some(Advantage::Turns { at, is_positive_below: gap[RESOURCE] > 0.0 });
        }
        // The resource is the same, or too nearly so to matter at these prices.
        let farthest = if differs(order, RESOURCE) { high.abs().max(low.abs()) } else { 0.0 };
        let keeps_its_sign = gap[REWARD].abs() > blur_at(2.0 * farthest);
        keeps_its_sign
            .then_some(Advantage::Turns { at: f64::INFINITY, is_positive_below: gap[REWARD] > 0.0 })
    }
}

//! Reads a state's index, or a witness, from the signs of its advantage along the grid of prices.

use super::{Doubt, Induction, Insertion};
use crate::answer::{Witness, accuracy};
use crate::arm::{ByEarning, RESOURCE, REWARD};
use std::ops::Range;

/// A witness's advantages are this many times their errors, far beyond the input's rounding.
const CLEAR: f64 = 1e3;
/// A doubt that spans more columns than this is likely to be a flat advantage.
const MOST_IN_DOUBT: usize = 16;

impl Induction {
    pub(super) fn flat(&self, state: usize) -> Doubt {
        Doubt { state, pair: self.pair, index: f64::NAN, prices: Vec::new() }
    }

    /// Where a line is zero that has these values at column `place − 1` and at `place`.
    #[inline(always)]
    fn zero_between(&self, place: usize, [high, low]: [f64; 2]) -> Insertion {
        let scale = 1.0 / (low * self.weights[place - 1] - high * self.weights[place]);
        let shares = [low * scale, -high * scale];
        let price = shares[0] * self.prices[place - 1] + shares[1] * self.prices[place];
        Insertion { place, shares, price }
    }

    /// Where the advantage of state `i`, plus a `shift`, is zero before column `place`.
    #[inline(always)]
    fn edge(&self, i: usize, place: usize, shift: ByEarning<f64>) -> f64 {
        let high = self.advantage(i, place - 1) + self.amount(shift, place - 1);
        self.zero_between(place, [high, self.advantage(i, place) + self.amount(shift, place)]).price
    }

    /// Whether the advantage of state `i`, which is in doubt in these columns, stays within `error` of
    /// zero over more prices than the promise allows.
    #[inline(always)]
    pub(super) fn may_be_flat(
        &self,
        i: usize,
        &Range { start: first, end }: &Range<usize>,
        error: ByEarning<f64>,
        promise: f64,
        scale: f64,
    ) -> bool {
        if first == self.columns || end == 0 {
            return false;
        } else if first == 0 || end == self.columns {
            return true;
        }
        let top = self.edge(i, first, error);
        top - self.edge(i, end, error.map(|x| -x)) > accuracy::allowance(promise, top, scale)
    }

    /// Those of the columns in `doubt` that still are with a smaller `error`.
    #[inline(always)]
    pub(super) fn narrowed(
        &self,
        i: usize,
        doubt: Range<usize>,
        error: ByEarning<f64>,
    ) -> Range<usize> {
        let rests = |&k: &usize| self.advantage(i, k) < -self.amount(error, k);
        let acts = |&k: &usize| self.advantage(i, k) > self.amount(error, k);
        let first = doubt.start + doubt.clone().take_while(rests).count();
        first..doubt.end - doubt.rev().take_while(acts).count()
    }

    /// The index of state `i`, whose advantage is in doubt in the columns `first..end`, unless
    /// that is too wide. Asks for a column at each change of sign that is not `negligible`.
    #[inline(always)]
    pub(super) fn index(
        &mut self,
        i: usize,
        Range { start: first, end }: Range<usize>,
        error: ByEarning<f64>,
        negligible: ByEarning<f64>,
        promise: f64,
        scale: f64,
    ) -> std::result::Result<f64, Doubt> {
        if first == self.columns || end == 0 {
            return Ok(if end == 0 { f64::INFINITY } else { f64::NEG_INFINITY });
        }
        let mut index = None;
        for place in first.max(1)..self.columns.min(end + 1) {
            let ends = [self.advantage(i, place - 1), self.advantage(i, place)];
            if (ends[0] > 0.0) != (ends[1] > 0.0) {
                let insertion = self.zero_between(place, ends);
                let is_off = |k: usize| ends[k].abs() > self.amount(negligible, place - 1 + k);
                if is_off(0) && is_off(1) {
                    self.insertions.push(insertion);
                }
                index = index.or(Some(insertion.price));
            }
        }
        let Some(index) = index.filter(|_| first > 0 && end < self.columns) else {
            return Err(self.flat(i));
        };
        let top = self.edge(i, first, error);
        let bottom = self.edge(i, end, error.map(|x| -x));
        let near = accuracy::allowance(promise, index, scale) / 2.0;
        if top - bottom <= near {
            return Ok(if bottom <= 0.0 && 0.0 <= top { 0.0 } else { index });
        }
        let mut prices = Vec::new();
        if end <= first + MOST_IN_DOUBT {
            prices.extend([index + near, index - near]);
            let columns = self.prices[first.min(end)..end].iter();
            prices.extend(columns.filter(|&price| (price - index).abs() > near));
        }
        Err(Doubt { state: i, pair: self.pair, index, prices })
    }

    /// The clearest pair of prices at which state `i` acts and then rests, if any is clear enough.
    #[cold]
    pub fn witness(&self, i: usize, error: ByEarning<f64>, scale: f64) -> Option<Witness> {
        // The clearest price so far at which it acts, and the clearest witness, each with its clarity.
        let mut acting = (0.0, 0.0);
        let mut best = (CLEAR, None);
        for column in 0..self.columns {
            let mut price = self.prices[column];
            let mut advantage = self.advantage(i, column);
            if self.weights[column] == 0.0 {
                // The price is taken so far out that the slope decides the sign.
                let next = column.clamp(1, self.columns - 2);
                let distance = scale + 2.0 * (self.advantage(i, next) / advantage).abs();
                price = self.prices[next] + distance * price;
                advantage = self.advantage(i, next) + distance * advantage;
            }
            let clarity = advantage / (error[REWARD] + price.abs() * error[RESOURCE]);
            if clarity > acting.0 {
                acting = (clarity, price);
            } else if -clarity > best.0 && acting.0 > best.0 {
                let witness = Witness { state: i, active_price: acting.1, passive_price: price };
                best = (acting.0.min(-clarity), Some(witness));
            }
        }
        best.1
    }
}

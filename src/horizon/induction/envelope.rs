//! Finds which action of one state is the best at each price, by comparing two at a time.
//!
//! The actions are taken from the lowest. If one overtakes the last of those before it at a higher price
//! than that took over at, then that is never the best, and the one before it is compared next.

use super::{Doubt, Induction, Stop};
use crate::answer::accuracy;
use crate::arm::ByEarning;
use crate::runtime::Simd;

/// What the advantages of one state are judged by.
#[derive(Clone, Copy)]
pub(super) struct Margins {
    /// Their error; the same with the rounding of a common offset; and what is too small to bend a value.
    pub error: ByEarning<f64>,
    pub blurred: ByEarning<f64>,
    pub negligible: ByEarning<f64>,
    pub promise: f64,
    pub scale: f64,
}

/// An action, and the price below which it beats all the lower ones.
#[derive(Clone, Copy)]
pub(super) struct Corner {
    action: usize,
    price: f64,
}

impl Induction {
    /// Writes the indices of state `i`, whose actions have been weighed.
    #[inline(always)]
    pub(super) fn rank_the_actions<S: Simd>(
        &mut self,
        simd: S,
        i: usize,
        margins: Margins,
        index: &mut [f64],
    ) -> Option<Stop> {
        let n = self.table.states;
        let actions = self.table.actions;
        let first_insertion = self.insertions.len();
        let earlier_doubts = self.doubts.len();
        self.envelope.clear();
        for action in 0..actions {
            if !self.table.choices(i)[action].is_allowed {
                continue;
            }
            let mut price = f64::INFINITY;
            while let Some(&last) = self.envelope.last() {
                self.pair = [last.action, action];
                price = match self.crossing(simd, i, margins) {
                    Ok(price) => price,
                    Err(doubt) if actions > 2 && doubt.prices.is_empty() => {
                        return Some(Stop::Unsuited);
                    }
                    Err(doubt) => {
                        if let Some(witness) = self.witness(i, margins.blurred, margins.scale) {
                            return Some(if actions > 2 {
                                Stop::Unsuited
                            } else {
                                Stop::NotIndexable(witness)
                            });
                        }
                        let likely = doubt.index;
                        self.doubts.push(doubt);
                        likely
                    }
                };
                if price.is_nan() || price < last.price {
                    break;
                }
                self.envelope.pop();
            }
            self.envelope.push(Corner { action, price });
        }
        for level in 1..actions {
            let corner = self.envelope.iter().find(|corner| corner.action >= level);
            index[(level - 1) * n + i] = corner.map_or(f64::NEG_INFINITY, |corner| corner.price);
        }
        if self.envelope.len() < actions && actions > 2 && self.doubts.len() == earlier_doubts {
            self.drop_needless_columns(first_insertion, margins);
        }
        None
    }

    /// The price below which the higher action of the pair is the better.
    #[inline(always)]
    fn crossing<S: Simd>(&mut self, simd: S, i: usize, margins: Margins) -> Result<f64, Doubt> {
        let Margins { error, blurred, negligible, promise, scale } = margins;
        let mut doubt = self.compare(simd, i, blurred);
        let mut may_be_flat = false;
        if blurred != error {
            let scale = scale + self.offset / self.table.most_resource(i);
            may_be_flat = self.may_be_flat(i, &doubt, blurred, promise, scale);
            doubt = self.narrowed(i, doubt, error);
        }
        let found = self.index(i, doubt, error, negligible, promise, scale);
        if may_be_flat { Err(self.flat(i)) } else { found }
    }

    /// A value does not bend where two actions meet that are not the best. The state's insertions begin
    /// at `first`.
    fn drop_needless_columns(&mut self, first: usize, Margins { promise, scale, .. }: Margins) {
        for k in (first..self.insertions.len()).rev() {
            let price = self.insertions[k].price;
            let near = 4.0 * accuracy::allowance(promise, price, scale);
            if self.envelope.iter().all(|corner| (corner.price - price).abs() > near) {
                self.insertions.swap_remove(k);
            }
        }
    }
}

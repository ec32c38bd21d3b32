//! Keeps the values of an undiscounted arm small, however many steps they add up.
//!
//! Taking one function of the price off every state's value changes no advantage. If the arm mixes,
//! what is left stays bounded, so that errors grow with the horizon and not with its square.

use super::Induction;
use crate::arm::{EARNINGS, RESOURCE, REWARD};
use crate::kernel::{Lane, MOST_LANES, Real, Vector};
use crate::runtime::{Result, Simd, memory, with_simd};

impl Induction {
    /// Takes the value of the state with the least reward off all, and measures what is left.
    pub fn make_relative(&mut self) -> Result<()> {
        let len = self.columns.next_multiple_of(MOST_LANES);
        let worth = |i: usize| self.bounds[i].worth;
        let least = (0..self.bounds.len()).min_by(|&i, &j| worth(i).total_cmp(&worth(j)));
        let base = &self.values[least.unwrap_or(0) * self.stride..][..len];
        let base = memory::collect(base.iter().copied())?;
        // Columns of padding count for nothing, and neither does that of price 0.
        let counts = |column: usize| column < self.columns && self.prices[column] != 0.0;
        let per_price = |k: usize| if counts(k) { 1.0 / self.prices[k].abs() } else { 0.0 };
        let per_price = memory::collect((0..len).map(per_price))?;
        with_simd!(simd => subtract_base(simd, self, &base, &per_price));
        Ok(())
    }
}

#[inline(always)]
fn subtract_base<S: Simd>(simd: S, induction: &mut Induction, base: &[f64], per_price: &[f64]) {
    let Induction { values, bounds, prices, weights, stride, columns, .. } = induction;
    let at_zero = 1 + prices[1..*columns - 1].partition_point(|&price| price > 0.0);
    for (row, bounds) in values.chunks_exact_mut(*stride).zip(bounds) {
        // The reward's bound has room to spare, so that noise near price 0 is not read as a slope.
        let reward = 2.0 * (row[at_zero] - base[at_zero]).abs() + bounds.worth;
        let mut resource = Vector::splat(simd, 0.0);
        for k in 0..base.len() / S::LANES {
            let value = Vector::read(simd, row, k) - Vector::read(simd, base, k);
            value.write(row, k);
            let beyond =
                value.abs().minus_product(value.same(reward), Vector::read(simd, weights, k));
            resource = resource.max(beyond * Vector::read(simd, per_price, k));
        }
        bounds.size[REWARD] = reward;
        bounds.size[RESOURCE] = resource.largest();
        for k in EARNINGS {
            bounds.error[k] += f64::UNIT * bounds.size[k];
        }
    }
}

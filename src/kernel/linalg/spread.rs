//! One sparse row, spread out while it is eliminated.

use super::rows::subtract_multiple;
use crate::kernel::real::Real;
use crate::runtime::{Result, memory};
use std::cmp::Reverse;
use std::collections::BinaryHeap;

pub struct Spread<T> {
    values: Vec<T>,
    /// A bit for each entry, and the words that have any. Looking through all the words instead
    /// would take quadratic time where every row leads to one last state.
    present: Vec<u64>,
    words: BinaryHeap<Reverse<u32>>,
    /// The sum of the rows of a block so far, side by side. It is empty between blocks.
    block: Vec<T>,
}

impl<T: Real> Spread<T> {
    pub fn new(columns: usize) -> Result<Self> {
        let present = vec![0; columns.div_ceil(64)];
        let values = memory::zeros(columns)?;
        Ok(Self { values, present, words: BinaryHeap::new(), block: Vec::new() })
    }

    #[inline(always)]
    pub fn add(&mut self, column: usize, value: T) {
        self.values[column] = self.values[column] + value;
        self.mark(column / 64, 1 << (column % 64));
    }

    /// Adds a multiple of a row whose columns ascend.
    #[inline(always)]
    pub fn add_row(&mut self, weight: T, (columns, values): (&[u32], &[T])) {
        /// Most of the work is in the dense blocks of the factors, where columns come in runs.
        const RUN: usize = 8;
        let mut k = 0;
        while k < columns.len() {
            let j = columns[k] as usize;
            let rest = columns.len() - k;
            let is_run = |len: usize| columns[k + len - 1] as usize == j + len - 1;
            if rest < RUN || !is_run(RUN) {
                self.add(j, weight * values[k]);
                k += 1;
            } else if rest >= 2 * RUN && is_run(rest) {
                subtract_multiple(&mut self.values[j..j + rest], -weight, &values[k..]);
                return (j..j + rest)
                    .step_by(64)
                    .for_each(|first| self.mark_run(first, (j + rest - first).min(64)));
            } else {
                subtract_multiple(&mut self.values[j..j + RUN], -weight, &values[k..k + RUN]);
                self.mark_run(j, RUN);
                k += RUN;
            }
        }
    }

    /// The same for a row of a factor. If its block `goes_on`, the next call must be for the row of its
    /// first column, which has all its other columns. So a block is summed densely and spread out once.
    #[inline(always)]
    pub fn add_row_of_block(&mut self, weight: T, row: (&[u32], &[T]), goes_on: bool) {
        if self.block.is_empty() && !goes_on {
            return self.add_row(weight, row);
        }
        let (columns, values) = row;
        let mut block = std::mem::take(&mut self.block);
        if block.is_empty() {
            block.resize(values.len(), T::zero());
        }
        let first = block.len() - values.len();
        subtract_multiple(&mut block[first..], -weight, values);
        if goes_on {
            self.add(columns[0] as usize, block[first]);
        } else {
            self.add_row(T::of(1.0), (columns, &block[first..]));
            block.clear();
        }
        self.block = block;
    }

    pub fn is_in_a_block(&self) -> bool {
        !self.block.is_empty()
    }

    /// Takes out the entry with the lowest column.
    #[inline(always)]
    pub fn pop(&mut self) -> Option<(usize, T)> {
        let word = self.words.peek()?.0 as usize;
        let bits = &mut self.present[word];
        let column = 64 * word + bits.trailing_zeros() as usize;
        *bits &= *bits - 1;
        if *bits == 0 {
            self.words.pop();
        }
        Some((column, std::mem::replace(&mut self.values[column], T::zero())))
    }

    /// Marks up to 64 columns.
    #[inline(always)]
    fn mark_run(&mut self, first: usize, len: usize) {
        let bits = ((1u128 << len) - 1) << (first % 64);
        self.mark(first / 64, bits as u64);
        self.mark((first + len - 1) / 64, (bits >> 64) as u64);
    }

    #[inline(always)]
    fn mark(&mut self, word: usize, bits: u64) {
        if self.present[word] == 0 {
            self.words.push(Reverse(word as u32));
        }
        self.present[word] |= bits;
    }
}

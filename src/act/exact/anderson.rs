//! Anderson's method: of the last few steps, it takes the mixture whose changes are the most even.
//!
//! Its tables are many times the size of a cache, so they are laid out by bands of joint states, and
//! a step reads each of them once.

use super::joint::{BAND, TABLE_WORK};
use crate::kernel::total;
use crate::runtime::{Job, Result, memory, vectorized};

/// It mixes this many steps, or fewer if their tables would take more than these bytes.
const MOST_MIXED: usize = 6;
const MOST_BYTES: usize = 1 << 29;

pub(super) struct Mixer {
    slots: usize,
    band: usize,
    /// For each band, pairs of changes and of the values that they led to: first the last ones, and then
    /// in each slot how they differed from one step to the next.
    tables: Vec<f64>,
    /// By two slots: the inner product of their differences of changes.
    products: [[f64; MOST_MIXED]; MOST_MIXED],
    /// The slots in use, from the oldest to the newest; `None` before the first step.
    used: Option<Vec<usize>>,
}

impl Mixer {
    pub fn new(size: usize) -> Result<Self> {
        let slots = (MOST_BYTES / (2 * size_of::<f64>() * size)).clamp(1, MOST_MIXED);
        let band = size.min(BAND);
        let tables = memory::zeros(2 * (slots + 1) * size.next_multiple_of(band))?;
        Ok(Self { slots, band, tables, products: Default::default(), used: None })
    }

    /// Adds `pace` times the changes, less their `mean`, to the values, and mixes that with earlier steps.
    pub fn step(
        &mut self,
        values: &mut [f64],
        changes: &[f64],
        mean: f64,
        pace: f64,
        job: Job,
    ) -> Result<()> {
        let Self { slots, band, .. } = *self;
        match &mut self.used {
            None => self.used = Some(Vec::new()),
            Some(used) if used.len() < slots => used.push(used.len()),
            Some(used) => used.rotate_left(1),
        }
        let used = self.used.as_deref().unwrap_or_default();
        let newest = used.last().copied().unwrap_or(0);
        let threads = job.threads_for(TABLE_WORK * (used.len() * values.len()) as f64);

        // By band and slot: its inner products with the newest difference, and with the changes.
        let mut parts = memory::filled([[0.0; 2]; MOST_MIXED], values.len().div_ceil(band))?;
        let own = self.tables.chunks_mut(2 * (slots + 1) * band).zip(&mut parts);
        let bands = values.chunks_mut(band).zip(changes.chunks(band)).zip(own);
        job.each(threads, bands, |((values, changes), (tables, parts)), _| {
            let (last, differences) = tables.split_at_mut(2 * band);
            let [last_changes, last_values] = halves(last, values.len());
            let pair = &mut differences[2 * band * newest..][..2 * band];
            let [of_changes, of_values] = halves(pair, values.len());
            vectorized!(for i in 0..values.len() {
                let change = changes[i] - mean;
                values[i] += pace * change;
                of_changes[i] = change - std::mem::replace(&mut last_changes[i], change);
                of_values[i] = values[i] - std::mem::replace(&mut last_values[i], values[i]);
            });
            let of_changes = |slot: usize| &differences[2 * band * slot..][..values.len()];
            vectorized!(for &slot in used {
                parts[slot] = [
                    total(of_changes(slot), of_changes(newest), |a, b| a * b),
                    total(of_changes(slot), last_changes, |a, b| a * b),
                ];
            });
            Ok(())
        })?;
        let inner = |slot: usize, with: usize| parts.iter().map(|own| own[slot][with]).sum::<f64>();
        for &slot in used {
            self.products[slot][newest] = inner(slot, 0);
            self.products[newest][slot] = self.products[slot][newest];
        }

        let weights = self.weights(used, used.iter().map(|&slot| inner(slot, 1)).collect());
        let bands = values.chunks_mut(band).zip(self.tables.chunks(2 * (slots + 1) * band));
        job.each(threads, bands, |(values, tables), _| {
            vectorized!(for (&slot, weight) in used.iter().zip(&weights) {
                let of_values = &tables[(2 * slot + 3) * band..];
                values.iter_mut().zip(of_values).for_each(|(sum, x)| *sum -= weight * x);
            });
            Ok(())
        })
    }

    /// Solves the normal equations of that least-squares problem. A step that all but repeats the
    /// newer ones gets no weight.
    fn weights(&self, used: &[usize], mut sides: Vec<f64>) -> Vec<f64> {
        const REPEATED: f64 = 1e-12;
        let row = |&slot: &usize| used.iter().map(|&other| self.products[slot][other]).collect();
        let mut rows: Vec<Vec<f64>> = used.iter().map(row).collect();
        let is_kept =
            |rows: &[Vec<f64>], k: usize| rows[k][k] > REPEATED * self.products[used[k]][used[k]];
        for k in (0..rows.len()).rev() {
            for i in 0..if is_kept(&rows, k) { k } else { 0 } {
                let factor = rows[i][k] / rows[k][k];
                (0..k).for_each(|j| rows[i][j] -= factor * rows[k][j]);
                sides[i] -= factor * sides[k];
            }
        }
        for k in 0..rows.len() {
            let known: f64 = (0..k).map(|j| rows[k][j] * sides[j]).sum();
            sides[k] = if is_kept(&rows, k) { (sides[k] - known) / rows[k][k] } else { 0.0 };
        }
        sides
    }
}

/// The first `len` numbers of each half.
fn halves(pair: &mut [f64], len: usize) -> [&mut [f64]; 2] {
    let (first, second) = pair.split_at_mut(pair.len() / 2);
    [&mut first[..len], &mut second[..len]]
}

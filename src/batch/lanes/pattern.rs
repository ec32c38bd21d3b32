//! Where any arm of a batch may move under either action.

use crate::arm::ByAction;
use crate::batch::{Batch, Operand, Transitions};
use crate::runtime::{Job, Result, memory, vectorized};
use std::ops::Range;

/// Dense matrices are searched for a pattern with at most one entry in this many.
const PATTERN_SPARSITY: usize = 6;

/// Compressed rows that include the diagonal. Their entries are called *slots*.
pub(super) struct Pattern {
    starts: Vec<usize>,
    columns: Vec<u32>,
    /// By action: where each value is among an arm's, and its slot.
    pub stored: ByAction<Vec<(usize, usize)>>,
}

impl Pattern {
    /// With `search`, entries of a dense matrix that are zero in every arm are left out, and
    /// there is no pattern unless most are. Nor is there one if sparse indices are broken.
    pub fn new(batch: &Batch, search: bool, job: Job) -> Result<Option<Self>> {
        let n = batch.states;
        if !super::is_sound(batch) {
            return Ok(None);
        }
        let mut used = [Vec::new(), Vec::new()];
        for (used, action) in used.iter_mut().zip(&batch.actions) {
            if let (Transitions::Dense(values), true) = (&action.transitions, search) {
                let Some(found) = used_entries(batch, values, job)? else { return Ok(None) };
                *used = found;
            }
        }
        let mut pattern =
            Self { starts: vec![0], columns: Vec::new(), stored: [Vec::new(), Vec::new()] };
        let mut slots = vec![usize::MAX; n];
        for i in 0..n {
            let first = pattern.columns.len();
            let mut slot = |j: usize| {
                if !(first..pattern.columns.len()).contains(&slots[j]) {
                    slots[j] = pattern.columns.len();
                    pattern.columns.push(j as u32);
                }
                slots[j]
            };
            slot(i);
            for (action, stored) in pattern.stored.iter_mut().enumerate() {
                match &batch.actions[action].transitions {
                    Transitions::Dense(values) => {
                        let columns = (0..n).filter(|j| !search || used[action][i * n + j] != 0);
                        let row = i * values.grid.row_stride;
                        memory::extend(stored, columns.map(|j| (row + j, slot(j))))?;
                    }
                    Transitions::Sparse { starts, columns, .. } => {
                        let entries = starts[i]..starts[i + 1];
                        memory::extend(stored, entries.map(|k| (k, slot(columns[k] as usize))))?;
                    }
                    Transitions::Identity => {}
                }
            }
            pattern.starts.push(pattern.columns.len());
        }
        Ok(Some(pattern))
    }

    pub fn len(&self) -> usize {
        self.columns.len()
    }

    /// The slots of a row, of which the first is its diagonal.
    #[inline(always)]
    pub fn slots(&self, i: usize) -> Range<usize> {
        self.starts[i]..self.starts[i + 1]
    }

    /// Those slots, with their columns.
    #[inline(always)]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, usize)> {
        self.slots(i).zip(self.columns[self.slots(i)].iter().map(|&j| j as usize))
    }
}

/// By entry, the bits that any arm has there; `None` as soon as too many have some.
fn used_entries(batch: &Batch, values: &Operand, job: Job) -> Result<Option<Vec<u64>>> {
    let n = batch.states;
    let count = if values.is_shared() { 1 } else { batch.count() };
    let mut used: Vec<u64> = memory::zeros(n * n)?;
    for k in 0..count {
        let data = &values.grid.data[values.axes.offset(k)..];
        vectorized!(for (i, used) in used.chunks_exact_mut(n).enumerate() {
            let row = &data[i * values.grid.row_stride..][..n];
            used.iter_mut().zip(row).for_each(|(bits, value)| *bits |= value.to_bits());
        });
        job.check()?;
        let due = (k + 1).is_power_of_two() || k + 1 == count;
        if due && used.iter().filter(|&&bits| bits != 0).count() > n * n / PATTERN_SPARSITY {
            return Ok(None);
        }
    }
    Ok(Some(used))
}

//! Models are often written as dense arrays that are nearly all zeros. Compressing those once
//! spares every later pass the zeros.

use super::{Checked, Matrix};
use crate::runtime::{Job, Result, memory, vectorized};

/// A matrix is compressed if it has at most one entry in this many.
pub(super) const COMPRESSED_SPARSITY: usize = 16;
/// Entries that are compared together.
const RUN: usize = 16;

/// A sparse matrix that is built row by row.
pub(super) struct Compressed {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
}

impl Default for Compressed {
    fn default() -> Self {
        Self { starts: vec![0], columns: Vec::new(), values: Vec::new() }
    }
}

impl Compressed {
    pub fn push_row(&mut self, row: impl Iterator<Item = (usize, f64)>) -> Result<()> {
        self.reserve(row.size_hint().1.unwrap_or(0))?;
        row.for_each(|(j, value)| self.push(j, value));
        self.end_row();
        Ok(())
    }

    /// Makes room for more `entries`, and for the end of a row.
    pub fn reserve(&mut self, entries: usize) -> Result<()> {
        memory::grow(&mut self.starts, 1)?;
        memory::grow(&mut self.columns, entries)?;
        memory::grow(&mut self.values, entries)
    }

    #[inline(always)]
    pub fn push(&mut self, column: usize, value: f64) {
        self.columns.push(column as i64);
        self.values.push(value);
    }

    /// Adds those of the `values`, from column `first` on, that differ from the `usual` one.
    pub fn push_all_but(&mut self, usual: f64, values: &[f64], first: usize) {
        let mut keep = |offset: usize, run: &[f64]| {
            let unusual = (first + offset..).zip(run).filter(|(_, value)| **value != usual);
            unusual.for_each(|(j, &value)| self.push(j, value));
        };
        let (runs, rest) = values.as_chunks::<RUN>();
        vectorized!(for (k, run) in runs.iter().enumerate() {
            if run.iter().fold(0, |bits, value| bits | (value.to_bits() ^ usual.to_bits())) != 0 {
                keep(k * RUN, run);
            }
        });
        keep(values.len() - rest.len(), rest);
    }

    pub fn end_row(&mut self) {
        self.starts.push(self.values.len() as i64);
    }

    pub fn entries(&self) -> usize {
        self.values.len()
    }

    pub fn entries_in(&self, i: usize) -> usize {
        (self.starts[i + 1] - self.starts[i]) as usize
    }

    pub fn matrix(&self) -> Matrix<'_> {
        Matrix::Sparse { starts: &self.starts, columns: &self.columns, values: &self.values }
    }
}

/// `task` of the same arm, with such matrices compressed.
pub fn with_compressed<R>(
    arm: Checked,
    job: Job,
    task: impl FnOnce(&Checked) -> Result<R>,
) -> Result<R> {
    let copies = [compress(&arm, 0, job)?, compress(&arm, 1, job)?];
    let mut arm = arm;
    for (matrix, copy) in arm.model.transitions.iter_mut().zip(&copies) {
        if let Some(copy) = copy {
            *matrix = copy.matrix();
        }
    }
    task(&arm)
}

fn compress(arm: &Checked, action: usize, job: Job) -> Result<Option<Compressed>> {
    let n = arm.states();
    let matrix = arm.model.transitions[action];
    let entries = arm.links[action] + n;
    if !matches!(matrix, Matrix::Dense(_)) || entries > n * n / COMPRESSED_SPARSITY {
        return Ok(None);
    }
    let mut copy = Compressed::default();
    copy.reserve(entries)?;
    for i in 0..n {
        job.check_at(i)?;
        if arm.model.allows(action, i) {
            copy.push_all_but(0.0, matrix.stored(i, n), 0);
        }
        copy.end_row();
    }
    Ok(Some(copy))
}

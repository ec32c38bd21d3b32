//! Models are often written as dense arrays that are nearly all zeros. Compressing those once
//! spares every later pass the zeros.

use super::{Checked, Matrix, by_action};
use crate::kernel::Rows;
use crate::runtime::{Job, Result, vectorized};

/// A matrix is compressed if it has at most one entry in this many.
pub(super) const COMPRESSED_SPARSITY: usize = 16;
/// Entries that are compared together.
const RUN: usize = 16;

/// Adds to the open row those of the `values`, from column `first` on, that differ from the `usual` one.
pub fn push_all_but(rows: &mut Rows<f64>, usual: f64, values: &[f64], first: usize) {
    let mut keep = |offset: usize, run: &[f64]| {
        let unusual = (first + offset..).zip(run).filter(|(_, value)| **value != usual);
        unusual.for_each(|(j, &value)| rows.push(j, value));
    };
    let (runs, rest) = values.as_chunks::<RUN>();
    vectorized!(for (k, run) in runs.iter().enumerate() {
        if run.iter().fold(0, |bits, value| bits | (value.to_bits() ^ usual.to_bits())) != 0 {
            keep(k * RUN, run);
        }
    });
    keep(values.len() - rest.len(), rest);
}

/// `task` of the same arm, with such matrices compressed.
pub fn with_compressed<R>(
    arm: Checked,
    job: Job,
    task: impl FnOnce(&Checked) -> Result<R>,
) -> Result<R> {
    let copies = by_action(|action| compress(&arm, action, job))?;
    let mut arm = arm;
    for (action, copy) in arm.model.actions.iter_mut().zip(&copies) {
        action.matrix = copy.as_ref().map_or(action.matrix, Matrix::of_rows);
    }
    task(&arm)
}

fn compress(arm: &Checked, action: usize, job: Job) -> Result<Option<Rows<f64>>> {
    let n = arm.states();
    let matrix = arm.model.actions[action].matrix;
    let entries = arm.links[action] + n;
    if !matches!(matrix, Matrix::Dense(_)) || entries > n * n / COMPRESSED_SPARSITY {
        return Ok(None);
    }
    let mut copy = Rows::default();
    copy.reserve(entries)?;
    for i in 0..n {
        job.check_at(i)?;
        if arm.model.allows(action, i) {
            push_all_but(&mut copy, 0.0, matrix.stored(i, n), 0);
        }
        copy.end_row();
    }
    Ok(Some(copy))
}

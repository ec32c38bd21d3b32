//! Models are often written as dense arrays that are nearly all zeros. Compressing those once
//! spares every later pass the zeros.

use super::{Checked, Matrix};
use crate::error::Result;
use crate::runtime::simd::vectorized;
use crate::runtime::{Context, memory};

/// A matrix is compressed if it has at most one entry in this many.
const SPARSITY: usize = 16;
/// Entries that are tested for zero together.
const RUN: usize = 16;
/// Rows between looks at the clock.
const CHECK_EVERY: usize = 64;

struct Compressed {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
}

/// `task` of the same arm, with such matrices compressed.
pub(crate) fn with_compressed<R>(
    arm: Checked,
    context: Context,
    task: impl FnOnce(&Checked) -> Result<R>,
) -> Result<R> {
    let copies = [compress(&arm, 0, context)?, compress(&arm, 1, context)?];
    let mut arm = arm;
    for (matrix, copy) in arm.model.transitions.iter_mut().zip(&copies) {
        if let Some(Compressed { starts, columns, values }) = copy {
            *matrix = Matrix::Sparse { starts, columns, values };
        }
    }
    task(&arm)
}

fn compress(arm: &Checked, action: usize, context: Context) -> Result<Option<Compressed>> {
    let (n, matrix) = (arm.states(), arm.model.transitions[action]);
    let entries = arm.links[action] + n;
    if !matches!(matrix, Matrix::Dense(_)) || entries > n * n / SPARSITY {
        return Ok(None);
    }
    let mut copy = Compressed { starts: vec![0], columns: Vec::new(), values: Vec::new() };
    memory::grow(&mut copy.columns, entries)?;
    memory::grow(&mut copy.values, entries)?;
    for i in 0..n {
        if i % CHECK_EVERY == CHECK_EVERY - 1 {
            context.check()?;
        }
        let mut keep = |first: usize, run: &[f64]| {
            for (j, &value) in (first..).zip(run).filter(|(_, value)| **value != 0.0) {
                copy.columns.push(j as i64);
                copy.values.push(value);
            }
        };
        let (runs, rest) = if arm.model.allows(action, i) {
            matrix.stored(i, n).as_chunks::<RUN>()
        } else {
            (&[][..], &[][..])
        };
        vectorized!(for (k, run) in runs.iter().enumerate() {
            if run.iter().fold(0, |bits, value| bits | value.to_bits()) != 0 {
                keep(k * RUN, run);
            }
        });
        keep(n - rest.len(), rest);
        copy.starts.push(copy.values.len() as i64);
    }
    Ok(Some(copy))
}

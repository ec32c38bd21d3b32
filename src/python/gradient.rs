//! The call for derivatives.

use super::arrays::{Arm, Numbers};
use super::call::Call;
use super::results::{Flat, owned};
use crate::gradient::{Derivatives, Goal};
use numpy::{PyReadonlyArray1, PyReadwriteArray1};
use pyo3::prelude::*;

/// Without `weights`, the factors from which any derivative can be made.
#[pyfunction]
pub(super) fn derivatives(
    py: Python,
    arm: Arm,
    index: PyReadonlyArray1<f64>,
    mut status: PyReadwriteArray1<u8>,
    weights: Option<Numbers>,
    summed: Vec<bool>,
    threads: Option<usize>,
) -> PyResult<Vec<Flat<f64>>> {
    let (batch, index, status) = (&arm.batch()?, index.as_slice()?, status.as_slice_mut()?);
    let goal = if weights.is_some() { Goal::Gradient } else { Goal::Factors };
    let weights = weights.unwrap_or(Numbers::Scalar(0.0));
    let weights = weights.operand(&batch.shape, &[batch.states])?;
    let problem = Derivatives { batch, index, weights, goal, summed };
    let results = Call::new(threads, None).run(py, |context| problem.find(status, context))?;
    Ok(results.into_iter().map(|values| owned(py, values)).collect())
}

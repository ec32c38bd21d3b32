//! The calls for a finite horizon.

use super::arrays::{Numbers, batches, each_arm};
use super::{call::Call, results::Solved};
use crate::horizon::Horizon;
use pyo3::prelude::*;
use pyo3::types::PyList;

#[pyfunction]
pub fn finite_horizon(
    py: Python,
    steps: Bound<PyList>,
    horizon: usize,
    terminal: Numbers,
    tolerant: bool,
    threads: Option<usize>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Solved> {
    let arms = each_arm(&steps)?;
    let steps = batches(&arms)?;
    let terminal = terminal.operand(&steps[0].shape, &[steps[0].states])?;
    let problem = Horizon { steps, horizon, terminal };
    let solved = Call::new(threads, progress).run(py, |job| problem.solve(tolerant, job))?;
    Ok(Solved::new(py, solved)?)
}

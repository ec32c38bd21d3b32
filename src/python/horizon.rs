//! The calls for a finite horizon.

use super::arrays::{Arm, Numbers, each_arm};
use super::call::{Call, exception};
use super::results::{Flat, Solved, owned};
use crate::horizon::{self, Horizon};
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyList;

#[pyfunction]
pub(super) fn finite_horizon(
    py: Python,
    steps: Bound<PyList>,
    horizon: usize,
    terminal: Numbers,
    tolerant: bool,
    threads: Option<usize>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Solved> {
    let arms = each_arm(&steps)?;
    let steps = arms.iter().map(Arm::batch).collect::<PyResult<Vec<_>>>()?;
    let terminal = terminal.operand(&steps[0].shape, &[steps[0].states])?;
    let problem = Horizon { steps, horizon, terminal };
    let solved =
        Call::new(threads, progress).run(py, |context| problem.solve(tolerant, context))?;
    Solved::new(py, solved).map_err(|error| exception(py, &error))
}

#[pyclass(frozen, module = "whittle_rs._core")]
pub(super) struct Programme(horizon::Programme);

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Dual {
    value: f64,
    regret: f64,
    used: Flat<f64>,
    curvature: Flat<f64>,
}

#[pymethods]
impl Programme {
    #[new]
    fn new(
        py: Python,
        arms: Bound<PyList>,
        start: PyReadonlyArray1<f64>,
        terminal: PyReadonlyArray1<f64>,
    ) -> PyResult<Self> {
        let (arms, start, terminal) = (each_arm(&arms)?, start.as_slice()?, terminal.as_slice()?);
        let batches = arms.iter().map(Arm::batch).collect::<PyResult<Vec<_>>>()?;
        Call::new(None, None)
            .run(py, |context| horizon::Programme::new(&batches, start, terminal, context))
            .map(Self)
    }

    fn dual(
        &self,
        py: Python,
        prices: Vec<f64>,
        softness: f64,
        threads: Option<usize>,
    ) -> PyResult<Dual> {
        let horizon::Dual { value, regret, used, curvature } =
            Call::new(threads, None).run(py, |context| self.0.dual(&prices, softness, context))?;
        Ok(Dual { value, regret, used: owned(py, used), curvature: owned(py, curvature) })
    }

    fn advantages(&self, py: Python, prices: Vec<f64>) -> PyResult<Flat<f64>> {
        Ok(owned(py, Call::new(None, None).run(py, |context| self.0.advantages(&prices, context))?))
    }
}

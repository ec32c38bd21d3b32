//! The calls for the exact value of a few arms.

use super::call::{Call, Limits, run};
use super::results::{Flat, owned};
use super::system::{Places, Policy, System};
use crate::act::Cohort;
use crate::act::exact;
use crate::runtime::memory;
use pyo3::prelude::*;

/// `JointProblem` of `_bridge/records.py`.
#[derive(FromPyObject)]
pub(super) struct Problem<'py> {
    system: System<'py>,
    axes: Places<'py>,
    policy: Option<Policy<'py>>,
    horizon: Option<usize>,
}

impl Problem<'_> {
    fn borrowed<'a>(&'a self, cohorts: &'a [Cohort]) -> PyResult<exact::Problem<'a>> {
        Ok(exact::Problem {
            system: self.system.borrowed(cohorts)?,
            axes: self.axes.as_slice()?,
            policy: self.policy.as_ref().map(Policy::borrowed).transpose()?,
            horizon: self.horizon,
        })
    }
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct JointSolved {
    value: f64,
    error: f64,
    is_loose: bool,
    misses: bool,
    actions: Flat<u8>,
}

/// The nanoseconds of one pass, and the bytes.
#[pyfunction]
pub fn exact_cost(py: Python, problem: Problem, limits: Limits) -> PyResult<(f64, f64)> {
    let cohorts = problem.system.cohorts()?;
    let problem = problem.borrowed(&cohorts)?;
    let exact::Cost { nanoseconds, bytes } = run(py, limits, |_| Ok(problem.cost()))?;
    Ok((nanoseconds, bytes))
}

#[pyfunction(name = "exact")]
pub fn solve_exactly(
    py: Python,
    problem: Problem,
    limits: Limits,
    progress: Option<Py<PyAny>>,
) -> PyResult<JointSolved> {
    let cohorts = problem.system.cohorts()?;
    let problem = problem.borrowed(&cohorts)?;
    let exact::Solved { value, error, is_loose, misses, actions } =
        Call::new(limits, progress).run(py, |job| problem.solve(job))?;
    Ok(JointSolved { value, error, is_loose, misses, actions: owned(py, actions) })
}

#[pyclass(frozen, module = "whittle_rs._core")]
pub(super) struct Numbering(exact::Numbering);

#[pymethods]
impl Numbering {
    #[new]
    fn new(py: Python, shapes: Vec<(usize, usize)>, limits: Limits) -> PyResult<Self> {
        run(py, limits, |_| exact::Numbering::new(&shapes)).map(Self)
    }

    /// The joint state of each row of `states`.
    fn numbers(&self, py: Python, states: Places, limits: Limits) -> PyResult<Flat<usize>> {
        let rows = states.as_slice()?.chunks_exact(self.0.copies);
        Ok(owned(py, run(py, limits, |_| memory::collect(rows.map(|row| self.0.number(row))))?))
    }
}

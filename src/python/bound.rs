//! The calls for the bound that has one price a step.

use super::arrays::{batches, each_arm};
use super::call::run;
use super::results::{Flat, owned};
use crate::act::bound;
use numpy::PyReadonlyArray1;
use pyo3::prelude::*;
use pyo3::types::PyList;

/// `Span` of `_bridge/records.py`.
#[derive(FromPyObject)]
struct Span<'py> {
    first: usize,
    discounts: PyReadonlyArray1<'py, f64>,
    prices: PyReadonlyArray1<'py, f64>,
    softness: f64,
    start: PyReadonlyArray1<'py, f64>,
    terminal: PyReadonlyArray1<'py, f64>,
}

impl Span<'_> {
    fn borrowed(&self) -> PyResult<bound::Span<'_>> {
        Ok(bound::Span {
            first: self.first,
            discounts: self.discounts.as_slice()?,
            prices: self.prices.as_slice()?,
            softness: self.softness,
            start: self.start.as_slice()?,
            terminal: self.terminal.as_slice()?,
        })
    }
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Dual {
    value: f64,
    earned: f64,
    used: Flat<f64>,
    curvature: Flat<f64>,
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Followed {
    earned: f64,
    used: Flat<f64>,
    end: Flat<f64>,
    occupancy: Flat<f64>,
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Linear {
    gains: Flat<f64>,
    places: Flat<i64>,
    columns: Flat<i64>,
    rows: Flat<i64>,
    values: Flat<f64>,
    sums: Flat<f64>,
}

#[pyclass(frozen, module = "whittle_rs._core")]
pub(super) struct Programme {
    arms: bound::Programme,
    threads: Option<usize>,
}

#[pymethods]
impl Programme {
    #[new]
    fn new(py: Python, arms: Vec<Bound<PyList>>, threads: Option<usize>) -> PyResult<Self> {
        let arms = arms.iter().map(each_arm).collect::<PyResult<Vec<_>>>()?;
        let batches = arms.iter().map(|steps| batches(steps)).collect::<PyResult<Vec<_>>>()?;
        let arms = run(py, threads, |job| bound::Programme::new(&batches, job))?;
        Ok(Self { arms, threads })
    }

    fn size(&self) -> (usize, usize) {
        self.arms.size()
    }

    fn amounts(&self, py: Python) -> PyResult<(Flat<f64>, Flat<f64>)> {
        let [rewards, resources] = run(py, self.threads, |_| self.arms.amounts())?;
        Ok((owned(py, rewards), owned(py, resources)))
    }

    fn dual(&self, py: Python, span: Span) -> PyResult<Dual> {
        let span = span.borrowed()?;
        let found = run(py, self.threads, |job| self.arms.dual(span, job))?;
        let (used, curvature) = (owned(py, found.used), owned(py, found.curvature));
        Ok(Dual { value: found.value, earned: found.earned, used, curvature })
    }

    fn follow(
        &self,
        py: Python,
        span: Span,
        weights: Option<PyReadonlyArray1<f64>>,
        steps: usize,
        tabulates: bool,
    ) -> PyResult<Followed> {
        let span = span.borrowed()?;
        let weights = weights.as_ref().map(|table| table.as_slice()).transpose()?;
        let bound::Followed { totals, end, occupancy } =
            run(py, self.threads, |job| self.arms.follow(span, weights, (steps, tabulates), job))?;
        let [used, end, occupancy] = [totals.used, end, occupancy].map(|list| owned(py, list));
        Ok(Followed { earned: totals.earned, used, end, occupancy })
    }

    fn action_values(&self, py: Python, span: Span, steps: usize) -> PyResult<Flat<f64>> {
        let span = span.borrowed()?;
        Ok(owned(py, run(py, self.threads, |job| self.arms.action_values(span, steps, job))?))
    }

    fn priorities(&self, py: Python, span: Span) -> PyResult<Flat<f64>> {
        let span = span.borrowed()?;
        Ok(owned(py, run(py, self.threads, |job| self.arms.priorities(span, job))?))
    }

    fn linear(&self, py: Python, span: Span) -> PyResult<Linear> {
        let span = span.borrowed()?;
        let found = run(py, self.threads, |job| self.arms.linear(span, job))?;
        let [gains, values, sums] = [found.gains, found.values, found.sums].map(|x| owned(py, x));
        let [places, columns, rows] =
            [found.places, found.columns, found.rows].map(|x| owned(py, x));
        Ok(Linear { gains, places, columns, rows, values, sums })
    }
}

//! The flattened arms, and the calls on them for the bound that has one price a step.

use super::arrays::{Doubles, batches, each_arm};
use super::call::{Limits, run};
use super::results::{Flat, lists, owned};
use super::system::Places;
use crate::act::{arms, bound, episode};
use pyo3::prelude::*;
use pyo3::types::PyList;

/// `Span` of `_bridge/records.py`.
#[derive(FromPyObject)]
struct Span<'py> {
    first: usize,
    discounts: Doubles<'py>,
    prices: Doubles<'py>,
    softness: f64,
    start: Doubles<'py>,
    terminal: Doubles<'py>,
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

lists! {
    Linear from bound::Linear {
        gains: f64, places: i64, columns: i64, rows: i64, values: f64, sums: f64
    }
}

/// The distinct arms of a system, flattened.
#[pyclass(frozen, module = "whittle_rs._core")]
pub(super) struct Arms {
    pub arms: arms::Arms,
}

#[pymethods]
impl Arms {
    #[new]
    fn new(py: Python, arms: Vec<Bound<PyList>>, limits: Limits) -> PyResult<Self> {
        let arms = arms.iter().map(each_arm).collect::<PyResult<Vec<_>>>()?;
        let batches = arms.iter().map(|steps| batches(steps)).collect::<PyResult<Vec<_>>>()?;
        Ok(Self { arms: run(py, limits, |job| arms::Arms::new(&batches, job))? })
    }

    /// `choices` has an arm, its state and its action, for one arm after another.
    fn move_once(
        &self,
        py: Python,
        step: usize,
        choices: Places,
        seed: u64,
        limits: Limits,
    ) -> PyResult<(f64, Flat<isize>)> {
        let (choices, _) = choices.as_slice()?.as_chunks();
        let (reward, states) =
            run(py, limits, |_| episode::move_once(&self.arms, step, choices, seed))?;
        Ok((reward, owned(py, states)))
    }

    fn size(&self) -> (usize, usize) {
        (self.arms.width, self.arms.entries)
    }

    fn amounts(&self, py: Python, limits: Limits) -> PyResult<(Flat<f64>, Flat<f64>)> {
        let [rewards, resources] = run(py, limits, |_| self.arms.amounts())?;
        Ok((owned(py, rewards), owned(py, resources)))
    }

    fn dual(&self, py: Python, span: Span, limits: Limits) -> PyResult<Dual> {
        let span = span.borrowed()?;
        let found = run(py, limits, |job| self.arms.dual(span, job))?;
        let [used, curvature] = [found.used, found.curvature].map(|list| owned(py, list));
        Ok(Dual { value: found.value, earned: found.earned, used, curvature })
    }

    fn follow(
        &self,
        py: Python,
        span: Span,
        weights: Option<Doubles>,
        steps: usize,
        tabulates: bool,
        limits: Limits,
    ) -> PyResult<Followed> {
        let span = span.borrowed()?;
        let weights = weights.as_ref().map(|table| table.as_slice()).transpose()?;
        let bound::Followed { totals, end, occupancy } =
            run(py, limits, |job| self.arms.follow(span, weights, steps, tabulates, job))?;
        let [used, end, occupancy] = [totals.used, end, occupancy].map(|list| owned(py, list));
        Ok(Followed { earned: totals.earned, used, end, occupancy })
    }

    fn action_values(
        &self,
        py: Python,
        span: Span,
        steps: usize,
        limits: Limits,
    ) -> PyResult<Flat<f64>> {
        let span = span.borrowed()?;
        Ok(owned(py, run(py, limits, |job| self.arms.action_values(span, steps, job))?))
    }

    fn priorities(&self, py: Python, span: Span, limits: Limits) -> PyResult<Flat<f64>> {
        let span = span.borrowed()?;
        Ok(owned(py, run(py, limits, |job| self.arms.priorities(span, job))?))
    }

    fn linear(&self, py: Python, span: Span, limits: Limits) -> PyResult<Linear> {
        let span = span.borrowed()?;
        Ok(Linear::new(py, run(py, limits, |job| self.arms.linear(span, job))?))
    }
}

//! The Gittins indices of Bayesian bandits. The arrays are flat and of one length.

use super::arrays::Doubles;
use super::call::{Limits, run};
use super::results::{Flat, owned};
use crate::gittins::{self, Terms};
use pyo3::prelude::*;

#[pyfunction]
pub fn bernoulli_index(
    py: Python,
    beliefs: [Doubles; 3],
    discount: f64,
    tolerance: f64,
    limits: Limits,
) -> PyResult<Flat<f64>> {
    let [a, b, remaining] = &beliefs;
    let beliefs = [a.as_slice()?, b.as_slice()?, remaining.as_slice()?];
    let index =
        run(py, limits, |job| gittins::bernoulli(beliefs, Terms { discount, tolerance }, job))?;
    Ok(owned(py, index))
}

#[pyfunction]
pub fn normal_index(
    py: Python,
    beliefs: [Doubles; 2],
    discount: f64,
    tolerance: f64,
    limits: Limits,
) -> PyResult<Flat<f64>> {
    let [n, remaining] = &beliefs;
    let beliefs = [n.as_slice()?, remaining.as_slice()?];
    let index =
        run(py, limits, |job| gittins::normal(beliefs, Terms { discount, tolerance }, job))?;
    Ok(owned(py, index))
}

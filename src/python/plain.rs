//! The short way in for one small arm of plain float64 arrays, where the wrapper would take most of the time.
//!
//! It only ever answers with proven indices. Anything else, bad input included, is left to the long way,
//! so that every error and warning has one source.

use super::arrays::Numbers;
use super::call::{Limits, run};
use super::results::{Flat, owned};
use crate::batch::Batch;
use crate::runtime::Error;
use crate::solve::{Options, Status, cost::MOST_IN_LANES};
use numpy::{PyUntypedArray, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::{PyFloat, PyInt};

/// A number, or an array of this `shape` that is no subclass and so has no mask or labels.
fn plain<'py>(object: &Bound<'py, PyAny>, shape: &[usize]) -> Option<Numbers<'py>> {
    if let Ok(array) = object.cast_exact::<PyUntypedArray>() {
        let fits = array.shape() == shape || (array.ndim() == 0 && shape.len() < 2);
        let in_order = || {
            if array.is_c_contiguous() { Ok(object.clone()) } else { object.call_method0("copy") }
        };
        fits.then(|| in_order().ok()?.extract().ok())?
    } else if shape.len() == 2 {
        None
    } else if object.is_exact_instance_of::<PyInt>() {
        object.extract::<i32>().ok().map(|whole| Numbers::Scalar(whole.into()))
    } else {
        object.is_instance_of::<PyFloat>().then(|| object.extract().ok())?
    }
}

/// The `arguments` are `P0`, `P1`, `r0`, `r1`, `q0`, `q1` and the discount.
#[pyfunction]
pub(super) fn plain_index(
    py: Python,
    arguments: [Bound<PyAny>; 7],
    row_tolerance: f64,
    limits: Limits,
) -> PyResult<Option<Flat<f64>>> {
    let first = arguments[0].cast_exact::<PyUntypedArray>().ok();
    let n = first.and_then(|array| array.shape().first().copied()).unwrap_or(0);
    if !(1..=MOST_IN_LANES).contains(&n) {
        return Ok(None);
    }
    let shapes: [&[usize]; 7] = [&[n, n], &[n, n], &[n], &[n], &[n], &[n], &[]];
    let numbers: [_; 7] = std::array::from_fn(|k| plain(&arguments[k], shapes[k]));
    if numbers.iter().any(Option::is_none) {
        return Ok(None);
    }
    let operand = |k: usize| numbers[k].as_ref().expect("all are plain").operand(&[], shapes[k]);
    let [p0, p1, r0, r1, q0, q1, discount] = std::array::from_fn(operand);
    let operands = [p0?, p1?, r0?, r1?, q0?, q1?, discount?];
    let batch = Batch::discrete(Vec::new(), n, operands, row_tolerance);
    let options = Options { skips_pcl: true, ..Options::default() };
    let solved = run(py, limits, |job| match batch.solve(options, false, job) {
        Err(Error::Model(_)) => Ok(None),
        outcome => outcome.map(Some),
    })?;
    let proven = solved.filter(|solved| solved.status == [Status::Indexable as u8]);
    Ok(proven.map(|solved| owned(py, solved.index)))
}

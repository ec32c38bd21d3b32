//! The calls for derivatives: one for numpy's arms, and one for the arrays of JAX and PyTorch.

use super::arrays::{Arm, Doubles, Numbers};
use super::call::{Limits, run};
use super::results::{Flat, owned};
use crate::gradient::buffers::{Buffer, Floats, Request, Task};
use crate::gradient::{FloatsMut, Output};
use crate::runtime::{Error, Result, USES, memory};
use numpy::{PyReadonlyArrayDyn, PyReadwriteArrayDyn, PyUntypedArrayMethods};
use pyo3::prelude::*;

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Derivatives {
    by_input: Vec<Flat<f64>>,
    failed: Flat<usize>,
    uses: [u64; USES.len()],
}

/// Each of the `shapes` is that of an input, with as many axes as the batch has before its own.
#[pyfunction]
pub fn gradient(
    py: Python,
    arm: Arm,
    index: Doubles,
    weights: Numbers,
    shapes: Vec<Vec<usize>>,
    limits: Limits,
) -> PyResult<Derivatives> {
    let batch = &arm.batch()?;
    let index = index.as_slice()?;
    let weights = &weights.operand(&batch.shape, &[batch.states])?;
    let (by_input, failed, uses) = run(py, limits, |job| {
        let arrays = shapes.iter().map(|shape| memory::zeros(shape.iter().product()));
        let mut arrays = arrays.collect::<Result<Vec<_>>>()?;
        let outputs = arrays.iter_mut().zip(&shapes).map(|(array, shape)| {
            Some(Output {
                floats: FloatsMut::Doubles(array),
                arms: shape[..batch.shape.len()].to_vec(),
            })
        });
        let failed = crate::gradient::gradient(batch, index, weights, outputs.collect(), job)?;
        Ok((arrays, failed, job.uses()))
    })?;
    let by_input = by_input.into_iter().map(|array| owned(py, array)).collect();
    Ok(Derivatives { by_input, failed: owned(py, failed), uses })
}

#[derive(FromPyObject)]
pub(super) enum Given<'py> {
    Doubles(PyReadonlyArrayDyn<'py, f64>),
    Singles(PyReadonlyArrayDyn<'py, f32>),
}

#[derive(FromPyObject)]
pub(super) enum Wanted<'py> {
    Doubles(PyReadwriteArrayDyn<'py, f64>),
    Singles(PyReadwriteArrayDyn<'py, f32>),
}

/// A request without its arrays, from the text that `_bridge/buffers.py` makes of its settings.
pub fn request<'a>(settings: &str) -> Result<Request<'a>> {
    let parse = || {
        let words: Vec<_> = settings.split(' ').collect();
        let ([task, moving, rest, act], options) = words.split_first_chunk()?;
        let task = match *task {
            "index" => Task::Index,
            "forward" => Task::Forward,
            "backward" => Task::Backward,
            _ => return None,
        };
        let moving = <[u8; 7]>::try_from(moving.as_bytes()).ok()?.map(|digit| digit == b'1');
        let row_tolerance = [rest.parse().ok()?, act.parse().ok()?];
        let tolerant = options.contains(&"tolerant");
        let threads = options.iter().find_map(|word| word.parse().ok());
        let (inputs, outputs) = (Vec::new(), Vec::new());
        Some(Request { task, moving, row_tolerance, tolerant, threads, inputs, outputs })
    };
    parse()
        .ok_or_else(|| Error::model("settings", &[], format!("is {settings:?}, which is unknown")))
}

#[pyfunction]
pub fn on_buffers(
    py: Python,
    settings: &str,
    inputs: Vec<Given>,
    mut outputs: Vec<Wanted>,
    limits: Limits,
) -> PyResult<()> {
    let shape = |output: &Wanted| match output {
        Wanted::Doubles(array) => array.shape().to_vec(),
        Wanted::Singles(array) => array.shape().to_vec(),
    };
    let shapes: Vec<_> = outputs.iter().map(shape).collect();
    let mut request = request(settings)?;
    for input in &inputs {
        request.inputs.push(match input {
            Given::Doubles(x) => Buffer { data: Floats::Doubles(x.as_slice()?), shape: x.shape() },
            Given::Singles(x) => Buffer { data: Floats::Singles(x.as_slice()?), shape: x.shape() },
        });
    }
    for (output, shape) in outputs.iter_mut().zip(&shapes) {
        let data = match output {
            Wanted::Doubles(array) => FloatsMut::Doubles(array.as_slice_mut()?),
            Wanted::Singles(array) => FloatsMut::Singles(array.as_slice_mut()?),
        };
        request.outputs.push(Buffer { data, shape });
    }
    run(py, limits, |job| request.run(job))
}

//! `whittle_rs._core`: converts, calls the core once, and converts back. No mathematics.
//!
//! The Python layer has checked shapes and laid the arrays out; see `_core.pyi`.

mod arrays;
mod call;

use crate::family::{Explicit, Family, Precedence, Predicate};
use crate::runtime::{memory, simd};
use crate::simulate::{Experiment, Population};
use crate::{Better, Direction, Error, Job, Method, Options};
use arrays::Arm;
use call::{Call, exception};
use numpy::{IntoPyArray, PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use std::collections::BTreeMap;

type Flat<'py, T> = Bound<'py, PyArray1<T>>;
/// The arm's number, then the fields of a [`crate::Witness`].
type Witnesses = Vec<(usize, usize, f64, f64)>;
type Solved<'py> = (Flat<'py, f64>, Flat<'py, u8>, Flat<'py, bool>, Witnesses);

#[derive(FromPyObject)]
enum FamilyRule {
    Precedence { pairs: Vec<(usize, usize)> },
    Explicit { sets: Vec<Vec<usize>> },
    Predicate { contains: Py<PyAny> },
}

fn options<'a>(method: &str, direction: &str) -> crate::Result<Options<'a>> {
    let unknown = |name, value, known| {
        Error::model(name, &[], format!("is {value:?}; it must be \"auto\", {known}"))
    };
    let method = match method {
        "auto" => Method::Auto,
        "fp" => Method::Fast,
        "rp" => Method::Reduced,
        "cp" => Method::Conventional,
        _ => return Err(unknown("method", method, r#""fp", "rp" or "cp""#)),
    };
    let direction = match direction {
        "auto" => None,
        "top-down" => Some(Direction::TopDown),
        "bottom-up" => Some(Direction::BottomUp),
        _ => return Err(unknown("direction", direction, r#""top-down" or "bottom-up""#)),
    };
    Ok(Options { method, direction, family: None })
}

#[pyfunction]
fn solve<'py>(
    py: Python<'py>,
    arm: Arm<'py>,
    how: (String, String, bool),
    family: Option<FamilyRule>,
    threads: Option<usize>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Solved<'py>> {
    let (batch, call) = (arm.batch()?, Call::new(threads, progress));
    let solved = call.run(py, |context| {
        let (options, tolerant) = (options(&how.0, &how.1)?, how.2);
        let family: Option<Box<dyn Family>> = match &family {
            None => None,
            Some(FamilyRule::Precedence { pairs }) => {
                Some(Box::new(Precedence::new(pairs, batch.states)?))
            }
            Some(FamilyRule::Explicit { sets }) => {
                Some(Box::new(Explicit::new(sets, batch.states)?))
            }
            Some(FamilyRule::Predicate { contains }) => {
                Some(Box::new(Predicate(|mask: &[bool]| {
                    call.back(|py| {
                        contains.call1(py, (PyArray1::from_slice(py, mask),))?.is_truthy(py)
                    })
                })))
            }
        };
        batch.solve(Options { family: family.as_deref(), ..options }, tolerant, context)
    })?;
    let witnesses =
        solved.witnesses.iter().map(|(k, w)| (*k, w.state, w.active_price, w.passive_price));
    let (index, status) = (solved.index.into_pyarray(py), solved.status.into_pyarray(py));
    Ok((index, status, solved.pcl.into_pyarray(py), witnesses.collect()))
}

#[pyfunction]
fn evaluate<'py>(
    py: Python<'py>,
    arm: Arm<'py>,
    active: PyReadonlyArray1<bool>,
    threads: Option<usize>,
) -> PyResult<Option<[Flat<'py, f64>; 4]>> {
    let (batch, active) = (arm.batch()?, active.as_slice()?);
    let n = batch.states;
    let found = Call::new(threads, None).run(py, |context| {
        batch.map(context, |k, arm, context| crate::evaluate(arm, &active[k * n..][..n], context))
    })?;
    let mut columns: [Vec<f64>; 4] = Default::default();
    for evaluation in found {
        let Some(crate::Evaluation { totals, marginals }) = evaluation else { return Ok(None) };
        let parts = totals.into_iter().chain(marginals);
        columns.iter_mut().zip(parts).for_each(|(column, part)| column.extend(part));
    }
    Ok(Some(columns.map(|column| column.into_pyarray(py))))
}

#[pyfunction]
fn advantage<'py>(
    py: Python<'py>,
    arm: Arm<'py>,
    active: PyReadonlyArray1<bool>,
    price: f64,
    threads: Option<usize>,
) -> PyResult<Option<Flat<'py, f64>>> {
    let (batch, active) = (arm.batch()?, active.as_slice()?);
    let n = batch.states;
    let found = Call::new(threads, None).run(py, |context| {
        batch.map(context, |k, arm, context| {
            crate::advantage(arm, &active[k * n..][..n], price, context)
        })
    })?;
    Ok(found.into_iter().collect::<Option<Vec<_>>>().map(|arms| arms.concat().into_pyarray(py)))
}

type Frontiers<'py> = ([Flat<'py, f64>; 3], Flat<'py, bool>, [Flat<'py, i64>; 3]);

#[pyfunction]
fn frontier<'py>(
    py: Python<'py>,
    arm: Arm<'py>,
    start: PyReadonlyArray1<f64>,
    threads: Option<usize>,
) -> PyResult<Option<Frontiers<'py>>> {
    let (batch, start) = (arm.batch()?, start.as_slice()?);
    let n = batch.states;
    let paths = Call::new(threads, None).run(py, |context| {
        batch.map(context, |k, arm, context| crate::frontier(arm, &start[k * n..][..n], context))
    })?;
    let [mut high, mut reward, mut resource]: [Vec<f64>; 3] = Default::default();
    let [mut ends, mut segments, mut states]: [Vec<i64>; 3] = Default::default();
    let mut first = Vec::new();
    for path in paths {
        let Some(path) = path else { return Ok(None) };
        for change in path.changes.iter().filter(|c| c.from == Better::Act || c.to == Better::Act) {
            segments.push((high.len() + change.segment) as i64);
            states.push((first.len() + change.state) as i64);
        }
        first.extend(path.first.iter().map(|&sign| sign == Better::Act));
        for segment in path.segments {
            high.push(segment.high);
            reward.push(segment.earning[0]);
            resource.push(segment.earning[1]);
        }
        ends.push(high.len() as i64);
    }
    let floats = [high, reward, resource].map(|column| column.into_pyarray(py));
    let integers = [ends, segments, states].map(|column| column.into_pyarray(py));
    Ok(Some((floats, first.into_pyarray(py), integers)))
}

#[pyfunction]
fn simulate<'py>(
    py: Python<'py>,
    arms: Vec<Arm<'py>>,
    priority: Option<PyReadonlyArray1<f64>>,
    start: PyReadonlyArray1<f64>,
    plan: (usize, usize, f64),
    seeds: PyReadonlyArray1<u64>,
    threads: Option<usize>,
) -> PyResult<Flat<'py, f64>> {
    let batches = arms.iter().map(Arm::batch).collect::<PyResult<Vec<_>>>()?;
    let (priority, seeds) =
        (priority.as_ref().map(|p| p.as_slice()).transpose()?, seeds.as_slice()?);
    let (budget, horizon, discount) = plan;
    let experiment = Experiment { priority, start: start.as_slice()?, budget, horizon, discount };
    let results = Call::new(threads, None)
        .run(py, |context| Population::new(&batches, context)?.run(&experiment, seeds, context))?;
    Ok(results.into_pyarray(py))
}

#[pyfunction]
fn validate(py: Python, arm: Arm) -> PyResult<()> {
    let batch = arm.batch()?;
    Call::new(None, None).run(py, |context| batch.map::<()>(context, |_, _, _| Ok(None)).map(drop))
}

#[pyfunction]
fn top<'py>(
    py: Python<'py>,
    priority: PyReadonlyArray1<f64>,
    count: usize,
) -> PyResult<Flat<'py, isize>> {
    let priority = priority.as_slice()?;
    let best = py.detach(|| crate::top(priority, 0..priority.len(), count));
    Ok(PyArray1::from_iter(py, best.into_iter().map(|k| k as isize)))
}

#[pyfunction]
fn ensure_memory(py: Python, needed: u64) -> PyResult<()> {
    memory::ensure(needed).map_err(|error| exception(py, &error))
}

#[pyfunction]
fn profile(
    py: Python,
    arm: Arm,
    method: &str,
    threads: Option<usize>,
) -> PyResult<(Vec<f64>, BTreeMap<String, f64>)> {
    let (batch, options) =
        (arm.batch()?, options(method, "top-down").map_err(|error| exception(py, &error))?);
    let (solved, seconds) = py
        .detach(|| Job::new(threads, None).timed(|job| batch.solve(options, false, job.context())));
    let index = solved.map_err(|error| exception(py, &error))?.index;
    Ok((
        index,
        seconds.into_iter().map(|(phase, seconds)| (format!("{phase:?}"), seconds)).collect(),
    ))
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("SIMD", simd::name())?;
    module.add("ROW_TOLERANCE", crate::ROW_TOLERANCE)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate, module)?)?;
    module.add_function(wrap_pyfunction!(advantage, module)?)?;
    module.add_function(wrap_pyfunction!(frontier, module)?)?;
    module.add_function(wrap_pyfunction!(simulate, module)?)?;
    module.add_function(wrap_pyfunction!(validate, module)?)?;
    module.add_function(wrap_pyfunction!(top, module)?)?;
    module.add_function(wrap_pyfunction!(ensure_memory, module)?)?;
    module.add_function(wrap_pyfunction!(profile, module)?)
}

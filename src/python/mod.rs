//! `whittle_rs._core`: converts, calls the core once, and converts back. No mathematics.
//!
//! The Python layer has checked shapes and laid the arrays out; see `_core.pyi`.

mod acting;
mod arrays;
mod bound;
mod call;
mod gradient;
mod horizon;
mod results;
mod xla;

use crate::answer::family::{Explicit, Family, Precedence, Predicate};
use crate::arm::Checked;
use crate::pivot::Direction;
use crate::runtime::{Error, Job, JobState, USES, memory, reserve, simd};
use crate::solve::{Method, Options};
use arrays::Arm;
use call::{Call, call_user};
use numpy::{PyArray1, PyReadonlyArray1};
use pyo3::prelude::*;
use results::{Flat, Metrics, Paths, Solved, owned};
use std::collections::BTreeMap;

#[global_allocator]
static ALLOCATOR: reserve::Allocator = reserve::Allocator;

// These two are the records of the same names in `_bridge/records.py`.
#[derive(FromPyObject)]
struct SolveOptions {
    method: String,
    direction: String,
    tolerant: bool,
    family: Option<FamilyRule>,
    lowest_price: Option<f64>,
    skips_pcl: bool,
    leaf: Option<usize>,
}

#[derive(FromPyObject)]
enum FamilyRule {
    Pairs { pairs: Vec<(usize, usize)> },
    Sets { sets: Vec<Vec<usize>> },
    Membership { contains: Py<PyAny> },
}

impl FamilyRule {
    fn family<'a>(
        &'a self,
        states: usize,
        call: &'a Call,
    ) -> crate::runtime::Result<Box<dyn Family + 'a>> {
        Ok(match self {
            Self::Pairs { pairs } => Box::new(Precedence::new(pairs, states)?),
            Self::Sets { sets } => Box::new(Explicit::new(sets, states)?),
            Self::Membership { contains } => Box::new(Predicate(|mask: &[bool]| {
                call.back(|py| {
                    let arguments = (PyArray1::from_slice(py, mask),).into_pyobject(py)?;
                    call_user(contains.bind(py), arguments)?.is_truthy()
                })
            })),
        })
    }
}

fn parsed<'a>(method: &str, direction: &str) -> crate::runtime::Result<Options<'a>> {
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
    Ok(Options { method, direction, ..Options::default() })
}

#[pyfunction]
fn solve(
    py: Python,
    arm: Arm,
    options: SolveOptions,
    threads: Option<usize>,
    progress: Option<Py<PyAny>>,
) -> PyResult<Solved> {
    let batch = arm.batch()?;
    let call = Call::new(threads, progress);
    let solved = call.run(py, |job| {
        let parsed = parsed(&options.method, &options.direction)?;
        let family =
            options.family.as_ref().map(|rule| rule.family(batch.states, &call)).transpose()?;
        batch.solve(
            Options {
                family: family.as_deref(),
                lowest_price: options.lowest_price,
                skips_pcl: options.skips_pcl,
                leaf: options.leaf,
                ..parsed
            },
            options.tolerant,
            job,
        )
    })?;
    Ok(Solved::new(py, solved)?)
}

#[pyfunction]
fn evaluate(
    py: Python,
    arm: Arm,
    active: PyReadonlyArray1<bool>,
    threads: Option<usize>,
) -> PyResult<Option<Metrics>> {
    let (batch, active) = (arm.batch()?, active.as_slice()?);
    let found = Call::new(threads, None).run(py, |job| {
        let n = batch.states;
        batch.map(job, |k, arm, job| crate::solve::evaluate(arm, &active[k * n..][..n], job))
    })?;
    Ok(found.map(|arms| Metrics::new(py, &arms)).transpose()?)
}

#[pyfunction]
fn advantage(
    py: Python,
    arm: Arm,
    active: PyReadonlyArray1<bool>,
    price: f64,
    threads: Option<usize>,
) -> PyResult<Option<Flat<f64>>> {
    let (batch, active) = (arm.batch()?, active.as_slice()?);
    let found = Call::new(threads, None).run(py, |job| batch.advantage(active, price, job))?;
    Ok(found.map(|gains| owned(py, gains)))
}

#[pyfunction]
fn values(
    py: Python,
    arm: Arm,
    active: PyReadonlyArray1<bool>,
    price: f64,
    threads: Option<usize>,
) -> PyResult<Option<Flat<f64>>> {
    by_arm(py, &arm, &active, threads, |_, arm, active, job| {
        crate::solve::values(arm, active, price, job)
    })
}

#[pyfunction]
fn occupancy(
    py: Python,
    arm: Arm,
    active: PyReadonlyArray1<bool>,
    start: PyReadonlyArray1<f64>,
    threads: Option<usize>,
) -> PyResult<Option<Flat<f64>>> {
    let start = start.as_slice()?;
    let n = arm.states;
    by_arm(py, &arm, &active, threads, |k, arm, active, job| {
        crate::solve::occupancy(arm, active, &start[k * n..][..n], job)
    })
}

/// The lists that `task` makes of each arm, given its number and its policy, one after another.
fn by_arm(
    py: Python,
    arm: &Arm,
    active: &PyReadonlyArray1<bool>,
    threads: Option<usize>,
    task: impl Fn(usize, &Checked, &[bool], Job) -> crate::runtime::Result<Option<Vec<f64>>> + Sync,
) -> PyResult<Option<Flat<f64>>> {
    let (batch, active) = (arm.batch()?, active.as_slice()?);
    let width = batch.width();
    let task = &task;
    let found = Call::new(threads, None).run(py, |job| {
        let lists =
            batch.map(job, |k, arm, job| task(k, arm, &active[k * width..][..width], job))?;
        lists.map(|lists| memory::collect(lists.into_iter().flatten())).transpose()
    })?;
    Ok(found.map(|list| owned(py, list)))
}

#[pyfunction]
fn frontier(
    py: Python,
    arm: Arm,
    start: PyReadonlyArray1<f64>,
    may_omit: bool,
    threads: Option<usize>,
) -> PyResult<Option<Paths>> {
    let (batch, start) = (arm.batch()?, start.as_slice()?);
    let found = Call::new(threads, None).run(py, |job| batch.frontiers(start, may_omit, job))?;
    Ok(found.map(|frontiers| Paths::new(py, frontiers)))
}

#[pyfunction]
fn validate(py: Python, arm: Arm) -> PyResult<()> {
    let batch = arm.batch()?;
    Call::new(None, None).run(py, |job| batch.validate(job))
}

#[pyfunction]
fn ensure_memory(needed: u64) -> PyResult<()> {
    Ok(memory::ensure(needed)?)
}

#[pyfunction]
fn profile(
    py: Python,
    arm: Arm,
    method: &str,
    threads: Option<usize>,
) -> PyResult<(Vec<f64>, BTreeMap<String, f64>)> {
    let batch = arm.batch()?;
    let options = parsed(method, "top-down")?;
    let (solved, seconds) = py.detach(|| {
        JobState::new(threads, None).timed(|owner| batch.solve(options, false, owner.job()))
    });
    let index = solved?.index;
    Ok((
        index,
        seconds.into_iter().map(|(phase, seconds)| (format!("{phase:?}"), seconds)).collect(),
    ))
}

#[pymodule]
fn _core(module: &Bound<PyModule>) -> PyResult<()> {
    // If the reserve of memory cannot be had, the first call says so.
    reserve::hold().ok();
    module.add_class::<Solved>()?;
    module.add_class::<Metrics>()?;
    module.add_class::<Paths>()?;
    module.add_class::<bound::Programme>()?;
    module.add_class::<bound::Dual>()?;
    module.add_class::<bound::Followed>()?;
    module.add_class::<bound::Linear>()?;
    module.add_class::<acting::Simulated>()?;
    module.add_function(wrap_pyfunction!(horizon::finite_horizon, module)?)?;
    module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
    module.add("USES", USES)?;
    module.add("SIMD", simd::arch().describe().0)?;
    module.add_function(wrap_pyfunction!(solve, module)?)?;
    module.add_function(wrap_pyfunction!(evaluate, module)?)?;
    module.add_function(wrap_pyfunction!(advantage, module)?)?;
    module.add_function(wrap_pyfunction!(frontier, module)?)?;
    module.add_function(wrap_pyfunction!(values, module)?)?;
    module.add_function(wrap_pyfunction!(occupancy, module)?)?;
    module.add_function(wrap_pyfunction!(acting::run_experiment, module)?)?;
    module.add_function(wrap_pyfunction!(acting::decide, module)?)?;
    module.add_function(wrap_pyfunction!(validate, module)?)?;
    module.add_function(wrap_pyfunction!(acting::allocate, module)?)?;
    module.add_class::<gradient::Derivatives>()?;
    module.add_function(wrap_pyfunction!(gradient::gradient, module)?)?;
    module.add_function(wrap_pyfunction!(gradient::on_buffers, module)?)?;
    module.add_function(wrap_pyfunction!(xla::xla_handler, module)?)?;
    module.add_function(wrap_pyfunction!(acting::top, module)?)?;
    module.add_function(wrap_pyfunction!(ensure_memory, module)?)?;
    module.add_function(wrap_pyfunction!(profile, module)?)
}

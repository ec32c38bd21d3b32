//! `whittle_rs._core`: converts, calls the core once, and converts back. No mathematics.
//!
//! The Python layer has checked shapes and laid the arrays out; see `_core.pyi`. Only `table` has
//! work of its own, which is to split the text of a log.

mod acting;
mod arrays;
mod bound;
mod call;
mod exact;
mod gittins;
mod gradient;
mod plain;
mod results;
mod system;
mod table;
mod xla;

use crate::answer::family::{Explicit, Family, Precedence, Predicate};
use crate::batch::Batch;
use crate::horizon::Horizon;
use crate::pivot::Direction;
use crate::runtime::{Error, Job, JobState, Result, USES, float_mode, memory, reserve, simd};
use crate::solve::{Method, Options};
use arrays::{Arm, Doubles, Flags, Numbers, batches, each_arm};
use call::{Call, Limits, call_user, run};
use numpy::PyArray1;
use pyo3::{prelude::*, types::PyList, types::PyTuple};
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
    fn family<'a>(&'a self, states: usize, call: &'a Call) -> Result<Box<dyn Family + 'a>> {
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

fn parsed<'a>(method: &str, direction: &str) -> Result<Options<'a>> {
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
    limits: Limits,
    progress: Option<Py<PyAny>>,
) -> PyResult<Solved> {
    let batch = arm.batch()?;
    let call = Call::new(limits, progress);
    let solved = call.run(py, |job| {
        let SolveOptions { lowest_price, skips_pcl, leaf, tolerant, ref family, .. } = options;
        let parsed = parsed(&options.method, &options.direction)?;
        let family = family.as_ref().map(|rule| rule.family(batch.states, &call)).transpose()?;
        let family = family.as_deref();
        batch.solve(Options { family, lowest_price, skips_pcl, leaf, ..parsed }, tolerant, job)
    })?;
    Ok(Solved::new(py, solved)?)
}

#[pyfunction]
fn finite_horizon(
    py: Python,
    steps: Bound<PyList>,
    horizon: usize,
    terminal: Numbers,
    tolerant: bool,
    limits: Limits,
    progress: Option<Py<PyAny>>,
) -> PyResult<Solved> {
    let arms = each_arm(&steps)?;
    let steps = batches(&arms)?;
    let terminal = terminal.operand(&steps[0].shape, &[steps[0].states])?;
    let problem = Horizon { steps, horizon, terminal };
    let solved = Call::new(limits, progress).run(py, |job| problem.solve(tolerant, job))?;
    Ok(Solved::new(py, solved)?)
}

#[pyfunction]
fn evaluate(
    py: Python,
    arm: Arm,
    active: Flags,
    with_marginals: bool,
    limits: Limits,
) -> PyResult<Option<Metrics>> {
    let batch = arm.batch()?;
    let active = active.as_slice()?;
    let found = run(py, limits, |job| batch.evaluate(active, with_marginals, job))?;
    Ok(found.map(|arms| Metrics::new(py, &arms)).transpose()?)
}

#[pyfunction]
fn advantage(py: Python, arm: Arm, active: Flags, price: f64, limits: Limits) -> ByState {
    let active = active.as_slice()?;
    by_state(py, arm, limits, |batch, job| batch.advantage(active, price, job))
}

#[pyfunction]
fn values(py: Python, arm: Arm, active: Flags, price: f64, limits: Limits) -> ByState {
    let active = active.as_slice()?;
    by_state(py, arm, limits, |batch, job| batch.values(active, price, job))
}

#[pyfunction]
fn occupancy(py: Python, arm: Arm, active: Flags, start: Doubles, limits: Limits) -> ByState {
    let active = active.as_slice()?;
    let start = start.as_slice()?;
    by_state(py, arm, limits, |batch, job| batch.occupancy(active, start, job))
}

/// A list by state of all the arms, or `None` if the promised accuracy is out of reach.
type ByState = PyResult<Option<Flat<f64>>>;

fn by_state(
    py: Python,
    arm: Arm,
    limits: Limits,
    task: impl FnOnce(&Batch, Job) -> Result<Option<Vec<f64>>> + Send,
) -> ByState {
    let batch = arm.batch()?;
    Ok(run(py, limits, |job| task(&batch, job))?.map(|list| owned(py, list)))
}

#[pyfunction]
fn frontier(
    py: Python,
    arm: Arm,
    start: Doubles,
    may_omit: bool,
    limits: Limits,
) -> PyResult<(Option<Paths>, [u64; USES.len()])> {
    let batch = arm.batch()?;
    let start = start.as_slice()?;
    let (found, uses) =
        run(py, limits, |job| Ok((batch.frontiers(start, may_omit, job)?, job.uses())))?;
    Ok((found.map(|frontiers| Paths::new(py, frontiers)), uses))
}

#[pyfunction]
fn validate(py: Python, arm: Arm, limits: Limits) -> PyResult<()> {
    let batch = arm.batch()?;
    run(py, limits, |job| batch.validate(job))
}

#[pyfunction]
fn ensure_memory(needed: u64) -> PyResult<()> {
    Ok(memory::ensure(needed)?)
}

/// Calls `function` with no arguments, in standard arithmetic.
#[pyfunction]
fn in_standard_arithmetic<'py>(function: &Bound<'py, PyAny>) -> PyResult<Bound<'py, PyAny>> {
    float_mode::standard(|| call_user(function, PyTuple::empty(function.py())))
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
    let by_name = seconds.into_iter().map(|(phase, seconds)| (format!("{phase:?}"), seconds));
    Ok((solved?.index, by_name.collect()))
}

#[pymodule]
mod _core {
    use super::*;

    #[pymodule_export]
    use super::{
        Metrics, Paths, Solved, acting::Simulated, acting::allocate, acting::draw_starts,
        acting::fluid, acting::run_experiment, acting::top, advantage, bound::Arms, bound::Dual,
        bound::Followed, bound::Linear, ensure_memory, evaluate, exact::JointSolved,
        exact::Numbering, exact::exact_cost, exact::solve_exactly, finite_horizon, frontier,
        gittins::bernoulli_index, gittins::normal_index, gradient::Derivatives, gradient::gradient,
        gradient::on_buffers, in_standard_arithmetic, occupancy, plain::plain_index, profile,
        solve, table::code_cells, table::split_table, validate, values, xla::xla_handler,
    };

    #[pymodule_init]
    fn init(module: &Bound<PyModule>) -> PyResult<()> {
        // If the reserve of memory cannot be had, the first call says so.
        reserve::hold().ok();
        module.add("VERSION", env!("CARGO_PKG_VERSION"))?;
        module.add("USES", USES)?;
        module.add("OWN_AXES", crate::gradient::buffers::OWN_AXES)?;
        module.add("BUDGET_SLACK", crate::act::allocation::BUDGET_SLACK)?;
        module.add("NO_GAIN", crate::act::policy::NO_GAIN)?;
        module.add("ABSENT", table::ABSENT)?;
        module.add("SIMD", simd::arch().describe().0)
    }
}

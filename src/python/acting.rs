//! The calls that act on arms: ranking, sharing a budget, and simulating.

use super::arrays::Doubles;
use super::call::{Call, Limits, call_user, run};
use super::results::{Flat, owned};
use super::system::{Places, Policy, System};
use crate::act::allocation::Listed;
use crate::act::episode;
use crate::act::policy::Round;
use crate::act::simulate::{self, Miss};
use crate::runtime::Result;
use numpy::{PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;

/// `Experiment` of `_bridge/records.py`.
#[derive(FromPyObject)]
pub(super) struct Experiment<'py> {
    burn_in: f64,
    horizon: f64,
    seeds: PyReadonlyArray1<'py, u64>,
    keeps_paths: bool,
    function: Option<Py<PyAny>>,
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Simulated {
    by_run: Flat<f64>,
    by_cohort: Flat<f64>,
    by_step: Flat<f64>,
    visits: Flat<u64>,
    over: Option<(usize, f64)>,
    under: Option<(usize, f64)>,
    paths: Vec<(Flat<f64>, Flat<u32>, Flat<u32>)>,
}

#[pyfunction(name = "simulate")]
pub fn run_experiment(
    py: Python,
    system: System,
    policy: Policy,
    experiment: Experiment,
    limits: Limits,
) -> PyResult<Simulated> {
    let cohorts = system.cohorts()?;
    let Experiment { burn_in, horizon, keeps_paths, ref function, ref seeds } = experiment;
    let (system, policy) = (system.borrowed(&cohorts)?, policy.borrowed()?);
    let experiment = simulate::Experiment {
        system,
        policy,
        burn_in,
        horizon,
        seeds: seeds.as_slice()?,
        keeps_paths,
    };
    let call = Call::new(limits, None);
    let (record, visits) = call.run(py, |job| match function {
        None => experiment.run(job),
        Some(function) => {
            experiment.run_by(&|step, states| ask(&call, function, step, states), job)
        }
    })?;
    let told = |miss: Miss| (miss.by > 0.0).then_some((miss.step, miss.used));
    let paths = record.paths.into_iter();
    Ok(Simulated {
        by_run: owned(py, record.by_run),
        by_cohort: owned(py, record.by_cohort),
        by_step: owned(py, record.by_step),
        visits: owned(py, visits),
        over: told(record.over),
        under: told(record.under),
        paths: paths
            .map(|x| (owned(py, x.times), owned(py, x.states), owned(py, x.actions)))
            .collect(),
    })
}

fn ask(call: &Call, policy: &Py<PyAny>, step: usize, states: Vec<isize>) -> Result<Vec<u32>> {
    call.back(|py| {
        let actions = call_user(policy.bind(py), (step, owned(py, states)).into_pyobject(py)?)?;
        Ok(actions.extract::<PyReadonlyArray1<u32>>()?.as_slice()?.to_vec())
    })
}

#[pyfunction]
pub fn draw_starts(py: Python, system: System, seed: u64, limits: Limits) -> PyResult<Flat<isize>> {
    let cohorts = system.cohorts()?;
    let system = system.borrowed(&cohorts)?;
    Ok(owned(py, run(py, limits, |_| episode::draw_starts(system, seed))?))
}

/// The reward of each step in the limit of many copies, and how long a step lasts.
#[pyfunction]
pub fn fluid(
    py: Python,
    system: System,
    policy: Policy,
    most_steps: usize,
    limits: Limits,
) -> PyResult<(Flat<f64>, f64)> {
    let cohorts = system.cohorts()?;
    let (system, policy) = (system.borrowed(&cohorts)?, policy.borrowed()?);
    let (rewards, tick) = run(py, limits, |job| simulate::fluid(system, policy, most_steps, job))?;
    Ok((owned(py, rewards), tick))
}

#[pyfunction]
pub fn top(py: Python, priority: Doubles, count: usize, limits: Limits) -> PyResult<Flat<isize>> {
    let priority = priority.as_slice()?;
    let best = run(py, limits, |_| crate::kernel::top(priority, 0..priority.len(), count))?;
    Ok(owned(py, best.into_iter().map(|k| k as isize).collect()))
}

/// The action of each arm, which is in one of the `cells`. The tables have a row for each cell.
#[pyfunction]
pub fn allocate(
    py: Python,
    resources: PyReadonlyArray2<f64>,
    policy: Policy,
    cells: Places,
    budget: f64,
    at_most: bool,
    limits: Limits,
) -> PyResult<Flat<u32>> {
    let listed = Listed {
        round: Round { policy: policy.borrowed()?, step: 0, budget, at_most, seed: None },
        actions: resources.shape()[1],
        resources: resources.as_slice()?,
        cells: cells.as_slice()?,
    };
    Ok(owned(py, run(py, limits, |job| listed.decide(job))?))
}

//! The calls that act on arms: ranking, sharing a budget, and simulating.

use super::arrays::{Doubles, batches, each_arm};
use super::call::{Call, Limits, call_user, run};
use super::results::{Flat, owned};
use crate::act::allocation::Tables;
use crate::act::simulate::{Kinds, Members, Miss, Outcome};
use crate::act::{allocation, simulate};
use crate::runtime::{Result, memory};
use numpy::ndarray::Dimension;
use numpy::{PyReadonlyArray, PyReadonlyArray1, PyReadonlyArray2, PyUntypedArrayMethods};
use pyo3::prelude::*;
use pyo3::types::PyList;

// These two are the records of the same names in `_bridge/records.py`.
#[derive(FromPyObject)]
pub(super) struct Experiment<'py> {
    kind: PyReadonlyArray1<'py, usize>,
    priority: Option<Doubles<'py>>,
    priority_at: PyReadonlyArray1<'py, usize>,
    start: Doubles<'py>,
    start_at: PyReadonlyArray1<'py, usize>,
    by_step: bool,
    terminal: Option<Doubles<'py>>,
    terminal_at: PyReadonlyArray1<'py, usize>,
    budgets: Doubles<'py>,
    at_most: bool,
    horizon: f64,
    clocks: Doubles<'py>,
    seeds: PyReadonlyArray1<'py, u64>,
    policy: Option<Py<PyAny>>,
}

#[derive(FromPyObject)]
pub(super) struct Offers<'py> {
    resources: PyReadonlyArray2<'py, f64>,
    worths: PyReadonlyArray2<'py, f64>,
    price: f64,
    plan: Option<PyReadonlyArray2<'py, f64>>,
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Simulated {
    results: Flat<f64>,
    over: Option<(usize, f64)>,
    under: Option<(usize, f64)>,
}

fn optional<'a, D: Dimension>(
    table: &'a Option<PyReadonlyArray<f64, D>>,
) -> PyResult<Option<&'a [f64]>> {
    Ok(table.as_ref().map(|table| table.as_slice()).transpose()?)
}

#[pyfunction(name = "simulate")]
pub fn run_experiment(
    py: Python,
    steps: Vec<Bound<PyList>>,
    experiment: Experiment,
    limits: Limits,
) -> PyResult<Simulated> {
    let arms = steps.iter().map(each_arm).collect::<PyResult<Vec<_>>>()?;
    let steps = arms.iter().map(|arms| batches(arms)).collect::<PyResult<Vec<_>>>()?;
    let members = Members {
        kind: experiment.kind.as_slice()?,
        priority: optional(&experiment.priority)?,
        priority_at: experiment.priority_at.as_slice()?,
        by_step: experiment.by_step,
        terminal: optional(&experiment.terminal)?,
        terminal_at: experiment.terminal_at.as_slice()?,
        start: experiment.start.as_slice()?,
        start_at: experiment.start_at.as_slice()?,
    };
    let Experiment { at_most, horizon, ref policy, .. } = experiment;
    let seeds = experiment.seeds.as_slice()?;
    let budgets = experiment.budgets.as_slice()?;
    let clocks = experiment.clocks.as_slice()?;
    let call = Call::new(limits, None);
    let (results, over, under) = call.run(py, |job| {
        let kinds = steps.iter().map(|batches| Kinds::new(batches, job));
        let kinds = &kinds.collect::<Result<Vec<_>>>()?;
        let experiment = simulate::Experiment { kinds, members, budgets, clocks, at_most, horizon };
        let outcomes = match policy {
            None => experiment.run(seeds, job)?,
            Some(policy) => {
                experiment.run_by(|step, states| ask(&call, policy, step, states), seeds, job)?
            }
        };
        let worst = |of: fn(&Outcome) -> Miss| {
            let misses = outcomes.iter().map(of);
            let miss = misses.fold(Miss::default(), |a, b| if b.by > a.by { b } else { a });
            (miss.by > 0.0).then_some((miss.step, miss.used))
        };
        let results = memory::collect(outcomes.iter().map(|outcome| outcome.result))?;
        Ok((results, worst(|outcome| outcome.over), worst(|outcome| outcome.under)))
    })?;
    Ok(Simulated { results: owned(py, results), over, under })
}

fn ask(call: &Call, policy: &Py<PyAny>, step: usize, states: Vec<isize>) -> Result<Vec<u32>> {
    call.back(|py| {
        let actions = call_user(policy.bind(py), (step, owned(py, states)).into_pyobject(py)?)?;
        Ok(actions.extract::<PyReadonlyArray1<u32>>()?.as_slice()?.to_vec())
    })
}

#[pyfunction]
pub fn top(py: Python, priority: Doubles, count: usize, limits: Limits) -> PyResult<Flat<isize>> {
    let priority = priority.as_slice()?;
    let best = run(py, limits, |_| crate::kernel::top(priority, 0..priority.len(), count))?;
    Ok(owned(py, best.into_iter().map(|k| k as isize).collect()))
}

#[pyfunction]
pub fn allocate(
    py: Python,
    actions: usize,
    resources: Doubles,
    priorities: Doubles,
    budget: f64,
    limits: Limits,
) -> PyResult<Flat<u32>> {
    let mut tables =
        Tables { actions, resources: resources.as_slice()?, priorities: priorities.as_slice()? };
    Ok(owned(py, run(py, limits, |_| allocation::allocate(&mut tables, budget, true))?))
}

#[pyfunction]
pub fn decide(
    py: Python,
    offers: Offers,
    cells: PyReadonlyArray1<usize>,
    arms: usize,
    budget: f64,
    at_most: bool,
    limits: Limits,
) -> PyResult<Flat<u32>> {
    let cells = cells.as_slice()?;
    let offers = crate::act::decision::Offers {
        actions: offers.resources.shape()[1],
        resources: offers.resources.as_slice()?,
        worths: offers.worths.as_slice()?,
        price: offers.price,
        plan: optional(&offers.plan)?,
        budget,
        at_most,
    };
    Ok(owned(py, run(py, limits, |job| offers.decide(cells, arms, job))?))
}

//! What the core found, as the records that `_core.pyi` describes.

use crate::batch::Solutions;
use crate::error::Result;
use crate::model::{RESOURCE, REWARD};
use crate::runtime::memory::collect;
use crate::{Better, Change, Evaluation, Path};
use numpy::{Element, IntoPyArray, PyArray1};
use pyo3::prelude::*;

pub(super) type Flat<T> = Py<PyArray1<T>>;

pub(super) fn flat<T: Element>(py: Python, items: impl IntoIterator<Item = T>) -> Result<Flat<T>> {
    Ok(collect(items)?.into_pyarray(py).unbind())
}

type Witnesses = (Flat<i64>, Flat<i64>, Flat<f64>, Flat<f64>);

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Solved {
    index: Flat<f64>,
    status: Flat<u8>,
    pcl: Flat<bool>,
    witnesses: Option<Witnesses>,
    reasons: Option<(Flat<i64>, Flat<u8>)>,
}

impl Solved {
    pub fn new(py: Python, found: Solutions) -> Result<Self> {
        let all = || found.witnesses.iter();
        let witnesses = || {
            Ok((
                flat(py, all().map(|(arm, _)| *arm as i64))?,
                flat(py, all().map(|(_, witness)| witness.state as i64))?,
                flat(py, all().map(|(_, witness)| witness.active_price))?,
                flat(py, all().map(|(_, witness)| witness.passive_price))?,
            ))
        };
        let reasons = || {
            let lines = found.reasons.iter().flat_map(|(_, text)| text.bytes().chain(*b"\n"));
            Ok((flat(py, found.reasons.iter().map(|(arm, _)| *arm as i64))?, flat(py, lines)?))
        };
        Ok(Self {
            reasons: (!found.reasons.is_empty()).then(reasons).transpose()?,
            witnesses: (all().len() > 0).then(witnesses).transpose()?,
            index: found.index.into_pyarray(py).unbind(),
            status: found.status.into_pyarray(py).unbind(),
            pcl: found.pcl.into_pyarray(py).unbind(),
        })
    }
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Metrics {
    reward: Flat<f64>,
    resource: Flat<f64>,
    marginal_reward: Flat<f64>,
    marginal_resource: Flat<f64>,
}

impl Metrics {
    pub fn new(py: Python, arms: &[Evaluation]) -> Result<Self> {
        let column = |of: fn(&Evaluation) -> &Vec<f64>| flat(py, arms.iter().flat_map(of).copied());
        Ok(Self {
            reward: column(|arm| &arm.totals[REWARD])?,
            resource: column(|arm| &arm.totals[RESOURCE])?,
            marginal_reward: column(|arm| &arm.marginals[REWARD])?,
            marginal_resource: column(|arm| &arm.marginals[RESOURCE])?,
        })
    }
}

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Paths {
    high: Flat<f64>,
    reward: Flat<f64>,
    resource: Flat<f64>,
    first: Flat<bool>,
    ends: Flat<i64>,
    switch_segment: Flat<i64>,
    switch_state: Flat<i64>,
}

impl Paths {
    pub fn new(py: Python, paths: &[Path]) -> Result<Self> {
        let segments = || paths.iter().flat_map(|path| &path.segments);
        // Each path, and the number of its first segment among all.
        let numbered = || {
            paths.iter().scan(0, |next, path| {
                Some((std::mem::replace(next, *next + path.segments.len()), path))
            })
        };
        // Indifferent states rest. Each switch is its segment and its state, numbered among all.
        let switches = || {
            numbered().enumerate().flat_map(|(arm, (first, path))| {
                let flips =
                    |change: &&Change| change.from == Better::Act || change.to == Better::Act;
                let place = move |change: &Change| {
                    (first + change.segment, arm * path.first.len() + change.state)
                };
                path.changes.iter().filter(flips).map(place)
            })
        };
        Ok(Self {
            high: flat(py, segments().map(|segment| segment.high))?,
            reward: flat(py, segments().map(|segment| segment.earning[REWARD]))?,
            resource: flat(py, segments().map(|segment| segment.earning[RESOURCE]))?,
            first: flat(py, paths.iter().flat_map(|path| &path.first).map(|&x| x == Better::Act))?,
            ends: flat(py, numbered().map(|(first, path)| (first + path.segments.len()) as i64))?,
            switch_segment: flat(py, switches().map(|(segment, _)| segment as i64))?,
            switch_state: flat(py, switches().map(|(_, state)| state as i64))?,
        })
    }
}

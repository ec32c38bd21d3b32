//! What the core found, as the records that `_core.pyi` describes.

use crate::arm::{RESOURCE, REWARD};
use crate::batch::{Frontiers, Solutions};
use crate::runtime::memory::collect;
use crate::runtime::{Result, USES};
use crate::solve::Evaluation;
use numpy::{Element, IntoPyArray, PyArray1};
use pyo3::prelude::*;

pub(super) type Flat<T> = Py<PyArray1<T>>;

pub fn owned<T: Element>(py: Python, items: Vec<T>) -> Flat<T> {
    items.into_pyarray(py).unbind()
}

fn flat<T: Element>(py: Python, items: impl IntoIterator<Item = T>) -> Result<Flat<T>> {
    Ok(owned(py, collect(items)?))
}

type Witnesses = (Flat<i64>, Flat<i64>, Flat<f64>, Flat<f64>);

#[pyclass(frozen, get_all, module = "whittle_rs._core")]
pub(super) struct Solved {
    index: Flat<f64>,
    status: Flat<u8>,
    pcl: Flat<bool>,
    witnesses: Option<Witnesses>,
    reasons: Option<(Flat<i64>, Flat<u8>)>,
    uses: [u64; USES.len()],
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
            index: owned(py, found.index),
            status: owned(py, found.status),
            pcl: owned(py, found.pcl),
            uses: found.uses,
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

/// Declares a record that takes over the lists of one of the core's, under the same names.
macro_rules! lists {
    ($name:ident from $core:ty { $($list:ident: $item:ty),* }) => {
        #[pyclass(frozen, get_all, module = "whittle_rs._core")]
        pub(super) struct $name { $($list: Flat<$item>),* }

        impl $name {
            pub fn new(py: Python, found: $core) -> Self {
                Self { $($list: owned(py, found.$list)),* }
            }
        }
    };
}
pub(super) use lists;

lists! {
    Paths from Frontiers {
        high: f64, reward: f64, resource: f64, first: bool,
        ends: i64, switch_segment: i64, switch_state: i64
    }
}

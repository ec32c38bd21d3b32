//! Borrows a system of arms and its policy from the records of the same names in `_bridge/records.py`.

use super::arrays::Doubles;
use super::bound::Arms;
use crate::act::policy::{self, Rule};
use crate::act::{self, Cohort};
use crate::runtime::memory;
use numpy::PyReadonlyArray1;
use pyo3::exceptions::PyValueError;
use pyo3::prelude::*;

pub(super) type Places<'py> = PyReadonlyArray1<'py, usize>;

#[derive(FromPyObject)]
pub(super) struct System<'py> {
    arms: Bound<'py, Arms>,
    arm: Places<'py>,
    copies: PyReadonlyArray1<'py, u64>,
    start_at: Places<'py>,
    table_at: Places<'py>,
    starts: Doubles<'py>,
    terminal: Doubles<'py>,
    budgets: Doubles<'py>,
    clocks: Doubles<'py>,
    at_most: bool,
}

impl System<'_> {
    pub fn cohorts(&self) -> PyResult<Vec<Cohort>> {
        let arms = self.arm.as_slice()?.iter().zip(self.copies.as_slice()?);
        let places = self.start_at.as_slice()?.iter().zip(self.table_at.as_slice()?);
        let cohorts = arms.zip(places).map(|((&arm, &copies), (&start, &table))| Cohort {
            arm,
            copies,
            start,
            table,
        });
        Ok(memory::collect(cohorts)?)
    }

    pub fn borrowed<'a>(&'a self, cohorts: &'a [Cohort]) -> PyResult<act::System<'a>> {
        Ok(act::System {
            arms: &self.arms.get().arms,
            cohorts,
            starts: self.starts.as_slice()?,
            terminal: self.terminal.as_slice()?,
            budgets: self.budgets.as_slice()?,
            clocks: self.clocks.as_slice()?,
            at_most: self.at_most,
        })
    }
}

#[derive(FromPyObject)]
pub(super) struct Policy<'py> {
    rule: String,
    table: Doubles<'py>,
    by_step: bool,
    prices: Doubles<'py>,
    plan: Option<Doubles<'py>>,
    share: f64,
    random_ties: bool,
}

impl Policy<'_> {
    pub fn borrowed(&self) -> PyResult<policy::Policy<'_>> {
        let plan = self.plan.as_ref().map(|plan| plan.as_slice()).transpose()?;
        let rule = match self.rule.as_str() {
            "priorities" => Rule::Priorities,
            "random" => Rule::Random,
            "turns" => Rule::Turns { share: self.share },
            "worths" => Rule::Worths { prices: self.prices.as_slice()?, plan },
            other => return Err(PyValueError::new_err(format!("there is no rule {other:?}"))),
        };
        let Self { by_step, random_ties, .. } = *self;
        Ok(policy::Policy { rule, table: self.table.as_slice()?, by_step, random_ties })
    }
}

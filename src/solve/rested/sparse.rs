//! The weights as sorted rows that fill in.

use super::{Inflow, Weights};
use crate::arm::StageForm;
use crate::kernel::Real;
use crate::runtime::{Job, Result, memory};
use crate::solve::cost;

/// After making this many entries, it reviews its budget and the memory that is left.
const ENTRIES_A_REVIEW: usize = 1 << 21;

pub(super) struct Sparse<T> {
    rows: Vec<Vec<(u32, T)>>,
    /// By state: the rows that have, or had, a weight into it.
    columns: Vec<Vec<u32>>,
    merged: Vec<(u32, T)>,
    /// Entries that may still be merged, and those merged since the last review.
    budget: f64,
    /// What each elimination adds to the budget.
    allowance: f64,
    unchecked: usize,
    dropped: bool,
}

impl<T: Real> Sparse<T> {
    /// It gives up after about this many `nanoseconds`; if `impatient`, once it is on course for that.
    pub fn new(form: &StageForm<T>, nanoseconds: f64, impatient: bool, job: Job) -> Result<Self> {
        let n = form.states();
        let mut rows = Vec::with_capacity(n);
        let mut columns = vec![Vec::new(); n];
        for i in 0..n {
            job.check()?;
            let mut row: Vec<_> =
                form.weights(1, i).map(|(j, weight)| (j as u32, weight)).collect();
            row.sort_unstable_by_key(|&(j, _)| j);
            row.iter().for_each(|&(j, _)| columns[j as usize].push(i as u32));
            rows.push(row);
        }
        let entries = nanoseconds / (cost::MERGE_WORK * T::COST.alone);
        let budget = if impatient { entries * cost::HEAD_START } else { entries };
        let allowance = if impatient { entries / n as f64 } else { 0.0 };
        let merged = Vec::new();
        Ok(Self { rows, columns, merged, budget, allowance, unchecked: 0, dropped: false })
    }

    /// Adds `weight` times `source` to row `i`, apart from its diagonal.
    fn merge(&mut self, i: u32, weight: T, source: &[(u32, T)]) {
        let row = &mut self.rows[i as usize];
        let merged = &mut self.merged;
        let mut next = 0;
        merged.clear();
        for &(j, share) in source.iter().filter(|&&(j, _)| j != i) {
            while row.get(next).is_some_and(|&(k, _)| k < j) {
                merged.push(row[next]);
                next += 1;
            }
            if row.get(next).is_some_and(|&(k, _)| k == j) {
                merged.push((j, row[next].1 + weight * share));
                next += 1;
            } else {
                merged.push((j, weight * share));
                self.columns[j as usize].push(i);
            }
        }
        merged.extend_from_slice(&row[next..]);
        std::mem::swap(row, merged);
        self.unchecked += row.len();
    }

    /// The weight, unless it is zero or negligible.
    fn kept(&mut self, weight: T) -> Option<T> {
        self.dropped |= weight.flush().is_zero() && !weight.is_zero();
        Some(weight).filter(|weight| !weight.flush().is_zero())
    }
}

impl<T: Real> Weights<T> for Sparse<T> {
    fn outflow(&mut self, state: usize) -> T {
        self.rows[state].iter().fold(T::zero(), |sum, &(_, weight)| sum + weight)
    }

    fn eliminate(
        &mut self,
        state: usize,
        scale: T,
        into: &mut Inflow<T>,
        job: Job,
    ) -> Result<bool> {
        let mut source = std::mem::take(&mut self.rows[state]);
        source.retain_mut(|(_, weight)| self.kept(*weight * scale).map(|x| *weight = x).is_some());
        for i in std::mem::take(&mut self.columns[state]) {
            let row = &mut self.rows[i as usize];
            let Ok(place) = row.binary_search_by_key(&(state as u32), |&(j, _)| j) else {
                continue;
            };
            let (_, weight) = row.remove(place);
            let Some(weight) = self.kept(weight) else { continue };
            into.push((i as usize, weight));
            self.merge(i, weight, &source);
            if self.unchecked > ENTRIES_A_REVIEW {
                self.budget -= std::mem::take(&mut self.unchecked) as f64;
                job.check()?;
                if memory::ensure(memory::bytes_of::<(u64, T)>(2 * ENTRIES_A_REVIEW)).is_err() {
                    return Ok(false);
                }
            }
        }
        self.budget += self.allowance;
        Ok(self.budget >= self.unchecked as f64)
    }

    fn has_dropped(&self) -> bool {
        self.dropped
    }
}

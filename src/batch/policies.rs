//! What [`crate::solve`] finds of one policy, for every arm of a batch.
//!
//! Policies and results go arm after arm. A result is `None` if that of any arm is.

use super::{Batch, Checklist, Lanes};
use crate::arm::Checked;
use crate::runtime::{Job, Result, memory};
use crate::solve::{Evaluation, advantage, evaluate, occupancy, values};

impl Batch<'_> {
    pub fn evaluate(
        &self,
        active: &[bool],
        with_marginals: bool,
        job: Job,
    ) -> Result<Option<Vec<Evaluation>>> {
        self.lists(active, job, |_, arm, own, job| {
            Ok(evaluate(arm, own, with_marginals, job)?.map(|x| vec![x]))
        })
    }

    pub fn values(&self, active: &[bool], price: f64, job: Job) -> Result<Option<Vec<f64>>> {
        self.lists(active, job, |_, arm, own, job| values(arm, own, price, job))
    }

    pub fn occupancy(&self, active: &[bool], start: &[f64], job: Job) -> Result<Option<Vec<f64>>> {
        let n = self.states;
        self.lists(active, job, |k, arm, own, job| occupancy(arm, own, &start[k * n..][..n], job))
    }

    pub fn advantage(&self, active: &[bool], price: f64, job: Job) -> Result<Option<Vec<f64>>> {
        let n = self.width();
        let lanes = Lanes::dense(self, job)?;
        joined(self.by_piece(job, |arms, job| {
            let mut found = memory::zeros(arms.len() * n)?;
            let mut list = Checklist::new(&arms);
            if let Some(lanes) = &lanes {
                lanes.advantage(&mut list, active, price, &mut found);
            }
            for k in list.left() {
                let own = &active[k * n..][..n];
                match self.with_arm(k, job, |arm| advantage(arm, own, price, job))? {
                    Some(gains) => found[(k - arms.start) * n..][..n].copy_from_slice(&gains),
                    None => return Ok(None),
                }
            }
            Ok(Some(found))
        })?)
    }

    /// The lists that `task` makes of each arm, given its number and its policy.
    fn lists<R: Send>(
        &self,
        active: &[bool],
        job: Job,
        task: impl Fn(usize, &Checked, &[bool], Job) -> Result<Option<Vec<R>>> + Sync,
    ) -> Result<Option<Vec<R>>> {
        let n = self.width();
        joined(self.by_piece(job, |arms, job| {
            let list = |k| self.with_arm(k, job, |arm| task(k, arm, &active[k * n..][..n], job));
            joined(arms.map(list).collect::<Result<_>>()?)
        })?)
    }
}

fn joined<R>(lists: Option<Vec<Vec<R>>>) -> Result<Option<Vec<R>>> {
    lists.map(|lists| memory::collect(lists.into_iter().flatten())).transpose()
}

//! A solver's policy solved again beside it: on a nudged arm, or in exact residues.

use crate::arm::{Classes, Earned, Expansion, Graph, Nudge, Solving, StageForm};
use crate::kernel::Real;
use crate::runtime::{Job, Result};
use crate::solve::problem::Problem;

pub(super) struct Twin<'a, T> {
    expansion: Expansion<'a, T>,
    /// `None` until it has turned to the solver's policy, and false if it could not factor that.
    adopted: Option<bool>,
}

/// The policy that a solver has solved.
#[derive(Clone, Copy)]
pub(super) struct Solved<'a> {
    pub active: &'a [bool],
    pub references: &'a [usize],
    pub classes: &'a Classes,
    pub graph: Option<&'a Graph>,
}

/// An expansion with no policy yet.
pub fn expansion<'a, T: Real>(
    problem: &'a Problem<'a>,
    solving: Solving<'a>,
    nudge: Nudge,
    job: Job,
) -> Result<Expansion<'a, T>> {
    // Not centred, so that sizes bound what the input's rounding can do too.
    let form = StageForm::new(problem.arm, &problem.scales, None, nudge, job)?;
    Expansion::new(form, solving, job)
}

impl<'a, T: Real> Twin<'a, T> {
    pub fn new(expansion: Expansion<'a, T>) -> Self {
        Self { expansion, adopted: None }
    }

    /// The solver has turned to another policy.
    pub fn forget(&mut self) {
        self.adopted = None;
    }

    /// The marginals of one state, unless the policy cannot be factored.
    pub fn marginal(
        &mut self,
        policy: Solved,
        order: usize,
        state: usize,
        job: Job,
    ) -> Result<Option<Earned<T>>> {
        if self.adopted.is_none() {
            policy.references.clone_into(&mut self.expansion.chain.references);
            self.adopted = Some(self.expansion.adopt(policy.active, policy.classes, job)?);
        }
        if self.adopted == Some(false) {
            return Ok(None);
        }
        self.expansion.extend(order, policy.classes, policy.graph, job)?;
        Ok(Some(self.expansion.marginal(order)[state]))
    }
}

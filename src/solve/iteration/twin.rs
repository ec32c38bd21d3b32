//! A solver's policy solved again beside it: on a nudged arm, or in exact residues.

use crate::arm::{Chain, Classes, Earned, Expansion};
use crate::kernel::Real;
use crate::runtime::{Job, Result};

pub(super) struct Twin<'a, T> {
    expansion: Expansion<'a, T>,
    /// `None` until it has turned to the solver's policy, and false if it could not factor that.
    adopted: Option<bool>,
}

impl<'a, T: Real> Twin<'a, T> {
    pub fn new(expansion: Expansion<'a, T>) -> Self {
        Self { expansion, adopted: None }
    }

    /// The solver has turned to another policy.
    pub fn forget(&mut self) {
        self.adopted = None;
    }

    /// The marginals of one `order` under the policy of the solver's `chain`, which has these
    /// `classes`. `None` if the twin cannot factor that policy.
    pub fn marginals<U>(
        &mut self,
        chain: &Chain<U>,
        classes: &Classes,
        order: usize,
        job: Job,
    ) -> Result<Option<&[Earned<T>]>> {
        if self.adopted.is_none() {
            chain.references.clone_into(&mut self.expansion.chain.references);
            self.adopted = Some(self.expansion.adopt(&chain.active, classes, job)?);
        }
        if self.adopted == Some(false) {
            return Ok(None);
        }
        self.expansion.extend(order, classes, job)?;
        Ok(Some(self.expansion.marginal(order)))
    }
}

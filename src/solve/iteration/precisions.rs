//! Puts a question about one policy to solvers of ever higher precision, until one can answer it.

use super::solver::{InPrecision, PolicySolver, Structure};
use crate::kernel::{Double, Long, Longer, Longest, Real};
use crate::runtime::{Job, Result, Use};
use crate::solve::cost::Task;

const TYPES: usize = 5;
/// After this many policies in a row need a precision, the one below is tried at this interval.
const LONG_RUN: usize = 8;
/// Wide floats get this many nanoseconds for one arm, by estimate.
const PATIENCE: f64 = 3e11;

pub struct Precisions<'a> {
    structure: &'a Structure<'a>,
    /// From the fewest digits to the most, each made when first needed.
    made: Vec<Precision<'a>>,
    /// The precision that answered last, and how many times in a row it had before.
    last: usize,
    run: usize,
    /// The nanoseconds, by estimate, that all have taken; and those that wide floats may still take.
    spent: f64,
    patience: f64,
}

struct Precision<'a> {
    solver: Box<dyn PolicySolver + 'a>,
    /// What one policy takes.
    nanoseconds: f64,
    kind: Use,
}

impl<'a> Precisions<'a> {
    pub fn new(structure: &'a Structure<'a>) -> Self {
        Self { structure, made: Vec::new(), last: 0, run: 0, spent: 0.0, patience: PATIENCE }
    }

    pub fn spent(&self) -> f64 {
        self.spent
    }

    /// The first answer to `question` about the policy `active`, or `None` if no solver has one.
    pub fn ask<R>(
        &mut self,
        active: &[bool],
        job: Job,
        mut question: impl FnMut(&mut dyn PolicySolver) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        // Neighbouring policies are about as hard as each other.
        let tries_fewer_digits = self.run < LONG_RUN || self.run.is_multiple_of(LONG_RUN);
        for k in self.last.saturating_sub(usize::from(tries_fewer_digits))..TYPES {
            job.check()?;
            if self.made.len() == k {
                let precision = [
                    Self::precision::<f64>,
                    Self::precision::<Double>,
                    Self::precision::<Long>,
                    Self::precision::<Longer>,
                    Self::precision::<Longest>,
                ];
                let Some(precision) = precision[k](self, job)? else { break };
                self.made.push(precision);
            }
            let Precision { solver, nanoseconds, kind } = &mut self.made[k];
            if matches!(kind, Use::WidePolicy) {
                self.patience -= *nanoseconds;
                if self.patience < 0.0 {
                    break;
                }
            }
            self.spent += *nanoseconds;
            job.count(*kind, 1);
            if solver.adopt(active, job)?
                && let Some(answer) = question(solver.as_mut())?
            {
                self.run = if k == self.last { self.run + 1 } else { 0 };
                self.last = k;
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }

    fn precision<T: Real>(&self, job: Job) -> Result<Option<Precision<'a>>> {
        let plan = self.structure.problem.plan::<T>(Task::OnePolicy, job)?;
        let kind = match T::VECTORS {
            true if T::UNIT < f64::UNIT => Use::DoublePolicy,
            true => Use::Policy,
            false if plan.nanoseconds > self.patience => return Ok(None),
            false => Use::WidePolicy,
        };
        let solver = Box::new(InPrecision::<T>::new(self.structure, plan.sparse, job)?);
        Ok(Some(Precision { solver, nanoseconds: plan.nanoseconds, kind }))
    }
}

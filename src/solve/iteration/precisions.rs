//! Puts a question about one policy to solvers of ever higher precision, until one can answer it.

use super::solver::{InPrecision, PolicySolver};
use crate::arm::Solving;
use crate::kernel::{Double, Long, Longer, Longest, Ranged, Real, VeryLong};
use crate::runtime::{Job, Result, Use};
use crate::solve::cost::{self, Task, suits_differences};
use crate::solve::problem::Problem;

pub struct Precisions<'a> {
    problem: &'a Problem<'a>,
    /// From the least precise to the most, each made when first needed.
    made: Vec<Precision<'a>>,
    /// The precision that answered last, and how many times in a row it had before.
    last: usize,
    run: usize,
    /// The nanoseconds, by estimate, that all have taken; and those that wide floats may still take.
    pub spent: f64,
    patience: f64,
}

struct Precision<'a> {
    solver: Box<dyn PolicySolver + 'a>,
    /// What one policy takes.
    nanoseconds: f64,
    kind: Use,
}

/// [`Precisions::make`] in one number type.
type Make<'a> = fn(&mut Precisions<'a>, bool, Job) -> Result<bool>;

impl<'a> Precisions<'a> {
    pub fn new(problem: &'a Problem<'a>) -> Self {
        let patience = cost::WIDE_PATIENCE;
        Self { problem, made: Vec::new(), last: 0, run: 0, spent: 0.0, patience }
    }

    /// The first answer to `question` about the policy `active`, or `None` if no solver has one.
    pub fn ask<R>(
        &mut self,
        active: &[bool],
        job: Job,
        mut question: impl FnMut(&mut dyn PolicySolver) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        // Neighbouring policies are about as hard as each other.
        let tries_fewer_digits =
            self.run.is_power_of_two() || self.run.is_multiple_of(cost::LONG_RUN);
        for k in self.last.saturating_sub(usize::from(tries_fewer_digits)).. {
            job.check()?;
            if self.made.len() == k && !self.make_next(job)? {
                break;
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

    /// Returns false if there is no further precision that could serve.
    fn make_next(&mut self, job: Job) -> Result<bool> {
        let plan = self.problem.plan::<f64>(Task::OnePolicy, job)?;
        let by_differences = plan.sparse.is_some_and(suits_differences);
        let in_order: [Option<(Make, bool)>; _] = [
            Some((Self::make::<f64>, false)),
            by_differences.then_some((Self::make::<f64>, true)),
            Some((Self::make::<Double>, false)),
            Some((Self::make::<Ranged>, by_differences)),
            Some((Self::make::<Long>, false)),
            Some((Self::make::<Longer>, false)),
            Some((Self::make::<VeryLong>, false)),
            Some((Self::make::<Longest>, false)),
        ];
        let next = in_order.into_iter().flatten().nth(self.made.len());
        next.map_or(Ok(false), |(make, by_differences)| make(self, by_differences, job))
    }

    fn make<T: Real>(&mut self, by_differences: bool, job: Job) -> Result<bool> {
        let plan = self.problem.plan::<T>(Task::OnePolicy, job)?;
        let kind = match T::VECTORS {
            true if T::UNIT < f64::UNIT => Use::DoublePolicy,
            true => Use::Policy,
            false if plan.nanoseconds > self.patience => return Ok(false),
            false => Use::WidePolicy,
        };
        let solving = Solving { sparse: plan.sparse, by_differences };
        let solver = Box::new(InPrecision::<T>::new(self.problem, solving, job)?);
        self.made.push(Precision { solver, nanoseconds: plan.nanoseconds, kind });
        Ok(true)
    }
}

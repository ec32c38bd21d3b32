//! Puts a question about one policy to solvers of ever higher precision, until one can answer it.

use super::solver::{InPrecision, PolicySolver, Structure};
use crate::arm::Solving;
use crate::kernel::{Double, Long, Longer, Longest, Ranged, Real};
use crate::runtime::{Job, Result, Use};
use crate::solve::cost::{self, Task, suits_differences};
use crate::solve::problem::Problem;

pub struct Precisions<'a> {
    structure: &'a Structure<'a>,
    /// From the least precise to the most, each made when first needed, and how many have been offered.
    made: Vec<Precision<'a>>,
    offered: usize,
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
        Self {
            structure,
            made: Vec::new(),
            offered: 0,
            last: 0,
            run: 0,
            spent: 0.0,
            patience: cost::WIDE_PATIENCE,
        }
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
        let problem = self.structure.problem;
        let by_differences = || {
            let plan = problem.plan::<f64>(Task::OnePolicy, job)?;
            Ok(plan.sparse.is_some_and(suits_differences))
        };
        self.offered += 1;
        match self.offered {
            1 => self.make::<f64>(false, job),
            2 if by_differences()? => self.make::<f64>(true, job),
            2 => self.make_next(job),
            3 => self.make::<Double>(false, job),
            4 => self.make::<Ranged>(by_differences()?, job),
            5 => self.make::<Long>(false, job),
            6 => self.make::<Longer>(false, job),
            7 => self.make::<Longest>(false, job),
            _ => Ok(false),
        }
    }

    fn make<T: Real>(&mut self, by_differences: bool, job: Job) -> Result<bool> {
        let plan = self.structure.problem.plan::<T>(Task::OnePolicy, job)?;
        let kind = match T::VECTORS {
            true if T::UNIT < f64::UNIT => Use::DoublePolicy,
            true => Use::Policy,
            false if plan.nanoseconds > self.patience => return Ok(false),
            false => Use::WidePolicy,
        };
        let solving = Solving { sparse: plan.sparse, by_differences };
        let solver = Box::new(InPrecision::<T>::new(self.structure, solving, job)?);
        self.made.push(Precision { solver, nanoseconds: plan.nanoseconds, kind });
        Ok(true)
    }
}

/// [`Precisions::ask`], where there is only one policy to ask about.
pub fn ask<R>(
    problem: &Problem,
    active: &[bool],
    job: Job,
    question: impl FnMut(&mut dyn PolicySolver) -> Result<Option<R>>,
) -> Result<Option<R>> {
    Precisions::new(&Structure::new(problem, job)?).ask(active, job, question)
}

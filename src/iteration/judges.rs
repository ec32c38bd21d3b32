//! Puts a question about one policy to ever more precise judges, until one can answer it.

use super::judge::{Case, Judge, Precise};
use crate::error::Result;
use crate::problem::Task;
use crate::real::{Double, Long, Longer, Longest, Real};
use crate::runtime::{Context, Use};

const TYPES: usize = 5;
/// Once a type has been needed this many times in a row, the one before it is tried only that often.
const LONG_RUN: usize = 8;
/// Wide floats get this many nanoseconds for one arm, by estimate.
const PATIENCE: f64 = 3e11;

pub(crate) struct Judges<'a> {
    case: &'a Case<'a>,
    /// From the fewest digits to the most, each made when first needed.
    seats: Vec<Seat<'a>>,
    /// The seat that answered last, and how many times in a row it had before.
    last: usize,
    run: usize,
    /// The nanoseconds, by estimate, that all have taken; and those that wide floats may still take.
    spent: f64,
    patience: f64,
}

struct Seat<'a> {
    judge: Box<dyn Judge + 'a>,
    /// What one policy takes.
    nanoseconds: f64,
    kind: Use,
}

impl<'a> Judges<'a> {
    pub fn new(case: &'a Case<'a>) -> Self {
        Self { case, seats: Vec::new(), last: 0, run: 0, spent: 0.0, patience: PATIENCE }
    }

    pub fn spent(&self) -> f64 {
        self.spent
    }

    /// The first answer to `question` about the policy `active`, or `None` if no judge has one.
    pub fn ask<R>(
        &mut self,
        active: &[bool],
        context: Context,
        mut question: impl FnMut(&mut dyn Judge) -> Result<Option<R>>,
    ) -> Result<Option<R>> {
        // Neighbouring policies are about as hard as each other.
        let tries_fewer_digits = self.run < LONG_RUN || self.run.is_multiple_of(LONG_RUN);
        for k in self.last.saturating_sub(usize::from(tries_fewer_digits))..TYPES {
            context.check()?;
            if self.seats.len() == k {
                let seat = [
                    Self::seat::<f64>,
                    Self::seat::<Double>,
                    Self::seat::<Long>,
                    Self::seat::<Longer>,
                    Self::seat::<Longest>,
                ];
                let Some(seat) = seat[k](self, context)? else { break };
                self.seats.push(seat);
            }
            let Seat { judge, nanoseconds, kind } = &mut self.seats[k];
            if matches!(kind, Use::WidePolicy) {
                self.patience -= *nanoseconds;
                if self.patience < 0.0 {
                    break;
                }
            }
            self.spent += *nanoseconds;
            context.count(*kind, 1);
            if judge.adopt(active, context)?
                && let Some(answer) = question(judge.as_mut())?
            {
                self.run = if k == self.last { self.run + 1 } else { 0 };
                self.last = k;
                return Ok(Some(answer));
            }
        }
        Ok(None)
    }

    fn seat<T: Real>(&self, context: Context) -> Result<Option<Seat<'a>>> {
        let plan = self.case.problem.plan::<T>(Task::OnePolicy, context)?;
        let kind = match T::VECTORS {
            true if T::UNIT < f64::UNIT => Use::DoublePolicy,
            true => Use::Policy,
            false if plan.nanoseconds > self.patience => return Ok(None),
            false => Use::WidePolicy,
        };
        let judge = Box::new(Precise::<T>::new(self.case, plan.sparse, context)?);
        Ok(Some(Seat { judge, nanoseconds: plan.nanoseconds, kind }))
    }
}

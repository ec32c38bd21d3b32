//! The time-expanded arm, whose indices are the definition of a finite horizon's.
//!
//! State `t·n + i` is state `i` at step `t`. A last state, with no choice and no earnings, is the end.

use super::table::discount_of;
use crate::error::Result;
use crate::model::{Checked, Grid, Matrix, Model, RESOURCE, REWARD, Timing};
use crate::runtime::{Context, Use, memory};
use crate::solve::{Options, Solution, Status, solve};

/// One action, as a [`Model`] borrows it.
#[derive(Default)]
struct Action {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
    /// By state: its reward, its resource, and 1 if it is allowed.
    amounts: Vec<[f64; 3]>,
}

const ALLOWED: usize = 2;

/// `steps` has the arm of each step, or one for all.
pub(super) fn solve_expanded(
    steps: &[Checked],
    horizon: usize,
    terminal: &[f64],
    context: Context,
) -> Result<Solution> {
    context.count(Use::Expanded, 1);
    let discount = steps.iter().map(discount_of).fold(0.0, f64::max);
    let build = |action| Action::new(action, steps, horizon, terminal, discount, context);
    let actions = [build(0)?, build(1)?];
    if actions.iter().any(|x| x.amounts.iter().any(|amounts| !amounts[REWARD].is_finite())) {
        return Ok(Solution::unsolved(
            Status::Inaccurate,
            "a reward and a terminal reward add up to more than float64 holds",
        ));
    }
    let column = |k: usize| {
        actions.each_ref().map(|x| Grid {
            data: &x.amounts.as_flattened()[k..],
            row_stride: 3,
            col_stride: 0,
        })
    };
    let model = Model {
        states: horizon * terminal.len() + 1,
        transitions: actions.each_ref().map(|Action { starts, columns, values, .. }| {
            Matrix::Sparse { starts, columns, values }
        }),
        rewards: column(REWARD),
        resources: column(RESOURCE),
        allowed: Some(column(ALLOWED)),
        timing: Timing::Discrete { discount },
        row_tolerance: [f64::INFINITY; 2],
    };
    let options = Options { skips_pcl: true, ..Options::default() };
    let mut solution = solve(&Checked::new(model, context)?, options, context)?;
    solution.index.pop();
    Ok(Solution { pcl: false, ..solution })
}

impl Action {
    fn new(
        action: usize,
        steps: &[Checked],
        horizon: usize,
        terminal: &[f64],
        discount: f64,
        context: Context,
    ) -> Result<Self> {
        let (n, mut own) = (terminal.len(), Self { starts: vec![0], ..Self::default() });
        let end = horizon * n;
        memory::grow(&mut own.amounts, end + 1)?;
        for t in 0..horizon {
            let (arm, is_last) = (&steps[t % steps.len()], t + 1 == horizon);
            // A step that discounts more than the arm does goes to the end with the rest of its weight.
            let kept = if is_last {
                0.0
            } else if discount > 0.0 {
                discount_of(arm) / discount
            } else {
                1.0
            };
            for i in 0..n {
                context.check()?;
                let (entries, sum) = (|| arm.model.entries(action, i), arm.rows[i][action].sum);
                let onward = entries().map(|(j, p)| ((t + 1) * n + j, kept * p));
                own.push_row(onward.chain([(end, (1.0 - kept) * sum)]))?;
                let mut reward = arm.model.earnings(REWARD, i)[action];
                if is_last {
                    reward += discount_of(arm)
                        * entries().map(|(j, p)| p / sum * terminal[j]).sum::<f64>();
                }
                let allowed = f64::from(arm.model.allows(action, i));
                own.amounts.push([reward, arm.model.earnings(RESOURCE, i)[action], allowed]);
            }
        }
        own.amounts.push([0.0, 0.0, f64::from(action == 0)]);
        own.push_row([(end, 1.0)].into_iter()).map(|()| own)
    }

    fn push_row(&mut self, entries: impl Iterator<Item = (usize, f64)>) -> Result<()> {
        for (j, value) in entries.filter(|&(_, value)| value != 0.0) {
            memory::extend(&mut self.columns, [j as i64])?;
            memory::extend(&mut self.values, [value])?;
        }
        memory::extend(&mut self.starts, [self.values.len() as i64])
    }
}

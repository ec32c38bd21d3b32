//! The time-expanded arm, whose indices are the definition of a finite horizon's.
//!
//! State `t·n + i` is state `i` at step `t`. A last state, with no choice and no earnings, is the end.

use super::Step;
use crate::arm::{
    Action, Checked, Clock, Grid, Matrix, Model, RESOURCE, REWARD, Timing, with_decisions,
};
use crate::runtime::{Context, Result, Use, memory};
use crate::solve::{Options, Solution, Status, solve};

/// One action at all steps.
#[derive(Default)]
struct Expanded {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
    /// By state: its reward, its resource, and 1 if it is allowed.
    amounts: Vec<[f64; 3]>,
}

const ALLOWED: usize = 2;

/// `steps` has the valid arm of each step, or one for all. With `as_decisions` it may have any number
/// of actions. The indices are by step, action from 1 up and state, and so is a witness's state.
pub(super) fn solve_expanded(
    steps: &[Step],
    as_decisions: bool,
    horizon: usize,
    terminal: &[f64],
    context: Context,
) -> Result<Solution> {
    context.count(Use::Expanded, 1);
    let discount = steps.iter().map(|step| step.discount).fold(0.0, f64::max);
    let build = |action| Expanded::new(action, steps, horizon, terminal, discount, context);
    let expanded = (0..steps[0].actions.len()).map(build).collect::<Result<Vec<_>>>()?;
    if expanded.iter().any(|x| x.amounts.iter().any(|amounts| !amounts[REWARD].is_finite())) {
        return Ok(Solution::unsolved(
            Status::Inaccurate,
            "a reward and a terminal reward add up to more than float64 holds",
        ));
    }
    let actions: Vec<Action> = expanded.iter().map(Expanded::borrowed).collect();
    let (n, levels) = (terminal.len(), actions.len() - 1);
    let (states, options) = (horizon * n + 1, Options { skips_pcl: true, ..Options::default() });
    let task = |arm: &Checked| solve(arm, options, context);
    let mut solution = match as_decisions {
        true => with_decisions(&actions, states, Clock::Discount(discount), context, task)?,
        false => task(&Checked::new(two_actions(&actions, states, discount), context)?)?,
    };

    // The solution goes by action first.
    let place = |k: usize| (k % states / n * levels + k / states) * n + k % states % n;
    let mut index = memory::zeros(solution.index.len().saturating_sub(levels))?;
    for (k, &found) in solution.index.iter().enumerate().filter(|(k, _)| k % states + 1 < states) {
        index[place(k)] = found;
    }
    solution.witness.iter_mut().for_each(|witness| witness.state = place(witness.state));
    Ok(Solution { index, pcl: false, ..solution })
}

fn two_actions<'a>(actions: &[Action<'a>], states: usize, discount: f64) -> Model<'a> {
    let [rest, act] = [actions[0], actions[1]];
    Model {
        states,
        transitions: [rest.matrix, act.matrix],
        rewards: [rest.rewards, act.rewards],
        resources: [rest.resources, act.resources],
        allowed: rest.allowed.zip(act.allowed).map(Into::into),
        timing: Timing::Discrete { discount },
        row_tolerance: [rest.row_tolerance, act.row_tolerance],
    }
}

impl Expanded {
    fn new(
        a: usize,
        steps: &[Step],
        horizon: usize,
        terminal: &[f64],
        discount: f64,
        context: Context,
    ) -> Result<Self> {
        let (n, mut own) = (terminal.len(), Self { starts: vec![0], ..Self::default() });
        let end = horizon * n;
        memory::grow(&mut own.amounts, end + 1)?;
        for t in 0..horizon {
            let (step, is_last) = (&steps[t % steps.len()], t + 1 == horizon);
            // A step that discounts more than the arm does goes to the end with the rest of its weight.
            let kept = if is_last {
                0.0
            } else if discount > 0.0 {
                step.discount / discount
            } else {
                1.0
            };
            let action = &step.actions[a];
            for i in 0..n {
                context.check()?;
                if !action.allows(i) {
                    own.push([].into_iter(), [0.0; 3])?;
                    continue;
                }
                let mut reward = action.rewards.at(i, 0);
                if is_last {
                    let later = action.chances(i, n).map(|(j, chance)| chance * terminal[j]);
                    reward += step.discount * later.sum::<f64>();
                }
                // The row is left as it was given, so that the solver can normalise it exactly.
                let sum: f64 = action.matrix.stored(i, n).iter().sum();
                let onward = action.matrix.entries(i, n).map(|(j, p)| ((t + 1) * n + j, kept * p));
                let row = onward.chain([(end, (1.0 - kept) * sum)]);
                own.push(row, [reward, action.resources.at(i, 0), 1.0])?;
            }
        }
        own.push([(end, 1.0)].into_iter(), [0.0, 0.0, f64::from(a == 0)]).map(|()| own)
    }

    fn push(&mut self, row: impl Iterator<Item = (usize, f64)>, amounts: [f64; 3]) -> Result<()> {
        for (j, value) in row.filter(|&(_, value)| value != 0.0) {
            memory::extend(&mut self.columns, [j as i64])?;
            memory::extend(&mut self.values, [value])?;
        }
        self.amounts.push(amounts);
        memory::extend(&mut self.starts, [self.values.len() as i64])
    }

    fn borrowed(&self) -> Action<'_> {
        let Self { starts, columns, values, amounts } = self;
        Action {
            matrix: Matrix::Sparse { starts, columns, values },
            rewards: Grid::column(amounts, REWARD),
            resources: Grid::column(amounts, RESOURCE),
            allowed: Some(Grid::column(amounts, ALLOWED)),
            row_tolerance: f64::INFINITY,
        }
    }
}

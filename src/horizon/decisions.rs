//! More than two actions, by the induction for two.
//!
//! A step is taken back one decision at a time, from the highest: take action `a`, or pass on to the
//! higher ones. The induction is given `2n` states for that. The first `n` hold the next step's
//! values, until decision 0 replaces them. The others hold the value of the decision above.

use super::table::{State, Table};
use super::{Aim, Induction, Step};
use crate::arm::REWARD;
use crate::runtime::{Job, Result, memory};

/// What one of a decision's two sides does.
#[derive(Clone, Copy)]
enum Side {
    Takes(usize),
    /// It has the value of this one of the `2n` states.
    Becomes(usize),
}

/// Fills `index`, by step, action from 1 up and state. Returns whether every decision has a clear
/// index. If not, the arm may have one all the same, since some decisions are never reached.
pub fn indices(
    steps: &[Step],
    terminal: &[f64],
    induction: &mut Induction,
    promise: f64,
    index: &mut [f64],
    job: Job,
) -> Result<bool> {
    let n = terminal.len();
    let levels = steps[0].actions.len() - 1;
    let mut found = memory::zeros(2 * n)?;
    let horizon = index.len() / (levels * n);
    induction.begin((0..2 * n).map(|i| terminal[i % n]))?;
    for (t, index) in index.chunks_exact_mut(levels * n).enumerate().rev() {
        let step = &steps[t % steps.len()];
        let centre = step.centre(n);
        for (a, row) in index.chunks_exact_mut(n).enumerate().rev() {
            let first = if a == 0 { 0 } else { n };
            let table = &mut induction.table;
            table.clear();
            table.centre = centre;
            for state in 0..2 * n {
                let deciding = (first..first + n).contains(&state);
                push(table, step, deciding.then_some(a), state, n)?;
            }
            let stop = induction.step(Aim { promise, earlier: 0 }, &mut found, job)?;
            if stop.is_some() || !induction.doubts.is_empty() {
                return Ok(false);
            }
            row.copy_from_slice(&found[first..][..n]);
        }
        // A state goes above an action where it passes that decision and all before it.
        for k in n..index.len() {
            index[k] = index[k].min(index[k - n]);
        }
        job.reach((horizon - t) * levels * n);
    }
    Ok(true)
}

/// Adds one of the `2n` states: one that makes this `decision`, or that keeps its value.
fn push(
    table: &mut Table,
    step: &Step,
    decision: Option<usize>,
    state: usize,
    n: usize,
) -> Result<()> {
    let i = state % n;
    let last = step.actions.len() - 1;
    let highest = (0..=last).rfind(|&a| step.actions[a].allows(i)).expect("it was validated");
    let (sides, allowed) = match decision.filter(|&a| a <= highest) {
        None => ([Side::Becomes(state); 2], [true, false]),
        Some(a) => {
            let allowed = [step.actions[a].allows(i), a < highest];
            let pass = if a + 1 == last { Side::Takes(last) } else { Side::Becomes(n + i) };
            let side = |takes: bool| if takes { Side::Takes(a) } else { pass };
            ([side(allowed[0]), side(!allowed[1])], allowed)
        }
    };
    let mut earned = [[0.0; 2]; 2];
    for (k, side) in sides.into_iter().enumerate() {
        match side {
            Side::Becomes(other) => table.rows.push_row([(other, 1.0)])?,
            Side::Takes(a) => {
                let action = &step.actions[a];
                table.rows.push_row(action.chances(i, n).map(|(j, p)| (j, step.discount * p)))?;
                [earned[0][k], earned[1][k]] = action.earned(i);
                earned[REWARD][k] -= table.centre;
            }
        }
    }
    let most_resource = step.actions[highest].resources.at(i, 0);
    memory::extend(&mut table.states, [State { earned, allowed, most_resource }])
}

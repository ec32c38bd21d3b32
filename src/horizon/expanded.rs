//! The time-expanded arm, whose indices are the definition of a finite horizon's.
//!
//! State `t·n + i` is state `i` at step `t`. Those of one more step earn the terminal rewards, so
//! that a vanishing discount reaches them too. They have no choice, and lead to a last state, the end.

use super::{Step, centre};
use crate::arm::{Action, Checked, Clock, Model, Timing, Written};
use crate::arm::{validate_actions, with_decisions};
use crate::runtime::{Job, Result, Use, memory};
use crate::solve::{Options, Solution, solve};

/// `steps` has the valid arm of each step, or one for all. With `as_decisions` it may have any number
/// of actions. The indices are by step, action from 1 up and state, and so is a witness's state.
pub fn solve_expanded(
    steps: &[Step],
    as_decisions: bool,
    horizon: usize,
    terminal: &[f64],
    job: Job,
) -> Result<Solution> {
    job.count(Use::Expanded, 1);
    let discount = steps.iter().map(|step| step.discount).fold(0.0, f64::max);
    let build = |action| expand(action, steps, horizon, terminal, discount, job);
    let expanded = (0..steps[0].actions.len()).map(build).collect::<Result<Vec<_>>>()?;
    let actions: Vec<Action> = expanded.iter().map(Written::action).collect();
    let n = terminal.len();
    let levels = actions.len() - 1;
    let states = (horizon + 1) * n + 1;
    let options = Options { skips_pcl: true, ..Options::default() };
    let task = |arm: &Checked| solve(arm, options, job);
    let mut solution = if as_decisions {
        let clock = Clock::Discount(discount);
        let links = validate_actions(&actions, states, clock, job)?;
        with_decisions(&actions, states, links, clock, job, task)?
    } else {
        let timing = Timing::Discrete { discount };
        task(&Checked::new(Model { actions: [actions[0], actions[1]], states, timing }, job)?)?
    };

    // The solution goes by action first.
    let place = |k: usize| (k % states / n * levels + k / states) * n + k % states % n;
    let mut index = memory::zeros(solution.index.len().saturating_sub(levels * (n + 1)))?;
    for (k, &found) in solution.index.iter().enumerate().filter(|(k, _)| k % states < horizon * n) {
        index[place(k)] = found;
    }
    if let Some(witness) = &mut solution.witness {
        witness.state = place(witness.state);
    }
    Ok(Solution { index, pcl: false, ..solution })
}

/// Action `a` at all steps.
fn expand(
    a: usize,
    steps: &[Step],
    horizon: usize,
    terminal: &[f64],
    discount: f64,
    job: Job,
) -> Result<Written> {
    let n = terminal.len();
    let end = (horizon + 1) * n;
    let mut own = Written::new(end + 1, false)?;
    for t in 0..horizon {
        let step = &steps[t % steps.len()];
        // A step that discounts more than the arm does goes to the end with the rest of its weight.
        let kept = if discount > 0.0 { step.discount / discount } else { 1.0 };
        let action = &step.actions[a];
        for i in 0..n {
            job.check()?;
            if !action.allows(i) {
                own.push([], [0.0; 2], false)?;
                continue;
            }
            // The row is left as it was given, so that the solver can normalise it exactly.
            let sum: f64 = action.matrix.stored(i, n).iter().sum();
            let onward = action.matrix.entries(i, n).map(|(j, p)| ((t + 1) * n + j, kept * p));
            let row = onward.chain([(end, (1.0 - kept) * sum)]);
            own.push(row.filter(|x| x.1 != 0.0), action.earned(i), true)?;
        }
    }
    // The solver counts rewards from the one nearest to zero, so these share the steps' offset.
    let offset = centre(steps.iter().map(|step| step.centre(n)));
    let own_offset = centre(terminal.iter().copied());
    for &reward in terminal {
        let reward =
            if own_offset.abs() < offset.abs() { reward - own_offset + offset } else { reward };
        own.push([(end, 1.0)], [reward.clamp(f64::MIN, f64::MAX), 0.0], a == 0)?;
    }
    own.push([(end, 1.0)], [offset, 0.0], a == 0).map(|()| own)
}

//! A finite horizon: indices by step.

mod confirm;
mod expanded;
mod induction;
mod pieces;
mod rested;
mod table;
mod two_states;

use crate::answer::{Witness, accuracy};
use crate::arm::{Action, REWARD};
use crate::batch::{Batch, Operand, Piece, Solutions, Solver};
use crate::runtime::{Fault, Job, Result, Use, memory};
use crate::solve::{Solution, Status, cost::suits_induction};
use confirm::Precise;
use induction::{Aim, Induction, Stop};
use table::centre;

/// With constant data the indices settle, going back. Once no earlier one can be off by more than
/// this share, they are copied. After a failed try, the next waits for one in `RETRIES` of the steps
/// done.
const SETTLED: f64 = 5e-10;
/// The indices that prompt a try are two steps old, and so move about this many times as much.
const LAG: f64 = 3.0;
const RETRIES: usize = 16;
/// Sizes within this factor of 1 can neither overflow nor be lost.
const RANGE: f64 = 1e140;
/// Up to this horizon, values that add up are accurate enough.
const SHORT_HORIZON: usize = 64;
/// Beyond it, undiscounted values are made relative to one state's at this interval of steps.
const STEPS_TO_ADD_UP: usize = 4;

/// Arms in discrete time, over a finite number of steps.
pub struct Horizon<'a> {
    /// The arms at each step, or at all; of one shape.
    pub steps: Vec<Batch<'a>>,
    pub horizon: usize,
    /// By state: the reward after the last step.
    pub terminal: Operand<'a>,
}

/// One arm at one step, or at all.
struct Step<'a> {
    actions: Vec<Action<'a>>,
    discount: f64,
}

impl Step<'_> {
    /// The [`centre`] of its rewards, if it has `n` states.
    fn centre(&self, n: usize) -> f64 {
        let choices = self.actions.iter().flat_map(|action| (0..n).map(move |i| (action, i)));
        centre(choices.filter(|(action, i)| action.allows(*i)).map(|(x, i)| x.earned(i)[REWARD]))
    }
}

impl Horizon<'_> {
    /// Indices are by step, action from 1 up and state, and a witness's state is numbered in the same way.
    pub fn solve(&self, tolerant: bool, job: Job) -> Result<Solutions> {
        let n = self.steps[0].width() as f64;
        let horizon = self.horizon as f64;
        let work = horizon * (n * n * n * horizon + 2000.0 * n);
        let width = self.steps[0].width().saturating_mul(self.horizon);
        self.steps[0].solve_with(self, width, work, tolerant, job)
    }

    /// `read` of each step's batch. An error says which step it is about.
    fn each_step<'s, R>(&'s self, read: impl Fn(&'s Batch) -> Result<R>) -> Result<Vec<R>> {
        let mut steps = Vec::new();
        for (t, batch) in self.steps.iter().enumerate() {
            let name_step = |fault: &mut Fault| fault.problem += &format!(" (at step {t})");
            let step = read(batch)
                .map_err(|x| if self.steps.len() > 1 { x.amended(name_step) } else { x });
            memory::extend(&mut steps, [step?])?;
        }
        Ok(steps)
    }

    /// Arm `k` at each step, not validated.
    fn steps_of(&self, k: usize) -> Result<Vec<Step<'_>>> {
        self.each_step(|batch| {
            Ok(Step { actions: batch.actions_of(k), discount: batch.clock_of(k) })
        })
    }
}

/// How far a method has come.
enum Reached {
    Solved,
    NotIndexable(Witness),
    /// The steps from this one on are left to the time-expanded arm.
    UnsolvedFrom(usize),
}

impl Solver for Horizon<'_> {
    type Workspace = Induction;

    fn has_lanes(&self) -> bool {
        two_states::suits(self)
    }

    fn solve_in_lanes(&self, piece: &mut Piece, job: Job) {
        two_states::solve(self, piece, job);
    }

    fn solve(&self, k: usize, induction: &mut Induction, job: Job) -> Result<Solution> {
        let n = self.steps[0].states;
        let terminal: Vec<f64> = (0..n).map(|i| self.terminal.of_arm(k).at(i, 0)).collect();
        let width = self.steps[0].width();
        let has_decisions = self.steps[0].clock_of_decisions(k).is_some();
        // By step: its links, and the arm itself if it has two actions.
        let checked = self.each_step(|batch| match batch.clock_of_decisions(k) {
            Some(clock) => Ok((batch.validate_actions(k, clock, job)?, None)),
            None => batch.checked(k, job).map(|arm| (arm.all_links(), Some(arm))),
        })?;
        let steps = self.steps_of(k)?;
        let mut index = memory::zeros(self.horizon * width)?;
        let outcome = match &checked[..] {
            [(_, Some(arm))] if rested::suits(arm, &terminal) => {
                let is_solved = rested::indices(arm, &mut induction.table, &mut index, job)?;
                if is_solved { Reached::Solved } else { Reached::UnsolvedFrom(0) }
            }
            [(links, _), ..] if suits_induction(n, index.len(), *links) => {
                induct(&steps, &terminal, induction, &mut index, job)?
            }
            _ => Reached::UnsolvedFrom(0),
        };
        let unsolved = match outcome {
            Reached::Solved => return Ok(Solution::indexable(index)),
            Reached::NotIndexable(witness) => return Ok(Solution::refuted(witness)),
            Reached::UnsolvedFrom(t) => t,
        };

        // The indices of a step depend only on the steps from there on.
        let later = if steps.len() == 1 { &steps } else { &steps[unsolved..] };
        let mut solution = expanded::solve_expanded(
            later,
            has_decisions,
            self.horizon - unsolved,
            &terminal,
            job,
        )?;
        if let Some(witness) = &mut solution.witness {
            witness.state += unsolved * width;
        }
        if solution.status != Status::Indexable {
            return Ok(solution);
        }
        index[unsolved * width..].copy_from_slice(&solution.index);
        Ok(Solution::indexable(index))
    }
}

/// Fills `index` from the last step back, and then has more digits remove any doubts about it.
fn induct(
    steps: &[Step],
    terminal: &[f64],
    induction: &mut Induction,
    index: &mut [f64],
    job: Job,
) -> Result<Reached> {
    let n = terminal.len();
    let constant = steps.len() == 1;
    let actions = steps[0].actions.len();
    let width = n * (actions - 1);
    let horizon = index.len() / width;
    let promise = accuracy::promise(steps.iter().any(|step| step.discount == 1.0));
    // Where a doubt stays, the indices of the earlier steps hold only if all the actions were compared.
    let give_up = |t: usize, index: &mut [f64]| {
        let first = if actions > 2 { 0 } else { t };
        let later = if constant { steps } else { &steps[first..] };
        let is_solved = pieces::indices(later, terminal, &mut index[first * width..], job)?;
        job.count(Use::Pieces, usize::from(is_solved));
        Ok(if is_solved { Reached::Solved } else { Reached::UnsolvedFrom(first) })
    };
    let mut doubts = Vec::new();
    let mut next_try = usize::MAX;
    induction.begin(terminal, actions)?;
    for t in (0..horizon).rev() {
        let arm = &steps[t % steps.len()];
        let (earlier, rest) = index.split_at_mut(t * width);
        let (now, later) = rest.split_at_mut(width);
        if !constant || t + 1 == horizon {
            induction.table.read(&arm.actions, n, arm.discount)?;
        }
        if std::mem::take(&mut induction.measures) {
            let stop = induction.step(Aim { promise: SETTLED, earlier: t + 1 }, now, job)?;
            if stop.is_none() && induction.doubts.is_empty() {
                earlier.chunks_exact_mut(width).for_each(|step| step.copy_from_slice(now));
                break;
            }
            next_try = t.saturating_sub(1 + (horizon - t) / RETRIES);
        }
        let has_settled =
            |(a, b): (&f64, &f64)| a == b || (a - b).abs() * t as f64 <= LAG * SETTLED * a.abs();
        induction.measures = constant
            && t <= next_try
            && later.len() >= 2 * width
            && later[..width].iter().zip(&later[width..]).all(has_settled);
        match induction.step(Aim { promise, earlier: 0 }, now, job)? {
            None => memory::extend(&mut doubts, induction.doubts.drain(..).map(|x| (t, x)))?,
            Some(Stop::Unsuited) => return give_up(0, index),
            Some(Stop::NotIndexable(found)) => {
                return Ok(Reached::NotIndexable(Witness { state: t * n + found.state, ..found }));
            }
        }
        if arm.discount == 1.0
            && (horizon - t).is_multiple_of(STEPS_TO_ADD_UP)
            && horizon > SHORT_HORIZON
        {
            induction.make_relative()?;
        }
        job.reach((horizon - t) * width);
    }
    if !doubts.is_empty() {
        let precise = Precise::new(steps, horizon, terminal, job)?;
        for &(t, ref doubt) in doubts.iter().rev() {
            if !precise.confirms(t, doubt, job)? {
                return give_up(t, index);
            }
        }
    }
    Ok(Reached::Solved)
}

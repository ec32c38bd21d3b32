//! A finite horizon: indices by step.

mod certain;
mod confirm;
mod decisions;
mod expanded;
mod induction;
mod rested;
mod table;
mod two_states;

use crate::answer::{Witness, accuracy};
use crate::arm::{Action, Checked, REWARD};
use crate::batch::{Batch, Operand, Piece, Solutions, Solver};
use crate::runtime::{Fault, Job, Result, memory};
use crate::solve::{Solution, Status, cost::suits_induction};
use confirm::Remainder;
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

    fn solve_as_decisions(
        &self,
        k: usize,
        terminal: &[f64],
        induction: &mut Induction,
        job: Job,
    ) -> Result<Solution> {
        let n = terminal.len();
        let links = self.each_step(|batch| {
            let clock = batch.clock_of_decisions(k).expect("all steps are of one kind");
            batch.validate_actions(k, clock, job)
        })?;
        let steps = self.steps_of(k)?;
        let promise = accuracy::promise(steps.iter().any(|step| step.discount == 1.0));
        let mut index = memory::zeros(self.horizon * self.steps[0].width())?;
        if suits_induction(2 * n, index.len(), 4 * links[0])
            && decisions::indices(&steps, terminal, induction, promise, &mut index, job)?
        {
            return Ok(Solution::indexable(index));
        }
        expanded::solve_expanded(&steps, true, self.horizon, terminal, job)
    }
}

/// How far a method for two actions has come.
enum Outcome {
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
        if self.steps[0].clock_of_decisions(k).is_some() {
            return self.solve_as_decisions(k, &terminal, induction, job);
        }
        let steps = self.each_step(|batch| batch.checked(k, job))?;
        let mut index = memory::zeros(self.horizon * n)?;
        let outcome = if steps.len() == 1 && rested::suits(&steps[0], &terminal) {
            let is_solved = rested::indices(&steps[0], &mut induction.table, &mut index, job)?;
            if is_solved { Outcome::Solved } else { Outcome::UnsolvedFrom(0) }
        } else if suits_induction(n, index.len(), steps[0].all_links()) {
            induct(&steps, &terminal, induction, &mut index, job)?
        } else {
            Outcome::UnsolvedFrom(0)
        };
        let unsolved = match outcome {
            Outcome::Solved => return Ok(Solution::indexable(index)),
            Outcome::NotIndexable(witness) => return Ok(Solution::refuted(witness)),
            Outcome::UnsolvedFrom(t) => t,
        };

        // The indices of a step depend only on the steps from there on.
        let steps = self.steps_of(k)?;
        let later = from_step(&steps, unsolved);
        let mut solution =
            expanded::solve_expanded(later, false, self.horizon - unsolved, &terminal, job)?;
        if let Some(witness) = &mut solution.witness {
            witness.state += unsolved * n;
        }
        if solution.status != Status::Indexable {
            return Ok(solution);
        }
        index[unsolved * n..].copy_from_slice(&solution.index);
        Ok(Solution::indexable(index))
    }
}

/// The arms of the steps from `t` on, given one for each step or one for all.
fn from_step<T>(steps: &[T], t: usize) -> &[T] {
    if steps.len() == 1 { steps } else { &steps[t..] }
}

/// Fills `index` from the last step back, and then has more digits remove any doubts about it.
fn induct(
    steps: &[Checked],
    terminal: &[f64],
    induction: &mut Induction,
    index: &mut [f64],
    job: Job,
) -> Result<Outcome> {
    let n = terminal.len();
    let constant = steps.len() == 1;
    let horizon = index.len() / n;
    let promise = accuracy::promise(steps.iter().any(|arm| arm.average));
    let mut doubts = Vec::new();
    let mut next_try = usize::MAX;
    induction.begin(terminal.iter().copied())?;
    for t in (0..horizon).rev() {
        let arm = &steps[t % steps.len()];
        let (earlier, rest) = index.split_at_mut(t * n);
        let (now, later) = rest.split_at_mut(n);
        if !constant || t + 1 == horizon {
            induction.table.read(arm)?;
        }
        if std::mem::take(&mut induction.measures) {
            let stop = induction.step(Aim { promise: SETTLED, earlier: t + 1 }, now, job)?;
            if stop.is_none() && induction.doubts.is_empty() {
                earlier.chunks_exact_mut(n).for_each(|step| step.copy_from_slice(now));
                break;
            }
            next_try = t.saturating_sub(1 + (horizon - t) / RETRIES);
        }
        let has_settled =
            |(a, b): (&f64, &f64)| a == b || (a - b).abs() * t as f64 <= LAG * SETTLED * a.abs();
        induction.measures = constant
            && t <= next_try
            && later.len() >= 2 * n
            && later[..n].iter().zip(&later[n..]).all(has_settled);
        match induction.step(Aim { promise, earlier: 0 }, now, job)? {
            None => memory::extend(&mut doubts, induction.doubts.drain(..).map(|x| (t, x)))?,
            Some(Stop::OutOfRange) => return Ok(Outcome::UnsolvedFrom(0)),
            Some(Stop::NotIndexable(found)) => {
                return Ok(Outcome::NotIndexable(Witness { state: t * n + found.state, ..found }));
            }
        }
        if arm.average && (horizon - t).is_multiple_of(STEPS_TO_ADD_UP) && horizon > SHORT_HORIZON {
            induction.make_relative()?;
        }
        job.reach((horizon - t) * n);
    }
    for &(t, ref doubt) in doubts.iter().rev() {
        let remainder = Remainder { arms: from_step(steps, t), steps: horizon - t, terminal };
        if !remainder.confirms(doubt, job)? {
            let is_exact = certain::indices(steps, terminal, index, job)?;
            return Ok(if is_exact { Outcome::Solved } else { Outcome::UnsolvedFrom(t) });
        }
    }
    Ok(Outcome::Solved)
}

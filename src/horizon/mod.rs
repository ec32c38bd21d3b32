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
use crate::arm::{Action, Checked, REWARD, Scales, validate_actions};
use crate::batch::{Batch, Operand, Piece, Solutions, Solver};
use crate::runtime::{Error, Fault, Job, Result, memory};
use crate::solve::{Solution, Status, cost::suits_induction};
use confirm::Remainder;
use induction::{Doubt, Induction, Stop};
use table::Table;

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
            let step = read(batch).map_err(|error| match error {
                Error::Model(fault) if self.steps.len() > 1 => Error::Model(Fault {
                    problem: format!("{} (at step {t})", fault.problem),
                    ..fault
                }),
                other => other,
            });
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
        Room { induction, table }: &mut Room,
        job: Job,
    ) -> Result<Solution> {
        let n = terminal.len();
        let links = self.each_step(|batch| {
            let clock = batch.clock_of_decisions(k).expect("all steps are of one kind");
            validate_actions(&batch.actions_of(k), n, clock, job).map_err(|x| batch.named(k, x))
        })?;
        let steps = self.steps_of(k)?;
        let promise = accuracy::promise(steps.iter().any(|step| step.discount == 1.0));
        let mut index = memory::zeros(self.horizon * self.steps[0].width())?;
        if suits_induction(2 * n, index.len(), 4 * links[0])
            && decisions::indices(&steps, terminal, (induction, table), promise, &mut index, job)?
        {
            return solved(index);
        }
        expanded::solve_expanded(&steps, true, self.horizon, terminal, job)
    }
}

fn solved(index: Vec<f64>) -> Result<Solution> {
    Ok(Solution { index, ..Solution::without_index(Status::Indexable) })
}

/// What is reused from arm to arm.
#[derive(Default)]
pub struct Room {
    induction: Induction,
    table: Table,
}

impl Solver for Horizon<'_> {
    type Room = Room;

    fn has_lanes(&self) -> bool {
        two_states::suits(self)
    }

    fn solve_in_lanes(&self, piece: &mut Piece, job: Job) {
        two_states::solve(self, piece, job);
    }

    fn solve(&self, k: usize, room: &mut Room, job: Job) -> Result<Solution> {
        let n = self.steps[0].states;
        let horizon = self.horizon;
        let constant = self.steps.len() == 1;
        let terminal: Vec<f64> = (0..n).map(|i| self.terminal.of_arm(k).at(i, 0)).collect();
        if self.steps[0].clock_of_decisions(k).is_some() {
            return self.solve_as_decisions(k, &terminal, room, job);
        }
        let Room { induction, table } = room;
        let steps = self.each_step(|batch| batch.checked(k, job))?;
        let promise = accuracy::promise(steps.iter().any(|arm| arm.average));
        let mut index = memory::zeros(horizon * n)?;
        let first = &steps[0];
        let links = steps[0].all_links();

        // The first of the steps that are left to the time-expanded arm.
        let mut unsolved = 0;
        let idle = first.model.earnings(REWARD, 0)[0];
        if constant
            && first.classic()
            && (0..n)
                .all(|i| first.model.earnings(REWARD, i)[0] == idle && terminal[i] == terminal[0])
        {
            let scales = Scales::new(first);
            let scales: Vec<f64> = (0..n).map(|i| scales.price(i) * scales.price_unit()).collect();
            table.read(first)?;
            if rested::indices(table, idle, (promise, &scales), &mut index, job)? {
                return solved(index);
            }
        } else if suits_induction(n, index.len(), links) {
            induction.begin(terminal.iter().copied())?;
            let mut doubts = Vec::new();
            match induct(&steps, (induction, table), promise, (&mut index, &mut doubts), job)? {
                None => match first_unconfirmed(&steps, horizon, &terminal, &doubts, job)? {
                    None => return solved(index),
                    Some(_) if certain::indices(&steps, &terminal, &mut index, job)? => {
                        return solved(index);
                    }
                    Some(t) => unsolved = t,
                },
                Some((t, Stop::NotIndexable(found))) => {
                    let witness = Some(Witness { state: t * n + found.state, ..found });
                    return Ok(Solution {
                        witness,
                        ..Solution::without_index(Status::NotIndexable)
                    });
                }
                Some((_, Stop::OutOfRange)) => {}
            }
        }

        // The indices of a step depend only on the steps from there on.
        let steps = self.steps_of(k)?;
        let later = from_step(&steps, unsolved);
        let mut solution =
            expanded::solve_expanded(later, false, horizon - unsolved, &terminal, job)?;
        if let Some(witness) = &mut solution.witness {
            witness.state += unsolved * n;
        }
        if solution.status != Status::Indexable {
            return Ok(solution);
        }
        index[unsolved * n..].copy_from_slice(&solution.index);
        solved(index)
    }
}

/// The arms of the steps from `t` on, given one for each step or one for all.
fn from_step<T>(steps: &[T], t: usize) -> &[T] {
    if steps.len() == 1 { steps } else { &steps[t..] }
}

/// The earliest step with a doubt that more digits do not remove.
fn first_unconfirmed(
    steps: &[Checked],
    horizon: usize,
    terminal: &[f64],
    doubts: &[(usize, Doubt)],
    job: Job,
) -> Result<Option<usize>> {
    for &(t, ref doubt) in doubts.iter().rev() {
        let remainder = Remainder { arms: from_step(steps, t), steps: horizon - t, terminal };
        if !remainder.confirms(doubt, job)? {
            return Ok(Some(t));
        }
    }
    Ok(None)
}

/// Fills `index` from the last step back, unless some step stops that, and lists the `doubts` about it
/// with their steps.
fn induct(
    steps: &[Checked],
    (induction, table): (&mut Induction, &mut Table),
    promise: f64,
    (index, doubts): (&mut [f64], &mut Vec<(usize, Doubt)>),
    job: Job,
) -> Result<Option<(usize, Stop)>> {
    let n = steps[0].states();
    let constant = steps.len() == 1;
    let horizon = index.len() / n;
    let mut next_try = usize::MAX;
    for t in (0..horizon).rev() {
        let (earlier, rest) = index.split_at_mut(t * n);
        let (now, later) = rest.split_at_mut(n);
        if !constant || t + 1 == horizon {
            table.read(&steps[t % steps.len()])?;
        }
        if std::mem::take(&mut induction.measures) {
            if induction.step(table, SETTLED, t + 1, now, job)?.is_none()
                && induction.doubts.is_empty()
            {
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
        if let Some(stop) = induction.step(table, promise, 0, now, job)? {
            return Ok(Some((t, stop)));
        }
        memory::extend(doubts, induction.doubts.drain(..).map(|doubt| (t, doubt)))?;
        if steps[t % steps.len()].average
            && (horizon - t).is_multiple_of(STEPS_TO_ADD_UP)
            && horizon > SHORT_HORIZON
        {
            induction.make_relative()?;
        }
        job.reach((horizon - t) * n);
    }
    Ok(None)
}

//! An arm with more than two actions, as a two-action arm that decides among them one at a time.
//!
//! State `a·n + i` is the decision, in state `i`, between taking action `a` and *passing* on to the
//! higher ones. A pass takes no time and earns nothing, and the last pass takes the highest action.
//! So the sweep, its error control and the whole ladder serve such arms unchanged.
//!
//! In continuous time, the actions of a state are uniformised at one *pace*: each lasts until the
//! next tick, at which the arm moves, or else stays and decides again. The pace is a power of two, so
//! that no rate is rounded. The chance of staying is rounded, but no value depends on it.

use super::{Action, Checked, Grid, Matrix, Model, Timing, Written};
use crate::kernel::power_of_two;
use crate::runtime::{Error, Fault, Job, Result, memory};

/// The decisions' matrices are dense if they have more than one entry in this many.
const DECISIONS_SPARSITY: usize = 32;

/// What discounts an arm, and so whether its matrices are probabilities or generators.
#[derive(Clone, Copy)]
pub enum Clock {
    Discount(f64),
    Rate(f64),
}

/// The rate at which an action's generator leaves state `i` of `n`.
fn outflow(action: &Action, i: usize, n: usize) -> f64 {
    action.matrix.entries(i, n).filter(|&(j, _)| j != i).map(|(_, rate)| rate).sum()
}

/// Works on the decisions of a valid arm of `n` states, which has `links` entries off the diagonals.
pub fn with_decisions<R>(
    actions: &[Action],
    n: usize,
    links: usize,
    clock: Clock,
    job: Job,
    task: impl FnOnce(&Checked) -> Result<R>,
) -> Result<R> {
    let last = actions.len() - 1;
    let width = n * last;
    // In continuous time, by decision: the discounted time until the next tick.
    let mut lengths = Vec::new();
    if let Clock::Rate(rate) = clock {
        lengths = memory::collect((0..n).map(|i| tick_length(actions, i, n, rate)))?;
        memory::grow(&mut lengths, width - n)?;
        (1..last).for_each(|_| lengths.extend_from_within(..n));
    }
    let push_move = |side: &mut Written, action: &Action, i: usize| {
        let earned = action.earned(i);
        let Clock::Rate(rate) = clock else { return side.push_copy(action.matrix, i, n, earned) };
        let moves = || action.matrix.entries(i, n).map(|(j, rate)| (j, rate * lengths[i]));
        let stays = (i, 1.0 - (outflow(action, i, n) + rate) * lengths[i]);
        let row = moves().filter(|x| x.0 < i).chain([stays]).chain(moves().filter(|x| x.0 > i));
        side.push(row, earned, true)
    };
    let is_dense = links > width.saturating_mul(width) / DECISIONS_SPARSITY;
    let mut taking = Written::new(width, is_dense)?;
    let mut passing = Written::new(width, is_dense)?;
    for (a, i) in (0..last).flat_map(|a| (0..n).map(move |i| (a, i))) {
        job.check_at(a * n + i)?;
        let from = |a: usize| actions[a..].iter().filter(|action| action.allows(i));
        // A decision that is never reached needs some action all the same.
        let own = from(a).next().or(from(0).next()).expect("it was validated");
        if actions[a].allows(i) || from(a).next().is_none() {
            push_move(&mut taking, own, i)?;
        } else {
            taking.push([], [0.0; 2], false)?;
        }
        // A pass has the amounts that lie beyond it, which gives each decision its scale.
        let beyond = from(a + 1).map(|action| action.earned(i));
        match beyond.reduce(|most, x| [most[0].max(x[0]), most[1].max(x[1])]) {
            None => passing.push([], [0.0; 2], false)?,
            Some(_) if a + 1 == last => push_move(&mut passing, &actions[last], i)?,
            Some(most) => passing.push([((a + 1) * n + i, 1.0)], most, true)?,
        }
    }

    let timing = match clock {
        Clock::Discount(discount) => Timing::Decisions { discount, states: n },
        Clock::Rate(rate) => {
            let lengths = Grid { data: &lengths, row_stride: 1, col_stride: 0 };
            Timing::DecisionsInTime { rate, lengths, states: n }
        }
    };
    let model = Model { actions: [taking.action(), passing.action()], states: width, timing };
    task(&Checked::new(model, job)?)
}

/// The reciprocal of state `i`'s pace, which is so high that every action may stay.
fn tick_length(actions: &[Action], i: usize, n: usize, rate: f64) -> f64 {
    let outflows = actions.iter().filter(|action| action.allows(i)).map(|x| outflow(x, i, n));
    let fastest = outflows.fold(0.0, f64::max) + rate;
    if fastest > 0.0 {
        power_of_two((-1.25 - fastest.log2()).clamp(-1e3, 1e3).floor() as i32)
    } else {
        1.0
    }
}

/// Returns the number of entries off the diagonals.
pub fn validate(actions: &[Action], n: usize, clock: Clock, job: Job) -> Result<usize> {
    let no_rows;
    let (frozen, timing) = match clock {
        Clock::Discount(discount) => (Matrix::Identity, Timing::Discrete { discount }),
        Clock::Rate(rate) => {
            no_rows = memory::zeros(n + 1)?;
            let frozen = Matrix::Sparse { starts: &no_rows, columns: &[], values: &[] };
            (frozen, Timing::Continuous { rate })
        }
    };
    let mut links = 0;
    for (a, action) in actions.iter().enumerate() {
        // Each action is checked as a rested arm would be.
        let [zero, one] = [&0.0, &1.0].map(Grid::scalar);
        let rest =
            Action { matrix: frozen, rewards: zero, resources: zero, allowed: None, ..*action };
        let alone =
            Model { actions: [rest, Action { resources: one, ..*action }], states: n, timing };
        let checked = Checked::new(alone, job).map_err(|x| x.amended(|x| name_action(x, a)));
        links += checked?.links[1];
    }
    (0..n).try_for_each(|i| check_resources(actions, i))?;
    Ok(links)
}

/// Turns a fault of a rested arm into one of action `a`.
fn name_action(fault: &mut Fault, a: usize) {
    if !["discount", "rate"].contains(&fault.argument) {
        fault.argument = if fault.argument.starts_with('r') { "r" } else { "P" };
        fault.position.insert(0, a);
    }
}

/// State `i` must have an action, and its higher actions must not use less.
fn check_resources(actions: &[Action], i: usize) -> Result<()> {
    let mut below = None;
    for (a, action) in actions.iter().enumerate().filter(|(_, action)| action.allows(i)) {
        let q = action.resources.at(i, 0);
        if !(0.0..f64::INFINITY).contains(&q) {
            return Err(Error::value("q", &[a, i], q, "it must be finite and not negative"));
        } else if let Some((b, more)) = below.replace((a, q)).filter(|&(_, more)| q < more) {
            let lower = format!("in state {i} action {b} uses {more:?}");
            let rule = format!("a resource cannot fall with the action, and {lower}");
            return Err(Error::value("q", &[a, i], q, &rule));
        }
    }
    let problem = || format!("is False for every action in state {i}");
    if below.is_some() { Ok(()) } else { Err(Error::model("allowed", &[], problem())) }
}

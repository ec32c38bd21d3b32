//! An arm with more than two actions, as a two-action arm that decides among them one at a time.
//!
//! State `a·n + i` is the decision, in state `i`, between taking action `a` and *passing* on to the
//! higher ones. A pass takes no time and earns nothing, and the last pass takes the highest action.
//! So the sweep, its error control and the whole ladder serve such arms unchanged.
//!
//! In continuous time, the actions of a state are uniformised at one *pace*: each lasts until the
//! next tick, at which the arm moves, or else stays and decides again. The pace is a power of two, so
//! that no rate is rounded. The chance of staying is rounded, but no value depends on it.

use super::{Checked, Grid, Matrix, Model, Timing, Written};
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

/// One action of an arm.
#[derive(Clone, Copy)]
pub struct Action<'a> {
    pub matrix: Matrix<'a>,
    pub rewards: Grid<'a>,
    pub resources: Grid<'a>,
    pub allowed: Option<Grid<'a>>,
    pub row_tolerance: f64,
}

impl Action<'_> {
    pub fn allows(&self, i: usize) -> bool {
        self.allowed.is_none_or(|allowed| allowed.at(i, 0) != 0.0)
    }

    /// Row `i` of `n` of its probabilities, made to sum to 1.
    pub fn chances(&self, i: usize, n: usize) -> impl Iterator<Item = (usize, f64)> {
        let sum: f64 = self.matrix.stored(i, n).iter().sum();
        self.matrix.entries(i, n).map(move |(j, p)| (j, p / sum))
    }

    /// The rate at which its generator leaves state `i` of `n`.
    fn outflow(&self, i: usize, n: usize) -> f64 {
        self.matrix.entries(i, n).filter(|&(j, _)| j != i).map(|(_, rate)| rate).sum()
    }
}

/// The rows of taking an action, or those of passing. They are in `dense`, unless that is empty.
#[derive(Default)]
struct Side {
    written: Written,
    dense: Vec<f64>,
}

/// Validates an arm of `n` states, and works on its decisions.
pub fn with_decisions<R>(
    actions: &[Action],
    n: usize,
    clock: Clock,
    job: Job,
    task: impl FnOnce(&Checked) -> Result<R>,
) -> Result<R> {
    let links = validate(actions, n, clock, job)?;
    let last = actions.len() - 1;
    let width = n * last;
    // In continuous time, by decision: the discounted time until the next tick.
    let mut lengths = Vec::new();
    if let Clock::Rate(rate) = clock {
        lengths = memory::collect((0..n).map(|i| tick_length(actions, i, n, rate)))?;
        memory::grow(&mut lengths, width - n)?;
        (1..last).for_each(|_| lengths.extend_from_within(..n));
    }
    let add_move = |side: &mut Side, action: &Action, i: usize| match clock {
        Clock::Discount(_) => side.copy_row(action.matrix, i, n),
        Clock::Rate(rate) => {
            let stays = 1.0 - (action.outflow(i, n) + rate) * lengths[i];
            let moves = || action.matrix.entries(i, n).map(|(j, rate)| (j, rate * lengths[i]));
            let before = moves().filter(|x| x.0 < i);
            let after = moves().filter(|x| x.0 > i);
            side.write_row(before.chain([(i, stays)]).chain(after))
        }
    };
    let mut sides = [Side::default(), Side::default()];
    for side in &mut sides {
        memory::grow(&mut side.written.amounts, width)?;
        if links > width.saturating_mul(width) / DECISIONS_SPARSITY {
            side.dense = memory::zeros(width * width)?;
        }
    }
    for (a, i) in (0..last).flat_map(|a| (0..n).map(move |i| (a, i))) {
        job.check_at(a * n + i)?;
        let from = |a: usize| actions[a..].iter().filter(|action| action.allows(i));
        // A decision that is never reached needs some action all the same.
        let own = from(a).next().or(from(0).next()).expect("it was validated");
        let takes = actions[a].allows(i) || from(a).next().is_none();
        if takes {
            add_move(&mut sides[0], own, i)?;
        }
        sides[0].end_row([own.rewards.at(i, 0), own.resources.at(i, 0)], takes)?;
        // A pass has the amounts that lie beyond it, which gives each decision its scale.
        let most = |of: fn(&Action, usize) -> f64| {
            from(a + 1).map(|x| of(x, i)).fold(f64::NEG_INFINITY, f64::max)
        };
        let passes = from(a + 1).next().is_some();
        if a + 1 < last {
            sides[1].write_row([((a + 1) * n + i, 1.0)].into_iter())?;
        } else if passes {
            add_move(&mut sides[1], &actions[last], i)?;
        }
        let earned = [most(|x, i| x.rewards.at(i, 0)), most(|x, i| x.resources.at(i, 0))];
        sides[1].end_row(earned, passes)?;
    }

    let timing = match clock {
        Clock::Discount(discount) => Timing::Decisions { discount, states: n },
        Clock::Rate(rate) => {
            let lengths = Grid { data: &lengths, row_stride: 1, col_stride: 0 };
            Timing::DecisionsInTime { rate, lengths, states: n }
        }
    };
    let mut model = Model::new(sides.each_ref().map(|side| side.written.action()), width, timing);
    model.allowed.take_if(|_| actions.iter().all(|action| action.allowed.is_none()));
    if !sides[0].dense.is_empty() {
        model.transitions = sides
            .each_ref()
            .map(|x| Matrix::Dense(Grid { data: &x.dense, row_stride: width, col_stride: 1 }));
    }
    task(&Checked::new(model, job)?)
}

/// The reciprocal of state `i`'s pace, which is so high that every action may stay.
fn tick_length(actions: &[Action], i: usize, n: usize, rate: f64) -> f64 {
    let outflows = actions.iter().filter(|action| action.allows(i)).map(|x| x.outflow(i, n));
    let fastest = outflows.fold(0.0, f64::max) + rate;
    if fastest > 0.0 {
        power_of_two((-1.25 - fastest.log2()).clamp(-1e3, 1e3).floor() as i32)
    } else {
        1.0
    }
}

impl Side {
    /// Where the present row starts, if the rows are dense.
    fn dense_row(&mut self) -> Option<&mut [f64]> {
        let start = self.written.amounts.len() * self.dense.len().isqrt();
        (!self.dense.is_empty()).then(|| &mut self.dense[start..])
    }

    /// Makes the present row that of state `i` in a matrix of `n` states.
    fn copy_row(&mut self, matrix: Matrix, i: usize, n: usize) -> Result<()> {
        match (self.dense_row(), matrix) {
            (Some(row), Matrix::Dense(_)) => row[..n].copy_from_slice(matrix.stored(i, n)),
            _ => self.write_row(matrix.entries(i, n))?,
        }
        Ok(())
    }

    fn write_row(&mut self, entries: impl Iterator<Item = (usize, f64)>) -> Result<()> {
        if let Some(row) = self.dense_row() {
            entries.for_each(|(j, p)| row[j] = p);
        } else {
            self.written.moves.reserve(entries.size_hint().1.unwrap_or(0))?;
            entries.for_each(|(j, p)| self.written.moves.push(j, p));
        }
        Ok(())
    }

    fn end_row(&mut self, earned: [f64; 2], allowed: bool) -> Result<()> {
        self.written.push([].into_iter(), earned, allowed)
    }
}

/// Returns the number of entries off the diagonals.
pub fn validate(actions: &[Action], n: usize, clock: Clock, job: Job) -> Result<usize> {
    let no_rows;
    let frozen = match clock {
        Clock::Discount(_) => Matrix::Identity,
        Clock::Rate(_) => {
            no_rows = memory::zeros(n + 1)?;
            Matrix::Sparse { starts: &no_rows, columns: &[], values: &[] }
        }
    };
    let mut links = 0;
    for (a, action) in actions.iter().enumerate() {
        // Each action is checked as a rested arm would be.
        let [zero, one] = [&0.0, &1.0].map(Grid::scalar);
        let rest = Action {
            matrix: frozen,
            rewards: zero,
            resources: zero,
            allowed: Some(one),
            ..*action
        };
        let timing = match clock {
            Clock::Discount(discount) => Timing::Discrete { discount },
            Clock::Rate(rate) => Timing::Continuous { rate },
        };
        let alone = Model::new([rest, Action { resources: one, ..*action }], n, timing);
        let checked = Checked::new(alone, job).map_err(|error| match error {
            Error::Model(fault) if !["discount", "rate"].contains(&fault.argument) => {
                let argument = if fault.argument.starts_with('r') { "r" } else { "P" };
                let position = [&[a], &fault.position[..]].concat();
                Error::Model(Fault { argument, position, ..fault })
            }
            other => other,
        });
        links += checked?.links[1];
    }
    for i in 0..n {
        let mut below = None;
        for (a, action) in actions.iter().enumerate().filter(|(_, action)| action.allows(i)) {
            let q = action.resources.at(i, 0);
            let rule = match below.replace((a, q)) {
                _ if !(0.0..f64::INFINITY).contains(&q) => {
                    "it must be finite and not negative".into()
                }
                Some((b, more)) if q < more => {
                    format!(
                        "a resource cannot fall with the action, and in state {i} action {b} uses {more:?}"
                    )
                }
                _ => continue,
            };
            return Err(Error::model("q", &[a, i], format!("is {q:?}; {rule}")));
        }
        if below.is_none() {
            return Err(Error::model(
                "allowed",
                &[],
                format!("is False for every action in state {i}"),
            ));
        }
    }
    Ok(links)
}

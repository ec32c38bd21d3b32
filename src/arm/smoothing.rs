//! Sparse models are often smoothed: a small share of every row is spread evenly over all states.
//! The matrices are then dense, but the arm is still a sparse one with one more state, the *hub*.
//! That share of each row leads to the hub, which takes no time and leads to every state alike.
//!
//! A row's *floor* is its least entry off the diagonal. The sparse row keeps the entries above the
//! floor as they are, and has the floor itself in the hub's column. The floor is taken off them only
//! in the stage form, so nothing is rounded before a number type is chosen.

use super::compressed::{COMPRESSED_SPARSITY, Compressed};
use super::validate::Row;
use super::{ByAction, Checked, Grid, Matrix, Model, RESOURCE, REWARD, Timing};
use crate::runtime::{Context, Result, memory, vectorized};

/// Where an action keeps 1 if it is allowed, after what it earns.
const ALLOWED: usize = 2;
/// So many full rows may come before the sparse ones that make up for them.
const FULL_ROWS: usize = 2;

/// The data of a smoothed arm, with the hub as its last state.
pub(crate) struct WithHub {
    moves: ByAction<Compressed>,
    steps: ByAction<Vec<[f64; 3]>>,
    rows: Vec<ByAction<Row>>,
}

impl WithHub {
    /// `None` unless the arm is dense, and sparse but for its floors.
    pub fn of(arm: &Checked, context: Context) -> Result<Option<Self>> {
        let (model, n) = (&arm.model, arm.states());
        let has_plain_rows =
            matches!(model.timing, Timing::Discrete { .. } | Timing::Continuous { .. });
        let is_dense = arm.links[0] + arm.links[1] > n * n / 4;
        if !has_plain_rows || !is_dense || n < FULL_ROWS * COMPRESSED_SPARSITY {
            return Ok(None);
        }
        let Some(rest) = above_the_floors(model, 0, context)? else { return Ok(None) };
        let Some(act) = above_the_floors(model, 1, context)? else { return Ok(None) };
        let moves = [rest, act];

        let row = |action: usize, i: usize| match arm.rows.get(i) {
            // Every sparse row has an entry for its diagonal.
            Some(given) => Row { links: moves[action].entries_in(i) - 1, ..given[action] },
            None => Row { sum: n as f64, links: n, ..Row::default() },
        };
        let rows = memory::collect((0..=n).map(|i| [row(0, i), row(1, i)]))?;
        // The hub only rests. It earns nothing, in no time, at the rates of state 0.
        let steps_of = |action: usize| {
            memory::collect((0..=n).map(|i| {
                let earned = |k: usize| model.earnings(k, i % n)[action];
                let is_allowed = if i < n { model.allows(action, i) } else { action == 0 };
                [earned(REWARD), earned(RESOURCE), f64::from(is_allowed)]
            }))
        };
        Ok(Some(Self { moves, steps: [steps_of(0)?, steps_of(1)?], rows }))
    }

    /// It must be given the scales of the `smoothed` arm.
    pub fn checked<'a>(&'a self, smoothed: &Checked<'a>) -> Checked<'a> {
        let column = |k: usize| self.steps.each_ref().map(|steps| Grid::column(steps, k));
        let model = Model {
            states: self.rows.len(),
            transitions: self.moves.each_ref().map(Compressed::matrix),
            rewards: column(REWARD),
            resources: column(RESOURCE),
            allowed: Some(column(ALLOWED)),
            ..smoothed.model
        };
        let mut arm = Checked::of_rows(model, self.rows.clone(), smoothed.average);
        arm.hub = Some(smoothed.states());
        arm
    }
}

impl Checked<'_> {
    /// The floor of a row, which is 0 unless the row leads to a hub.
    pub(super) fn floor(&self, action: usize, i: usize) -> f64 {
        let last = |hub| self.model.matrix(action, i).last_entry(i).filter(|&(j, _)| j == hub);
        self.hub.and_then(last).map_or(0.0, |(_, floor)| floor)
    }
}

/// The sparse rows of one action and then the hub's, unless they have too many entries.
fn above_the_floors(model: &Model, action: usize, context: Context) -> Result<Option<Compressed>> {
    let (n, mut moves) = (model.states, Compressed::new());
    for i in 0..n {
        context.check_at(i)?;
        moves.reserve(n + 1)?;
        let (matrix, mut floor) = (model.matrix(action, i), 0.0);
        if let Matrix::Dense(_) = matrix {
            let row = matrix.stored(i, n);
            floor = least(&row[..i]).min(least(&row[i + 1..]));
            moves.push_all_but(floor, &row[..i], 0);
            moves.push(i, row[i]);
            moves.push_all_but(floor, &row[i + 1..], i + 1);
        } else {
            let diagonal = matrix.entries(i, n).find(|&(j, _)| j == i).unwrap_or((i, 0.0));
            let others = matrix.entries(i, n).filter(|&(j, _)| j != i);
            others.chain([diagonal]).for_each(|(j, value)| moves.push(j, value));
        }
        if floor > 0.0 {
            moves.push(n, floor);
        }
        moves.end_row();
        if moves.entries() > (i + 1) * n / COMPRESSED_SPARSITY + FULL_ROWS * n {
            return Ok(None);
        }
    }
    moves.reserve(n)?;
    (0..n).for_each(|j| moves.push(j, 1.0));
    moves.end_row();
    Ok(Some(moves))
}

/// The least of values that are not negative. Those have the order of their bits.
fn least(values: &[f64]) -> f64 {
    f64::from_bits(vectorized!({
        let mut bits = f64::INFINITY.to_bits();
        for value in values {
            bits = value.abs().to_bits().min(bits);
        }
        bits
    }))
}

//! Sparse models are often smoothed: a small share of every row is spread evenly over all states.
//! The matrices are then dense, but the arm is still a sparse one with one more state, the *hub*.
//! That share of each row leads to the hub, which takes no time and leads to every state alike.
//!
//! A row's *floor* is its least entry off the diagonal. The sparse row keeps the entries above the
//! floor as they are, and has the floor itself in the hub's column. The floor is taken off them only
//! in the stage form, so nothing is rounded before a number type is chosen.

use super::compressed::{COMPRESSED_SPARSITY, Compressed};
use super::{ByAction, Checked, EARNINGS, Matrix, Model, Timing, Written, validate::Row};
use crate::runtime::{Job, Result, memory, vectorized};

/// The test of sparsity, which goes row by row, allows for this many full rows.
const FULL_ROWS: usize = 2;

/// The data of a smoothed arm, with the hub as its last state.
pub struct WithHub {
    actions: ByAction<Written>,
    rows: Vec<ByAction<Row>>,
}

impl WithHub {
    /// `None` unless the arm is dense, but sparse once its floors are taken off.
    pub fn of(arm: &Checked, job: Job) -> Result<Option<Self>> {
        let model = &arm.model;
        let n = arm.states();
        let has_plain_rows =
            matches!(model.timing, Timing::Discrete { .. } | Timing::Continuous { .. });
        let is_dense = arm.links[0] + arm.links[1] > n * n / 4;
        if !has_plain_rows || !is_dense || n < FULL_ROWS * COMPRESSED_SPARSITY {
            return Ok(None);
        }
        let Some(rest) = above_the_floors(model, 0, job)? else { return Ok(None) };
        let Some(act) = above_the_floors(model, 1, job)? else { return Ok(None) };
        let moves = [rest, act];

        let row = |action: usize, i: usize| match arm.rows.get(i) {
            // Every sparse row has an entry for its diagonal.
            Some(given) => Row { links: moves[action].entries_in(i) - 1, ..given[action] },
            None => Row { sum: n as f64, links: n, ..Row::default() },
        };
        let rows = memory::collect((0..=n).map(|i| [row(0, i), row(1, i)]))?;
        // The hub only rests. It earns nothing, in no time, at the rates of state 0.
        let mut actions = moves.map(|moves| Written { moves, amounts: Vec::new() });
        for (action, i) in (0..2).flat_map(|action| (0..=n).map(move |i| (action, i))) {
            let is_allowed = if i < n { model.allows(action, i) } else { action == 0 };
            actions[action]
                .push_amounts(EARNINGS.map(|k| model.earnings(k, i % n)[action]), is_allowed)?;
        }
        Ok(Some(Self { actions, rows }))
    }

    /// It must be given the scales of the `smoothed` arm.
    pub fn checked<'a>(&'a self, smoothed: &Checked<'a>) -> Checked<'a> {
        let actions = self.actions.each_ref().map(Written::action);
        let model = Model::new(actions, self.rows.len(), smoothed.model.timing);
        let mut arm = Checked::of_rows(model, self.rows.clone(), smoothed.average);
        arm.hub = Some(smoothed.states());
        arm
    }
}

impl Checked<'_> {
    /// The floor of a row, which is 0 unless the row leads to a hub.
    pub fn floor(&self, action: usize, i: usize) -> f64 {
        let last = |hub| self.model.matrix(action, i).last_entry(i).filter(|&(j, _)| j == hub);
        self.hub.and_then(last).map_or(0.0, |(_, floor)| floor)
    }
}

/// The sparse rows of one action and then the hub's, unless they have too many entries.
fn above_the_floors(model: &Model, action: usize, job: Job) -> Result<Option<Compressed>> {
    let n = model.states;
    let mut moves = Compressed::default();
    for i in 0..n {
        job.check_at(i)?;
        moves.reserve(n + 1)?;
        let matrix = model.matrix(action, i);
        let mut floor = 0.0;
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
    moves.push_row((0..n).map(|j| (j, 1.0)))?;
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

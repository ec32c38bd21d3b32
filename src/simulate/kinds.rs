//! The distinct arms of a simulation, as tables to draw from.

use crate::batch::{Batch, Kind, Transitions};
use crate::error::Result;
use crate::linalg::sparse::Rows;
use crate::model::{ByAction, RESOURCE, REWARD};
use crate::runtime::{Context, memory};
use fastrand::Rng;

/// Where an arm's states are in the list of all, and its rows in the tables of draws.
#[derive(Clone, Copy)]
pub(super) struct Place {
    pub first_state: usize,
    pub first_row: usize,
    pub states: usize,
}

pub(super) struct State {
    pub rewards: ByAction<f64>,
    pub resources: ByAction<f64>,
    pub allowed: ByAction<bool>,
}

pub struct Kinds {
    pub(super) places: Vec<Place>,
    pub(super) states: Vec<State>,
    /// Running sums of each row's positive entries.
    moves: ByAction<Rows<f64>>,
    pub(super) continuous: bool,
    /// Whether every state may take either action, and uses 0 at rest and 1 when acting.
    pub(super) plain: bool,
}

impl Kinds {
    /// Validates the arms, which are all in discrete time or all in continuous time.
    pub fn new(batches: &[Batch], context: Context) -> Result<Self> {
        let (mut places, mut states, mut moves) =
            (Vec::new(), Vec::new(), [Rows::new(), Rows::new()]);
        let (mut rows, mut first_row) = (0, 0);
        for batch in batches {
            let n = batch.states;
            let varies = |t: &Transitions| matches!(t, Transitions::Dense(x) if !x.is_shared());
            memory::grow(&mut places, batch.count())?;
            memory::grow(&mut states, batch.count().saturating_mul(n))?;
            for k in 0..batch.count() {
                batch.with_arm(k, context, |_| Ok(()))?;
                let model = batch.model(k);
                if k == 0 || batch.allowed.is_some() || batch.transitions.iter().any(varies) {
                    (first_row, rows) = (rows, rows + n);
                    for (action, moves) in moves.iter_mut().enumerate() {
                        (0..n).try_for_each(|i| push_sums(moves, n, model.entries(action, i)))?;
                    }
                }
                places.push(Place { first_state: states.len(), first_row, states: n });
                states.extend((0..n).map(|i| State {
                    rewards: model.earnings(REWARD, i),
                    resources: model.earnings(RESOURCE, i),
                    allowed: [0, 1].map(|action| model.allows(action, i)),
                }));
            }
        }
        let continuous = batches.iter().any(|batch| matches!(batch.kind, Kind::Continuous { .. }));
        let plain = states.iter().all(|state| state.resources == [0.0, 1.0]);
        Ok(Self { places, states, moves, continuous, plain })
    }

    /// The sum of a row's positive entries: in continuous time, the rate of leaving.
    pub(super) fn outflow(&self, action: usize, row: usize) -> f64 {
        self.moves[action].slices(row).1.last().copied().unwrap_or(0.0)
    }

    pub(super) fn next_state(&self, action: usize, row: usize, random: &mut Rng) -> usize {
        let (columns, sums) = self.moves[action].slices(row);
        columns[draw(sums, random)] as usize
    }
}

fn push_sums(
    rows: &mut Rows<f64>,
    most: usize,
    entries: impl Iterator<Item = (usize, f64)>,
) -> Result<()> {
    rows.reserve(most)?;
    let mut sum = 0.0;
    for (j, weight) in entries.filter(|&(_, weight)| weight > 0.0) {
        sum += weight;
        rows.push(j, sum);
    }
    rows.end_row();
    Ok(())
}

/// A position in a list of running sums, with probability in proportion to its own term.
pub(super) fn draw(sums: &[f64], random: &mut Rng) -> usize {
    let (earlier, total) = (&sums[..sums.len() - 1], sums[sums.len() - 1]);
    let point = random.f64() * total;
    earlier.partition_point(|&sum| sum <= point)
}

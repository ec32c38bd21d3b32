//! Many models have long rows only because those share their moves: a small part of every row is spread
//! over all the states, or many states lead to the distribution of a new job or a new machine. Such an arm
//! is a sparse one with one more state, the *hub*, which takes no time and has the *shared row*.
//!
//! A state's *floor* is the multiple of the shared row that its own contains. Its sparse row keeps as they
//! are the entries that are above that, and has the floor in the hub's column. The multiple is taken off only
//! in the stage form. If the shared row is all ones or every floor is 0 or 1, nothing is thus rounded before a
//! number type is chosen. Any other hub is *rounded*, and serves only in float64.

use super::compressed::{COMPRESSED_SPARSITY, push_all_but};
use super::shared_row::{Fit, SharedRow};
use super::{
    ByAction, Checked, EARNINGS, Matrix, Model, Timing, Written, by_action, validate::Row,
};
use crate::kernel::{Rows, sum};
use crate::runtime::{Job, Result, memory, vectorized};

/// The test of sparsity, which goes row by row, allows for this many full rows.
const FULL_ROWS: usize = 2;
/// A row of this many entries is short, however few the states are.
const SHORT_ROW: usize = 3;

/// The data of such an arm, with the hub as its last state.
pub struct WithHub {
    actions: ByAction<Written>,
    rows: Vec<ByAction<Row>>,
    is_rounded: bool,
}

/// The hubs that are of use.
#[derive(Clone, Copy)]
pub struct Wanted {
    /// How rows may contain a shared row that is not all ones, if they may have one.
    pub uneven: Option<Fit>,
    /// How many of the two matrices must be left sparse.
    pub sparse_actions: usize,
}

/// A shared row, which is all ones if there is none, and the sparse rows of the actions that it leaves sparse.
struct Candidate {
    shared: Option<SharedRow>,
    moves: ByAction<Option<Rows<f64>>>,
}

impl Candidate {
    fn new(arm: &Checked, mut shared: Option<SharedRow>, job: Job) -> Result<Self> {
        let moves = by_action(|action| sparse_rows(arm, action, shared.as_mut(), job))?;
        Ok(Self { shared, moves })
    }

    /// How many matrices it leaves sparse, if it halves the entries of one.
    fn sparse_actions(&self, arm: &Checked) -> usize {
        let is_halved =
            |a: usize| self.moves[a].as_ref().is_some_and(|x| 2 * x.entries() < arm.links[a]);
        if is_halved(0) || is_halved(1) { self.moves.iter().flatten().count() } else { 0 }
    }
}

impl WithHub {
    /// The first hub that leaves both matrices sparse, or else the first that is wanted. The row of ones is tried
    /// first, and then the row that each action's states share.
    pub fn of(arm: &Checked, wanted: Wanted, job: Job) -> Result<Option<Self>> {
        let n = arm.states();
        let has_plain_rows =
            matches!(arm.model.timing, Timing::Discrete { .. } | Timing::Continuous { .. })
                || arm.model.timing.deciding_states().is_some();
        if !has_plain_rows || n < FULL_ROWS * COMPRESSED_SPARSITY {
            return Ok(None);
        }
        let of_ones = (arm.all_links() > n * n / 4).then_some(Ok(None));
        let of_action = |action: usize| SharedRow::of(arm, action, wanted.uneven?, job).transpose();
        let uneven = (0..2).filter_map(of_action).map(|shared| shared.map(Some));
        let mut best = None;
        let mut needed = wanted.sparse_actions;
        for shared in of_ones.into_iter().chain(uneven) {
            let candidate = Candidate::new(arm, shared?, job)?;
            let sparse_actions = candidate.sparse_actions(arm);
            if sparse_actions >= needed {
                needed = sparse_actions + 1;
                best = Some(candidate);
            }
            if sparse_actions == 2 {
                break;
            }
        }
        best.map(|candidate| Self::new(arm, candidate, job)).transpose()
    }

    /// An action that has no sparse `moves` is copied as it is.
    fn new(arm: &Checked, Candidate { shared, mut moves }: Candidate, job: Job) -> Result<Self> {
        let model = &arm.model;
        let n = arm.states();
        let is_rounded = shared.as_ref().is_some_and(|shared| shared.is_rounded);
        let shared =
            &shared.map_or_else(|| memory::filled(1.0, n), |shared| Ok(shared.values))?[..];
        let links = shared.iter().filter(|&&x| x != 0.0).count();
        let of_the_hub = [Row { sum: sum(shared), links, ..Row::default() }; 2];
        let mut rows = memory::collect(arm.rows.iter().copied().chain([of_the_hub]))?;
        let actions = by_action(|action| {
            let sparse = moves[action].take();
            let is_dense =
                sparse.is_none() && matches!(model.actions[action].matrix, Matrix::Dense(_));
            let mut written = Written::new(n + 1, is_dense)?;
            let earned = |i: usize| EARNINGS.map(|k| model.earnings(k, i)[action]);
            for i in 0..n {
                job.check_at(i)?;
                match &sparse {
                    _ if !model.allows(action, i) => written.push([], earned(i), false)?,
                    Some(sparse) => {
                        // Every sparse row has an entry for its diagonal.
                        rows[i][action].links = sparse.slices(i).0.len() - 1;
                        written.push(sparse.row(i), earned(i), true)?;
                    }
                    None => written.push_copy(model.matrix(action, i), i, n, earned(i))?,
                }
            }
            // The hub only rests. It earns nothing, in no time, at the rates of state 0.
            written.push(shared.iter().copied().enumerate(), earned(0), action == 0)?;
            Ok(written)
        })?;
        for (i, row) in rows[..n].iter_mut().enumerate() {
            *row = [0, 1].map(|action| row[model.taken(action, i)]);
        }
        Ok(Self { actions, rows, is_rounded })
    }

    /// It must be given the scales of the arm as `given`.
    pub fn checked<'a>(&'a self, given: &Checked<'a>) -> Checked<'a> {
        let actions = self.actions.each_ref().map(Written::action);
        let model = Model { actions, states: self.rows.len(), ..given.model };
        let mut arm = Checked::of_rows(model, self.rows.clone(), given.average);
        arm.hub = Some(given.states());
        arm.is_rounded = self.is_rounded;
        arm
    }
}

impl Checked<'_> {
    /// The number of its states, without any hub.
    pub fn given_states(&self) -> usize {
        self.hub.unwrap_or(self.states())
    }

    /// The floor of a row, which is 0 unless the row leads to a hub.
    pub fn floor(&self, action: usize, i: usize) -> f64 {
        let last = |hub| self.model.matrix(action, i).last_entry(i).filter(|&(j, _)| j == hub);
        self.hub.and_then(last).map_or(0.0, |(_, floor)| floor)
    }

    /// By state: its entry of the shared row. It is empty without a hub.
    pub fn shared_row(&self) -> &[f64] {
        self.hub.map_or(&[], |hub| &self.model.matrix(0, hub).stored(hub, self.states())[..hub])
    }
}

/// The sparse rows of one action, unless they have too many entries. Without a `shared` row, it is all ones.
fn sparse_rows(
    arm: &Checked,
    action: usize,
    mut shared: Option<&mut SharedRow>,
    job: Job,
) -> Result<Option<Rows<f64>>> {
    let n = arm.states();
    let mut moves = Rows::default();
    for i in 0..n {
        job.check_at(i)?;
        moves.reserve(n + 1)?;
        let matrix = arm.model.matrix(action, i);
        let diagonal = arm.rows[i][action].diagonal;
        let mut floor = 0.0;
        if let Some(shared) = &mut shared {
            floor = shared.push_the_rest(matrix, i, &mut moves);
        } else if let Matrix::Dense(_) = matrix {
            let row = matrix.stored(i, n);
            floor = least(&row[..i]).min(least(&row[i + 1..]));
            push_all_but(&mut moves, floor, &row[..i], 0);
            push_all_but(&mut moves, floor, &row[i + 1..], i + 1);
        } else {
            matrix
                .entries(i, n)
                .filter(|&(j, _)| j != i)
                .for_each(|(j, value)| moves.push(j, value));
        }
        moves.push(i, diagonal);
        if floor > 0.0 {
            moves.push(n, floor);
        }
        moves.end_row();
        if moves.entries() > (i + 1) * (n / COMPRESSED_SPARSITY).max(SHORT_ROW) + FULL_ROWS * n {
            return Ok(None);
        }
    }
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

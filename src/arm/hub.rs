//! Many models have long rows only because those share their moves. Such an arm is a sparse one with
//! one more state, the *hub*, which takes no time and makes the shared moves. There are two kinds.
//!
//! In a *smoothed* arm, a small share of every row is spread evenly over all states. That share leads
//! to the hub, which leads to every state alike. A row's *floor* is its least entry off the diagonal.
//! The sparse row keeps the entries above the floor as they are, and has the floor itself in the hub's
//! column. The floor is taken off them only in the stage form, so nothing is rounded before a number
//! type is chosen.
//!
//! In an arm with *renewals*, many states have one and the same long row, such as the distribution of a
//! new job or a new machine. The hub gets that row. Those states lead only to the hub, as rows do that
//! are all floor.

use super::compressed::{COMPRESSED_SPARSITY, push_all_but};
use super::{ByAction, Checked, EARNINGS, Matrix, Model, Timing, Written, validate::Row};
use crate::kernel::Rows;
use crate::runtime::{Job, Result, memory, vectorized};

/// The test of sparsity, which goes row by row, allows for this many full rows.
const FULL_ROWS: usize = 2;

/// A row is long if it leads to at least one state in this many, and common if it is repeated this often.
const LONG: usize = 8;
const COMMON: usize = 4;

/// The data of such an arm, with the hub as its last state.
pub struct WithHub {
    actions: ByAction<Written>,
    rows: Vec<ByAction<Row>>,
}

/// The action and the state of a row.
type RowPlace = (usize, usize);

impl WithHub {
    /// `None` unless the arm is of one of the two kinds, and is sparse with its hub.
    pub fn of(arm: &Checked, seeks_renewals: bool, job: Job) -> Result<Option<Self>> {
        let n = arm.states();
        let has_plain_rows =
            matches!(arm.model.timing, Timing::Discrete { .. } | Timing::Continuous { .. });
        if !has_plain_rows || n < FULL_ROWS * COMPRESSED_SPARSITY {
            return Ok(None);
        }
        let is_dense = arm.all_links() > n * n / 4;
        let smoothed = if is_dense { Self::new(arm, &[], job)? } else { None };
        if smoothed.is_some() || !seeks_renewals {
            return Ok(smoothed);
        }
        let renewals = renewals(arm, job)?;
        if renewals.is_empty() { Ok(None) } else { Self::new(arm, &renewals, job) }
    }

    /// The hub takes the `renewals`, or the floors if there are none.
    fn new(arm: &Checked, renewals: &[RowPlace], job: Job) -> Result<Option<Self>> {
        let model = &arm.model;
        let n = arm.states();
        let Some(rest) = sparse_rows(model, 0, renewals, job)? else { return Ok(None) };
        let Some(act) = sparse_rows(model, 1, renewals, job)? else { return Ok(None) };
        let moves = [rest, act];

        let row = |action: usize, i: usize| {
            // Every sparse row but the hub's has an entry for its diagonal.
            let links = moves[action].slices(i).0.len() - usize::from(i < n);
            if i == n || renewals.binary_search(&(action, i)).is_ok() {
                let of_renewal = if i == n { renewals.first() } else { None };
                let sum = of_renewal.map_or(n as f64, |&(action, i)| arm.rows[i][action].sum);
                Row { sum, links, ..Row::default() }
            } else {
                Row { links, ..arm.rows[i][action] }
            }
        };
        let rows = memory::collect((0..=n).map(|i| [row(0, i), row(1, i)]))?;
        // The hub only rests. It earns nothing, in no time, at the rates of state 0.
        let mut actions = ByAction::<Written>::default();
        [actions[0].sparse, actions[1].sparse] = moves;
        for (action, i) in (0..2).flat_map(|action| (0..=n).map(move |i| (action, i))) {
            let is_allowed = if i < n { model.allows(action, i) } else { action == 0 };
            let earned = EARNINGS.map(|k| model.earnings(k, i % n)[action]);
            actions[action].push_amounts(earned, is_allowed)?;
        }
        Ok(Some(Self { actions, rows }))
    }

    /// It must be given the scales of the arm as `given`.
    pub fn checked<'a>(&'a self, given: &Checked<'a>) -> Checked<'a> {
        let actions = self.actions.each_ref().map(Written::action);
        let model = Model { actions, states: self.rows.len(), ..given.model };
        let mut arm = Checked::of_rows(model, self.rows.clone(), given.average);
        arm.hub = Some(given.states());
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

/// The rows that equal the first long one, in order, if they are common and hold most of the arm's links.
fn renewals(arm: &Checked, job: Job) -> Result<Vec<RowPlace>> {
    let n = arm.states();
    let reach = |(action, i): RowPlace| {
        let row = arm.rows[i][action];
        row.links + usize::from(row.diagonal != 0.0)
    };
    let places = (0..2).flat_map(|action| (0..n).map(move |i| (action, i)));
    let is_discrete = matches!(arm.model.timing, Timing::Discrete { .. });
    let Some(first) = places.clone().find(|&place| is_discrete && LONG * reach(place) >= n) else {
        return Ok(Vec::new());
    };
    let entries = |(action, i): RowPlace| arm.model.entries(action, i);
    let mut equal = Vec::new();
    for place in places.filter(|&place| reach(place) == reach(first)) {
        job.check_at(place.1)?;
        if entries(place).eq(entries(first)) {
            equal.push(place);
        }
    }
    let holds_most = 2 * equal.len() * reach(first) > arm.all_links();
    Ok(if holds_most && equal.len() >= COMMON { equal } else { Vec::new() })
}

/// The sparse rows of one action and then the hub's, unless they have too many entries.
fn sparse_rows(
    model: &Model,
    action: usize,
    renewals: &[RowPlace],
    job: Job,
) -> Result<Option<Rows<f64>>> {
    let n = model.states;
    let mut moves = Rows::default();
    for i in 0..n {
        job.check_at(i)?;
        moves.reserve(n + 1)?;
        let matrix = model.matrix(action, i);
        let mut floor = 0.0;
        if renewals.binary_search(&(action, i)).is_ok() {
            floor = 1.0;
            moves.push(i, floor);
        } else if let Matrix::Dense(_) = matrix {
            let row = matrix.stored(i, n);
            if renewals.is_empty() {
                floor = least(&row[..i]).min(least(&row[i + 1..]));
            }
            push_all_but(&mut moves, floor, &row[..i], 0);
            moves.push(i, row[i]);
            push_all_but(&mut moves, floor, &row[i + 1..], i + 1);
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
    match renewals.first() {
        Some(&(action, i)) => moves.push_row(model.entries(action, i))?,
        None => moves.push_row((0..n).map(|j| (j, 1.0)))?,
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

//! Checks an arm's values in one pass, and notes what that pass reveals of its structure.

use super::lane_rules::{self, sums_to_one, sums_to_zero};
use super::{ByAction, Matrix, Model, RESOURCE, Timing, by_action, scales::Worths};
use crate::kernel::{Double, Reading, Real, read_row, sum};
use crate::runtime::{Error, FaultKind, Job, Result, memory, vectorized};

/// Rows of transforms this near 1 are undiscounted rows with rounding in them.
pub const UNDISCOUNTED: f64 = 1e-14;
/// A row's sum must lie within this factor of 1 for its reciprocal to be safe.
const SUM_RANGE: f64 = 1e300;
/// Rows in a piece of work: a few milliseconds of even the longest.
const BAND: usize = 64;
/// Reading an entry from memory takes as long as this many multiply-adds.
pub(super) const READ_WORK: f64 = 20.0;

/// A valid arm.
pub struct Checked<'a> {
    pub model: Model<'a>,
    pub rows: Vec<ByAction<Row>>,
    /// Nonzero entries off the diagonal, by action.
    pub links: ByAction<usize>,
    /// Whether the criterion is the long-run average.
    pub average: bool,
    pub(super) worths: Worths,
    /// The last state, if it is a [hub](super::WithHub) that stands for the moves that many rows share.
    pub hub: Option<usize>,
    /// Whether the hub stands for them only within the rounding of float64.
    pub is_rounded: bool,
}

#[derive(Clone, Copy, Default)]
pub struct Row {
    pub sum: f64,
    pub diagonal: f64,
    pub links: usize,
    /// The sum of its positive entries, each times the worth of where it leads.
    pub worth: f64,
}

impl<'a> Checked<'a> {
    pub fn new(model: Model<'a>, job: Job) -> Result<Self> {
        let n = model.states;
        model.check_timing()?;
        (0..2).try_for_each(|action| model.check_structure(action))?;
        let mut rows = vec![[Row::default(); 2]; n];
        let worths = Worths::new(&model);
        let stored = |action: usize| model.actions[action].matrix.stored(0, n).len();
        let threads = job.threads_for(READ_WORK * (n * (stored(0) + stored(1))) as f64);
        job.each(threads, rows.chunks_mut(BAND).enumerate(), |(band, rows), job| {
            for (k, row) in rows.iter_mut().enumerate() {
                let i = band * BAND + k;
                *row = by_action(|action| model.check_row(action, i, &worths.by_state))?;
            }
            if n > BAND { job.check() } else { Ok(()) }
        })?;
        if model.timing.deciding_states().is_none() {
            (0..n).try_for_each(|i| model.check_state(i))?;
        }
        let average = match model.timing {
            Timing::Discrete { discount } | Timing::Decisions { discount, .. } => discount == 1.0,
            Timing::Continuous { rate }
            | Timing::SemiMarkov { rate, .. }
            | Timing::DecisionsInTime { rate, .. } => rate == 0.0,
            Timing::Stages { .. } => false,
            Timing::Transforms => model.undiscounted_transforms(&rows)?,
        };
        Ok(Self { model, links: links(&rows), rows, average, worths, hub: None, is_rounded: false })
    }

    /// An arm that the core has made itself, with no diagonal.
    pub fn derived(model: Model<'a>, average: bool) -> Result<Self> {
        let row = |action: usize, i: usize| {
            let values = model.matrix(action, i).stored(i, model.states);
            let links = values.iter().filter(|&&weight| weight != 0.0).count();
            Row { sum: sum(values), diagonal: 0.0, links, worth: 0.0 }
        };
        let rows = memory::collect((0..model.states).map(|i| [row(0, i), row(1, i)]))?;
        Ok(Self::of_rows(model, rows, average))
    }

    /// An arm whose rows the core already knows. It must be given its scales.
    pub fn of_rows(model: Model<'a>, rows: Vec<ByAction<Row>>, average: bool) -> Self {
        Self {
            model,
            links: links(&rows),
            rows,
            average,
            worths: Worths::default(),
            hub: None,
            is_rounded: false,
        }
    }

    pub fn states(&self) -> usize {
        self.model.states
    }

    /// The links of both actions together.
    pub fn all_links(&self) -> usize {
        self.links[0] + self.links[1]
    }

    /// Whether this is a classic bandit, which is PCL-indexable by theorem: resting freezes the
    /// state and uses nothing.
    pub fn classic(&self) -> bool {
        let is_plain = |i: usize| {
            let [rest, act] = self.model.earnings(RESOURCE, i);
            self.model.allows(0, i) && rest == 0.0 && (act > 0.0 || !self.model.allows(1, i))
        };
        self.links[0] == 0 && (0..self.states()).all(is_plain)
    }
}

impl Model<'_> {
    /// What the caller calls the matrix of an action.
    fn matrix_name(&self, action: usize) -> &'static str {
        match self.timing {
            Timing::Continuous { .. } => ["Q0", "Q1"][action],
            Timing::Transforms => ["psi0", "psi1"][action],
            _ if matches!(self.actions[0].matrix, Matrix::Identity) => "P",
            _ => ["P0", "P1"][action],
        }
    }

    fn check_timing(&self) -> Result<()> {
        let (name, value, rule) = match self.timing {
            Timing::Discrete { discount } if !lane_rules::is_discount(discount) => {
                ("discount", discount, "it must lie in [0, 1]")
            }
            Timing::Continuous { rate } | Timing::SemiMarkov { rate, .. }
                if !lane_rules::is_rate(rate) =>
            {
                ("rate", rate, "it must be finite and not negative")
            }
            _ => return Ok(()),
        };
        Err(Error::value(name, &[], value, rule))
    }

    fn check_structure(&self, action: usize) -> Result<()> {
        let n = self.states;
        let sound = self.actions[action].matrix.is_sound(self.states);
        let problem = || format!("has sparse indices that do not describe a {n}×{n} matrix");
        if sound { Ok(()) } else { Err(Error::model(self.matrix_name(action), &[], problem())) }
    }

    fn check_row(&self, action: usize, i: usize, worths: &[f64]) -> Result<Row> {
        if !(self.allows(0, i) || self.allows(1, i)) {
            let problem = "is False, and so is can_rest there; a state needs an action".into();
            return Err(Error::model("can_act", &[i], problem));
        }
        let action = self.taken(action, i);
        let matrix = self.actions[action].matrix;
        let n = self.states;
        let values = matrix.stored(i, n);
        let (Reading { sum, least, weighted: worth }, diagonal) = match matrix {
            Matrix::Dense(_) => (read_row(values, worths), values[i]),
            _ => read_sparse_row(matrix, i, worths),
        };
        let (negative, nonzero) = if least > 0.0 { (0, values.len()) } else { count_signs(values) };
        let row = Row { sum, diagonal, links: nonzero - usize::from(diagonal != 0.0), worth };

        let generator = matches!(self.timing, Timing::Continuous { .. });
        let has_chances = !(generator || matches!(self.timing, Timing::Transforms));
        if has_chances && lane_rules::are_chances(least, sum, self.actions[action].row_tolerance) {
            return Ok(row);
        }
        if !sum.is_finite() || negative > usize::from(generator && diagonal < 0.0) {
            for (j, value) in matrix.entries(i, n) {
                let rule = match value {
                    _ if !value.is_finite() => "it must be finite",
                    ..0.0 if !generator => "a probability cannot be negative",
                    ..0.0 if j != i => "a rate off the diagonal cannot be negative",
                    _ => continue,
                };
                let error = Error::value(self.matrix_name(action), &[i, j], value, rule);
                let kind = if value < 0.0 { FaultKind::Negative } else { FaultKind::Value };
                return Err(error.amended(|fault| fault.kind = kind));
            }
        }
        match self.broken_sum_rule(action, i, row) {
            None => Ok(row),
            Some((kind, rule)) => {
                Err(Error::row(self.matrix_name(action), i, sum, &rule).amended(|x| x.kind = kind))
            }
        }
    }

    fn broken_sum_rule(&self, action: usize, i: usize, row: Row) -> Option<(FaultKind, String)> {
        let tolerance = self.actions[action].row_tolerance;
        let sum = row.sum;
        let must_sum_to = |target: f64, kind: FaultKind| {
            let rule = format!("each row must sum to {target}");
            Some(match self.columns_sum_to(action, target) {
                true => (FaultKind::Transposed, format!("{rule}, but its columns sum to {target}")),
                false => (kind, rule),
            })
        };
        let other = |rule: String| Some((FaultKind::Value, rule));
        match self.timing {
            Timing::Continuous { .. } if sums_to_zero(sum, row.diagonal, tolerance) => None,
            Timing::Continuous { .. } => must_sum_to(0.0, FaultKind::Value),
            Timing::Transforms if sum <= 1.0 + UNDISCOUNTED => None,
            Timing::Transforms => other("a row of transforms cannot sum to more than 1".into()),
            _ if sum == 0.0 && tolerance.is_infinite() => {
                other(format!("state {i} has no counts, so there is nothing to normalize"))
            }
            _ if sum == 0.0 => must_sum_to(1.0, FaultKind::EmptyRow),
            _ if !sums_to_one(sum, tolerance) => must_sum_to(1.0, FaultKind::RowSum),
            _ if !(1.0 / SUM_RANGE..SUM_RANGE).contains(&sum) => {
                other("that is too extreme to normalize".into())
            }
            _ => None,
        }
    }

    fn columns_sum_to(&self, action: usize, target: f64) -> bool {
        let n = self.states;
        let mut columns = vec![(0.0, 0.0); n];
        for (j, value) in (0..n).flat_map(|i| self.entries(action, i)) {
            columns[j] = (columns[j].0 + value, value.abs().max(columns[j].1));
        }
        let tolerance = self.actions[action].row_tolerance;
        columns.iter().all(|&(sum, top)| (sum - target).abs() <= tolerance * target.max(top))
    }

    fn check_state(&self, i: usize) -> Result<()> {
        let fault = |name, value: f64, rule: &str| Err(Error::value(name, &[i], value, rule));
        let r1 = if matches!(self.actions[0].matrix, Matrix::Identity) { "r" } else { "r1" };
        for action in (0..2).filter(|&action| self.allows(action, i)) {
            let [reward, resource] = self.actions[action].earned(i);
            if !reward.is_finite() {
                let kind =
                    if reward.is_nan() { FaultKind::Value } else { FaultKind::InfiniteReward };
                let error = Error::value(["r0", r1][action], &[i], reward, "it must be finite");
                return Err(error.amended(|fault| fault.kind = kind));
            } else if !resource.is_finite() {
                return fault(["q0", "q1"][action], resource, "it must be finite");
            }
        }
        let [q0, q1] = self.earnings(RESOURCE, i);
        let [not_negative, positive, in_order] = lane_rules::resource_rules([q0, q1]);
        if !not_negative {
            fault(["q0", "q1"][self.taken(0, i)], q0, "it cannot be negative")
        } else if !positive && self.has_choice(i) {
            fault("q1", q1, "it must be positive")
        } else if !in_order && !matches!(self.timing, Timing::Transforms) {
            // The rule is on rates: a long passive stage may well consume more than a short
            // active one.
            fault("q0", q0, &format!("it cannot exceed q1, which is {q1:?} there"))
        } else {
            Ok(())
        }
    }

    /// Whether every row of transforms sums to 1. Only some rows doing so is an error.
    fn undiscounted_transforms(&self, rows: &[ByAction<Row>]) -> Result<bool> {
        let full = |row: &Row| row.sum >= 1.0 - UNDISCOUNTED;
        match rows.as_flattened().iter().position(full) {
            None => Ok(false),
            Some(_) if rows.as_flattened().iter().all(full) => Ok(true),
            Some(k) => {
                let rule = "rows of transforms must all sum to less than 1, or all to 1";
                Err(Error::row(self.matrix_name(k % 2), k / 2, rows[k / 2][k % 2].sum, rule))
            }
        }
    }

    /// One minus the sum of a row of transforms, without the cancellation.
    pub fn shortfall<T: Real>(&self, action: usize, i: usize) -> T {
        let values = self.matrix(action, i).stored(i, self.states);
        if T::UNIT < f64::UNIT {
            return T::of(1.0) - sum(values);
        }
        T::of(rounded_shortfall(values))
    }
}

/// As [`read_row`], with the row's diagonal entry.
fn read_sparse_row(matrix: Matrix, i: usize, worths: &[f64]) -> (Reading, f64) {
    let values = matrix.stored(i, worths.len());
    let mut weighted = 0.0;
    let mut diagonal = 0.0;
    for (j, value) in matrix.entries(i, worths.len()) {
        weighted += value.max(0.0) * worths[j];
        diagonal = if j == i { value } else { diagonal };
    }
    let least = values.iter().copied().fold(f64::INFINITY, f64::min);
    (Reading { sum: sum(values), least, weighted }, diagonal)
}

/// How many of the values are negative, and how many are not zero.
fn count_signs(values: &[f64]) -> (usize, usize) {
    vectorized!({
        let (mut negative, mut nonzero) = (0, 0);
        for &value in values {
            negative += usize::from(value < 0.0);
            nonzero += usize::from(value != 0.0);
        }
        (negative, nonzero)
    })
}

fn links(rows: &[ByAction<Row>]) -> ByAction<usize> {
    [0, 1].map(|action| rows.iter().map(|row| row[action].links).sum())
}

fn rounded_shortfall(values: &[f64]) -> f64 {
    vectorized!((Double::of(1.0) - sum::<Double>(values)).approx())
}

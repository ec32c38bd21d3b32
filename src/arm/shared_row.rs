//! Finds a long row of which many states of an arm contain a multiple, for a [hub](super::WithHub) to take.

use super::{Checked, Matrix};
use crate::kernel::Rows;
use crate::runtime::{Job, Result, memory, vectorized};

/// A row is long if it has this many links, and common if this many states have it.
const LONG: usize = 12;
const COMMON: usize = 4;
/// A state has it if its own row differs in at most one of this many of its entries.
const NEARLY_ALL: usize = 4;
/// A row's multiple is the median of this many of its ratios.
const PROBES: usize = 7;
/// The share by which a multiple can be off that was multiplied, mixed and rescaled in float64. The error bounds
/// of float64 allow for as much in every entry.
const ROUNDING: f64 = 4.0 * f64::EPSILON;

/// How a state's row may contain the shared one.
#[derive(Clone, Copy, PartialEq)]
pub enum Fit {
    /// To the last bit.
    Exact,
    /// As any multiple, within the rounding of float64.
    Rounded,
}

pub(super) struct SharedRow {
    /// By state.
    pub values: Vec<f64>,
    /// Whether any row so far has contained it only within rounding.
    pub is_rounded: bool,
    fit: Fit,
    /// The states at which the values are not zero.
    support: Vec<u32>,
    /// Zeros, on which a sparse row can be spread out.
    scratch: Vec<f64>,
}

impl SharedRow {
    /// The candidate is the median of three of the action's long rows. It is then lowered until every row
    /// that is nearly a multiple of it contains that multiple.
    pub fn of(arm: &Checked, action: usize, fit: Fit, job: Job) -> Result<Option<Self>> {
        let n = arm.states();
        let long = memory::collect((0..n).filter(|&i| arm.rows[i][action].links >= LONG))?;
        if long.len() < COMMON {
            return Ok(None);
        }
        let samples = [long.len() / 2, 0, long.len() - 1].map(|k| long[k]);
        let mut rows = [memory::zeros(n)?, memory::zeros(n)?, memory::zeros(n)?];
        for (row, &i) in rows.iter_mut().zip(&samples) {
            arm.model.entries(action, i).for_each(|(j, value)| row[j] = value);
        }
        let support_of =
            |row: &[f64]| memory::collect((0..n as u32).filter(|&j| row[j as usize] > 0.0));
        let first_support = support_of(&rows[0])?;
        let multiples = rows.each_ref().map(|row| fit.multiple(row, &rows[0], &first_support));
        let of_the_samples = |j: usize| {
            let entry = |k: usize| if multiples[k] > 0.0 { rows[k][j] / multiples[k] } else { 0.0 };
            let [a, b, c] = [0, 1, 2].map(entry);
            let median = a.min(b).max(a.max(b).min(c)).max(0.0);
            // An entry that was not divided has one rounding less.
            if fit.differs(a, median) { median } else { a }
        };
        let values = memory::collect((0..n).map(of_the_samples))?;
        let support = support_of(&values)?;
        if support.len() < LONG {
            return Ok(None);
        }
        let mut shared =
            Self { values, is_rounded: false, fit, support, scratch: memory::zeros(n)? };
        let mut is_near = |i: &&usize| shared.lower_to(arm.model.matrix(action, **i), **i);
        if samples.iter().filter(&mut is_near).count() < 2 {
            return Ok(None);
        }
        let mut count = 0;
        for i in &long {
            job.check_at(*i)?;
            count += usize::from(is_near(&i));
        }
        shared.support.retain(|&j| shared.values[j as usize] > 0.0);
        Ok(Some(shared).filter(|x| count >= COMMON && x.support.len() >= LONG))
    }

    /// Returns whether row `i` is nearly a multiple, and if so makes it contain that multiple.
    fn lower_to(&mut self, matrix: Matrix, i: usize) -> bool {
        let Self { values, support, scratch, fit, .. } = self;
        spread(matrix, i, scratch, |row| {
            let multiple = fit.multiple(row, values, support);
            let differing = fit.differing(row, multiple, values, support);
            let is_near = multiple > 0.0 && NEARLY_ALL * differing <= support.len();
            if is_near && differing > 0 {
                for j in support.iter().map(|&j| j as usize).filter(|&j| j != i) {
                    if fit.falls_short(row[j], multiple * values[j]) {
                        values[j] = row[j] / multiple;
                    }
                }
            }
            is_near
        })
    }

    /// Returns the multiple of this row that row `i` contains, which may be 0. Adds to the open row of `rest` its
    /// entries off the diagonal that are above that multiple.
    pub fn push_the_rest(&mut self, matrix: Matrix, i: usize, rest: &mut Rows<f64>) -> f64 {
        let Self { values, support, scratch, fit, is_rounded } = self;
        let n = values.len();
        if matches!(matrix, Matrix::Dense(_)) && are_equal(matrix.stored(i, n), values) {
            return 1.0;
        }
        let contained = |row: &[f64]| {
            let multiple = fit.multiple(row, values, support);
            let lacks = |j: usize| j != i && fit.falls_short(row[j], multiple * values[j]);
            if support.iter().any(|&j| lacks(j as usize)) { 0.0 } else { multiple }
        };
        let is_long = matrix.stored(i, n).len() + 1 >= support.len();
        let multiple = if is_long { spread(matrix, i, scratch, contained) } else { 0.0 };
        *is_rounded |= multiple != 0.0 && multiple != 1.0;
        for (j, entry) in matrix.entries(i, n).filter(|&(j, _)| j != i) {
            if fit.differs(entry, multiple * values[j]) {
                rest.push(j, entry);
            } else {
                *is_rounded |= entry != values[j];
            }
        }
        multiple
    }
}

impl Fit {
    #[inline(always)]
    fn differs(self, entry: f64, shared: f64) -> bool {
        let share = if self == Self::Rounded { ROUNDING } else { 0.0 };
        (entry - shared).abs() > share * shared
    }

    fn falls_short(self, entry: f64, shared: f64) -> bool {
        entry < shared && self.differs(entry, shared)
    }

    /// The multiple of the `shared` row that most entries of `row` have, if they have one.
    fn multiple(self, row: &[f64], shared: &[f64], support: &[u32]) -> f64 {
        if self == Self::Exact {
            return 1.0;
        }
        let mut ratios: [f64; PROBES] = std::array::from_fn(|k| {
            let j = support[(2 * k + 1) * support.len() / (2 * PROBES)] as usize;
            row[j] / shared[j]
        });
        ratios.sort_unstable_by(f64::total_cmp);
        Some(ratios[PROBES / 2]).filter(|&ratio| ratio.is_normal() && ratio > 0.0).unwrap_or(0.0)
    }

    /// How many of the `support`'s entries of a row differ from a multiple of the `shared` one.
    fn differing(self, row: &[f64], multiple: f64, shared: &[f64], support: &[u32]) -> usize {
        if 2 * support.len() <= row.len() {
            let differs = |j: usize| self.differs(row[j], multiple * shared[j]);
            return support.iter().filter(|&&j| differs(j as usize)).count();
        }
        vectorized!({
            let mut count = 0;
            for (&entry, &value) in row.iter().zip(shared) {
                count += usize::from((value > 0.0) & self.differs(entry, multiple * value));
            }
            count
        })
    }
}

/// `read` of row `i` by state. The `scratch` is zeros, before and after.
fn spread<R>(matrix: Matrix, i: usize, scratch: &mut [f64], read: impl FnOnce(&[f64]) -> R) -> R {
    let n = scratch.len();
    if let Matrix::Dense(_) = matrix {
        return read(matrix.stored(i, n));
    }
    matrix.entries(i, n).for_each(|(j, value)| scratch[j] = value);
    let result = read(scratch);
    matrix.entries(i, n).for_each(|(j, _)| scratch[j] = 0.0);
    result
}

fn are_equal(row: &[f64], other: &[f64]) -> bool {
    vectorized!(
        row.iter().zip(other).fold(0, |bits, (a, b)| bits | (a.to_bits() ^ b.to_bits())) == 0
    )
}

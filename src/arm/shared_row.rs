//! Finds a long row that many states of an arm contain, for a [hub](super::WithHub) to take.

use super::{Checked, Matrix};
use crate::kernel::Rows;
use crate::runtime::{Job, Result, memory, vectorized};

/// A row is long if it has this many links, and common if this many states have it.
const LONG: usize = 12;
const COMMON: usize = 4;
/// A state has it if its own row differs in at most one of this many of its entries.
const NEARLY_ALL: usize = 4;

pub(super) struct SharedRow {
    /// By state.
    pub values: Vec<f64>,
    /// The states at which those are not zero.
    support: Vec<u32>,
    /// Zeros, on which a sparse row can be spread out.
    scratch: Vec<f64>,
}

impl SharedRow {
    /// The candidate is the median of three of the action's long rows. It is then lowered until every row
    /// that is nearly the same contains it.
    pub fn of(arm: &Checked, action: usize, job: Job) -> Result<Option<Self>> {
        let n = arm.states();
        let long = memory::collect((0..n).filter(|&i| arm.rows[i][action].links >= LONG))?;
        if long.len() < COMMON {
            return Ok(None);
        }
        let samples = [0, long.len() / 2, long.len() - 1].map(|k| long[k]);
        let mut entries = memory::zeros::<[f64; 3]>(n)?;
        for (k, &i) in samples.iter().enumerate() {
            arm.model.entries(action, i).for_each(|(j, value)| entries[j][k] = value);
        }
        let median = |&[a, b, c]: &[f64; 3]| a.min(b).max(a.max(b).min(c)).max(0.0);
        let values = memory::collect(entries.iter().map(median))?;
        let support = memory::collect((0..n as u32).filter(|&j| values[j as usize] > 0.0))?;
        if support.len() < LONG {
            return Ok(None);
        }
        let mut shared = Self { values, support, scratch: memory::zeros(n)? };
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

    /// Returns whether row `i` is nearly the same, and if so makes it contain this one.
    fn lower_to(&mut self, matrix: Matrix, i: usize) -> bool {
        let Self { values, support, scratch } = self;
        spread(matrix, i, scratch, |row| {
            let differing = differing(row, values, support);
            let is_near = NEARLY_ALL * differing <= support.len();
            if is_near && differing > 0 {
                let others = support.iter().map(|&j| j as usize).filter(|&j| j != i);
                others.for_each(|j| values[j] = values[j].min(row[j]));
            }
            is_near
        })
    }

    /// Returns whether row `i` contains this one. Adds to the open row of `rest` its entries off the
    /// diagonal: those that are above the shared ones if it does, and otherwise all.
    pub fn push_the_rest(&mut self, matrix: Matrix, i: usize, rest: &mut Rows<f64>) -> bool {
        let Self { values, support, scratch } = self;
        let n = values.len();
        if matches!(matrix, Matrix::Dense(_)) && are_equal(matrix.stored(i, n), values) {
            return true;
        }
        let is_covered = |row: &[f64], j: usize| j == i || row[j] >= values[j];
        let contains = matrix.stored(i, n).len() + 1 >= support.len()
            && spread(matrix, i, scratch, |row| {
                support.iter().all(|&j| is_covered(row, j as usize))
            });
        let is_own = |&(j, value): &(usize, f64)| j != i && !(contains && value == values[j]);
        matrix.entries(i, n).filter(is_own).for_each(|(j, value)| rest.push(j, value));
        contains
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

/// How many of the `support`'s entries differ between two rows.
fn differing(row: &[f64], other: &[f64], support: &[u32]) -> usize {
    if 2 * support.len() > row.len() && are_equal(row, other) {
        return 0;
    }
    support.iter().filter(|&&j| row[j as usize] != other[j as usize]).count()
}

fn are_equal(row: &[f64], other: &[f64]) -> bool {
    vectorized!(
        row.iter().zip(other).fold(0, |bits, (a, b)| bits | (a.to_bits() ^ b.to_bits())) == 0
    )
}

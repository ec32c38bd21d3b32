//! A chance such as `1 − 0.9 − 0.1` comes out just below 0, and is taken for 0.
//!
//! The caller's arrays are never written, and looking for such *residues* beforehand would slow every
//! batch. So an action's matrices are copied without them when validation first meets a negative entry.

use super::{Batch, Kind, Operands};
use crate::arm::lane_rules::sums_to_one;
use crate::runtime::{Error, FaultKind, Job, Result, memory};
use std::sync::OnceLock;

/// A residue is at most this many units in the last place of its row, times the root of its length.
const UNITS: f64 = 4.0;

pub struct Residues {
    /// The spacing, next to 1, of the floats in which the caller worked the matrices out.
    epsilon: f64,
    /// Once they have been looked for: the matrices' data without them, if there were any.
    cleared: OnceLock<Option<Vec<f64>>>,
}

impl Residues {
    pub fn new(epsilon: f64) -> Self {
        Self { epsilon, cleared: OnceLock::new() }
    }

    #[inline(always)]
    pub(super) fn cleared(&self) -> Option<&[f64]> {
        self.cleared.get()?.as_deref()
    }
}

impl Batch<'_> {
    /// What `validate` finds of an arm, once any residues are gone.
    pub fn without_residues<R>(&self, job: Job, validate: impl Fn() -> Result<R>) -> Result<R> {
        match validate() {
            Err(Error::Model(fault)) if fault.kind == FaultKind::Negative => {}
            other => return other,
        }
        for action in self.actions.iter().filter(|x| x.residues.cleared.get().is_none()) {
            let cleared = self.clear(action, job)?;
            action.residues.cleared.get_or_init(|| cleared);
        }
        validate()
    }

    fn clear(&self, action: &Operands, job: Job) -> Result<Option<Vec<f64>>> {
        let Some(values) = action.transitions.values() else { return Ok(None) };
        if self.count() == 0 || !action.transitions.of_arm(0).is_sound(self.states) {
            return Ok(None);
        }
        let data = values.grid.data;
        let has_chances = matches!(self.kind, Kind::Discrete | Kind::Decisions | Kind::SemiMarkov);
        let mut copy = None;
        for k in 0..if values.is_shared() { 1 } else { self.count() } {
            let matrix = action.transitions.of_arm(k);
            for i in 0..self.states {
                job.check_at(k * self.states + i)?;
                let row = matrix.stored(i, self.states);
                let size: f64 = row.iter().map(|x| x.abs()).sum();
                let most = UNITS * action.residues.epsilon * (row.len() as f64).sqrt() * size;
                // It is what the others leave of 1, so a row that misses 1 has a real fault.
                let is_whole = !has_chances || sums_to_one(size, action.row_tolerance);
                let is_residue =
                    |x: &&f64| is_whole && size.is_finite() && (-most..0.0).contains(*x);
                for entry in row.iter().filter(is_residue) {
                    if copy.is_none() {
                        copy = Some(memory::collect(data.iter().copied())?);
                    }
                    let bytes = std::ptr::from_ref(entry).addr() - data.as_ptr().addr();
                    copy.as_mut().expect("it was just made")[bytes / size_of::<f64>()] = 0.0;
                }
            }
        }
        Ok(copy)
    }
}

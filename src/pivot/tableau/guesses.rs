//! Rows fetched ahead of need, so that they are brought up to date by matrix products.

use super::{Source, panel::Panel};
use crate::kernel::{Mat, Real, top};
use crate::runtime::{Job, Result};
use std::ops::Range;

/// At most this many rows are fetched together, so that they stay in the second-level cache.
pub(super) const MOST: usize = if cfg!(test) { 4 } else { 32 };
/// Pivots that gather before they are applied to all the unused rows at once.
const CATCH_UP: usize = MOST / 4;
/// Marks a guess that has been used.
const SPENT: usize = usize::MAX;

pub(super) struct Guesses<T> {
    states: Vec<usize>,
    rows: Mat<T>,
    multipliers: Mat<T>,
    /// How many of the panel's pivots the rows have had.
    applied: usize,
    used: usize,
}

impl<T: Real> Guesses<T> {
    pub fn new(source: &dyn Source<T>, width: usize) -> Result<Self> {
        let deepest = source.deepest();
        // Fetching ahead gains nothing if only a few pivots are ever waiting.
        let worthwhile = deepest > MOST || source.side_by_side() > 1;
        let most = if worthwhile { MOST } else { 1 };
        let rows = Mat::zeros(most, width)?;
        let multipliers = Mat::zeros(most, deepest)?;
        let states = Vec::with_capacity(most);
        Ok(Self { states, rows, multipliers, applied: 0, used: most })
    }

    pub fn are_worthwhile(&self) -> bool {
        self.rows.view().rows() > 1
    }

    pub fn forget(&mut self) {
        self.states.clear();
    }

    pub fn held(&self) -> impl Iterator<Item = usize> {
        self.states.iter().copied().filter(|&state| state != SPENT)
    }

    /// Fetches `j` and the `others` of highest priority: twice as many as proved useful last time.
    pub fn refill(
        &mut self,
        j: usize,
        priority: &[f64],
        others: impl Iterator<Item = usize>,
        source: &mut dyn Source<T>,
        panel: &Panel<T>,
        job: Job,
    ) -> Result<()> {
        let wanted = (2 * self.used).next_multiple_of(source.side_by_side());
        let count = wanted.min(self.rows.view().rows()).min(source.depth() - panel.len());
        self.states.clear();
        self.states.push(j);
        if count > 1 {
            self.states.extend(top(priority, others, count - 1)?);
        }
        self.used = 0;
        self.applied = 0;
        let count = self.states.len();
        source.fetch(&self.states, self.rows.view_mut().block(0..count, 0..panel.width), job)?;
        self.apply(0..count, panel, job)?;
        self.applied = panel.len();
        Ok(())
    }

    /// The row of a held state, up to date.
    pub fn take(&mut self, state: usize, panel: &Panel<T>, job: Job) -> Result<&[T]> {
        let spent = self.states.iter().take_while(|&&other| other == SPENT).count();
        let unused = spent..self.states.len();
        if panel.len() - self.applied >= CATCH_UP && unused.len() >= CATCH_UP {
            self.apply(unused, panel, job)?;
            self.applied = panel.len();
        }
        let slot = self.states.iter().take_while(|&&other| other != state).count();
        self.apply(slot..slot + 1, panel, job)?;
        self.states[slot] = SPENT;
        self.used += 1;
        Ok(&self.rows.view().row(slot)[..panel.width])
    }

    fn apply(&mut self, slots: Range<usize>, panel: &Panel<T>, job: Job) -> Result<()> {
        let rows = self.rows.view_mut().block(slots, 0..panel.width);
        panel.apply(self.applied, rows, self.multipliers.view_mut(), job)
    }
}

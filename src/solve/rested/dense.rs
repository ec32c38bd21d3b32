//! The weights as a matrix. Eliminations wait in a panel and are applied as one product, and only
//! the row and the column of the state in hand are brought up to date.

use super::{Inflow, Weights};
use crate::arm::{StageForm, resident};
use crate::kernel::linalg::{subtract_from_row, subtract_here, transpose, update_in_bands};
use crate::kernel::{Layout, Mat, Real, total};
use crate::runtime::{Job, Phase, Result, prefetch, vectorized};

/// A deeper panel makes the product more efficient, and each row and column slower.
const DEPTH: usize = if cfg!(test) { 3 } else { 64 };
/// Rows in a piece of work, while the matrix is filled.
const BAND: usize = 64;
/// A column is read a cache line an entry, so lines are asked for this many rows ahead.
const AHEAD: usize = 16;

/// All three matrices hold weights negated, as `I − Ψ` does.
pub(super) struct Dense<T> {
    table: Mat<T>,
    layout: Layout,
    /// Row `t` is the column, or the scaled row, of the state that is number `t` in `waiting`.
    columns: Mat<T>,
    rows: Mat<T>,
    waiting: Vec<usize>,
    dropped: bool,
}

impl<T: Real> Dense<T> {
    pub fn new(form: &StageForm<T>, job: Job) -> Result<Self> {
        let n = form.states();
        job.enter(Phase::Assembly);
        let mut table = resident(n, n, job)?;
        let threads = job.threads_for(form.pass_work());
        job.each(threads, table.view_mut().bands(BAND), |(first, mut band), job| {
            (0..band.rows()).for_each(|k| form.write_row(1, first + k, 1.0, band.row(k)));
            if n > BAND { job.check() } else { Ok(()) }
        })?;
        let (columns, rows) = (Mat::zeros(DEPTH.min(n), n)?, Mat::zeros(DEPTH.min(n), n)?);
        let waiting = Vec::with_capacity(DEPTH);
        Ok(Self { table, layout: Layout::new(n), columns, rows, waiting, dropped: false })
    }

    /// Brings the next row of `own` up to date. `other` is the other half of the panel, and `place`
    /// that of the state in hand.
    fn catch_up(
        own: &mut Mat<T>,
        other: &Mat<T>,
        layout: &Layout,
        waiting: &[usize],
        place: usize,
    ) {
        let count = waiting.len();
        let mut multipliers = [T::zero(); DEPTH];
        (0..count).for_each(|t| multipliers[t] = other.view().row(t)[place]);
        let (earlier, rest) = own.view_mut().block(0..count + 1, 0..layout.len()).split_rows(count);
        let line = rest.into_row(0);
        subtract_from_row(line, &multipliers[..count], earlier.view());
        waiting.iter().for_each(|&gone| line[layout.place(gone)] = T::zero());
        line[place] = T::zero();
    }

    /// Multiplies the next row of `half` by `scale`. Returns whether a weight became negligible.
    fn scale(half: &mut Mat<T>, count: usize, live: usize, scale: T) -> bool {
        let line = &mut half.view_mut().into_row(count)[..live];
        vectorized!(T => {
            let mut dropped = 0;
            for entry in line.iter_mut() {
                let scaled = *entry * scale;
                *entry = scaled.flush();
                dropped += u64::from(entry.is_zero() & !scaled.is_zero());
            }
            dropped > 0
        })
    }

    fn apply(&mut self, job: Job) -> Result<()> {
        job.enter(Phase::Update);
        let before = self.layout.len();
        let retire = |state| self.layout.retire_row(state, self.table.view_mut(), before);
        let swaps: Vec<_> = self.waiting.drain(..).map(retire).collect();
        let compact = |line: &mut [T]| swaps.iter().for_each(|&(to, from)| line[to] = line[from]);
        for t in 0..DEPTH {
            compact(self.columns.view_mut().row(t));
            compact(self.rows.view_mut().row(t));
        }
        let live = self.layout.len();
        let columns = self.columns.view();
        let rows = self.rows.view().block(0..DEPTH, 0..live);
        let table = self.table.view_mut().block(0..live, 0..before);
        update_in_bands(table, DEPTH, live, job, |first, mut band, mut multipliers, job| {
            let height = band.rows();
            (0..height).for_each(|i| compact(band.row(i)));
            transpose(multipliers.reborrow(), columns.block(0..DEPTH, first..first + height));
            subtract_here(band.block(0..height, 0..live), multipliers.view(), rows, job)?;
            job.check()
        })
    }
}

impl<T: Real> Weights<T> for Dense<T> {
    fn outflow(&mut self, state: usize) -> T {
        let count = self.waiting.len();
        let live = self.layout.len();
        let place = self.layout.place(state);
        let stale = &self.table.view().row(place)[..live];
        self.rows.view_mut().row(count)[..live].copy_from_slice(stale);
        Self::catch_up(&mut self.rows, &self.columns, &self.layout, &self.waiting, place);
        let row = &self.rows.view().row(count)[..live];
        -vectorized!(T => total(row, row, |x, _| x))
    }

    fn eliminate(
        &mut self,
        state: usize,
        scale: T,
        into: &mut Inflow<T>,
        job: Job,
    ) -> Result<bool> {
        job.enter(Phase::Panel);
        let count = self.waiting.len();
        let live = self.layout.len();
        let place = self.layout.place(state);
        let table = self.table.view();
        for (i, entry) in self.columns.view_mut().row(count)[..live].iter_mut().enumerate() {
            prefetch(&table.row((i + AHEAD).min(live - 1))[place]);
            *entry = table.row(i)[place];
        }
        Self::catch_up(&mut self.columns, &self.rows, &self.layout, &self.waiting, place);
        self.dropped |= Self::scale(&mut self.rows, count, live, scale);
        self.dropped |= Self::scale(&mut self.columns, count, live, T::of(1.0));
        let column = self.layout.states().iter().zip(self.columns.view().row(count));
        into.extend(column.filter(|(_, entry)| !entry.is_zero()).map(|(&i, &entry)| (i, -entry)));
        self.waiting.push(state);
        if self.waiting.len() == DEPTH {
            self.apply(job)?;
        }
        Ok(true)
    }

    fn has_dropped(&self) -> bool {
        self.dropped
    }
}

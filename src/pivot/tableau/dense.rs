//! `Dᵀ` stored whole and row-major, with finished states swapped out of the live block.

use super::panel::{Panel, swap_all};
use super::{Absorbed, Basis, EXTRA_ENTRIES, Keep, Source, signs};
use crate::arm::{resident, transposed};
use crate::kernel::{Layout, Mat, MatMut, Real, linalg, update_in_bands};
use crate::pivot::rules::SAMPLES;
use crate::runtime::{Job, Phase, Result};

/// Delaying more pivots makes the product faster, and each pivot row slower. One pivot is delayed
/// for this many states, within the two limits below.
const STATES_A_DELAYED_PIVOT: usize = 12;
const SHALLOWEST: usize = if cfg!(test) { 3 } else { 16 };
const DEEPEST: usize = if cfg!(test) { 6 } else { 256 };

pub(super) struct Dense<T> {
    table: Mat<T>,
    keep: Keep,
    depth: usize,
    rows: Layout,
    /// Only the minimal tableau moves its columns.
    columns: Option<Layout>,
}

impl<T: Real> Dense<T> {
    /// The block solve for `Dᵀ`, as [`Basis::side`] describes it.
    pub fn new(basis: &Basis<T>, keep: Keep, job: Job) -> Result<Self> {
        let form = &basis.chain.form;
        let n = form.states();
        let width = n + EXTRA_ENTRIES;
        job.enter(Phase::Assembly);
        let mut table = resident(n, width, job)?;
        let (square, mut extra) = table.view_mut().split_cols(n);
        transposed(form, square, job, |i| (1 - basis.chain.action(i), basis.side(i)))?;
        for i in 0..n {
            let observed = basis.start.get(i).map_or(T::zero(), |&p| -form.rate * T::of(p));
            extra.row(i).copy_from_slice(&[observed, T::zero()]);
        }
        for (&reference, border) in basis.chain.references.iter().zip(&basis.borders) {
            let row = table.view_mut().into_row(reference);
            row.iter_mut().zip(border).for_each(|(entry, &more)| *entry = *entry + more);
        }
        job.enter(Phase::Solves);
        basis.chain.solve_transposed_columns(table.view_mut(), job)?;
        for i in 0..n {
            table.view_mut().row(i)[i] = table.view().row(i)[i] - T::of(basis.side(i));
        }
        let depth = (n / STATES_A_DELAYED_PIVOT).clamp(SHALLOWEST, DEEPEST).min(n);
        let columns = (keep == Keep::Minimal).then(|| Layout::new(width));
        Ok(Self { table, keep, depth, rows: Layout::new(n), columns })
    }
}

impl<T: Real> Source<T> for Dense<T> {
    fn keep(&self) -> Keep {
        self.keep
    }

    fn layout(&self) -> Option<&Layout> {
        self.columns.as_ref()
    }

    fn depth(&self) -> usize {
        self.depth
    }

    fn fetch(&mut self, states: &[usize], mut out: MatMut<T>, _: Job) -> Result<()> {
        let width = out.cols();
        for (k, &state) in states.iter().enumerate() {
            out.row(k).copy_from_slice(&self.table.view().row(self.rows.place(state))[..width]);
        }
        Ok(())
    }

    fn sample(&mut self, mut out: MatMut<T>, job: Job) -> Result<()> {
        /// Rows are read this many at a time, so that they are still cached for the second sample.
        const BAND: usize = 8;
        let mut signs = signs::<T>();
        let mut weights = [[T::zero(); BAND]; SAMPLES];
        for (first, band) in self.table.view_mut().bands(BAND) {
            for (k, signs) in signs.by_ref().take(band.rows()).enumerate() {
                (0..SAMPLES).for_each(|sample| weights[sample][k] = signs[sample]);
            }
            for (sample, weights) in weights.iter().enumerate() {
                linalg::subtract_from_row(out.row(sample), &weights[..band.rows()], band.view());
            }
            if first >= DEEPEST {
                job.check()?;
            }
        }
        Ok(())
    }

    fn absorb(&mut self, panel: &mut Panel<T>, job: Job) -> Result<Absorbed<T>> {
        job.enter(Phase::Compaction);
        let old_width = panel.width;
        let mut swaps = Vec::new();
        if self.keep != Keep::All {
            for pivot in &mut panel.pivots {
                self.rows.retire_row(pivot.state, self.table.view_mut(), old_width);
                if let Some(columns) = &mut self.columns {
                    let (place, last) = columns.retire(pivot.state);
                    swaps.push((place, last));
                    pivot.column = last;
                }
            }
        }
        panel.drop_columns(&swaps);
        panel.update_samples();

        job.enter(Phase::Update);
        let panel = &*panel;
        let live = self.table.view_mut().block(0..self.rows.len(), 0..old_width);
        update_in_bands(live, panel.len(), panel.width, job, |_, mut band, multipliers, job| {
            (0..band.rows()).for_each(|i| swap_all(band.row(i), &swaps));
            panel.apply(0, band, multipliers, job)
        })?;
        Ok(Absorbed::Applied)
    }
}

//! `Dᵀ` stored whole and row-major, with finished states swapped out of the live block.

use super::panel::Panel;
use super::{Keep, Opened, Source};
use crate::error::Result;
use crate::initial::DenseSystem;
use crate::linalg::{Mat, MatMut, work};
use crate::model::StageForm;
use crate::real::{Real, largest};
use crate::runtime::simd::vectorized;
use crate::runtime::{Context, Phase};

/// A deeper panel makes the product more efficient and its own upkeep dearer. These are the
/// least and the most pivots delayed; between them it is a twelfth of the states.
const DEPTH: (usize, usize) = if cfg!(test) { (3, 6) } else { (32, 256) };
/// Most rows that one thread updates at a time; each band packs the panel anew.
const BAND: usize = if cfg!(test) { 16 } else { 512 };

/// Which state is where, among rows or columns. The live ones come first.
pub(super) struct Layout {
    states: Vec<usize>,
    places: Vec<usize>,
}

impl Layout {
    /// `state_at` must be its own inverse.
    fn new(len: usize, state_at: impl Fn(usize) -> usize) -> Self {
        let states: Vec<usize> = (0..len).map(state_at).collect();
        Self { places: states.clone(), states }
    }

    fn len(&self) -> usize {
        self.states.len()
    }

    pub fn states(&self) -> &[usize] {
        &self.states
    }

    pub fn place(&self, state: usize) -> usize {
        self.places[state]
    }

    /// Exchanges `state` with the last live one and drops it. Returns the two places.
    fn retire(&mut self, state: usize) -> (usize, usize) {
        let (place, last) = (self.places[state], self.len() - 1);
        self.places[self.states[last]] = place;
        self.states.swap_remove(place);
        (place, last)
    }
}

struct Dense<T> {
    table: Mat<T>,
    keep: Keep,
    depth: usize,
    rows: Layout,
    /// Only the minimal tableau moves its columns.
    columns: Option<Layout>,
    /// By row: the magnitude of the terms behind it.
    sizes: Vec<f64>,
}

pub(super) fn open<'a, T: Real>(
    stage: &StageForm<T>,
    keep: Keep,
    active: &[bool],
    start: &[f64],
    context: Context,
) -> Result<Opened<'a, T>> {
    let n = stage.states();
    let system = DenseSystem::new(stage, active, context)?;
    let table = system.tableau(stage, start, context)?;
    let mut sizes = vec![0.0; n];
    let threads = context.threads_for(stage.pass_work());
    context.each(threads, sizes.chunks_mut(BAND).enumerate(), |(band, sizes), _| {
        vectorized!(for (k, size) in sizes.iter_mut().enumerate() {
            *size = system.condition * (1.0 + largest(table.view().row(band * BAND + k)));
        });
        Ok(())
    })?;
    let reach = largest(&sizes) / system.condition - 1.0;
    let depth = (n / 12).clamp(DEPTH.0, DEPTH.1).min(n);
    let rows = Layout::new(n, |place| system.state_at(place));
    let columns = (keep == Keep::Minimal).then(|| Layout::new(n + 1, |place| place));
    let source = Box::new(Dense { table, keep, depth, rows, columns, sizes });
    Ok(Opened { source, values: system.values, deepest: depth, reach })
}

impl<T: Real> Source<T> for Dense<T> {
    fn keeps_switched_rows(&self) -> bool {
        self.keep == Keep::All
    }

    fn layout(&self) -> Option<&Layout> {
        self.columns.as_ref()
    }

    fn width(&self) -> usize {
        self.layout().map_or(self.table.view().cols(), Layout::len)
    }

    fn depth(&self) -> usize {
        self.depth
    }

    fn fetch(
        &mut self,
        states: &[usize],
        mut out: MatMut<T>,
        sizes: &mut [f64],
        _: Context,
    ) -> Result<()> {
        let width = out.cols();
        for (k, &state) in states.iter().enumerate() {
            let place = self.rows.place(state);
            out.row(k).copy_from_slice(&self.table.view().row(place)[..width]);
            sizes[k] = self.sizes[place];
        }
        Ok(())
    }

    fn absorb(&mut self, panel: &mut Panel<T>, _: &[bool], context: Context) -> Result<bool> {
        context.enter(Phase::Compaction);
        let old_width = self.width();
        let mut swaps = Vec::new();
        for pivot in panel.pivots.iter_mut().filter(|_| self.keep != Keep::All) {
            let (place, last) = self.rows.retire(pivot.state);
            if place != last {
                let (front, back) = self.table.view_mut().split_rows(last);
                front.into_row(place)[..old_width]
                    .copy_from_slice(&back.view().row(0)[..old_width]);
                self.sizes[place] = self.sizes[last];
            }
            if let Some(columns) = &mut self.columns {
                let (place, last) = columns.retire(pivot.state);
                swaps.push((place, last));
                pivot.column = last;
            }
        }
        panel.swap_columns(&swaps);

        context.enter(Phase::Update);
        let (live, width, panel) = (self.rows.len(), self.width(), &*panel);
        let threads = context.threads_for(work::<T>(live * panel.len(), width));
        let height = live.div_ceil(live.div_ceil(BAND).max(1).next_multiple_of(threads));
        let height = height.max(1).next_multiple_of(8);
        let bands = self.table.view_mut().block(0..live, 0..old_width).bands(height);
        context.each(
            threads,
            bands.zip(self.sizes.chunks_mut(height)),
            |((_, mut band), sizes), context| {
                let count = band.rows();
                for i in 0..count {
                    let row = band.row(i);
                    swaps.iter().for_each(|&(p, q)| row.swap(p, q));
                }
                let mut multipliers = Mat::zeros(count, panel.len())?;
                panel.apply(0, band, width, multipliers.view_mut(), &mut sizes[..count], context)
            },
        )?;
        Ok(true)
    }
}

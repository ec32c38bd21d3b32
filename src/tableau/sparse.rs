//! No stored tableau: a row is a sparse solve, and absorbing a panel is a new factorisation.

use super::panel::Panel;
use super::{Absorbed, Basis, EXTRA_ENTRIES, Keep, Source};
use crate::error::Result;
use crate::linalg::sparse::{Rows, gather};
use crate::linalg::{Mat, MatMut, Ordering};
use crate::problem::{panel_depth, solve_work};
use crate::real::Real;
use crate::runtime::simd::vectorized;
use crate::runtime::{Context, Phase};

/// Solves that share one pass over the factors: one cache line of doubles.
const LANES: usize = 8;

pub(super) struct Sparse<'a, T> {
    basis: Basis<'a, T>,
    ordering: &'a Ordering,
    /// `B1 − B0`, with a row for each entry of a row of the tableau, and columns by place.
    difference: Rows<T>,
    deepest: usize,
    /// A row of right-hand sides for each group that is solved at once.
    scratch: Mat<T>,
}

impl<'a, T: Real> Sparse<'a, T> {
    pub fn new(basis: Basis<'a, T>, ordering: &'a Ordering) -> Result<Self> {
        let (chain, form) = (&basis.chain, &basis.chain.form);
        let (n, place) = (form.states(), |state: usize| ordering.places[state] as usize);
        let mut difference = Rows::new();
        difference.reserve(form.arm.links[0] + form.arm.links[1] + 2 * n)?;
        let (mut row, mut touched) = (vec![T::zero(); n], Vec::new());
        for i in 0..n {
            if !form.scales.same_moves[i] {
                row[i] = form.rate * (form.steps[i][1].length - form.steps[i][0].length);
                touched.push(i);
                for (action, sign) in [(1, T::of(1.0)), (0, T::of(-1.0))] {
                    chain.each_weight(action, i, |j, weight| {
                        (row[j], row[i]) = (row[j] - sign * weight, row[i] + sign * weight);
                        touched.push(j);
                    });
                }
            }
            for j in touched.drain(..) {
                let entry = std::mem::replace(&mut row[j], T::zero());
                if entry.approx() != 0.0 {
                    difference.push(place(j), entry);
                }
            }
            difference.end_row();
        }
        for (i, &p) in basis.start.iter().enumerate() {
            difference.push(place(i), -form.rate * T::of(p));
        }
        (0..EXTRA_ENTRIES).for_each(|_| difference.end_row());
        let deepest = panel_depth::<T>(n as f64, ordering.work) as usize;
        let scratch = Mat::zeros(super::guesses::MOST.div_ceil(LANES), n * LANES)?;
        Ok(Self { basis, ordering, difference, deepest, scratch })
    }
}

impl<T: Real> Source<T> for Sparse<'_, T> {
    fn keep(&self) -> Keep {
        Keep::All
    }

    fn width(&self) -> usize {
        self.ordering.states.len() + EXTRA_ENTRIES
    }

    fn depth(&self) -> usize {
        let (n, work) = (self.ordering.states.len(), self.basis.chain.sparse_factors().work);
        (panel_depth::<T>(n as f64, work as f64) as usize).min(self.deepest)
    }

    fn deepest(&self) -> usize {
        self.deepest
    }

    fn side_by_side(&self) -> usize {
        LANES
    }

    fn fetch(&mut self, states: &[usize], out: MatMut<T>, context: Context) -> Result<()> {
        context.enter(Phase::Solves);
        let groups = states.len().div_ceil(LANES);
        let work = solve_work(self.ordering) * T::COST.alone / f64::COST.in_product;
        let threads = context.threads_for(work * groups as f64).min(groups);
        let (basis, difference, places) = (&self.basis, &self.difference, &self.ordering.places);
        let work = out.bands(LANES).zip(self.scratch.view_mut().bands(1));
        context.each(threads, work, |((first, out), (_, scratch)), _| {
            let x = scratch.into_row(0).as_chunks_mut::<LANES>().0;
            let wanted: Vec<_> =
                states[first..][..out.rows()].iter().map(|&i| places[i] as usize).collect();
            vectorized!(basis.chain.sparse_factors().inverse_columns(&wanted, x));
            let at_references = basis.chain.references.iter().map(|&i| x[places[i] as usize]);
            write_rows(out, difference, x, &at_references.zip(&basis.borders).collect::<Vec<_>>());
            Ok(())
        })?;
        context.enter(Phase::Panel);
        Ok(())
    }

    fn absorb(&mut self, panel: &mut Panel<T>, context: Context) -> Result<Absorbed<T>> {
        panel.pivots.iter().for_each(|pivot| self.basis.chain.active[pivot.state] ^= true);
        Ok(self.basis.refactor(context)?.map_or(Absorbed::Breakdown, Absorbed::Afresh))
    }
}

/// Row `k` of `out` is `difference · x[:, k]`, plus a multiple of each border.
fn write_rows<T: Real>(
    mut out: MatMut<T>,
    difference: &Rows<T>,
    x: &[[T; LANES]],
    borders: &[([T; LANES], &Vec<T>)],
) {
    /// Entries of a row that are written together: one cache line.
    const RUN: usize = 8;
    vectorized!({
        let mut run = [[T::zero(); LANES]; RUN];
        for first in (0..out.cols()).step_by(RUN) {
            let len = RUN.min(out.cols() - first);
            for t in 0..len {
                let mut start = [T::zero(); LANES];
                for (multiples, border) in borders {
                    for k in 0..LANES {
                        start[k] = start[k] + multiples[k] * border[first + t];
                    }
                }
                run[t] = gather(start, difference, first + t, x);
            }
            for k in 0..out.rows() {
                for (t, entry) in out.row(k)[first..][..len].iter_mut().enumerate() {
                    *entry = run[t][k];
                }
            }
        }
    });
}

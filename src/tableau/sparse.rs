//! No stored tableau: a row is a sparse solve, and absorbing a panel is a new factorisation.

use super::panel::Panel;
use super::{Opened, Source};
use crate::error::Result;
use crate::initial::{SparseSystem, Storage};
use crate::linalg::{Mat, MatMut, Ordering};
use crate::model::StageForm;
use crate::real::Real;
use crate::runtime::{Context, Phase};

/// Solves that share one pass over the factors: one cache line of doubles.
const LANES: usize = 8;

struct Sparse<'a, T> {
    system: SparseSystem<'a, T>,
    states: usize,
    deepest: usize,
    /// The worth of one pass over the factors, in multiply-adds of a matrix product.
    pass_work: f64,
    /// A row of right-hand sides for each group that is solved at once.
    scratch: Mat<T>,
}

pub(super) fn open<'a, T: Real>(
    stage: &'a StageForm<'a, T>,
    ordering: &'a Ordering,
    active: &[bool],
    start: &[f64],
    context: Context,
) -> Result<Option<Opened<'a, T>>> {
    let n = stage.states();
    context.enter(Phase::Assembly);
    let mut system = SparseSystem::new(stage, ordering, start, context)?;
    context.enter(Phase::Factorization);
    if !system.factor(active, context)? {
        return Ok(None);
    }
    let values = system.values(active);
    let deepest = Storage::depth::<T>(n as f64, ordering.work) as usize;
    let (groups, lanes) =
        if T::VECTORS { (super::guesses::MOST.div_ceil(LANES), LANES) } else { (1, 1) };
    let scratch = Mat::zeros(groups, n * lanes)?;
    let pass_work = (ordering.fill + 8.0 * n as f64) * T::COST.alone / f64::COST.in_product;
    let source = Box::new(Sparse { system, states: n, deepest, pass_work, scratch });
    // The factors have small relative errors, so the values' own size says it all.
    Ok(Some(Opened { source, values, deepest, reach: 1.0 }))
}

impl<T: Real> Source<T> for Sparse<'_, T> {
    fn keeps_switched_rows(&self) -> bool {
        true
    }

    fn width(&self) -> usize {
        self.states + 1
    }

    fn depth(&self) -> usize {
        (Storage::depth::<T>(self.states as f64, self.system.work()) as usize).min(self.deepest)
    }

    fn side_by_side(&self) -> usize {
        if T::VECTORS { LANES } else { 1 }
    }

    fn fetch(
        &mut self,
        states: &[usize],
        out: MatMut<T>,
        sizes: &mut [f64],
        context: Context,
    ) -> Result<()> {
        context.enter(Phase::Solves);
        let lanes = self.side_by_side();
        let groups = states.len().div_ceil(lanes);
        let threads = context.threads_for(self.pass_work * groups as f64).min(groups);
        let work =
            out.bands(lanes).zip(sizes.chunks_mut(lanes)).zip(self.scratch.view_mut().bands(1));
        context.each(threads, work, |(((first, out), sizes), (_, scratch)), _| {
            let (states, scratch) = (&states[first..][..sizes.len()], scratch.into_row(0));
            match T::VECTORS {
                true => self.system.columns::<LANES>(states, out, sizes, scratch),
                false => self.system.columns::<1>(states, out, sizes, scratch),
            }
            Ok(())
        })?;
        context.enter(Phase::Panel);
        Ok(())
    }

    fn absorb(&mut self, _: &mut Panel<T>, active: &[bool], context: Context) -> Result<bool> {
        context.enter(Phase::Factorization);
        self.system.factor(active, context)
    }
}

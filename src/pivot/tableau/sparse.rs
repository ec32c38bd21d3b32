//! No stored tableau: a row is a sparse solve, and absorbing a panel is a new factorisation.

use super::{Absorbed, Basis, EXTRA_ENTRIES, Keep, Source, panel::Panel, signs};
use crate::arm::ByAction;
use crate::kernel::{Mat, MatMut, Ordering, Real, Rows, gather};
use crate::pivot::rules::SAMPLES;
use crate::runtime::{Job, Phase, Result, memory, vectorized};

/// Solves that share one pass over the factors: one cache line of doubles.
const TOGETHER: usize = 8;
/// Entries of a row that are written together: one cache line.
const RUN: usize = 8;

/// How sparse work is to be done, as the cost model has it.
#[derive(Clone, Copy)]
pub struct SparsePlan<'a> {
    pub ordering: &'a Ordering,
    /// What one solve is worth, in the multiply-adds of a matrix product.
    pub solve_work: f64,
    /// How many pivots to delay, given the states and the multiply-adds of a factorisation.
    pub panel_depth: fn(f64, f64) -> f64,
    /// What a factorisation takes besides those.
    pub upkeep: f64,
    /// Once a factorisation takes more, a dense tableau is quicker.
    pub most_work: f64,
}

pub(super) struct Sparse<'a, T> {
    basis: Basis<'a, T>,
    plan: SparsePlan<'a>,
    /// By a state's present action: what multiplies `B⁻¹` in its row of `D`, as [`Basis::side`]
    /// describes it. There is a row for each entry of the sweep's vectors, and columns are by place.
    factors_of_d: ByAction<Rows<T>>,
    deepest: usize,
    /// A row of right-hand sides for each group that is solved at once.
    scratch: Mat<T>,
    /// By place.
    signs: Vec<[T; SAMPLES]>,
}

impl<'a, T: Real> Sparse<'a, T> {
    pub fn new(basis: Basis<'a, T>, plan: SparsePlan<'a>) -> Result<Self> {
        let ordering = plan.ordering;
        let chain = &basis.chain;
        let form = &chain.form;
        let n = form.states();
        let place = |state: usize| ordering.places[state] as usize;
        let mut factors_of_d = [Rows::default(), Rows::default()];
        for (rows, (other, side)) in factors_of_d.iter_mut().zip([(1, 1.0), (0, -1.0)]) {
            rows.reserve(form.arm.links[other] + 2 * n)?;
            for i in 0..n {
                if !form.scales.same_moves[i] {
                    let mut outflow = form.rate * form.steps[i][other].length;
                    for (j, weight) in chain.sparse_weights(other).row(i) {
                        rows.push(place(j), T::of(-side) * weight);
                        outflow = outflow + weight;
                    }
                    rows.push(place(i), T::of(side) * outflow);
                }
                rows.end_row();
            }
            for (i, &p) in basis.start.iter().enumerate() {
                rows.push(place(i), -form.rate * T::of(p));
            }
            (0..EXTRA_ENTRIES).for_each(|_| rows.end_row());
        }
        let deepest = (plan.panel_depth)(n as f64, ordering.in_order.work + plan.upkeep) as usize;
        let scratch = Mat::zeros(super::guesses::MOST.div_ceil(TOGETHER), n * TOGETHER)?;
        let signs = memory::collect(signs().take(n))?;
        Ok(Self { basis, plan, factors_of_d, deepest, scratch, signs })
    }
}

impl<T: Real> Source<T> for Sparse<'_, T> {
    fn keep(&self) -> Keep {
        Keep::All
    }

    fn depth(&self) -> usize {
        let n = self.plan.ordering.states.len();
        let work = self.basis.chain.sparse_factors().work;
        ((self.plan.panel_depth)(n as f64, work as f64 + self.plan.upkeep) as usize)
            .min(self.deepest)
    }

    fn deepest(&self) -> usize {
        self.deepest
    }

    fn side_by_side(&self) -> usize {
        TOGETHER
    }

    fn fetch(&mut self, states: &[usize], out: MatMut<T>, job: Job) -> Result<()> {
        job.enter(Phase::Solves);
        let groups = states.len().div_ceil(TOGETHER);
        let threads = job.threads_for(self.plan.solve_work * groups as f64).min(groups);
        let basis = &self.basis;
        let rows = &self.factors_of_d;
        let ordering = self.plan.ordering;
        let work = out.bands(TOGETHER).zip(self.scratch.view_mut().bands(1));
        job.each(threads, work, |((first, mut out), (_, scratch)), _| {
            let x = scratch.into_row(0).as_chunks_mut::<TOGETHER>().0;
            let states = &states[first..][..out.rows()];
            let wanted: Vec<_> = states.iter().map(|&i| ordering.places[i] as usize).collect();
            vectorized!(basis.chain.sparse_factors().inverse_columns(&wanted, x));
            write_rows_of_d(basis, rows, ordering, x, out.reborrow());
            for (k, &i) in states.iter().enumerate() {
                out.row(k)[i] = out.row(k)[i] - T::of(basis.side(i));
            }
            Ok(())
        })?;
        job.enter(Phase::Panel);
        Ok(())
    }

    fn sample(&mut self, mut out: MatMut<T>, _: Job) -> Result<()> {
        let basis = &self.basis;
        let ordering = self.plan.ordering;
        let x = self.scratch.view_mut().into_row(0).as_chunks_mut::<SAMPLES>().0;
        let x = &mut x[..self.signs.len()];
        x.copy_from_slice(&self.signs);
        vectorized!(basis.chain.sparse_factors().solve(x));
        write_rows_of_d(basis, &self.factors_of_d, ordering, x, out.reborrow());
        for (i, &place) in ordering.places.iter().enumerate() {
            for (k, &sign) in self.signs[place as usize].iter().enumerate() {
                out.row(k)[i] = out.row(k)[i] - sign * T::of(basis.side(i));
            }
        }
        Ok(())
    }

    fn absorb(&mut self, panel: &mut Panel<T>, job: Job) -> Result<Absorbed<T>> {
        panel.pivots.iter().for_each(|pivot| self.basis.chain.active[pivot.state] ^= true);
        let Some(line) = self.basis.refactor(job)? else { return Ok(Absorbed::Breakdown) };
        if self.basis.chain.sparse_factors().work as f64 > self.plan.most_work {
            return Ok(Absorbed::FilledIn);
        }
        self.sample(panel.samples.view_mut(), job)?;
        Ok(Absorbed::Afresh(line))
    }
}

/// Turns the solutions `x` into rows of `Dᵀ`, except for the term on the diagonal. Entry `i` of row `k`
/// is row `i` of the `factors_of_d` times `x[:, k]`, plus a multiple of each of the basis's borders.
fn write_rows_of_d<T: Real, const W: usize>(
    basis: &Basis<T>,
    factors_of_d: &ByAction<Rows<T>>,
    ordering: &Ordering,
    x: &[[T; W]],
    mut out: MatMut<T>,
) {
    let at_references = basis.chain.references.iter().map(|&i| x[ordering.places[i] as usize]);
    let borders: Vec<_> = at_references.zip(&basis.borders).collect();
    let rows_with = |i: usize| &factors_of_d[usize::from(basis.chain.active.get(i) == Some(&true))];
    vectorized!({
        let mut run = [[T::zero(); W]; RUN];
        for first in (0..out.cols()).step_by(RUN) {
            let len = RUN.min(out.cols() - first);
            for t in 0..len {
                let mut start = [T::zero(); W];
                for (multiples, border) in &borders {
                    for k in 0..W {
                        start[k] = start[k] + multiples[k] * border[first + t];
                    }
                }
                run[t] = gather(start, rows_with(first + t), first + t, x);
            }
            for k in 0..out.rows() {
                for (t, entry) in out.row(k)[first..][..len].iter_mut().enumerate() {
                    *entry = run[t][k];
                }
            }
        }
    });
}

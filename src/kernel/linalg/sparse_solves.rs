//! Substitution with sparse [`Factors`].

use super::{Components, Factors, MatMut, gather, subtract_multiple};
use crate::kernel::real::Real;
use crate::runtime::{Job, Result, vectorized};

/// The columns of a dense matrix that are solved together.
const STRIP: usize = if cfg!(test) { 5 } else { 256 };

impl<T: Real> Factors<T> {
    /// `x = B⁻¹ · x`, for `W` right-hand sides side by side.
    #[inline(always)]
    pub fn solve<const W: usize>(&self, x: &mut [[T; W]]) {
        if let Some(components) = &self.components {
            return self.solve_by_components(components, 0, x);
        }
        self.solve_lower(x);
        self.backward(x);
    }

    /// The forward substitution of [`Self::solve`] alone, for factors that are not by components.
    #[inline(always)]
    pub fn solve_lower<const W: usize>(&self, x: &mut [[T; W]]) {
        for i in 0..x.len() {
            self.forward(x, i);
        }
    }

    /// Column `k` of `x` becomes column `columns[k]` of `B⁻¹`.
    #[inline(always)]
    pub fn inverse_columns<const W: usize>(&self, columns: &[usize], x: &mut [[T; W]]) {
        if let Some(components) = &self.components {
            x.fill([T::zero(); W]);
            columns.iter().enumerate().for_each(|(k, &i)| x[i][k] = T::of(1.0));
            let first = columns.iter().map(|&i| components.places[i] as usize).min();
            return self.solve_by_components(components, first.unwrap_or(0), x);
        }
        let mut waiting: Vec<(usize, usize)> = columns.iter().copied().zip(0..).collect();
        waiting.sort_unstable_by(|a, b| b.cmp(a));
        let mut latest = None;
        for i in 0..x.len() {
            x[i] = [T::zero(); W];
            if let Some((_, k)) = waiting.pop_if(|&mut (column, _)| column == i) {
                x[i][k] = T::of(1.0);
                latest = Some(i);
            }
            if latest >= Some(self.earliest[i]) {
                self.forward(x, i);
            }
        }
        self.backward(x);
    }

    #[inline(always)]
    fn forward<const W: usize>(&self, x: &mut [[T; W]], i: usize) {
        let sum = gather(x[i], &self.lower, i, x);
        for k in 0..W {
            x[i][k] = self.flush(sum[k] * self.reciprocals[i]);
        }
    }

    #[inline(always)]
    fn backward<const W: usize>(&self, x: &mut [[T; W]]) {
        for i in (0..x.len()).rev() {
            let sum = gather(x[i], &self.upper, i, x);
            for k in 0..W {
                x[i][k] = self.flush(sum[k]);
            }
        }
    }

    /// The right-hand sides are zero at all the places before `first`.
    #[inline(always)]
    fn solve_by_components<const W: usize>(
        &self,
        components: &Components,
        first: usize,
        x: &mut [[T; W]],
    ) {
        for range in components.ranges().skip_while(|range| range.end <= first) {
            for place in range.clone() {
                let i = components.states[place] as usize;
                let sum = gather(gather(x[i], &self.leaving, place, x), &self.lower, place, x);
                for k in 0..W {
                    x[i][k] = self.flush(sum[k] * self.reciprocals[place]);
                }
            }
            for place in (range.start..range.end - 1).rev() {
                let i = components.states[place] as usize;
                let sum = gather(x[i], &self.upper, place, x);
                for k in 0..W {
                    x[i][k] = self.flush(sum[k]);
                }
            }
        }
    }

    /// `y = y · B⁻¹`.
    #[inline(always)]
    pub fn solve_transposed(&self, y: &mut [T]) {
        self.each_transposed_step(
            #[inline(always)]
            |i, factor, (columns, weights)| {
                let value = self.flush(factor.map_or(y[i], |factor| y[i] * factor));
                y[i] = value;
                for (&j, &weight) in columns.iter().zip(weights) {
                    y[j as usize] = y[j as usize] + weight * value;
                }
            },
        );
    }

    /// The same for each column of a `table`, whose row `rows[i]` has the entries `i`.
    pub fn solve_transposed_columns(&self, table: MatMut<T>, rows: &[u32], job: Job) -> Result<()> {
        let work = T::COST.alone / f64::COST.in_product
            * ((self.fill() + rows.len()) * table.cols()) as f64;
        job.each(job.threads_for(work), table.strips(STRIP), |(_, mut strip), job| {
            let values = &mut [T::zero(); STRIP][..strip.cols()];
            vectorized!(T => self.each_transposed_step(
                #[inline(always)]
                |i, factor, (columns, weights)| {
                    if factor.is_none() && columns.is_empty() {
                        return;
                    }
                    let factor = factor.unwrap_or(T::of(1.0));
                    for (value, entry) in values.iter_mut().zip(strip.row(rows[i] as usize)) {
                        *entry = (*entry * factor).flush();
                        *value = *entry;
                    }
                    for (&j, &weight) in columns.iter().zip(weights) {
                        subtract_multiple(strip.row(rows[j as usize] as usize), -weight, values);
                    }
                },
            ));
            job.check()
        })
    }

    /// A step multiplies entry `i` by its factor, if it has one, and adds multiples of that to others.
    #[inline(always)]
    fn each_transposed_step(&self, mut step: impl FnMut(usize, Option<T>, (&[u32], &[T]))) {
        let components = self.components.as_ref();
        let state = |place: usize| components.map_or(place, |x| x.states[place] as usize);
        let whole = components.is_none().then_some(0..self.reciprocals.len());
        for range in components.into_iter().flat_map(|x| x.ranges().rev()).chain(whole) {
            for place in range.clone() {
                step(state(place), None, self.upper.slices(place));
            }
            for place in range.rev() {
                step(state(place), Some(self.reciprocals[place]), self.lower.slices(place));
                if components.is_some() {
                    step(state(place), None, self.leaving.slices(place));
                }
            }
        }
    }
}

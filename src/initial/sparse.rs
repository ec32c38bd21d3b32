//! The same system on a sparse factorisation, which yields columns of `D` on demand.
//!
//! A replaced column would be dense. So the matrix factored is `B = I − Ψ + e·eᵀ`, in which the
//! reference state `e` also leaks, and `M⁻¹b` is `B⁻¹b − γ·B⁻¹m` with the `γ` that makes it 0 at
//! `e`. Vectors here are indexed by place in the elimination order.

use super::{RARELY_VISITED, REFERENCE_MOVES, Values, busier_state, size_of_terms};
use crate::error::Result;
use crate::linalg::sparse::{Factors, Rows, gather};
use crate::linalg::{MatMut, Ordering};
use crate::model::StageForm;
use crate::real::{Real, largest};
use crate::runtime::Context;
use crate::runtime::simd::vectorized;

pub(crate) struct SparseSystem<'a, T> {
    stage: &'a StageForm<'a, T>,
    ordering: &'a Ordering,
    weights: [Rows<T>; 2],
    /// `(I − Ψ1) − (I − Ψ0)`, a row for each state and a last for the observer.
    difference: Rows<T>,
    factors: Factors<T>,
    reference: usize,
    /// `B⁻¹m`, its largest entry, and the reciprocal of its entry at the reference.
    times: Vec<[T; 1]>,
    longest: f64,
    per_time: T,
    /// What one unit of `γ` adds to a column of `D`.
    border: Vec<T>,
}

impl<'a, T: Real> SparseSystem<'a, T> {
    /// Not yet factored.
    pub fn new(
        stage: &'a StageForm<'a, T>,
        ordering: &'a Ordering,
        start: &[f64],
        context: Context,
    ) -> Result<Self> {
        let n = stage.states();
        let place = |state: usize| ordering.places[state] as usize;
        let mut weights = [Rows::new(), Rows::new()];
        for (action, rows) in weights.iter_mut().enumerate() {
            rows.reserve(stage.arm.links[action])?;
            for &state in &ordering.states {
                context.check()?;
                stage
                    .weights(action, state as usize)
                    .for_each(|(j, w)| rows.push(place(j), w.flush()));
                rows.end_row();
            }
        }
        let mut difference = Rows::new();
        difference.reserve(weights[0].entries() + weights[1].entries() + 2 * n)?;
        let mut row = vec![T::zero(); n];
        for i in 0..n {
            let own = place(i);
            row[own] = stage.rate * (stage.steps[i][1].length - stage.steps[i][0].length);
            let negated = weights[0].row(own).map(|(j, weight)| (j, -weight));
            for (j, weight) in weights[1].row(own).chain(negated) {
                row[j] = row[j] - weight;
                row[own] = row[own] + weight;
            }
            for j in weights[0].row(own).chain(weights[1].row(own)).map(|(j, _)| j).chain([own]) {
                let entry = std::mem::replace(&mut row[j], T::zero());
                if entry.approx() != 0.0 {
                    difference.push(j, entry);
                }
            }
            difference.end_row();
        }
        start
            .iter()
            .enumerate()
            .for_each(|(i, &p)| difference.push(place(i), -stage.rate * T::of(p)));
        difference.end_row();
        Ok(Self {
            stage,
            ordering,
            weights,
            difference,
            factors: Factors::new(),
            reference: n - 1,
            times: Vec::new(),
            longest: 0.0,
            per_time: T::zero(),
            border: Vec::new(),
        })
    }

    /// Multiply-adds of the last factorisation.
    pub fn work(&self) -> f64 {
        self.factors.work as f64
    }

    /// Factors the policy `active`. Returns false if it is undiscounted and multichain.
    pub fn factor(&mut self, active: &[bool], context: Context) -> Result<bool> {
        let (stage, states) = (self.stage, &self.ordering.states);
        let n = stage.states();
        let action = |place: usize| usize::from(active[states[place] as usize]);
        let length = |place: usize| stage.steps[states[place] as usize][action(place)].length;
        // Extended types have digits to spare for any reference.
        let any_reference = T::UNIT < f64::UNIT || stage.leak() * RARELY_VISITED >= 1.0;
        for moves_left in (0..=REFERENCE_MOVES).rev() {
            let mut slack: Vec<T> = (0..n).map(|place| stage.rate * length(place)).collect();
            slack[self.reference] = slack[self.reference] + T::of(1.0);
            let better = match self.factors.factor(|p| &self.weights[action(p)], slack, context)? {
                Some(_) if moves_left == 0 => return Ok(false),
                None if moves_left == 0 || any_reference => None,
                None => {
                    let mut visits = vec![T::zero(); n];
                    visits[self.reference] = T::of(1.0);
                    self.factors.solve_transposed(&mut visits);
                    busier_state(&visits)
                }
                // That place closes a recurrent class which the reference is not in.
                singular => singular,
            };
            let Some(place) = better else { break };
            self.reference = place;
        }
        self.times = (0..n).map(|place| [length(place)]).collect();
        self.factors.solve(&mut self.times);
        self.longest = largest(self.times.as_flattened());
        self.per_time = T::of(1.0) / self.times[self.reference][0];
        let lengths = stage.steps.iter().map(|steps| steps[1].length - steps[0].length);
        self.border = (lengths.chain([T::of(-1.0)]).enumerate())
            .map(|(i, length)| length - gather([T::zero()], &self.difference, i, &self.times)[0])
            .collect();
        Ok(true)
    }

    /// The values of the policy last factored, which must be `active`.
    pub fn values(&self, active: &[bool]) -> Values<T> {
        let earned = |i: usize| self.stage.steps[i][usize::from(active[i])].earned;
        let mut x: Vec<[T; 2]> = self.ordering.states.iter().map(|&i| earned(i as usize)).collect();
        self.factors.solve(&mut x);
        let level = x[self.reference].map(|value| value * self.per_time);
        let by_state = |k: usize| {
            let value = |place: usize| x[place][k] - level[k] * self.times[place][0];
            self.ordering.places.iter().map(|&place| value(place as usize)).collect()
        };
        let size = size_of_terms(self.stage, active, self.longest);
        Values { relative: [by_state(0), by_state(1)], level, size }
    }

    /// Writes the columns of `D` for up to `W` states as rows of `out`, and the magnitude of the
    /// terms behind each in `sizes`. `x` is scratch of `n·W` numbers.
    pub fn columns<const W: usize>(
        &self,
        states: &[usize],
        mut out: MatMut<T>,
        sizes: &mut [f64],
        x: &mut [T],
    ) {
        /// Entries of a column that are written together: one cache line.
        const RUN: usize = 8;
        x.fill(T::zero());
        let x = x.as_chunks_mut::<W>().0;
        let place = |k: usize| self.ordering.places[states[k]] as usize;
        (0..states.len()).for_each(|k| x[place(k)][k] = T::of(1.0));
        vectorized!({
            self.factors.solve(x);
            let mut level = x[self.reference];
            for k in 0..states.len() {
                level[k] = level[k] * self.per_time;
                // The diagonal of an M-matrix's inverse is the largest entry of its column.
                sizes[k] = 1.0 + x[place(k)][k].approx() + level[k].approx() * self.longest;
            }
            let mut run = [[T::zero(); W]; RUN];
            for (block, border) in self.border.chunks(RUN).enumerate() {
                for (t, &border) in border.iter().enumerate() {
                    let mut start = level;
                    for k in 0..W {
                        start[k] = start[k] * border;
                    }
                    run[t] = gather(start, &self.difference, block * RUN + t, x);
                }
                for k in 0..states.len() {
                    for (t, entry) in
                        out.row(k)[block * RUN..][..border.len()].iter_mut().enumerate()
                    {
                        *entry = run[t][k];
                    }
                }
            }
        });
    }
}

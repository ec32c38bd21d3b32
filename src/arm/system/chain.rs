//! The matrix `B` of a policy and its factors, dense or sparse.

use super::{Bounded, added, negated, plus, resident, transposed};
use crate::arm::{ByAction, StageForm, by_action};
use crate::kernel::{Factors, Lane, Mat, MatMut, Ordering, Real, Rows, linalg};
use crate::runtime::{Job, Phase, Result, Use, memory, vectorized};

/// Relative values grow with the time to reach a reference state. So a reference moves to any
/// state that the policy visits this many times more often.
const RARELY_VISITED: f64 = 100.0;
/// One move may land on another state that is rarely visited, where the visits overflow.
const REFERENCE_MOVES: usize = 4;
/// A leak that lets any policy be factored, and is far slower than any mixing that can be used.
const SEARCH_LEAK: f64 = 1e-30;
/// Code that uses a chain keeps about this many numbers for each state.
const NUMBERS_A_STATE: usize = 100;
/// Rows in a piece of work.
const BAND: usize = 16;

pub struct Chain<'a, T> {
    pub form: StageForm<'a, T>,
    /// The policy last factored, and its references.
    pub active: Vec<bool>,
    pub references: Vec<usize>,
    storage: Storage<'a, T>,
}

enum Storage<'a, T> {
    /// The factors of `Bᵀ`.
    Dense(Mat<T>),
    /// Weights are by state, and factors by place in the ordering. An arm that is sparse only under its
    /// first policy has no list of its weights.
    Sparse {
        ordering: &'a Ordering,
        weights: Option<Box<ByAction<Rows<T>>>>,
        factors: Box<Factors<T>>,
    },
}

impl<'a, T: Real> Chain<'a, T> {
    /// A chain that has no policy yet. If it is sparse, it drops the entries that are below `negligible`.
    pub fn new(
        form: StageForm<'a, T>,
        sparse: Option<&'a Ordering>,
        negligible: f64,
        job: Job,
    ) -> Result<Self> {
        let n = form.states();
        memory::ensure(memory::bytes_of::<T>(NUMBERS_A_STATE * n))?;
        job.enter(Phase::Assembly);
        let storage = match sparse {
            None => Storage::Dense(resident(n, n, job)?),
            Some(ordering) => {
                let mut factors = Box::new(Factors::new());
                factors.negligible = negligible;
                factors.by_components = ordering.by_components.is_some();
                let kept = |(j, weight)| (j, factors.flush(weight));
                let rows =
                    |a| Rows::of(n, form.arm.links[a], job, |i| form.weights(a, i).map(kept));
                let weights = Some(Box::new(by_action(rows)?));
                Storage::Sparse { ordering, weights, factors }
            }
        };
        Ok(Self { form, active: vec![false; n], references: Vec::new(), storage })
    }

    /// The same for a dense arm whose first policy has sparse factors in this `ordering`.
    pub fn with_a_simple_start(form: StageForm<'a, T>, ordering: &'a Ordering) -> Self {
        let mut factors = Box::new(Factors::new());
        factors.by_components = ordering.by_components.is_some();
        let storage = Storage::Sparse { ordering, weights: None, factors };
        Self { active: vec![false; form.states()], form, references: Vec::new(), storage }
    }

    /// Has all its policies factored in the ordering itself. It must have had none yet.
    pub fn keep_to_the_ordering(&mut self) {
        if let Storage::Sparse { factors, .. } = &mut self.storage {
            factors.by_components = false;
        }
    }

    pub fn action(&self, i: usize) -> usize {
        usize::from(self.active[i])
    }

    /// Whether discounting alone keeps values small, so that no reference is needed.
    pub fn leaks_enough(&self) -> bool {
        self.form.leak * RARELY_VISITED >= 1.0
    }

    /// Factors `B`, with [`SEARCH_LEAK`] more from every state if `all_leak`. Returns a state of a
    /// closed class that has no reference, if there is one, as far as `T` can tell.
    pub fn factor(&mut self, all_leak: bool, job: Job) -> Result<Option<usize>> {
        let Self { form, active, references, storage } = self;
        let n = form.states();
        let mut is_reference = vec![false; n];
        references.iter().for_each(|&i| is_reference[i] = true);
        let extra = T::of(if all_leak { SEARCH_LEAK } else { 0.0 });
        let leaks = [extra, extra + T::of(1.0)];
        let slack = |i: usize| {
            let length = form.steps[i][usize::from(active[i])].length;
            form.rate * length + leaks[usize::from(is_reference[i])]
        };
        if let Storage::Sparse { ordering, weights: None, .. } = storage {
            let links = |i: usize| form.arm.rows[i][usize::from(active[i])].links;
            if (0..n).map(links).sum::<usize>() as f64 > ordering.in_order.fill {
                *storage = Storage::Dense(resident(n, n, job)?);
            }
        }
        match storage {
            Storage::Dense(lu) => {
                job.enter(Phase::Assembly);
                transposed(form, lu.view_mut(), job, |i| (usize::from(active[i]), 1.0))?;
                job.enter(Phase::Factorization);
                linalg::factor(lu.view_mut(), &mut (0..n).map(slack).collect::<Vec<_>>(), job)
            }
            Storage::Sparse { ordering, weights, factors } => {
                job.enter(Phase::Factorization);
                let variant = |i: usize| {
                    u8::from(active[i]) + 2 * u8::from(is_reference[i]) + 4 * u8::from(all_leak)
                };
                let variants = ordering.states.iter().map(|&i| variant(i as usize)).collect();
                let state = |place: usize| ordering.states[place] as usize;
                let action = |place: usize| usize::from(active[state(place)]);
                let mut own = Rows::default();
                if weights.is_none() {
                    (0..n)
                        .try_for_each(|i| own.push_row(form.weights(usize::from(active[i]), i)))?;
                }
                let singular = factors.factor(
                    variants,
                    #[inline(always)]
                    |place| {
                        let rows = weights.as_ref().map_or(&own, |both| &both[action(place)]);
                        (ordering.placed(rows.row(state(place))), slack(state(place)))
                    },
                    n,
                    job,
                )?;
                Ok(singular.map(|place| ordering.states[place] as usize))
            }
        }
    }

    /// Factors `B`, moving each reference to a state that is often visited from it. `class` gives
    /// the number of the reference that may move to a state. Returns the visits to each state from
    /// the references, or `None` if `B` stays singular.
    pub fn factor_at_busy_states(
        &mut self,
        class: impl Fn(usize) -> Option<usize>,
        job: Job,
    ) -> Result<Option<Vec<T>>> {
        let mut closings = Vec::new();
        for moves_left in (0..=REFERENCE_MOVES).rev() {
            if let Some(closing) = self.factor(false, job)? {
                // With two classes, one reference would only go to and fro between them.
                let (Some(k), false) = (class(closing), closings.contains(&closing)) else { break };
                closings.extend([self.references[k], closing]);
                self.references[k] = closing;
                continue;
            }
            let mut visits = vec![T::zero(); self.form.states()];
            if self.references.is_empty() {
                return Ok(Some(visits));
            }
            self.references.iter().for_each(|&i| visits[i] = T::of(1.0));
            self.solve_transposed(&mut visits);
            // An overflow, or the NaN that follows it, counts as the most.
            let count = |i: usize| visits[i].approx().abs().to_bits();
            let mut busiest = self.references.clone();
            for i in (0..visits.len()).filter(|&i| count(i) > RARELY_VISITED.to_bits()) {
                if let Some(k) = class(i).filter(|&k| count(i) > count(busiest[k])) {
                    busiest[k] = i;
                }
            }
            if busiest == self.references || moves_left == 0 {
                return Ok(Some(visits));
            }
            self.references = busiest;
        }
        Ok(None)
    }

    /// `x = B⁻¹ · x`. Any sizes have yet to [allow for dropped entries](Self::allow_for_dropped).
    pub fn solve<const W: usize>(&self, x: &mut [[T; W]]) {
        match &self.storage {
            Storage::Dense(lu) => linalg::solve_transposed(lu.view(), x),
            Storage::Sparse { ordering, factors, .. } => {
                let mut by_place = ordering.by_place(x);
                vectorized!(T => factors.solve(&mut by_place));
                ordering.by_state(&by_place, x);
            }
        }
    }

    /// Entries below this are dropped.
    pub fn negligible(&self) -> f64 {
        match &self.storage {
            Storage::Dense(_) => T::NEGLIGIBLE,
            Storage::Sparse { factors, .. } => factors.negligible,
        }
    }

    /// Sizes that allow for what the entries that were dropped as negligible would have added to one
    /// state's equation, where the solution is `x`.
    #[inline(always)]
    pub fn dropped_from<const W: usize>(&self, x: &[Bounded<T, W>]) -> Bounded<T, W> {
        if T::NEGLIGIBLE == 0.0 {
            return [T::zero(); W];
        }
        let mut largest = [0.0; W];
        for x in x {
            for k in W / 2..W {
                largest[k] = largest[k].larger_size(x[k].approx());
            }
        }
        let size = |k: usize| T::of(self.negligible() / T::UNIT * (1.0 + largest[k]));
        std::array::from_fn(|k| if k < W / 2 { T::zero() } else { size(k) })
    }

    /// Adds that to the sizes of a solution, once for each of the `stages` that the arm takes to leak
    /// away from a state. In a well they are so many that a negligible way out may be the main one.
    pub fn allow_for_dropped<const W: usize>(
        &self,
        x: &mut [Bounded<T, W>],
        stages: impl Fn(usize, &Bounded<T, W>) -> T,
    ) {
        if T::NEGLIGIBLE > 0.0 {
            vectorized!(T => {
                let dropped = self.dropped_from(x);
                for (i, x) in x.iter_mut().enumerate() {
                    let times = T::of(1.0) + stages(i, x);
                    for k in W / 2..W {
                        x[k] = x[k] + times * dropped[k];
                    }
                }
            });
        }
    }

    /// `y = y · B⁻¹`: from starting weights to the visits before leaking away.
    pub fn solve_transposed(&self, y: &mut [T]) {
        match &self.storage {
            Storage::Dense(lu) => linalg::solve_vector(lu.view(), y),
            Storage::Sparse { ordering, factors, .. } => {
                let mut by_place = ordering.by_place(y);
                vectorized!(T => factors.solve_transposed(&mut by_place));
                ordering.by_state(&by_place, y);
            }
        }
    }

    /// Entry `i` of `(Ψa − I) · x`.
    #[inline(always)]
    pub fn drift<const W: usize>(&self, action: usize, i: usize, x: &[[T; W]]) -> Bounded<T, W> {
        let here = negated(x[i]);
        let mut sum = self.discounted_away(action, i, x);
        let Storage::Sparse { weights: Some(weights), .. } = &self.storage else {
            return self.add_dense_drift(sum, action, i, x);
        };
        let (columns, weights) = weights[action].slices(i);
        for (&j, &weight) in columns.iter().zip(weights) {
            sum = plus(sum, weight, added(here, x[j as usize]));
        }
        sum
    }

    /// The part of that drift which is due to the discount.
    #[inline(always)]
    pub fn discounted_away<const W: usize>(
        &self,
        action: usize,
        i: usize,
        x: &[[T; W]],
    ) -> Bounded<T, W> {
        let nothing = [T::zero(); W];
        let share = || self.form.rate * self.form.steps[i][action].length;
        if self.form.arm.average { nothing } else { plus(nothing, share(), negated(x[i])) }
    }

    #[inline(never)]
    fn add_dense_drift<const W: usize>(
        &self,
        mut sum: Bounded<T, W>,
        action: usize,
        i: usize,
        x: &[[T; W]],
    ) -> Bounded<T, W> {
        let factor = self.form.steps[i][action].factor;
        let here = negated(x[i]);
        match self.form.plain_row(action, i) {
            Some(row) if const { T::VECTORS } => {
                plus(sum, factor, linalg::weighted_sum(row, i, x, here))
            }
            _ => vectorized!(T => {
                for (j, weight) in self.form.weights(action, i) {
                    sum = plus(sum, weight, added(here, x[j]));
                }
                sum
            }),
        }
    }

    /// `value` of every state, on threads if a pass over the matrices is worth them. It should be
    /// `#[inline(always)]`.
    pub fn by_state<X: Copy + Send>(
        &self,
        blank: X,
        job: Job,
        value: impl Fn(usize) -> X + Sync,
    ) -> Result<Vec<X>> {
        let mut out = vec![blank; self.form.states()];
        let work = self.form.pass_work();
        let band = (BAND * BAND * BAND).div_ceil(1 + work as usize / out.len()).max(BAND);
        let several = out.len() > band;
        let threads = job.threads_for(work);
        job.each(threads, out.chunks_mut(band).enumerate(), |(k, out), job| {
            vectorized!(T => for (i, x) in (k * band..).zip(out.iter_mut()) {
                *x = value(i);
            });
            if several { job.check() } else { Ok(()) }
        })?;
        Ok(out)
    }

    /// [`Self::solve_transposed`] for each column of a `table`.
    pub fn solve_transposed_columns(&self, table: MatMut<T>, job: Job) -> Result<()> {
        match &self.storage {
            Storage::Dense(lu) => linalg::solve(lu.view(), table, job),
            Storage::Sparse { ordering, factors, .. } => {
                job.count(Use::SimpleStart, 1);
                factors.solve_transposed_columns(table, &ordering.states, job)
            }
        }
    }

    /// The factors of `B`, for a chain made with an ordering.
    pub fn sparse_factors(&self) -> &Factors<T> {
        self.sparse().1
    }

    /// The weights of an action, by state, for such a chain.
    pub fn sparse_weights(&self, action: usize) -> &Rows<T> {
        &self.sparse().0[action]
    }

    fn sparse(&self) -> (&ByAction<Rows<T>>, &Factors<T>) {
        let Storage::Sparse { weights: Some(weights), factors, .. } = &self.storage else {
            unreachable!("the chain is dense")
        };
        (weights, factors)
    }
}

//! Where the pivot row comes from.
//!
//! A *source*, dense or sparse, holds the rows of `Dᵀ` as they were some pivots ago. The
//! [`Panel`] holds the pivots since, and only a row that is wanted is brought up to date. To do
//! that too by matrix products, the next few pivots are guessed and fetched together; a wrong
//! guess costs time and nothing else.

mod basis;
mod dense;
mod guesses;
mod panel;
mod sparse;

pub(crate) use basis::{Basis, EXTRA_ENTRIES, Line, LineSizes};
pub(crate) use sparse::SparsePlan;

use super::{rules, rules::SAMPLES};
use crate::kernel::{Layout, MatMut, Real};
use crate::runtime::{Job, Phase, Result};
use guesses::Guesses;
use panel::Panel;

/// What a dense tableau keeps: the paper's three algorithms differ in nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Keep {
    /// FP: rows and columns of the states that have not switched.
    Minimal,
    /// RP: their rows, and all columns.
    Reduced,
    /// CP: everything.
    All,
}

trait Source<T: Real> {
    fn keep(&self) -> Keep;
    /// The state of each column still kept, if any have moved.
    fn layout(&self) -> Option<&Layout> {
        None
    }
    /// How many pivots to delay: now, and at the most.
    fn depth(&self) -> usize;
    fn deepest(&self) -> usize {
        self.depth()
    }
    /// How many rows cost no more to fetch than one.
    fn side_by_side(&self) -> usize {
        1
    }
    /// Writes the stale rows of `states`.
    fn fetch(&mut self, states: &[usize], out: MatMut<T>, job: Job) -> Result<()>;
    /// Writes sums of all the stale rows, each of which is weighted by the [`signs`] of its state.
    fn sample(&mut self, out: MatMut<T>, job: Job) -> Result<()>;
    /// Takes in the panel's pivots, and brings its samples up to date.
    fn absorb(&mut self, panel: &mut Panel<T>, job: Job) -> Result<Absorbed<T>>;
}

/// By state, its weight in each sample of the rows.
fn signs<T: Real>() -> impl Iterator<Item = [T; SAMPLES]> {
    let mut random = fastrand::Rng::with_seed(1);
    std::iter::repeat_with(move || [(); SAMPLES].map(|()| T::of(4.0 * random.f64() - 2.0)))
}

pub enum Absorbed<T> {
    Applied,
    /// The source was solved again from the arm itself, and this is free of all earlier error.
    Afresh(Line<T>),
    Breakdown,
    FilledIn,
}

pub struct Tableau<'a, T> {
    source: Box<dyn Source<T> + 'a>,
    /// By state: whether its row, or its row and column, are gone or about to go.
    dropped: Vec<bool>,
    panel: Panel<T>,
    guesses: Guesses<T>,
    by_state: Vec<T>,
}

impl<'a, T: Real> Tableau<'a, T> {
    /// The tableau of the basis's policy. Only a dense one can drop anything, as `keep` says.
    pub fn new(
        basis: Basis<'a, T>,
        sparse: Option<SparsePlan<'a>>,
        keep: Keep,
        job: Job,
    ) -> Result<Self> {
        let width = basis.chain.form.states() + EXTRA_ENTRIES;
        let mut source: Box<dyn Source<T> + 'a> = match sparse {
            Some(plan) => Box::new(sparse::Sparse::new(basis, plan)?),
            None => Box::new(dense::Dense::new(&{ basis }, keep, job)?),
        };
        let mut panel = Panel::new(source.deepest(), width)?;
        source.sample(panel.samples.view_mut(), job)?;
        let guesses = Guesses::new(source.as_ref(), width)?;
        let dropped = vec![false; width];
        Ok(Self { source, dropped, panel, guesses, by_state: Vec::new() })
    }

    pub fn keep(&self) -> Keep {
        self.source.keep()
    }

    pub fn holds_row(&self, state: usize) -> bool {
        !self.dropped[state]
    }

    /// The states whose rows have been fetched ahead, the likeliest first.
    pub fn guessed(&self) -> impl Iterator<Item = usize> {
        self.guesses.held()
    }

    /// Whether a pivot on `j` will fetch other rows too, and so needs priorities.
    pub fn will_guess(&self, j: usize) -> bool {
        self.guesses.are_worthwhile() && !self.guessed().any(|i| i == j)
    }

    /// The size of the multiples of `c` that the last pivot takes off all the rows together.
    pub fn multiples(&self) -> f64 {
        self.panel.pivots.last().map_or(0.0, |pivot| rules::shown(pivot.multiples))
    }

    /// Makes room for the next pivot.
    pub fn absorb_if_full(&mut self, job: Job) -> Result<Absorbed<T>> {
        if self.panel.len() < self.source.depth() {
            return Ok(Absorbed::Applied);
        }
        let absorbed = self.source.absorb(&mut self.panel, job)?;
        self.panel.clear();
        self.guesses.forget();
        Ok(absorbed)
    }

    /// Subtracts from every row the multiple of `c` that clears its entry `j`, and returns row
    /// `j`. States with high `priority` are likely to be next.
    pub fn pivot(&mut self, j: usize, c: &[T], priority: &[f64], job: Job) -> Result<&[T]> {
        job.enter(Phase::Panel);
        let Self { source, dropped, panel, guesses, by_state } = self;
        if !guesses.held().any(|i| i == j) {
            let likely = |&i: &usize| i != j && priority[i] > f64::NEG_INFINITY && !dropped[i];
            let others = (0..priority.len()).filter(likely);
            guesses.refill(j, priority, others, source.as_mut(), panel, job)?;
        }
        dropped[j] = source.keep() != Keep::All;
        let Some(layout) = source.layout() else {
            panel.push(j, j).copy_from_slice(&c[..dropped.len()]);
            return guesses.take(j, panel, job);
        };
        let kept = layout.states();
        panel.push(j, layout.place(j)).iter_mut().zip(kept).for_each(|(x, &i)| *x = c[i]);
        let row = guesses.take(j, panel, job)?;
        by_state.clear();
        by_state.resize(dropped.len(), T::zero());
        kept.iter().zip(row).filter(|&(&i, _)| !dropped[i]).for_each(|(&i, &x)| by_state[i] = x);
        Ok(by_state)
    }
}

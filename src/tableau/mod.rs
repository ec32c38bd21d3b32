//! Where the pivot row comes from.
//!
//! A *source*, dense or sparse, holds the rows of `Dᵀ` as they were some pivots ago. The
//! [`Panel`] holds the pivots since, and only a row that is wanted is brought up to date. To do
//! that too by matrix products, the next few pivots are guessed and fetched together; a wrong
//! guess costs time and nothing else.

mod dense;
mod panel;
mod sparse;

use crate::error::Result;
use crate::initial::Values;
use crate::linalg::sparse::Ordering;
use crate::linalg::{Mat, MatMut};
use crate::model::Stage;
use crate::ranking::top;
use crate::real::Real;
use crate::runtime::{Context, Phase};
use panel::Panel;

/// What a dense tableau keeps: the paper's three algorithms differ in nothing else.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Keep {
    /// FP: rows and columns of the states that have not switched.
    Minimal,
    /// RP: their rows, and all columns.
    Reduced,
    /// CP: everything.
    All,
}

trait Source<T: Real> {
    /// Whether the row of a state that has switched is still there.
    fn keeps_switched_rows(&self) -> bool;
    /// The state of each column still kept, if any have moved.
    fn layout(&self) -> Option<&dense::Layout> {
        None
    }
    /// How many pivots to delay now, and how many rows cost no more to fetch than one.
    fn depth(&self) -> usize;
    fn side_by_side(&self) -> usize {
        1
    }
    /// Writes the stale rows of `states`, and the magnitude of the terms behind each.
    fn fetch(
        &mut self,
        states: &[usize],
        out: MatMut<T>,
        sizes: &mut [f64],
        context: Context,
    ) -> Result<()>;
    /// Takes in the panel's pivots, which led to `active`. Returns false on a breakdown.
    fn absorb(&mut self, panel: &mut Panel<T>, active: &[bool], context: Context) -> Result<bool>;
}

/// A source at some policy, with that policy's values.
struct Opened<'a, T> {
    source: Box<dyn Source<T> + 'a>,
    values: Values<T>,
    /// The most pivots that the source will ever want delayed.
    deepest: usize,
    /// How much the tableau magnifies errors in the values.
    reach: f64,
}

/// The result of switching one state.
pub(crate) struct Pivot<'a, T> {
    /// `c`, by state, with the observer last.
    pub row: &'a [T],
    pub reciprocal: T,
    /// The largest entry of `c`, and the magnitude of the terms behind it before scaling.
    pub peak: f64,
    pub size: f64,
}

/// Most rows fetched on one guess: they and their pivots stay in the second-level cache.
const GUESSES: usize = if cfg!(test) { 4 } else { 32 };

pub(crate) struct Tableau<'a, T> {
    stage: &'a Stage<'a, T>,
    start: &'a [f64],
    pub active: Vec<bool>,
    switched: Vec<bool>,
    /// Absent only while it is rebuilt, so that two are never in memory.
    source: Option<Box<dyn Source<T> + 'a>>,
    panel: Panel<T>,
    guesses: Guesses<T>,
    by_state: Vec<T>,
}

/// Rows fetched ahead, up to date as of `level` pivots of the panel.
struct Guesses<T> {
    states: Vec<usize>,
    rows: Mat<T>,
    multipliers: Mat<T>,
    sizes: [f64; GUESSES],
    level: usize,
    used: usize,
}

/// Marks a guess that has been used.
const SPENT: usize = usize::MAX;

impl<'a, T: Real> Tableau<'a, T> {
    /// The tableau of the policy `active`, its values, and how much it magnifies their errors.
    /// `None` if the policy has no tableau.
    pub fn open(
        stage: &'a Stage<'a, T>,
        sparse: Option<&'a Ordering>,
        keep: Keep,
        active: Vec<bool>,
        start: &'a [f64],
        context: Context,
    ) -> Result<Option<(Self, Values<T>, f64)>> {
        let opened = match sparse {
            Some(ordering) => sparse::open(stage, ordering, &active, start, context)?,
            None => Some(dense::open(stage, keep, &active, start, context)?),
        };
        let Some(Opened { source, values, deepest, reach }) = opened else { return Ok(None) };
        let n = stage.states();
        // A shallow panel is applied to one row as fast as to many.
        let worth_guessing = T::VECTORS && (deepest > GUESSES || source.side_by_side() > 1);
        let most = if worth_guessing { GUESSES } else { 1 };
        let guesses = Guesses {
            states: Vec::with_capacity(most),
            rows: Mat::zeros(most, n + 1)?,
            multipliers: Mat::zeros(most, deepest)?,
            sizes: [0.0; GUESSES],
            level: 0,
            used: most,
        };
        let tableau = Self {
            stage,
            start,
            active,
            switched: vec![false; n],
            source: Some(source),
            panel: Panel::new(deepest, n + 1)?,
            guesses,
            by_state: Vec::new(),
        };
        Ok(Some((tableau, values, reach)))
    }

    /// Switches the action of state `j`. States with high `priority` are likely to be next.
    /// `None` is a breakdown: the new policy is multichain as far as `T` can tell.
    pub fn switch(
        &mut self,
        j: usize,
        priority: &[f64],
        context: Context,
    ) -> Result<Option<Pivot<'_, T>>> {
        let kept = |source: &dyn Source<T>| !self.switched[j] || source.keeps_switched_rows();
        if self.source.take_if(|source| !kept(source.as_ref())).is_some() {
            self.panel.clear();
            self.guesses.states.clear();
        }
        let source = match &mut self.source {
            Some(source) => source,
            // A state is switching back. Start again from here, this time keeping everything.
            gone => gone.insert(
                dense::open(self.stage, Keep::All, &self.active, self.start, context)?.source,
            ),
        };
        let (panel, guesses) = (&mut self.panel, &mut self.guesses);
        if panel.len() >= source.depth() {
            if !source.absorb(panel, &self.active, context)? {
                return Ok(None);
            }
            panel.clear();
            guesses.states.clear();
        }
        context.enter(Phase::Panel);
        let layout = |source: &dyn Source<T>| {
            source.layout().map_or((j, priority.len() + 1), |kept| (kept.place(j), kept.len()))
        };
        let (column, width) = layout(source.as_ref());

        let slot = match guesses.states.iter().position(|&state| state == j) {
            Some(slot) => slot,
            None => {
                let likely = |i: usize| !self.switched[i] || source.keeps_switched_rows();
                guesses.choose(
                    j,
                    priority,
                    likely,
                    source.side_by_side(),
                    source.depth() - panel.len(),
                );
                guesses.fetch(source.as_mut(), panel, width, context)?;
                0
            }
        };
        guesses.catch_up(panel, width, context)?;
        let mut row = guesses.rows.view_mut().block(slot..slot + 1, 0..width);
        let size = &mut guesses.sizes[slot..slot + 1];
        let multipliers = guesses.multipliers.view_mut();
        panel.apply(guesses.level, row.reborrow(), width, multipliers, size, context)?;
        guesses.states[slot] = SPENT;
        guesses.used += 1;

        // c = D[:, j] / (1 + D[j, j]) to activate; resting again reverses the sign of D.
        let (row, sign) = (row.view().row(0), T::of(if self.active[j] { -1.0 } else { 1.0 }));
        let pivot = T::of(1.0) + sign * row[column];
        // In exact arithmetic it is a ratio of determinants of M-matrices, and so positive.
        if !(T::UNIT..f64::INFINITY).contains(&pivot.approx()) {
            return Ok(None);
        }
        let reciprocal = T::of(1.0) / pivot;
        let (mut row, peak) = panel.push(j, column, row, sign * reciprocal);
        self.active[j] ^= true;
        self.switched[j] = true;
        if let Some(layout) = source.layout() {
            self.by_state.clear();
            self.by_state.resize(priority.len() + 1, T::zero());
            layout.states().iter().zip(row).for_each(|(&i, &entry)| self.by_state[i] = entry);
            row = &self.by_state;
        }
        Ok(Some(Pivot { row, reciprocal, peak, size: size[0] }))
    }
}

impl<T: Real> Guesses<T> {
    /// Picks `j` and its likely successors: twice as many as proved useful last time.
    fn choose(
        &mut self,
        j: usize,
        priority: &[f64],
        available: impl Fn(usize) -> bool,
        least: usize,
        room: usize,
    ) {
        let count = (2 * self.used).next_multiple_of(least).min(self.rows.view().rows()).min(room);
        self.states.clear();
        self.states.push(j);
        self.used = 0;
        if count > 1 {
            let likely = |&i: &usize| i != j && priority[i] > f64::NEG_INFINITY && available(i);
            self.states.extend(top(priority, (0..priority.len()).filter(likely), count - 1));
        }
    }

    /// Once enough pivots have gathered, applies them to the unused rows in one product.
    fn catch_up(&mut self, panel: &Panel<T>, width: usize, context: Context) -> Result<()> {
        let count = self.states.len();
        let first = self.states.iter().position(|&state| state != SPENT).unwrap_or(count);
        if panel.len() - self.level < GUESSES / 4 || count - first < GUESSES / 4 {
            return Ok(());
        }
        let (rows, sizes) =
            (self.rows.view_mut().block(first..count, 0..width), &mut self.sizes[first..count]);
        let from = std::mem::replace(&mut self.level, panel.len());
        panel.apply(from, rows, width, self.multipliers.view_mut(), sizes, context)
    }

    fn fetch(
        &mut self,
        source: &mut dyn Source<T>,
        panel: &Panel<T>,
        width: usize,
        context: Context,
    ) -> Result<()> {
        let count = self.states.len();
        let (mut rows, sizes) =
            (self.rows.view_mut().block(0..count, 0..width), &mut self.sizes[..count]);
        source.fetch(&self.states, rows.reborrow(), sizes, context)?;
        self.level = panel.len();
        panel.apply(0, rows, width, self.multipliers.view_mut(), sizes, context)
    }
}

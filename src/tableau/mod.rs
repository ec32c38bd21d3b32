//! Where the pivot row comes from.
//!
//! A *source*, dense or sparse, holds the rows of `Dᵀ` as they were some pivots ago. The
//! [`Panel`] holds the pivots since, and only a row that is wanted is brought up to date. To do
//! that too by matrix products, the next few pivots are guessed and fetched together; a wrong
//! guess costs time and nothing else.

mod dense;
mod guesses;
mod panel;
mod sparse;

use crate::error::Result;
use crate::initial::Values;
use crate::linalg::{MatMut, Ordering};
use crate::model::StageForm;
use crate::real::Real;
use crate::runtime::{Context, Phase};
use guesses::Guesses;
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
    /// The columns kept.
    fn width(&self) -> usize;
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

pub(crate) struct Tableau<'a, T> {
    stage: &'a StageForm<'a, T>,
    start: &'a [f64],
    active: Vec<bool>,
    switched: Vec<bool>,
    /// Absent only while it is rebuilt, so that two are never in memory.
    source: Option<Box<dyn Source<T> + 'a>>,
    panel: Panel<T>,
    guesses: Guesses<T>,
    by_state: Vec<T>,
}

impl<'a, T: Real> Tableau<'a, T> {
    /// The tableau of the policy `active`, its values, and how much it magnifies their errors.
    /// `None` if the policy has no tableau.
    pub fn open(
        stage: &'a StageForm<'a, T>,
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
        let guesses = Guesses::new(source.as_ref(), deepest, n + 1)?;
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
            self.guesses.forget();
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
            guesses.forget();
        }
        context.enter(Phase::Panel);
        if !guesses.holds(j) {
            let keeps_all = source.keeps_switched_rows();
            let likely = |&i: &usize| {
                i != j && priority[i] > f64::NEG_INFINITY && (keeps_all || !self.switched[i])
            };
            let others = (0..priority.len()).filter(likely);
            guesses.refill(j, (priority, others), source.as_mut(), panel, context)?;
        }
        let (row, size) = guesses.take(j, panel, source.width(), context)?;
        let column = source.layout().map_or(j, |kept| kept.place(j));

        // c = D[:, j] / (1 + D[j, j]) to activate; resting again reverses the sign of D.
        let sign = T::of(if self.active[j] { -1.0 } else { 1.0 });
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
        Ok(Some(Pivot { row, reciprocal, peak, size }))
    }
}

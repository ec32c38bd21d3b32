//! Arms that the core writes itself, row by row.

use super::{Action, ByAction, ByEarning, Checked, Grid, Matrix, Model, Timing};
use super::{RESOURCE, REWARD, by_action};
use crate::kernel::Rows;
use crate::runtime::{Result, memory};

/// Where a state keeps 1 if the action is allowed, after what it earns.
const ALLOWED: usize = 2;

/// One action of such an arm.
#[derive(Default)]
pub struct Written {
    /// The rows are in `dense`, if that has room for any `states`.
    pub(super) sparse: Rows<f64>,
    dense: Vec<f64>,
    states: usize,
    pub amounts: Vec<[f64; 3]>,
    forbids: bool,
}

impl Written {
    pub fn new(states: usize, is_dense: bool) -> Result<Self> {
        let dense = memory::zeros(if is_dense { states * states } else { 0 })?;
        Ok(Self { dense, states, amounts: memory::with_capacity(states)?, ..Self::default() })
    }

    /// The next state's row, if the rows are dense.
    fn dense_row(&mut self) -> Option<&mut [f64]> {
        self.dense.get_mut(self.amounts.len() * self.states..).filter(|rest| !rest.is_empty())
    }

    /// Gives the next state its row, what it earns, and whether it may take this action.
    pub fn push(
        &mut self,
        row: impl IntoIterator<Item = (usize, f64)>,
        earned: ByEarning<f64>,
        allowed: bool,
    ) -> Result<()> {
        match self.dense_row() {
            Some(dense) => row.into_iter().for_each(|(j, entry)| dense[j] = entry),
            None => self.sparse.push_row(row)?,
        }
        self.push_amounts(earned, allowed)
    }

    /// The same for an action that is allowed, and has row `i` of a `matrix` of `n` states.
    pub fn push_copy(
        &mut self,
        matrix: Matrix,
        i: usize,
        n: usize,
        earned: ByEarning<f64>,
    ) -> Result<()> {
        let (Some(dense), Matrix::Dense(_)) = (self.dense_row(), matrix) else {
            return self.push(matrix.entries(i, n), earned, true);
        };
        dense[..n].copy_from_slice(matrix.stored(i, n));
        self.push_amounts(earned, true)
    }

    pub fn push_amounts(&mut self, earned: ByEarning<f64>, allowed: bool) -> Result<()> {
        self.forbids |= !allowed;
        memory::extend(&mut self.amounts, [[earned[REWARD], earned[RESOURCE], f64::from(allowed)]])
    }

    /// Its rows may have any sum.
    pub fn action(&self) -> Action<'_> {
        let [rewards, resources, allowed] =
            [REWARD, RESOURCE, ALLOWED].map(|k| Grid::column(&self.amounts, k));
        let matrix = match &self.dense[..] {
            [] => Matrix::of_rows(&self.sparse),
            data => Matrix::Dense(Grid::square(data, self.states)),
        };
        let allowed = self.forbids.then_some(allowed);
        Action { matrix, rewards, resources, allowed, row_tolerance: f64::INFINITY }
    }
}

/// An arm in discrete-stage form.
pub struct Derived {
    actions: ByAction<Written>,
    /// By state, the length of a stage.
    lengths: ByAction<Vec<[f64; 1]>>,
}

impl Derived {
    /// A matrix whose `links` make it over half full is stored dense, which is read far faster.
    pub fn new(states: usize, links: ByAction<usize>) -> Result<Self> {
        let actions = by_action(|a| Written::new(states, 2 * links[a] > states * states))?;
        Ok(Self { actions, lengths: Default::default() })
    }

    /// Gives the next state one of its actions. The `weights` leave out the diagonal, and `rates`
    /// are what is earned per unit of time.
    pub fn push(
        &mut self,
        action: usize,
        weights: impl IntoIterator<Item = (usize, f64)>,
        rates: ByEarning<f64>,
        length: f64,
        allowed: bool,
    ) -> Result<()> {
        self.actions[action].push(weights, rates, allowed)?;
        memory::extend(&mut self.lengths[action], [[length]])
    }

    /// The arm at a discount `rate`, which is 0 for the average criterion. It must be given its scales.
    pub fn checked(&self, rate: f64) -> Result<Checked<'_>> {
        let lengths = self.lengths.each_ref().map(|x| Grid::column(x, 0));
        let timing = Timing::Stages { rate, lengths };
        let actions = self.actions.each_ref().map(Written::action);
        Checked::derived(Model { actions, states: self.lengths[0].len(), timing }, rate == 0.0)
    }
}

//! Arms that the core writes itself, row by row.

use super::compressed::Compressed;
use super::{Action, ByAction, ByEarning, Checked, Grid, Matrix, Model, RESOURCE, REWARD, Timing};
use crate::runtime::{Result, memory};

/// Where a state keeps 1 if the action is allowed, after what it earns.
const ALLOWED: usize = 2;

/// One action of such an arm.
#[derive(Default)]
pub struct Written {
    pub(super) moves: Compressed,
    pub amounts: Vec<[f64; 3]>,
}

impl Written {
    /// Gives the next state its row, what it earns, and whether it may take this action.
    pub fn push(
        &mut self,
        row: impl Iterator<Item = (usize, f64)>,
        earned: ByEarning<f64>,
        allowed: bool,
    ) -> Result<()> {
        self.moves.push_row(row)?;
        self.push_amounts(earned, allowed)
    }

    pub fn push_amounts(&mut self, earned: ByEarning<f64>, allowed: bool) -> Result<()> {
        memory::extend(&mut self.amounts, [[earned[REWARD], earned[RESOURCE], f64::from(allowed)]])
    }

    /// Its rows may have any sum.
    pub fn action(&self) -> Action<'_> {
        let [rewards, resources, allowed] =
            [REWARD, RESOURCE, ALLOWED].map(|k| Grid::column(&self.amounts, k));
        Action {
            matrix: self.moves.matrix(),
            rewards,
            resources,
            allowed: Some(allowed),
            row_tolerance: f64::INFINITY,
        }
    }
}

/// An arm in discrete-stage form.
#[derive(Default)]
pub struct Derived {
    actions: ByAction<Written>,
    /// By state: the length of its stage.
    lengths: ByAction<Vec<[f64; 1]>>,
    /// A dense copy of a matrix that is more than half full, since dense rows are read far faster.
    dense: ByAction<Vec<f64>>,
}

impl Derived {
    /// Gives the next state one of its actions. The `weights` leave out the diagonal, and `rates`
    /// are what is earned per unit of time.
    pub fn push(
        &mut self,
        action: usize,
        weights: impl Iterator<Item = (usize, f64)>,
        (rates, length): (ByEarning<f64>, f64),
        allowed: bool,
    ) -> Result<()> {
        self.actions[action].push(weights, rates, allowed)?;
        memory::extend(&mut self.lengths[action], [[length]])
    }

    /// The arm at a discount `rate`, which is 0 for the average criterion. It must be given its scales.
    pub fn checked(&mut self, rate: f64) -> Result<Checked<'_>> {
        let n = self.lengths[0].len();
        let mut actions = self.actions.each_ref().map(Written::action);
        for ((action, written), dense) in actions.iter_mut().zip(&self.actions).zip(&mut self.dense)
        {
            if 2 * written.moves.entries() > n * n {
                *dense = memory::zeros(n * n)?;
                for (i, row) in dense.chunks_mut(n).enumerate() {
                    action.matrix.entries(i, n).for_each(|(j, weight)| row[j] = weight);
                }
                action.matrix = Matrix::Dense(Grid { data: dense, row_stride: n, col_stride: 1 });
            }
        }
        let lengths = self.lengths.each_ref().map(|x| Grid::column(x, 0));
        let model = Model::new(actions, n, Timing::Stages { rate, lengths });
        let forbids = self.actions.iter().flat_map(|x| &x.amounts).any(|x| x[ALLOWED] == 0.0);
        Checked::derived(Model { allowed: model.allowed.filter(|_| forbids), ..model }, rate == 0.0)
    }
}

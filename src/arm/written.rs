//! Arms that the core writes itself, row by row.

use super::compressed::Compressed;
use super::{Action, ByAction, ByEarning, Checked, Grid, Model, RESOURCE, REWARD, Timing};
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

/// An arm in discrete-stage form: its actions, and by state the lengths of their stages.
#[derive(Default)]
pub struct Derived(ByAction<Written>, ByAction<Vec<[f64; 1]>>);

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
        self.0[action].push(weights, rates, allowed)?;
        memory::extend(&mut self.1[action], [[length]])
    }

    /// The arm at a discount `rate`, which is 0 for the average criterion. It must be given its scales.
    pub fn checked(&self, rate: f64) -> Result<Checked<'_>> {
        let timing =
            Timing::Stages { rate, lengths: self.1.each_ref().map(|x| Grid::column(x, 0)) };
        let model = Model::new(self.0.each_ref().map(Written::action), self.1[0].len(), timing);
        let forbids = self.0.iter().flat_map(|x| &x.amounts).any(|x| x[ALLOWED] == 0.0);
        Checked::derived(Model { allowed: model.allowed.filter(|_| forbids), ..model }, rate == 0.0)
    }
}

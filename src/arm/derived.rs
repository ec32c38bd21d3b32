//! An arm in discrete-stage form that the core writes itself, row by row.

use super::compressed::Compressed;
use super::{ByAction, ByEarning, Checked, Grid, Model, RESOURCE, REWARD, Timing};
use crate::runtime::{Result, memory};

/// Where an action keeps the length of a stage, and 1 if it is allowed, after what it earns.
const LENGTH: usize = 2;
const ALLOWED: usize = 3;

pub(crate) struct Derived(ByAction<Action>);

struct Action {
    moves: Compressed,
    steps: Vec<[f64; 4]>,
}

impl Derived {
    pub fn new() -> Self {
        let action = || Action { moves: Compressed::new(), steps: Vec::new() };
        Self([action(), action()])
    }

    /// Gives the next state one of its actions. The `weights` leave out the diagonal, and `rates`
    /// are what is earned per unit of time.
    pub fn push(
        &mut self,
        action: usize,
        weights: impl Iterator<Item = (usize, f64)>,
        (rates, length): (ByEarning<f64>, f64),
        allowed: bool,
    ) -> Result<()> {
        let own = &mut self.0[action];
        own.moves.reserve(weights.size_hint().1.unwrap_or(0))?;
        weights.for_each(|(j, weight)| own.moves.push(j, weight));
        own.moves.end_row();
        memory::extend(
            &mut own.steps,
            [[rates[REWARD], rates[RESOURCE], length, f64::from(allowed)]],
        )
    }

    /// The arm at a discount `rate`, which is 0 for the average criterion. It must be given its scales.
    pub fn checked(&self, rate: f64) -> Result<Checked<'_>> {
        let column = |k: usize| self.0.each_ref().map(|x| Grid::column(&x.steps, k));
        let forbids = self.0.iter().flat_map(|x| &x.steps).any(|step| step[ALLOWED] == 0.0);
        let model = Model {
            states: self.0[0].steps.len(),
            transitions: self.0.each_ref().map(|x| x.moves.matrix()),
            rewards: column(REWARD),
            resources: column(RESOURCE),
            allowed: forbids.then(|| column(ALLOWED)),
            timing: Timing::Stages { rate, lengths: column(LENGTH) },
            row_tolerance: [0.0; 2],
        };
        Checked::derived(model, rate == 0.0)
    }
}

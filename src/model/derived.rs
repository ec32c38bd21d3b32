//! An arm in discrete-stage form that the core writes itself, row by row.

use super::{ByAction, ByEarning, Checked, Grid, Matrix, Model, RESOURCE, REWARD, Timing};
use crate::error::Result;
use crate::runtime::memory;

/// Where an action keeps the length of a stage, and 1 if it is allowed, after what it earns.
const LENGTH: usize = 2;
const ALLOWED: usize = 3;

pub(crate) struct Derived(ByAction<Action>);

struct Action {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
    steps: Vec<[f64; 4]>,
}

impl Derived {
    pub fn new() -> Self {
        let action = || Action {
            starts: vec![0],
            columns: Vec::new(),
            values: Vec::new(),
            steps: Vec::new(),
        };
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
        for (j, weight) in weights {
            memory::extend(&mut own.columns, [j as i64])?;
            memory::extend(&mut own.values, [weight])?;
        }
        memory::extend(&mut own.starts, [own.values.len() as i64])?;
        memory::extend(
            &mut own.steps,
            [[rates[REWARD], rates[RESOURCE], length, f64::from(allowed)]],
        )
    }

    /// The arm at a discount `rate`, which is 0 for the average criterion. It must be given its scales.
    pub fn checked(&self, rate: f64) -> Result<Checked<'_>> {
        let column = |k: usize| {
            self.0.each_ref().map(|x| Grid {
                data: &x.steps.as_flattened()[k..],
                row_stride: 4,
                col_stride: 0,
            })
        };
        let forbids = self.0.iter().flat_map(|x| &x.steps).any(|step| step[ALLOWED] == 0.0);
        let model = Model {
            states: self.0[0].steps.len(),
            transitions: self.0.each_ref().map(|Action { starts, columns, values, .. }| {
                Matrix::Sparse { starts, columns, values }
            }),
            rewards: column(REWARD),
            resources: column(RESOURCE),
            allowed: forbids.then(|| column(ALLOWED)),
            timing: Timing::Stages { rate, lengths: column(LENGTH) },
            row_tolerance: [0.0; 2],
        };
        Checked::derived(model, rate == 0.0)
    }
}

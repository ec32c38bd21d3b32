//! The public interface: arms as views of `ndarray`, and their solutions.

mod solution;
#[cfg(test)]
mod tests;

pub use solution::{Error, Solution, Solutions, Status};

use crate::arm::Grid;
use crate::batch::{self, Operand};
use crate::runtime::{JobState, float_mode, memory, reserve};
use crate::solve::Options;
use ndarray::{ArrayView1, ArrayView2, ArrayView3, ArrayViewD, Axis};
use std::borrow::Cow;
use std::num::NonZeroUsize;

/// How far from 1 a row of probabilities may sum.
const ROW_TOLERANCE: f64 = 1e-6;
/// What errors call the arrays, by action.
const MATRICES: [&str; 2] = ["P0", "P1"];
const REWARDS: [&str; 2] = ["r0", "r1"];
const RESOURCES: [&str; 2] = ["q0", "q1"];

/// A restless bandit in discrete time. Each pair is for resting, and then for acting.
///
/// ```
/// use whittle_rs::ndarray::array;
/// use whittle_rs::{Arm, Status};
///
/// let p0 = array![[0.3, 0.7, 0.0], [0.8, 0.1, 0.1], [0.0, 0.3, 0.7]];
/// let p1 = array![[0.9, 0.1, 0.0], [0.3, 0.2, 0.5], [0.0, 0.2, 0.8]];
/// let (r0, r1) = (array![0.0, 0.0, 0.0], array![0.7, 0.9, 0.3]);
/// let solution = Arm::new([p0.view(), p1.view()], [r0.view(), r1.view()], 0.99).solve()?;
///
/// assert_eq!(solution.status, Status::NotIndexable);
/// assert_eq!(solution.witness.map(|witness| witness.state), Some(1));
/// # Ok::<(), whittle_rs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Arm<'a>(Batch<'a>);

impl<'a> Arm<'a> {
    /// `transitions[a][[i, j]]` is the probability of going from `i` to `j` under action `a`, and
    /// `rewards[a][i]` what that action earns. A `discount` of 1 is the long-run average.
    pub fn new(
        transitions: [ArrayView2<'a, f64>; 2],
        rewards: [ArrayView1<'a, f64>; 2],
        discount: f64,
    ) -> Self {
        let transitions = transitions.map(|matrix| matrix.insert_axis(Axis(0)));
        Self(Batch::new(transitions, rewards.map(|row| row.insert_axis(Axis(0))), discount))
    }

    /// What each action uses, by state. By default resting uses 0 and acting 1.
    pub fn resources(self, resources: [ArrayView1<'a, f64>; 2]) -> Self {
        Self(self.0.resources(resources.map(|row| row.insert_axis(Axis(0)))))
    }

    /// By default a solve uses all the cores that the process may.
    pub fn threads(self, threads: NonZeroUsize) -> Self {
        Self(self.0.threads(threads))
    }

    /// An arm without an index is a [`Status`], and no error.
    pub fn solve(&self) -> Result<Solution, Error> {
        Ok(self.0.solved(Vec::new())?.get(0).expect("one arm has one solution"))
    }
}

/// Many arms of one size, along the first axis. An array of length 1 there is shared by all.
///
/// ```
/// use whittle_rs::Batch;
/// use whittle_rs::ndarray::array;
///
/// let p0 = array![[[0.6, 0.4], [0.0, 1.0]]];
/// let p1 = array![[[1.0, 0.0], [1.0, 0.0]]];
/// let (r0, r1) = (array![[0.0, -4.0], [0.0, -8.0]], array![[-1.0, -1.0]]);
/// let solutions = Batch::new([p0.view(), p1.view()], [r0.view(), r1.view()], 0.9).solve()?;
///
/// assert!(solutions.index()[[1, 1]] > solutions.index()[[0, 1]]);
/// # Ok::<(), whittle_rs::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Batch<'a> {
    transitions: [ArrayView3<'a, f64>; 2],
    rewards: [ArrayView2<'a, f64>; 2],
    resources: Option<[ArrayView2<'a, f64>; 2]>,
    discount: f64,
    threads: Option<NonZeroUsize>,
}

impl<'a> Batch<'a> {
    /// As [`Arm::new`].
    pub fn new(
        transitions: [ArrayView3<'a, f64>; 2],
        rewards: [ArrayView2<'a, f64>; 2],
        discount: f64,
    ) -> Self {
        Self { transitions, rewards, resources: None, discount, threads: None }
    }

    /// As [`Arm::resources`].
    pub fn resources(self, resources: [ArrayView2<'a, f64>; 2]) -> Self {
        Self { resources: Some(resources), ..self }
    }

    /// As [`Arm::threads`].
    pub fn threads(self, threads: NonZeroUsize) -> Self {
        Self { threads: Some(threads), ..self }
    }

    /// Bad values in any arm are an error, which names that arm.
    pub fn solve(&self) -> Result<Solutions, Error> {
        let vectors = self.rewards.iter().chain(self.resources.iter().flatten());
        let mut lengths =
            self.transitions.iter().map(|x| x.dim().0).chain(vectors.map(|x| x.dim().0));
        self.solved(vec![lengths.find(|&length| length != 1).unwrap_or(1)])
    }

    /// `shape` has the number of arms, or is empty for a single arm.
    fn solved(&self, shape: Vec<usize>) -> Result<Solutions, Error> {
        let n = self.transitions[0].dim().2;
        let read = |name, array: ArrayViewD<'a, f64>| Numbers::new(name, array, &shape, n);
        let matrix = |a: usize| read(MATRICES[a], self.transitions[a].into_dyn());
        let reward = |a: usize| read(REWARDS[a], self.rewards[a].into_dyn());
        let resource = |a: usize| {
            self.resources.map(|given| read(RESOURCES[a], given[a].into_dyn())).transpose()
        };
        let numbers = [matrix(0)?, matrix(1)?, reward(0)?, reward(1)?];
        let resources = [resource(0)?, resource(1)?];

        let [p0, p1, r0, r1] = numbers.each_ref().map(Numbers::operand);
        let [q0, q1] = [(&resources[0], &0.0), (&resources[1], &1.0)].map(|(given, usual)| {
            given.as_ref().map_or(Operand::shared(Grid::scalar(usual)), Numbers::operand)
        });
        let discount = Operand::shared(Grid::scalar(&self.discount));
        let operands = [p0, p1, r0, r1, q0, q1, discount];
        let batch = batch::Batch::discrete(shape.clone(), n, operands, ROW_TOLERANCE);
        let state = JobState::new(self.threads.map(NonZeroUsize::get), None);
        let options = Options { skips_pcl: true, ..Options::default() };
        reserve::hold().map_err(Error::of)?;
        let found = float_mode::standard(|| batch.solve(options, false, state.job()));
        Ok(Solutions::new(found.map_err(Error::of)?, n))
    }
}

/// One array in row-major order, which is copied only if the caller's is not.
struct Numbers<'a> {
    data: Cow<'a, [f64]>,
    arms: usize,
    states: usize,
    is_a_matrix: bool,
}

impl<'a> Numbers<'a> {
    fn new(
        name: &'static str,
        array: ArrayViewD<'a, f64>,
        batch: &[usize],
        states: usize,
    ) -> Result<Self, Error> {
        let (&arms, own) = array.shape().split_first().expect("it has an axis for the arms");
        let shown = if batch.is_empty() { own } else { array.shape() };
        let refuse = |rule: String| {
            Error::of(crate::runtime::Error::model(
                name,
                &[],
                format!("has shape {shown:?}; {rule}"),
            ))
        };
        if states == 0 {
            return Err(refuse("an arm needs at least one state".into()));
        } else if own.iter().any(|&length| length != states) {
            return Err(refuse(format!("the arm has {states} states")));
        } else if arms != 1 && batch != [arms] {
            return Err(refuse(format!("the batch has {} arms", batch[0])));
        }
        let is_a_matrix = own.len() == 2;
        let data = match array.to_slice() {
            Some(data) => Cow::Borrowed(data),
            None => Cow::Owned(memory::collect(array.iter().copied()).map_err(Error::of)?),
        };
        Ok(Self { data, arms, states, is_a_matrix })
    }

    fn operand(&self) -> Operand<'_> {
        let (grid, width) = if self.is_a_matrix {
            (Grid::square(&self.data, self.states), self.states * self.states)
        } else {
            (Grid { data: &self.data, row_stride: 1, col_stride: 0 }, self.states)
        };
        Operand::new(grid, [(self.arms, width)].into_iter())
    }
}

//! What a solve returns, and what can stop one.

use crate::answer::Witness;
use crate::batch;
use crate::runtime;
use crate::solve;
use ndarray::{Array1, Array2, ArrayView2};
use std::collections::HashMap;
use std::fmt;

/// The verdict on one arm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Status {
    /// It is proven indexable.
    Indexable,
    /// It is proven to have no index, and has a [`Witness`].
    NotIndexable,
    /// No method reached the promised accuracy.
    Inaccurate,
}

/// What was found of one arm.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Solution {
    /// The verdict.
    pub status: Status,
    /// By state, if the arm is indexable. It is within 1e-9, or 1e-7 for the long-run average.
    pub index: Option<Array1<f64>>,
    /// Why it is not indexable.
    pub witness: Option<Witness>,
}

/// What was found of a batch.
#[derive(Clone, Debug)]
pub struct Solutions {
    index: Array2<f64>,
    status: Vec<u8>,
    witnesses: HashMap<usize, Witness>,
}

impl Solutions {
    pub(super) fn new(found: batch::Solutions, states: usize) -> Self {
        let index = Array2::from_shape_vec((found.status.len(), states), found.index);
        Self {
            index: index.expect("every arm has an index for each state"),
            status: found.status,
            witnesses: found.witnesses.into_iter().collect(),
        }
    }

    /// By arm and state. The row of an arm without an index is NaN.
    pub fn index(&self) -> ArrayView2<'_, f64> {
        self.index.view()
    }

    /// The solution of one arm, unless the batch has no such arm.
    pub fn get(&self, arm: usize) -> Option<Solution> {
        let status = match *self.status.get(arm)? {
            code if code == solve::Status::Indexable as u8 => Status::Indexable,
            code if code == solve::Status::NotIndexable as u8 => Status::NotIndexable,
            _ => Status::Inaccurate,
        };
        let index = (status == Status::Indexable).then(|| self.index.row(arm).to_owned());
        Some(Solution { status, index, witness: self.witnesses.get(&arm).copied() })
    }

    /// Those of all the arms, in order.
    pub fn iter(&self) -> impl Iterator<Item = Solution> {
        (0..self.status.len()).filter_map(|arm| self.get(arm))
    }
}

/// Why there is no solution.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Error {
    /// The input is bad.
    #[non_exhaustive]
    Model {
        /// `P0`, `P1`, `r0`, `r1`, `q0`, `q1` or `discount`.
        argument: &'static str,
        /// Where in it. In a batch the arm comes first.
        position: Vec<usize>,
        /// A sentence that names those, the value and the rule.
        message: String,
    },
    /// The job does not fit in memory.
    #[non_exhaustive]
    TooLarge {
        /// In bytes.
        needed: u64,
    },
}

impl Error {
    pub(super) fn of(error: runtime::Error) -> Self {
        let message = error.to_string();
        match error {
            runtime::Error::Model(fault) => {
                let position = [fault.arm, fault.position].concat();
                Self::Model { argument: fault.argument, position, message }
            }
            runtime::Error::TooLarge { needed, .. } => Self::TooLarge { needed },
            runtime::Error::Stopped | runtime::Error::RoundedHub => {
                unreachable!("nothing watches the job, and whoever makes a hub handles its error")
            }
        }
    }
}

impl fmt::Display for Error {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Model { message, .. } => out.write_str(message),
            Self::TooLarge { needed } => write!(out, "this job needs {needed} bytes of memory"),
        }
    }
}

impl std::error::Error for Error {}

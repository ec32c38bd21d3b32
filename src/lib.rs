//! Proven Whittle indices of restless bandits, by Niño-Mora's fast-pivoting algorithm.
//!
//! An arm goes one way, and nothing lower imports anything higher:
//!
//! | module | job |
//! |---|---|
//! | `python` | the bindings, behind the `python` feature |
//! | `horizon`, `bound`, `gradient` | indices by step; the bound with one price a step; derivatives |
//! | `batch`, `simulate`, `allocation`, `decision` | many arms at once; acting on their indices, or on a plan |
//! | `solve`, `evaluate`, `family` | what is asked of one arm |
//! | `split` | a large sparse arm, one range of prices at a time |
//! | `ladder` | which method to run on each range of prices |
//! | `pivot`, `iteration`, `rested` | the sweep; policy iteration; a rested arm's elimination |
//! | `rules`, `survey`, `path`, `levels` | the rules of a pivot, its measured error, and what is found |
//! | `tableau` | where pivot rows come from |
//! | `policy` | the linear system of one policy |
//! | `problem`, `model`, `accuracy` | the arm, validated, sized up and in discrete-stage form |
//! | `linalg`, `real`, `ranking`, `runtime` | kernels, number types, top-k and the machine |
//!
//! The crate is the inside of the Python package, and its Rust interface may change.

mod accuracy;
pub mod allocation;
pub mod batch;
pub mod bound;
pub mod decision;
mod error;
mod evaluate;
pub mod family;
pub mod gradient;
pub mod horizon;
mod iteration;
mod ladder;
mod levels;
pub mod linalg;
mod model;
mod path;
mod pivot;
mod policy;
mod problem;
#[cfg(feature = "python")]
mod python;
mod ranking;
pub mod real;
mod rested;
mod rules;
pub mod runtime;
pub mod simulate;
mod solve;
mod split;
mod survey;
mod tableau;
#[cfg(test)]
mod tests;
mod verdict;

pub use error::{Error, Fault, FaultKind, Result};
pub use evaluate::{Evaluation, advantage, evaluate, occupancy, values};
pub use model::{Checked, Grid, Matrix, Model, Timing};
pub use path::{Better, Change, Path, Segment, Witness};
pub use pivot::Direction;
pub use ranking::top;
pub use runtime::Job;
pub use solve::{Method, Options, Solution, Status, frontier, solve};

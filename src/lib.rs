//! Proven Whittle indices of restless bandits, by Niño-Mora's fast-pivoting algorithm.
//!
//! Give an [`Arm`] or a [`Batch`] as views of [`ndarray`], and solve it:
//!
//! ```
//! use whittle_rs::ndarray::array;
//!
//! let left_alone = array![[0.6, 0.4], [0.0, 1.0]];
//! let repaired = array![[1.0, 0.0], [1.0, 0.0]];
//! let (r0, r1) = (array![0.0, -4.0], array![-1.0, -1.0]);
//! let arm = whittle_rs::Arm::new([left_alone.view(), repaired.view()], [r0.view(), r1.view()], 0.9);
//!
//! let index = arm.solve()?.index.expect("this arm is indexable");
//! assert_eq!(format!("{index:.2}"), "[-1.00, 10.83]");
//! # Ok::<(), whittle_rs::Error>(())
//! ```
//!
//! The Python package has the rest: sparse arms, more actions, horizons, budgets and gradients.
//!
//! # The source
//!
//! Start reading at `pivot.rs`. Each module imports only from those below it in this table:
//!
//! | module | job |
//! |---|---|
//! | `interface`, `python` | the public types; the bindings, behind the `python` feature |
//! | `act`, `gittins`, `gradient`, `horizon` | choosing among arms; Bayesian bandits; derivatives; indices by step |
//! | `batch` | many arms at once, side by side in SIMD lanes where they are small |
//! | `solve` | one arm: the choice of method, and the methods other than the paper's |
//! | `pivot` | the paper's algorithm |
//! | `answer` | what is found, and how accurate it must be |
//! | `arm` | the model, its validation, and the linear system of one policy |
//! | `kernel` | number types and linear algebra |
//! | `runtime` | threads, memory, vector instructions and errors |

#![cfg_attr(not(feature = "faer-kernels"), warn(missing_docs))]
// Without the bindings, only the tests call much of the core.
#![cfg_attr(not(feature = "python"), allow(dead_code, unused_imports))]

mod act;
mod answer;
mod arm;
mod batch;
mod gittins;
mod gradient;
mod horizon;
mod interface;
mod kernel;
mod pivot;
#[cfg(feature = "python")]
mod python;
mod runtime;
mod solve;
#[cfg(test)]
mod tests;

pub use answer::Witness;
pub use interface::{Arm, Batch, Error, Solution, Solutions, Status};
pub use ndarray;

/// Only for `benches/kernels.rs`.
#[cfg(feature = "faer-kernels")]
#[doc(hidden)]
pub mod kernels {
    pub use crate::kernel::linalg;
    pub use crate::runtime::JobState;
}

//! Proven Whittle indices of restless bandits, by Niño-Mora's fast-pivoting algorithm.
//!
//! Start reading at [`pivot`]. Each module imports only from those below it in this table:
//!
//! | module | job |
//! |---|---|
//! | `python` | the bindings, behind the `python` feature |
//! | `act`, `gittins`, `gradient`, `horizon` | choosing among arms; Bayesian bandits; derivatives; indices by step |
//! | `batch` | many arms at once, side by side in SIMD lanes where they are small |
//! | `solve` | one arm: the choice of method, and the methods other than the paper's |
//! | `pivot` | the paper's algorithm |
//! | `answer` | what is found, and how accurate it must be |
//! | `arm` | the model, its validation, and the linear system of one policy |
//! | `kernel` | number types and linear algebra |
//! | `runtime` | threads, memory, vector instructions and errors |
//!
//! The crate is the inside of the Python package, and its Rust interface may change.

// Without the bindings, only the tests call the core.
#![cfg_attr(not(feature = "python"), allow(dead_code, unused_imports))]

mod act;
mod answer;
mod arm;
mod batch;
mod gittins;
mod gradient;
mod horizon;
pub mod kernel;
mod pivot;
#[cfg(feature = "python")]
mod python;
pub mod runtime;
mod solve;

//! Dense row-major kernels and a sparse LU, for any [`Real`](crate::real::Real).
//!
//! Nothing here pivots: every matrix factored is an M-matrix with at most a dense border.

mod gemm;
mod lu;
mod matrix;
mod ordering;
mod product;
pub(crate) mod sparse;
#[cfg(test)]
mod tests;
mod triangular;

pub(crate) use gemm::subtract_by_tiles;
pub(crate) use lu::solve_transposed;
pub use lu::{factor, solve};
pub use matrix::{Mat, MatMut, MatRef};
pub(crate) use ordering::Ordering;
pub use product::subtract_product;
pub(crate) use product::{subtract_by_rows, subtract_multiple, work};
pub(crate) use triangular::solve_right;

//! Dense row-major kernels and a sparse LU, for any [`Real`](crate::kernel::real::Real).
//!
//! Nothing here pivots: every matrix factored is an M-matrix.

mod components;
mod compressed;
mod double;
mod gemm;
mod groups;
pub(crate) mod lanes;
mod layout;
mod lu;
mod matrix;
mod minimum_degree;
mod ordering;
mod product;
mod rows;
mod sparse;
mod sparse_solves;
mod spread;
mod substitution;
#[cfg(test)]
mod tests;
mod tile;
mod transpose;
mod triangular;
mod tuning;
mod vectors;

pub(crate) use components::Components;
pub(crate) use compressed::{Rows, gather};
pub(crate) use groups::Groups;
pub(crate) use layout::{Layout, update_in_bands};
pub use lu::{factor, solve};
pub(crate) use lu::{solve_by, solve_transposed, solve_vector};
pub(crate) use matrix::{Aligned, pieces, stride_for};
pub use matrix::{Mat, MatMut, MatRef};
pub(crate) use ordering::{Effort, Ordering};
pub(crate) use product::subtract_here;
pub use product::subtract_product;
pub(crate) use rows::subtract_multiple;
pub(crate) use sparse::Factors;
pub(crate) use spread::Spread;
pub(crate) use transpose::{transpose, transpose_rows};
pub(crate) use triangular::{Side, solve_right};
pub(crate) use vectors::{Reading, read_row, subtract_from_row, weighted_sum};

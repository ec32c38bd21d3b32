//! Number types and linear algebra, which know nothing of arms.

pub mod linalg;
mod ranking;
pub mod real;

pub(crate) use linalg::{
    Aligned, Components, Effort, Factors, Groups, Layout, Mat, MatMut, MatRef, Ordering, Reading,
    Rows, Spread, gather, lanes, read_row, subtract_multiple, transpose, transpose_rows,
    update_in_bands,
};
pub use ranking::{priority_rank, top};
pub(crate) use real::{
    Double, Lane, Long, Longer, Longest, MOST_LANES, Mask, Ranged, Real, Residue, Vector, VeryLong,
    largest, largest_of, power_of_two, sum, total,
};

//! Policy iteration from price to price, for arms that the sweep cannot tell from degenerate.
//!
//! Every policy is solved afresh, so no error is carried from one to the next, and each gets just
//! the digits that it needs. Under the average criterion its closed classes come from its graph,
//! and ties are broken by later orders in the discount, so the limit is taken exactly.

mod precisions;
mod rounds;
mod solver;
mod twin;
mod walk;

pub(crate) use precisions::Precisions;
pub(crate) use solver::{Marginals, PolicySolver, Zeros};
pub(crate) use walk::{Walk, is_fragile};

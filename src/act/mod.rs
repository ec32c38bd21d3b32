//! Acting on many arms under a budget: whom to choose, what that earns, and what any choice could.

pub mod allocation;
pub mod bound;
pub mod decision;
pub mod simulate;

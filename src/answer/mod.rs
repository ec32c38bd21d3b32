//! What the methods find: the optimal policy at every price, the indices or the witness that can be
//! read from it, and the accuracy that is promised for them.

pub(crate) mod accuracy;
pub mod family;
mod levels;
mod path;
mod recorder;

pub(crate) use accuracy::{Estimate, RESOLUTION};
pub(crate) use levels::levels;
pub(crate) use path::{Better, TestPrice, Violation};
pub use path::{Path, Segment, Witness};
pub(crate) use recorder::Recorder;

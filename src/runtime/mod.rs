//! The machine: threads, cancellation, memory and vector instructions. No mathematics.

pub(crate) mod caches;
mod job;
mod laps;
#[cfg(target_os = "linux")]
mod limits;
pub mod memory;
mod pool;
pub mod reserve;
pub mod simd;
pub(crate) mod spare;
pub mod subnormals;
mod tally;

pub use job::{Context, Job, Watcher};
pub use laps::Phase;
pub use tally::USES;
pub(crate) use tally::Use;

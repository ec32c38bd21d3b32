//! The machine: threads, cancellation, memory and vector instructions. No mathematics.

mod job;
mod laps;
mod limits;
pub mod memory;
mod pool;
pub mod reserve;
pub mod simd;

pub use job::{Context, Job, Watcher};
pub use laps::Phase;

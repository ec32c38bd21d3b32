//! The machine: threads, cancellation, memory and vector instructions. No mathematics.

pub(crate) mod caches;
mod error;
pub mod float_mode;
mod job;
mod laps;
#[cfg(target_os = "linux")]
mod limits;
pub mod memory;
mod pool;
pub mod reserve;
pub mod simd;
pub(crate) mod spare;
mod tally;

pub use error::{Error, Fault, FaultKind, Result};
pub use job::{Job, JobState, locked};
pub use laps::Phase;
pub(crate) use simd::{
    MOST_LANES, Simd, arch, one_liners, prefetch, rank, vectorized, vectorized_as, with_simd,
};
pub use tally::USES;
pub(crate) use tally::Use;

//! Helper threads, lent to one call at a time so that no call waits behind another's work.

use rayon_core::{ThreadPool, ThreadPoolBuilder};
use std::sync::Mutex;

/// Idle pools beyond this many are shut down.
const KEPT: usize = 4;

/// Idle pools, each with the process that started its threads. It is only ever `try_lock`ed,
/// because a fork can copy it while it is locked.
static IDLE: Mutex<Vec<(u32, ThreadPool)>> = Mutex::new(Vec::new());

pub(super) struct Lease(Option<ThreadPool>);

impl Lease {
    /// Borrows `helpers` threads, or none if the system refuses to start them.
    pub fn new(helpers: usize) -> Self {
        let start = || {
            let builder = ThreadPoolBuilder::new().num_threads(helpers);
            builder.thread_name(|k| format!("whittle-rs-{k}")).build().ok()
        };
        Self(take_idle(helpers).or_else(start))
    }

    pub fn pool(&self) -> Option<&ThreadPool> {
        self.0.as_ref()
    }
}

fn take_idle(helpers: usize) -> Option<ThreadPool> {
    let mut idle = IDLE.try_lock().ok()?;
    // A forked child inherits pools without their threads: using or dropping one could hang.
    let process = std::process::id();
    idle.extract_if(.., |(owner, _)| *owner != process).for_each(std::mem::forget);
    let found = idle.iter().position(|(_, pool)| pool.current_num_threads() == helpers)?;
    Some(idle.remove(found).1)
}

impl Drop for Lease {
    fn drop(&mut self) {
        if let (Some(pool), Ok(mut idle)) = (self.0.take(), IDLE.try_lock()) {
            idle.insert(0, (std::process::id(), pool));
            idle.truncate(KEPT);
        }
    }
}

//! Helper threads, which last for one call. An idle thread would make a later `fork` unsafe, and
//! Python warns of that.

use super::reserve;
use rayon_core::{ThreadPool, ThreadPoolBuilder};
use std::thread::{self, JoinHandle};

pub(super) struct Helpers {
    pub pool: Option<ThreadPool>,
    threads: Vec<JoinHandle<()>>,
}

impl Helpers {
    /// Starts `count` threads, or none if the system is short of memory or refuses them.
    pub fn new(count: usize) -> Self {
        let mut threads = Vec::new();
        let builder = ThreadPoolBuilder::new().num_threads(count).spawn_handler(|helper| {
            if !reserve::has_room() {
                return Err(std::io::ErrorKind::OutOfMemory.into());
            }
            let name = format!("whittle-rs-{}", helper.index());
            threads.push(thread::Builder::new().name(name).spawn(|| helper.run())?);
            Ok(())
        });
        Self { pool: builder.build().ok(), threads }
    }
}

impl Drop for Helpers {
    fn drop(&mut self) {
        self.pool = None;
        self.threads.drain(..).for_each(|thread| drop(thread.join()));
    }
}

//! One call's threads, progress and cancellation.

use super::error::{Error, Result};
use super::laps::{Laps, Phase};
use super::tally::{USES, Use};
use super::{pool::Helpers, reserve::Watch};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize, Ordering::Relaxed};
use std::sync::{Mutex, MutexGuard, OnceLock, PoisonError};
use std::thread::{self, Thread};
use std::time::{Duration, Instant};

/// It is called on the caller's thread with the progress so far, and returns whether to go on.
pub type Watcher<'a> = &'a (dyn Fn(usize) -> bool + Sync);

/// At this interval Ctrl-C feels immediate, and taking Python's lock costs nothing.
const WATCH_EVERY_MS: u64 = 100;
/// A check reads the clock, so loops make one only after this many steps, or this many entries.
const STEPS_A_CHECK: usize = 32;
const WORK_A_CHECK: usize = 1 << 15;
/// This many multiply-adds take ten times as long as waking a thread.
const WORTH_THREADS: f64 = 4e6;
/// A helper's last piece usually ends within this time, which is less than a sleep costs.
const SPIN: Duration = Duration::from_micros(300);
/// No job here splits into more useful pieces; a typo must not start a million threads.
const MOST_THREADS: usize = 256;

/// Locks what threads share. If one of them has panicked, the call fails in any case.
pub fn locked<T>(shared: &Mutex<T>) -> MutexGuard<'_, T> {
    shared.lock().unwrap_or_else(PoisonError::into_inner)
}

/// What a call owns while it runs.
pub struct JobState<'a> {
    requested: Option<usize>,
    threads: OnceLock<usize>,
    helpers: OnceLock<Helpers>,
    memory: Watch,
    watcher: Option<Watcher<'a>>,
    caller: Thread,
    started: Instant,
    watched_ms: AtomicU64,
    done: AtomicUsize,
    stopped: AtomicBool,
    /// By [`Use`].
    counts: [AtomicU64; USES.len()],
    pub(super) laps: Option<Mutex<Laps>>,
}

impl<'a> JobState<'a> {
    /// `threads: None` means the cores that this process may use.
    pub fn new(threads: Option<usize>, watcher: Option<Watcher<'a>>) -> Self {
        Self {
            requested: threads,
            threads: OnceLock::new(),
            helpers: OnceLock::new(),
            memory: Watch::new(),
            watcher,
            caller: thread::current(),
            started: Instant::now(),
            watched_ms: AtomicU64::new(0),
            done: AtomicUsize::new(0),
            stopped: AtomicBool::new(false),
            counts: Default::default(),
            laps: None,
        }
    }

    pub fn job(&self) -> Job<'_> {
        Job { state: self, whole: true, reports: true }
    }
}

/// The handle on a call that is passed to all the code that works on it.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    state: &'a JobState<'a>,
    /// Whether this code has the job to itself, and so may use its threads.
    whole: bool,
    /// Whether the steps of a sweep are the job's progress.
    reports: bool,
}

impl Job<'_> {
    /// Fails once the job is stopped or out of memory. Long loops call this every few milliseconds.
    pub fn check(self) -> Result<()> {
        let state = self.state;
        if let Some(watcher) = state.watcher
            && thread::current().id() == state.caller.id()
            && !state.stopped.load(Relaxed)
        {
            let now = || state.started.elapsed().as_millis() as u64;
            if now() >= state.watched_ms.load(Relaxed) + WATCH_EVERY_MS {
                state.stopped.fetch_or(!watcher(state.done.load(Relaxed)), Relaxed);
                state.watched_ms.store(now(), Relaxed);
            }
        }
        if state.stopped.load(Relaxed) { Err(Error::Stopped) } else { state.memory.check() }
    }

    /// [`Self::check`] for a loop over rows, states or arms, which is at this `step`.
    #[inline(always)]
    pub fn check_at(self, step: usize) -> Result<()> {
        if step % STEPS_A_CHECK == STEPS_A_CHECK - 1 { self.check() } else { Ok(()) }
    }

    /// The same for a loop whose steps vary. It adds one step's `work` to what is `unchecked`.
    #[inline(always)]
    pub fn check_after(self, work: usize, unchecked: &mut usize) -> Result<()> {
        *unchecked += work;
        if *unchecked < WORK_A_CHECK {
            return Ok(());
        }
        *unchecked = 0;
        self.check()
    }

    /// Counts finished units of a job of many parts.
    pub fn advance(self, units: usize) {
        self.state.done.fetch_add(units, Relaxed);
    }

    /// Sets the progress of a job that is one sweep; it never runs backwards.
    pub fn reach(self, done: usize) {
        if self.reports {
            self.state.done.fetch_max(done, Relaxed);
        }
    }

    pub fn count(self, which: Use, count: usize) {
        self.state.counts[which as usize].fetch_add(count as u64, Relaxed);
    }

    /// How often the job has made each of the [`USES`] so far.
    pub fn uses(self) -> [u64; USES.len()] {
        self.state.counts.each_ref().map(|count| count.load(Relaxed))
    }

    /// For one arm of many, whose steps are not the job's progress.
    pub fn quiet(self) -> Self {
        Self { reports: false, ..self }
    }

    /// Marks the start of a phase, if the job is timed.
    pub fn enter(self, phase: Phase) {
        if let (Some(laps), true) = (&self.state.laps, self.whole) {
            locked(laps).enter(phase);
        }
    }

    /// How many threads to split `work` multiply-adds between.
    pub fn threads_for(self, work: f64) -> usize {
        if !self.whole || work < WORTH_THREADS {
            return 1;
        }
        *self.state.threads.get_or_init(|| {
            let cores = || thread::available_parallelism().map_or(1, usize::from);
            self.state.requested.unwrap_or_else(cores).clamp(1, MOST_THREADS)
        })
    }

    /// Runs `task` on every item, on `threads` threads, the caller's among them. Items are taken
    /// in order, and the error returned is that of the first item that failed.
    pub fn each<I: Send>(
        self,
        threads: usize,
        mut items: impl Iterator<Item = I> + Send,
        task: impl Fn(I, Job) -> Result<()> + Sync,
    ) -> Result<()> {
        let part = Job { whole: false, ..self };
        if threads <= 1 {
            return items.try_for_each(|item| task(item, part));
        }
        let items = Mutex::new(items.enumerate());
        self.until_done(threads, &|| {
            let (number, item) = locked(&items).next()?;
            Some((number, task(item, part)))
        })
    }

    /// Calls `next` on all threads until it has no more items, or one of them has failed.
    fn until_done(
        self,
        threads: usize,
        next: &(dyn Fn() -> Option<(usize, Result<()>)> + Sync),
    ) -> Result<()> {
        let failure = Mutex::new(None::<(usize, Error)>);
        let going = || locked(&failure).is_none();
        self.together(threads - 1, &|| {
            while let Some((number, outcome)) = going().then(next).flatten() {
                if let Err(error) = outcome {
                    let mut failure = locked(&failure);
                    if failure.as_ref().is_none_or(|(first, _)| number < *first) {
                        *failure = Some((number, error));
                    }
                }
            }
        });
        locked(&failure).take().map_or(Ok(()), |(_, error)| Err(error))
    }

    /// Runs `work` here and on helpers, and keeps watching while the helpers finish.
    fn together(self, helpers: usize, work: &(dyn Fn() + Sync)) {
        /// Counts a helper as finished when it is dropped, even after a panic.
        struct Working<'a>(&'a AtomicUsize, &'a Thread);
        impl Drop for Working<'_> {
            fn drop(&mut self) {
                self.0.fetch_sub(1, Relaxed);
                self.1.unpark();
            }
        }

        let most = self.threads_for(f64::INFINITY).max(2) - 1;
        let Some(pool) = &self.state.helpers.get_or_init(|| Helpers::new(most)).pool else {
            return work();
        };
        let busy = AtomicUsize::new(helpers);
        let waiter = thread::current();
        pool.in_place_scope(|scope| {
            for _ in 0..helpers {
                scope.spawn(|_| {
                    let _working = Working(&busy, &waiter);
                    work();
                });
            }
            work();
            let since = Instant::now();
            while busy.load(Relaxed) > 0 {
                if since.elapsed() < SPIN {
                    thread::yield_now();
                } else {
                    thread::park_timeout(Duration::from_millis(WATCH_EVERY_MS));
                    // A stop reaches the helpers through the flag; they report it.
                    self.check().ok();
                }
            }
        });
    }
}

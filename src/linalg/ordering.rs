//! The order in which a sparse LU eliminates states.

use super::sparse::Rows;
use crate::error::{Error, Result};
use crate::runtime::Context;
use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SymbolicSparseColMatRef;
use faer::sparse::linalg::amd;
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Even a random pattern of this many entries is ordered within a tenth of a second.
const QUICK_ENTRIES: usize = 30_000;

/// An elimination order that keeps fill low, with upper bounds on what it costs.
pub struct Ordering {
    /// The state eliminated at each place, and the place of each state.
    pub states: Vec<u32>,
    pub places: Vec<u32>,
    /// Entries of both factors, and the multiply-adds to compute them.
    pub fill: f64,
    pub work: f64,
}

impl Ordering {
    /// Approximate minimum degree on a square pattern, in any order and with repeats.
    pub fn new(pattern: Rows<()>, context: Context) -> Result<Self> {
        if pattern.entries() < QUICK_ENTRIES {
            return Self::find(&pattern);
        }
        // faer cannot be interrupted, so a long search runs on a thread that a stop abandons.
        let (pattern, (sender, receiver)) = (Arc::new(pattern), mpsc::channel());
        let shared = Arc::clone(&pattern);
        // If no thread starts, the sender is dropped and the search runs here.
        drop(thread::Builder::new().spawn(move || sender.send(Self::find(&shared)).is_ok()));
        loop {
            match receiver.recv_timeout(Duration::from_millis(20)) {
                Ok(found) => return found,
                Err(RecvTimeoutError::Timeout) => context.check()?,
                Err(RecvTimeoutError::Disconnected) => return Self::find(&pattern),
            }
        }
    }

    /// A list by state, rearranged by place.
    pub fn by_place<X: Copy>(&self, by_state: &[X]) -> Vec<X> {
        self.states.iter().map(|&state| by_state[state as usize]).collect()
    }

    /// The reverse of [`Self::by_place`].
    pub fn by_state<X: Copy>(&self, by_place: &[X], out: &mut [X]) {
        self.states.iter().zip(by_place).for_each(|(&state, &x)| out[state as usize] = x);
    }

    fn find(pattern: &Rows<()>) -> Result<Self> {
        let n = pattern.ends.len() - 1;
        let columns: Vec<usize> = pattern.columns.iter().map(|&j| j as usize).collect();
        let pattern =
            SymbolicSparseColMatRef::new_unsorted_checked(n, n, &pattern.ends, None, &columns);
        let request = amd::order_maybe_unsorted_scratch::<usize>(n, columns.len());
        let too_large = || Error::TooLarge { needed: request.size_bytes() as u64, available: None };
        let mut scratch = MemBuffer::try_new(request).map_err(|_| too_large())?;
        let (mut states, mut places) = (vec![0; n], vec![0; n]);
        let stack = MemStack::new(&mut scratch);
        let counts =
            amd::order_maybe_unsorted(&mut states, &mut places, pattern, Default::default(), stack)
                .map_err(|_| too_large())?;
        let narrow = |list: Vec<usize>| list.into_iter().map(|k| k as u32).collect();
        let (fill, work) = (2.0 * counts.n_div, counts.n_mult_subs_lu);
        Ok(Self { states: narrow(states), places: narrow(places), fill, work })
    }
}

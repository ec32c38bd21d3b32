//! The order in which a sparse LU eliminates states.

use super::sparse::Rows;
use crate::error::Result;
use crate::runtime::{Context, memory};
use std::sync::Arc;
use std::sync::mpsc::{self, RecvTimeoutError};
use std::thread;
use std::time::Duration;

/// Even a random pattern of this many entries is ordered within a tenth of a second.
const QUICK_ENTRIES: usize = 30_000;

/// Words of memory that the search takes, for each entry and each row of the pattern.
const WORDS_AN_ENTRY: usize = 5;
const WORDS_A_ROW: usize = 16;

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
        // The search cannot be interrupted, so a long search runs on a thread that a stop abandons.
        let (pattern, (sender, receiver)) = (Arc::new(pattern), mpsc::channel());
        let shared = Arc::clone(&pattern);
        // If no thread starts, the sender is dropped and the search runs here.
        let search = thread::Builder::new().spawn(move || sender.send(Self::find(&shared)).is_ok());
        loop {
            match receiver.recv_timeout(Duration::from_millis(20)) {
                Ok(found) => {
                    search.into_iter().for_each(|thread| drop(thread.join()));
                    return found;
                }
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
        memory::ensure(memory::bytes_of::<usize>(
            WORDS_AN_ENTRY * pattern.entries() + WORDS_A_ROW * n,
        ))?;
        let columns: Vec<usize> = pattern.columns.iter().map(|&j| j as usize).collect();
        let (states, places, counts) = amd::order(n, &pattern.ends, &columns, &Default::default())
            .expect("the pattern is square");
        let narrow = |list: Vec<usize>| list.into_iter().map(|k| k as u32).collect();
        let (fill, work) = (2.0 * counts.n_div as f64, counts.n_mult_subs_lu as f64);
        Ok(Self { states: narrow(states), places: narrow(places), fill, work })
    }
}

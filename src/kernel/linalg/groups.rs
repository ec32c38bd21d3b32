//! Groups of states that grow by joining.

use crate::runtime::{Result, memory};

/// By state: another in its group, or itself if it stands for the group.
pub struct Groups(Vec<u32>);

impl Groups {
    /// At first each state is a group of its own.
    pub fn new(states: usize) -> Result<Self> {
        memory::collect(0..states as u32).map(Self)
    }

    /// The state that stands for the group of state `i`.
    pub fn of(&mut self, mut i: usize) -> usize {
        while self.0[i] as usize != i {
            self.0[i] = self.0[self.0[i] as usize];
            i = self.0[i] as usize;
        }
        i
    }

    pub fn join(&mut self, i: usize, j: usize) {
        let (a, b) = (self.of(i), self.of(j));
        self.0[a.min(b)] = a.max(b) as u32;
    }
}

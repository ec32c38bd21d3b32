//! Numbers the joint states of a system in which copies are counted and not told apart.
//!
//! The copies of one arm make an *axis*, and a state of the axis is a multiset of the arm's states.
//! Let `T[j]` be how many copies are in state `j` or above. Multisets are ranked in the order of
//! `T[1], T[2], …`, which leaves state 0 out. So those of `k` copies have the first ranks of those of
//! `k + 1`, and one table of the rank with one more copy serves every `k`.

use crate::runtime::{Result, memory};

/// The copies of a multiset that are in one state.
#[derive(Clone, Copy)]
pub struct Occupied {
    pub state: u32,
    pub copies: u32,
    /// The rank of the multiset without one of them.
    pub without: u32,
}

pub struct Axis {
    pub copies: usize,
    /// By number of copies, from 0 to all: how many multisets there are.
    pub sizes: Vec<usize>,
    /// What its rank is multiplied by in the number of a joint state.
    pub stride: usize,
    /// Where its copies begin in a list of all copies.
    pub first_copy: usize,
    /// By state, and then by the rank of a multiset that lacks a copy: the rank with one more there.
    with: Vec<u32>,
    /// By rank of all the copies, in rising states; and where each rank's entries begin.
    occupied: Vec<Occupied>,
    starts: Vec<u32>,
}

impl Axis {
    fn new(states: usize, copies: usize) -> Result<Self> {
        // By number of states and then of copies: how many multisets there are.
        let mut multisets = memory::filled(1usize, (states + 1) * (copies + 1))?;
        let at = |states: usize, count: usize| states * (copies + 1) + count;
        for (d, t) in (2..=states).flat_map(|d| (1..=copies).map(move |t| (d, t))) {
            multisets[at(d, t)] = multisets[at(d - 1, t)] + multisets[at(d, t - 1)];
        }
        let sizes = multisets[at(states, 0)..].to_vec();
        let lacking = sizes[copies - 1];
        let mut with = memory::zeros::<u32>(states * lacking)?;
        let mut entries = memory::with_capacity(states * lacking)?;
        let mut above = memory::zeros::<usize>(states + 1)?;
        above[0] = copies - 1;
        for without in 0..lacking {
            let mut rank = without;
            for j in 0..states {
                rank += if j > 0 { multisets[at(states - j, above[j])] } else { 0 };
                with[j * lacking + without] = rank as u32;
                let copies = (above[j] - above[j + 1] + 1) as u32;
                entries.push((
                    rank as u32,
                    Occupied { state: j as u32, copies, without: without as u32 },
                ));
            }
            if let Some(j) = (1..states).rfind(|&j| above[j] < above[j - 1]) {
                above[j] += 1;
                above[j + 1..].fill(0);
            }
        }
        entries.sort_unstable_by_key(|(rank, entry)| (*rank, entry.state));
        let is_first =
            |&k: &usize| k == 0 || k == entries.len() || entries[k - 1].0 != entries[k].0;
        let starts = memory::collect((0..=entries.len()).filter(is_first).map(|k| k as u32))?;
        let occupied = memory::collect(entries.iter().map(|entry| entry.1))?;
        Ok(Self { copies, sizes, stride: 1, first_copy: 0, with, occupied, starts })
    }

    /// By the rank of a multiset that lacks a copy: its rank with one more in this state.
    #[inline(always)]
    pub fn with(&self, state: usize) -> &[u32] {
        let lacking = self.sizes[self.copies - 1];
        &self.with[state * lacking..][..lacking]
    }

    /// Its rank in a joint state.
    #[inline(always)]
    pub fn rank(&self, joint: usize) -> usize {
        // The joint states are numbered in 32 bits, whose division is the quicker.
        (joint as u32 / self.stride as u32 % self.sizes[self.copies] as u32) as usize
    }

    #[inline(always)]
    pub fn occupied(&self, rank: usize) -> &[Occupied] {
        &self.occupied[self.starts[rank] as usize..self.starts[rank + 1] as usize]
    }
}

pub struct Numbering {
    pub axes: Vec<Axis>,
    /// The axes from the largest stride to the smallest.
    pub order: Vec<usize>,
    pub size: usize,
    pub copies: usize,
}

/// The order of axes that have these numbers of states and of copies. The last does most of the work,
/// which goes quickest on a large arm without copies.
pub fn order(shapes: &[(usize, usize)]) -> Vec<usize> {
    let mut order: Vec<usize> = (0..shapes.len()).collect();
    order.sort_by_key(|&k| (shapes[k].1 == 1, shapes[k].0));
    order
}

impl Numbering {
    /// By axis: its states and its copies, both at least 1. There must be under 2³² joint states.
    pub fn new(shapes: &[(usize, usize)]) -> Result<Self> {
        let axes = shapes.iter().map(|&(states, copies)| Axis::new(states, copies));
        let mut axes = axes.collect::<Result<Vec<_>>>()?;
        let order = order(shapes);
        let mut size = 1;
        for &k in order.iter().rev() {
            axes[k].stride = size;
            size *= axes[k].sizes[axes[k].copies];
        }
        let mut copies = 0;
        for axis in &mut axes {
            axis.first_copy = copies;
            copies += axis.copies;
        }
        Ok(Self { axes, order, size, copies })
    }

    /// The joint state in which the copies, axis after axis, are in these states.
    pub fn number(&self, states: &[usize]) -> usize {
        let of_axis = |axis: &Axis| {
            let own = states[axis.first_copy..][..axis.copies].iter();
            axis.stride * own.fold(0, |rank, &state| axis.with(state)[rank] as usize)
        };
        self.axes.iter().map(of_axis).sum()
    }

    /// The occupied states of a joint state, each with the number of its axis.
    #[inline(always)]
    pub fn occupied(&self, joint: usize) -> impl Iterator<Item = (usize, Occupied)> {
        let axes = self.axes.iter().enumerate();
        axes.flat_map(move |(k, axis)| axis.occupied(axis.rank(joint)).iter().map(move |&x| (k, x)))
    }
}

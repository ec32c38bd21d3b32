//! The differences between the values of neighbouring states, without subtracting the values.
//!
//! In a well, the states' values are huge and nearly equal, and marginals depend only on their
//! differences. Back substitution has `x[i] = b[i] + Σ u[i, j]·x[j]`, where the `u[i, j]` and the slack
//! `s[i]` sum to 1. So for any later state `k`,
//!
//! ```text
//! x[i] − x[k] = b[i] + Σ u[i, j]·(x[j] − x[k]) − s[i]·x[k]
//! ```
//!
//! Elimination joins all the later neighbours of a state to each other, so the differences on the right
//! are known by then. A huge value enters only through the small chance of leaving the well.

use super::{Chain, Earned, added, negated, plus};
use crate::arm::{ByAction, by_action};
use crate::kernel::{Ordering, Real, Rows, gather};
use crate::runtime::{Job, Result, memory, vectorized};

pub struct Differences<'a, T> {
    ordering: &'a Ordering,
    /// By place: its later neighbours, in either direction and under either action, once the earlier
    /// places are eliminated. Each has the slot in which `x[place] − x[neighbour]` is kept, and the next
    /// slot has the reverse.
    neighbours: Rows<u32>,
    /// For each place in turn, a square table of the slots of the differences between its neighbours.
    tables: Vec<u32>,
    /// The arm's weights, by state, with the slot of `x[j] − x[i]` in place of the column `j`.
    weights: ByAction<Rows<T>>,
    /// Slot 0 is the difference of any state from itself.
    slots: Vec<Earned<T>>,
}

impl<'a, T: Real> Differences<'a, T> {
    /// For a `chain` that was made with this `ordering`.
    pub fn new(chain: &Chain<T>, ordering: &'a Ordering, job: Job) -> Result<Self> {
        let n = ordering.states.len();
        let neighbours = neighbours(chain, ordering, job)?;
        let slot = |from: usize, to: usize| {
            let (places, slots) = neighbours.slices(from.min(to));
            let found = places.binary_search(&(from.max(to) as u32));
            found.map_or(0, |k| slots[k] + u32::from(from > to))
        };
        let mut tables = Vec::new();
        for i in 0..n {
            job.check_at(i)?;
            for (to, _) in neighbours.row(i) {
                memory::extend(&mut tables, neighbours.row(i).map(|(from, _)| slot(from, to)))?;
            }
        }
        let weights = by_action(|action| {
            let given = chain.sparse_weights(action);
            Rows::of(n, given.entries(), job, |i| {
                let own = ordering.places[i] as usize;
                ordering
                    .placed(given.row(i))
                    .map(move |(j, weight)| (slot(j, own) as usize, weight))
            })
        })?;
        let slots = memory::zeros(1 + 2 * neighbours.entries())?;
        Ok(Self { ordering, neighbours, tables, weights, slots })
    }

    /// Finds the differences of `x`, which is the `chain`'s solution for the right side `source`.
    ///
    /// The forward substitution is not the chain's own. Here each dropped entry is allowed for before it,
    /// since an allowance that was added to the values afterwards would not reach their differences.
    pub fn solve(&mut self, chain: &Chain<T>, source: &[Earned<T>], x: &[Earned<T>]) {
        let Self { ordering, neighbours, tables, slots, .. } = self;
        let factors = chain.sparse_factors();
        let mut b = ordering.by_place(source);
        vectorized!(T => {
            let dropped = chain.dropped_from(x);
            b.iter_mut().for_each(|b| *b = added(*b, dropped));
            factors.solve_lower(&mut b);
            let mut table_end = tables.len();
            for i in (0..b.len()).rev() {
                let count = neighbours.slices(i).0.len();
                table_end -= count * count;
                for (to, (k, slot)) in neighbours.row(i).enumerate() {
                    let value = x[ordering.states[k] as usize];
                    let mut sum = plus(added(b[i], dropped), factors.slack[i], negated(value));
                    // A policy has only some of the neighbours, in the same order.
                    let between = &tables[table_end + to * count..][..count];
                    let mut between = neighbours.slices(i).0.iter().zip(between);
                    for (j, weight) in factors.upper.row(i) {
                        if let Some((_, &slot)) = between.find(|(from, _)| **from as usize == j) {
                            sum = plus(sum, weight, slots[slot as usize]);
                        }
                    }
                    slots[slot as usize] = sum;
                    slots[slot as usize + 1] = negated(sum);
                }
            }
        });
    }

    /// What [`Chain::drift`] gives for the `x` that was last solved, often with far smaller sizes.
    #[inline(always)]
    pub fn drift(&self, chain: &Chain<T>, action: usize, i: usize, x: &[Earned<T>]) -> Earned<T> {
        gather(chain.discounted_away(action, i, x), &self.weights[action], i, &self.slots)
    }
}

/// As in [`Differences::neighbours`].
fn neighbours<T: Real>(chain: &Chain<T>, ordering: &Ordering, job: Job) -> Result<Rows<u32>> {
    let mut later = memory::collect(ordering.states.iter().map(|_| Vec::new()))?;
    for (i, &from) in ordering.places.iter().enumerate() {
        for (j, _) in (0..2).flat_map(|action| chain.sparse_weights(action).row(i)) {
            let to = ordering.places[j];
            memory::extend(&mut later[from.min(to) as usize], [from.max(to) as usize])?;
        }
    }
    let mut neighbours = Rows::default();
    for i in 0..later.len() {
        job.check_at(i)?;
        let mut places = std::mem::take(&mut later[i]);
        places.sort_unstable();
        places.dedup();
        // The first neighbour is eliminated next, and passes the others on in its turn.
        if let Some((&first, others)) = places.split_first() {
            memory::extend(&mut later[first], others.iter().copied())?;
        }
        let first_slot = 1 + 2 * neighbours.entries() as u32;
        neighbours.push_row(places.into_iter().zip((first_slot..).step_by(2)))?;
    }
    Ok(neighbours)
}

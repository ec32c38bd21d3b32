//! The order in which a sparse LU eliminates states.

use super::minimum_degree::{self, Block};
use super::{Components, Rows};
use crate::runtime::{Job, Result, memory};

/// An elimination order that keeps fill low, with upper bounds on what it costs.
pub struct Ordering {
    /// The state eliminated at each place, and the place of each state.
    pub states: Vec<u32>,
    pub places: Vec<u32>,
    /// The effort of factoring in this order.
    pub in_order: Effort,
    /// If its matrices are better factored by components: the effort that is then likely.
    pub by_components: Option<Effort>,
}

/// What a sparse factorisation takes.
#[derive(Clone, Copy)]
pub struct Effort {
    /// The entries of both factors.
    pub fill: f64,
    /// The multiply-adds to compute them.
    pub work: f64,
}

impl Ordering {
    /// Approximate minimum degree on a square pattern, in any order and with repeats.
    pub fn new(pattern: Rows<()>, job: Job) -> Result<Self> {
        let (mut fill, mut work) = (0.0, 0.0);
        // The states of a block have one neighbour fewer each, down to those that all share.
        let add_up = |Block { states, neighbours }| {
            let within = states * (states - 1.0) / 2.0;
            fill += 2.0 * (states * neighbours + within);
            work += states * neighbours * neighbours
                + within * (2.0 * neighbours + (2.0 * states - 1.0) / 3.0);
        };
        let states = minimum_degree::order(&pattern, add_up, job)?;
        let mut places = memory::zeros(states.len())?;
        states.iter().enumerate().for_each(|(place, &state)| places[state as usize] = place as u32);
        Ok(Self { states, places, in_order: Effort { fill, work }, by_components: None })
    }

    /// Leaves `n` states in their order, for matrices that take this effort by components.
    pub fn as_given(n: usize, effort: Effort) -> Result<Self> {
        let states = memory::collect(0..n as u32)?;
        Ok(Self { places: states.clone(), states, in_order: effort, by_components: Some(effort) })
    }

    /// About the effort of the part of the pattern that has these components.
    pub fn within(&self, components: &Components) -> Effort {
        let n = self.states.len() as f64;
        let Effort { fill, work } = self.in_order;
        let sizes = || components.ranges().map(|range| range.len() as f64);
        Effort {
            fill: sizes().map(|m| (m * (m - 1.0)).min(fill * m / n)).sum(),
            work: sizes().map(|m| (m * m * (m - 1.0) / 3.0).min(work * m / n)).sum(),
        }
    }

    /// The effort that is likely.
    pub fn effort(&self) -> Effort {
        self.by_components.unwrap_or(self.in_order)
    }

    /// The entries of a row, with places for their columns.
    #[inline(always)]
    pub fn placed<X>(
        &self,
        row: impl Iterator<Item = (usize, X)>,
    ) -> impl Iterator<Item = (usize, X)> {
        row.map(|(j, entry)| (self.places[j] as usize, entry))
    }

    /// A list by state, rearranged by place.
    pub fn by_place<X: Copy>(&self, by_state: &[X]) -> Vec<X> {
        self.states.iter().map(|&state| by_state[state as usize]).collect()
    }

    /// The reverse of [`Self::by_place`].
    pub fn by_state<X: Copy>(&self, by_place: &[X], out: &mut [X]) {
        self.states.iter().zip(by_place).for_each(|(&state, &x)| out[state as usize] = x);
    }
}

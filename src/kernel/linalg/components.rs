//! The strongly connected components of a directed graph, by Tarjan's search.

use crate::runtime::{Result, memory};
use std::ops::Range;

const NONE: u32 = u32::MAX;

/// Each component comes after all that it leads to, and its own states keep their order.
pub struct Components {
    /// The state at each place, and the place of each state.
    pub states: Vec<u32>,
    pub places: Vec<u32>,
    /// Where each component begins, and the last one ends.
    starts: Vec<u32>,
}

impl Components {
    pub fn new<'a>(n: usize, successors: impl Fn(usize) -> &'a [u32]) -> Result<Self> {
        // By state: the lowest place among the unfinished that it reaches, and in the end its component.
        let mut lowest = memory::filled(NONE, n)?;
        let mut component = memory::filled(NONE, n)?;
        let mut unfinished = memory::with_capacity::<u32>(n)?;
        // Each state of the trail, with its place among the unfinished and the successors left to see.
        let mut trail = Vec::new();
        let mut starts = memory::with_capacity(n + 1)?;
        starts.push(0);
        for root in 0..n {
            let mut entered = (lowest[root] == NONE).then_some(root);
            loop {
                if let Some(i) = entered.take() {
                    lowest[i] = unfinished.len() as u32;
                    memory::extend(&mut trail, [(i, unfinished.len(), successors(i))])?;
                    unfinished.push(i as u32);
                }
                let Some((i, place, left)) = trail.last_mut() else { break };
                while let Some(j) = left.first().map(|&j| j as usize) {
                    if lowest[j] == NONE {
                        entered = Some(j);
                        break;
                    } else if component[j] == NONE {
                        lowest[*i] = lowest[*i].min(lowest[j]);
                    }
                    *left = &left[1..];
                }
                if entered.is_some() {
                    continue;
                } else if lowest[*i] as usize == *place {
                    let number = starts.len() - 1;
                    starts.push(starts[number] + (unfinished.len() - *place) as u32);
                    unfinished.drain(*place..).for_each(|j| component[j as usize] = number as u32);
                }
                trail.pop();
            }
        }

        let mut next = memory::collect(starts.iter().copied())?;
        let mut states = unfinished;
        states.resize(n, 0);
        let mut places = component;
        for (i, place) in places.iter_mut().enumerate() {
            let next = &mut next[*place as usize];
            states[*next as usize] = i as u32;
            *place = *next;
            *next += 1;
        }
        Ok(Self { states, places, starts })
    }

    /// The places of each component.
    #[inline(always)]
    pub fn ranges(&self) -> impl DoubleEndedIterator<Item = Range<usize>> {
        self.starts.windows(2).map(|ends| ends[0] as usize..ends[1] as usize)
    }
}

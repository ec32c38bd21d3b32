//! A matrix that shrinks as its states are eliminated, a panel of them at a time: which state is where,
//! and the update by a panel. The sweep's dense tableau and a rested arm's weights are such matrices.

use super::product::{band_height, work};
use super::{Mat, MatMut};
use crate::kernel::real::Real;
use crate::runtime::{Job, Result};

/// The live states come first.
pub struct Layout {
    states: Vec<usize>,
    places: Vec<usize>,
}

impl Layout {
    pub fn new(len: usize) -> Self {
        Self { states: (0..len).collect(), places: (0..len).collect() }
    }

    pub fn len(&self) -> usize {
        self.states.len()
    }

    pub fn states(&self) -> &[usize] {
        &self.states
    }

    pub fn place(&self, state: usize) -> usize {
        self.places[state]
    }

    /// Exchanges `state` with the last live one and drops it. Returns the two places.
    pub fn retire(&mut self, state: usize) -> (usize, usize) {
        let place = self.places[state];
        let last = self.len() - 1;
        self.places[self.states[last]] = place;
        self.states.swap_remove(place);
        (place, last)
    }

    /// The same, and moves the first `width` entries of the last live row of `table` to that place.
    pub fn retire_row<T: Real>(
        &mut self,
        state: usize,
        table: MatMut<T>,
        width: usize,
    ) -> (usize, usize) {
        let (place, last) = self.retire(state);
        if place != last {
            let (front, back) = table.split_rows(last);
            front.into_row(place)[..width].copy_from_slice(&back.view().row(0)[..width]);
        }
        (place, last)
    }
}

/// Shares among threads the update of `width` columns of the `live` rows by a panel of this `depth`.
/// `update` is given a band's first row number, the band, and room for its multipliers.
pub fn update_in_bands<T: Real>(
    live: MatMut<T>,
    depth: usize,
    width: usize,
    job: Job,
    update: impl Fn(usize, MatMut<T>, MatMut<T>, Job) -> Result<()> + Sync,
) -> Result<()> {
    let threads = job.threads_for(work::<T>(live.rows() * depth, width));
    let height = band_height(live.rows(), threads);
    job.each(threads, live.bands(height), |(first, band), job| {
        let mut multipliers = Mat::unwritten(band.rows(), depth)?;
        update(first, band, multipliers.view_mut(), job)
    })
}

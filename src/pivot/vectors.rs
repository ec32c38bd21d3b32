//! The vectors that a pivot works on. Each has an entry for every state, then one for the
//! [observer](super::observer), then one for minus the price, and then zeros up to a whole SIMD vector.

use super::tableau::{Line, LineSizes};
use crate::kernel::{Aligned, MOST_LANES, Real};
use crate::runtime::Result;

pub(super) struct Vectors<T> {
    pub point: Aligned<T>,
    pub ray: Aligned<T>,
    /// The ray before the last pivot, scaled to 1 at the state that switched.
    pub c: Aligned<T>,
    /// The sizes of their terms, from when they are solved until the probes have taken those in.
    pub just_solved: Option<Vec<LineSizes>>,
    copies: [Vec<f64>; 3],
}

/// The same in `f64`, which is enough to choose a pivot and to estimate an error.
#[derive(Clone, Copy)]
pub(super) struct Rounded<'a> {
    pub point: &'a [f64],
    pub ray: &'a [f64],
    pub c: &'a [f64],
}

impl<T: Real> Vectors<T> {
    pub fn new(Line { point, ray, sizes }: Line<T>) -> Result<Self> {
        let len = point.len().next_multiple_of(MOST_LANES);
        let point = Aligned::new(point, len)?;
        let ray = Aligned::new(ray, len)?;
        let c = Aligned::new([], len)?;
        Ok(Self { point, ray, c, just_solved: Some(sizes), copies: Default::default() })
    }

    /// Takes vectors that were solved afresh, and so are free of all earlier error.
    pub fn restart(&mut self, Line { point, ray, sizes }: Line<T>) {
        self.point[..point.len()].copy_from_slice(&point);
        self.ray[..ray.len()].copy_from_slice(&ray);
        self.just_solved = Some(sizes);
    }

    pub fn rounded(&mut self) -> Rounded<'_> {
        let [point, ray, c] = &mut self.copies;
        Rounded {
            point: T::approx_all(&self.point, point),
            ray: T::approx_all(&self.ray, ray),
            c: T::approx_all(&self.c, c),
        }
    }
}

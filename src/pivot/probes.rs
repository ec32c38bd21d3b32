//! The sweep's estimate of its own error, made by carrying made-up errors through the same pivots.
//!
//! The computed path is the exact path of a slightly different arm. A *probe* starts as a random
//! change to every entry, of the size of that entry's own terms, and each pivot updates it as it
//! does the advantages. So it grows exactly when a real error would.

use super::rules::{self, Draws, MARGIN, SAMPLES};
use super::tableau::{Keep, LineSizes};
use super::{course::Course, vectors::Rounded};
use crate::answer::accuracy;
use crate::arm::{RESOURCE, StageForm};
use crate::kernel::{Aligned, Lane, Mat, Real, Vector, largest_of};
use crate::runtime::{Result, Simd, vectorized};
use std::ops::Range;

/// However many digits a sweep has, the input's rounding may blur a price by only this share.
pub(super) const MOST_INPUT_BLUR: f64 = 0.1;
/// The minimal tableau cannot see the losses of the states that it has dropped, which the error
/// grows with, so it allows this much more for them.
const BLIND_MARGIN: f64 = 100.0;
/// The rows of the probes. The *fixed* are of errors in the advantages as they were solved. The
/// *growing* are of those in the tableau and the resources, which count in proportion to the travel.
const FIXED: [usize; SAMPLES] = [0, 1];
const GROWING: [usize; SAMPLES] = [2, 3];
pub(super) const PROBES: usize = 2 * SAMPLES;

/// The relative error that a sweep in `T` reckons with. It has no use for more digits than the
/// input's own rounding leaves meaningful.
pub fn rounding_unit<T: Real>(promise: f64) -> f64 {
    T::UNIT.max(f64::UNIT * promise / MOST_INPUT_BLUR)
}

/// A pivot that has just been made.
#[derive(Clone, Copy, Default)]
pub(super) struct Pivot {
    /// Counted from 1. It seeds the errors that the pivot adds to the probes.
    pub number: usize,
    pub state: usize,
    /// How far it moved the advantage of that state.
    pub step: f64,
    /// The size of the multiples of `c` that it takes off the rows of the tableau.
    pub multiples: f64,
}

pub(super) struct Probes {
    /// Where the price is in the sweep's vectors.
    pub price_entry: usize,
    /// The rounding unit, with its margin; and how many times that the input's rounding is.
    unit: f64,
    pub input_blur: f64,
    /// The least that any state uses of the resource.
    least_resource: f64,
    rows: Mat<f64>,
    /// The largest loss or change of the charge, so far, that the tableau has been multiplied by.
    travel: f64,
    /// The price's entry at the first breakpoint since the vectors were solved. The fixed probes have the
    /// error of getting there, so travel counts from there.
    origin: f64,
    /// 1 for a state that has switched since the vectors were solved, and otherwise 0.
    switched: Aligned<f64>,
    /// The range that holds all of those.
    switched_range: Range<usize>,
}

impl Probes {
    /// For vectors of `len` entries.
    pub fn new<T: Real>(course: Course, form: &StageForm<T>, len: usize) -> Result<Self> {
        let is_blind = course.keep == Keep::Minimal && course.sparse.is_none();
        let unit = rounding_unit::<T>(accuracy::promise(course.arm.average));
        let resources = (0..form.states()).map(|i| form.own(RESOURCE, i));
        Ok(Self {
            price_entry: form.states() + 1,
            unit: unit * MARGIN * if is_blind { BLIND_MARGIN } else { 1.0 },
            input_blur: f64::UNIT / unit,
            least_resource: resources.fold(f64::INFINITY, f64::min),
            rows: Mat::zeros(PROBES, len)?,
            travel: 0.0,
            origin: 0.0,
            switched: Aligned::new([], len)?,
            switched_range: Range::default(),
        })
    }

    /// Starts the probes from vectors just solved, along which the sweep has gone `distance` to this `point`.
    pub fn restart(&mut self, sizes: &[LineSizes], distance: f64, point: &[f64]) {
        let mut probes = self.rows.view_mut();
        let per_resource = 1.0 / self.least_resource;
        for sample in 0..SAMPLES {
            for (i, (size, draw)) in sizes.iter().zip(Draws::initial(sample)).enumerate() {
                probes.row(FIXED[sample])[i] = draw * (size.point + distance * size.ray);
                probes.row(GROWING[sample])[i] =
                    draw * size.response.max(size.resource * per_resource);
            }
        }
        self.switched[std::mem::take(&mut self.switched_range)].fill(0.0);
        self.travel = 0.0;
        self.origin = point[self.price_entry];
    }

    /// Notes a pivot. Returns the probes' entries at its state, which [`Self::carry`] needs.
    pub fn note(&mut self, Pivot { state: j, step, .. }: Pivot, point: &[f64]) -> [f64; PROBES] {
        let Range { start, end } = self.switched_range;
        self.switched_range = if start == end { j..j + 1 } else { start.min(j)..end.max(j + 1) };
        self.switched[j] = 1.0;
        self.travel =
            self.travel.larger_size(self.travel_along(point, self.origin)).larger_size(step);
        std::array::from_fn(|k| self.rows.view().row(k)[j])
    }

    /// The state that has just switched is indifferent by construction, without error.
    pub fn clear(&mut self, j: usize) {
        (0..PROBES).for_each(|k| self.rows.view_mut().row(k)[j] = 0.0);
    }

    /// Takes a pivot into the probes of the entries from `first` on, and writes their `errors`.
    #[inline(always)]
    pub fn carry<S: Simd>(
        &mut self,
        simd: S,
        pivot: Option<Pivot>,
        at_j: [f64; PROBES],
        vectors: Rounded,
        first: usize,
        errors: &mut [f64],
    ) {
        let len = errors.len();
        let zero = Vector::splat(simd, 0.0);
        let ray = &vectors.ray[first..][..len];
        let c = &vectors.c[first..][..len];
        let mut rows = self.rows.view_mut().block(0..PROBES, first..first + len);
        let probes =
            [rows.take_row(len), rows.take_row(len), rows.take_row(len), rows.take_row(len)];
        let Pivot { number, multiples, .. } = pivot.unwrap_or_default();
        let draws = [&Draws::fresh(0, number)[..len], &Draws::fresh(1, number)[..len]];
        let multiples = zero.same(1.0 + multiples);
        let unit = zero.same(self.unit);
        let travel = zero.same(self.travel);
        for k in 0..len / S::LANES {
            let c = Vector::read(simd, c, k);
            let mut now = [zero; PROBES];
            for row in 0..PROBES {
                let before = Vector::read(simd, probes[row], k);
                now[row] = before.minus_product(zero.same(at_j[row]), c);
            }
            let fresh = rules::fresh_terms(multiples, c, Vector::read(simd, ray, k));
            for sample in 0..SAMPLES {
                let row = GROWING[sample];
                now[row] = now[row].minus_product(Vector::read(simd, draws[sample], k), fresh);
            }
            for row in 0..PROBES {
                now[row].write(probes[row], k);
            }
            let fixed = [now[FIXED[0]], now[FIXED[1]]];
            measured(unit, travel, fixed, [now[GROWING[0]], now[GROWING[1]]]).write(errors, k);
        }
    }

    /// The largest of the entries of `vector` by which rows of the tableau are multiplied. That of the
    /// price counts from `origin`.
    pub fn travel_along(&self, vector: &[f64], origin: f64) -> f64 {
        let entries = &vector[self.switched_range.clone()];
        let pairs = entries.iter().zip(&self.switched[self.switched_range.clone()]);
        let largest = vectorized!(largest_of(pairs.map(|(entry, switched)| entry * switched)));
        let price = vector[self.price_entry];
        let change = (price - origin).abs().min(price.larger_size(origin));
        largest.larger_size(change * self.least_resource)
    }

    /// The error of entry `i` of the point.
    pub fn error(&self, i: usize) -> f64 {
        measured(self.unit, self.travel, self.samples(FIXED, i), self.samples(GROWING, i))
    }

    /// The error of entry `i` of a ray that has this [`Self::travel_along`].
    pub fn slope_error(&self, i: usize, travel: f64) -> f64 {
        measured(self.unit, travel, [0.0; SAMPLES], self.samples(GROWING, i))
    }

    fn samples(&self, rows: [usize; SAMPLES], i: usize) -> [f64; SAMPLES] {
        rows.map(|row| self.rows.view().row(row)[i])
    }
}

#[inline(always)]
fn measured<X: Lane>(unit: X, travel: X, fixed: [X; SAMPLES], growing: [X; SAMPLES]) -> X {
    unit * (rules::shown(fixed) + travel * rules::shown(growing))
}

#[cfg(test)]
mod tests {
    use super::super::ratio_test::RatioTest;
    use super::*;

    /// Resting states that are far from switching, after a pivot on state 0.
    fn after_a_pivot(n: usize, spoil: impl Fn(&mut Probes)) -> (Probes, RatioTest) {
        let len = (n + 2).next_multiple_of(crate::kernel::real::MOST_LANES);
        let mut probes = Probes {
            price_entry: n + 1,
            unit: 1e-15,
            input_blur: 1.0,
            least_resource: 1.0,
            rows: Mat::zeros(PROBES, len).unwrap(),
            travel: 0.0,
            origin: 0.0,
            switched: Aligned::new([], len).unwrap(),
            switched_range: Range::default(),
        };
        spoil(&mut probes);
        let mut test = RatioTest::new(vec![1.0; n], len, 1.0).unwrap();
        let ones = &vec![1.0; len];
        let pivot = Pivot { number: 2, state: 0, step: 1.0, multiples: 1.0 };
        test.run(&mut probes, Some(pivot), Rounded { point: &vec![-1.0; len], ray: ones, c: ones });
        (probes, test)
    }

    #[test]
    fn a_nan_in_any_probe_leaves_its_state_in_doubt() {
        for n in [9, 300] {
            assert!(!after_a_pivot(n, |_| {}).1.unsettled[0].any());
            for (probe, state) in (0..PROBES).flat_map(|k| (n - 8..n).map(move |i| (k, i))) {
                let (probes, test) =
                    after_a_pivot(n, |x| x.rows.view_mut().row(probe)[state] = f64::NAN);
                assert!(probes.error(state).is_nan());
                assert!(test.unsettled[0].entries().any(|(i, gap)| i == state && gap.is_nan()));
            }
        }
    }
}

//! The sweep's passes over all states, which apply [`crate::rules`] to a vector of them at a time:
//! how large each error is, who may be indifferent, and who switches next.
//!
//! Error is measured by carrying made-up errors through the same pivots. The computed path is the
//! exact path of a slightly different arm. A *probe* starts as a random change to every entry, of
//! the size of that entry's own terms, and each pivot updates it as it does the advantages. So it
//! grows exactly when a real error would.

use crate::error::Result;
use crate::linalg::{Aligned, Mat};
use crate::real::{Lane, Vector};
use crate::rules::{self, Draws, SAMPLES};
use crate::runtime::simd::{arch, vectorized};
use crate::tableau::LineSizes;
use pulp::{Simd, WithSimd};
use std::ops::Range;

/// A row that has been fetched ahead is worth a pivot this much smaller than the largest.
const SMALLER_PIVOT: f64 = 0.25;
/// The rows of the probes. The *fixed* are of errors in the advantages as they were solved. The
/// *growing* are of those in the tableau and the resources, which count in proportion to the travel.
const FIXED: [usize; SAMPLES] = [0, 1];
const GROWING: [usize; SAMPLES] = [2, 3];
const PROBES: usize = 2 * SAMPLES;

/// Lists have an entry for each of the sweep's, padded with zeros to whole vectors.
pub(crate) struct Survey {
    /// +1 for a passive state, −1 for an active one, and 0 for what cannot switch.
    pub side: Aligned<f64>,
    /// The least entry of the direction times the sweep's sign, over all surveys.
    pub least_resource: f64,
    /// [`rules::unsettled`] at this breakpoint, and at the one before.
    pub unsettled: [Patches; 2],
    /// The distance to each switch that may be next, and how far the sweep may go at the most.
    distances: Patches,
    limit: f64,

    probes: Mat<f64>,
    /// The largest loss or charge, so far, that the tableau has been multiplied by.
    travel: f64,
    /// 1 for a state that has switched since the vectors were solved, else 0; and the range that
    /// holds them all.
    switched: Aligned<f64>,
    switched_range: Range<usize>,
    settings: Settings,
}

/// A list by state of which only a few runs matter, and only those are written.
pub(crate) struct Patches {
    pub values: Aligned<f64>,
    pub runs: Vec<Range<usize>>,
}

impl Patches {
    #[inline(always)]
    fn write<S: Simd>(&mut self, vector: Vector<S>, k: usize) {
        vector.write(&mut self.values, k);
        let entries = k * S::F64_LANES..(k + 1) * S::F64_LANES;
        match self.runs.last_mut() {
            Some(run) if run.end == entries.start => run.end = entries.end,
            _ => self.runs.push(entries),
        }
    }
}

#[derive(Clone, Copy)]
pub(crate) struct Settings {
    /// The entry of the price.
    pub price: usize,
    /// −1 bottom-up.
    pub sign: f64,
    /// The rounding unit, with its margin, and how many times that the input's rounding is.
    pub unit: f64,
    pub input_blur: f64,
    pub least_resource: f64,
    pub row_share: f64,
}

/// The sweep's vectors.
#[derive(Clone, Copy)]
pub(crate) struct Vectors<'a> {
    pub point: &'a [f64],
    pub direction: &'a [f64],
    pub c: &'a [f64],
}

impl Survey {
    pub fn new(side: Aligned<f64>, settings: Settings) -> Result<Self> {
        let patches =
            || Aligned::new([], side.len()).map(|values| Patches { values, runs: Vec::new() });
        Ok(Self {
            least_resource: f64::INFINITY,
            unsettled: [patches()?, patches()?],
            distances: patches()?,
            limit: 0.0,
            probes: Mat::zeros(PROBES, side.len())?,
            travel: 0.0,
            switched: Aligned::new([], side.len())?,
            switched_range: 0..0,
            side,
            settings,
        })
    }

    /// Starts the probes from vectors just solved, on which the sweep is `distance` from the point.
    pub fn restart(&mut self, sizes: &[LineSizes], distance: f64) {
        let (mut probes, per_resource) =
            (self.probes.view_mut(), 1.0 / self.settings.least_resource);
        for sample in 0..SAMPLES {
            for (i, (size, draw)) in sizes.iter().zip(Draws::initial(sample)).enumerate() {
                probes.row(FIXED[sample])[i] = draw * (size.point + distance * size.direction);
                probes.row(GROWING[sample])[i] =
                    draw * size.response.max(size.resource * per_resource);
            }
        }
        self.switched[std::mem::take(&mut self.switched_range)].fill(0.0);
        self.travel = 0.0;
    }

    /// The first look, before any pivot.
    pub fn begin(&mut self, vectors: Vectors) {
        arch().dispatch(Look { survey: self, pivot: 0, at_j: [0.0; PROBES], vectors });
        self.unsettled[0].runs.clear();
    }

    /// Takes in pivot number `pivot`, which moved the advantage of state `j` by `step`.
    pub fn after_pivot(&mut self, pivot: usize, j: usize, step: f64, vectors: Vectors) {
        let Range { start, end } = self.switched_range;
        self.switched_range = if start == end { j..j + 1 } else { start.min(j)..end.max(j + 1) };
        self.switched[j] = 1.0;
        self.travel = self.travel.max(self.travel_along(vectors.point)).max(step.abs());
        let at_j = std::array::from_fn(|k| self.probes.view().row(k)[j]);
        self.unsettled.swap(0, 1);
        arch().dispatch(Look { survey: self, pivot, at_j, vectors });
        // State `j` is indifferent by construction, without error.
        (0..PROBES).for_each(|k| self.probes.view_mut().row(k)[j] = 0.0);
        self.unsettled[0].values[j] = 0.0;
    }

    /// The state that switches next: one of the `guessed`, if that is about as good as any.
    pub fn choose(
        &self,
        vectors: Vectors,
        mut guessed: impl Iterator<Item = usize>,
    ) -> Option<usize> {
        let rate = |i: usize| self.side[i] * vectors.direction[i];
        let (best, state) =
            arch().dispatch(BestClaim { survey: self, direction: vectors.direction });
        let claim = |i: usize| rules::claim(self.distance(i, vectors), self.limit, rate(i));
        (self.limit < f64::INFINITY && best > 0.0)
            .then(|| guessed.find(|&i| claim(i) > SMALLER_PIVOT * best).unwrap_or(state))
    }

    #[inline(always)]
    fn distance(&self, i: usize, vectors: Vectors) -> f64 {
        let side = self.side[i];
        rules::distances(rules::loss(side, vectors.point[i]), side * vectors.direction[i], 0.0).0
    }

    /// By state: minus the distance to its switch.
    pub fn nearness(&self, vectors: Vectors, out: &mut Vec<f64>) {
        out.resize(self.side.len(), 0.0);
        let entries = self.side.iter().zip(vectors.point).zip(vectors.direction);
        vectorized!(for (out, ((&side, &point), &slope)) in out.iter_mut().zip(entries.clone()) {
            *out = -rules::distances(rules::loss(side, point), side * slope, 0.0).0;
        });
    }

    /// The largest of the entries of `vector` by which rows of the tableau are multiplied.
    pub fn travel_along(&self, vector: &[f64]) -> f64 {
        let range = self.switched_range.clone();
        let (entries, switched) = (&vector[range.clone()], &self.switched[range]);
        let largest = f64::from_bits(vectorized!({
            let mut bits = 0;
            for (entry, switched) in entries.iter().zip(switched) {
                bits = (entry * switched).abs().to_bits().max(bits);
            }
            bits
        }));
        largest.max((vector[self.settings.price] * self.settings.least_resource).abs())
    }

    /// The error of entry `i` of the point.
    pub fn error(&self, i: usize) -> f64 {
        measured(self.settings.unit, self.travel, self.samples(FIXED, i), self.samples(GROWING, i))
    }

    /// The error of entry `i` of a direction that has this [`Self::travel_along`].
    pub fn slope_error(&self, i: usize, travel: f64) -> f64 {
        measured(self.settings.unit, travel, [0.0; SAMPLES], self.samples(GROWING, i))
    }

    fn samples(&self, rows: [usize; SAMPLES], i: usize) -> [f64; SAMPLES] {
        rows.map(|row| self.probes.view().row(row)[i])
    }
}

#[inline(always)]
fn measured<X: Lane>(unit: X, travel: X, fixed: [X; SAMPLES], growing: [X; SAMPLES]) -> X {
    unit * (rules::shown(fixed) + travel * rules::shown(growing))
}

/// Updates the probes, whose entries at the pivot were `at_j`, and applies the rules to each state.
struct Look<'a> {
    survey: &'a mut Survey,
    pivot: usize,
    at_j: [f64; PROBES],
    vectors: Vectors<'a>,
}

impl WithSimd for Look<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { survey, pivot, at_j, vectors } = self;
        let (len, zero) = (survey.side.len(), Vector::splat(simd, 0.0));
        let Settings { sign, unit, input_blur, row_share, .. } = survey.settings;
        let (sides, point) = (&survey.side[..len], &vectors.point[..len]);
        let (direction, c) = (&vectors.direction[..len], &vectors.c[..len]);
        let mut rows =
            survey.probes.view_mut().bands(1).map(|(_, row)| &mut row.into_row(0)[..len]);
        let probes: [_; PROBES] = std::array::from_fn(|_| rows.next().expect("a row each"));
        let draws: [_; SAMPLES] = std::array::from_fn(|sample| Draws::fresh(sample, pivot));
        let multiples = zero.same(rules::multiples(GROWING.map(|row| at_j[row]), row_share));
        let (unsettled, distances) = (&mut survey.unsettled[0], &mut survey.distances);
        unsettled.runs.clear();
        distances.runs.clear();
        let (mut limit, mut least) = (zero.same(f64::INFINITY), zero.same(f64::INFINITY));
        for k in 0..len / S::F64_LANES {
            let (side, c) = (Vector::read(simd, sides, k), Vector::read(simd, c, k));
            let slope = Vector::read(simd, direction, k);
            let mut now = [zero; PROBES];
            for row in 0..PROBES {
                now[row] =
                    Vector::read(simd, probes[row], k).minus_product(zero.same(at_j[row]), c);
            }
            for (row, draws) in GROWING.into_iter().zip(draws) {
                let draw = Vector::read(simd, draws, k % (Draws::PERIOD / S::F64_LANES));
                now[row] = now[row].minus_product(draw, rules::fresh_terms(multiples, c, slope));
            }
            for row in 0..PROBES {
                now[row].write(probes[row], k);
            }
            let (fixed, growing) =
                ([now[FIXED[0]], now[FIXED[1]]], [now[GROWING[0]], now[GROWING[1]]]);
            let error = measured(zero.same(unit), zero.same(survey.travel), fixed, growing);
            let (loss, rate) = (rules::loss(side, Vector::read(simd, point, k)), side * slope);
            let (is_state, near) = (side.abs().above(zero), error * zero.same(input_blur));
            least = is_state.select(least.min(zero.same(sign) * slope), least);
            if (is_state & near.above(loss)).any() {
                unsettled.write(side.abs() * rules::unsettled(loss, error, near), k);
            }
            if (rate.above(zero) & loss.at_most(limit * rate)).any() {
                let (distance, at_most) = rules::distances(loss, rate, error);
                distances.write(distance, k);
                limit = limit.min(at_most);
            }
        }
        survey.limit = limit.least();
        survey.least_resource = survey.least_resource.min(least.least());
    }
}

/// The largest [`rules::claim`], and its state.
struct BestClaim<'a> {
    survey: &'a Survey,
    direction: &'a [f64],
}

impl WithSimd for BestClaim<'_> {
    type Output = (f64, usize);

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) -> (f64, usize) {
        let Self { survey, direction } = self;
        let (zero, limit) = (Vector::splat(simd, 0.0), Vector::splat(simd, survey.limit));
        let (sides, distances) = (&survey.side[..], &survey.distances.values[..]);
        let (mut best, mut found) = (zero, zero);
        for run in &survey.distances.runs {
            for k in run.start / S::F64_LANES..run.end / S::F64_LANES {
                let rate = Vector::read(simd, sides, k) * Vector::read(simd, direction, k);
                let claim = rules::claim(Vector::read(simd, distances, k), limit, rate);
                (found, best) =
                    (claim.above(best).select(zero.same(k as f64), found), best.max(claim));
            }
        }
        let largest = best.largest();
        let lane = best.lanes().iter().position(|&claim| claim == largest).unwrap_or(0);
        (largest, found.lanes()[lane] as usize * S::F64_LANES + lane)
    }
}

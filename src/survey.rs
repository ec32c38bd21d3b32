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

/// A row that has been fetched ahead is worth a pivot this much smaller than the largest.
const SMALLER_PIVOT: f64 = 0.25;

/// Lists have an entry for each of the sweep's, padded with zeros to whole vectors.
pub(crate) struct Survey {
    /// +1 for a passive state, −1 for an active one, and 0 for what cannot switch.
    pub side: Aligned<f64>,
    /// 1 for a state that has switched since the vectors were solved, else 0.
    switched: Aligned<f64>,
    /// By state: minus the distance to its switch, and how far the sweep may go at the most.
    pub nearness: Aligned<f64>,
    limit: f64,
    /// The least entry of the direction times the sweep's sign, over all surveys.
    pub least_resource: f64,

    draws: Draws,
    /// Probes of the errors in the advantages as they were solved; then of those in the tableau
    /// and the resources, which count in proportion to `travel`.
    probes: Mat<f64>,
    /// The largest loss or charge, so far, that the tableau has been multiplied by.
    travel: f64,
    /// [`rules::unsettled`] at this breakpoint and the one before, and for how many states.
    unsettled: [Aligned<f64>; 2],
    unsettled_count: [f64; 2],
    settings: Settings,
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
}

/// The sweep's vectors, just after a pivot.
#[derive(Clone, Copy)]
pub(crate) struct Vectors<'a> {
    pub point: &'a [f64],
    pub direction: &'a [f64],
    pub c: &'a [f64],
}

impl Survey {
    pub fn new(side: Aligned<f64>, settings: Settings) -> Result<Self> {
        let blank = || Aligned::new([], side.len());
        Ok(Self {
            switched: blank()?,
            nearness: blank()?,
            limit: 0.0,
            least_resource: f64::INFINITY,
            draws: Draws::new(side.len())?,
            probes: Mat::zeros(2 * SAMPLES, side.len())?,
            travel: 0.0,
            unsettled: [blank()?, blank()?],
            unsettled_count: [0.0; 2],
            side,
            settings,
        })
    }

    /// Starts the probes from vectors just solved, on which the sweep is `distance` from the point.
    pub fn restart(&mut self, sizes: &[LineSizes], distance: f64) {
        let (mut probes, per_resource) =
            (self.probes.view_mut(), 1.0 / self.settings.least_resource);
        for sample in 0..SAMPLES {
            for (i, (size, draw)) in sizes.iter().zip(self.draws.initial(sample)).enumerate() {
                probes.row(sample)[i] = draw * (size.point + distance * size.direction);
                probes.row(SAMPLES + sample)[i] =
                    draw * size.response.max(size.resource * per_resource);
            }
        }
        self.switched.fill(0.0);
        self.travel = 0.0;
    }

    /// Takes in pivot number `pivot`, which moved the advantage of state `j` by `step`.
    pub fn after_pivot(&mut self, pivot: usize, j: usize, step: f64, vectors: Vectors) {
        self.switched[j] = 1.0;
        self.travel = self.travel.max(self.reach(vectors.point)).max(step.abs());
        let at_j = std::array::from_fn(|k| self.probes.view().row(k)[j]);
        self.look(pivot, at_j, vectors);
        (0..2 * SAMPLES).for_each(|k| self.probes.view_mut().row(k)[j] = 0.0);
        self.unsettled_count[0] -= f64::from(std::mem::take(&mut self.unsettled[0][j]) > 0.0);
    }

    /// The first look, before any pivot.
    pub fn begin(&mut self, vectors: Vectors) {
        self.look(0, [0.0; 2 * SAMPLES], vectors);
    }

    fn look(&mut self, pivot: usize, at_j: [f64; 2 * SAMPLES], vectors: Vectors) {
        self.unsettled.swap(0, 1);
        self.unsettled_count.swap(0, 1);
        arch().dispatch(Look { survey: self, pivot, at_j, vectors });
    }

    /// The state that switches next: one of the `guessed`, if that is about as good as any.
    pub fn choose(
        &self,
        direction: &[f64],
        mut guessed: impl Iterator<Item = usize>,
    ) -> Option<usize> {
        if self.limit == f64::INFINITY {
            return None;
        }
        let (best, state) = arch().dispatch(BestClaim { survey: self, direction });
        let claim =
            |i: usize| rules::claim(-self.nearness[i], self.limit, self.side[i] * direction[i]);
        guessed.find(|&i| claim(i) > SMALLER_PIVOT * best).or((best > 0.0).then_some(state))
    }

    /// The largest of the entries of `vector` by which rows of the tableau are multiplied.
    pub fn reach(&self, vector: &[f64]) -> f64 {
        let (entries, switched) = (&vector[..self.switched.len()], &self.switched);
        let largest = f64::from_bits(vectorized!({
            let mut bits = 0;
            for (entry, switched) in entries.iter().zip(switched.iter()) {
                bits = (entry * switched).abs().to_bits().max(bits);
            }
            bits
        }));
        largest.max((vector[self.settings.price] * self.settings.least_resource).abs())
    }

    /// The error of entry `i` of the point.
    pub fn error(&self, i: usize) -> f64 {
        measured(self.settings.unit, self.travel, [self.samples(0, i), self.samples(1, i)])
    }

    /// The error of entry `i` of a direction that has this [`Self::reach`].
    pub fn slope_error(&self, i: usize, reach: f64) -> f64 {
        measured(self.settings.unit, reach, [[0.0; SAMPLES], self.samples(1, i)])
    }

    fn samples(&self, kind: usize, i: usize) -> [f64; SAMPLES] {
        std::array::from_fn(|sample| self.probes.view().row(kind * SAMPLES + sample)[i])
    }

    /// [`rules::unsettled`] of every state, `back` breakpoints ago, unless all are zero.
    pub fn unsettled(&self, back: usize) -> Option<&[f64]> {
        (self.unsettled_count[back] > 0.0).then(|| &self.unsettled[back][..])
    }
}

#[inline(always)]
fn measured<X: Lane>(unit: X, travel: X, [fixed, growing]: [[X; SAMPLES]; 2]) -> X {
    unit * (rules::shown(fixed) + travel * rules::shown(growing))
}

/// Updates the probes, whose entries at the pivot were `at_j`, and applies the rules to each state.
struct Look<'a> {
    survey: &'a mut Survey,
    pivot: usize,
    at_j: [f64; 2 * SAMPLES],
    vectors: Vectors<'a>,
}

impl WithSimd for Look<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { survey, pivot, at_j, vectors } = self;
        let (len, zero) = (survey.side.len(), Vector::splat(simd, 0.0));
        let Settings { sign, unit, input_blur, .. } = survey.settings;
        let (point, direction, c) =
            (&vectors.point[..len], &vectors.direction[..len], &vectors.c[..len]);
        let (nearness, unsettled) = (&mut survey.nearness[..len], &mut survey.unsettled[0][..len]);
        let mut rows =
            survey.probes.view_mut().bands(1).map(|(_, row)| &mut row.into_row(0)[..len]);
        let probes: [_; 2 * SAMPLES] = std::array::from_fn(|_| rows.next().expect("a row each"));
        let draws: [_; SAMPLES] =
            std::array::from_fn(|sample| &survey.draws.fresh(sample, pivot)[..len]);
        let (mut limit, mut least, mut count) =
            (zero.same(f64::INFINITY), zero.same(f64::INFINITY), zero);
        let (sides, travel) = (&survey.side[..len], zero.same(survey.travel));
        for k in 0..len / S::F64_LANES {
            let (side, c) = (Vector::read(simd, sides, k), Vector::read(simd, c, k));
            let slope = Vector::read(simd, direction, k);
            let mut shown = [[zero; SAMPLES]; 2];
            for sample in 0..SAMPLES {
                for kind in 0..2 {
                    let row = kind * SAMPLES + sample;
                    let mut probe =
                        Vector::read(simd, probes[row], k).minus_product(zero.same(at_j[row]), c);
                    if kind == 1 {
                        let draw = Vector::read(simd, draws[sample], k);
                        probe = probe.minus_product(draw, rules::fresh_terms(c, slope));
                    }
                    probe.write(probes[row], k);
                    shown[kind][sample] = probe;
                }
            }
            let error = measured(zero.same(unit), travel, shown);
            let (loss, is_state) = (rules::loss(side, Vector::read(simd, point, k)), side.abs());
            let gap = is_state * rules::unsettled(loss, error, error * zero.same(input_blur));
            gap.write(unsettled, k);
            count = count + gap.above(zero).select(is_state, zero);
            let (distance, at_most) = rules::distances(loss, side * slope, error);
            (zero - distance).write(nearness, k);
            limit = limit.min(at_most);
            least = is_state.above(zero).select(least.min(zero.same(sign) * slope), least);
        }
        (survey.limit, survey.unsettled_count[0]) = (limit.least(), count.lanes().iter().sum());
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
        let (mut best, mut found) = (zero, zero);
        let (sides, nearness) = (&survey.side[..], &survey.nearness[..]);
        for k in 0..sides.len() / S::F64_LANES {
            let rate = Vector::read(simd, sides, k) * Vector::read(simd, direction, k);
            let claim = rules::claim(zero - Vector::read(simd, nearness, k), limit, rate);
            (found, best) = (claim.above(best).select(zero.same(k as f64), found), best.max(claim));
        }
        let lane = best.lanes().iter().position(|&claim| claim == best.largest()).unwrap_or(0);
        (best.largest(), found.lanes()[lane] as usize * S::F64_LANES + lane)
    }
}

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
use crate::runtime::memory;
use crate::runtime::simd::{Simd, WithSimd, arch, vectorized};
use crate::tableau::LineSizes;
use std::ops::Range;

/// A row that has been fetched ahead is worth a pivot this much smaller than the largest.
const SMALLER_PIVOT: f64 = 0.25;
/// Up to this many entries, finding every distance is quicker than the branches that would spare most.
const FEW_ENTRIES: usize = if cfg!(test) { 24 } else { 400 };
/// The rows of the probes. The *fixed* are of errors in the advantages as they were solved. The
/// *growing* are of those in the tableau and the resources, which count in proportion to the travel.
const FIXED: [usize; SAMPLES] = [0, 1];
const GROWING: [usize; SAMPLES] = [2, 3];
const PROBES: usize = 2 * SAMPLES;

/// Lists have an entry for each of the sweep's, padded with zeros to whole vectors.
pub(crate) struct Survey {
    /// +1 for a passive state, −1 for an active one, and 0 for what cannot switch.
    pub side: Aligned<f64>,
    /// Whether every marginal resource has been clearly positive, in every survey.
    pub all_positive: bool,
    /// [`rules::unsettled`] at this breakpoint, and at the one before.
    pub unsettled: [Patches; 2],
    /// The distance to each switch that may be next, and how far the sweep may go at the most.
    distances: Patches,
    limit: f64,

    probes: Mat<f64>,
    /// Room for the errors of one block of entries.
    errors: Aligned<f64>,
    /// The largest loss or charge, so far, that the tableau has been multiplied by.
    travel: f64,
    /// 1 for a state that has switched since the vectors were solved, else 0; and the range that
    /// holds them all.
    switched: Aligned<f64>,
    switched_range: Range<usize>,
    settings: Settings,
}

/// A list by state of which only a few vectors matter, and only those are written.
pub(crate) struct Patches {
    values: Aligned<f64>,
    /// The numbers of those vectors, in the first `count` places; and the states in each.
    written: Vec<u32>,
    count: usize,
    lanes: usize,
}

impl Patches {
    fn new(len: usize) -> Result<Self> {
        Ok(Self {
            values: Aligned::new([], len)?,
            written: memory::zeros(len)?,
            count: 0,
            lanes: 1,
        })
    }

    pub fn any(&self) -> bool {
        self.count > 0
    }

    /// The states that were written, with their values.
    pub fn entries(&self) -> impl Iterator<Item = (usize, f64)> {
        let vectors = self.written[..self.count].iter().map(|&k| k as usize);
        let states = vectors.flat_map(|k| k * self.lanes..(k + 1) * self.lanes);
        states.map(|i| (i, self.values[i]))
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
}

/// A pivot that has just been made.
#[derive(Clone, Copy)]
pub(crate) struct Made {
    pub number: usize,
    pub state: usize,
    /// How far it moved the advantage of that state.
    pub step: f64,
    /// The size of the multiples of `c` that it takes off the rows of the tableau.
    pub multiples: f64,
}

/// The sweep's vectors.
#[derive(Clone, Copy)]
pub(crate) struct Vectors<'a> {
    pub point: &'a [f64],
    pub direction: &'a [f64],
    pub c: &'a [f64],
}

impl Vectors<'_> {
    /// So many entries of each, from `first` on.
    #[inline(always)]
    fn block(self, first: usize, len: usize) -> Self {
        let Self { point, direction, c } = self;
        Self {
            point: &point[first..][..len],
            direction: &direction[first..][..len],
            c: &c[first..][..len],
        }
    }
}

impl Survey {
    pub fn new(side: Aligned<f64>, settings: Settings) -> Result<Self> {
        let patches = || Patches::new(side.len());
        Ok(Self {
            all_positive: true,
            unsettled: [patches()?, patches()?],
            distances: patches()?,
            limit: 0.0,
            probes: Mat::zeros(PROBES, side.len())?,
            errors: Aligned::new([], side.len().min(Draws::PERIOD))?,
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
        arch().dispatch(Look { survey: self, made: None, at_j: [0.0; PROBES], vectors });
        self.unsettled[0].count = 0;
    }

    pub fn after_pivot(&mut self, made: Made, vectors: Vectors) {
        let Made { state: j, step, .. } = made;
        let Range { start, end } = self.switched_range;
        self.switched_range = if start == end { j..j + 1 } else { start.min(j)..end.max(j + 1) };
        self.switched[j] = 1.0;
        self.travel = self.travel.larger_size(self.travel_along(vectors.point)).larger_size(step);
        let at_j = std::array::from_fn(|k| self.probes.view().row(k)[j]);
        self.unsettled.swap(0, 1);
        arch().dispatch(Look { survey: self, made: Some(made), at_j, vectors });
        (0..PROBES).for_each(|k| self.probes.view_mut().row(k)[j] = 0.0);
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
        largest.larger_size(vector[self.settings.price] * self.settings.least_resource)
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
    made: Option<Made>,
    at_j: [f64; PROBES],
    vectors: Vectors<'a>,
}

impl WithSimd for Look<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        let Self { survey, made, at_j, vectors } = self;
        let (len, mut limit) = (survey.side.len(), Vector::splat(simd, f64::INFINITY));
        for patches in [&mut survey.unsettled[0], &mut survey.distances] {
            (patches.count, patches.lanes) = (0, S::LANES);
        }
        // One loop over a block of entries would need more registers than AVX2 has, so there are two.
        for start in (0..len).step_by(Draws::PERIOD) {
            let block = start..len.min(start + Draws::PERIOD);
            survey.carry_probes(simd, block.clone(), made, at_j, vectors);
            // The state that has just switched is indifferent by construction, without error.
            if let Some(j) = made.map(|made| made.state).filter(|j| block.contains(j)) {
                survey.errors[j - start] = 0.0;
            }
            limit = if len <= FEW_ENTRIES {
                survey.test_ratios::<S, true>(simd, block, limit, vectors)
            } else {
                survey.test_ratios::<S, false>(simd, block, limit, vectors)
            };
        }
        survey.limit = limit.least();
    }
}

impl Survey {
    /// Takes a pivot into the probes of a `block` of entries, and sets the errors of those.
    #[inline(always)]
    fn carry_probes<S: Simd>(
        &mut self,
        simd: S,
        block: Range<usize>,
        made: Option<Made>,
        at_j: [f64; PROBES],
        vectors: Vectors,
    ) {
        let (len, zero) = (block.len(), Vector::splat(simd, 0.0));
        let Vectors { direction, c, .. } = vectors.block(block.start, len);
        let (upper, lower) = self.probes.view_mut().block(0..PROBES, block).split_rows(2);
        let ((first, second), (third, fourth)) = (upper.split_rows(1), lower.split_rows(1));
        let probes = [
            &mut first.into_row(0)[..len],
            &mut second.into_row(0)[..len],
            &mut third.into_row(0)[..len],
            &mut fourth.into_row(0)[..len],
        ];
        let (pivot, multiples) = made.map_or((0, 0.0), |made| (made.number, made.multiples));
        let draws = [&Draws::fresh(0, pivot)[..len], &Draws::fresh(1, pivot)[..len]];
        let multiples = zero.same(1.0 + multiples);
        let (unit, travel) = (zero.same(self.settings.unit), zero.same(self.travel));
        let errors = &mut self.errors[..len];
        for k in 0..len / S::LANES {
            let (c, mut now) = (Vector::read(simd, c, k), [zero; PROBES]);
            for row in 0..PROBES {
                now[row] =
                    Vector::read(simd, probes[row], k).minus_product(zero.same(at_j[row]), c);
            }
            let fresh = rules::fresh_terms(multiples, c, Vector::read(simd, direction, k));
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

    /// The ratio test on a `block` of states whose errors have just been set. It writes the distance
    /// of each that may be next, or of `ALL`, and returns the `limit` by lane as they leave it.
    #[inline(always)]
    fn test_ratios<S: Simd, const ALL: bool>(
        &mut self,
        simd: S,
        block: Range<usize>,
        mut limit: Vector<S>,
        vectors: Vectors,
    ) -> Vector<S> {
        let (first, len, zero) = (block.start, block.len(), Vector::splat(simd, 0.0));
        let (sides, errors) = (&self.side[first..][..len], &self.errors[..len]);
        let Vectors { point, direction, .. } = vectors.block(first, len);
        let (sign, input_blur) =
            (zero.same(self.settings.sign), zero.same(self.settings.input_blur));
        let floor = if self.all_positive { rules::CLEARLY_POSITIVE } else { f64::NEG_INFINITY };
        let (mut count, written) = (self.distances.count, &mut self.distances.written[..]);
        let (values, mut ordinary) =
            (&mut self.distances.values[first..][..len], zero.equals(zero));
        for k in 0..len / S::LANES {
            let (side, slope) = (Vector::read(simd, sides, k), Vector::read(simd, direction, k));
            let (loss, rate) = (rules::loss(side, Vector::read(simd, point, k)), side * slope);
            let error = Vector::read(simd, errors, k);
            let is_clear =
                (error * input_blur).at_most(loss) & (sign * slope).above(zero.same(floor));
            ordinary = ordinary & (is_clear | side.equals(zero));
            let may_be_next = (rate.above(zero) & loss.at_most(limit * rate)).any();
            if ALL || may_be_next {
                let (distance, at_most) = rules::distances(loss, rate, error);
                distance.write(values, k);
                limit = limit.min(at_most);
                written[count] = (first / S::LANES + k) as u32;
                count += usize::from(may_be_next);
            }
        }
        self.distances.count = count;
        if (!ordinary).any() {
            self.note_exceptions(simd, block, vectors);
        }
        limit
    }

    /// Notes the states of a `block` that may be indifferent, or whose slope is not positive.
    #[inline(always)]
    fn note_exceptions<S: Simd>(&mut self, simd: S, block: Range<usize>, vectors: Vectors) {
        let (first, len, zero) = (block.start, block.len(), Vector::splat(simd, 0.0));
        let (sides, errors) = (&self.side[first..][..len], &self.errors[..len]);
        let Vectors { point, direction, .. } = vectors.block(first, len);
        let (sign, input_blur) =
            (zero.same(self.settings.sign), zero.same(self.settings.input_blur));
        let Patches { values, written, count, .. } = &mut self.unsettled[0];
        let (values, written) = (&mut values[first..][..len], &mut written[*count..]);
        let (mut more, mut not_positive) = (0, zero.above(zero));
        for k in 0..len / S::LANES {
            let (side, error) = (Vector::read(simd, sides, k), Vector::read(simd, errors, k));
            let (loss, is_state) =
                (rules::loss(side, Vector::read(simd, point, k)), !side.equals(zero));
            let gap = is_state.keep(rules::unsettled(loss, error, error * input_blur));
            gap.write(values, k);
            written[more] = (first / S::LANES + k) as u32;
            more += usize::from((!gap.equals(zero)).any());
            let slope = sign * Vector::read(simd, direction, k);
            not_positive =
                not_positive | (is_state & !slope.above(zero.same(rules::CLEARLY_POSITIVE)));
        }
        *count += more;
        self.all_positive &= !not_positive.any();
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
        for &k in &survey.distances.written[..survey.distances.count] {
            let (number, k) = (zero.same(f64::from(k)), k as usize);
            let rate = Vector::read(simd, sides, k) * Vector::read(simd, direction, k);
            let claim = rules::claim(Vector::read(simd, distances, k), limit, rate);
            (found, best) = (claim.above(best).select(number, found), claim.max(best));
        }
        let largest = best.largest();
        let lane = best.lanes().iter().position(|&claim| claim == largest).unwrap_or(0);
        (largest, found.lanes()[lane] as usize * S::LANES + lane)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A survey of resting states that are far from switching, after a pivot on state 0.
    fn surveyed(n: usize, spoil: impl Fn(&mut Survey)) -> Survey {
        let len = (n + 2).next_multiple_of(crate::real::MOST_LANES);
        let settings =
            Settings { price: n + 1, sign: 1.0, unit: 1e-15, input_blur: 1.0, least_resource: 1.0 };
        let mut survey = Survey::new(Aligned::new(vec![1.0; n], len).unwrap(), settings).unwrap();
        spoil(&mut survey);
        let (point, ones) = (vec![-1.0; len], vec![1.0; len]);
        let made = Made { number: 1, state: 0, step: 1.0, multiples: 1.0 };
        survey.after_pivot(made, Vectors { point: &point, direction: &ones, c: &ones });
        survey
    }

    #[test]
    fn a_nan_in_any_probe_leaves_its_state_in_doubt() {
        for n in [9, 300] {
            assert!(!surveyed(n, |_| {}).unsettled[0].any());
            for (probe, state) in (0..PROBES).flat_map(|k| (n - 8..n).map(move |i| (k, i))) {
                let survey = surveyed(n, |x| x.probes.view_mut().row(probe)[state] = f64::NAN);
                assert!(survey.error(state).is_nan());
                assert!(survey.unsettled[0].entries().any(|(i, gap)| i == state && gap.is_nan()));
            }
        }
    }
}

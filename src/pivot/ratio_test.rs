//! The ratio test, which finds the state that switches next, and those that may be indifferent. It
//! applies the [`rules`] to a SIMD vector of states at a time.

use super::probes::{PROBES, Pivot, Probes};
use super::rules::{self, Draws};
use super::vectors::Rounded;
use crate::kernel::{Aligned, Lane, Vector};
use crate::runtime::{Result, Simd, memory, vectorized, with_simd};

/// A row that has been fetched ahead is worth a pivot this much smaller than the largest.
const SMALLER_PIVOT: f64 = 0.25;
/// Up to this many entries, finding every distance is quicker than the branches that would spare most.
const FEW_ENTRIES: usize = if cfg!(test) { 24 } else { 400 };

pub(super) struct RatioTest {
    /// +1 for a passive state, −1 for an active one, and 0 for an entry that cannot switch.
    pub side: Aligned<f64>,
    /// −1 if the sweep goes bottom-up.
    pub sign: f64,
    /// Whether every marginal resource has been clearly positive, in every test.
    pub all_positive: bool,
    /// [`rules::unsettled`] at this breakpoint, and at the one before.
    pub unsettled: [Patches; 2],
    /// The distance to each switch that may be next.
    distances: Patches,
    /// How far the sweep may go before some state is clearly wrong.
    limit: f64,
    /// The errors of the block of entries in hand.
    errors: Aligned<f64>,
}

/// A list by state of which only a few vectors matter, and only those are written.
pub(super) struct Patches {
    values: Aligned<f64>,
    /// The numbers of those vectors, in the first `count` places. Each has `lanes` states.
    written: Vec<u32>,
    count: usize,
    lanes: usize,
}

impl Patches {
    fn new(len: usize) -> Result<Self> {
        let values = Aligned::new([], len)?;
        Ok(Self { values, written: memory::zeros(len)?, count: 0, lanes: 1 })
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

impl RatioTest {
    /// For vectors of `len` entries.
    pub fn new(sides: impl IntoIterator<Item = f64>, len: usize, sign: f64) -> Result<Self> {
        Ok(Self {
            side: Aligned::new(sides, len)?,
            sign,
            all_positive: true,
            unsettled: [Patches::new(len)?, Patches::new(len)?],
            distances: Patches::new(len)?,
            limit: 0.0,
            errors: Aligned::new([], len.min(Draws::PERIOD))?,
        })
    }

    /// Tests every state, at the start or after a `pivot`. The probes take that pivot in the same
    /// pass, so that the vectors are read from memory once.
    pub fn run(&mut self, probes: &mut Probes, pivot: Option<Pivot>, vectors: Rounded) {
        let at_j = pivot.map_or([0.0; PROBES], |pivot| probes.note(pivot, vectors.point));
        self.unsettled.swap(0, 1);
        with_simd!(simd => test_all(simd, self, probes, pivot, at_j, vectors));
        match pivot {
            Some(pivot) => probes.clear(pivot.state),
            None => self.unsettled[0].count = 0,
        }
    }

    /// The state that switches next: one of the `guessed`, if that is about as good as any.
    pub fn choose(
        &self,
        vectors: Rounded,
        mut guessed: impl Iterator<Item = usize>,
    ) -> Option<usize> {
        let rate = |i: usize| self.side[i] * vectors.ray[i];
        let (best, state) = with_simd!(simd => best_claim(simd, self, vectors.ray));
        let loss = |i: usize| rules::loss(self.side[i], vectors.point[i]);
        let distance = |i: usize| rules::distances(loss(i), rate(i), 0.0).0;
        let claim = |i: usize| rules::claim(distance(i), self.limit, rate(i));
        (self.limit < f64::INFINITY && best > 0.0)
            .then(|| guessed.find(|&i| claim(i) > SMALLER_PIVOT * best).unwrap_or(state))
    }

    /// By state: minus the distance to its switch.
    pub fn nearness(&self, vectors: Rounded, out: &mut Vec<f64>) {
        out.resize(self.side.len(), 0.0);
        let entries = self.side.iter().zip(vectors.point).zip(vectors.ray);
        vectorized!(for (out, ((&side, &point), &slope)) in out.iter_mut().zip(entries.clone()) {
            *out = -rules::distances(rules::loss(side, point), side * slope, 0.0).0;
        });
    }
}

/// The work of [`RatioTest::run`], for one instruction set.
#[inline(always)]
fn test_all<S: Simd>(
    simd: S,
    test: &mut RatioTest,
    probes: &mut Probes,
    pivot: Option<Pivot>,
    at_j: [f64; PROBES],
    vectors: Rounded,
) {
    let len = test.side.len();
    let mut limit = Vector::splat(simd, f64::INFINITY);
    for patches in [&mut test.unsettled[0], &mut test.distances] {
        patches.count = 0;
        patches.lanes = S::LANES;
    }
    // One loop over a block of entries would need more registers than AVX2 has, so there are two.
    for first in (0..len).step_by(Draws::PERIOD) {
        let len = Draws::PERIOD.min(len - first);
        probes.carry(simd, pivot, at_j, vectors, first, &mut test.errors[..len]);
        if let Some(j) = pivot.map(|x| x.state).filter(|j| (first..first + len).contains(j)) {
            test.errors[j - first] = 0.0;
        }
        let block = Block {
            simd,
            first,
            sides: &test.side[first..][..len],
            point: &vectors.point[first..][..len],
            ray: &vectors.ray[first..][..len],
            errors: &test.errors[..len],
            input_blur: limit.same(probes.input_blur),
            sign: limit.same(test.sign),
        };
        let floor = if test.all_positive { rules::CLEARLY_POSITIVE } else { f64::NEG_INFINITY };
        let has_exceptions = if test.side.len() <= FEW_ENTRIES {
            block.note_distances::<true>(&mut test.distances, &mut limit, floor)
        } else {
            block.note_distances::<false>(&mut test.distances, &mut limit, floor)
        };
        if has_exceptions {
            test.all_positive &= block.note_unsettled(&mut test.unsettled[0]);
        }
    }
    test.limit = limit.least();
}

/// Some entries of the sweep's vectors, from the `first` on, whose errors have just been set.
struct Block<'a, S: Simd> {
    simd: S,
    first: usize,
    sides: &'a [f64],
    point: &'a [f64],
    ray: &'a [f64],
    errors: &'a [f64],
    input_blur: Vector<S>,
    sign: Vector<S>,
}

impl<S: Simd> Block<'_, S> {
    /// The side, the loss, the slope along the ray and the error of the states of vector `k`.
    #[inline(always)]
    fn states(&self, k: usize) -> [Vector<S>; 4] {
        let side = Vector::read(self.simd, self.sides, k);
        let loss = rules::loss(side, Vector::read(self.simd, self.point, k));
        [side, loss, Vector::read(self.simd, self.ray, k), Vector::read(self.simd, self.errors, k)]
    }

    /// Writes the distance of each state that may be next, or of `ALL`, and lowers the `limit` of each
    /// lane. Returns whether any state may be indifferent, or has a slope that is not above the `floor`.
    #[inline(always)]
    fn note_distances<const ALL: bool>(
        &self,
        distances: &mut Patches,
        limit: &mut Vector<S>,
        floor: f64,
    ) -> bool {
        let len = self.point.len();
        let zero = self.sign.same(0.0);
        let mut count = distances.count;
        let written = &mut distances.written[..];
        let values = &mut distances.values[self.first..][..len];
        let mut ordinary = zero.equals(zero);
        for k in 0..len / S::LANES {
            let [side, loss, slope, error] = self.states(k);
            let rate = side * slope;
            let is_positive = (self.sign * slope).above(zero.same(floor));
            let is_clear = (error * self.input_blur).at_most(loss) & is_positive;
            ordinary = ordinary & (is_clear | side.equals(zero));
            let may_be_next = (rate.above(zero) & loss.at_most(*limit * rate)).any();
            if ALL || may_be_next {
                let (distance, at_most) = rules::distances(loss, rate, error);
                distance.write(values, k);
                *limit = limit.min(at_most);
                written[count] = (self.first / S::LANES + k) as u32;
                count += usize::from(may_be_next);
            }
        }
        distances.count = count;
        (!ordinary).any()
    }

    /// Notes the states that may be indifferent. Returns whether every slope is clearly positive.
    #[inline(always)]
    fn note_unsettled(&self, unsettled: &mut Patches) -> bool {
        let len = self.point.len();
        let zero = self.sign.same(0.0);
        let mut count = unsettled.count;
        let written = &mut unsettled.written[..];
        let values = &mut unsettled.values[self.first..][..len];
        let mut not_positive = zero.above(zero);
        for k in 0..len / S::LANES {
            let [side, loss, slope, error] = self.states(k);
            let is_state = !side.equals(zero);
            let gap = is_state.keep(rules::unsettled(loss, error, error * self.input_blur));
            gap.write(values, k);
            written[count] = (self.first / S::LANES + k) as u32;
            count += usize::from((!gap.equals(zero)).any());
            let is_positive = (self.sign * slope).above(zero.same(rules::CLEARLY_POSITIVE));
            not_positive = not_positive | (is_state & !is_positive);
        }
        unsettled.count = count;
        !not_positive.any()
    }
}

/// The largest [`rules::claim`], and its state.
#[inline(always)]
fn best_claim<S: Simd>(simd: S, test: &RatioTest, ray: &[f64]) -> (f64, usize) {
    let zero = Vector::splat(simd, 0.0);
    let limit = Vector::splat(simd, test.limit);
    let sides = &test.side[..];
    let distances = &test.distances.values[..];
    let mut best = zero;
    let mut found = zero;
    for &k in &test.distances.written[..test.distances.count] {
        let number = zero.same(f64::from(k));
        let k = k as usize;
        let rate = Vector::read(simd, sides, k) * Vector::read(simd, ray, k);
        let claim = rules::claim(Vector::read(simd, distances, k), limit, rate);
        found = claim.above(best).select(number, found);
        best = claim.max(best);
    }
    let largest = best.largest();
    let lane = best.lanes().iter().position(|&claim| claim == largest).unwrap_or(0);
    (largest, found.lanes()[lane] as usize * S::LANES + lane)
}

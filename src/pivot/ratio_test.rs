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
        let claim = |i: usize| rules::claim(self.distance(i, vectors), self.limit, rate(i));
        (self.limit < f64::INFINITY && best > 0.0)
            .then(|| guessed.find(|&i| claim(i) > SMALLER_PIVOT * best).unwrap_or(state))
    }

    #[inline(always)]
    fn distance(&self, i: usize, vectors: Rounded) -> f64 {
        let side = self.side[i];
        rules::distances(rules::loss(side, vectors.point[i]), side * vectors.ray[i], 0.0).0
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
        probes.carry(simd, (pivot, at_j), vectors, first, &mut test.errors[..len]);
        if let Some(j) = pivot.map(|x| x.state).filter(|j| (first..first + len).contains(j)) {
            test.errors[j - first] = 0.0;
        }
        let input_blur = limit.same(probes.input_blur);
        let block = Block {
            first,
            point: &vectors.point[first..][..len],
            ray: &vectors.ray[first..][..len],
            input_blur,
        };
        limit = if test.side.len() <= FEW_ENTRIES {
            test.test_block::<S, true>(simd, block, limit)
        } else {
            test.test_block::<S, false>(simd, block, limit)
        };
    }
    test.limit = limit.least();
}

/// Some entries of the sweep's vectors, from the `first` on, whose errors have just been set.
#[derive(Clone, Copy)]
struct Block<'a, S: Simd> {
    first: usize,
    point: &'a [f64],
    ray: &'a [f64],
    input_blur: Vector<S>,
}

impl RatioTest {
    /// Writes the distance of each state that may be next, or of `ALL`. Returns the `limit`, by lane,
    /// as these states leave it.
    #[inline(always)]
    fn test_block<S: Simd, const ALL: bool>(
        &mut self,
        simd: S,
        block: Block<S>,
        mut limit: Vector<S>,
    ) -> Vector<S> {
        let Block { first, point, ray, input_blur } = block;
        let len = point.len();
        let sides = &self.side[first..][..len];
        let errors = &self.errors[..len];
        let ray = &ray[..len];
        let zero = input_blur.same(0.0);
        let sign = input_blur.same(self.sign);
        let floor = if self.all_positive { rules::CLEARLY_POSITIVE } else { f64::NEG_INFINITY };
        let mut count = self.distances.count;
        let written = &mut self.distances.written[..];
        let values = &mut self.distances.values[first..][..len];
        let mut ordinary = zero.equals(zero);
        for k in 0..len / S::LANES {
            let (side, slope) = (Vector::read(simd, sides, k), Vector::read(simd, ray, k));
            let loss = rules::loss(side, Vector::read(simd, point, k));
            let rate = side * slope;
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
            self.note_exceptions(simd, block);
        }
        limit
    }

    /// Notes the states that may be indifferent, or whose slope is not positive.
    #[inline(always)]
    fn note_exceptions<S: Simd>(&mut self, simd: S, block: Block<S>) {
        let Block { first, point, ray, input_blur } = block;
        let len = point.len();
        let sides = &self.side[first..][..len];
        let errors = &self.errors[..len];
        let ray = &ray[..len];
        let zero = input_blur.same(0.0);
        let sign = input_blur.same(self.sign);
        let Patches { values, written, count, .. } = &mut self.unsettled[0];
        let values = &mut values[first..][..len];
        let written = &mut written[*count..];
        let mut more = 0;
        let mut not_positive = zero.above(zero);
        for k in 0..len / S::LANES {
            let (side, error) = (Vector::read(simd, sides, k), Vector::read(simd, errors, k));
            let loss = rules::loss(side, Vector::read(simd, point, k));
            let is_state = !side.equals(zero);
            let gap = is_state.keep(rules::unsettled(loss, error, error * input_blur));
            gap.write(values, k);
            written[more] = (first / S::LANES + k) as u32;
            more += usize::from((!gap.equals(zero)).any());
            let slope = sign * Vector::read(simd, ray, k);
            not_positive =
                not_positive | (is_state & !slope.above(zero.same(rules::CLEARLY_POSITIVE)));
        }
        *count += more;
        self.all_positive &= !not_positive.any();
    }
}

/// The largest [`rules::claim`], and its state.
#[inline(always)]
fn best_claim<S: Simd>(simd: S, test: &RatioTest, ray: &[f64]) -> (f64, usize) {
    let zero = Vector::splat(simd, 0.0);
    let limit = Vector::splat(simd, test.limit);
    let sides = &test.side[..];
    let distances = &test.distances.values[..];
    let (mut best, mut found) = (zero, zero);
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

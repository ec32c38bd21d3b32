//! The lanes' reduced tableau, and the probes that measure its error.

use super::sweep::{Pivot, Source, Vectors};
use super::vector::Ahead;
use crate::kernel::{Lane, Real, Vector};
use crate::pivot::rules;
use crate::pivot::rules::{Draws, MARGIN, SAMPLES};
use crate::runtime::Simd;

/// The rounding unit, with its margin.
pub(super) const UNIT: f64 = MARGIN * f64::UNIT;

/// The [`Draws`] to start with, and those of each pivot.
pub(super) struct Noise {
    initial: [Vec<f64>; SAMPLES],
    fresh: Vec<[&'static [f64]; SAMPLES]>,
}

impl Noise {
    pub fn new(n: usize, entries: usize) -> Self {
        Self {
            initial: [0, 1].map(|sample| Draws::initial(sample).take(entries).collect()),
            fresh: (0..n).map(|pivot| [0, 1].map(|sample| Draws::fresh(sample, pivot))).collect(),
        }
    }
}

pub(super) struct Dense<'a, S: Simd> {
    pub n: usize,
    /// `Dᵀ`, and the size of the terms behind it.
    pub table: &'a mut [Vector<S>],
    pub size: Vector<S>,
    pub noise: &'a Noise,
    /// All errors count in proportion to the travel, which starts as the spread of the rewards.
    pub probes: [&'a mut [Vector<S>]; SAMPLES],
    pub travel: Vector<S>,
    pub most_resource: Vector<S>,
    pub row: &'a mut [Vector<S>],
    pub state_of_row: &'a mut [Vector<S>],
    /// The next group's rewards and matrices.
    pub ahead: Option<[[Ahead; 2]; 2]>,
    pub forbids: bool,
}

impl<S: Simd> Dense<'_, S> {
    /// Makes ready to sweep the group just solved.
    #[inline(always)]
    pub fn begin(&mut self) {
        let Self { n, size, .. } = *self;
        for i in 0..self.row.len() {
            self.state_of_row[i] = size.same(f64::from(i as u32));
            for sample in 0..SAMPLES {
                let draw = if i == n { 0.0 } else { self.noise.initial[sample][i] };
                self.probes[sample][i] = size * size.same(draw);
            }
        }
    }

    #[inline(always)]
    pub fn shown(&self, i: usize) -> Vector<S> {
        rules::shown([self.probes[0][i], self.probes[1][i]])
    }

    /// The largest number that the tableau is multiplied by at this point or along this ray.
    #[inline(always)]
    pub fn travel_along(&self, vector: &[Vector<S>]) -> Vector<S> {
        let mut travel = self.travel.same(0.0);
        for i in 0..self.n {
            travel = travel.max(vector[i]);
        }
        travel.larger_size(vector[self.n] * self.most_resource)
    }

    /// Clears the pivot's entry of the live rows by `c`, and takes out the pivot's row as `row`.
    /// The last live row takes its place. Returns the sum of the sizes of the multiples of `c`.
    #[inline(always)]
    fn pivot_tableau(&mut self, c: &[Vector<S>], pivot: &Pivot<S>) -> Vector<S> {
        let width = c.len();
        let live = pivot.left;
        let (rows, last) = self.table.split_at_mut(live * width);
        let taken = &mut self.row[..width];
        let last = &last[..width];
        let is_last = self.state_of_row[live].equals(pivot.state);
        for i in 0..width {
            taken[i] = is_last.select(last[i], pivot.step.same(0.0));
        }
        let of_last = entry(last, pivot);
        let mut of_taken = of_last;
        let mut multiples = of_last.abs();
        for (r, row) in rows.chunks_exact_mut(width).enumerate() {
            let hit = self.state_of_row[r].equals(pivot.state);
            let own = entry(row, pivot);
            multiples = multiples + own.abs();
            if pivot.chosen.len() > FEW_ROWS && !hit.any() {
                for i in 0..width {
                    row[i] = row[i].minus_product(own, c[i]);
                }
                continue;
            }
            self.state_of_row[r] =
                hit.plus(self.state_of_row[live] - pivot.state, self.state_of_row[r]);
            let multiplier = hit.select(of_last, own);
            of_taken = hit.select(own, of_taken);
            for i in 0..width {
                taken[i] = hit.plus(row[i], taken[i]);
                row[i] = hit.select(last[i], row[i]).minus_product(multiplier, c[i]);
            }
        }
        for i in 0..width {
            taken[i] = taken[i].minus_product(of_taken, c[i]);
        }
        multiples
    }
}

/// Among more rows than this, most are no lane's pivot row, and reading one entry a lane is
/// quicker than looking at all of them.
const FEW_ROWS: usize = 16;

impl<S: Simd> Source<S> for Dense<'_, S> {
    #[inline(always)]
    fn pivot(&mut self, v: &mut Vectors<S>, pivot: &Pivot<S>) {
        let n = v.n;
        let entries = v.c.len();
        let one = pivot.step.same(1.0);
        if let Some([rewards, matrices]) = self.ahead {
            rewards.iter().for_each(|next| next.fetch::<S>(pivot.left));
            for i in 0..n {
                matrices.iter().for_each(|next| next.fetch::<S>((n - 1 - pivot.left) * n + i));
            }
        }
        let multiples = one + self.pivot_tableau(v.c, pivot);
        if self.forbids {
            let finished = one.same(0.0).above(pivot.state);
            for i in 0..entries {
                self.row[i] = finished.select(one.same(0.0) - v.ray[i], self.row[i]);
            }
        }
        let probed = [entry(self.probes[0], pivot), entry(self.probes[1], pivot)];
        let [first, second] = self.noise.fresh[pivot.left];
        let draws = [&first[..entries], &second[..entries]];
        for i in 0..entries {
            let c = v.c[i];
            v.point[i] = v.point[i].minus_product(pivot.step, c);
            v.ray[i] = rules::turned(one, c, self.row[i]);
            for sample in 0..SAMPLES {
                let carried = self.probes[sample][i].minus_product(probed[sample], c);
                let fresh = rules::fresh_terms(multiples, c, v.ray[i]);
                self.probes[sample][i] = carried.minus_product(one.same(draws[sample][i]), fresh);
            }
        }
        self.travel = self.travel.larger_size(self.travel_along(v.point));
        let per_probe = one.same(UNIT) * self.travel;
        for i in 0..entries {
            v.error[i] = per_probe * self.shown(i);
        }
    }

    #[inline(always)]
    fn slope_errors(&self, v: &mut Vectors<S>, first: bool) {
        let unit = self.travel.same(UNIT);
        if first {
            return v.error.fill(unit * self.size * self.most_resource);
        }
        let per_probe = unit * self.travel_along(v.ray);
        for i in 0..v.error.len() {
            v.error[i] = per_probe * self.shown(i);
        }
    }
}

/// `row[j]`, where each lane has its own `j`.
#[inline(always)]
fn entry<S: Simd>(row: &[Vector<S>], pivot: &Pivot<S>) -> Vector<S> {
    let mut found = row[0];
    if pivot.chosen.len() > FEW_ROWS {
        for lane in 0..S::LANES {
            found.lanes_mut()[lane] = row[pivot.places[lane]].lanes()[lane];
        }
    } else {
        for i in 1..pivot.chosen.len() {
            found = pivot.chosen[i].select(row[i], found);
        }
    }
    found
}

//! Measures a sweep's rounding error by carrying made-up errors through the same pivots.
//!
//! The computed path is the exact path of a slightly different arm. A *probe* starts as a random
//! change to every entry, of the size of that entry's own terms, and each pivot updates it as it
//! does the advantages. So it grows exactly when a real error would.

use crate::real::Real;
use crate::rules::{self, Draws, SAMPLES};
use crate::runtime::simd::vectorized;
use crate::tableau::Line;

pub(crate) struct Probes {
    draws: Draws,
    /// Errors in the advantages as they were solved.
    fixed: [Vec<f64>; SAMPLES],
    /// Errors in the tableau and the resources, which count in proportion to `travel`.
    growing: [Vec<f64>; SAMPLES],
    /// The largest loss or charge, so far, that the tableau has been multiplied by.
    pub travel: f64,
    /// The rounding unit, with its margin.
    unit: f64,
}

impl Probes {
    pub fn new(entries: usize, unit: f64) -> Self {
        let blank = || [(); SAMPLES].map(|()| vec![0.0; entries]);
        Self { draws: Draws::new(entries), fixed: blank(), growing: blank(), travel: 0.0, unit }
    }

    /// Starts again from a line just solved, on which the sweep is `distance` from the point.
    pub fn reset<T>(&mut self, line: &Line<T>, distance: f64, least_resource: f64) {
        for sample in 0..SAMPLES {
            for (i, (size, draw)) in line.sizes.iter().zip(self.draws.initial(sample)).enumerate() {
                self.fixed[sample][i] = draw * (size.point + distance * size.direction);
                self.growing[sample][i] = draw * size.response.max(size.resource / least_resource);
            }
        }
        self.travel = 0.0;
    }

    /// Follows pivot number `pivot`, on state `j`.
    pub fn follow<T: Real>(&mut self, pivot: usize, j: usize, c: &[T], row: &[T]) {
        let (len, row) = (c.len(), &row[..c.len()]);
        for sample in 0..SAMPLES {
            let (fixed, growing) =
                (&mut self.fixed[sample][..len], &mut self.growing[sample][..len]);
            let (fixed_at_j, growing_at_j) = (fixed[j], growing[j]);
            let draws = &self.draws.fresh(sample, pivot)[..len];
            vectorized!(for i in 0..len {
                let fresh = rules::fresh_terms(c[i].approx(), row[i].approx());
                fixed[i] -= fixed_at_j * c[i].approx();
                growing[i] += draws[i] * fresh - growing_at_j * c[i].approx();
            });
            (fixed[j], growing[j]) = (0.0, 0.0);
        }
    }

    /// Writes the error of every entry of the point.
    pub fn errors(&self, out: &mut [f64]) {
        let (len, unit, travel) = (out.len(), self.unit, self.travel);
        let [a, b] = self.fixed.each_ref().map(|probe| &probe[..len]);
        let [c, d] = self.growing.each_ref().map(|probe| &probe[..len]);
        vectorized!(for i in 0..len {
            out[i] = unit * (rules::shown([a[i], b[i]]) + travel * rules::shown([c[i], d[i]]));
        });
    }

    /// The error of entry `i` of a direction along which `travel` grows at most at this `speed`.
    pub fn slope_error(&self, i: usize, speed: f64) -> f64 {
        self.unit * speed * rules::shown(self.growing.each_ref().map(|probe| probe[i]))
    }
}

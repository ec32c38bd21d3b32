//! Pivots that have been made and not yet applied to the tableau.

use crate::kernel::{Mat, MatMut, Real, linalg};
use crate::pivot::rules::SAMPLES;
use crate::runtime::{Job, Result};

pub(super) struct Panel<T> {
    /// Row `t` is `c` of pivot `t`.
    rows: Mat<T>,
    /// Above the diagonal, entry `(s, t)` is `c` of pivot `s` at the state of pivot `t`.
    triangle: Mat<T>,
    pub pivots: Vec<Delayed>,
    /// How many columns the tableau still keeps.
    pub width: usize,
    /// Sums of all the rows of the tableau, with random signs, before these pivots. An entry is
    /// about as large as the length of that column.
    pub samples: Mat<T>,
}

pub(super) struct Delayed {
    pub state: usize,
    pub column: usize,
    /// The multiple of `c` that it takes off each of the samples.
    pub multiples: [f64; SAMPLES],
}

impl<T: Real> Panel<T> {
    pub fn new(depth: usize, width: usize) -> Result<Self> {
        Ok(Self {
            rows: Mat::zeros(depth, width)?,
            triangle: Mat::zeros(depth, depth)?,
            pivots: Vec::with_capacity(depth),
            width,
            samples: Mat::zeros(SAMPLES, width)?,
        })
    }

    pub fn len(&self) -> usize {
        self.pivots.len()
    }

    pub fn clear(&mut self) {
        self.pivots.clear();
    }

    /// Appends a pivot, and returns the row in which to write its `c`.
    pub fn push(&mut self, state: usize, column: usize) -> &mut [T] {
        let t = self.len();
        let rows = self.rows.view();
        let samples = self.samples.view();
        let mut triangle = self.triangle.view_mut();
        let mut multiples = [0, 1].map(|sample| samples.row(sample)[column].approx());
        for (s, earlier) in self.pivots.iter().enumerate() {
            let entry = rows.row(s)[column];
            triangle.row(s)[t] = entry;
            for sample in 0..SAMPLES {
                multiples[sample] -= earlier.multiples[sample] * entry.approx();
            }
        }
        self.pivots.push(Delayed { state, column, multiples });
        self.rows.view_mut().into_row(t)
    }

    /// Exchanges columns in order, as the tableau is about to, and drops one for each exchange.
    pub fn drop_columns(&mut self, swaps: &[(usize, usize)]) {
        (0..self.len()).for_each(|t| swap_all(self.rows.view_mut().row(t), swaps));
        (0..SAMPLES).for_each(|sample| swap_all(self.samples.view_mut().row(sample), swaps));
        self.width -= swaps.len();
    }

    /// Applies all the pivots to the samples.
    pub fn update_samples(&mut self) {
        let c = self.rows.view().block(0..self.len(), 0..self.width);
        for sample in 0..SAMPLES {
            let multiples = self.pivots.iter().map(|pivot| T::of(pivot.multiples[sample]));
            let row = &mut self.samples.view_mut().into_row(sample)[..self.width];
            linalg::subtract_from_row(row, &multiples.collect::<Vec<_>>(), c);
        }
    }

    /// Applies the pivots from number `from` on to the columns of `rows` that are kept.
    ///
    /// Pivot `t` subtracts `c` times the row's entry in its column *at that time*. Those
    /// multipliers solve a unit triangular system, and then one product does the rest.
    pub fn apply(&self, from: usize, rows: MatMut<T>, scratch: MatMut<T>, job: Job) -> Result<()> {
        let range = from..self.len();
        let count = rows.rows();
        let pivots = &self.pivots[range.clone()];
        if pivots.is_empty() {
            return Ok(());
        }
        let mut multipliers = scratch.block(0..count, 0..pivots.len());
        for i in 0..count {
            let row = rows.view().row(i);
            multipliers.row(i).iter_mut().zip(pivots).for_each(|(u, pivot)| *u = row[pivot.column]);
        }
        let triangle = self.triangle.view().block(range.clone(), range.clone());
        linalg::solve_right(triangle, multipliers.reborrow(), job)?;
        let c = self.rows.view().block(range, 0..self.width);
        linalg::subtract_product(rows.block(0..count, 0..self.width), multipliers.view(), c, job)
    }
}

pub fn swap_all<T>(row: &mut [T], swaps: &[(usize, usize)]) {
    swaps.iter().for_each(|&(p, q)| row.swap(p, q));
}

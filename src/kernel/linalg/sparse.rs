//! Sparse LU of a diagonally dominant M-matrix, free of subtraction.
//!
//! The matrix is given by its off-diagonal weights `w ≥ 0` and its row sums `slack ≥ 0`. Each
//! pivot is rebuilt as a sum of those (Grassmann, Taksar and Heyman's rule), so every entry of
//! the factors has a small relative error however slowly the chain mixes.

use super::Spread;
use crate::kernel::real::Real;
use crate::runtime::{Job, Result, memory, vectorized};

/// Shorter rows gain nothing from being added up as a dense block.
const SHORTEST_IN_A_BLOCK: usize = 6;

/// Compressed rows, built by appending.
pub struct Rows<T> {
    pub(super) ends: Vec<usize>,
    columns: Vec<u32>,
    values: Vec<T>,
}

impl<T> Default for Rows<T> {
    fn default() -> Self {
        Self { ends: vec![0], columns: Vec::new(), values: Vec::new() }
    }
}

impl<T: Copy> Rows<T> {
    pub fn push_row(&mut self, entries: impl Iterator<Item = (usize, T)>) -> Result<()> {
        self.reserve(entries.size_hint().1.unwrap_or(0))?;
        entries.for_each(|(j, value)| self.push(j, value));
        self.end_row();
        Ok(())
    }

    pub fn entries(&self) -> usize {
        self.values.len()
    }

    /// Makes room for a row of up to `entries` entries.
    pub fn reserve(&mut self, entries: usize) -> Result<()> {
        memory::grow(&mut self.ends, 1)?;
        memory::grow(&mut self.columns, entries)?;
        memory::grow(&mut self.values, entries)
    }

    #[inline(always)]
    pub fn push(&mut self, column: usize, value: T) {
        self.columns.push(column as u32);
        self.values.push(value);
    }

    pub fn end_row(&mut self) {
        self.ends.push(self.values.len());
    }

    #[inline(always)]
    pub fn slices(&self, i: usize) -> (&[u32], &[T]) {
        let range = self.ends[i]..self.ends[i + 1];
        (&self.columns[range.clone()], &self.values[range])
    }

    #[inline(always)]
    pub fn row(&self, i: usize) -> impl Iterator<Item = (usize, T)> {
        let (columns, values) = self.slices(i);
        columns.iter().zip(values).map(|(&j, &value)| (j as usize, value))
    }

    pub fn clear(&mut self) {
        self.ends.truncate(1);
        self.columns.clear();
        self.values.clear();
    }
}

/// `B = (diag(pivot) − lower) · (I − upper)`, with `lower` and `upper` not negative.
pub struct Factors<T> {
    lower: Rows<T>,
    pub upper: Rows<T>,
    /// By row: what leaks away, as a share of its pivot.
    pub slack: Vec<T>,
    reciprocals: Vec<T>,
    /// By row: the first row on which its entry of a forward solve depends.
    earliest: Vec<usize>,
    /// By row of `upper`: whether the next row has the same columns but for the first, which is its own.
    goes_on: Vec<bool>,
    /// Multiply-adds of the last factorisation.
    pub work: usize,
    /// Factoring stops, as if at a singular row, once the work is well beyond this.
    pub most_work: usize,
}

impl<T: Real> Factors<T> {
    pub fn new() -> Self {
        Self {
            lower: Rows::default(),
            upper: Rows::default(),
            slack: Vec::new(),
            reciprocals: Vec::new(),
            earliest: Vec::new(),
            goes_on: Vec::new(),
            work: 0,
            most_work: usize::MAX,
        }
    }

    /// Factors the matrix whose row `i` has the entries `weights(i)`, with row sums `slack`.
    /// Returns the row at which it is singular, if it is. It may have more `columns` than rows.
    pub fn factor<I: Iterator<Item = (usize, T)>>(
        &mut self,
        weights: impl Fn(usize) -> I,
        mut slack: Vec<T>,
        columns: usize,
        job: Job,
    ) -> Result<Option<usize>> {
        let singular = vectorized!(T => self.eliminate(&weights, &mut slack, columns, job));
        self.slack = slack;
        singular
    }

    /// The entries of both factors.
    pub fn fill(&self) -> usize {
        self.lower.entries() + self.upper.entries()
    }

    #[inline(always)]
    fn eliminate<I: Iterator<Item = (usize, T)>>(
        &mut self,
        weights: impl Fn(usize) -> I,
        slack: &mut [T],
        columns: usize,
        job: Job,
    ) -> Result<Option<usize>> {
        /// After this many multiply-adds it checks for cancellation, and for too much work.
        const WORK_A_REVIEW: usize = 1 << 18;
        let n = slack.len();
        self.lower.clear();
        self.upper.clear();
        self.reciprocals.resize(n, T::zero());
        self.earliest.clear();
        self.goes_on.clear();
        self.goes_on.resize(n, false);
        self.work = 0;
        let mut checked = 0;
        let mut row = Spread::new(columns)?;
        let mut right = Vec::new();
        for i in 0..n {
            if self.work > checked + WORK_A_REVIEW {
                job.check()?;
                checked = self.work;
                if self.work > self.most_work {
                    return Ok(Some(i));
                }
            }
            self.lower.reserve(i)?;
            self.upper.reserve(columns - i)?;
            for (j, weight) in weights(i) {
                row.add(j, weight);
            }
            let mut pivot = T::zero();
            let mut earliest = i;
            while let Some((k, weight)) = row.pop() {
                if k > i {
                    pivot = pivot + weight;
                    right.push((k, weight));
                } else if k < i {
                    let weight = weight.flush();
                    self.lower.push(k, weight);
                    earliest = earliest.min(self.earliest[k]);
                    slack[i] = slack[i] + weight * slack[k];
                    self.work += self.add_upper_row(k, weight, &mut row) + 1;
                }
            }
            pivot = pivot + slack[i];
            if pivot.flush().is_zero() {
                return Ok(Some(i));
            }
            // In software a division costs a hundred products, and neighbouring policies share most pivots.
            let is_known = !T::VECTORS && (self.reciprocals[i] * pivot - T::of(1.0)).is_zero();
            let reciprocal = if is_known { self.reciprocals[i] } else { T::of(1.0) / pivot };
            slack[i] = (slack[i] * reciprocal).flush();
            for (j, weight) in right.drain(..) {
                self.upper.push(j, (weight * reciprocal).flush());
            }
            self.reciprocals[i] = reciprocal;
            self.earliest.push(earliest);
            self.lower.end_row();
            self.upper.end_row();
            let own = self.upper.slices(i).0;
            if i > 0 && own.len() >= SHORTEST_IN_A_BLOCK {
                self.goes_on[i - 1] =
                    self.upper.slices(i - 1).0.split_first() == Some((&(i as u32), own));
            }
        }
        Ok(None)
    }

    /// Adds a multiple of row `k` of `upper` to a `row` whose entry `k` has just been taken out, and
    /// returns its length. While the row [`Spread::is_in_a_block`], no such entry may be passed over.
    #[inline(always)]
    pub fn add_upper_row(&self, k: usize, weight: T, row: &mut Spread<T>) -> usize {
        let upper = self.upper.slices(k);
        row.add_row_of_block(weight, upper, self.goes_on[k]);
        upper.0.len()
    }

    /// `x = B⁻¹ · x`, for `W` right-hand sides side by side.
    #[inline(always)]
    pub fn solve<const W: usize>(&self, x: &mut [[T; W]]) {
        self.solve_lower(x);
        self.backward(x);
    }

    /// The forward substitution of [`Self::solve`] alone.
    #[inline(always)]
    pub fn solve_lower<const W: usize>(&self, x: &mut [[T; W]]) {
        for i in 0..x.len() {
            self.forward(x, i);
        }
    }

    /// Column `k` of `x` becomes column `columns[k]` of `B⁻¹`.
    #[inline(always)]
    pub fn inverse_columns<const W: usize>(&self, columns: &[usize], x: &mut [[T; W]]) {
        let mut waiting: Vec<(usize, usize)> = columns.iter().copied().zip(0..).collect();
        waiting.sort_unstable_by(|a, b| b.cmp(a));
        let mut latest = None;
        for i in 0..x.len() {
            x[i] = [T::zero(); W];
            if let Some((_, k)) = waiting.pop_if(|&mut (column, _)| column == i) {
                x[i][k] = T::of(1.0);
                latest = Some(i);
            }
            if latest >= Some(self.earliest[i]) {
                self.forward(x, i);
            }
        }
        self.backward(x);
    }

    #[inline(always)]
    fn forward<const W: usize>(&self, x: &mut [[T; W]], i: usize) {
        let sum = gather(x[i], &self.lower, i, x);
        for k in 0..W {
            x[i][k] = (sum[k] * self.reciprocals[i]).flush();
        }
    }

    #[inline(always)]
    fn backward<const W: usize>(&self, x: &mut [[T; W]]) {
        for i in (0..x.len()).rev() {
            let sum = gather(x[i], &self.upper, i, x);
            for k in 0..W {
                x[i][k] = sum[k].flush();
            }
        }
    }

    /// `y = y · B⁻¹`.
    #[inline(always)]
    pub fn solve_transposed(&self, y: &mut [T]) {
        for i in 0..y.len() {
            let value = y[i].flush();
            for (j, weight) in self.upper.row(i) {
                y[j] = y[j] + weight * value;
            }
        }
        for i in (0..y.len()).rev() {
            let value = (y[i] * self.reciprocals[i]).flush();
            y[i] = value;
            for (j, weight) in self.lower.row(i) {
                y[j] = y[j] + weight * value;
            }
        }
    }
}

/// `start + rows[i] · x`.
#[inline(always)]
pub fn gather<T: Real, const W: usize>(
    start: [T; W],
    rows: &Rows<T>,
    i: usize,
    x: &[[T; W]],
) -> [T; W] {
    let mut sum = start;
    let (columns, values) = rows.slices(i);
    for (&j, &weight) in columns.iter().zip(values) {
        let other = &x[j as usize];
        for k in 0..W {
            sum[k] = sum[k] + weight * other[k];
        }
    }
    sum
}

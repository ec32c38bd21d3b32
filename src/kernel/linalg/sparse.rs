//! Sparse LU of a diagonally dominant M-matrix, free of subtraction.
//!
//! The matrix is given by its off-diagonal weights `w ≥ 0` and its row sums `slack ≥ 0`. Each
//! pivot is rebuilt as a sum of those (Grassmann, Taksar and Heyman's rule), so every entry of
//! the factors has a small relative error however slowly the chain mixes.
//!
//! One policy's matrix is often nearly triangular, although those of all policies together fill in. It can
//! then be factored *by components*: only the moves within each strongly connected component take part
//! in the elimination, and those that leave it are kept as they are.

use super::{Components, Rows, Spread};
use crate::kernel::real::Real;
use crate::runtime::{Job, Result, memory, vectorized};

/// Shorter rows gain nothing from being added up as a dense block.
const SHORTEST_IN_A_BLOCK: usize = 6;

/// `B = (diag(pivot) − lower) · (I − upper)`, with `lower` and `upper` not negative.
pub struct Factors<T> {
    pub(super) lower: Rows<T>,
    pub upper: Rows<T>,
    /// By row: what leaks away, as a share of its pivot.
    pub slack: Vec<T>,
    pub(super) reciprocals: Vec<T>,
    /// By row: the first row on which its entry of a forward solve depends.
    pub(super) earliest: Vec<usize>,
    /// By row of `upper`: whether the next row has the same columns but for the first, which is its own.
    goes_on: Vec<bool>,
    /// By row: the variant that was factored. It is empty unless the last factorisation was completed.
    variants: Vec<u8>,
    /// The multiply-adds of making each row, and their sum.
    works: Vec<usize>,
    pub work: usize,
    /// Factoring stops, as if at a singular row, once the work is well beyond this.
    pub most_work: usize,
    /// Smaller entries are dropped, from the factors and from solutions.
    pub negligible: f64,
    /// Whether to factor by components, which takes a square matrix.
    pub by_components: bool,
    /// If it was: they, and the weights that leave them. All rows are then by place among the components,
    /// while their columns have the matrix's own numbers.
    pub(super) components: Option<Components>,
    pub(super) leaving: Rows<T>,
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
            variants: Vec::new(),
            works: Vec::new(),
            work: 0,
            most_work: usize::MAX,
            negligible: T::NEGLIGIBLE,
            by_components: false,
            components: None,
            leaving: Rows::default(),
        }
    }

    /// Factors the matrix in which `row(i)` gives the weights and the slack of row `i`. Returns the
    /// row at which it is singular, if it is. It may have more `columns` than rows.
    ///
    /// Neighbouring policies share most of their rows. So each row has a number in `variants`, such as
    /// its action, and must be as it was last time if that number is. Only the rows of the factors that
    /// a change reaches are made again.
    pub fn factor<I: Iterator<Item = (usize, T)>>(
        &mut self,
        variants: Vec<u8>,
        row: impl Fn(usize) -> (I, T),
        columns: usize,
        job: Job,
    ) -> Result<Option<usize>> {
        if !self.by_components {
            return self.factor_in_order(variants, row, columns, job);
        }
        let n = variants.len();
        let mut rows = Rows::default();
        let mut slacks = memory::with_capacity(n)?;
        for (weights, slack) in (0..n).map(row) {
            rows.push_row(weights)?;
            slacks.push(slack);
        }
        let components = Components::new(n, |i| rows.slices(i).0)?;
        let Components { states, places, .. } = &components;
        let mut within = Rows::default();
        self.leaving.clear();
        for (first, place) in components.ranges().flat_map(|x| x.clone().map(move |k| (x.start, k)))
        {
            let i = states[place] as usize;
            let stays = |&(j, _): &(usize, T)| places[j] as usize >= first;
            within.push_row(rows.row(i).filter(stays).map(|(j, x)| (places[j] as usize, x)))?;
            self.leaving.push_row(rows.row(i).filter(|entry| !stays(entry)))?;
            slacks[i] =
                self.leaving.row(place).fold(slacks[i], |slack, (_, weight)| slack + weight);
        }
        self.variants.clear();
        let row = |place: usize| (within.row(place), slacks[states[place] as usize]);
        let singular = self.factor_in_order(variants, row, n, job)?;
        let singular = singular.map(|place| states[place] as usize);
        self.lower.renumber(states);
        self.upper.renumber(states);
        self.components = Some(components);
        Ok(singular)
    }

    fn factor_in_order<I: Iterator<Item = (usize, T)>>(
        &mut self,
        variants: Vec<u8>,
        row: impl Fn(usize) -> (I, T),
        columns: usize,
        job: Job,
    ) -> Result<Option<usize>> {
        let n = variants.len();
        let before = std::mem::take(&mut self.variants);
        if before.is_empty() {
            self.lower.clear();
            self.upper.clear();
            self.slack.resize(n, T::zero());
            self.reciprocals.resize(n, T::zero());
            self.earliest.resize(n, 0);
            self.goes_on.resize(n, false);
            self.works.resize(n, 0);
        }
        let changed = before.iter().zip(&variants).map(|(before, now)| before != now).collect();
        let singular = vectorized!(T => self.eliminate(&row, changed, columns, job))?;
        self.work = self.works.iter().sum();
        if singular.is_none() {
            self.variants = variants;
        }
        Ok(singular)
    }

    #[inline(always)]
    pub fn flush(&self, x: T) -> T {
        if T::NEGLIGIBLE > 0.0 && x.approx().abs() < self.negligible { T::zero() } else { x }
    }

    /// The entries of both factors.
    pub fn fill(&self) -> usize {
        self.lower.entries() + self.upper.entries() + self.leaving.entries()
    }

    /// `changed` has an entry for each row that is still stored. That says whether the matrix has
    /// changed there, and once the row has been passed, whether the rows that use it will notice.
    #[inline(always)]
    fn eliminate<I: Iterator<Item = (usize, T)>>(
        &mut self,
        row_of: impl Fn(usize) -> (I, T),
        mut changed: Vec<bool>,
        columns: usize,
        job: Job,
    ) -> Result<Option<usize>> {
        /// After this many multiply-adds it checks for cancellation, and for too much work.
        const WORK_A_REVIEW: usize = 1 << 18;
        let mut work = 0;
        let mut checked = 0;
        let mut row = Spread::new(columns)?;
        let mut right = Vec::new();
        for i in 0..self.slack.len() {
            let uses_a_change = || self.lower.slices(i).0.iter().any(|&k| changed[k as usize]);
            if changed.get(i) == Some(&false) && !uses_a_change() {
                continue;
            }
            if work > checked + WORK_A_REVIEW {
                job.check()?;
                checked = work;
                if work > self.most_work {
                    return Ok(Some(i));
                }
            }
            self.lower.reserve(i)?;
            self.upper.reserve(columns - i)?;
            if i > 0 {
                self.goes_on[i - 1] = false;
            }
            let (weights, mut slack) = row_of(i);
            for (j, weight) in weights {
                row.add(j, weight);
            }
            let mut pivot = T::zero();
            let mut earliest = i;
            let work_before = work;
            while let Some((k, weight)) = row.pop() {
                if k > i {
                    pivot = pivot + weight;
                    right.push((k, weight));
                } else if k < i {
                    let weight = self.flush(weight);
                    self.lower.push(k, weight);
                    earliest = earliest.min(self.earliest[k]);
                    slack = slack + weight * self.slack[k];
                    work += self.add_upper_row(k, weight, &mut row) + 1;
                }
            }
            pivot = pivot + slack;
            if self.flush(pivot).is_zero() {
                return Ok(Some(i));
            }
            // In software a division costs many products, and neighbouring policies share most pivots.
            let is_known = !T::VECTORS && (self.reciprocals[i] * pivot - T::of(1.0)).is_zero();
            let reciprocal = if is_known { self.reciprocals[i] } else { T::of(1.0) / pivot };
            for (j, weight) in right.drain(..) {
                self.upper.push(j, self.flush(weight * reciprocal));
            }
            self.reciprocals[i] = reciprocal;
            self.earliest[i] = earliest;
            self.works[i] = work - work_before;
            self.store_row(i, self.flush(slack * reciprocal), &mut changed);
        }
        Ok(None)
    }

    /// Makes the open rows of the factors their row `i`. One with new columns has no room where the old
    /// one was, so all the later rows are dropped.
    #[inline(always)]
    fn store_row(&mut self, i: usize, slack: T, changed: &mut Vec<bool>) {
        let old_slack = std::mem::replace(&mut self.slack[i], slack);
        let is_stored = i < changed.len();
        if is_stored && self.lower.open_row_fits(i) && self.upper.open_row_fits(i) {
            self.lower.overwrite(i);
            changed[i] = self.upper.overwrite(i) || !(old_slack - slack).is_zero();
        } else {
            if is_stored {
                changed.clear();
                self.lower.cut_back(i);
                self.upper.cut_back(i);
            }
            self.lower.end_row();
            self.upper.end_row();
        }
        let own = self.upper.slices(i).0;
        if i > 0 && own.len() >= SHORTEST_IN_A_BLOCK {
            self.goes_on[i - 1] =
                self.upper.slices(i - 1).0.split_first() == Some((&(i as u32), own));
        }
    }

    /// Adds a multiple of row `k` of `upper` to a `row` whose entry `k` has just been taken out, and
    /// returns its length. While the row [`Spread::is_in_a_block`], no such entry may be passed over.
    #[inline(always)]
    pub fn add_upper_row(&self, k: usize, weight: T, row: &mut Spread<T>) -> usize {
        let upper = self.upper.slices(k);
        row.add_row_of_block(weight, upper, self.goes_on[k]);
        upper.0.len()
    }
}

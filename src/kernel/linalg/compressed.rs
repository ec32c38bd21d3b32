//! Sparse matrices, stored by rows.

use crate::kernel::real::Real;
use crate::runtime::{Job, Result, memory};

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
    /// The first `count` rows that `row` gives, which must have at most these `entries` in all.
    pub fn of<I>(count: usize, entries: usize, job: Job, row: impl Fn(usize) -> I) -> Result<Self>
    where
        I: Iterator<Item = (usize, T)>,
    {
        let mut rows = Self::default();
        memory::grow(&mut rows.ends, count)?;
        rows.reserve(entries)?;
        for i in 0..count {
            job.check_at(i)?;
            row(i).for_each(|(j, value)| rows.push(j, value));
            rows.end_row();
        }
        Ok(rows)
    }

    pub fn push_row(&mut self, entries: impl IntoIterator<Item = (usize, T)>) -> Result<()> {
        let entries = entries.into_iter();
        self.reserve(entries.size_hint().1.unwrap_or(0))?;
        entries.for_each(|(j, value)| self.push(j, value));
        self.end_row();
        Ok(())
    }

    pub fn entries(&self) -> usize {
        self.values.len()
    }

    /// Makes room for a row of up to `entries` entries.
    #[inline(always)]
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

    #[inline(always)]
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

    /// Where each row starts and the last one ends, and all the columns and values.
    pub fn parts(&self) -> (&[usize], &[u32], &[T]) {
        (&self.ends, &self.columns, &self.values)
    }

    /// Gives each column `j` the number `numbers[j]`.
    pub(super) fn renumber(&mut self, numbers: &[u32]) {
        self.columns.iter_mut().for_each(|j| *j = numbers[*j as usize]);
    }

    pub fn clear(&mut self) {
        self.ends.truncate(1);
        self.columns.clear();
        self.values.clear();
    }

    /// Where the entries of the *open* row begin, which is the one that has not been ended.
    #[inline(always)]
    fn open_row(&self) -> usize {
        self.ends[self.ends.len() - 1]
    }

    /// Whether the open row has the columns of row `i`.
    #[inline(always)]
    pub(super) fn open_row_fits(&self, i: usize) -> bool {
        self.columns[self.open_row()..].iter().eq(self.slices(i).0)
    }

    /// Drops the rows from `i` on, so that the open row will be row `i`.
    pub(super) fn cut_back(&mut self, i: usize) {
        let dropped = self.ends[i]..self.open_row();
        self.columns.drain(dropped.clone());
        self.values.drain(dropped);
        self.ends.truncate(i + 1);
    }
}

impl<T: Real> Rows<T> {
    /// Moves the open row into the place of row `i`, which it must fit. Returns whether they differed.
    #[inline(always)]
    pub(super) fn overwrite(&mut self, i: usize) -> bool {
        let open = self.open_row();
        let (ended, new) = self.values.split_at_mut(open);
        let mut differs = false;
        for (old, &new) in ended[self.ends[i]..].iter_mut().zip(&*new) {
            differs |= !(std::mem::replace(old, new) - new).is_zero();
        }
        self.columns.truncate(open);
        self.values.truncate(open);
        differs
    }
}

/// `sum + rows[i] · x`.
#[inline(always)]
pub fn gather<T: Real, const W: usize>(
    mut sum: [T; W],
    rows: &Rows<T>,
    i: usize,
    x: &[[T; W]],
) -> [T; W] {
    let (columns, values) = rows.slices(i);
    for (&j, &weight) in columns.iter().zip(values) {
        let other = &x[j as usize];
        for k in 0..W {
            sum[k] = sum[k] + weight * other[k];
        }
    }
    sum
}

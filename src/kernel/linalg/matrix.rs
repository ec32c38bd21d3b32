//! A row-major matrix and its views, whose rows are slices.

use crate::kernel::real::Real;
use crate::runtime::{Result, memory, one_liners, spare};
use std::any::TypeId;
use std::marker::PhantomData;
use std::ops::{Deref, DerefMut, Range};

const CACHE_LINE: usize = 64;

pub struct Mat<T> {
    buffer: Vec<T>,
    /// Takes the buffer when the matrix is dropped.
    release: fn(Vec<T>),
    start: usize,
    rows: usize,
    cols: usize,
    stride: usize,
}

/// Rows start on cache lines, an odd number apart: at a power of two, a whole column would compete
/// for one cache set.
pub fn stride_for<T>(cols: usize) -> usize {
    let line = (CACHE_LINE / size_of::<T>()).max(1);
    if cols < line { cols } else { (cols.div_ceil(line) | 1) * line }
}

impl<T: Real> Mat<T> {
    pub fn zeros(rows: usize, cols: usize) -> Result<Self> {
        Self::new(rows, cols, |reused| reused.fill(T::zero()))
    }

    /// A matrix that may hold any numbers, for code that writes each entry before reading it.
    pub fn unwritten(rows: usize, cols: usize) -> Result<Self> {
        Self::new(rows, cols, |_| {})
    }

    fn new(rows: usize, cols: usize, prepare: fn(&mut [T])) -> Result<Self> {
        let line = (CACHE_LINE / size_of::<T>()).max(1);
        let stride = stride_for::<T>(cols);
        let len = rows.saturating_mul(stride).saturating_add(line);
        let buffer = match spare::take(len) {
            Some(mut reused) => {
                prepare(&mut reused[..len]);
                reused
            }
            None => memory::zeros(len)?,
        };
        let start = buffer.as_ptr().align_offset(CACHE_LINE).min(line);
        Ok(Self { buffer, release: spare::keep, start, rows, cols, stride })
    }

    pub fn view(&self) -> MatRef<'_, T> {
        let Self { rows, cols, stride, .. } = *self;
        MatRef { first: self.buffer[self.start..].as_ptr(), rows, cols, stride, life: PhantomData }
    }

    pub fn view_mut(&mut self) -> MatMut<'_, T> {
        let Self { rows, cols, stride, .. } = *self;
        let first = self.buffer[self.start..].as_mut_ptr();
        MatMut(MatRef { first, rows, cols, stride, life: PhantomData }, PhantomData)
    }
}

impl<T> Drop for Mat<T> {
    fn drop(&mut self) {
        (self.release)(std::mem::take(&mut self.buffer));
    }
}

/// A list that starts on a cache line, so that no vector load straddles two.
pub struct Aligned<T>(Mat<T>);

impl<T: Real> Aligned<T> {
    /// `values`, and then zeros up to `len`.
    pub fn new(values: impl IntoIterator<Item = T>, len: usize) -> Result<Self> {
        let mut list = Self(Mat::zeros(1, len)?);
        list.iter_mut().zip(values).for_each(|(entry, value)| *entry = value);
        Ok(list)
    }
}

impl<T: Real> Deref for Aligned<T> {
    type Target = [T];

    #[inline(always)]
    fn deref(&self) -> &[T] {
        &self.0.buffer[self.0.start..][..self.0.cols]
    }
}

impl<T: Real> DerefMut for Aligned<T> {
    #[inline(always)]
    fn deref_mut(&mut self) -> &mut [T] {
        &mut self.0.buffer[self.0.start..][..self.0.cols]
    }
}

/// Invariant: `rows` runs of `cols` items, `stride` apart from `first`, are borrowed for `'a`.
#[derive(Clone, Copy)]
pub struct MatRef<'a, T> {
    first: *const T,
    rows: usize,
    cols: usize,
    stride: usize,
    life: PhantomData<&'a T>,
}

/// The same, borrowed exclusively, from a pointer that may write.
pub struct MatMut<'a, T>(MatRef<'a, T>, PhantomData<&'a mut T>);

// SAFETY: a view is a borrow of numbers; `MatMut` keeps writes exclusive.
unsafe impl<T: Real> Send for MatRef<'_, T> {}
// SAFETY: as above.
unsafe impl<T: Real> Sync for MatRef<'_, T> {}

impl<'a, T: Real> MatRef<'a, T> {
    /// The `n × n` matrix whose rows are `stride` apart in `values`.
    pub fn of(values: &'a [T], n: usize, stride: usize) -> Self {
        assert!(n <= stride && n * stride <= values.len());
        Self { first: values.as_ptr(), rows: n, cols: n, stride, life: PhantomData }
    }

    pub fn rows(self) -> usize {
        self.rows
    }

    pub fn cols(self) -> usize {
        self.cols
    }

    /// The same view, if `T` is `U`.
    pub fn typed<U: Real>(self) -> Option<MatRef<'a, U>> {
        let Self { first, rows, cols, stride, .. } = self;
        let view = MatRef { first: first.cast(), rows, cols, stride, life: PhantomData };
        (TypeId::of::<T>() == TypeId::of::<U>()).then_some(view)
    }

    pub fn stride(self) -> usize {
        self.stride
    }

    pub fn as_ptr(self) -> *const T {
        self.first
    }

    #[inline(always)]
    pub fn row(self, i: usize) -> &'a [T] {
        assert!(i < self.rows);
        // SAFETY: by the invariant.
        unsafe { std::slice::from_raw_parts(self.first.add(i * self.stride), self.cols) }
    }

    #[inline(always)]
    pub fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        assert!(rows.end <= self.rows && cols.end <= self.cols);
        let first = self.first.wrapping_add(rows.start * self.stride + cols.start);
        Self { first, rows: rows.len(), cols: cols.len(), ..self }
    }
}

impl<'a, T: Real> MatMut<'a, T> {
    pub fn of(values: &'a mut [T], n: usize, stride: usize) -> Self {
        Self::packed(values, n, stride).block(0..n, 0..n)
    }

    /// The matrix whose rows follow each other in `values`.
    #[inline(always)]
    pub fn packed(values: &'a mut [T], rows: usize, cols: usize) -> Self {
        let first = values[..rows * cols].as_mut_ptr();
        Self(MatRef { first, rows, cols, stride: cols, life: PhantomData }, PhantomData)
    }

    pub fn rows(&self) -> usize {
        self.0.rows
    }

    pub fn cols(&self) -> usize {
        self.0.cols
    }

    #[inline(always)]
    pub fn view(&self) -> MatRef<'_, T> {
        self.0
    }

    pub fn typed<U: Real>(self) -> Option<MatMut<'a, U>> {
        self.0.typed().map(|view| MatMut(view, PhantomData))
    }

    one_liners! {
        pub fn reborrow(&mut self) -> MatMut<'_, T> = MatMut(self.0, PhantomData);
        pub fn row(&mut self, i: usize) -> &mut [T] = self.reborrow().into_row(i);
    }

    #[inline(always)]
    pub fn into_row(self, i: usize) -> &'a mut [T] {
        let MatRef { first, rows, cols, stride, .. } = self.0;
        assert!(i < rows);
        // SAFETY: by the invariant; the view is consumed, so the row is not aliased.
        unsafe { std::slice::from_raw_parts_mut(first.add(i * stride).cast_mut(), cols) }
    }

    #[inline(always)]
    pub fn block(self, rows: Range<usize>, cols: Range<usize>) -> Self {
        Self(self.0.block(rows, cols), PhantomData)
    }

    /// The rows before `at`, and the rest.
    #[inline(always)]
    pub fn split_rows(self, at: usize) -> (Self, Self) {
        let part = |rows| Self(self.0.block(rows, 0..self.0.cols), PhantomData);
        (part(0..at), part(at..self.0.rows))
    }

    /// Takes off the first row, and returns `len` of its entries.
    #[inline(always)]
    pub fn take_row(&mut self, len: usize) -> &'a mut [T] {
        let first;
        (first, *self) = Self(self.0, PhantomData).split_rows(1);
        &mut first.into_row(0)[..len]
    }

    /// The columns before `at`, and the rest.
    #[inline(always)]
    pub fn split_cols(self, at: usize) -> (Self, Self) {
        let part = |cols| Self(self.0.block(0..self.0.rows, cols), PhantomData);
        (part(0..at), part(at..self.0.cols))
    }

    /// Disjoint bands of `height` rows, each with its first row's number.
    pub fn bands(self, height: usize) -> impl Iterator<Item = (usize, Self)> + Send {
        let all = self.0;
        let band = move |rows: Range<usize>| Self(all.block(rows, 0..all.cols), PhantomData);
        pieces(all.rows, height.max(1)).map(move |rows| (rows.start, band(rows)))
    }

    /// Disjoint strips of `width` columns, each with its first column's number.
    pub fn strips(self, width: usize) -> impl Iterator<Item = (usize, Self)> + Send {
        let all = self.0;
        let strip = move |cols: Range<usize>| Self(all.block(0..all.rows, cols), PhantomData);
        pieces(all.cols, width.max(1)).map(move |cols| (cols.start, strip(cols)))
    }
}

/// `0..len` in pieces of `size`, of which the last may be shorter.
#[inline(always)]
pub fn pieces(len: usize, size: usize) -> impl Iterator<Item = Range<usize>> {
    let mut end = 0;
    std::iter::from_fn(move || {
        let start = end;
        end = len.min(start + size);
        (start < len).then_some(start..end)
    })
}

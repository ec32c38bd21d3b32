//! The arrays that results are written to, and their division between threads.
//!
//! The derivative by an input that was broadcast is a sum over arms. It is added up in float64,
//! and rounded last.

use super::order::AHEAD;
use crate::batch::{Axes, share_out};
use crate::kernel::MOST_LANES;
use crate::runtime::{Job, Result, memory, prefetch};
use crate::solve::cost;
use std::ops::Range;

/// Arms are cut into at most this many pieces, whatever the threads, so that no sum depends on
/// how many there are.
const PIECES: usize = 16;
/// The pieces' sums are this many numbers apart, so that no two threads write to one cache line.
const PADDING: usize = 16;

/// Numbers that are to be written.
pub enum FloatsMut<'a> {
    Doubles(&'a mut [f64]),
    Singles(&'a mut [f32]),
}

impl<'a> FloatsMut<'a> {
    fn len(&self) -> usize {
        match self {
            Self::Doubles(floats) => floats.len(),
            Self::Singles(floats) => floats.len(),
        }
    }

    /// Takes off the first `len`.
    fn split_off(&mut self, len: usize) -> FloatsMut<'a> {
        match self {
            Self::Doubles(floats) => Self::Doubles(floats.split_off_mut(..len).unwrap_or_default()),
            Self::Singles(floats) => Self::Singles(floats.split_off_mut(..len).unwrap_or_default()),
        }
    }

    #[inline(always)]
    fn write(&mut self, start: usize, values: impl ExactSizeIterator<Item = f64>) {
        match self {
            Self::Doubles(floats) => fill(&mut floats[start..], values),
            Self::Singles(floats) => fill(&mut floats[start..], values.map(|x| x as f32)),
        }
    }
}

/// Writes `values` at the start of `floats`.
#[inline(always)]
fn fill<T>(floats: &mut [T], values: impl ExactSizeIterator<Item = T>) {
    prefetch(floats.as_ptr().wrapping_add(AHEAD));
    for (entry, value) in floats[..values.len()].iter_mut().zip(values) {
        *entry = value;
    }
}

/// A row-major array for one result of every arm.
pub struct Output<'a> {
    pub floats: FloatsMut<'a>,
    /// Its length along each axis of the batch: the batch's own, or 1 for a sum along that axis.
    pub arms: Vec<usize>,
}

/// One piece's share of an output.
pub(super) enum Target<'a> {
    Unwanted,
    /// Each arm has `width` numbers to itself, from arm `first` on.
    Own {
        floats: FloatsMut<'a>,
        width: usize,
        first: usize,
    },
    /// The piece's terms of the sums. If the `width` is 1, an arm's states are summed too.
    Summed {
        sums: &'a mut [f64],
        axes: &'a Axes,
        width: usize,
    },
}

impl Target<'_> {
    /// Gives arm `k` the value at each of the `places`.
    #[inline(always)]
    pub fn put(&mut self, k: usize, places: &[usize], value: impl Fn(usize) -> f64) {
        self.put_from(k, 0, places.iter().map(|&place| value(place)));
    }

    /// Gives it a matrix, whose rows and columns are at those `places`.
    #[inline(always)]
    pub fn put_matrix<'b, X: 'b>(
        &mut self,
        k: usize,
        places: &[usize],
        row: impl Fn(usize) -> &'b [X],
        value: impl Fn(&X) -> f64,
    ) {
        let n = places.len();
        let values = |place: usize| {
            let row = row(place);
            let value = &value;
            places.iter().map(move |&place| value(&row[place]))
        };
        // Choosing the kind of target once, and not for each row, matters for tiny arms.
        match self {
            Self::Own { floats: FloatsMut::Doubles(floats), first, .. } => {
                for (out, &place) in floats[(k - *first) * n * n..].chunks_exact_mut(n).zip(places)
                {
                    fill(out, values(place));
                }
            }
            Self::Own { floats: FloatsMut::Singles(floats), first, .. } => {
                for (out, &place) in floats[(k - *first) * n * n..].chunks_exact_mut(n).zip(places)
                {
                    fill(out, values(place).map(|x| x as f32));
                }
            }
            _ => (0..n).for_each(|i| self.put_from(k, i * n, values(places[i]))),
        }
    }

    /// Gives it zeros.
    pub fn clear(&mut self, k: usize) {
        if let Self::Own { width, .. } = *self {
            self.put_from(k, 0, std::iter::repeat_n(0.0, width));
        }
    }

    /// Gives it `values`, from its entry `start` on.
    #[inline(always)]
    pub fn put_from(&mut self, k: usize, start: usize, values: impl ExactSizeIterator<Item = f64>) {
        match self {
            Self::Unwanted => {}
            Self::Own { floats, width, first } => {
                floats.write((k - *first) * *width + start, values)
            }
            Self::Summed { sums, axes, width: 1 } => {
                let mut sum = 0.0;
                for value in values {
                    sum += value;
                }
                sums[axes.offset(k)] += sum;
            }
            Self::Summed { sums, axes, .. } => {
                for (sum, value) in sums[axes.offset(k) + start..].iter_mut().zip(values) {
                    *sum += value;
                }
            }
        }
    }
}

/// The terms of an output that is a sum: a copy of it for each piece.
struct Terms {
    sums: Vec<f64>,
    axes: Axes,
    width: usize,
}

/// Runs `task` on pieces of a batch of this `shape`, whose arms have `n` states. Each output
/// comes with the number of results that an arm has for it, and `task` must give it all of them.
pub fn in_pieces(
    shape: &[usize],
    n: usize,
    mut outputs: Vec<(Option<Output>, usize)>,
    job: Job,
    task: impl Fn(Range<usize>, &mut [Target], Job) -> Result<()> + Sync,
) -> Result<()> {
    let count: usize = shape.iter().product();
    // The copies of a sum may take twice the room that its terms would.
    let is_sum = |output: &Output, width: usize| output.floats.len() != count * width;
    let mut pieces = PIECES;
    for (output, width) in &outputs {
        if let Some(sum) = output.as_ref().filter(|output| is_sum(output, *width)) {
            pieces = pieces.min(2 * count * width / sum.floats.len().max(1));
        }
    }
    let whole = if n <= cost::MOST_FOR_GRADIENTS_IN_LANES { MOST_LANES } else { 1 };
    let size = count.div_ceil(pieces.max(1)).max(1).next_multiple_of(whole);
    let piece = |first| (first..count.min(first + size), Vec::new());
    let mut pieces: Vec<_> = (0..count).step_by(size).map(piece).collect();

    let mut terms = Vec::new();
    for (output, width) in &outputs {
        terms.push(match output {
            Some(output @ Output { floats, arms }) if is_sum(output, *width) => {
                let width = floats.len() / arms.iter().product::<usize>();
                let sums = memory::filled(0.0, (floats.len() + PADDING) * pieces.len())?;
                Some(Terms { sums, axes: Axes::row_major(shape, arms, width), width })
            }
            _ => None,
        });
    }
    for ((output, width), terms) in outputs.iter_mut().zip(&mut terms) {
        match (output, terms) {
            (Some(output), Some(Terms { sums, axes, width })) => {
                let copies = sums.chunks_mut(output.floats.len() + PADDING);
                for ((_, targets), sums) in pieces.iter_mut().zip(copies) {
                    targets.push(Target::Summed { sums, axes, width: *width });
                }
            }
            (Some(output), None) => {
                for (arms, targets) in &mut pieces {
                    let floats = output.floats.split_off(arms.len() * *width);
                    targets.push(Target::Own { floats, width: *width, first: arms.start });
                }
            }
            (None, _) => pieces.iter_mut().for_each(|(_, targets)| targets.push(Target::Unwanted)),
        }
    }
    let work = (5 * n + 300) as f64 * (n * n) as f64 * count as f64;
    share_out(pieces.into_iter(), work, n, job, |(arms, mut targets), job| {
        task(arms, &mut targets, job)
    })?;

    for ((output, _), terms) in outputs.into_iter().zip(terms) {
        if let (Some(Output { mut floats, .. }), Some(Terms { sums, .. })) = (output, terms) {
            let len = floats.len();
            let total = |i| sums.iter().skip(i).step_by(len + PADDING).fold(0.0, |sum, x| sum + x);
            floats.write(0, (0..len).map(total));
        }
    }
    Ok(())
}

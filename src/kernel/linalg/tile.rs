//! The inner loop that products and triangular solves share, and the copying that feeds it.

use super::tuning::{DEPTH, LINE, MOST_ROWS, Tile, WIDEST_STRIP};
use super::{MatMut, MatRef};
use crate::kernel::real::Vector;
use crate::runtime::{Result, Simd, memory};
use std::cell::Cell;

/// `V` vectors of each row of a tile. Only as many rows are used as the tile has.
pub(super) type Sums<S, const V: usize> = [[Vector<S>; V]; MOST_ROWS];

/// Numbers that lie `step` apart from `first` on.
#[derive(Clone, Copy)]
pub(super) struct Strided<P> {
    pub first: P,
    pub step: isize,
}

/// `Σ left[i][p] · right[p]` over `depth` terms, for each row of a tile.
///
/// The terms are taken `ROUND` at a time. More than one pays only if the steps are constants.
///
/// # Safety
/// For every term, each row of `left` must have a float to read, and `right` must have `V` vectors.
#[inline(always)]
pub unsafe fn multiply<S: Simd, const V: usize, const ROUND: usize>(
    simd: S,
    left: Strided<[*const f64; MOST_ROWS]>,
    right: Strided<*const f64>,
    depth: usize,
) -> Sums<S, V> {
    let mut all = [[Vector::splat(simd, 0.0); V]; MOST_ROWS];
    let sums = &mut all[..Tile::of::<S>().rows];
    let mut offset = 0;
    let mut vectors = right.first;
    for _ in 0..depth / ROUND {
        for _ in 0..ROUND {
            // SAFETY: by the contract.
            unsafe { add_term(simd, sums, &left.first, offset, vectors) };
            offset += left.step;
            vectors = vectors.wrapping_offset(right.step);
        }
    }
    for _ in 0..depth % ROUND {
        // SAFETY: by the contract.
        unsafe { add_term(simd, sums, &left.first, offset, vectors) };
        offset += left.step;
        vectors = vectors.wrapping_offset(right.step);
    }
    all
}

/// # Safety
/// Each of the `left` rows must have a float at `offset`, and `right` must have `V` vectors.
#[inline(always)]
unsafe fn add_term<S: Simd, const V: usize>(
    simd: S,
    sums: &mut [[Vector<S>; V]],
    left: &[*const f64; MOST_ROWS],
    offset: isize,
    right: *const f64,
) {
    let mut row = sums[0];
    for v in 0..V {
        // SAFETY: by the contract.
        row[v] = unsafe { Vector::load(simd, right.add(v * S::LANES)) };
    }
    for i in 0..sums.len() {
        // SAFETY: by the contract.
        let factor = Vector::splat(simd, unsafe { *left[i].offset(offset) });
        for v in 0..V {
            sums[i][v] = sums[i][v].plus_product(factor, row[v]);
        }
    }
}

/// Evaluates `$body` with the constant `$name` equal to `$count`, which is from 1 to the vectors in
/// a row of the tile of `$simd`. No copy is compiled for a count that cannot occur.
macro_rules! with_vectors {
    ($simd:ident, $name:ident = $count:expr, $body:expr) => {{
        let count = $count;
        with_vectors!(@cases $simd, $name, count, $body, 4 3 2)
    }};
    (@cases $simd:ident, $name:ident, $count:ident, $body:expr, $($case:literal)*) => {
        'done: {
            $(if const { $crate::kernel::linalg::tuning::Tile::of::<$simd>().vectors >= $case } {
                if $count == $case {
                    const $name: usize = $case;
                    break 'done ($body);
                }
            })*
            const $name: usize = 1;
            $body
        }
    };
}
pub(super) use with_vectors;

/// Runs `task` with this thread's room for a packed strip, which starts on a cache line.
#[inline(always)]
pub fn with_room<R>(task: impl FnOnce(&mut [f64]) -> Result<R>) -> Result<R> {
    thread_local! {
        static ROOM: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
    }
    let mut room = ROOM.take();
    if room.is_empty() {
        room = memory::zeros(DEPTH * WIDEST_STRIP + LINE)?;
    }
    let aligned = room.as_ptr().align_offset(LINE * size_of::<f64>());
    let result = task(&mut room[aligned..]);
    ROOM.set(room);
    result
}

/// Copies `source`, whose last vector may be short, to rows of whole vectors padded with zeros.
#[inline(always)]
pub fn pad<S: Simd>(simd: S, mut padded: MatMut<f64>, source: MatRef<f64>) {
    let last = padded.cols() / S::LANES - 1;
    for i in 0..source.rows() {
        let (from, to) = (source.row(i), padded.row(i));
        for v in 0..last {
            Vector::read(simd, from, v).write(to, v);
        }
        Vector::read_first(simd, &from[last * S::LANES..]).write(to, last);
    }
}

/// The reverse of [`pad`].
#[inline(always)]
pub fn unpad<S: Simd>(simd: S, padded: MatRef<f64>, mut target: MatMut<f64>) {
    let last = padded.cols() / S::LANES - 1;
    for i in 0..target.rows() {
        let (from, to) = (padded.row(i), target.row(i));
        for v in 0..last {
            Vector::read(simd, from, v).write(to, v);
        }
        Vector::read(simd, from, last).write_first(&mut to[last * S::LANES..]);
    }
}

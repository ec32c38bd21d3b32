//! The `f64` matrix product, where nearly all the time of a large dense arm goes.
//!
//! A strip of `B` is packed to stay in the second-level cache. `A` is read in place, a few rows
//! at a time, and a tile of `C` accumulates in registers.

use super::tile::{Strided, multiply, pad, with_room, with_vectors};
use super::tuning::{self, DEPTH, LINE, MOST_ROWS, Tile};
use super::{MatMut, MatRef, pieces, vectors::subtract_from_row};
use crate::kernel::real::Vector;
use crate::runtime::{Job, Result, Simd, prefetch, with_simd};
use std::ops::Range;

/// Packing does not pay for fewer rows.
const FEWEST_ROWS: usize = 4;

/// `c -= a · b`, on this thread.
pub fn subtract_by_tiles(
    mut c: MatMut<f64>,
    a: MatRef<f64>,
    b: MatRef<f64>,
    job: Job,
) -> Result<()> {
    assert!(a.rows() == c.rows() && b.rows() == a.cols() && b.cols() == c.cols());
    if c.rows() < FEWEST_ROWS {
        for i in 0..c.rows() {
            subtract_from_row(c.row(i), a.row(i), b);
        }
        return Ok(());
    }
    with_room(|packed| {
        for columns in pieces(c.cols(), tuning::strip()) {
            for depth in pieces(a.cols(), DEPTH) {
                if depth.len() == DEPTH {
                    job.check()?;
                }
                // Triangular, banded and block matrices have whole blocks of zeros.
                let inner = nonzero_rows(b.block(depth.clone(), columns.clone()));
                let inner = depth.start + inner.start..depth.start + inner.end;
                if inner.is_empty() {
                    continue;
                }
                let rows = nonzero_rows(a.block(0..a.rows(), inner.clone()));
                if !rows.is_empty() {
                    let a = a.block(rows.clone(), inner.clone());
                    let b = b.block(inner, columns.clone());
                    let c = c.reborrow().block(rows, columns.clone());
                    with_simd!(simd => multiply_packed(simd, c, a, b, packed));
                }
            }
        }
        Ok(())
    })
}

/// From the first row that has an entry to the last.
fn nonzero_rows(matrix: MatRef<f64>) -> Range<usize> {
    let has_entry = |&i: &usize| {
        let row = matrix.row(i);
        row[0] != 0.0 || row.iter().fold(0, |bits, entry| bits | entry.to_bits()) << 1 != 0
    };
    let first = (0..matrix.rows()).find(has_entry).unwrap_or(matrix.rows());
    first..(first..matrix.rows()).rfind(has_entry).map_or(first, |last| last + 1)
}

/// A product whose `b` fits in `packed`.
#[inline(always)]
fn multiply_packed<S: Simd>(
    simd: S,
    mut c: MatMut<f64>,
    a: MatRef<f64>,
    b: MatRef<f64>,
    packed: &mut [f64],
) {
    let Tile { rows: height, vectors } = Tile::of::<S>();
    let depth = b.rows();
    let width = vectors * S::LANES;
    pack(simd, packed, b);
    // Each tile asks for its share of the lines that the next band of `a` will need.
    let lines_a_tile = (depth.div_ceil(LINE) as u32).div_ceil(b.cols().div_ceil(width) as u32);
    for band in pieces(c.rows(), height) {
        // A short last band repeats its last row, and the repeats are not stored.
        let mut rows = [a.as_ptr(); MOST_ROWS];
        for i in 0..height {
            rows[i] = a.row((band.start + i).min(band.end - 1)).as_ptr();
        }
        let mut ahead = 0;
        for columns in pieces(c.cols(), width) {
            let until = depth.min(ahead + lines_a_tile as usize * LINE);
            while ahead < until {
                for row in &rows[..height] {
                    prefetch(row.wrapping_add(height * a.stride() + ahead));
                }
                ahead += LINE;
            }
            let panel = &packed[columns.start * depth..][..width * depth];
            let tile = c.reborrow().block(band.clone(), columns);
            with_vectors!(
                S,
                V = tile.cols().div_ceil(S::LANES),
                // SAFETY: each row has `depth` entries, and the panel as many rows of `V` vectors.
                unsafe { subtract_tile::<S, V>(simd, tile, rows, panel.as_ptr(), depth) }
            );
        }
    }
}

/// Copies `b` into panels as wide as a tile, one after another. The last may have fewer vectors.
#[inline(always)]
fn pack<S: Simd>(simd: S, packed: &mut [f64], b: MatRef<f64>) {
    /// Rows of `b` are far apart, so the processor does not fetch them ahead by itself.
    const AHEAD: usize = 4;
    let depth = b.rows();
    let vectors = Tile::of::<S>().vectors;
    let width = vectors * S::LANES;
    let whole = b.cols() / width * width;
    let (panels, rest) = packed.split_at_mut(whole * depth);
    for p in 0..depth {
        let mut to = panels.as_mut_ptr().wrapping_add(p * width);
        for piece in b.row(p).chunks_exact(width) {
            for line in 0..width.div_ceil(LINE) {
                prefetch(piece.as_ptr().wrapping_add(AHEAD * b.stride() + line * LINE));
            }
            for v in 0..vectors {
                // SAFETY: this is row `p` of one of the whole panels, which `panels` holds.
                unsafe { Vector::read(simd, piece, v).store(to.add(v * S::LANES)) };
            }
            to = to.wrapping_add(depth * width);
        }
    }
    if whole < b.cols() {
        let padded = (b.cols() - whole).next_multiple_of(S::LANES);
        pad(simd, MatMut::packed(rest, depth, padded), b.block(0..depth, whole..b.cols()));
    }
}

/// # Safety
/// Each of a tile's `rows` must have `depth` floats, and the `panel` as many rows of `V` vectors.
#[inline(always)]
unsafe fn subtract_tile<S: Simd, const V: usize>(
    simd: S,
    mut tile: MatMut<f64>,
    rows: [*const f64; MOST_ROWS],
    panel: *const f64,
    depth: usize,
) {
    let height = Tile::of::<S>().rows;
    let width = V * S::LANES;
    let first = tile.view().as_ptr();
    let stride = tile.view().stride();
    for i in 0..height {
        for line in 0..width.div_ceil(LINE) {
            prefetch(first.wrapping_add(i * stride + line * LINE));
        }
    }
    let left = Strided { first: rows, step: 1 };
    let right = Strided { first: panel, step: width as isize };
    // SAFETY: by the contract.
    let sums = unsafe { multiply::<S, V, 2>(simd, left, right, depth) };
    if tile.rows() == height && tile.cols() == width {
        for i in 0..height {
            let row = tile.row(i);
            for v in 0..V {
                (Vector::read(simd, row, v) - sums[i][v]).write(row, v);
            }
        }
        return;
    }
    // The loop has a constant length, so that the sums are never addressed and stay in registers.
    for i in 0..height {
        if i < tile.rows() {
            let (row, rest) = tile.row(i).split_at_mut(width - S::LANES);
            for v in 0..V - 1 {
                (Vector::read(simd, row, v) - sums[i][v]).write(row, v);
            }
            (Vector::read_first(simd, rest) - sums[i][V - 1]).write_first(rest);
        }
    }
}

//! The `f64` matrix product, where nearly all the time of a dense arm goes.
//!
//! A strip of `B` is packed to stay in the second-level cache. `A` is read in place, a few rows
//! at a time, and a tile of `C` accumulates in registers.

use super::rows::subtract_by_rows;
use super::{MatMut, MatRef};
use crate::error::Result;
use crate::runtime::simd::{arch, prefetch};
use crate::runtime::{Context, memory};
use pulp::{Simd, WithSimd};
use std::cell::Cell;
use std::ops::Range;

/// The largest tile: 8 rows of 3 vectors of 8 take 24 of AVX-512's 32 registers.
pub(super) const TILE_ROWS: usize = 8;
pub(super) const TILE_COLS: usize = 24;
/// `DEPTH × STRIP` doubles are 480 KiB. Tests shrink both, to cross their edges cheaply.
const DEPTH: usize = if cfg!(test) { 16 } else { 256 };
pub(super) const STRIP: usize = TILE_COLS * if cfg!(test) { 2 } else { 10 };
/// Packing does not pay for fewer rows.
const FEWEST_ROWS: usize = 4;
/// Doubles in a cache line.
const LINE: usize = 8;

thread_local! {
    static PACKED: Cell<Vec<f64>> = const { Cell::new(Vec::new()) };
}

/// `c -= a · b`, on this thread.
pub(super) fn subtract_by_tiles(
    c: MatMut<f64>,
    a: MatRef<f64>,
    b: MatRef<f64>,
    context: Context,
) -> Result<()> {
    assert!(a.rows() == c.rows() && b.rows() == a.cols() && b.cols() == c.cols());
    if c.rows() < FEWEST_ROWS {
        return subtract_by_rows(c, a, b, context);
    }
    let mut buffer = PACKED.take();
    if buffer.is_empty() {
        buffer = memory::zeros(DEPTH * STRIP + LINE)?;
    }
    let aligned = buffer.as_ptr().align_offset(LINE * size_of::<f64>());
    for (at, mut strip) in c.strips(STRIP) {
        for start in (0..a.cols()).step_by(DEPTH) {
            let depth = start..a.cols().min(start + DEPTH);
            if depth.len() == DEPTH {
                context.check()?;
            }
            // Triangular, banded and block matrices have whole blocks of zeros.
            let columns = 0..strip.cols();
            let b = b.block(depth.clone(), at..at + columns.end);
            let inner = nonzero_rows(b);
            let a = a.block(0..a.rows(), start + inner.start..start + inner.end);
            let rows = if inner.is_empty() { 0..0 } else { nonzero_rows(a) };
            if !rows.is_empty() {
                arch().dispatch(Block {
                    a: a.block(rows.clone(), 0..inner.len()),
                    b: b.block(inner, columns.clone()),
                    c: strip.reborrow().block(rows, columns),
                    packed: &mut buffer[aligned..],
                });
            }
        }
    }
    PACKED.set(buffer);
    Ok(())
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
struct Block<'a> {
    c: MatMut<'a, f64>,
    a: MatRef<'a, f64>,
    b: MatRef<'a, f64>,
    packed: &'a mut [f64],
}

impl WithSimd for Block<'_> {
    type Output = ();

    #[inline(always)]
    fn with_simd<S: Simd>(self, simd: S) {
        if S::REGISTER_COUNT >= 32 {
            self.run::<S, TILE_ROWS>(simd)
        } else {
            self.run::<S, 4>(simd)
        }
    }
}

impl Block<'_> {
    #[inline(always)]
    fn run<S: Simd, const ROWS: usize>(self, simd: S) {
        let Self { c, a, b, packed } = self;
        let (depth, width) = (b.rows(), 3 * S::F64_LANES);
        pack(packed, b, width);
        let packed = S::as_simd_f64s(packed).0.as_chunks::<3>().0;
        let tiles = b.cols().div_ceil(width);
        let lines_a_tile = depth.div_ceil(LINE).div_ceil(tiles);
        for (at, band) in c.bands(ROWS) {
            // A short last band repeats its last row, and the repeats are not stored.
            let mut rows = [a.row(at); ROWS];
            for i in 1..ROWS {
                rows[i] = a.row(at + i.min(band.rows() - 1));
            }
            let next = a.as_ptr().wrapping_add((at + ROWS) * a.stride());
            for (k, (_, tile)) in band.strips(width).enumerate() {
                for line in k * lines_a_tile..(k + 1) * lines_a_tile {
                    for i in 0..ROWS {
                        prefetch(next.wrapping_add(i * a.stride() + line * LINE));
                    }
                }
                let panel = &packed[k * depth..][..depth];
                match tile.cols().div_ceil(S::F64_LANES) {
                    3 => subtract_tile::<S, ROWS, 3>(simd, tile, rows, panel),
                    2 => subtract_tile::<S, ROWS, 2>(simd, tile, rows, panel),
                    _ => subtract_tile::<S, ROWS, 1>(simd, tile, rows, panel),
                }
            }
        }
    }
}

/// Copies `b` into panels of `width` columns, one after another, padded with zeros.
#[inline(always)]
fn pack(packed: &mut [f64], b: MatRef<f64>, width: usize) {
    /// Rows of `b` are far apart, so the processor does not fetch them ahead by itself.
    const AHEAD: usize = 4;
    let depth = b.rows();
    for p in 0..depth {
        let next = b.as_ptr().wrapping_add((p + AHEAD) * b.stride());
        for (k, piece) in b.row(p).chunks(width).enumerate() {
            for line in (0..width).step_by(LINE) {
                prefetch(next.wrapping_add(k * width + line));
            }
            let slot = &mut packed[(k * depth + p) * width..][..width];
            if piece.len() == width {
                slot.copy_from_slice(&piece[..width]);
            } else {
                slot.fill(0.0);
                slot[..piece.len()].copy_from_slice(piece);
            }
        }
    }
}

#[inline(always)]
fn subtract_tile<S: Simd, const ROWS: usize, const VECTORS: usize>(
    simd: S,
    mut tile: MatMut<f64>,
    rows: [&[f64]; ROWS],
    panel: &[[S::f64s; 3]],
) {
    let (first, stride) = (tile.view().as_ptr(), tile.view().stride());
    for i in 0..ROWS {
        assert!(rows[i].len() == panel.len());
        for v in 0..VECTORS {
            prefetch(first.wrapping_add(i * stride + v * S::F64_LANES));
        }
    }
    let mut sums = [[simd.splat_f64s(0.0); VECTORS]; ROWS];
    for (p, b) in panel.iter().enumerate() {
        for i in 0..ROWS {
            // SAFETY: each row is as long as the panel, as asserted above.
            let a = simd.splat_f64s(unsafe { *rows[i].get_unchecked(p) });
            for v in 0..VECTORS {
                sums[i][v] = simd.mul_add_e_f64s(a, b[v], sums[i][v]);
            }
        }
    }
    if tile.rows() == ROWS && tile.cols() == VECTORS * S::F64_LANES {
        for i in 0..ROWS {
            let row = S::as_mut_simd_f64s(tile.row(i)).0;
            for v in 0..VECTORS {
                row[v] = simd.sub_f64s(row[v], sums[i][v]);
            }
        }
    } else {
        // A copy, so that `sums` itself is never addressed and stays in registers.
        let edge = std::hint::black_box(sums);
        for i in 0..tile.rows() {
            for (x, sum) in tile.row(i).iter_mut().zip(bytemuck::cast_slice::<_, f64>(&edge[i])) {
                *x -= sum;
            }
        }
    }
}

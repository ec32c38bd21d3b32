//! The shapes in which the dense kernels work, for each instruction set.
//!
//! `benches/instructions.py` shows whether a tile still fits in the registers. Tests shrink the
//! blocks, so that small matrices cross every edge.

use crate::runtime::{Simd, arch, caches};

/// The part of a result that gathers in registers. Beside it there must be room for one row of the
/// right factor, and for the entries of the left factor that multiply it.
#[derive(Clone, Copy)]
pub(super) struct Tile {
    pub rows: usize,
    pub vectors: usize,
}

impl Tile {
    pub const fn of<S: Simd>() -> Self {
        Self::of_lanes(S::LANES)
    }

    const fn of_lanes(lanes: usize) -> Self {
        match lanes {
            // AVX-512: 24 of its 32 registers.
            8 => Self { rows: 8, vectors: 3 },
            // AVX2: 12 of 16. Four rows of three leave none to spare, and a sum is then spilled.
            4 => Self { rows: 6, vectors: 2 },
            // NEON: 24 of 32, in rows of one cache line.
            2 => Self { rows: 6, vectors: 4 },
            // The compiler pairs these floats where it can.
            _ => Self { rows: 4, vectors: 4 },
        }
    }
}

/// No tile has more rows.
pub(super) const MOST_ROWS: usize = 8;
/// Blocks are cut at multiples of this, which the height and the width of every tile divide.
pub(super) const WHOLE_TILES: usize = 24;
/// Floats in a cache line.
pub(super) const LINE: usize = 8;

/// The terms of a product that are summed in one go. A tile's rows of the left factor then take at
/// most half of the smallest first-level cache. Sums do not depend on the caches, so neither do results.
pub(super) const DEPTH: usize = if cfg!(test) { 16 } else { 256 };
/// Triangles up to this order are solved a tile's width of right-hand sides at a time. Those then
/// stay in the first-level cache, and the triangle in the second.
pub(super) const TRIANGLE: usize = if cfg!(test) { 20 } else { 112 };
/// Beyond this width, reading the left factor once for each strip costs nothing that can be measured.
pub(super) const WIDEST_STRIP: usize = WHOLE_TILES * if cfg!(test) { 2 } else { 10 };

/// The columns of the right factor that are packed together. They fill half of the second-level cache.
pub fn strip() -> usize {
    let columns = caches::second_level() / 2 / (DEPTH * size_of::<f64>());
    (columns / WHOLE_TILES * WHOLE_TILES).clamp(2 * WHOLE_TILES, WIDEST_STRIP)
}

/// The height of the tile in use.
pub fn tile_rows() -> usize {
    Tile::of_lanes(arch().describe().1).rows
}

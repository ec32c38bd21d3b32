//! Substitution in a small `f64` triangle, at the speed of the product.
//!
//! The right-hand sides are taken a tile's width at a time. A tile of them gathers all that the
//! earlier unknowns contribute, as in a product, and is then finished while still in registers.

use super::tile::{Strided, Sums, multiply, pad, unpad, with_room, with_vectors};
use super::tuning::{LINE, MOST_ROWS, Tile};
use super::{MatMut, MatRef, pieces, transpose::transpose_scaled, triangular::Side};
use crate::kernel::real::Vector;
use crate::runtime::{Result, Simd, prefetch, vectorized_as, with_simd};
use std::hint::black_box;

/// Solves in place, with the triangle of `lu` that `side` names.
pub fn substitute(lu: MatRef<f64>, side: Side, b: MatMut<f64>) -> Result<()> {
    let unknowns = if side == Side::Right { b.cols() } else { b.rows() };
    assert!(lu.rows() == unknowns && lu.cols() == unknowns);
    with_room(|room| {
        if unknowns > 0 {
            with_simd!(simd => substitute_by_strips(simd, lu, side, b, room));
        }
        Ok(())
    })
}

#[inline(always)]
fn substitute_by_strips<S: Simd>(
    simd: S,
    lu: MatRef<f64>,
    side: Side,
    mut b: MatMut<f64>,
    room: &mut [f64],
) {
    let n = lu.rows();
    let width = Tile::of::<S>().vectors * S::LANES;
    for sides in pieces(if side == Side::Right { b.rows() } else { b.cols() }, width) {
        let mut copy = MatMut::packed(room, n, sides.len().next_multiple_of(S::LANES));
        if side == Side::Right {
            let mut band = b.reborrow().block(sides, 0..n);
            let rows = band.view();
            transpose_scaled(simd, copy.reborrow(), rows.rows(), |i| (rows.row(i), 1.0));
            vectorized_as!(simd, solve_strip(simd, lu, side, copy.reborrow()));
            transpose_scaled(simd, band.reborrow(), n, |i| (copy.view().row(i), 1.0));
        } else if sides.len() == copy.cols() {
            vectorized_as!(simd, solve_strip(simd, lu, side, b.reborrow().block(0..n, sides)));
        } else {
            let strip = b.reborrow().block(0..n, sides);
            pad(simd, copy.reborrow(), strip.view());
            vectorized_as!(simd, solve_strip(simd, lu, side, copy.reborrow()));
            unpad(simd, copy.view(), strip);
        }
    }
}

/// Any of the systems, seen as a lower triangle: its unknowns are numbered as they are solved.
#[derive(Clone, Copy)]
struct System {
    /// The first row of the triangle, and how far apart its rows are.
    triangle: Strided<*const f64>,
    down: isize,
    /// Whether the diagonal holds reciprocals. Otherwise it counts as ones.
    has_diagonal: bool,
    x: Strided<*mut f64>,
}

/// Right-hand sides in whole vectors, with a row for each unknown.
#[inline(always)]
fn solve_strip<S: Simd>(simd: S, lu: MatRef<f64>, side: Side, x: MatMut<f64>) {
    let n = lu.rows();
    let stride = lu.stride() as isize;
    let x_stride = x.view().stride() as isize;
    let (first, across, down, x_step) = match side {
        Side::Lower => (0, 1, stride, x_stride),
        Side::Upper => (n - 1, -1, -stride, -x_stride),
        Side::Right => (0, stride, 1, x_stride),
    };
    let corner = lu.as_ptr().wrapping_add(first * (lu.stride() + 1));
    let unknown = x.view().as_ptr().cast_mut().wrapping_add(first * x.view().stride());
    let system = System {
        triangle: Strided { first: corner, step: across },
        down,
        has_diagonal: side == Side::Lower,
        x: Strided { first: unknown, step: x_step },
    };
    // The unknowns that do not fill a tile come first, where they have no earlier terms.
    let height = Tile::of::<S>().rows;
    let mut done = 0;
    let mut count = (n - 1) % height + 1;
    while done < n {
        with_vectors!(
            S,
            V = x.cols() / S::LANES,
            // SAFETY: the system has `n` unknowns of `V` vectors, which `x` borrows exclusively.
            unsafe { system.solve::<S, V>(simd, done, count) }
        );
        done += count;
        count = height;
    }
}

impl System {
    /// Solves for `count` unknowns after the `done` that are known.
    ///
    /// # Safety
    /// The system must have that many unknowns, of `V` vectors each. Unless none is done, they must
    /// fill a tile.
    #[inline(always)]
    unsafe fn solve<S: Simd, const V: usize>(self, simd: S, done: usize, count: usize) {
        let Self { triangle, down, x, .. } = self;
        let height = Tile::of::<S>().rows;
        let mut rows = [triangle.first; MOST_ROWS];
        for i in 0..height {
            // Seeing that the rows are evenly spaced, the compiler would add up each address anew.
            let row = (done + i.min(count - 1)) as isize;
            rows[i] = black_box(triangle.first.wrapping_offset(row * down));
        }
        let left = Strided { first: rows, step: triangle.step };
        let right = Strided { first: x.first.cast_const(), step: x.step };
        // SAFETY: by the contract, for this and every other access.
        unsafe {
            let mut sums = multiply::<S, V, 1>(simd, left, right, done);
            // Written out, since the sums stay in registers only if each is named by a constant.
            macro_rules! finish {
                ($($i:literal)*) => {$(
                    if $i < height && $i < count {
                        self.finish::<S, V, $i>(simd, &mut sums, &rows, done + $i);
                    }
                )*};
            }
            const { assert!(MOST_ROWS == 8) };
            finish!(0 1 2 3 4 5 6 7);
        }
    }

    /// Solves for this `unknown`, which is row `I` of a tile, and adds its terms to the later rows.
    ///
    /// # Safety
    /// The system must have that unknown, of `V` vectors, and `rows` must be rows of its triangle.
    #[inline(always)]
    unsafe fn finish<S: Simd, const V: usize, const I: usize>(
        self,
        simd: S,
        sums: &mut Sums<S, V>,
        rows: &[*const f64; MOST_ROWS],
        unknown: usize,
    ) {
        let column = unknown as isize * self.triangle.step;
        // SAFETY: by the contract, for this and every other access.
        unsafe {
            let place = self.x.first.offset(unknown as isize * self.x.step);
            let mut solved = sums[I];
            for v in 0..V {
                solved[v] = Vector::load(simd, place.add(v * S::LANES)) - solved[v];
            }
            if self.has_diagonal {
                let reciprocal = Vector::splat(simd, *rows[I].offset(column));
                for v in 0..V {
                    solved[v] = solved[v] * reciprocal;
                }
            }
            for v in 0..V {
                solved[v] = solved[v].flush();
                solved[v].store(place.add(v * S::LANES));
            }
            // The next panel will want the lines that follow.
            for line in 0..(V * S::LANES).div_ceil(LINE) {
                prefetch(place.wrapping_add(V * S::LANES + line * LINE));
            }
            for later in I + 1..Tile::of::<S>().rows {
                let factor = Vector::splat(simd, *rows[later].offset(column));
                for v in 0..V {
                    sums[later][v] = sums[later][v].plus_product(factor, solved[v]);
                }
            }
        }
    }
}

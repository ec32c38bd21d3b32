//! The passes over one row of `f64` that come with every dense arm. A compiler's own vectors would
//! end each with a long tail of single floats, and would not fuse its multiply-adds.

use super::rows::{subtract_combination, subtract_multiple};
use super::{MatMut, MatRef};
use crate::kernel::real::{Lane, Real, Vector, as_floats};
use crate::runtime::{Simd, vectorized, with_simd};

/// Sums are kept in this many independent strands, since each addition waits for the last.
const STRANDS: usize = 4;

/// `row -= factors · rows`.
pub fn subtract_from_row<T: Real>(row: &mut [T], factors: &[T], rows: MatRef<T>) {
    assert!(rows.rows() == factors.len() && rows.cols() == row.len());
    let float_row = MatMut::packed(row, 1, rows.cols()).typed::<f64>();
    match (float_row, as_floats(factors), rows.typed::<f64>()) {
        (Some(row), Some(factors), Some(rows)) => {
            with_simd!(simd => subtract_each_row(simd, row.into_row(0), factors, rows))
        }
        _ => vectorized!(T => subtract_combination(row, factors, rows)),
    }
}

#[inline(always)]
fn subtract_each_row<S: Simd>(simd: S, row: &mut [f64], factors: &[f64], rows: MatRef<f64>) {
    let mut others = [&[][..]; STRANDS];
    let mut multiples = [0.0; STRANDS];
    let mut count = 0;
    for (p, &factor) in factors.iter().enumerate().filter(|(_, factor)| **factor != 0.0) {
        others[count] = rows.row(p);
        multiples[count] = factor;
        count += 1;
        if count == STRANDS {
            subtract_rows::<S, STRANDS>(simd, row, &multiples, &others);
            count = 0;
        }
    }
    match count {
        3 => subtract_rows::<S, 3>(simd, row, &multiples, &others),
        2 => subtract_rows::<S, 2>(simd, row, &multiples, &others),
        1 => subtract_rows::<S, 1>(simd, row, &multiples, &others),
        _ => {}
    }
}

/// Subtracts multiples of the first `COUNT` of the `others`, in one pass.
#[inline(always)]
fn subtract_rows<S: Simd, const COUNT: usize>(
    simd: S,
    row: &mut [f64],
    multiples: &[f64; STRANDS],
    others: &[&[f64]; STRANDS],
) {
    let len = row.len();
    let mut factors = [Vector::splat(simd, 0.0); COUNT];
    let mut rows = [&[][..]; COUNT];
    for p in 0..COUNT {
        rows[p] = &others[p][..len];
        factors[p] = Vector::splat(simd, multiples[p]);
    }
    for k in 0..len / S::LANES {
        let mut sum = factors[0] * Vector::read(simd, rows[0], k);
        for p in 1..COUNT {
            sum = sum.plus_product(factors[p], Vector::read(simd, rows[p], k));
        }
        (Vector::read(simd, row, k) - sum).write(row, k);
    }
    let whole = len / S::LANES * S::LANES;
    let mut rest = Vector::read_first(simd, &row[whole..]);
    for p in 0..COUNT {
        rest = rest.minus_product(factors[p], Vector::read_first(simd, &rows[p][whole..]));
    }
    rest.write_first(&mut row[whole..]);
}

/// What one pass over a row of the input finds.
pub struct Reading {
    pub sum: f64,
    /// The least entry, which means nothing if the sum is NaN.
    pub least: f64,
    /// The sum of the positive entries, each times its weight.
    pub weighted: f64,
}

pub fn read_row(entries: &[f64], weights: &[f64]) -> Reading {
    with_simd!(simd => read_by_vectors(simd, entries, weights))
}

#[inline(always)]
fn read_by_vectors<S: Simd>(simd: S, entries: &[f64], weights: &[f64]) -> Reading {
    let weights = &weights[..entries.len()];
    let zero = Vector::splat(simd, 0.0);
    let whole = entries.len() / (2 * S::LANES);
    let mut strands = [[zero, zero.same(f64::INFINITY), zero]; 2];
    let pairs = entries.chunks_exact(2 * S::LANES).zip(weights.chunks_exact(2 * S::LANES));
    for (entries, weights) in pairs {
        for k in 0..2 {
            let (entry, weight) = (Vector::read(simd, entries, k), Vector::read(simd, weights, k));
            let [sum, least, weighted] = strands[k];
            strands[k] =
                [sum + entry, least.min(entry), weighted.plus_product(entry.max(zero), weight)];
        }
    }
    let [first, second] = strands;
    let mut reading = Reading {
        sum: (first[0] + second[0]).sum(),
        least: first[1].min(second[1]).least(),
        weighted: (first[2] + second[2]).sum(),
    };
    for j in whole * 2 * S::LANES..entries.len() {
        reading.sum += entries[j];
        reading.least = Lane::min(reading.least, entries[j]);
        reading.weighted += Lane::max(entries[j], 0.0) * weights[j];
    }
    reading
}

/// `Σ weights[j]·(x[j] + shift)` over every `j` but `skipped`, in any number type.
pub fn weighted_sum<T: Real, const W: usize>(
    weights: &[f64],
    skipped: usize,
    x: &[[T; W]],
    shift: [T; W],
) -> [T; W] {
    if let (Some(x), Some(shift)) = (as_floats(x.as_flattened()), as_floats(&shift)) {
        let x = x.as_chunks::<W>().0;
        return with_simd!(simd => sum_by_vectors(simd, weights, skipped, x, shift)).map(T::of);
    }
    vectorized!(T => {
        let mut sum = [T::zero(); W];
        for (_, (&weight, x)) in weights.iter().zip(x).enumerate().filter(|(j, _)| *j != skipped) {
            let mut terms = shift;
            for k in 0..W {
                terms[k] = terms[k] + x[k];
            }
            subtract_multiple(&mut sum, T::of(-weight), &terms);
        }
        sum
    })
}

#[inline(always)]
fn sum_by_vectors<S: Simd, const W: usize>(
    simd: S,
    weights: &[f64],
    skipped: usize,
    x: &[[f64; W]],
    shift: &[f64],
) -> [f64; W] {
    let zero = Vector::splat(simd, 0.0);
    let vectors = W.div_ceil(S::LANES);
    let mut shifts = [zero; W];
    for v in 0..vectors {
        shifts[v] = part(simd, &shift[..W], v);
    }
    let mut sums = [[zero; STRANDS]; W];
    for states in [0..skipped, skipped + 1..weights.len()] {
        let (rounds, rest) = weights[states.clone()].as_chunks::<STRANDS>();
        let (x_rounds, x_rest) = x[states].as_chunks::<STRANDS>();
        for (weights, x) in rounds.iter().zip(x_rounds) {
            for k in 0..STRANDS {
                for v in 0..vectors {
                    let terms = part(simd, &x[k], v) + shifts[v];
                    sums[v][k] = sums[v][k].plus_product(zero.same(weights[k]), terms);
                }
            }
        }
        for (&weight, x) in rest.iter().zip(x_rest) {
            for v in 0..vectors {
                sums[v][0] =
                    sums[v][0].plus_product(zero.same(weight), part(simd, x, v) + shifts[v]);
            }
        }
    }
    let mut total = [0.0; W];
    for v in 0..vectors {
        let [a, b, c, d] = sums[v];
        ((a + b) + (c + d)).write_first(&mut total[v * S::LANES..]);
    }
    total
}

/// Vector number `v` of a list of constant length, which may be shorter than one.
#[inline(always)]
fn part<S: Simd>(simd: S, list: &[f64], v: usize) -> Vector<S> {
    if list.len() < (v + 1) * S::LANES {
        Vector::read_first(simd, &list[v * S::LANES..])
    } else {
        Vector::read(simd, list, v)
    }
}

//! LU factors of small matrices side by side, one in each SIMD lane.
//!
//! The factors are stored as [`triangular`](super::triangular) describes, with their rows `n`
//! apart. Right-hand sides have their rows `stride` apart, and only the first `columns` are solved.

use crate::kernel::real::{Lane, Vector};
use crate::runtime::Simd;

/// Factors `a` in place, without pivoting. A singular matrix gets factors that are not finite.
#[inline(always)]
pub fn factor<S: Simd>(a: &mut [Vector<S>], n: usize) {
    for k in 0..n {
        let (above, below) = a[..n * n].split_at_mut((k + 1) * n);
        let pivot_row = &mut above[k * n..][..n];
        let reciprocal = pivot_row[k].same(1.0) / pivot_row[k];
        pivot_row[k] = reciprocal;
        for j in k + 1..n {
            pivot_row[j] = pivot_row[j] * reciprocal;
        }
        for row in below.chunks_exact_mut(n) {
            let multiplier = row[k];
            for j in k + 1..n {
                row[j] = row[j].minus_product(multiplier, pivot_row[j]);
            }
        }
    }
}

/// `b = L⁻¹ · b`. Rows are taken two at a time, which halves the loads.
#[inline(always)]
pub fn solve_lower<S: Simd>(
    lu: &[Vector<S>],
    n: usize,
    b: &mut [Vector<S>],
    stride: usize,
    columns: usize,
) {
    let odd = n % 2;
    if odd == 1 {
        for entry in &mut b[..columns] {
            *entry = *entry * lu[0];
        }
    }
    for i in (odd..n).step_by(2) {
        let (done, rest) = b.split_at_mut(i * stride);
        let (first, second) = rest.split_at_mut(stride);
        let (first, second) = (&mut first[..columns], &mut second[..columns]);
        let factors = [&lu[i * n..][..n], &lu[(i + 1) * n..][..n]];
        subtract_combinations([first, second], [&factors[0][..i], &factors[1][..i]], done, stride);
        let reciprocals = [factors[0][i], factors[1][i + 1]];
        let link = factors[1][i];
        for j in 0..columns {
            first[j] = first[j] * reciprocals[0];
            second[j] = second[j].minus_product(link, first[j]) * reciprocals[1];
        }
    }
}

/// `b = U⁻¹ · b`, for the leading `rows` of both.
#[inline(always)]
pub fn solve_upper<S: Simd>(
    lu: &[Vector<S>],
    n: usize,
    b: &mut [Vector<S>],
    stride: usize,
    rows: usize,
    columns: usize,
) {
    // A last row that has no partner is solved as it stands.
    for i in (0..rows / 2).rev().map(|pair| 2 * pair) {
        let (first, rest) = b[i * stride..].split_at_mut(stride);
        let (second, done) = rest.split_at_mut(stride.min(rest.len()));
        let (first, second) = (&mut first[..columns], &mut second[..columns]);
        let factors = [&lu[i * n..][i + 2..rows], &lu[(i + 1) * n..][i + 2..rows]];
        subtract_combinations([first, second], factors, done, stride);
        let link = lu[i * n + i + 1];
        for j in 0..columns {
            first[j] = first[j].minus_product(link, second[j]);
        }
    }
}

/// `targets[t] -= factors[t] · rows`, four rows to a pass. The rows start `stride` apart.
#[inline(always)]
pub fn subtract_combinations<S: Simd, const T: usize>(
    mut targets: [&mut [Vector<S>]; T],
    factors: [&[Vector<S>]; T],
    rows: &[Vector<S>],
    stride: usize,
) {
    #[inline(always)]
    fn pass<S: Simd, const T: usize, const K: usize>(
        targets: &mut [&mut [Vector<S>]; T],
        factors: [&[Vector<S>]; T],
        rows: &[Vector<S>],
        stride: usize,
        first: usize,
    ) {
        let n = targets[0].len();
        let mut sources = [&rows[..0]; K];
        let mut weights = [[factors[0][first]; K]; T];
        for k in 0..K {
            sources[k] = &rows[(first + k) * stride..][..n];
            for t in 0..T {
                weights[t][k] = factors[t][first + k];
            }
        }
        assert!(targets.iter().all(|target| target.len() == n));
        for j in 0..n {
            for t in 0..T {
                let mut entry = targets[t][j];
                for k in 0..K {
                    entry = entry.minus_product(weights[t][k], sources[k][j]);
                }
                targets[t][j] = entry;
            }
        }
    }
    let count = factors[0].len();
    let mut done = 0;
    while done + 4 <= count {
        pass::<S, T, 4>(&mut targets, factors, rows, stride, done);
        done += 4;
    }
    match count - done {
        3 => pass::<S, T, 3>(&mut targets, factors, rows, stride, done),
        2 => pass::<S, T, 2>(&mut targets, factors, rows, stride, done),
        1 => pass::<S, T, 1>(&mut targets, factors, rows, stride, done),
        _ => {}
    }
}

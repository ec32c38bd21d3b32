//! Our product, LU and triangular solves beside faer's, on the shapes that a sweep uses.
//! `benches/kernels.py` runs this and adds OpenBLAS.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::lu::partial_pivoting::factor::{lu_in_place, lu_in_place_scratch};
use faer::linalg::{matmul::matmul, triangular_solve};
use faer::{Accum, Par};
use std::time::Instant;
use whittle_rs::kernels::JobState;
use whittle_rs::kernels::linalg::{self, Mat};

/// The same M-matrix in our matrix and in faer's.
fn matrices(rows: usize, cols: usize) -> (Mat<f64>, faer::Mat<f64>) {
    let entry =
        |i: usize, j: usize| if i == j { 1e6 } else { -(((7 * i + 13 * j * j) % 101) as f64) };
    let mut ours = Mat::zeros(rows, cols).unwrap();
    for i in 0..rows {
        ours.view_mut().row(i).iter_mut().enumerate().for_each(|(j, x)| *x = entry(i, j));
    }
    (ours, faer::Mat::from_fn(rows, cols, entry))
}

fn seconds(work: impl FnOnce()) -> f64 {
    let start = Instant::now();
    work();
    start.elapsed().as_secs_f64()
}

/// Prints our seconds and faer's for the arguments `M N K`, a product, or `N`, an LU and its solves.
fn main() {
    let sizes: Vec<usize> = std::env::args().filter_map(|word| word.parse().ok()).collect();
    let (owner, par) = (JobState::new(None, None), Par::rayon(0));
    let job = owner.job();
    let mut best = [f64::INFINITY; 2];
    for _ in 0..3 {
        let times = match sizes[..] {
            [m, n, k] => {
                let (a, b, mut c) = (matrices(m, k), matrices(k, n), matrices(m, n));
                let (out, left, right) = (c.0.view_mut(), a.0.view(), b.0.view());
                let ours = seconds(|| linalg::subtract_product(out, left, right, job).unwrap());
                [ours, seconds(|| matmul(&mut c.1, Accum::Add, &a.1, &b.1, -1.0, par))]
            }
            [n] => {
                let (mut a, mut b) = (matrices(n, n), matrices(n, n));
                let ours = seconds(|| {
                    linalg::factor(a.0.view_mut(), &mut vec![1e6; n], job).unwrap();
                    linalg::solve(a.0.view(), b.0.view_mut(), job).unwrap();
                });
                [ours, seconds(|| solve_with_faer(&mut a.1, &mut b.1, par))]
            }
            _ => return,
        };
        best = [best[0].min(times[0]), best[1].min(times[1])];
    }
    println!("{} {}", best[0], best[1]);
}

fn solve_with_faer(a: &mut faer::Mat<f64>, b: &mut faer::Mat<f64>, par: Par) {
    let n = a.nrows();
    let (mut order, mut inverse) = (vec![0usize; n], vec![0; n]);
    let mut scratch =
        MemBuffer::new(lu_in_place_scratch::<usize, f64>(n, n, par, Default::default()));
    let stack = MemStack::new(&mut scratch);
    lu_in_place(a.as_mut(), &mut order, &mut inverse, par, stack, Default::default());
    triangular_solve::solve_unit_lower_triangular_in_place(a.as_ref(), b.as_mut(), par);
    triangular_solve::solve_upper_triangular_in_place(a.as_ref(), b.as_mut(), par);
}

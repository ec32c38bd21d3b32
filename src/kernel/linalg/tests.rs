//! The kernels against plain loops, at sizes on both sides of every (shrunk) block edge.

use super::*;
use super::{Factors, MatMut, Rows};
use crate::kernel::real::{Double, Real};
use crate::runtime::JobState;

const SIZES: [usize; 21] =
    [1, 2, 3, 4, 5, 6, 7, 8, 9, 15, 16, 17, 20, 21, 23, 24, 25, 47, 48, 49, 97];

fn random<T: Real>(rows: usize, cols: usize, diagonal: f64) -> Mat<T> {
    let mut random = fastrand::Rng::with_seed((rows * 1000 + cols) as u64);
    let mut matrix = Mat::zeros(rows, cols).unwrap();
    for i in 0..rows {
        for (j, x) in matrix.view_mut().row(i).iter_mut().enumerate() {
            *x = T::of(random.f64() - 0.5 + if i == j { diagonal } else { 0.0 });
        }
    }
    matrix
}

/// The largest entry of `target − a·b − rest`.
fn residual<T: Real>(target: &Mat<T>, a: &Mat<T>, b: &Mat<T>, rest: Option<&Mat<T>>) -> f64 {
    let [target, a, b] = [target, a, b].map(Mat::view);
    let mut worst: f64 = 0.0;
    for i in 0..target.rows() {
        for j in 0..target.cols() {
            let start = target.row(i)[j] - rest.map_or(T::zero(), |rest| rest.view().row(i)[j]);
            let gap = (0..a.cols()).fold(start, |gap, k| gap - a.row(i)[k] * b.row(k)[j]).approx();
            assert!(gap.is_finite());
            worst = worst.max(gap.abs());
        }
    }
    worst
}

#[test]
fn products_match_the_definition() {
    let state = JobState::new(Some(3), None);
    let shapes = shapes().flat_map(|(m, n)| [1, 15, 16, 17, 33].map(|k| (m, n, k)));
    for (m, n, k) in shapes.chain([(901, 50, 99), (150, 301, 99)]) {
        let a = random::<f64>(m, k, 0.0);
        let b = random(k, n, 0.0);
        let mut c = random(m, n, 0.0);
        subtract_product(c.view_mut(), a.view(), b.view(), state.job()).unwrap();
        assert!(residual(&random(m, n, 0.0), &a, &b, Some(&c)) < 1e-13, "{m}×{n}×{k}");
    }
}

/// An M-matrix whose columns sum to `slack`.
fn dominant<T: Real>(n: usize, slack: f64) -> Mat<T> {
    let mut matrix = random::<T>(n, n, 0.0);
    let mut view = matrix.view_mut();
    for j in 0..n {
        view.row(j)[j] = T::of(slack);
        for i in (0..n).filter(|&i| i != j) {
            let weight = view.row(i)[j] + T::of(0.5);
            view.row(i)[j] = -weight;
            view.row(j)[j] = view.row(j)[j] + weight;
        }
    }
    matrix
}

fn solves<T: Real>(sizes: &[usize]) {
    let state = JobState::new(Some(2), None);
    for &n in sizes {
        let mut lu = dominant::<T>(n, n as f64);
        let mut x = random(n, n + 1, 0.0);
        let mut slack = vec![T::of(n as f64); n];
        assert_eq!(factor(lu.view_mut(), &mut slack, state.job()), Ok(None));
        solve(lu.view(), x.view_mut(), state.job()).unwrap();
        let gap = residual(&random(n, n + 1, 0.0), &dominant(n, n as f64), &x, None);
        assert!(gap < 100.0 * T::UNIT, "order {n}: {gap}");
    }
}

#[test]
fn a_nearly_singular_matrix_keeps_its_digits_and_a_singular_one_is_found() {
    let state = JobState::new(Some(2), None);
    for n in SIZES {
        // The columns sum to 1e-40, so the solutions have sums that are known.
        let mut lu = dominant::<f64>(n, 0.0);
        let mut y = vec![1.0; n];
        let mut x = vec![[1e-40]; n];
        assert_eq!(factor(lu.view_mut(), &mut vec![1e-40; n], state.job()), Ok(None));
        solve_vector(lu.view(), &mut y);
        solve_transposed(lu.view(), &mut x);
        assert!((1e-40 * y.iter().sum::<f64>() / n as f64 - 1.0).abs() < 1e-14);
        assert!(x.iter().all(|[x]| (x - 1.0).abs() < 1e-14));
        let mut closed = dominant::<f64>(n, 0.0);
        assert_eq!(factor(closed.view_mut(), &mut vec![0.0; n], state.job()), Ok(Some(n - 1)));
    }
}

#[test]
fn dense_solves_leave_a_residual_of_rounding() {
    solves::<f64>(&SIZES);
    solves::<f64>(&[350]);
    solves::<Double>(&SIZES);
}

#[test]
fn sparse_solves_leave_a_residual_of_rounding() {
    let state = JobState::new(Some(1), None);
    let mut random = fastrand::Rng::with_seed(3);
    for n in [2, 63, 64, 65, 200] {
        let mut weights = Rows::default();
        for i in 0..n {
            (0..3).for_each(|_| weights.push((i + random.usize(1..n)) % n, random.f64()));
            weights.end_row();
        }
        let mut factors = Factors::new();
        assert_eq!(factors.factor(vec![0; n], |i| (weights.row(i), 0.1), n, state.job()), Ok(None));
        let b: Vec<_> = (0..n).map(|_| [random.f64()]).collect();
        let mut x = b.clone();
        factors.solve(&mut x);
        for i in 0..n {
            let flow: f64 = weights.row(i).map(|(j, w)| w * (x[i][0] - x[j][0])).sum();
            assert!((0.1 * x[i][0] + flow - b[i][0]).abs() < 1e-12);
        }
        let mut y = vec![1.0; n];
        factors.solve_transposed(&mut y);
        let both_ways: f64 = (0..n).map(|i| y[i] * b[i][0] - x[i][0]).sum();
        assert!(both_ways.abs() < 1e-10);
        let singular = factors.factor(vec![1; n], |i| (weights.row(i), 0.0), n, state.job());
        assert!(singular.unwrap().is_some());
    }
}

#[test]
fn factors_by_components_solve_as_those_in_order_do() {
    let state = JobState::new(Some(2), None);
    let job = state.job();
    let mut random = fastrand::Rng::with_seed(4);
    // With one link a state the components are cycles and single states. With three, one is large.
    for (n, links) in [(2, 1), (40, 1), (90, 2), (60, 3)] {
        let mut weights = Rows::default();
        for i in 0..n {
            let count = random.usize(..=links);
            let row: Vec<_> =
                (0..count).map(|_| ((i + random.usize(1..n)) % n, random.f64())).collect();
            weights.push_row(row).unwrap();
        }
        let rows: Vec<u32> = (0..n as u32).collect();
        let [in_order, by_components] = [false, true].map(|by_components| {
            let mut factors = Factors::new();
            factors.by_components = by_components;
            assert!(
                factors.factor(vec![0; n], |i| (weights.row(i), 0.0), n, job).unwrap().is_some()
            );
            assert_eq!(factors.factor(vec![1; n], |i| (weights.row(i), 0.1), n, job), Ok(None));
            let mut x: Vec<_> = (0..n).map(|i| [i as f64]).collect();
            factors.solve(&mut x);
            let mut columns = vec![[f64::NAN; 2]; n];
            factors.inverse_columns(&[n / 2, 0], &mut columns);
            let mut y: Vec<_> = (0..n).map(|i| i as f64).collect();
            factors.solve_transposed(&mut y);
            let mut table: Vec<_> = (0..7 * n).map(|k| (k / 7) as f64).collect();
            factors.solve_transposed_columns(MatMut::packed(&mut table, n, 7), &rows, job).unwrap();
            assert!(table.iter().enumerate().all(|(k, entry)| (entry - y[k / 7]).abs() < 1e-9));
            [x.as_flattened(), columns.as_flattened(), &y].concat()
        });
        assert!(
            in_order.iter().zip(&by_components).all(|(a, b)| (a - b).abs() < 1e-9),
            "{n} states"
        );
    }
}

#[test]
fn factoring_only_what_has_changed_gives_the_same_bits_as_factoring_afresh() {
    let state = JobState::new(Some(1), None);
    let mut random = fastrand::Rng::with_seed(5);
    // Wide bands make dense blocks. The last variant of a row has other columns than the first two.
    for (n, band) in [(2, 1), (40, 1), (40, 3), (70, 12), (130, 129)] {
        let mut variants = [Rows::default(), Rows::default(), Rows::default()];
        for i in 0..n {
            let near = || (0..n).filter(move |&j: &usize| j != i && j.abs_diff(i) <= band);
            for (k, rows) in variants.iter_mut().enumerate() {
                let columns: Vec<_> = near().filter(|_| k < 2 || random.bool()).collect();
                rows.push_row(columns.into_iter().map(|j| (j, random.f64()))).unwrap();
            }
        }
        let mut chosen = vec![0; n];
        let mut kept = Factors::new();
        let mut rows_read = 0;
        for _ in 0..100 {
            chosen[random.usize(..n)] = if random.u8(..8) == 0 { 2 } else { random.u8(..2) };
            let read = std::cell::Cell::new(0);
            let solved = |factors: &mut Factors<f64>| {
                let row = |i: usize| {
                    read.set(read.get() + 1);
                    (variants[usize::from(chosen[i])].row(i), 0.1 + f64::from(chosen[i]))
                };
                assert_eq!(factors.factor(chosen.clone(), row, n, state.job()), Ok(None));
                let mut x = vec![[1.0]; n];
                factors.solve(&mut x);
                let mut column = vec![[0.0]; n];
                factors.inverse_columns(&[n / 2], &mut column);
                (x, column, factors.work)
            };
            assert_eq!(solved(&mut kept), solved(&mut Factors::new()));
            rows_read += read.get() - n;
        }
        assert!(rows_read < 60 * n, "{rows_read} rows of {n} were made again");
    }
}

#[test]
fn products_skip_only_zeros() {
    let n = 70;
    let state = JobState::new(Some(1), None);
    let mut random = fastrand::Rng::with_seed(0);
    let shapes: [fn(usize, usize) -> bool; 5] = [
        |i, j| i <= j,
        |i, j| i > j,
        |i, j| i.abs_diff(j) < 3,
        |i, j| i == 40 && j == 69,
        |_, _| false,
    ];
    for (left, right) in shapes.into_iter().flat_map(|left| shapes.map(|right| (left, right))) {
        let [mut a, mut b, mut c] = [(); 3].map(|()| Mat::<f64>::zeros(n, n).unwrap());
        for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
            a.view_mut().row(i)[j] = f64::from(left(i, j)) * f64::from(random.i8(..));
            b.view_mut().row(i)[j] = f64::from(right(i, j)) * f64::from(random.i8(..));
        }
        subtract_product(c.view_mut(), a.view(), b.view(), state.job()).unwrap();
        for (i, j) in (0..n).flat_map(|i| (0..n).map(move |j| (i, j))) {
            let product: f64 = (0..n).map(|k| a.view().row(i)[k] * b.view().row(k)[j]).sum();
            assert_eq!(c.view().row(i)[j], -product);
        }
    }
}

/// Every pair of sizes, as the rows and columns of a block inside a larger matrix.
fn shapes() -> impl Iterator<Item = (usize, usize)> {
    SIZES.into_iter().flat_map(|rows| SIZES.map(|cols| (rows, cols)))
}

/// Asserts that only the block of `changed` that starts at row 1 and column 1 was written.
fn assert_border_is_untouched(changed: &Mat<f64>) {
    let (rows, cols) = (changed.view().rows(), changed.view().cols());
    let before = random::<f64>(rows, cols, 0.0);
    for (i, j) in (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))) {
        if i == 0 || j == 0 || i + 1 == rows || j + 1 == cols {
            assert_eq!(changed.view().row(i)[j], before.view().row(i)[j], "{rows}×{cols}");
        }
    }
}

#[test]
fn a_transpose_is_exact_and_stays_in_its_block() {
    for (rows, cols) in shapes() {
        let source = random::<f64>(cols, rows, 0.0);
        let mut out = random(rows + 2, cols + 2, 0.0);
        transpose(out.view_mut().block(1..rows + 1, 1..cols + 1), source.view());
        for (i, j) in (0..rows).flat_map(|i| (0..cols).map(move |j| (i, j))) {
            assert_eq!(out.view().row(i + 1)[j + 1], source.view().row(j)[i]);
        }
        assert_border_is_untouched(&out);
    }
}

#[test]
fn a_right_solve_undoes_the_product_and_stays_in_its_block() {
    let state = JobState::new(Some(2), None);
    for (rows, n) in shapes() {
        let mut u = random::<f64>(n, n, 0.0);
        (0..n).for_each(|i| u.view_mut().row(i).iter_mut().for_each(|x| *x /= n as f64));
        let given = random::<f64>(rows + 2, n + 2, 0.0);
        let mut x = random(rows + 2, n + 2, 0.0);
        solve_right(u.view(), x.view_mut().block(1..rows + 1, 1..n + 1), state.job()).unwrap();
        for (i, j) in (1..=rows).flat_map(|i| (0..n).map(move |j| (i, j))) {
            let solved = &x.view().row(i)[1..];
            let again = solved[j] + (0..j).map(|k| solved[k] * u.view().row(k)[j]).sum::<f64>();
            assert!((again - given.view().row(i)[j + 1]).abs() < 1e-14, "{rows}×{n}");
        }
        assert_border_is_untouched(&x);
    }
}

#[test]
fn products_and_left_solves_stay_in_their_blocks() {
    let state = JobState::new(Some(1), None);
    for (rows, cols) in shapes() {
        let a = random::<f64>(rows, rows, 0.0);
        let b = random(rows, cols, 0.0);
        let mut c = random(rows + 2, cols + 2, 0.0);
        let mut block = c.view_mut().block(1..rows + 1, 1..cols + 1);
        subtract_product(block.reborrow(), a.view(), b.view(), state.job()).unwrap();
        solve(a.view(), block, state.job()).unwrap();
        assert_border_is_untouched(&c);
    }
}

#[test]
fn passes_over_a_row_match_plain_sums_of_integers() {
    let mut random = fastrand::Rng::with_seed(5);
    for n in 1..70 {
        let mut integer = || f64::from(random.i8(..));
        let [row, weights] = [(); 2].map(|()| (0..n).map(|_| integer()).collect::<Vec<_>>());
        let Reading { sum, least, weighted } = read_row(&row, &weights);
        assert_eq!(sum, row.iter().sum::<f64>());
        assert_eq!(least, row.iter().copied().fold(f64::INFINITY, f64::min));
        assert_eq!(weighted, (0..n).map(|j| row[j].max(0.0) * weights[j]).sum::<f64>());

        let x: Vec<[f64; 4]> = (0..n).map(|_| [(); 4].map(|()| integer())).collect();
        let shift = [1.0, -2.0, 3.0, 0.0];
        let skipped = n / 3;
        let expected = [0, 1, 2, 3].map(|k| {
            (0..n).filter(|&j| j != skipped).map(|j| row[j] * (x[j][k] + shift[k])).sum::<f64>()
        });
        assert_eq!(weighted_sum(&row, skipped, &x, shift), expected);
        let doubles: Vec<_> = x.iter().map(|x| x.map(Double::of)).collect();
        let found = weighted_sum(&row, skipped, &doubles, shift.map(Double::of));
        assert_eq!(found.map(Double::approx), expected);
    }
}

#[test]
fn a_matrix_of_zeros_has_nothing_of_one_that_was_dropped() {
    for _ in 0..3 {
        let mut matrix = Mat::<f64>::zeros(100, 100).unwrap();
        for i in 0..100 {
            assert!(matrix.view().row(i).iter().all(|&entry| entry == 0.0));
            matrix.view_mut().row(i).fill(f64::NAN);
        }
    }
}

/// The ordering of a symmetric pattern, and the entries of the factors that it really gives.
fn ordered(n: usize, links: &[(usize, usize)]) -> (Ordering, f64) {
    let state = JobState::new(Some(1), None);
    let mut pattern = Rows::default();
    let mut both_ways = vec![Vec::new(); n];
    for i in 0..n {
        links.iter().filter(|link| link.0 == i).for_each(|&(_, j)| pattern.push(j, ()));
        pattern.end_row();
    }
    let ordering = Ordering::new(pattern, state.job()).unwrap();
    let mut sorted = ordering.states.clone();
    sorted.sort_unstable();
    assert!(sorted.into_iter().eq(0..n as u32));
    for (i, j) in links.iter().flat_map(|&(i, j)| [(i, j), (j, i)]).filter(|(i, j)| i != j) {
        both_ways[ordering.places[i] as usize].push((ordering.places[j] as usize, 1.0));
    }
    let mut factors = Factors::new();
    factors.factor(vec![0; n], |i| (both_ways[i].iter().copied(), 1.0), n, state.job()).unwrap();
    (ordering, factors.fill() as f64)
}

#[test]
fn an_ordering_bounds_its_fill_and_keeps_it_low() {
    let n = 400;
    let k = 20;
    let mut random = fastrand::Rng::with_seed(7);
    let tree: Vec<_> = (1..n).map(|i| (i, random.usize(..i))).collect();
    assert_eq!(ordered(n, &tree).1, 2.0 * (n - 1) as f64);
    let with_a_hub: Vec<_> = (1..n).flat_map(|i| [(i, 0), (i, i - 1), (i, i)]).collect();
    assert_eq!(ordered(n, &with_a_hub).1, 2.0 * (2 * n - 3) as f64);
    // Row after row, a grid fills its whole band.
    let steps = (0..n).flat_map(|i| [(i, i + 1), (i, i + k)]);
    let grid: Vec<_> = steps.filter(|&(i, j)| j < n && (j == i + k || j % k > 0)).collect();
    assert!(ordered(n, &grid).1 < 0.5 * (2 * n * k) as f64);

    for (n, count) in (1..60).flat_map(|n| [0, n, 3 * n, n * n].map(|count| (n, count))) {
        let links: Vec<_> = (0..count).map(|_| (random.usize(..n), random.usize(..n))).collect();
        let (ordering, fill) = ordered(n, &links);
        assert!((fill..=1.1 * fill).contains(&ordering.in_order.fill), "{n} states, {count} links");
    }
}

use super::*;
use ndarray::{Array2, Array3, array, s};

fn machine() -> ([Array2<f64>; 2], [ndarray::Array1<f64>; 2]) {
    let transitions = [array![[0.6, 0.4], [0.0, 1.0]], array![[1.0, 0.0], [1.0, 0.0]]];
    (transitions, [array![0.0, -4.0], array![-1.0, -1.0]])
}

#[test]
fn any_layout_gives_the_index_of_the_closed_form() {
    let ([p0, p1], [r0, r1]) = machine();
    let broken = -1.0 + 0.9 * (0.36 * -40.0 / 0.46) + 40.0;
    let transposed = p0.t().as_standard_layout().into_owned();
    let reversed = array![-4.0, 0.0];
    let arm = Arm::new([transposed.t(), p1.view()], [reversed.slice(s![..;-1]), r1.view()], 0.9);
    let plain = Arm::new([p0.view(), p1.view()], [r0.view(), r1.view()], 0.9).solve().unwrap();
    assert_eq!(arm.solve().unwrap(), plain);
    assert!((plain.index.unwrap()[1] - broken).abs() < 1e-9);
    let (none, twice) = (array![0.0, 0.0], array![2.0, 2.0]);
    let dearer = arm.resources([none.view(), twice.view()]).threads(NonZeroUsize::MIN);
    assert!((dearer.solve().unwrap().index.unwrap()[1] - broken / 2.0).abs() < 1e-9);
}

#[test]
fn a_batch_shares_what_has_one_row_and_may_be_empty() {
    let ([p0, p1], _) = machine();
    let shared = [p0.view().insert_axis(Axis(0)), p1.view().insert_axis(Axis(0))];
    let costs = Array2::from_shape_fn((50, 2), |(k, i)| -((i * k) as f64));
    let free = Array2::zeros((1, 2));
    let found = Batch::new(shared, [costs.view(), free.view()], 1.0).solve().unwrap();
    assert_eq!((found.iter().count(), found.get(50)), (50, None));
    for (k, solution) in found.iter().enumerate() {
        // A repair buys two and a half steps of work.
        assert!((solution.index.unwrap()[1] - 3.5 * k as f64).abs() < 1e-7 * (k + 1) as f64);
    }
    let empty = Batch::new(shared, [costs.slice(s![..0, ..]), free.view()], 1.0).solve().unwrap();
    assert_eq!(empty.index().dim(), (0, 2));
}

#[test]
fn bad_input_is_an_error_that_names_its_place() {
    let place = |error| match error {
        Error::Model { argument, position, .. } => (argument, position),
        other => panic!("{other}"),
    };
    let mut moves = Array3::from_elem((4, 2, 2), 0.5);
    let (rewards, short) = (Array2::zeros((4, 2)), Array2::zeros((3, 2)));
    let even = moves.clone();
    moves[[2, 1, 0]] = -0.5;
    let solve = |p1: ArrayView3<f64>, r1: ArrayView2<f64>, discount| {
        let batch = Batch::new([even.view(), p1.view()], [rewards.view(), r1.view()], discount);
        place(batch.solve().unwrap_err())
    };
    assert_eq!(solve(moves.view(), rewards.view(), 0.9), ("P1", vec![2, 1, 0]));
    assert_eq!(solve(even.view(), short.view(), 0.9), ("r1", vec![]));
    assert_eq!(solve(even.slice(s![.., ..1, ..]), rewards.view(), 0.9), ("P1", vec![]));
    assert_eq!(solve(even.view(), rewards.view(), f64::NAN).0, "discount");
    let (nothing, no_reward) = (Array2::zeros((0, 0)), ndarray::Array1::zeros(0));
    let error = Arm::new([nothing.view(); 2], [no_reward.view(); 2], 0.9).solve().unwrap_err();
    assert_eq!(error.to_string(), "P0 has shape [0, 0]; an arm needs at least one state");
}

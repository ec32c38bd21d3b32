//! Batches, horizons and gradients through the core's own calls, against plain recursions.

use crate::arm::Grid;
use crate::batch::{Batch, Operand, Solutions};
use crate::gradient::{FloatsMut, Output, gradient};
use crate::horizon::Horizon;
use crate::runtime::{JobState, USES, Use};
use crate::solve::{Options, Status};

/// `P0`, `P1`, `r0`, `r1`, `q0`, `q1` and the discount, arm after arm.
#[derive(Clone)]
struct Arms {
    count: usize,
    n: usize,
    inputs: [Vec<f64>; 7],
}

impl Arms {
    fn random(count: usize, n: usize, discount: f64) -> Self {
        let mut random = fastrand::Rng::with_seed(n as u64);
        let mut draw = |len: usize| (0..count * len).map(|_| random.f64()).collect::<Vec<_>>();
        let [mut p0, mut p1] = [draw(n * n), draw(n * n)];
        for row in p0.chunks_mut(n).chain(p1.chunks_mut(n)) {
            let sum: f64 = row.iter().sum();
            row.iter_mut().for_each(|chance| *chance /= sum);
        }
        let (q0, q1) = (vec![0.0; count * n], vec![1.0; count * n]);
        Self { count, n, inputs: [p0, p1, draw(n), draw(n), q0, q1, vec![discount; count]] }
    }

    fn batch(&self) -> Batch<'_> {
        let operands = self.inputs.each_ref().map(|data| {
            let width = data.len() / self.count;
            let row_stride = width / self.n;
            let grid = Grid { data, row_stride, col_stride: usize::from(row_stride > 1) };
            Operand::new(grid, [(self.count, width)].into_iter())
        });
        Batch::discrete(vec![self.count], self.n, operands, 1e-3)
    }

    fn solve(&self, tolerant: bool) -> crate::runtime::Result<Solutions> {
        self.batch().solve(Options::default(), tolerant, JobState::new(Some(2), None).job())
    }

    /// Of acting in state `i` of arm `k`, with so many steps left, by backward induction.
    fn advantage(&self, k: usize, i: usize, price: f64, steps: usize) -> f64 {
        let n = self.n;
        let worth = |a: usize, i: usize, later: &[f64]| {
            let row = &self.inputs[a][(k * n + i) * n..][..n];
            let mean: f64 = row.iter().zip(later).map(|(chance, value)| chance * value).sum();
            self.inputs[2 + a][k * n + i] - price * a as f64 + self.inputs[6][k] * mean
        };
        let mut values = vec![0.0; n];
        for _ in 1..steps {
            values = (0..n).map(|i| worth(0, i, &values).max(worth(1, i, &values))).collect();
        }
        worth(1, i, &values) - worth(0, i, &values)
    }
}

#[test]
fn acting_breaks_even_at_each_index_of_a_batch_in_lanes() {
    for n in [2, 3, 5, 9] {
        let arms = Arms::random(21, n, 0.7);
        let solved = arms.solve(false).unwrap();
        assert_eq!(solved.uses[Use::Lanes as usize], 21, "of {USES:?}");
        for (place, &index) in solved.index.iter().enumerate() {
            assert!(arms.advantage(place / n, place % n, index, 90).abs() < 1e-10);
        }
    }
}

#[test]
fn a_bad_arm_is_named_or_spoils_only_itself() {
    let mut arms = Arms::random(21, 3, 0.7);
    let sound = arms.solve(false).unwrap().index;
    arms.inputs[3][17 * 3 + 2] = f64::NAN;
    assert!(arms.solve(false).err().unwrap().to_string().starts_with("arm 17: r1[2] is nan"));
    let solved = arms.solve(true).unwrap();
    for (k, &status) in solved.status.iter().enumerate() {
        assert_eq!(status == Status::Invalid as u8, k == 17);
        assert_eq!(solved.index[3 * k..][..3] == sound[3 * k..][..3], k != 17);
    }
}

#[test]
fn acting_breaks_even_at_each_index_over_a_horizon() {
    let horizon = 7;
    for (n, discount) in [(2, 1.0), (2, 0.8), (4, 1.0), (4, 0.8)] {
        let arms = Arms::random(9, n, discount);
        let terminal = Operand::shared(Grid::scalar(&0.0));
        let problem = Horizon { steps: vec![arms.batch()], horizon, terminal };
        let solved = problem.solve(false, JobState::new(Some(1), None).job()).unwrap();
        assert_eq!(solved.index.len(), 9 * horizon * n);
        for (place, &index) in solved.index.iter().enumerate() {
            let (k, step) = (place / n / horizon, place / n % horizon);
            assert!(arms.advantage(k, place % n, index, horizon - step).abs() < 1e-9);
        }
    }
}

#[test]
fn every_derivative_agrees_with_a_difference() {
    const STEP: f64 = 1e-6;
    let arms = Arms::random(2, 3, 0.8);
    let total = |arms: &Arms| arms.solve(false).unwrap().index.iter().sum::<f64>();
    let mut slopes = arms.inputs.clone();
    let outputs =
        slopes.iter_mut().map(|x| Some(Output { floats: FloatsMut::Doubles(x), arms: vec![2] }));
    let weights = Operand::shared(Grid::scalar(&1.0));
    let (index, state) = (arms.solve(false).unwrap().index, JobState::new(Some(1), None));
    let failed = gradient(&arms.batch(), &index, &weights, outputs.collect(), state.job()).unwrap();
    assert!(failed.is_empty());
    for (input, slopes) in slopes.iter().enumerate() {
        for (place, slope) in slopes.iter().enumerate() {
            let mut moved = arms.clone();
            moved.inputs[input][place] += STEP;
            assert!(
                ((total(&moved) - total(&arms)) / STEP - slope).abs() < 1e-4,
                "{input}, {place}"
            );
        }
    }
}

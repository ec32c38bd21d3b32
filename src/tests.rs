//! The sweep against the optimality equations, at sizes on both sides of every (shrunk) block
//! edge, for every tableau, source and number type.

use crate::linalg::Ordering;
use crate::linalg::sparse::Rows;
use crate::model::StageForm;
use crate::pivot::sweep;
use crate::real::{Double, Real, Wide};
use crate::tableau::Keep;
use crate::{
    Better, Checked, Direction, Error, Grid, Job, Matrix, Model, Path, ROW_TOLERANCE, Timing,
};

const DISCOUNT: f64 = 0.95;
const SIZES: [usize; 17] = [1, 2, 3, 4, 7, 8, 9, 16, 17, 23, 24, 25, 40, 47, 48, 49, 66];

struct Arm {
    n: usize,
    matrices: [Vec<f64>; 2],
    rewards: [Vec<f64>; 2],
}

impl Arm {
    /// States move by at most `band`.
    fn random(n: usize, band: usize) -> Self {
        let mut random = fastrand::Rng::with_seed((n + 100 * band) as u64);
        let rewards = [(); 2].map(|()| (0..n).map(|_| random.f64()).collect());
        let matrices = [(); 2].map(|()| {
            let near = |k: usize| f64::from((k / n).abs_diff(k % n) <= band);
            let mut matrix: Vec<f64> = (0..n * n).map(|k| near(k) * random.f64()).collect();
            for row in matrix.chunks_mut(n) {
                let sum: f64 = row.iter().sum();
                row.iter_mut().for_each(|p| *p /= sum);
            }
            matrix
        });
        Self { n, matrices, rewards }
    }

    fn model(&self) -> Model<'_> {
        let square = |data| Matrix::Dense(Grid { data, row_stride: self.n, col_stride: 1 });
        let column = |data| Grid { data, row_stride: 1, col_stride: 0 };
        Model {
            states: self.n,
            transitions: [square(&self.matrices[0]), square(&self.matrices[1])],
            rewards: [column(&self.rewards[0]), column(&self.rewards[1])],
            resources: [&0.0, &1.0].map(Grid::scalar),
            timing: Timing::Discrete { discount: DISCOUNT },
            row_tolerance: [ROW_TOLERANCE; 2],
        }
    }

    fn trace<T: Real>(&self, sparse: bool, keep: Keep, direction: Direction) -> Path {
        let job = Job::new(Some(2), None);
        let context = job.context();
        let arm = Checked::new(self.model(), context).unwrap();
        let mut pattern = Rows::new();
        for i in 0..self.n {
            arm.model.transitions[0].entries(i, self.n).for_each(|(j, _)| pattern.push(j, ()));
            pattern.end_row();
        }
        let ordering = sparse.then(|| Ordering::new(pattern, context).unwrap());
        let stage = StageForm::<T>::new(&arm, 0.0, direction.base(), context).unwrap();
        sweep(&stage, ordering.as_ref(), keep, direction, &[], context).unwrap().unwrap()
    }

    /// The advantage of acting at `price`, by value iteration.
    fn advantage(&self, price: f64) -> Vec<f64> {
        let mut values = vec![0.0; self.n];
        let worth = |action: usize, i: usize, values: &[f64]| {
            let row = &self.matrices[action][i * self.n..][..self.n];
            let future: f64 = row.iter().zip(values).map(|(p, v)| p * v).sum();
            self.rewards[action][i] - price * action as f64 + DISCOUNT * future
        };
        for _ in 0..600 {
            values = (0..self.n).map(|i| worth(0, i, &values).max(worth(1, i, &values))).collect();
        }
        (0..self.n).map(|i| worth(1, i, &values) - worth(0, i, &values)).collect()
    }

    /// At a sample of the path's changes, that state is indifferent and all others are right.
    fn check(&self, path: &Path) {
        let mut signs = path.first.clone();
        for (k, change) in path.changes.iter().enumerate() {
            signs[change.state] = change.to;
            if k % 7 == 0 || k + 1 == path.changes.len() {
                let advantage = self.advantage(change.price);
                assert!(advantage[change.state].abs() < 1e-10, "{} states, change {k}", self.n);
                let right = |(sign, gap): (&Better, &f64)| (*sign == Better::Act) == (*gap > 0.0);
                let wrong = signs.iter().zip(&advantage).filter(|&pair| !right(pair));
                assert!(wrong.into_iter().all(|(_, gap)| gap.abs() < 1e-10));
            }
        }
        assert!(signs.iter().all(|&sign| sign == Better::Act));
    }
}

/// Returns how many of the arms had a state that switched back.
fn every_way_agrees(band: usize, keeps: &[Keep]) -> usize {
    let mut switched_back = 0;
    for arm in SIZES.map(|n| Arm::random(n, band)) {
        let expected = arm.trace::<f64>(false, Keep::All, Direction::TopDown);
        arm.check(&expected);
        switched_back += usize::from(expected.changes.len() > arm.n);
        for (&keep, sparse) in keeps.iter().flat_map(|keep| [(keep, false), (keep, true)]) {
            for direction in [Direction::TopDown, Direction::BottomUp] {
                for path in [
                    arm.trace::<f64>(sparse, keep, direction),
                    arm.trace::<Double>(sparse, keep, direction),
                    arm.trace::<Wide<3>>(sparse, keep, direction),
                ] {
                    let case = format!("{} states, {keep:?}, {direction:?}, {sparse}", arm.n);
                    assert!(path.agrees_with(&expected, 1e-10), "{case}");
                }
            }
        }
    }
    switched_back
}

#[test]
fn dense_arms() {
    assert_eq!(every_way_agrees(99, &[Keep::Minimal, Keep::Reduced, Keep::All]), 0);
}

#[test]
fn tridiagonal_arms_whose_states_switch_back() {
    assert!(every_way_agrees(1, &[Keep::Reduced, Keep::All]) > 0);
}

#[test]
fn a_fault_names_its_position() {
    let mut arm = Arm::random(200, 1);
    (arm.matrices[1][150 * 200 + 3], arm.matrices[0][199 * 200]) = (-0.5, f64::NAN);
    let Err(Error::Model(fault)) = Checked::new(arm.model(), Job::new(None, None).context()) else {
        panic!("a negative probability passed");
    };
    assert_eq!((fault.argument, fault.position), ("P1", vec![150, 3]));
}

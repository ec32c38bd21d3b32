//! The sweep against the optimality equations, at sizes on both sides of every (shrunk) block
//! edge, for every tableau, source and number type.

use super::{iteration::Walk, problem::Problem, rested};
use crate::answer::{Better, Path, Recorder};
use crate::arm::{Action, Checked, Grid, Matrix, Model, Timing};
use crate::kernel::{Double, Real};
use crate::pivot::{Course, Direction, Keep, sweep};
use crate::runtime::{Error, Job, JobState};

const DISCOUNT: f64 = 0.95;
const SIZES: [usize; 17] = [1, 2, 3, 4, 7, 8, 9, 16, 17, 23, 24, 25, 40, 47, 48, 49, 66];

struct Arm {
    n: usize,
    discount: f64,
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
        Self { n, discount: DISCOUNT, matrices, rewards }
    }

    fn model(&self) -> Model<'_> {
        let action = |a: usize| Action {
            matrix: Matrix::Dense(Grid::square(&self.matrices[a], self.n)),
            rewards: Grid { data: &self.rewards[a], row_stride: 1, col_stride: 0 },
            resources: Grid::scalar([&0.0, &1.0][a]),
            allowed: None,
            row_tolerance: 1e-6,
        };
        let timing = Timing::Discrete { discount: self.discount };
        Model { actions: [0, 1].map(action), states: self.n, timing }
    }

    fn solved(&self, method: impl FnOnce(&Problem, Job) -> Option<Path>) -> Option<Path> {
        let state = JobState::new(Some(2), None);
        let arm = Checked::new(self.model(), state.job()).unwrap();
        method(&Problem::new(&arm), state.job())
    }

    fn trace<T: Real>(&self, sparse: bool, keep: Keep, direction: Direction) -> Option<Path> {
        self.solved(|problem, job| {
            let sparse = sparse.then(|| problem.ordering(job).unwrap());
            let course = problem.course::<T>(keep, direction, job).unwrap();
            let course = Course { sparse: sparse.map(super::cost::sparse_plan::<T>), ..course };
            let mut record = Recorder::new(self.n);
            sweep::<T>(course, &mut record, job).unwrap().ok()?;
            Some(record.finish(direction.sign() * problem.scales.price_unit()))
        })
    }

    fn walk(&self) -> Path {
        let walked = self.solved(|problem, job| {
            let mut record = Recorder::new(self.n);
            let mut walk = Walk::new(problem, &[]);
            assert_eq!(walk.go_on(&mut record, f64::NEG_INFINITY, f64::INFINITY, job), Ok(true));
            Some(record.finish(problem.scales.price_unit()))
        });
        walked.unwrap()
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

/// Whether every state goes through the same changes on both paths.
fn agree(path: &Path, other: &Path) -> bool {
    let [ours, theirs] = [path, other].map(|path| {
        let mut changes = path.changes.clone();
        changes.sort_by_key(|change| change.state);
        changes
    });
    let same = ours.iter().zip(&theirs).all(|(a, b)| {
        (a.state, a.to) == (b.state, b.to)
            && (a.price - b.price).abs() < 1e-9 * (1.0 + a.price.abs())
    });
    path.first == other.first && ours.len() == theirs.len() && same
}

/// Returns how many of the arms had a state that switched back.
fn every_way_agrees(band: usize, keeps: &[Keep]) -> usize {
    let mut switched_back = 0;
    for arm in SIZES.map(|n| Arm::random(n, band)) {
        let expected = arm.trace::<f64>(false, Keep::All, Direction::TopDown).unwrap();
        arm.check(&expected);
        assert!(agree(&arm.walk(), &expected), "{} states", arm.n);
        switched_back += usize::from(expected.changes.len() > arm.n);
        for (&keep, sparse) in keeps.iter().flat_map(|keep| [(keep, false), (keep, true)]) {
            for direction in [Direction::TopDown, Direction::BottomUp] {
                let case = format!("{} states, {keep:?}, {direction:?}, {sparse}", arm.n);
                for trace in [Arm::trace::<f64>, Arm::trace::<Double>] {
                    let path = trace(&arm, sparse, keep, direction).unwrap();
                    assert!(agree(&path, &expected), "{case}");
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
fn the_sweep_alone_passes_policies_with_two_classes_or_wells() {
    for n in SIZES.into_iter().filter(|&n| n > 1) {
        let up = |i: usize| (i + 1).min(n - 1);
        let down = |i: usize| i.saturating_sub(1);
        let matrix = |moves: &dyn Fn(usize) -> [usize; 2]| {
            let mut matrix = vec![0.0; n * n];
            for i in 0..n {
                let [arrival, service] = moves(i);
                matrix[i * n + arrival] += 0.75;
                matrix[i * n + service] += 0.25;
            }
            matrix
        };
        let admission = [matrix(&|i| [up(i), down(i)]), matrix(&|i| [i, down(i)])];
        let age = [matrix(&|i| [up(i); 2]), matrix(&|_| [0; 2])];
        for matrices in [admission, age] {
            let rewards = [(); 2].map(|()| (0..n).map(|i| -(i as f64)).collect());
            let arm = Arm { n, discount: 1.0, matrices, rewards };
            let expected = arm.walk();
            for sparse in [false, true] {
                let trace = |direction| arm.trace::<f64>(sparse, Keep::Reduced, direction);
                let path = trace(Direction::TopDown).or(trace(Direction::BottomUp)).unwrap();
                assert!(agree(&path, &expected), "{n} states, {sparse}");
            }
        }
    }
}

#[test]
fn rested_arms_dense_and_sparse() {
    for (n, band) in SIZES.into_iter().flat_map(|n| [(n, 1), (n, 99)]) {
        let mut arm = Arm::random(n, band);
        arm.matrices[0] = (0..n * n).map(|k| f64::from(k / n == k % n)).collect();
        let path = arm.solved(|problem, job| rested::eliminate(problem, None, job).unwrap());
        arm.check(&path.unwrap());
    }
}

#[test]
fn a_fault_names_its_position() {
    let mut arm = Arm::random(200, 1);
    arm.matrices[1][150 * 200 + 3] = -0.5;
    arm.matrices[0][199 * 200] = f64::NAN;
    let Err(Error::Model(fault)) = Checked::new(arm.model(), JobState::new(None, None).job())
    else {
        panic!("a negative probability passed");
    };
    assert_eq!((fault.argument, fault.position), ("P1", vec![150, 3]));
}

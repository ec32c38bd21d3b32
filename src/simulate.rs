//! Monte Carlo runs of a priority policy on many discrete-time arms.

use crate::batch::{Batch, Transitions};
use crate::error::Result;
use crate::linalg::sparse::Rows;
use crate::ranking::top;
use crate::runtime::{Context, memory};
use fastrand::Rng;

/// Moving one arm one step takes as long as this many multiply-adds.
const STEP_WORK: f64 = 500.0;
/// Arm-steps between looks at the clock.
const CHECK_EVERY: usize = 1 << 14;

/// Lists by state hold the states of all arms, one arm after another.
pub struct Experiment<'a> {
    /// By state; `None` acts on arms at random.
    pub priority: Option<&'a [f64]>,
    /// By state: the probability of starting there.
    pub start: &'a [f64],
    pub budget: usize,
    pub horizon: usize,
    /// At 1, a run's result is its mean reward per step; otherwise its discounted total.
    pub discount: f64,
}

/// Where an arm's states are in lists by state, and its rows in the tables of draws.
struct Place {
    state: usize,
    row: usize,
}

pub struct Population {
    arms: Vec<Place>,
    rewards: Vec<[f64; 2]>,
    /// Running sums of each row's nonzero entries, by action.
    moves: [Rows<f64>; 2],
}

impl Population {
    /// Validates the arms.
    pub fn new(batches: &[Batch], context: Context) -> Result<Self> {
        let mut all =
            Self { arms: Vec::new(), rewards: Vec::new(), moves: [Rows::new(), Rows::new()] };
        let (mut rows, mut row) = (0, 0);
        for batch in batches {
            let n = batch.states;
            let varies = |t: &Transitions| matches!(t, Transitions::Dense(x) if !x.is_shared());
            memory::grow(&mut all.arms, batch.count())?;
            memory::grow(&mut all.rewards, batch.count().saturating_mul(n))?;
            for k in 0..batch.count() {
                batch.with_arm(k, context, |_| Ok(()))?;
                let model = batch.model(k);
                if k == 0 || batch.transitions.iter().any(varies) {
                    (row, rows) = (rows, rows + n);
                    for (moves, matrix) in all.moves.iter_mut().zip(model.transitions) {
                        (0..n).try_for_each(|i| push_sums(moves, n, matrix.entries(i, n)))?;
                    }
                }
                all.arms.push(Place { state: all.rewards.len(), row });
                all.rewards.extend((0..n).map(|i| model.rewards.map(|grid| grid.at(i, 0))));
            }
        }
        Ok(all)
    }

    /// The result of one run for each seed.
    pub fn run(
        &self,
        experiment: &Experiment,
        seeds: &[u64],
        context: Context,
    ) -> Result<Vec<f64>> {
        let mut starts = Rows::new();
        for (k, arm) in self.arms.iter().enumerate() {
            let end = self.arms.get(k + 1).map_or(self.rewards.len(), |next| next.state);
            let weights = experiment.start[arm.state..end].iter().copied().enumerate();
            push_sums(&mut starts, end - arm.state, weights.filter(|&(_, p)| p > 0.0))?;
        }
        let mut results = memory::zeros(seeds.len())?;
        let steps = self.arms.len() as f64 * experiment.horizon as f64 * seeds.len() as f64;
        let threads = context.threads_for(steps * STEP_WORK).min(seeds.len());
        context.each(threads, results.iter_mut().zip(seeds), |(result, &seed), context| {
            *result = self.run_once(experiment, &starts, Rng::with_seed(seed), context)?;
            Ok(())
        })?;
        Ok(results)
    }

    fn run_once(
        &self,
        experiment: &Experiment,
        starts: &Rows<f64>,
        mut random: Rng,
        context: Context,
    ) -> Result<f64> {
        let count = self.arms.len();
        let mut states = memory::collect((0..count).map(|k| draw(starts, k, &mut random)))?;
        let (mut priority, mut actions) = (memory::zeros(count)?, memory::zeros(count)?);
        let (mut total, mut weight) = (0.0, 1.0);
        let check_every = CHECK_EVERY.div_ceil(count.max(1));
        for step in 0..experiment.horizon {
            if step % check_every == 0 {
                context.check()?;
            }
            for (k, arm) in self.arms.iter().enumerate() {
                priority[k] =
                    experiment.priority.map_or_else(|| random.f64(), |p| p[arm.state + states[k]]);
            }
            top(&priority, 0..count, experiment.budget)?.for_each(|k| actions[k] = 1);
            let mut reward = 0.0;
            for (k, arm) in self.arms.iter().enumerate() {
                let action: usize = std::mem::take(&mut actions[k]);
                reward += self.rewards[arm.state + states[k]][action];
                states[k] = draw(&self.moves[action], arm.row + states[k], &mut random);
            }
            total += weight * reward;
            weight *= experiment.discount;
        }
        Ok(if experiment.discount == 1.0 { total / experiment.horizon as f64 } else { total })
    }
}

fn push_sums(
    rows: &mut Rows<f64>,
    most: usize,
    weights: impl Iterator<Item = (usize, f64)>,
) -> Result<()> {
    rows.reserve(most)?;
    let mut sum = 0.0;
    for (j, weight) in weights {
        sum += weight;
        rows.push(j, sum);
    }
    rows.end_row();
    Ok(())
}

/// A column of row `i`, with probability in proportion to its weight.
fn draw(rows: &Rows<f64>, i: usize, random: &mut Rng) -> usize {
    let (columns, sums) = rows.slices(i);
    let (earlier, total) = (&sums[..sums.len() - 1], sums[sums.len() - 1]);
    let point = random.f64() * total;
    columns[earlier.partition_point(|&sum| sum <= point)] as usize
}

//! The optimal policy at every price, by policy iteration just below each breakpoint.

use super::rounds::Rounds;
use super::{PolicySolver, Precisions, Zeros};
use crate::answer::{Better, Estimate, Path, RESOLUTION, Recorder, TestPrice, accuracy};
use crate::arm::{ByEarning, EARNINGS, RESOURCE, REWARD};
use crate::pivot::rules;
use crate::runtime::{Job, Result, rank};
use crate::solve::{cost, problem::Problem};
use std::cmp::Reverse;

/// Two actions that tie in this many orders of the discount are taken to tie in all.
const MOST_ORDERS: usize = 8;
/// The walk steps over this many times the error of a breakpoint. So that this step and the errors at both
/// of its ends stay within the promise, each error is held to a share of it.
const STEP: f64 = 4.0;
const SHARE_OF_PROMISE: f64 = 0.125;

/// The advantage `f − λ·g` of one state, in the first order in which it is not zero.
#[derive(Clone, Copy)]
struct Advantage {
    order: usize,
    f: Estimate,
    g: Estimate,
}

impl Advantage {
    fn is_flat(self) -> bool {
        self.f == Estimate::ZERO && self.g == Estimate::ZERO
    }

    /// Whether its marginal resource is clearly positive.
    fn is_positive(self) -> bool {
        self.order <= 1 && self.g.value > self.g.error
    }

    /// Its value at a price. At an infinite price only the sign has a meaning.
    fn at(self, price: f64) -> Estimate {
        let Self { f, g, .. } = self;
        if price.is_finite() {
            f.less(price, g)
        } else if g == Estimate::ZERO {
            f
        } else {
            Estimate { value: -price.signum() * g.value, ..g }
        }
    }

    /// The price at which it is zero, and that price's error.
    fn crossing(self) -> Estimate {
        let value = self.f.value / self.g.value;
        let error = self.at(value).error / (self.g.value.abs() - self.g.error).max(0.0);
        Estimate { value, error }
    }

    /// Whether it is clear that the other action is better at `price`.
    fn is_wrong(self, acts: bool, price: f64) -> bool {
        let here = self.at(price);
        here.is_nonzero() && (here.value > 0.0) != acts
    }
}

fn advantages(
    solver: &mut dyn PolicySolver,
    problem: &Problem,
    zeros: Zeros,
    job: Job,
) -> Result<Vec<Advantage>> {
    let n = problem.states();
    let mut found = vec![Advantage { order: 1, f: Estimate::ZERO, g: Estimate::ZERO }; n];
    let mut open: Vec<usize> = (0..n).collect();
    let orders = if problem.arm.average { MOST_ORDERS.min(n + 2) } else { 2 };
    for order in solver.first_order()..orders {
        for (&i, marginal) in open.iter().zip(solver.marginals(order, &open, zeros, job)?) {
            found[i] = Advantage { order, f: marginal[REWARD], g: marginal[RESOURCE] };
        }
        open.retain(|&i| found[i].is_flat() && (order == 0 || !problem.scales.same_moves[i]));
        if open.is_empty() {
            break;
        }
    }
    Ok(found)
}

/// What a solver found of one policy at one price.
struct Finding {
    advantages: Vec<Advantage>,
    /// Whether some of their zeros are only likely.
    is_guessed: bool,
    /// If it is optimal there.
    range: Option<OptimalRange>,
}

struct OptimalRange {
    /// The lowest price at which it is still optimal, and one just below at which it is not.
    low: f64,
    below: f64,
    earning: ByEarning<f64>,
    /// Whether the policy has just one closed class, as it always has under a discount.
    unichain: bool,
}

pub struct Walk<'a> {
    precisions: Precisions<'a>,
    position: Position<'a>,
    /// How many more policies may be solved before the walk must be going round in circles.
    policies_left: usize,
}

struct Position<'a> {
    problem: &'a Problem<'a>,
    start: &'a [f64],
    active: Vec<bool>,
    /// The last breakpoint, and the price just below it for which a policy is sought.
    high: f64,
    price: f64,
    rounds: Rounds,
}

impl<'a> Walk<'a> {
    /// Earnings are from the distribution `start`, unless that is empty.
    pub fn new(problem: &'a Problem<'a>, start: &'a [f64]) -> Self {
        let n = problem.states();
        let [high, price] = [f64::INFINITY; 2];
        let active = vec![false; n];
        let position = Position { problem, start, active, high, price, rounds: Rounds::new(n) };
        let policies_left = rules::MOST_PIVOTS_A_STATE * (n + 1);
        Self { precisions: Precisions::new(problem), position, policies_left }
    }

    /// The nanoseconds that it has taken, by estimate.
    pub fn spent(&self) -> f64 {
        self.precisions.spent
    }

    /// Adds to the `record` until it reaches the price `until`; or until a turn of `nanoseconds` has
    /// passed and a sweep could take over. Returns false if no number type can follow the path.
    pub fn go_on(
        &mut self,
        record: &mut Recorder,
        until: f64,
        nanoseconds: f64,
        job: Job,
    ) -> Result<bool> {
        let Self { precisions, position: here, policies_left } = self;
        let problem = here.problem;
        let n = problem.states();
        if let Some((price, active)) = record.reopen() {
            here.high = price;
            here.price = price;
            here.active = active;
        }
        let segments = record.segments();
        let spent = precisions.spent;
        here.rounds.turn_to_a_new_price();
        while *policies_left > 0 {
            *policies_left -= 1;
            let found = precisions.ask(&here.active, job, |solver| here.examine(solver, job))?;
            let Some(Finding { advantages, is_guessed, range }) = found else { break };
            let has_choice = |i: &usize| problem.arm.model.has_choice(*i);
            record.pcl &= (0..n).filter(has_choice).all(|i| advantages[i].is_positive());
            let is_plain = |i: usize| {
                (advantages[i].order == 1 && !advantages[i].is_flat())
                    || problem.scales.same_moves[i]
            };
            if let Some(OptimalRange { low, below, earning, unichain }) = range {
                if low < here.price {
                    here.record_range(&advantages, low, earning, record);
                    job.reach(record.segments().min(n));
                    let suits_a_sweep = || unichain && (0..n).all(is_plain);
                    let turns = (precisions.spent - spent) / nanoseconds;
                    let hands_back = turns >= cost::MOST_TURNS || (turns >= 1.0 && suits_a_sweep());
                    if record.reaches(until) || (hands_back && record.segments() > segments) {
                        return Ok(true);
                    }
                }
                here.price = below;
                here.rounds.turn_to_a_new_price();
            }
            here.improve(&advantages, is_guessed, record);
        }
        Ok(false)
    }
}

impl Position<'_> {
    /// Records that the policy is optimal from the last breakpoint down to `low`.
    fn record_range(
        &mut self,
        all: &[Advantage],
        low: f64,
        earning: ByEarning<f64>,
        record: &mut Recorder,
    ) {
        let flats: Vec<usize> = (0..all.len()).filter(|&i| all[i].is_flat()).collect();
        let better =
            |i: usize| if all[i].is_flat() { Better::Either } else { Better::of(self.active[i]) };
        record.segment(self.high, low, earning, &flats, better);
        self.high = low;
    }

    /// Switches states whose other action is clearly better at the price.
    fn improve(&mut self, advantages: &[Advantage], is_guessed: bool, record: &mut Recorder) {
        let is_wrong = |&i: &usize| advantages[i].is_wrong(self.active[i], self.price);
        let mut wrong: Vec<usize> = (0..advantages.len()).filter(is_wrong).collect();
        // The policies between those that were solved have not been seen.
        record.pcl &= wrong.len() <= 1;
        let gain = |i: usize| {
            (Reverse(advantages[i].order), rank(advantages[i].at(self.price).value.abs()))
        };
        self.rounds.choose(&mut wrong, gain, is_guessed);
        for i in wrong {
            let Estimate { value, error } = advantages[i].crossing();
            let own = accuracy::reported(value, error);
            let price = if (self.price..self.high).contains(&own) { own } else { self.high };
            record.switched(i, price);
            record.pcl &= !self.active[i];
            self.active[i] ^= true;
        }
    }

    /// `None` if the solver has too few digits.
    fn examine(&self, solver: &mut dyn PolicySolver, job: Job) -> Result<Option<Finding>> {
        let usual = [Zeros::Evident, Zeros::Guessed, Zeros::Proven];
        let attempts = if self.rounds.takes_input_exactly { &[Zeros::Exact][..] } else { &usual };
        for &zeros in attempts {
            let is_guessed = zeros == Zeros::Guessed;
            if is_guessed && !self.rounds.may_guess() {
                continue;
            }
            let advantages = advantages(solver, self.problem, zeros, job)?;
            let mut states = advantages.iter().zip(&self.active);
            if states.any(|(advantage, &acts)| advantage.is_wrong(acts, self.price)) {
                return Ok(Some(Finding { advantages, is_guessed, range: None }));
            } else if !is_guessed && let Some(range) = self.range(solver, &advantages, job)? {
                return Ok(Some(Finding { advantages, is_guessed, range: Some(range) }));
            } else if !solver.suspects_zeros() {
                break;
            }
        }
        Ok(None)
    }

    /// The range of a policy that nothing is seen to improve, if the `advantages` make it clear.
    fn range(
        &self,
        solver: &mut dyn PolicySolver,
        advantages: &[Advantage],
        job: Job,
    ) -> Result<Option<OptimalRange>> {
        let states = || advantages.iter().zip(&self.active).filter(|(a, _)| !a.is_flat());
        let turning = states().filter(|(a, acts)| a.g.is_nonzero() && (a.g.value > 0.0) != **acts);
        let first = turning.map(|(a, _)| a.crossing()).max_by(|a, b| a.value.total_cmp(&b.value));
        let Estimate { value: low, error } =
            first.unwrap_or(Estimate { value: f64::NEG_INFINITY, error: 0.0 });
        let low = accuracy::reported(low, error).min(self.price);
        let allowance =
            |share: f64, price| accuracy::allowance(share, price, self.problem.scales.least_price);
        let promise = SHARE_OF_PROMISE * accuracy::promise(self.problem.arm.average);
        // At each end, every state must be clearly right, or be about to turn at a sharp price.
        let clear = |price: f64| {
            states().all(|(advantage, &acts)| {
                let here = advantage.at(price);
                let sharp = || advantage.crossing().error <= allowance(promise, price);
                (here.is_nonzero() && (here.value > 0.0) == acts) || (price.is_finite() && sharp())
            })
        };
        let ends_sharply = first.is_none() || (low.is_finite() && error <= allowance(promise, low));
        if !(clear(self.price) && clear(low) && ends_sharply) {
            return Ok(None);
        }
        let below = low - allowance(RESOLUTION, low).max(STEP * error);
        let unichain = solver.first_order() == 1;
        Ok(self.earning(solver, job)?.map(|earning| OptimalRange { low, below, earning, unichain }))
    }

    fn earning(&self, solver: &mut dyn PolicySolver, job: Job) -> Result<Option<ByEarning<f64>>> {
        if self.start.is_empty() {
            return Ok(Some([0.0; 2]));
        }
        let by_state = solver.earnings(job)?;
        let [reward, resource] = EARNINGS.map(|k| {
            let mut mean = Estimate::ZERO;
            for (p, earned) in self.start.iter().zip(&by_state).filter(|(p, _)| **p > 0.0) {
                mean.value += p * earned[k].value;
                mean.error += p * earned[k].error;
            }
            solver.total(k, mean)
        });
        Ok(reward.zip(resource).map(Into::into))
    }
}

/// Whether rounding the input could have made the better action of `state` at a `test` price of `path`.
/// `None` if no number type can tell.
pub fn is_fragile(
    problem: &Problem,
    path: &Path,
    state: usize,
    test: TestPrice,
    job: Job,
) -> Result<Option<bool>> {
    let price = test.price / problem.scales.price_unit();
    let active = Better::policy(&path.better(test.segment));
    Precisions::new(problem).ask(&active, job, |solver| {
        let advantage = advantages(solver, problem, Zeros::Proven, job)?[state];
        let here = advantage.at(price);
        if advantage.is_flat() || advantage.is_wrong(active[state], price) {
            return Ok(Some(true));
        }
        here.is_nonzero().then(|| solver.is_fragile(advantage.order, state, price, job)).transpose()
    })
}

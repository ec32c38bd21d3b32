//! The limit of very many copies, in which the shares in each state move without noise.

use super::counts::Cells;
use crate::act::System;
use crate::act::allocation::{Allocator, Lot};
use crate::act::policy::{Policy, Round};
use crate::runtime::{Job, Result, memory};
use fastrand::Rng;

/// The copies have settled once a step moves them this share as far as the furthest step has.
const SETTLED: f64 = 1e-4;

/// The reward of each step, up to `most_steps` or until nothing moves, and how long a step lasts. The
/// cohorts should have so many copies that one more or less does not count. In continuous time a step
/// is so short that no arm is likely to move in it, and the reward is a rate.
pub fn fluid(
    system: System,
    policy: Policy,
    most_steps: usize,
    job: Job,
) -> Result<(Vec<f64>, f64)> {
    let arms = system.arms;
    let fastest = || arms.places.iter().map(|&place| arms.fastest(place)).fold(0.0, f64::max);
    let tick = if arms.continuous && fastest() > 0.0 { 0.5 / fastest() } else { 1.0 };
    let mut now = Vec::new();
    let cells = Cells::new(system, policy, |cohort, copies| {
        memory::extend(&mut now, system.start(cohort).iter().map(|chance| chance * copies as f64))
    })?;
    let mut next = memory::zeros::<f64>(now.len())?;
    let round =
        Round { policy, step: 0, budget: system.budget(0), at_most: system.at_most, seed: None };
    let mut allocator = Allocator::default();
    let mut random = Rng::with_seed(0);
    let mut rewards = Vec::new();
    let mut furthest = 0f64;
    while rewards.len() < most_steps {
        job.check()?;
        let counts = now.iter().map(|&count| (count + 0.5) as u64);
        cells.allocate(counts, &round, &mut allocator, &mut random, job)?;
        next.fill(0.0);
        let mut reward = 0.0;
        for &Lot { bidder: cell, copies, action, .. } in &allocator.lots {
            let choice = cells.choice(cell, action);
            let first = cell - cells.list[cell].state;
            let mut staying = copies as f64;
            reward += staying * choice.reward;
            for (j, chance) in system.arms.row(choice) {
                let moving = copies as f64 * tick * chance;
                next[first + j] += moving;
                staying -= moving;
            }
            next[cell] += staying;
        }
        memory::extend(&mut rewards, [reward])?;
        let moved: f64 = now.iter().zip(&next).map(|(before, after)| (after - before).abs()).sum();
        furthest = furthest.max(moved);
        if moved <= SETTLED * furthest {
            break;
        }
        std::mem::swap(&mut now, &mut next);
    }
    Ok((rewards, tick))
}

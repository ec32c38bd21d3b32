//! A run whose caller keeps the states, and takes it one step at a time.

use super::System;
use super::arms::Arms;
use super::draws::{draw, running_sums};
use crate::runtime::{Result, memory};
use fastrand::Rng;

/// The first state of each copy of each arm.
pub fn draw_starts(system: System, seed: u64) -> Result<Vec<isize>> {
    let mut random = Rng::with_seed(seed);
    let mut states = Vec::new();
    for cohort in system.cohorts {
        let sums = memory::collect(running_sums(system.start(cohort)))?;
        memory::extend(&mut states, (0..cohort.copies).map(|_| draw(&sums, &mut random) as isize))?;
    }
    Ok(states)
}

/// Each of the `choices` is an arm, its state and an action that is allowed there. Returns the reward
/// of all, and their next states.
pub fn move_once(
    arms: &Arms,
    step: usize,
    choices: &[[usize; 3]],
    seed: u64,
) -> Result<(f64, Vec<isize>)> {
    let mut random = Rng::with_seed(seed);
    let mut reward = 0.0;
    let mut sums = Vec::new();
    let states = memory::collect(choices.iter().map(|&[arm, state, action]| {
        let choice = &arms.choices_of(arms.places[arm], step, state)[action];
        reward += choice.reward;
        sums.clear();
        sums.extend(running_sums(&arms.chances[choice.entries()]));
        arms.targets[choice.entries()][draw(&sums, &mut random)] as isize
    }))?;
    Ok((reward, states))
}

//! The states of the last arm, taken side by side in vectors.
//!
//! That arm makes its move before the search over the others begins, in all its states at once. Each
//! table of the search then ends in a row with a number for each of those states.

use super::contraction::{combine, last_mean};
use super::joint::{BAND, Joint, TABLE_WORK};
use crate::runtime::{Job, Result, memory, vectorized};

/// Every offer is searched in all the states, so it pays only if there are this many for each offer.
const STATES_AN_OFFER: f64 = 1.5;
/// A matrix is applied whole, by columns, if this share of its entries is not zero.
const DENSE: f64 = 0.06;

/// One action of the last arm, in those of its states where it uses one amount of the resource.
pub(super) struct Offer {
    pub action: u8,
    pub resource: f64,
    /// By state; `−∞` in the other states.
    pub rewards: Vec<f64>,
}

/// None if the last arm has copies, stands alone, or has too many different resources.
pub(super) fn offers(joint: &Joint, step: usize) -> Result<Vec<Offer>> {
    let axis = joint.levels[joint.levels.len() - 1].axis;
    let place = joint.places[axis];
    let mut offers = Vec::<Offer>::new();
    if joint.numbering.axes[axis].copies > 1 || joint.levels.len() == 1 {
        return Ok(offers);
    }
    for state in 0..place.states {
        let choices = (0..=u8::MAX).zip(joint.choices(axis, step, state as u32));
        for (action, choice) in choices.filter(|x| x.1.is_allowed()) {
            let is_same = |x: &Offer| x.action == action && x.resource == choice.resource;
            let number = offers.iter().position(is_same).unwrap_or(offers.len());
            if number == offers.len() {
                let rewards = memory::filled(f64::NEG_INFINITY, place.states)?;
                offers.push(Offer { action, resource: choice.resource, rewards });
            }
            offers[number].rewards[state] = choice.reward;
        }
        let too_many = (place.states as f64 / STATES_AN_OFFER).min(4.0 * place.actions as f64);
        if offers.len() as f64 > too_many {
            return Ok(Vec::new());
        }
    }
    Ok(offers)
}

/// Sets `out` to the mean of `values` over the last arm's move under an action.
pub(super) fn after_the_move(
    joint: &Joint,
    step: usize,
    action: u8,
    values: &[f64],
    out: &mut [f64],
    job: Job,
) -> Result<()> {
    let axis = joint.levels[joint.levels.len() - 1].axis;
    let n = joint.places[axis].states;
    let choice = |state: usize| joint.choices(axis, step, state as u32)[usize::from(action)];
    let choices = memory::collect((0..n).map(choice))?;
    let entries: usize = choices.iter().map(|choice| choice.entries().len()).sum();
    let mut columns = Vec::new();
    if entries as f64 >= DENSE * (n * n) as f64 {
        columns = memory::zeros(n * n)?;
        for (i, choice) in choices.iter().enumerate() {
            joint.system.arms.row(choice).for_each(|(j, chance)| columns[j * n + i] += chance);
        }
    }
    let band = BAND.next_multiple_of(n);
    let threads = job.threads_for(TABLE_WORK * (values.len() / n * (n + entries)) as f64);
    job.each(threads, out.chunks_mut(band).zip(values.chunks(band)), |(out, values), job| {
        vectorized!(for (out, values) in out.chunks_exact_mut(n).zip(values.chunks_exact(n)) {
            if columns.is_empty() {
                out.iter_mut()
                    .zip(&choices)
                    .for_each(|(x, own)| *x = last_mean(joint, own, values));
            } else {
                combine(out, &columns, (0..n).map(|j| j * n).zip(values));
            }
        });
        job.check()
    })
}

//! One pass in continuous time. Only one copy moves at a time, so a joint action is worth the sum of
//! what each copy's choice is worth, and only the budget ties them together.

use super::joint::{BAND, Joint, Targets};
use super::numbering::Occupied;
use super::search::keep_the_better;
use crate::act::arms::Choice;
use crate::runtime::{Job, Result};

/// The reward of one copy's choice in a joint state, and the rate at which it changes the values.
#[inline(always)]
fn worth(
    joint: &Joint,
    state: usize,
    (axis, own): (usize, Occupied),
    choice: &Choice,
    values: &[f64],
) -> f64 {
    let axis = &joint.numbering.axes[axis];
    let with = |i: usize| axis.with(i)[own.without as usize] as usize * axis.stride;
    let others = &values[state - with(own.state as usize)..];
    let changes =
        joint.system.arms.row(choice).map(|(j, rate)| rate * (others[with(j)] - values[state]));
    choice.reward + changes.sum::<f64>()
}

pub(super) fn given(
    joint: &Joint,
    actions: &[u8],
    values: &[f64],
    out: &mut [f64],
    job: Job,
) -> Result<()> {
    let copies = joint.numbering.copies;
    let bands = out.chunks_mut(BAND).zip(actions.chunks(BAND * copies)).enumerate();
    job.each(job.threads_for(joint.work), bands, |(band, (out, rows)), job| {
        for (state, (out, mut row)) in (band * BAND..).zip(out.iter_mut().zip(rows.chunks(copies)))
        {
            *out = 0.0;
            for (axis, own) in joint.numbering.occupied(state) {
                let actions = row.split_off(..own.copies as usize).expect("it has all the copies");
                for alike in actions.chunk_by(|a, b| a == b) {
                    let choice = &joint.choices(axis, 0, own.state)[usize::from(alike[0])];
                    *out += alike.len() as f64 * worth(joint, state, (axis, own), choice, values);
                }
            }
        }
        job.check()
    })
}

/// An action that the copies in one occupied state may take. Those of a state go from the highest down.
#[derive(Clone, Copy)]
struct Offer {
    worth: f64,
    resource: f64,
    action: u8,
    /// For the lowest action, how many copies the next occupied state has; and otherwise `None`.
    next_copies: Option<usize>,
    /// The least and the most that one of the copies uses if it takes a lower action, and that all the
    /// copies in later states use.
    lower: [f64; 2],
    later: [f64; 2],
}

/// The search for the best joint action of one joint state.
struct Knapsack<'a> {
    targets: &'a Targets,
    state: usize,
    offers: Vec<Offer>,
    best: f64,
    /// The actions of the copies so far, and those of the best joint action. Both are empty unless wanted.
    row: Vec<u8>,
    best_row: &'a mut [u8],
    work: usize,
}

pub(super) fn best(
    joint: &Joint,
    targets: &Targets,
    values: &[f64],
    out: &mut [f64],
    actions: &mut [u8],
    job: Job,
) -> Result<()> {
    let width = if actions.is_empty() { 0 } else { joint.numbering.copies };
    let mut rest = actions;
    let bands = out.chunks_mut(BAND).enumerate().map(|(band, out)| {
        (band, rest.split_off_mut(..out.len() * width).expect("it has a row for each"), out)
    });
    job.each(job.threads_for(joint.work), bands, |(band, mut rows, out), job| {
        let row = vec![0; width];
        let mut knapsack = Knapsack {
            targets,
            state: 0,
            offers: Vec::new(),
            best: 0.0,
            row,
            best_row: &mut [],
            work: 0,
        };
        let mut unchecked = 0;
        for (state, out) in (band * BAND..).zip(out) {
            knapsack.state = state;
            knapsack.best = f64::NEG_INFINITY;
            knapsack.best_row = rows.split_off_mut(..width).expect("it has a row for each");
            let copies = knapsack.list_offers(joint, values);
            knapsack.share(0, 0, copies, 0.0, 0.0);
            *out = knapsack.best;
            job.check_after(std::mem::take(&mut knapsack.work), &mut unchecked)?;
        }
        job.check()
    })
}

impl Knapsack<'_> {
    /// Returns how many copies the first occupied state has.
    fn list_offers(&mut self, joint: &Joint, values: &[f64]) -> usize {
        // They are listed from the end, since each needs to know what can come after it.
        self.offers.clear();
        let mut later = [0.0; 2];
        let mut next_copies = 0;
        for (number, axis) in joint.numbering.axes.iter().enumerate().rev() {
            for &own in axis.occupied(axis.rank(self.state)).iter().rev() {
                let mut lower = None::<[f64; 2]>;
                let choices = joint.choices(number, 0, own.state).iter().enumerate();
                for (action, choice) in choices.filter(|(_, choice)| choice.is_allowed()) {
                    self.offers.push(Offer {
                        worth: worth(joint, self.state, (number, own), choice, values),
                        resource: choice.resource,
                        action: action as u8,
                        next_copies: lower.is_none().then_some(next_copies),
                        lower: lower.unwrap_or_default(),
                        later,
                    });
                    lower = Some([lower.map_or(choice.resource, |x| x[0]), choice.resource]);
                }
                next_copies = own.copies as usize;
                later =
                    [0, 1].map(|k| later[k] + next_copies as f64 * lower.unwrap_or_default()[k]);
            }
        }
        self.offers.reverse();
        next_copies
    }

    /// Shares the `copies` that a state has left among its offers from number `k` on, and then those of
    /// all later states. The `placed` copies before them have `used` and `earned` this much.
    fn share(
        &mut self,
        mut k: usize,
        mut placed: usize,
        mut copies: usize,
        mut used: f64,
        mut earned: f64,
    ) {
        while let Some(&offer) = self.offers.get(k) {
            self.work += 1;
            let Some(next_copies) = offer.next_copies else {
                // The case in which none takes this action goes on below.
                for taking in 1..=copies {
                    let now = used + taking as f64 * offer.resource;
                    let in_the_end =
                        |k: usize| now + (copies - taking) as f64 * offer.lower[k] + offer.later[k];
                    if in_the_end(0) > self.targets.high {
                        break;
                    } else if in_the_end(1) >= self.targets.low {
                        self.note(placed, taking, offer.action);
                        self.share(
                            k + 1,
                            placed + taking,
                            copies - taking,
                            now,
                            earned + taking as f64 * offer.worth,
                        );
                    }
                }
                if used + copies as f64 * offer.lower[1] + offer.later[1] < self.targets.low {
                    return;
                }
                k += 1;
                continue;
            };
            self.note(placed, copies, offer.action);
            used += copies as f64 * offer.resource;
            earned += copies as f64 * offer.worth;
            placed += copies;
            copies = next_copies;
            k += 1;
        }
        if (self.targets.low..=self.targets.high).contains(&used)
            && self.targets.allows(self.state, used)
        {
            if self.row.is_empty() {
                self.best = self.best.max(earned);
            } else {
                keep_the_better(&mut self.best, self.best_row, earned, &self.row);
            }
        }
    }

    #[inline(always)]
    fn note(&mut self, first: usize, copies: usize, action: u8) {
        if !self.row.is_empty() {
            self.row[first..][..copies].fill(action);
        }
    }
}

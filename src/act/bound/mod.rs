//! Arms that share a budget at every step: the relaxed problem, and its Lagrangian dual as a
//! function of the steps' prices.
//!
//! The dual is convex and piecewise linear. So that Newton's method can minimise it, the choice is
//! *softened*: near a tie a state mixes its actions, and earns a little for that. With more than two
//! actions it chooses between each one and the softened best of those above it.
//!
//! Lists go by state of all arms, and tables by arm, step, action and state.

mod curvature;
mod linear;
mod pass;
mod softening;

pub use linear::Linear;

use super::arms::{Arms, Place};
use crate::runtime::{Job, Result, memory};
use pass::Pass;

/// Arms are added up in this many groups, whatever the threads, so that sums do not depend on them.
const GROUPS: usize = 16;
/// One entry of a row, at one step, is worth this many multiply-adds.
const ENTRY_WORK: f64 = 75.0;

/// Some successive steps of a programme, and the prices there.
#[derive(Clone, Copy)]
pub struct Span<'a> {
    pub first: usize,
    /// Both are by step of the span.
    pub discounts: &'a [f64],
    pub prices: &'a [f64],
    pub softness: f64,
    /// How many arms are in each state at its start, and the reward for being there at its end.
    pub start: &'a [f64],
    pub terminal: &'a [f64],
}

/// Totals over all arms. Amounts are discounted to the start of the span, but for `used`.
#[derive(Default)]
pub struct Totals {
    /// What the arms earn, less the prices that they pay, and with what mixing earns.
    pub value: f64,
    /// Their rewards alone.
    pub earned: f64,
    /// By step: the resource used.
    pub used: Vec<f64>,
    /// By pair of steps: the second derivatives of the value in the prices.
    pub curvature: Vec<f64>,
}

/// What a policy does in the first steps of a span.
pub struct Followed {
    pub totals: Totals,
    /// How many arms are in each state after those steps.
    pub end: Vec<f64>,
    /// If it was asked for: the table of how many take each action.
    pub occupancy: Vec<f64>,
}

impl Arms {
    /// The rewards and the resources of all the choices that are allowed.
    pub fn amounts(&self) -> Result<[Vec<f64>; 2]> {
        let allowed = || self.choices.iter().filter(|choice| choice.is_allowed());
        let rewards = memory::collect(allowed().map(|choice| choice.reward))?;
        Ok([rewards, memory::collect(allowed().map(|choice| choice.resource))?])
    }

    /// With no softness, only the value is found.
    pub fn dual(&self, span: Span, job: Job) -> Result<Totals> {
        let steps = if span.softness > 0.0 { span.prices.len() } else { 0 };
        let mut parts = self.blank_parts(steps, steps)?;
        self.by_group(span, parts.iter_mut(), job, |pass, place, part, job| {
            if place.part(span.start).iter().all(|&count| count == 0.0) {
                return Ok(());
            }
            part.value += pass.backward(place, job)?;
            if steps > 0 {
                pass.forward(place, steps, part, job)?;
                pass.add_curvature(place, &mut part.curvature, job)?;
            }
            Ok(())
        })?;
        let mut total = sum(parts);
        for (s, t) in (0..steps).flat_map(|s| (0..s).map(move |t| (s, t))) {
            total.curvature[s * steps + t] = total.curvature[t * steps + s];
        }
        Ok(total)
    }

    /// Follows a policy for the first `steps`. It takes actions in proportion to the table of
    /// `weights`, which covers the whole span. Where there are none, it is the best at the prices.
    pub fn follow(
        &self,
        span: Span,
        weights: Option<&[f64]>,
        steps: usize,
        tabulates: bool,
        job: Job,
    ) -> Result<Followed> {
        let size = |place: Place| if tabulates { steps * place.width() } else { 0 };
        let mut occupancy = self.table(size)?;
        let mut end = memory::zeros(self.states)?;
        let mut parts = self.blank_parts(steps, 0)?;
        let outputs = self.divided(&mut occupancy, size).zip(self.divided(&mut end, |x| x.states));
        let items = parts.iter_mut().zip(outputs);
        self.by_group(span, items, job, |pass, place, (part, (occupancy, end)), job| {
            pass.backward(place, job)?;
            if let Some(weights) = weights {
                pass.adopt(place, &weights[place.in_table(span.prices.len())]);
            }
            pass.forward(place, steps, part, job)?;
            pass.write_occupancy(place, taken(occupancy, size(place)));
            taken(end, place.states).copy_from_slice(pass.counts_at(place, steps));
            Ok(())
        })?;
        Ok(Followed { totals: sum(parts), end, occupancy })
    }

    /// The table of what each action is worth at the first `steps`; `−∞` if it is forbidden.
    pub fn action_values(&self, span: Span, steps: usize, job: Job) -> Result<Vec<f64>> {
        self.tabulate(span, steps, 0, job, |worths, a| worths[a])
    }

    /// For each action from 1 up: how much more the best action from there up is worth than any
    /// below.
    pub fn priorities(&self, span: Span, job: Job) -> Result<Vec<f64>> {
        let best = |worths: &[f64]| worths.iter().copied().fold(f64::NEG_INFINITY, f64::max);
        self.tabulate(span, span.prices.len(), 1, job, |worths, a| {
            best(&worths[a..]) - best(&worths[..a])
        })
    }

    /// A table of `entry` of a state's worths, for each action from `lowest` up.
    fn tabulate(
        &self,
        span: Span,
        steps: usize,
        lowest: usize,
        job: Job,
        entry: impl Fn(&[f64], usize) -> f64 + Sync,
    ) -> Result<Vec<f64>> {
        let size = |place: Place| steps * (place.actions - lowest) * place.states;
        let mut table = self.table(size)?;
        let parts = self.divided(&mut table, size);
        self.by_group(span, parts, job, |pass, place, part, job| {
            pass.backward(place, job)?;
            let mut rows = taken(part, size(place)).chunks_exact_mut(place.states);
            for worths in pass.worths.chunks_exact(place.width()).take(steps) {
                for (a, row) in (lowest..place.actions).zip(&mut rows) {
                    let states = row.iter_mut().zip(worths.chunks_exact(place.actions));
                    states.for_each(|(out, worths)| *out = entry(worths, a));
                }
            }
            Ok(())
        })?;
        Ok(table)
    }

    fn groups(&self) -> impl Iterator<Item = &[Place]> {
        self.places.chunks(self.places.len().div_ceil(GROUPS).max(1))
    }

    /// Runs `task` on every arm, with the item of its group.
    fn by_group<I: Send>(
        &self,
        span: Span,
        items: impl Iterator<Item = I> + Send,
        job: Job,
        task: impl Fn(&mut Pass, Place, &mut I, Job) -> Result<()> + Sync,
    ) -> Result<()> {
        let threads = job.threads_for((self.entries * span.prices.len()) as f64 * ENTRY_WORK);
        job.each(threads, self.groups().zip(items), |(places, mut item), job| {
            let mut pass = Pass::new(self, span, places)?;
            places.iter().try_for_each(|&place| task(&mut pass, place, &mut item, job))
        })
    }

    /// For each group: totals of zero, sized for the `steps` and for a curvature's `rows`.
    fn blank_parts(&self, steps: usize, rows: usize) -> Result<Vec<Totals>> {
        let blank = |_| {
            let used = memory::zeros(steps)?;
            Ok(Totals { used, curvature: memory::zeros(rows * steps)?, ..Totals::default() })
        };
        self.groups().map(blank).collect()
    }

    fn table(&self, size: impl Fn(Place) -> usize) -> Result<Vec<f64>> {
        memory::zeros(self.places.iter().map(|&place| size(place)).sum())
    }

    /// Each group's part of a table, in which each arm has so many entries.
    fn divided<'t>(
        &self,
        mut table: &'t mut [f64],
        size: impl Fn(Place) -> usize,
    ) -> impl Iterator<Item = &'t mut [f64]> {
        self.groups().map(move |places| taken(&mut table, places.iter().map(|&x| size(x)).sum()))
    }
}

/// Takes the first `len` entries off a table.
fn taken<'t>(table: &mut &'t mut [f64], len: usize) -> &'t mut [f64] {
    table.split_off_mut(..len).expect("the table was made to fit")
}

fn sum(parts: Vec<Totals>) -> Totals {
    let added = |mut total: Totals, part: Totals| {
        total.value += part.value;
        total.earned += part.earned;
        let sums = total.used.iter_mut().chain(&mut total.curvature);
        sums.zip(part.used.iter().chain(&part.curvature)).for_each(|(sum, term)| *sum += term);
        total
    };
    parts.into_iter().reduce(added).unwrap_or_default()
}

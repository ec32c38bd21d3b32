//! Pieces of the path of an arm that has several closed classes, from arms that have just one.
//!
//! States that no move joins are arms of their own. And where an action leaves a state as it is,
//! taking it once is as good as taking it for ever, so it may as well lead to one common state that
//! earns the same. Neither step changes which action is better anywhere, at any discount.

use super::problem::Problem;
use crate::answer::{Better, Path, Recorder};
use crate::arm::{Derived, StageForm};
use crate::kernel::Groups;
use crate::pivot::{Direction, Keep, sweep};
use crate::runtime::{Job, Result, Use, rank};
use std::cmp::Reverse;

/// A piece from the highest prices down and one from the lowest up, if the arm can be made simpler.
pub fn pieces(problem: &Problem, job: Job) -> Result<Vec<Path>> {
    let form = problem.form::<f64>(0, job)?;
    let n = problem.states();
    let parts = parts(problem, job)?;
    let mut places = vec![0; n];
    for part in &parts {
        (0..part.len()).for_each(|place| places[part[place] as usize] = place);
    }
    let mut paths = [Vec::new(), Vec::new()];
    for states in &parts {
        let part = Part { form: &form, states, places: &places };
        let swept = |direction: Direction| {
            let retiring = part.retiring(direction.first_action());
            if parts.len() == 1 && retiring.is_empty() {
                Ok(Path::default())
            } else {
                part.sweep(direction, &retiring, job)
            }
        };
        let upper = swept(Direction::TopDown)?;
        let lower = if upper.is_whole() { upper.clone() } else { swept(Direction::BottomUp)? };
        paths[0].push(if lower.is_whole() { lower.clone() } else { upper });
        paths[1].push(lower);
    }
    Ok(paths.iter().filter_map(|paths| merged(problem, &parts, paths)).collect())
}

/// The sets of states that moves join, in either direction and under either action.
fn parts(problem: &Problem, job: Job) -> Result<Vec<Vec<u32>>> {
    let n = problem.states();
    let mut groups = Groups::new(n)?;
    for i in 0..n {
        job.check()?;
        let moves = (0..2).flat_map(|action| problem.arm.model.entries(action, i));
        moves.for_each(|(j, _)| groups.join(i, j));
    }
    let mut parts = vec![Vec::new(); n];
    (0..n).for_each(|i| parts[groups.of(i)].push(i as u32));
    parts.retain(|part| !part.is_empty());
    Ok(parts)
}

struct Part<'a> {
    form: &'a StageForm<'a, f64>,
    states: &'a [u32],
    /// By state of the whole arm: its number in its part.
    places: &'a [usize],
}

impl Part<'_> {
    /// The states that are absorbing under `action`, and earn the same as the first such state. A
    /// single one needs no special treatment, and is left out.
    fn retiring(&self, action: usize) -> Vec<usize> {
        let states = self.states.iter().map(|&i| i as usize);
        let mut staying: Vec<_> =
            states.filter(|&i| self.form.arm.rows[i][action].links == 0).collect();
        let rates = |i: usize| self.form.steps[i][action].rates;
        let first = staying.first().map(|&i| rates(i));
        staying.retain(|&i| Some(rates(i)) == first);
        if staying.len() > 1 { staying } else { Vec::new() }
    }

    /// As much of the part's path as one sweep finds, when the `retiring` states go to a last state
    /// under the action that the sweep begins with.
    fn sweep(&self, direction: Direction, retiring: &[usize], job: Job) -> Result<Path> {
        let form = self.form;
        let model = &self.form.arm.model;
        let end = self.states.len();
        let links =
            |a: usize| self.states.iter().map(|&i| form.arm.rows[i as usize][a].links).sum();
        let mut arm = Derived::new(end + usize::from(!retiring.is_empty()), [0, 1].map(links))?;
        let first_action = direction.first_action();
        let mut scales = form.scales.of_states(self.states);
        for (place, i) in self.states.iter().map(|&i| i as usize).enumerate() {
            job.check()?;
            let retires = retiring.binary_search(&i).is_ok();
            scales.same_moves[place] &= !(retires && model.has_choice(i));
            for action in 0..2 {
                let step = form.steps[i][action];
                let weights = form.weights(action, i).map(|(j, weight)| (self.places[j], weight));
                let is_retirement =
                    retires && model.taken(action, i) == model.taken(first_action, i);
                let weights = weights.chain(is_retirement.then_some((end, 1.0)));
                arm.push(action, weights, step.rates, step.length, model.allows(action, i))?;
            }
        }
        if let Some(&i) = retiring.first() {
            let rates = form.steps[i][first_action].rates;
            (0..2).try_for_each(|action| arm.push(action, [], rates, 1.0, action == 0))?;
            scales = scales.with_state(form.scales.own[i]);
        }

        let arm = arm.checked(0.0)?;
        let problem = Problem::with(&arm, scales);
        let mut record = Recorder::new(arm.states());
        let course = problem.course::<f64>(Keep::Reduced, direction, job)?;
        job.count(Use::Sweep, 1);
        // A sweep that gets stuck has still recorded what it is sure of.
        sweep::<f64>(course, &mut record, job.quiet())?.ok();
        // The marginal resources of a retiring state are not those of the arm itself.
        record.pcl &= retiring.is_empty();
        Ok(record.finish(direction.sign()))
    }
}

/// The path of the whole arm, over the prices that the `paths` of all its `parts` cover.
fn merged(problem: &Problem, parts: &[Vec<u32>], paths: &[Path]) -> Option<Path> {
    let (mut high, mut low) = (f64::INFINITY, f64::NEG_INFINITY);
    for path in paths {
        high = high.min(path.segments.first()?.high);
        low = low.max(path.segments.last()?.low);
    }
    let mut better = vec![Better::Either; problem.states()];
    let mut switches = Vec::new();
    for (states, path) in parts.iter().zip(paths) {
        states.iter().zip(&path.first).for_each(|(&i, &first)| better[i as usize] = first);
        for change in &path.changes {
            let state = states[change.state] as usize;
            if change.price >= high {
                better[state] = change.to;
            } else if change.price > low {
                switches.push((state, change.price));
            }
        }
    }
    switches.sort_by_key(|&(_, price)| Reverse(rank(price)));
    let mut path = Recorder::of_switches(&mut better, switches, [high, low], &problem.scales);
    path.pcl &= paths.iter().all(|path| path.pcl);
    (high > low).then_some(path)
}

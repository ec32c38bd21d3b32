//! The best joint action of every joint state at one step of discrete time.
//!
//! It is a search in depth over the copies, each of which makes a choice of a state and an action.
//! The copies of one arm choose in a fixed order, so that each multiset of choices is met once.

use super::abreast::{self, Offer};
use super::contraction::{Contraction, Level, combine, last_mean};
use super::joint::{Joint, Targets};
use crate::act::arms::Choice;
use crate::runtime::{Job, Result, locked, memory, vectorized};
use std::cmp::Reverse;
use std::sync::Mutex;

/// Each thread has its own table of all joint states, so more would cost more memory than they save time.
const MOST_THREADS: usize = 8;

#[derive(Clone, Copy)]
struct Candidate {
    choice: Choice,
    state: u32,
    action: u8,
    /// The least and the most that this candidate, or any after it, uses.
    least: f64,
    most: f64,
}

/// What the copies of one axis may choose. The actions that use more come last, where the tables that
/// they are applied to are small.
struct Menu {
    candidates: Vec<Candidate>,
    /// The least and the most that all the copies of later axes use.
    later: [f64; 2],
}

/// The choices so far.
#[derive(Clone, Copy, Default)]
struct Prefix {
    /// The first candidate that the next copy may take.
    first: usize,
    /// The rank of the states of the present axis, and the part of the joint state that earlier ones give.
    rank: usize,
    state: usize,
    used: f64,
    reward: f64,
}

struct Search<'a> {
    joint: &'a Joint<'a>,
    menus: &'a [Menu],
    targets: &'a Targets,
    discount: f64,
    contraction: Contraction<'a>,
    /// By depth: the state and the action of each choice so far.
    path: Vec<(u32, u8)>,
    /// By joint state: the best worth so far; and its actions, if they are wanted.
    best: Vec<f64>,
    actions: Vec<u8>,
    row: Vec<u8>,
    /// By state of an arm that goes abreast: the mean of the values after one joint action.
    means: Vec<f64>,
    unchecked: usize,
}

/// What one search begins from.
#[derive(Clone, Copy)]
struct Root<'a> {
    values: &'a [f64],
    /// What the last arm has done, if it goes abreast. The values are then their mean after its move.
    offer: Option<&'a Offer>,
}

pub(super) fn best(
    joint: &Joint,
    step: usize,
    targets: &Targets,
    values: &[f64],
    out: &mut [f64],
    actions: &mut [u8],
    job: Job,
) -> Result<()> {
    let offers = abreast::offers(joint, step)?;
    let menus = &menus(joint, step, !offers.is_empty())?;
    let copies = joint.numbering.copies;
    let new = || -> Result<Search> {
        Ok(Search {
            joint,
            menus,
            targets,
            discount: joint.system.clock(step),
            contraction: Contraction::new(joint)?,
            path: vec![(0, 0); copies],
            best: memory::filled(f64::NEG_INFINITY, values.len())?,
            actions: memory::zeros(actions.len())?,
            row: vec![0; copies],
            means: memory::zeros(offers.first().map_or(0, |offer| offer.rewards.len()))?,
            unchecked: 0,
        })
    };
    let idle = Mutex::new(Vec::new());
    let search_from = |root: Root| {
        let firsts = 0..menus[joint.levels[0].axis].candidates.len();
        let used = root.offer.map_or(0.0, |offer| offer.resource);
        job.each(job.threads_for(joint.work).min(MOST_THREADS), firsts, |first, job| {
            let spare = locked(&idle).pop();
            let mut search = spare.map_or_else(new, Ok)?;
            search.visit(root, 0, Prefix { first, used, ..Prefix::default() }, first + 1, job)?;
            locked(&idle).push(search);
            Ok(())
        })
    };
    if offers.is_empty() {
        search_from(Root { values, offer: None })?;
    }
    for offer in &offers {
        abreast::after_the_move(joint, step, offer.action, values, out, job)?;
        search_from(Root { values: out, offer: Some(offer) })?;
    }
    out.fill(f64::NEG_INFINITY);
    for search in locked(&idle).iter() {
        if actions.is_empty() {
            let pairs = out.iter_mut().zip(&search.best);
            vectorized!(
                pairs.for_each(|(best, &own)| *best = if own > *best { own } else { *best })
            );
            continue;
        }
        let rows = actions.chunks_exact_mut(copies).zip(search.actions.chunks_exact(copies));
        for ((best, &own), (row, own_row)) in out.iter_mut().zip(&search.best).zip(rows) {
            keep_the_better(best, row, own, own_row);
        }
    }
    Ok(())
}

/// Of two joint actions that are worth the same, the one that does less is kept, and then the one
/// that does it to earlier arms. So the threads decide nothing.
pub(super) fn keep_the_better(best: &mut f64, row: &mut [u8], worth: f64, other: &[u8]) {
    let effort = |row: &[u8]| row.iter().map(|&action| usize::from(action)).sum::<usize>();
    if worth > *best || (worth == *best && (effort(other), &*row) < (effort(row), other)) {
        *best = worth;
        row.copy_from_slice(other);
    }
}

/// An arm that goes `abreast` has chosen before all the others.
fn menus(joint: &Joint, step: usize, abreast: bool) -> Result<Vec<Menu>> {
    let mut menus = Vec::new();
    for (axis, place) in joint.places.iter().enumerate() {
        let pairs = (0..place.actions).flat_map(|a| (0..place.states as u32).map(move |i| (i, a)));
        let all = pairs.map(|(state, action)| {
            let choice = joint.choices(axis, step, state)[action];
            Candidate {
                choice,
                state,
                action: action as u8,
                least: choice.resource,
                most: choice.resource,
            }
        });
        let mut candidates = memory::collect(all.filter(|x| x.choice.is_allowed()))?;
        for k in (1..candidates.len()).rev() {
            candidates[k - 1].least = candidates[k - 1].least.min(candidates[k].least);
            candidates[k - 1].most = candidates[k - 1].most.max(candidates[k].most);
        }
        menus.push(Menu { candidates, later: [0.0; 2] });
    }
    let mut later = [0.0; 2];
    for &axis in joint.numbering.order.iter().rev().skip(usize::from(abreast)) {
        let Candidate { least, most, .. } = menus[axis].candidates[0];
        let copies = joint.numbering.axes[axis].copies as f64;
        menus[axis].later = later;
        later = [later[0] + copies * least, later[1] + copies * most];
    }
    Ok(menus)
}

impl Search<'_> {
    /// Tries the candidates of the copy at this `depth`, up to the `end`, and all that can follow them.
    fn visit(
        &mut self,
        root: Root,
        depth: usize,
        prefix: Prefix,
        end: usize,
        job: Job,
    ) -> Result<()> {
        let Level { axis: number, left } = self.joint.levels[depth];
        let Menu { candidates, later } = &self.menus[number];
        let candidates = &candidates[prefix.first..end.min(candidates.len())];
        if depth + 1 == self.joint.levels.len() {
            self.finish(root, candidates, prefix);
            return Ok(());
        } else if let Some(offer) = root.offer.filter(|_| depth + 2 == self.joint.levels.len()) {
            vectorized!(self.finish_abreast(root.values, offer, candidates, prefix));
            return job.check_after(candidates.len() * offer.rewards.len(), &mut self.unchecked);
        }
        let axis = &self.joint.numbering.axes[number];
        for (k, candidate) in (prefix.first..).zip(candidates) {
            let used = prefix.used + candidate.choice.resource;
            if used + left as f64 * candidate.least + later[0] > self.targets.high
                || used + left as f64 * candidate.most + later[1] < self.targets.low
            {
                continue;
            }
            let work = self.contraction.choose(depth, &candidate.choice, root.values);
            job.check_after(work / 8 + 1, &mut self.unchecked)?;
            self.path[depth] = (candidate.state, candidate.action);
            let rank = axis.with(candidate.state as usize)[prefix.rank] as usize;
            let reward = prefix.reward + candidate.choice.reward;
            let longer = match left {
                0 => Prefix {
                    first: 0,
                    rank: 0,
                    state: prefix.state + rank * axis.stride,
                    used,
                    reward,
                },
                _ => Prefix { first: k, rank, state: prefix.state, used, reward },
            };
            self.visit(root, depth + 1, longer, usize::MAX, job)?;
        }
        Ok(())
    }

    /// The last copy's candidates each complete a joint state and its action.
    fn finish(&mut self, root: Root, candidates: &[Candidate], prefix: Prefix) {
        let Self { joint, targets, discount, .. } = *self;
        let depth = joint.levels.len() - 1;
        let axis = &joint.numbering.axes[joint.levels[depth].axis];
        let table = self.contraction.after(depth, root.values);
        for candidate in candidates {
            let used = prefix.used + candidate.choice.resource;
            if used < targets.low || used > targets.high {
                if prefix.used + candidate.least > targets.high {
                    break;
                }
                continue;
            }
            let own = candidate.state as usize;
            let state = prefix.state
                + if prefix.rank == 0 { own } else { axis.with(own)[prefix.rank] as usize };
            if !targets.allows(state, used) {
                continue;
            }
            let worth = prefix.reward
                + candidate.choice.reward
                + discount * last_mean(joint, &candidate.choice, table);
            let best = &mut self.best[state];
            if self.actions.is_empty() {
                *best = if worth > *best { worth } else { *best };
            } else if worth >= *best {
                self.path[depth] = (candidate.state, candidate.action);
                write_row(joint, &self.path, &mut self.row);
                let row = &mut self.actions[state * self.row.len()..][..self.row.len()];
                keep_the_better(best, row, worth, &self.row);
            }
        }
    }

    /// The same for the last copy but one, whose candidates each complete a row of joint states.
    #[inline(always)]
    fn finish_abreast(
        &mut self,
        values: &[f64],
        offer: &Offer,
        candidates: &[Candidate],
        prefix: Prefix,
    ) {
        let Self { joint, targets, discount, .. } = *self;
        let depth = joint.levels.len() - 2;
        let axis = &joint.numbering.axes[joint.levels[depth].axis];
        let table = self.contraction.after(depth, values);
        let arms = joint.system.arms;
        let n = offer.rewards.len();
        for candidate in candidates {
            let used = prefix.used + candidate.choice.resource;
            if used < targets.low || used > targets.high {
                if prefix.used + candidate.least > targets.high {
                    break;
                }
                continue;
            }
            let offsets = arms.targets[candidate.choice.entries()].iter().map(|&j| j as usize * n);
            combine(&mut self.means, table, offsets.zip(&arms.chances[candidate.choice.entries()]));
            let first =
                prefix.state + axis.with(candidate.state as usize)[prefix.rank] as usize * n;
            let reward = prefix.reward + candidate.choice.reward;
            let own = offer.rewards.iter().zip(&self.means);
            let worths = own.map(|(own, mean)| reward + own + discount * mean);
            let pairs = self.best[first..][..n].iter_mut().zip(worths);
            if self.actions.is_empty() && targets.is_uniform() {
                pairs.for_each(|(best, worth)| *best = if worth > *best { worth } else { *best });
                continue;
            }
            self.path[depth] = (candidate.state, candidate.action);
            self.path[depth + 1] = (0, offer.action);
            write_row(joint, &self.path, &mut self.row);
            let copies = if self.actions.is_empty() { 0 } else { self.row.len() };
            for (state, (best, worth)) in (first..).zip(pairs) {
                if worth >= *best && worth > f64::NEG_INFINITY && targets.allows(state, used) {
                    let row = &mut self.actions[state * copies..][..copies];
                    keep_the_better(best, row, worth, &self.row[..copies]);
                }
            }
        }
    }
}

/// The actions of a whole `path`, in the order of a row of the table.
fn write_row(joint: &Joint, mut path: &[(u32, u8)], row: &mut [u8]) {
    for &number in &joint.numbering.order {
        let axis = &joint.numbering.axes[number];
        let own = path.split_off(..axis.copies).expect("it has all the copies");
        if let [(_, action)] = own {
            row[axis.first_copy] = *action;
            continue;
        }
        let mut own = own.to_vec();
        own.sort_by_key(|&(state, action)| (state, Reverse(action)));
        row[axis.first_copy..].iter_mut().zip(own).for_each(|(out, (_, action))| *out = action);
    }
}

//! The closed classes of a policy, from its graph: no rounding can hide one or invent one.

use crate::arm::{ByAction, Checked, EARNINGS, by_action, input_rounding};
use crate::kernel::{Components, Rows};
use crate::runtime::{Job, Result, memory};
use std::collections::HashMap;

/// The successors of every state under each action.
pub struct Graph {
    successors: ByAction<Rows<()>>,
    /// By state: whether its actions differ only in how long it stays, as in a two-speed arm.
    same_jumps: Vec<bool>,
    /// By state and action: a number that equal rows share. States with such rows have one fate.
    kinds: Vec<ByAction<u32>>,
    /// By state: whether its action can change the classes, or any fate.
    matters: Vec<bool>,
}

pub struct Classes {
    pub count: usize,
    /// By state: the number of its closed class, if it is in one.
    pub of: Vec<Option<usize>>,
    /// By state: two with the same fate have the same chances of ending in each class, or in
    /// one that is worth the same. That follows from the graph and from equal rows alone. A fate is
    /// one of the states that have it.
    pub fate: Vec<usize>,
    /// The policy that they were found for, if any.
    active: Vec<bool>,
}

const UNSEEN: usize = usize::MAX;

impl Graph {
    pub fn new(arm: &Checked, job: Job) -> Result<Self> {
        let n = arm.states();
        let successors = by_action(|action| {
            let others = |i: usize| arm.model.entries(action, i).filter(move |&(j, _)| j != i);
            Rows::of(n, arm.links[action], job, |i| others(i).map(|(j, _)| (j, ())))
        })?;
        let is_alike = |i: usize| successors[0].slices(i).0 == successors[1].slices(i).0;
        let same_jumps = (0..n).map(|i| is_alike(i) && are_proportional(arm, i)).collect();
        let kinds = kinds_of_rows(arm, job)?;
        let mut matters: Vec<bool> = (0..n).map(|i| !is_alike(i)).collect();
        for (row, &kind) in kinds.as_flattened().iter().enumerate() {
            // A kind is the number of the first row that has it.
            let state = row / 2;
            let first = kind as usize / 2;
            matters[state] |= state != first;
            matters[first] |= state != first;
        }
        Ok(Self { successors, same_jumps, kinds, matters })
    }

    #[inline(always)]
    fn successors(&self, action: usize, i: usize) -> &[u32] {
        self.successors[action].slices(i).0
    }

    /// Whether one step of `action` may change the chances of the classes in which state `i` ends.
    #[inline(always)]
    pub fn may_change_fate(&self, action: usize, i: usize, classes: &Classes) -> bool {
        let strays = |&j: &u32| classes.fate[j as usize] != classes.fate[i];
        !self.same_jumps[i] && self.successors(action, i).iter().any(strays)
    }

    /// Makes `classes` those of the policy `active`.
    pub fn update(&self, classes: &mut Classes, active: &[bool]) -> Result<()> {
        let states = classes.active.iter().zip(active).zip(&self.matters);
        let differ = states.fold(false, |any, ((old, new), matters)| any | (old != new) & matters);
        if differ || classes.active.is_empty() {
            *classes = self.classes(active)?;
        }
        Ok(())
    }

    fn classes(&self, active: &[bool]) -> Result<Classes> {
        let n = active.len();
        let successors = |i: usize| self.successors(usize::from(active[i]), i);
        let mut classes =
            Classes { count: 0, of: vec![None; n], fate: vec![UNSEEN; n], active: active.to_vec() };
        // By kind of row: the fate of the first state that was seen to have it.
        let mut fates = vec![UNSEEN; 2 * n];
        let components = Components::new(n, successors)?;
        for component in components.ranges().map(|range| &components.states[range]) {
            classes.finish(component, successors);
            for member in component.iter().map(|&i| i as usize) {
                let known = &mut fates[self.kinds[member][usize::from(active[member])] as usize];
                if *known == UNSEEN {
                    *known = classes.fate[member];
                }
                classes.fate[member] = *known;
            }
        }
        Ok(classes)
    }
}

/// Numbers the rows of both actions. Those that stay where they are count as equal if they earn the
/// same, since such states are worth the same at every discount.
fn kinds_of_rows(arm: &Checked, job: Job) -> Result<Vec<ByAction<u32>>> {
    let model = &arm.model;
    let mut kinds = memory::zeros::<ByAction<u32>>(arm.states())?;
    let words = |action: usize, i: usize| {
        let stays = arm.rows[i][action].links == 0;
        let earned = EARNINGS.into_iter().filter(move |_| stays);
        let earned = earned.map(move |k| (usize::MAX, model.earnings(k, i)[action]));
        let moves = model.entries(action, i).filter(move |_| !stays);
        earned.chain(moves).map(|(j, value)| (j, (value + 0.0).to_bits()))
    };
    let mut first_by_digest = HashMap::new();
    for i in 0..arm.states() {
        job.check()?;
        for action in 0..2 {
            let stir = |digest: u64, (j, bits): (usize, u64)| {
                (digest.rotate_left(23) ^ bits ^ j as u64).wrapping_mul(0x9e37_79b9_7f4a_7c15)
            };
            let own = 2 * i + action;
            let first = *first_by_digest.entry(words(action, i).fold(0, stir)).or_insert(own);
            let is_equal = first == own || words(first % 2, first / 2).eq(words(action, i));
            kinds[i][action] = if is_equal { first } else { own } as u32;
        }
    }
    Ok(kinds)
}

/// Whether two rows with one pattern are multiples of each other off the diagonal, up to rounding.
fn are_proportional(arm: &Checked, i: usize) -> bool {
    let moves = |action| arm.model.entries(action, i).filter(|&(j, _)| j != i);
    let mut ratios = moves(0).zip(moves(1)).map(|((_, rest), (_, act))| rest / act);
    let first = ratios.next().unwrap_or(1.0);
    first.is_normal() && ratios.all(|ratio| (ratio - first).abs() <= input_rounding(1) * first)
}

impl Classes {
    /// What stands for the classes under a discount: one that holds every state, or none.
    pub fn discounted(states: usize, count: usize) -> Self {
        let of = vec![count.checked_sub(1); states];
        Self { count, of, fate: vec![0; states], active: Vec::new() }
    }

    fn finish<'a>(&mut self, component: &[u32], successors: impl Fn(usize) -> &'a [u32]) {
        let members = || component.iter().map(|&i| i as usize);
        let reached = members().flat_map(successors).map(|&j| self.fate[j as usize]);
        let mut exits = reached.filter(|&fate| fate != UNSEEN);
        let first = exits.next();
        let shared = exits.all(|fate| Some(fate) == first);
        for i in members() {
            self.fate[i] = if shared { first.unwrap_or(component[0] as usize) } else { i };
            self.of[i] = first.is_none().then_some(self.count);
        }
        self.count += usize::from(first.is_none());
    }
}

//! Families of active sets, and the paper's Definition 2: some member is optimal at every price.

use super::path::{Better, Path};
use crate::runtime::{Error, Job, Result};
use std::collections::HashSet;

pub trait Family: Sync {
    /// Whether some member has every state marked [`Better::Act`] and none marked [`Better::Rest`].
    fn has_member(&self, signs: &[Better]) -> Result<bool>;
}

/// Whether the optimal policy stays in `family` along `path`.
pub fn holds_path(family: &dyn Family, path: &Path, job: Job) -> Result<bool> {
    let mut signs = path.first.clone();
    let mut changes = path.changes.iter().peekable();
    for segment in 0..path.segments.len() {
        while let Some(change) = changes.next_if(|change| change.segment == segment) {
            signs[change.state] = change.to;
        }
        job.check()?;
        if !family.has_member(&signs)? {
            return Ok(false);
        }
    }
    Ok(true)
}

fn bad_family<T>(problem: String) -> Result<T> {
    Err(Error::model("family", &[], problem))
}

fn check_states(states: impl IntoIterator<Item = usize>, n: usize) -> Result<()> {
    match states.into_iter().find(|&state| state >= n) {
        Some(state) => bad_family(format!("names state {state}, but the arm has {n} states")),
        None => Ok(()),
    }
}

/// The sets in which the first state of each pair is active whenever the second is.
pub struct Precedence {
    /// Ordered so that a state's own prerequisites come later in the list than it does.
    pairs: Vec<(usize, usize)>,
}

impl Precedence {
    pub fn new(pairs: &[(usize, usize)], n: usize) -> Result<Self> {
        check_states(pairs.iter().flat_map(|&(a, b)| [a, b]), n)?;
        let mut prerequisites = vec![Vec::new(); n];
        let mut dependants = vec![0; n];
        for &(earlier, later) in pairs.iter().filter(|(a, b)| a != b) {
            prerequisites[later].push(earlier);
            dependants[earlier] += 1;
        }
        let mut free: Vec<usize> = (0..n).filter(|&i| dependants[i] == 0).collect();
        let mut ordered = Vec::new();
        while let Some(later) = free.pop() {
            for &earlier in &prerequisites[later] {
                ordered.push((earlier, later));
                dependants[earlier] -= 1;
                if dependants[earlier] == 0 {
                    free.push(earlier);
                }
            }
        }
        match dependants.iter().rposition(|&count| count > 0) {
            Some(state) => bad_family(format!(
                "has a cycle of precedences at or after state {state}, which breaks Assumption 1: \
                 its states could never become active one at a time"
            )),
            None => Ok(Self { pairs: ordered }),
        }
    }
}

impl Family for Precedence {
    fn has_member(&self, signs: &[Better]) -> Result<bool> {
        let mut needed = Better::policy(signs);
        self.pairs.iter().for_each(|&(earlier, later)| needed[earlier] |= needed[later]);
        Ok(!needed.iter().zip(signs).any(|(&needed, &sign)| needed && sign == Better::Rest))
    }
}

/// A list of sets.
pub struct Explicit {
    members: HashSet<Vec<bool>>,
}

impl Explicit {
    /// Checks the paper's Assumption 1: each set can gain and lose a state within the family.
    pub fn new(sets: &[Vec<usize>], n: usize) -> Result<Self> {
        check_states(sets.iter().flatten().copied(), n)?;
        if sets.is_empty() {
            return bad_family("is empty; it needs at least the empty and the full set".into());
        }
        let mask = |set: &Vec<usize>| {
            let mut mask = vec![false; n];
            set.iter().for_each(|&state| mask[state] = true);
            mask
        };
        let members: HashSet<_> = sets.iter().map(mask).collect();
        // Sets are hashed state by state, so that the hash of a neighbour costs one step.
        let mut random = fastrand::Rng::with_seed(0);
        let keys: Vec<u128> = (0..n).map(|_| random.u128(..)).collect();
        let key = |mask: &[bool]| (0..n).filter(|&i| mask[i]).fold(0, |key, i| key ^ keys[i]);
        let known: HashSet<u128> = members.iter().map(|mask| key(mask)).collect();
        for (position, set) in sets.iter().enumerate() {
            let mask = mask(set);
            let own = key(&mask);
            for (inside, verb) in [(true, "removed from"), (false, "added to")] {
                let mut moves = (0..n).filter(|&i| mask[i] == inside).peekable();
                if moves.peek().is_some() && !moves.any(|i| known.contains(&(own ^ keys[i]))) {
                    return bad_family(format!(
                        "breaks Assumption 1: no state can be {verb} set {position}, {set:?}, \
                         without leaving the family"
                    ));
                }
            }
        }
        Ok(Self { members })
    }
}

impl Family for Explicit {
    fn has_member(&self, signs: &[Better]) -> Result<bool> {
        let fits = |mask: &Vec<bool>| {
            let wrong = |active| if active { Better::Rest } else { Better::Act };
            mask.iter().zip(signs).all(|(&active, &sign)| sign != wrong(active))
        };
        Ok(self.members.iter().any(fits))
    }
}

/// A family given by a test of membership.
pub struct Predicate<F>(pub F);

impl<F: Fn(&[bool]) -> Result<bool> + Sync> Family for Predicate<F> {
    fn has_member(&self, signs: &[Better]) -> Result<bool> {
        /// Indifferent states are tried in every combination up to this many.
        const SEARCHED: usize = 12;
        let free: Vec<usize> = (0..signs.len()).filter(|&i| signs[i] == Better::Either).collect();
        let mut mask = Better::policy(signs);
        for choice in 0..1usize << free.len().min(SEARCHED) {
            // Any further indifferent states take the action of the last that is tried.
            for (k, &i) in free.iter().enumerate() {
                mask[i] = choice >> k.min(SEARCHED - 1) & 1 == 1;
            }
            if (self.0)(&mask)? {
                return Ok(true);
            }
        }
        Ok(false)
    }
}

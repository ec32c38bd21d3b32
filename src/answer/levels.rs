//! From the path of an arm's decisions to that of its *levels*.
//!
//! Entry `a·n + i` of the result acts where state `i` must take an action above `a`, and rests where
//! it cannot. So its index and its violations are read as those of a two-action arm.

use super::path::{Better, Change, Path};

/// Each state takes the lowest optimal action that is not below the one it had.
pub fn levels(decisions: &Path, n: usize) -> Path {
    let mut better = decisions.first.clone();
    let mut actions = vec![0; n];
    let mut levels = vec![Better::Rest; better.len()];
    (0..n).for_each(|i| settle(&better, i, &mut actions, |entry, now| levels[entry] = now));
    let first = levels.clone();
    let mut changes = Vec::new();
    // By state: the last segment on which it was settled.
    let mut settled = vec![0; n];
    for together in decisions.changes.chunk_by(|a, b| a.segment == b.segment) {
        together.iter().for_each(|change| better[change.state] = change.to);
        for &Change { segment, state, price, .. } in together {
            if std::mem::replace(&mut settled[state % n], segment) == segment {
                continue;
            }
            settle(&better, state % n, &mut actions, |entry, to| {
                let from = std::mem::replace(&mut levels[entry], to);
                if from != to {
                    changes.push(Change { segment, state: entry, price, from, to });
                }
            });
        }
    }
    Path { segments: decisions.segments.clone(), first, changes, pcl: false }
}

/// Sets the action of state `i`, and tells what is better at each of its levels.
fn settle(better: &[Better], i: usize, actions: &mut [usize], mut tell: impl FnMut(usize, Better)) {
    let n = actions.len();
    let before = actions[i];
    let last = better.len() / n;
    let highest = (0..last).find(|a| better[a * n + i] == Better::Rest).unwrap_or(last);
    let optimal =
        |from: usize| (from..=highest).find(|&a| a == last || better[a * n + i] != Better::Act);
    actions[i] = optimal(before).unwrap_or(before);
    for a in 0..last {
        let forced = optimal(0) > Some(a) || (before..actions[i]).contains(&a);
        let if_allowed = if forced { Better::Act } else { Better::Either };
        tell(a * n + i, if a < highest { if_allowed } else { Better::Rest });
    }
}

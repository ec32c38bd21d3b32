//! The top `k` of a list, in time linear in the list.

use crate::runtime::{Result, memory, rank};
use std::cmp::Reverse;

/// An integer in the order of the priorities. Adding zero makes −0 tie with 0.
#[inline(always)]
pub fn priority_rank(priority: f64) -> i64 {
    rank(priority + 0.0)
}

/// The `count` candidates of highest `priority`, best first. Ties go to the lower position.
pub fn top(
    priority: &[f64],
    candidates: impl Iterator<Item = usize>,
    count: usize,
) -> Result<Vec<usize>> {
    let mut ranked = memory::with_capacity(candidates.size_hint().1.unwrap_or(0))?;
    ranked.extend(candidates.map(|i| (Reverse(priority_rank(priority[i])), i)));
    if count < ranked.len() {
        ranked.select_nth_unstable(count);
        ranked.truncate(count);
    }
    ranked.sort_unstable();
    memory::collect(ranked.into_iter().map(|(_, i)| i))
}

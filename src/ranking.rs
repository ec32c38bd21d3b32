//! The top `k` of a list, in time linear in the list.

use crate::runtime::simd::rank;
use std::cmp::Reverse;

/// The `count` candidates of highest `priority`, best first. Ties go to the lower position.
pub fn top(priority: &[f64], candidates: impl Iterator<Item = usize>, count: usize) -> Vec<usize> {
    // Adding zero makes −0 tie with 0.
    let mut ranked: Vec<_> = candidates.map(|i| (Reverse(rank(priority[i] + 0.0)), i)).collect();
    if count < ranked.len() {
        ranked.select_nth_unstable(count);
        ranked.truncate(count);
    }
    ranked.sort_unstable();
    ranked.iter().map(|&(_, i)| i).collect()
}

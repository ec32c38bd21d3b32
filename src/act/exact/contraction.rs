//! The mean of a table of values over the next joint states, taken one copy at a time.
//!
//! Given their choices, the copies move independently. Taking the mean over one copy's move leaves a
//! smaller table, by the next states of the other copies. Joint actions that begin with the same
//! choices share those tables, and so share most of the work.

use super::{Numbering, joint::Joint};
use crate::act::arms::Choice;
use crate::runtime::{Result, memory, vectorized};

/// The contraction of one copy.
#[derive(Clone, Copy)]
pub(super) struct Level {
    pub axis: usize,
    /// How many of that axis's copies come after it.
    pub left: usize,
}

impl Level {
    pub fn all(numbering: &Numbering) -> Vec<Self> {
        let of_axis = |&axis: &usize| {
            (0..numbering.axes[axis].copies).rev().map(move |left| Self { axis, left })
        };
        numbering.order.iter().flat_map(of_axis).collect()
    }
}

pub(super) struct Contraction<'a> {
    joint: &'a Joint<'a>,
    /// By level: the table that it leaves.
    tables: Vec<Vec<f64>>,
}

impl<'a> Contraction<'a> {
    pub fn new(joint: &'a Joint) -> Result<Self> {
        let table = |level: &Level| {
            let axis = &joint.numbering.axes[level.axis];
            memory::zeros(axis.sizes[level.left] * axis.stride)
        };
        Ok(Self { joint, tables: joint.levels.iter().map(table).collect::<Result<_>>()? })
    }

    /// What is left of `values` after so many copies.
    #[inline(always)]
    pub fn after<'s>(&'s self, copies: usize, values: &'s [f64]) -> &'s [f64] {
        if copies == 0 { values } else { &self.tables[copies - 1] }
    }

    /// The copy at this `depth` makes a choice. Returns the work that it took.
    #[inline(always)]
    pub fn choose(&mut self, depth: usize, choice: &Choice, values: &[f64]) -> usize {
        let arms = self.joint.system.arms;
        self.contract(
            depth,
            &arms.targets[choice.entries()],
            &arms.chances[choice.entries()],
            values,
        );
        self.tables[depth].len() * choice.entries().len()
    }

    /// The copy at this `depth` goes to these `states` with these `chances`.
    pub fn contract(&mut self, depth: usize, states: &[u32], chances: &[f64], values: &[f64]) {
        let axis = &self.joint.numbering.axes[self.joint.levels[depth].axis];
        let (before, rest) = self.tables.split_at_mut(depth);
        let input = before.last().map_or(values, |table| table);
        let out = &mut rest[0][..];
        if axis.stride == 1 {
            out.fill(0.0);
            for (&state, &chance) in states.iter().zip(chances) {
                let ranks = out.iter_mut().zip(axis.with(state as usize));
                ranks.for_each(|(sum, &rank)| *sum += chance * input[rank as usize]);
            }
            return;
        }
        vectorized!(for (rank, out) in out.chunks_exact_mut(axis.stride).enumerate() {
            let offsets =
                states.iter().map(|&j| axis.with(j as usize)[rank] as usize * axis.stride);
            combine(out, input, offsets.zip(chances));
        });
    }
}

/// Sets `out` to a weighted sum of `parts` of `input`, each given by where it begins and its weight.
#[inline(always)]
pub(super) fn combine<'a>(
    out: &mut [f64],
    input: &[f64],
    parts: impl Iterator<Item = (usize, &'a f64)> + Clone,
) {
    match out.len() {
        32.. => in_blocks::<32>(out, input, parts),
        16.. => in_blocks::<16>(out, input, parts),
        8.. => in_blocks::<8>(out, input, parts),
        4.. => in_blocks::<4>(out, input, parts),
        2.. => in_blocks::<2>(out, input, parts),
        _ => in_blocks::<1>(out, input, parts),
    }
}

/// The last block of `W` numbers may overlap the one before it.
#[inline(always)]
fn in_blocks<'a, const W: usize>(
    out: &mut [f64],
    input: &[f64],
    parts: impl Iterator<Item = (usize, &'a f64)> + Clone,
) {
    for block in 0..out.len().div_ceil(W) {
        let first = (block * W).min(out.len() - W);
        let mut sums = [0.0; W];
        for (offset, &weight) in parts.clone() {
            let part = &input[offset + first..][..W];
            (0..W).for_each(|lane| sums[lane] += weight * part[lane]);
        }
        out[first..][..W].copy_from_slice(&sums);
    }
}

/// The mean of the last copy's table over where a choice leads.
#[inline(always)]
pub(super) fn last_mean(joint: &Joint, choice: &Choice, table: &[f64]) -> f64 {
    let arms = joint.system.arms;
    if !choice.is_full || choice.entries().len() < 8 {
        return arms.mean(choice, table);
    }
    let chances = &arms.chances[choice.entries()];
    let (chances, rest) = chances.as_chunks::<4>();
    let mut sums = [0.0; 4];
    for (chances, values) in chances.iter().zip(table.as_chunks::<4>().0) {
        (0..4).for_each(|lane| sums[lane] += chances[lane] * values[lane]);
    }
    let rest = rest.iter().zip(&table[4 * chances.len()..]).map(|(chance, value)| chance * value);
    (sums[0] + sums[2]) + (sums[1] + sums[3]) + rest.sum::<f64>()
}

//! Arms with more than two actions, as the decisions of [`crate::arm::with_decisions`].
//!
//! At first every state takes its lowest action, so only the first `n` decisions are ever reached,
//! and the initial solve has just that size. Forbidden actions are left out, lane by lane.

use super::dense::Noise;
use super::group::Start;
use super::indices::sweep;
use super::sweep::Sizes;
use super::workspace::Workspace;
use super::{groups, store, vector::Reader};
use crate::arm::lane_rules::{self, RANGE, in_range, nearer_zero};
use crate::arm::{ByEarning, RESOURCE, REWARD};
use crate::batch::{Arms, Batch, Piece, Transitions};
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::{Simd, vectorized_as, with_simd};

pub fn solve(batch: &Batch, piece: &mut Piece) {
    with_simd!(simd => solve_groups(simd, batch, piece))
}

#[inline(always)]
fn solve_groups<S: Simd>(simd: S, batch: &Batch, piece: &mut Piece) {
    let n = batch.states;
    let width = batch.width();
    let zero = Vector::splat(simd, 0.0);
    let noise = Noise::new(width, width + 1);
    let mut space = Workspace::new(simd, width, width + 1, true);
    let mut read = Actions {
        simd,
        batch,
        rows: vec![zero; (batch.actions.len() + 1) * n * n],
        earned: vec![[zero; 2]; batch.actions.len() * n],
        below: vec![zero; (batch.actions.len() + 1) * n],
        worth: vec![zero; n],
    };
    for (arms, places) in groups::<S>(piece.first, piece.status.len()) {
        let start = read.prepare(&mut space, arms);
        sweep::<S, 0>(&mut space, &noise, &start, None);
        let (sweep, v, _) = space.divide(width, width + 1);
        for entry in n..width {
            sweep.index[entry] = sweep.index[entry].min(sweep.index[entry - n]);
        }
        // A level is that of the lowest allowed action that reaches it.
        if batch.forbids() {
            for entry in 0..width {
                let i = entry % n;
                let below = read.below[entry + n];
                let infinite = zero.same(f64::INFINITY);
                let mut index = infinite;
                for a in 0..=entry / n {
                    let is_lowest = below.equals(zero.same(a as f64 + 1.0));
                    index = is_lowest.select(sweep.index[a * n + i], index);
                }
                v.c[entry] = below.equals(read.below[width + n + i]).select(zero - infinite, index);
            }
        }
        let index = if batch.forbids() { &*v.c } else { &*sweep.index };
        store(piece, places, &index[..width], v.plain, zero.above(zero));
    }
}

/// A group's allowed actions, in order; the highest is repeated in the places that are left.
struct Actions<'a, S: Simd> {
    simd: S,
    batch: &'a Batch<'a>,
    /// By action and state: its row, and what it earns. One more matrix is room for reading.
    rows: Vec<Vector<S>>,
    earned: Vec<ByEarning<Vector<S>>>,
    /// By action as given, and one past the last, and then by state: how many lower ones are allowed.
    below: Vec<Vector<S>>,
    worth: Vec<Vector<S>>,
}

impl<S: Simd> Actions<'_, S> {
    /// Returns the lanes in which every state has an action and every row sums to 1.
    #[inline(always)]
    fn read(&mut self, arms: Arms) -> Mask<S> {
        let simd = self.simd;
        let n = self.batch.states;
        let count = self.batch.actions.len();
        let (zero, one) = (Vector::splat(simd, 0.0), Vector::splat(simd, 1.0));
        let mut valid = one.equals(one);
        let (rows, given) = self.rows.split_at_mut(count * n * n);
        for a in 0..count {
            let action = &self.batch.actions[a];
            let values =
                Reader::new(simd, action.transitions.values().expect("none is frozen"), arms);
            let rewards = Reader::new(simd, &action.rewards, arms);
            let resources = Reader::new(simd, &action.resources, arms);
            let masks = action.allowed.as_ref().map(|allowed| Reader::new(simd, allowed, arms));
            for i in 0..n {
                let own = &mut rows[(a * n + i) * n..][..n];
                let row = if masks.is_some() { &mut given[..n] } else { own };
                if let Transitions::Sparse { starts, columns, .. } = action.transitions {
                    row.fill(zero);
                    (starts[i]..starts[i + 1])
                        .for_each(|k| row[columns[k] as usize] = values.read(k));
                } else {
                    for j in 0..n {
                        row[j] = values.at(i, j);
                    }
                }
                let mut sum = zero;
                let mut least = zero;
                for &entry in &*row {
                    sum = sum + entry;
                    least = least.min(entry);
                }
                let sound = lane_rules::are_chances(least, sum, action.row_tolerance);
                let share = one / sum;
                let earned = [rewards.at(i, 0), resources.at(i, 0)];
                for entry in row {
                    *entry = *entry * share;
                }
                let Some(masks) = &masks else {
                    self.earned[a * n + i] = earned;
                    self.below[(a + 1) * n + i] = one.same(a as f64 + 1.0);
                    valid = valid & sound;
                    continue;
                };
                let allowed = masks.at(i, 0);
                let below = self.below[a * n + i];
                valid = valid & (sound | allowed.equals(zero));
                self.below[(a + 1) * n + i] = below + allowed;
                for place in 0..count {
                    let takes = allowed.above(zero) & below.at_most(one.same(place as f64));
                    let chances = rows[(place * n + i) * n..][..n].iter_mut().zip(&*given);
                    let amounts = self.earned[place * n + i].iter_mut().zip(&earned);
                    for (old, &new) in chances.chain(amounts) {
                        *old = takes.select(new, *old);
                    }
                }
            }
        }
        for &allowed in &self.below[count * n..] {
            valid = valid & allowed.above(zero);
        }
        valid
    }

    /// Reads, validates and solves a group.
    #[inline(never)]
    fn prepare(&mut self, space: &mut Workspace<S>, arms: Arms) -> Start<S> {
        vectorized_as!(self.simd, {
            let n = self.batch.states;
            let count = self.batch.actions.len();
            let width = self.batch.width();
            let discount = Reader::new(self.simd, &self.batch.clock, arms).read(0);
            let (zero, one) = (discount.same(0.0), discount.same(1.0));
            let (_, mut v, mut unused) = space.divide(width, width + 1);
            let mut group = unused.group(width, width + 1);
            group.n = n;
            group.base = &mut std::mem::take(&mut group.base)[..n * n];
            v.plain = self.read(arms) & lane_rules::is_discount(discount);
            // In a function of its own, its running sums need not outlive the calls below.
            let sizes = vectorized_as!(self.simd, self.sizes(&mut v.plain, one - discount));

            group.table.fill(zero);
            let mut choices = zero;
            for entry in 0..width {
                let lower = &self.rows[entry * n..][..n];
                let upper = &self.rows[(entry + n) * n..][..n];
                for j in 0..n - 1 {
                    group.table[j * (width + 1) + entry] = discount * (lower[j] - upper[j]);
                }
                let reached =
                    self.below[count * n + entry % n].above(one.same((entry / n + 1) as f64));
                v.side[entry] = reached.select(one, zero);
                choices = choices + v.side[entry];
            }
            for i in 0..n {
                for j in 0..n - 1 {
                    let identity = if i == j { one } else { zero };
                    group.base[j * n + i] = identity.minus_product(discount, self.rows[i * n + j]);
                }
                group.base[(n - 1) * n + i] = one;
            }
            group.initial_solve(&mut v, one - discount);
            for (k, out) in [(REWARD, &mut *v.point), (RESOURCE, &mut *v.ray)] {
                for entry in 0..width {
                    let own = self.earned[entry][k];
                    out[entry] = self.earned[entry + n][k] - if entry < n { zero } else { own };
                    group.passive[entry] = own;
                }
                group.marginal(out);
            }
            v.point[width] = zero;
            v.ray[width] = one;
            // What a later decision gains is a gain of passing on to it.
            for entry in n..width {
                group.table[entry * (width + 1) + entry - n] = zero - one;
            }
            group.start(&v, Sizes { choices: self.batch.forbids().then_some(choices), ..sizes })
        })
    }

    #[inline(always)]
    fn sizes(&mut self, valid: &mut Mask<S>, leak: Vector<S>) -> Sizes<S> {
        let n = self.batch.states;
        let zero = leak.same(0.0);
        let mut centre = self.earned[0][REWARD];
        let mut most_resource = zero;
        let mut finite = zero;
        for (entry, &[reward, resource]) in self.earned.iter().enumerate() {
            let (lower, best) = if entry < n {
                (zero, reward)
            } else {
                (self.earned[entry - n][RESOURCE], self.worth[entry % n])
            };
            *valid = *valid & lower.at_most(resource);
            self.worth[entry % n] = best.max(reward);
            centre = nearer_zero(centre, reward);
            most_resource = most_resource.max(resource);
            // A maximum may drop a NaN, so a sum is kept as well to catch one.
            finite = finite + reward;
        }
        let mut spread = zero;
        let mut least = zero.same(RANGE);
        for i in 0..n {
            let mut own = zero;
            for entry in (0..self.batch.actions.len()).map(|action| action * n + i) {
                let reward = self.earned[entry][REWARD];
                let mut next = zero;
                for (&chance, &best) in self.rows[entry * n..][..n].iter().zip(&self.worth) {
                    next = next.plus_product(chance, lane_rules::worth([best; 2], centre));
                }
                own = own.max(lane_rules::reward_scale([reward; 2], centre, [next; 2]));
            }
            spread = spread.max(own);
            least = own.above(zero).select(own.min(least), least);
        }
        *valid = *valid & in_range(spread + finite * zero) & in_range(most_resource);
        let scale = least / most_resource;
        Sizes { leak, reward_spread: spread + spread, most_resource, scale, choices: None }
    }
}

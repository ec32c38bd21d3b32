//! The chain rule for a group of arms, forwards and backwards, by the formula of [`Factors`].

use super::algebra::{Algebra, Block};
use super::factors::{Factors, nonzero, transpose};
use super::order::{AHEAD, Order};
use super::{Goal, outputs::Target};
use crate::arm::{ByAction, ByEarning, EARNINGS, RESOURCE, REWARD};
use crate::runtime::{Result, prefetch};

/// As many arms as the algebra has lanes. Everything here goes by place, and not by state.
pub(super) struct Group<A: Algebra> {
    pub factors: Factors<A>,
    pub orders: Vec<Order>,
    /// Going backwards, the weights of the indices; going forwards, their changes.
    of_indices: Vec<A::X>,
    /// Going backwards, the derivatives by the inputs; going forwards, their changes. Those of the
    /// matrices are in the scratch matrices of the factors.
    of_amounts: Vec<ByEarning<ByAction<A::X>>>,
    of_discount: A::X,
}

impl<A: Algebra> Group<A> {
    #[inline(always)]
    pub fn new(algebra: A) -> Result<Self> {
        let n = algebra.states();
        let zero = algebra.zero();
        Ok(Self {
            factors: Factors::new(algebra)?,
            orders: vec![Order::new(n); A::LANES],
            of_indices: vec![zero; n],
            of_amounts: vec![[[zero; 2]; 2]; n],
            of_discount: zero,
        })
    }

    /// Applies the factors, which are those of `arms`, one for each lane. It spoils them.
    #[inline(always)]
    pub fn apply(&mut self, goal: Goal, arms: &[usize]) -> Result<()> {
        match goal {
            Goal::Existence => Ok(()),
            Goal::Forward { changes } => {
                for (lane, (&k, order)) in arms.iter().zip(&self.orders).enumerate() {
                    let matrices =
                        [0, 1].map(|action| changes.actions[action].transitions.of_arm(k));
                    let Factors { algebra, scratch, .. } = &mut self.factors;
                    order.load_matrices(*algebra, matrices, scratch, lane);
                    order.load_amounts::<A>(changes, k, &mut self.of_amounts, lane);
                    A::set(&mut self.of_discount, lane, changes.clock_of(k));
                }
                self.forward()
            }
            Goal::Backward { weights } => {
                for (lane, (&k, order)) in arms.iter().zip(&self.orders).enumerate() {
                    let weights = weights.of_arm(k);
                    prefetch(weights.data.as_ptr().wrapping_add(AHEAD));
                    for (place, &i) in order.states.iter().enumerate() {
                        // The weight of an infinite index may be anything.
                        let [rest, act] = order.actions[place];
                        let weight = if rest == act { 0.0 } else { weights.at(i, 0) };
                        A::set(&mut self.of_indices[place], lane, weight);
                    }
                }
                self.backward()
            }
        }
    }

    /// From changes of the inputs to those of the indices.
    #[inline(always)]
    fn forward(&mut self) -> Result<()> {
        let own = &mut self.factors;
        let algebra = own.algebra;
        let (n, stride) = algebra.shape();
        let zero = algebra.zero();
        self.of_indices.fill(zero);
        for action in 0..2 {
            let (changes, moves) = (&mut own.scratch[action], &mut own.moves[action]);
            // The change of `β·P`. Rows count as rescaled, so a change of their sum is taken off.
            for i in 0..n {
                let row = &mut changes[i * stride..][..n];
                let factor = own.discount * own.shares[i][action];
                let mut of_chances = self.of_discount;
                for &change in &*row {
                    of_chances = of_chances - factor * change;
                }
                for (change, chance) in row.iter_mut().zip(&mut moves[i * stride..][..n]) {
                    *change = factor * *change + of_chances * *chance;
                    *chance = zero;
                }
            }
            let losses = moves;
            for rows in algebra.bands() {
                let columns = nonzero(action, rows.clone(), n);
                let block = Block { rows, columns, terms: 0..n };
                algebra.subtract(losses, changes, &own.values, block)?;
            }
            for i in 0..n {
                let [reward, resource] = self.of_amounts[i];
                for k in nonzero(action, i..i + 1, n) {
                    let loss = losses[i * stride + k] + own.prices[k] * resource[action];
                    let gain = reward[action] - own.spread * loss;
                    self.of_indices[k] = self.of_indices[k] + own.y[action][i * stride + k] * gain;
                }
            }
        }
        for (change, &per_slope) in self.of_indices.iter_mut().zip(&own.per_slope) {
            *change = *change * per_slope;
        }
        Ok(())
    }

    /// From weights of the indices to the derivatives of their sum.
    #[inline(always)]
    fn backward(&mut self) -> Result<()> {
        let own = &mut self.factors;
        let algebra = own.algebra;
        let (n, stride) = algebra.shape();
        let zero = algebra.zero();
        for (weight, &per_slope) in self.of_indices.iter_mut().zip(&own.per_slope) {
            *weight = *weight * per_slope;
        }
        let weights = &self.of_indices[..n];
        transpose(algebra, &mut own.scratch[0], &own.values, zero, |k| weights[k]);
        std::mem::swap(&mut own.scratch[0], &mut own.values);
        self.of_discount = zero;
        for (action, out) in own.scratch.iter_mut().enumerate() {
            let y = &own.y[action];
            out.fill(zero);
            for rows in algebra.bands() {
                let terms = nonzero(action, rows.clone(), n);
                algebra.subtract(out, y, &own.values, Block { rows, columns: 0..n, terms })?;
            }
            for i in 0..n {
                let mut by_reward = zero;
                let mut by_resource = zero;
                for k in nonzero(action, i..i + 1, n) {
                    let term = y[i * stride + k] * weights[k];
                    by_reward = by_reward + term;
                    by_resource = by_resource - term * own.prices[k];
                }
                self.of_amounts[i][REWARD][action] = by_reward;
                self.of_amounts[i][RESOURCE][action] = own.spread * by_resource;

                let row = &mut out[i * stride..][..n];
                let mut mean = zero;
                for (&entry, &chance) in row.iter().zip(&own.moves[action][i * stride..][..n]) {
                    mean = mean + entry * chance;
                }
                // Rows count as rescaled, so adding to all of one in proportion changes nothing.
                let factor = own.spread * own.discount * own.shares[i][action];
                for entry in row {
                    *entry = factor * (*entry - mean);
                }
                self.of_discount = self.of_discount + own.spread * mean;
            }
        }
        Ok(())
    }

    /// Writes the results of a lane as those of arm `k`. The action that an infinite index never
    /// takes has derivatives of zero already, since its rows of `Y` meet no finite index.
    #[inline(always)]
    pub fn store(&self, goal: Goal, lane: usize, targets: &mut [Target], k: usize) {
        let (n, stride) = self.factors.algebra.shape();
        let places = &self.orders[lane].places[..n];
        match goal {
            Goal::Existence => {}
            Goal::Forward { .. } => {
                targets[0].put(k, places, |place| A::get(&self.of_indices[place], lane));
            }
            Goal::Backward { .. } => {
                for action in 0..2 {
                    let matrix = &self.factors.scratch[action];
                    let row = |i: usize| &matrix[i * stride..][..n];
                    targets[action].put_matrix(k, places, row, |x| A::get(x, lane));
                    for earning in EARNINGS {
                        let amount =
                            |place: usize| A::get(&self.of_amounts[place][earning][action], lane);
                        targets[2 + 2 * earning + action].put(k, places, amount);
                    }
                }
                targets[6].put(k, &[0], |_| A::get(&self.of_discount, lane));
            }
        }
    }
}

//! A group of arms of any kind, one in each lane: read, validated and uniformised.
//!
//! Dividing an action's equation by the length of its stage changes the sign of no advantage, and
//! leaves an arm in continuous time. Watched at its fastest rate, that is an arm in discrete time
//! which earns its rates of reward and resource at each step.

use super::{pattern::Pattern, sweep::Sizes, vector::Reader};
use crate::arm::lane_rules::{self, RANGE, in_range, nearer_zero};
use crate::arm::{ByAction, ByEarning, EARNINGS, RESOURCE, REWARD, UNDISCOUNTED};
use crate::batch::{Arms, Batch, Kind};
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::{Simd, vectorized_as};
use std::ops::Range;

pub(super) struct Stages<'a, S: Simd> {
    simd: S,
    batch: &'a Batch<'a>,
    pub pattern: &'a Pattern,
    /// By slot: `Ψ − I`.
    pub weights: ByAction<Vec<Vector<S>>>,
    /// By slot: the discounted holding times of a semi-Markov arm.
    holding: ByAction<Vec<Vector<S>>>,
    /// By state: what is earned per unit of time, and how long the caller's stages are.
    pub rates: Vec<ByEarning<ByAction<Vector<S>>>>,
    pub lengths: Vec<ByAction<Vector<S>>>,
    /// By state: 1 if it has a choice, else 0; and its [`lane_rules::worth`].
    pub choice: Vec<Vector<S>>,
    worth: Vec<Vector<S>>,
    /// The discount rate, per unit of the caller's time.
    pub rate: Vector<S>,
    /// The least of any state's own terms.
    pub least: ByEarning<Vector<S>>,
    pub sizes: Sizes<S>,
    /// The lanes that are valid, and in range.
    pub plain: Mask<S>,
}

impl<'a, S: Simd> Stages<'a, S> {
    #[inline(always)]
    pub fn new(simd: S, batch: &'a Batch<'a>, pattern: &'a Pattern) -> Self {
        let n = batch.states;
        let zero = Vector::splat(simd, 0.0);
        let timed = if batch.kind == Kind::SemiMarkov { pattern.len() } else { 0 };
        Self {
            simd,
            batch,
            pattern,
            weights: [vec![zero; pattern.len()], vec![zero; pattern.len()]],
            holding: [vec![zero; timed], vec![zero; timed]],
            rates: vec![[[zero; 2]; 2]; n],
            lengths: vec![[zero.same(1.0); 2]; n],
            choice: vec![zero.same(1.0); n],
            worth: vec![zero; n],
            rate: zero,
            least: [zero; 2],
            sizes: Sizes::all(zero),
            plain: zero.equals(zero),
        }
    }

    /// It is a function of its own, so that it is compiled once for each instruction set.
    #[inline(never)]
    pub fn read(&mut self, arms: Arms) {
        vectorized_as!(self.simd, {
            self.load(arms);
            self.forbid(arms);
            self.uniformise();
        })
    }

    /// Exchanges the two actions of state `i` in some lanes.
    #[inline(always)]
    pub fn swap_actions(&mut self, i: usize, lanes: Mask<S>) {
        self.replace_actions(i, [lanes; 2]);
        replace(&mut self.lengths[i], [lanes; 2]);
    }

    /// Gives each action of state `i` the other's values in its `lanes`.
    #[inline(always)]
    fn replace_actions(&mut self, i: usize, lanes: ByAction<Mask<S>>) {
        let tables = [&mut self.weights, &mut self.holding];
        for [rest, act] in tables.into_iter().filter(|table| !table[0].is_empty()) {
            for slot in self.pattern.slots(i) {
                let mut pair = [rest[slot], act[slot]];
                replace(&mut pair, lanes);
                [rest[slot], act[slot]] = pair;
            }
        }
        for k in EARNINGS {
            replace(&mut self.rates[i][k], lanes);
        }
    }

    #[inline(always)]
    fn require(&mut self, condition: Mask<S>) {
        self.plain = self.plain & condition;
    }

    #[inline(always)]
    fn load(&mut self, arms: Arms) {
        let Self { simd, batch, pattern, .. } = *self;
        let n = batch.states;
        let (zero, one) = (Vector::splat(simd, 0.0), Vector::splat(simd, 1.0));
        let clock = Reader::new(simd, &batch.clock, arms).read(0);
        (self.rate, self.plain) = match batch.kind {
            Kind::Discrete => (one - clock, lane_rules::is_discount(clock)),
            Kind::Transforms => (one, one.equals(one)),
            _ => (clock, lane_rules::is_rate(clock)),
        };
        for (action, weights) in self.weights.iter_mut().enumerate() {
            if pattern.stored[action].len() < weights.len() {
                weights.fill(zero);
            }
            if let Some(values) = batch.actions[action].transitions.values() {
                let values = Reader::new(simd, values, arms);
                for &(offset, slot) in &pattern.stored[action] {
                    weights[slot] = values.read(offset);
                }
            } else {
                (0..n).for_each(|i| weights[pattern.slots(i).start] = one);
            }
            for (k, amounts) in batch.actions[action].amounts() {
                let amounts = Reader::new(simd, amounts, arms);
                for i in 0..n {
                    self.rates[i][k][action] = amounts.at(i, 0);
                }
            }
            if let Some([lengths, _]) = batch.holding.get(action) {
                let varies = lengths.grid.col_stride != 0;
                let lengths = Reader::new(simd, lengths, arms);
                for i in 0..n {
                    let first = lengths.at(i, 0);
                    for (slot, j) in pattern.row(i) {
                        self.holding[action][slot] = if varies { lengths.at(i, j) } else { first };
                    }
                }
            }
        }
    }

    /// A state takes the action that it has, whichever is asked for.
    #[inline(always)]
    fn forbid(&mut self, arms: Arms) {
        let actions = &self.batch.actions;
        let (Some(rest), Some(act)) = (&actions[0].allowed, &actions[1].allowed) else { return };
        let (rest, act) = (Reader::new(self.simd, rest, arms), Reader::new(self.simd, act, arms));
        let (zero, one) = (self.rate.same(0.0), self.rate.same(1.0));
        let mut choices = zero;
        for i in 0..self.batch.states {
            let (rest, act) = (rest.at(i, 0), act.at(i, 0));
            self.require((rest + act).above(zero));
            let forbidden = [rest.equals(zero), act.equals(zero)];
            self.replace_actions(i, forbidden);
            self.choice[i] = (forbidden[0] | forbidden[1]).select(zero, one);
            choices = choices + self.choice[i];
        }
        self.sizes.choices = Some(choices);
    }

    #[inline(always)]
    fn uniformise(&mut self) {
        let n = self.batch.states;
        let zero = self.rate.same(0.0);
        let one = self.rate.same(1.0);
        let per_stage = self.batch.kind == Kind::Transforms;
        let mut centre = self.rates[0][REWARD][0];
        for i in 0..n {
            let [rest, act] = self.rates[i][REWARD];
            centre = nearer_zero(centre, nearer_zero(rest, act));
        }
        // Adding a constant to all rewards changes nothing, unless they are per stage.
        if per_stage {
            let shortfall = shortfall(&self.weights[0][self.pattern.slots(0)]);
            centre = zero;
            self.rate = shortfall.above(one.same(UNDISCOUNTED)).select(one, zero);
        }
        for i in 0..n {
            self.worth[i] = lane_rules::worth(self.rates[i][REWARD], centre);
        }

        let mut fastest = zero;
        let mut most_given = zero;
        let mut reward_spread = zero;
        let mut most_resource = zero;
        let mut finite = zero;
        self.least = [one.same(RANGE); 2];
        for i in 0..n {
            let mut next = [zero; 2];
            for action in 0..2 {
                next[action] = self.make_rates(action, i);
                fastest = fastest.max(zero - self.weights[action][self.pattern.slots(i).start]);
            }
            let [rewards, resources] = self.rates[i];
            let [not_negative, positive, in_order] = lane_rules::resource_rules(resources);
            self.require(not_negative & (positive | self.choice[i].equals(zero)));
            self.require(if per_stage { positive | in_order } else { in_order });
            let own = [lane_rules::reward_scale(rewards, centre, next), resources[1]];
            most_given = most_given.max(resources[1]);
            for k in EARNINGS {
                self.least[k] = own[k].above(zero).select(own[k].min(self.least[k]), self.least[k]);
            }
            for action in 0..2 {
                let per_time = if per_stage { one / self.lengths[i][action] } else { one };
                let reward = rewards[action] * per_time;
                let resource = resources[action] * per_time;
                self.rates[i][REWARD][action] = reward;
                self.rates[i][RESOURCE][action] = resource;
                reward_spread = reward_spread.max((reward - centre).abs());
                most_resource = most_resource.max(resource);
                // A maximum may drop a NaN, so a sum is kept as well to catch one.
                finite = finite + reward + resource;
            }
        }

        let speed = if self.batch.kind == Kind::Discrete { one } else { fastest + self.rate };
        let step = one / speed;
        let scale = self.least[REWARD] / most_given;
        let leak = self.rate * step;
        self.require(in_range(reward_spread + finite * zero) & in_range(most_resource));
        self.require(in_range(speed));
        self.require(in_range(leak) | self.rate.equals(zero));
        for weights in &mut self.weights {
            weights.iter_mut().for_each(|weight| *weight = *weight * step);
            for i in 0..n {
                let diagonal = &mut weights[self.pattern.slots(i).start];
                *diagonal = *diagonal - leak;
            }
        }
        // The solvers centre on a passive reward, which is at most twice as far from the others.
        reward_spread = reward_spread + reward_spread;
        self.sizes = Sizes { leak, reward_spread, most_resource, scale, ..self.sizes };
    }

    /// Validates a row, and makes it that of a generator. Returns the mean worth of where it leads.
    #[inline(always)]
    fn make_rates(&mut self, action: usize, i: usize) -> Vector<S> {
        let (zero, one) = (self.rate.same(0.0), self.rate.same(1.0));
        let Range { start, end } = self.pattern.slots(i);
        let tolerance = self.batch.actions[action].row_tolerance;
        let diagonal = self.weights[action][start];
        let mut outflow = zero;
        let mut least = zero;
        let mut next = zero;
        for (slot, j) in self.pattern.row(i).skip(1) {
            let entry = self.weights[action][slot];
            outflow = outflow + entry;
            least = least.min(entry);
            next = next + entry * self.worth[j];
        }
        let sum = outflow + diagonal;
        if self.batch.kind == Kind::Continuous {
            let finite = one.same(RANGE).above(outflow - diagonal);
            self.require(zero.at_most(least) & finite);
            self.require(lane_rules::sums_to_zero(sum, diagonal, tolerance));
            self.weights[action][start] = zero - outflow;
            return outflow.above(zero).select(next / outflow, zero);
        }

        // A row of transforms has its own rule for its sum.
        let tolerance = if self.batch.kind == Kind::Transforms { f64::INFINITY } else { tolerance };
        self.require(lane_rules::are_chances(least.min(diagonal), sum, tolerance));
        let share = one / sum;
        let row = &mut self.weights[action][start..end];
        let factor = match self.batch.kind {
            Kind::Transforms => {
                // A row near the threshold is left to the general methods, which sum it otherwise.
                let shortfall = shortfall(row);
                let average = self.rate.equals(zero);
                let full = one.same(UNDISCOUNTED / 2.0).above(shortfall.abs());
                let short = shortfall.above(one.same(UNDISCOUNTED * 2.0)) & self.rate.equals(one);
                self.lengths[i][action] = average.select(one, shortfall);
                self.plain = self.plain & ((average & full) | short);
                average.select(share, one / shortfall)
            }
            Kind::SemiMarkov => {
                let mut time = zero;
                for (entry, &holding) in row.iter_mut().zip(&self.holding[action][start..end]) {
                    time = time + *entry * holding;
                    *entry = *entry * one.minus_product(self.rate, holding).max(zero);
                }
                self.lengths[i][action] = time * share;
                self.plain = self.plain & in_range(time);
                one / time
            }
            _ => (one - self.rate) * share,
        };
        outflow = zero;
        for entry in &mut row[1..] {
            *entry = *entry * factor;
            outflow = outflow + *entry;
        }
        row[0] = zero - outflow;
        (next + diagonal * self.worth[i]) * share
    }
}

#[inline(always)]
fn replace<S: Simd>(pair: &mut ByAction<Vector<S>>, lanes: ByAction<Mask<S>>) {
    *pair = [lanes[0].select(pair[1], pair[0]), lanes[1].select(pair[0], pair[1])];
}

/// One minus the sum of a row that sums to at most 1, with the rounding of each step put back.
#[inline(always)]
fn shortfall<S: Simd>(row: &[Vector<S>]) -> Vector<S> {
    let mut left = row[0].same(1.0);
    let mut lost = row[0].same(0.0);
    for &entry in row {
        let less = left - entry;
        (left, lost) = (less, lost + ((left - less) - entry));
    }
    left + lost
}

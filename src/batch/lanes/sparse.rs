//! The sweep's vectors for sparse arms of one pattern, solved afresh at every breakpoint.
//!
//! As in [`crate::pivot::tableau`], the policy's matrix is factored without subtraction, with a leak at one
//! or two reference states. The relative values are the solution for the rewards, plus multiples of
//! those for the resources, for time, and for a 1 at the second reference. Three equations fix the
//! multiples: one at each reference, and that the state which switched last is indifferent.

use super::elimination::{Elimination, Product};
use super::stages::Stages;
use super::sweep::{Pivot, Source, Vectors};
use crate::answer::accuracy;
use crate::arm::{ByEarning, EARNINGS, RESOURCE, REWARD, lane_rules::nearer_zero};
use crate::kernel::{Lane, Mask, Vector};
use crate::runtime::Simd;

const TIME: usize = 2;
const GAP: usize = 3;
const RUN: usize = 8;
/// A number for each right-hand side, or the multiples of them.
type Sides<S> = [Vector<S>; 4];

/// A state becomes a reference if it would take this many steps, and so many more for each state,
/// to get past it.
const LONGEST_STAY: f64 = 100.0;
const STAY_A_STATE: f64 = 4.0;

pub(super) struct Sparse<'a, S: Simd> {
    /// Action 0 is each state's present one.
    pub stages: Stages<'a, S>,
    steps: &'a Elimination,
    cells: Vec<Vector<S>>,
    /// By state: the solutions, what leaks away, and the values at the point and along the ray.
    x: Vec<Sides<S>>,
    slack: Vec<Vector<S>>,
    values: Vec<[Vector<S>; 2]>,
    /// The states that are a first and a second reference in some lanes.
    references: Vec<(usize, [Mask<S>; 2])>,
    /// The state that switched last, or −1.
    last: Vector<S>,
    /// The error of an equation at the point and along the ray, and that of the price.
    errors: [[Vector<S>; 2]; 2],
}

impl<'a, S: Simd> Sparse<'a, S> {
    #[inline(always)]
    pub fn new(stages: Stages<'a, S>, steps: &'a Elimination) -> Self {
        let n = steps.rows.len();
        let zero = stages.rate.same(0.0);
        Self {
            stages,
            steps,
            cells: vec![zero; steps.cells],
            x: vec![[zero; 4]; n],
            slack: vec![zero; n],
            values: vec![[zero; 2]; n],
            references: Vec::new(),
            last: zero,
            errors: [[zero; 2]; 2],
        }
    }

    /// Solves the arms just read at rest.
    #[inline(always)]
    pub fn begin(&mut self, v: &mut Vectors<S>) {
        v.plain = self.stages.plain;
        self.last = self.last.same(-1.0);
        v.side[..v.n].copy_from_slice(&self.stages.choice);
        let mut centre = self.stages.rates[0][REWARD][0];
        self.stages.rates.iter().for_each(|rates| centre = nearer_zero(centre, rates[REWARD][0]));
        for rates in &mut self.stages.rates {
            rates[REWARD] = [rates[REWARD][0] - centre, rates[REWARD][1] - centre];
        }
        self.solve(v);
    }

    /// Eliminates the states in order. Returns how many references each lane has.
    #[inline(always)]
    fn forward(&mut self) -> Vector<S> {
        let steps = self.steps;
        let n = self.x.len();
        let (zero, one) = (self.last.same(0.0), self.last.same(1.0));
        let cells = &mut self.cells[..];
        let x = &mut self.x[..n];
        let slack = &mut self.slack[..n];
        let (given, fill) = cells.split_at_mut(self.stages.pattern.len());
        given.copy_from_slice(&self.stages.weights[0]);
        fill.fill(zero);
        self.references.clear();
        let mut lefts = &steps.left[..];
        let mut rights = &steps.right[..];
        let mut products = &steps.products[..];
        let mut count = zero;
        let longest = one.same(LONGEST_STAY + STAY_A_STATE * n as f64);
        for (place, row) in steps.rows.iter().enumerate() {
            let k = row.state as usize;
            let rates = &self.stages.rates[row.state as usize];
            let mut own = [rates[REWARD][0], rates[RESOURCE][0], one, zero];
            let mut leak = self.stages.sizes.leak;
            for left in next(&mut lefts, row.left) {
                let j = left.entry.column as usize;
                let weight = cells[left.entry.cell as usize];
                own = plus(own, weight, &x[j]);
                leak = leak.plus_product(weight, slack[j]);
                for &Product { target, source } in next(&mut products, left.products) {
                    cells[target as usize] =
                        cells[target as usize].plus_product(weight, cells[source as usize]);
                }
            }
            let right = next(&mut rights, row.right);
            let mut pivot = leak;
            for entry in right {
                pivot = pivot + cells[entry.cell as usize];
            }
            let mut stays = own[TIME].above(longest * pivot);
            if place + 1 == n {
                stays = stays | count.equals(zero);
            }
            let is_reference = stays.any();
            let mut which = [stays; 2];
            if is_reference {
                which = [stays & count.equals(zero), stays & count.equals(one)];
                let extra = stays.select(one, zero);
                pivot = pivot + extra;
                leak = leak + extra;
                count = count + extra;
                own[GAP] = own[GAP] + which[1].select(one, zero);
            }
            let reciprocal = one / pivot;
            for side in 0..4 {
                x[k][side] = own[side] * reciprocal;
            }
            slack[k] = leak * reciprocal;
            for entry in right {
                cells[entry.cell as usize] = cells[entry.cell as usize] * reciprocal;
            }
            // This comes last, since the compiler keeps on the stack any sum that outlives a call.
            if is_reference {
                self.references.push((k, which));
            }
        }
        count
    }

    /// Finishes the solutions for the first `W` sides. Returns the longest time to a reference.
    #[inline(always)]
    fn backward<const W: usize>(&mut self) -> Vector<S> {
        let cells = &self.cells[..];
        let x = &mut self.x[..];
        let mut longest = self.last.same(1.0);
        let mut rights = &self.steps.right[..];
        for row in self.steps.rows.iter().rev() {
            let (earlier, right) = rights.split_at(rights.len() - row.right as usize);
            let mut own = x[row.state as usize];
            for entry in right {
                let weight = cells[entry.cell as usize];
                let later = &x[entry.column as usize];
                for k in 0..W {
                    own[k] = own[k].plus_product(weight, later[k]);
                }
            }
            x[row.state as usize][..W].copy_from_slice(&own[..W]);
            rights = earlier;
            longest = longest.larger_size(own[TIME]);
        }
        longest
    }

    /// The three equations, whose products with the multiples are zero at the point.
    #[inline(always)]
    fn equations(&self) -> [Sides<S>; 3] {
        let (zero, one) = (self.last.same(0.0), self.last.same(1.0));
        // With one reference there is no gap, and before any switch the point is at price 0.
        let mut equations = [[zero; 4], [zero, zero, zero, one], [zero, zero - one, zero, zero]];
        for &(k, [first, second]) in &self.references {
            let mut at = self.x[k];
            choose(&mut equations[0], first, at);
            at[GAP] = at[GAP] - one;
            choose(&mut equations[1], second, at);
        }
        for &j in self.last.lanes().iter().filter(|&&j| j >= 0.0) {
            let rates = &self.stages.rates[j as usize];
            let mut gain = [rates[REWARD][1], rates[RESOURCE][1], one, zero];
            for (slot, k) in self.stages.pattern.row(j as usize) {
                gain = plus(gain, self.stages.weights[1][slot], &self.x[k]);
            }
            choose(&mut equations[2], self.last.equals(one.same(j)), gain);
        }
        equations
    }

    /// Sets the point and the ray, and the errors of the point.
    #[inline(always)]
    fn solve(&mut self, v: &mut Vectors<S>) {
        let n = v.n;
        let zero = self.last.same(0.0);
        let one = self.last.same(1.0);
        let count = self.forward();
        let time =
            if count.above(one).any() { self.backward::<4>() } else { self.backward::<GAP>() };
        let [a, b, j] = self.equations();
        let single = count.equals(one);
        let started = zero.at_most(self.last);
        v.require(single | (count.equals(one + one) & started));

        // Cramer's rule. Along the ray, the loss of the last state's old action grows by 1.
        let crosses = [cross(&b, &j), cross(&j, &a), cross(&a, &b)];
        let scale =
            (zero - one) / (j[1] * crosses[2][1] + j[2] * crosses[2][2] + j[3] * crosses[2][3]);
        let mut point = [one, zero, zero, zero];
        let along = plus([zero; 4], scale, &crosses[2]);
        for (equation, cross) in [a, b, j].iter().zip(&crosses) {
            point = plus(point, scale * equation[REWARD], cross);
        }

        // A second reference magnifies errors by how alike the two classes' resources are.
        let sizes = self.stages.sizes;
        let unit = one.same(accuracy::rounding::<f64>(n as f64));
        let apart = (a[RESOURCE] / a[TIME] - b[RESOURCE] / b[TIME]).abs();
        let per_resource = single.select(zero, one / apart);
        for (errors, multiples) in self.errors.iter_mut().zip([point, along]) {
            let [reward, price, gain, gap] =
                [multiples[0], multiples[1].abs(), multiples[2].abs(), multiples[3].abs()];
            let terms =
                unit * (reward * sizes.reward_spread + price * sizes.most_resource + gain + gap);
            let price_error = terms * per_resource;
            *errors = [time * (terms + price_error * sizes.most_resource), price_error];
        }

        for (values, x) in self.values.iter_mut().zip(&self.x) {
            *values = [x[REWARD], zero];
            for k in 1..4 {
                values[0] = values[0].plus_product(point[k], x[k]);
                values[1] = values[1].plus_product(along[k], x[k]);
            }
        }
        let other = &self.stages.weights[1][..];
        let error = self.errors[0][0];
        let values = &self.values[..];
        for i in 0..n {
            let rates: ByEarning<_> = EARNINGS.map(|k| self.stages.rates[i][k][1]);
            let mut gain =
                (rates[REWARD] + point[TIME]).plus_product(point[RESOURCE], rates[RESOURCE]);
            let mut slope = along[TIME].plus_product(along[RESOURCE], rates[RESOURCE]);
            for (slot, j) in self.stages.pattern.row(i) {
                gain = gain.plus_product(other[slot], values[j][0]);
                slope = slope.plus_product(other[slot], values[j][1]);
            }
            v.point[i] = v.side[i] * gain;
            v.ray[i] = v.side[i] * slope;
            // The last state's error moves the point along the ray.
            v.error[i] = error.plus_product(error, slope.abs());
        }
        v.point[n] = point[RESOURCE];
        v.ray[n] = along[RESOURCE];
        v.error[n] = self.errors[0][1].plus_product(error, along[RESOURCE].abs());
    }
}

impl<S: Simd> Source<S> for Sparse<'_, S> {
    const TAKES_TIES: bool = true;

    #[inline(always)]
    fn pivot(&mut self, v: &mut Vectors<S>, pivot: &Pivot<S>) {
        let zero = self.last.same(0.0);
        // Few states are chosen, so they are looked for a run at a time.
        for (run, chosen) in pivot.chosen.chunks(RUN).enumerate() {
            let mut some = chosen[0];
            chosen.iter().for_each(|&lanes| some = some | lanes);
            if some.any() {
                for k in 0..chosen.len() {
                    self.stages.swap_actions(run * RUN + k, chosen[k]);
                }
            }
        }
        self.last = zero.at_most(pivot.state).select(pivot.state, self.last);
        self.solve(v);
        for &j in &pivot.places[..S::LANES] {
            v.point[j] = pivot.state.equals(zero.same(j as f64)).select(zero, v.point[j]);
        }
    }

    #[inline(always)]
    fn slope_errors(&self, v: &mut Vectors<S>, _: bool) {
        let [error, of_price] = self.errors[1];
        v.error.fill(error);
        v.error[v.n] = of_price.plus_product(error, v.ray[v.n].abs());
    }
}

/// Takes the first items off a list.
#[inline(always)]
fn next<'a, T>(list: &mut &'a [T], count: u32) -> &'a [T] {
    let (front, rest) = list.split_at(count as usize);
    *list = rest;
    front
}

#[inline(always)]
fn plus<S: Simd>(mut sum: Sides<S>, weight: Vector<S>, x: &Sides<S>) -> Sides<S> {
    for k in 0..4 {
        sum[k] = sum[k].plus_product(weight, x[k]);
    }
    sum
}

#[inline(always)]
fn choose<S: Simd>(sides: &mut Sides<S>, lanes: Mask<S>, others: Sides<S>) {
    for k in 0..4 {
        sides[k] = lanes.select(others[k], sides[k]);
    }
}

/// The cross product in the three unknown multiples.
#[inline(always)]
fn cross<S: Simd>(a: &Sides<S>, b: &Sides<S>) -> Sides<S> {
    [
        a[0].same(0.0),
        a[2] * b[3] - a[3] * b[2],
        a[3] * b[1] - a[1] * b[3],
        a[1] * b[2] - a[2] * b[1],
    ]
}

//! Takes arms into [`Factors`] in the order of their indices, and their results back out.

use super::algebra::Algebra;
use super::factors::{Factors, transpose};
use super::{Goal, Outputs};
use crate::error::Result;
use crate::model::{Action, ByAction, EARNINGS, Matrix, RESOURCE, REWARD};
use crate::real::Lane;

/// One arm's states in the order of their indices.
#[derive(Clone, Default)]
pub(super) struct Order {
    pub states: Vec<usize>,
    places: Vec<usize>,
    /// By place: the actions that stand for resting and acting. One state whose index is infinite
    /// never changes its action, and so has the same for both.
    actions: Vec<ByAction<usize>>,
}

impl Order {
    /// Ties go by number.
    #[inline(always)]
    pub fn sort(&mut self, index: &[f64]) {
        self.states.resize(index.len(), 0);
        // Counting is quadratic, as reading the arm is, and has no branch to mispredict.
        for (i, &own) in index.iter().enumerate() {
            let (before, after) = index.split_at(i);
            let place = before.iter().filter(|&&x| x >= own).count()
                + after.iter().filter(|&&x| x > own).count();
            self.states[place] = i;
        }
    }
}

pub(super) struct Group<A: Algebra> {
    pub factors: Factors<A>,
    pub orders: Vec<Order>,
    /// By place: the weight of its index.
    weights: Vec<A::X>,
    /// By place and action: the derivatives by its reward and resource; and that by the discount.
    by_amounts: Vec<[ByAction<A::X>; 2]>,
    by_discount: A::X,
}

impl<A: Algebra> Group<A> {
    #[inline(always)]
    pub fn new(algebra: A) -> Result<Self> {
        let (n, zero) = (algebra.states(), algebra.zero());
        Ok(Self {
            factors: Factors::new(algebra)?,
            orders: vec![Order::default(); A::LANES],
            weights: vec![zero; n],
            by_amounts: vec![[[zero; 2]; 2]; n],
            by_discount: zero,
        })
    }

    /// Reads an arm whose order has been set.
    #[inline(always)]
    pub fn load(
        &mut self,
        lane: usize,
        (given, discount): (&ByAction<Action>, f64),
        index: &[f64],
        weight: impl Fn(usize) -> f64,
    ) {
        let (Order { states, places, actions }, own) = (&mut self.orders[lane], &mut self.factors);
        let (n, stride) = (states.len(), own.algebra.stride());
        places.resize(n, 0);
        actions.resize(n, [0; 2]);
        states.iter().enumerate().for_each(|(place, &i)| places[i] = place);
        A::set(&mut own.discount, lane, discount);
        for (place, &i) in states.iter().enumerate() {
            let finite = index[i].is_finite();
            actions[place] = if finite { [0, 1] } else { [usize::from(index[i] > 0.0); 2] };
            A::set(&mut own.prices[place], lane, if finite { index[i] } else { 0.0 });
            A::set(&mut own.finite[place], lane, f64::from(finite));
            A::set(&mut self.weights[place], lane, if finite { weight(i) } else { 0.0 });
            for (side, &action) in actions[place].iter().enumerate() {
                A::set(&mut own.earned[place][REWARD][side], lane, given[action].rewards.at(i, 0));
                A::set(
                    &mut own.earned[place][RESOURCE][side],
                    lane,
                    given[action].resources.at(i, 0),
                );
                let (row, matrix) =
                    (&mut own.moves[side][place * stride..][..n], given[action].matrix);
                if let Matrix::Dense(_) = matrix {
                    let given = matrix.stored(i, n);
                    row.iter_mut()
                        .zip(&*states)
                        .for_each(|(entry, &j)| A::set(entry, lane, given[j]));
                } else {
                    row.iter_mut().for_each(|entry| A::set(entry, lane, 0.0));
                    matrix.entries(i, n).for_each(|(j, p)| A::set(&mut row[places[j]], lane, p));
                }
            }
        }
    }

    /// Returns, by lane, 1 where the results can be trusted and otherwise 0.
    #[inline(always)]
    pub fn compute(&mut self, goal: Goal) -> Result<A::X> {
        let (sound, zero) = (self.factors.compute()?, self.factors.algebra.zero());
        if goal == Goal::Gradient {
            self.differentiate()?;
        }
        Ok(Lane::select(sound, zero.same(1.0), zero))
    }

    /// Leaves the derivatives by `P0` in `values`, and those by `P1` in the second scratch matrix.
    #[inline(always)]
    fn differentiate(&mut self) -> Result<()> {
        let own = &mut self.factors;
        let (algebra, n, stride, zero) =
            (own.algebra, own.algebra.states(), own.algebra.stride(), own.algebra.zero());
        for (weight, &per_slope) in self.weights.iter_mut().zip(&own.per_slope) {
            *weight = *weight * per_slope;
        }
        let ([weighted, second], weights) = (&mut own.scratch, &self.weights[..]);
        transpose(
            weighted,
            &own.values,
            n,
            stride,
            #[inline(always)]
            |_, k, value| zero - weights[k] * value,
        );
        self.by_discount = zero;
        for (action, out) in [&mut own.values, second].into_iter().enumerate() {
            out.fill(zero);
            algebra.subtract_product(out, &own.y[action], weighted)?;
            for i in 0..n {
                let (row, moves) =
                    (&mut out[i * stride..][..n], &own.moves[action][i * stride..][..n]);
                let (mut mean, mut by_reward, mut by_resource) = (zero, zero, zero);
                for (k, &y) in own.y[action][i * stride..][..n].iter().enumerate() {
                    let term = y * weights[k];
                    (mean, by_reward, by_resource) = (
                        mean + row[k] * moves[k],
                        by_reward + term,
                        by_resource - term * own.prices[k],
                    );
                }
                // Rows count as rescaled, so adding to all of one in proportion changes nothing.
                let factor = own.discount * own.shares[i][action];
                for entry in row {
                    *entry = factor * (*entry - mean);
                }
                (self.by_amounts[i][REWARD][action], self.by_amounts[i][RESOURCE][action]) =
                    (by_reward, by_resource);
                self.by_discount = self.by_discount + mean;
            }
        }
        Ok(())
    }

    /// Adds a lane's results to those of arm `k` of the piece.
    #[inline(always)]
    pub fn store(&self, lane: usize, goal: Goal, outputs: &mut Outputs, k: usize) {
        let (Order { states, places, actions }, own) = (&self.orders[lane], &self.factors);
        let (n, stride) = (states.len(), own.algebra.stride());
        let (places, mut results) = (&places[..n], outputs.of(k));
        let mut next = |len: usize| &mut results.next().expect("there is one of each")[..len];
        let matrices = [next(n * n), next(n * n)];
        if goal == Goal::Factors {
            let values = next(n * n);
            for (place, &i) in states.iter().enumerate() {
                for (j, &column) in places.iter().enumerate() {
                    let (entry, per_slope) =
                        (place * stride + column, A::get(&own.per_slope[column], lane));
                    for (side, &action) in actions[place].iter().enumerate() {
                        matrices[action][i * n + j] +=
                            A::get(&own.y[side][entry], lane) * per_slope;
                    }
                    values[i * n + j] = A::get(&own.values[entry], lane);
                }
            }
            return;
        }
        let amounts = [[next(n), next(n)], [next(n), next(n)]];
        next(1)[0] += A::get(&self.by_discount, lane);
        for (side, found) in [&own.values, &own.scratch[1]].into_iter().enumerate() {
            for (i, &place) in places.iter().enumerate() {
                let (action, row) = (actions[place][side], &found[place * stride..][..n]);
                for (sum, &column) in matrices[action][i * n..][..n].iter_mut().zip(places) {
                    *sum += A::get(&row[column], lane);
                }
                for earning in EARNINGS {
                    amounts[earning][action][i] +=
                        A::get(&self.by_amounts[place][earning][side], lane);
                }
            }
        }
    }
}

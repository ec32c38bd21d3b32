//! Takes an arm into [`Factors`], with its states in the order of their indices.

use super::{algebra::Algebra, factors::Factors};
use crate::arm::{ByAction, Matrix};
use crate::batch::Batch;
use crate::kernel::Lane;
use crate::runtime::prefetch;
use std::iter::zip;

/// Small arms are read and written in bursts, between which the processor stops fetching ahead.
/// So each access asks for the memory that is this many numbers further on.
pub(super) const AHEAD: usize = 384;

/// For each state, how many come before it. Ties go by number. Counting is quadratic, as reading
/// the arm is, and has no branch to mispredict.
#[inline(always)]
pub fn find_places<X: Lane>(index: &[X], places: &mut [X]) {
    let (zero, one) = (index[0].same(0.0), index[0].same(1.0));
    for (i, &own) in index.iter().enumerate() {
        let mut place = zero;
        for &earlier in &index[..i] {
            place = place + X::select(own.at_most(earlier), one, zero);
        }
        for &later in &index[i + 1..] {
            place = place + X::select(later.above(own), one, zero);
        }
        places[i] = place;
    }
}

/// One arm's states, from the highest index.
#[derive(Clone)]
pub(super) struct Order {
    /// By place, the state; and by state, the place.
    pub states: Vec<usize>,
    pub places: Vec<usize>,
    /// By place, the actions that stand for resting and acting. A state whose index is infinite
    /// never changes its action, and so has the same for both. Its other one may be forbidden.
    pub actions: Vec<ByAction<usize>>,
}

impl Order {
    pub fn new(n: usize) -> Self {
        Self { states: vec![0; n], places: vec![0; n], actions: vec![[0, 1]; n] }
    }

    /// Takes each state's `place`, as [`find_places`] gives it.
    #[inline(always)]
    pub fn set(&mut self, index: &[f64], place: impl Fn(usize) -> f64) {
        for (i, &own) in index.iter().enumerate() {
            let place = place(i) as u32 as usize;
            self.states[place] = i;
            self.places[i] = place;
            self.actions[place] =
                if own.is_finite() { [0, 1] } else { [usize::from(own > 0.0); 2] };
        }
    }

    /// Puts the states that are at the `old` places in that order. Those that move are finite.
    pub fn rearrange(&mut self, old: &[usize]) {
        self.states = old.iter().map(|&place| self.states[place]).collect();
        for (place, &i) in self.states.iter().enumerate() {
            self.places[i] = place;
        }
    }

    /// Reads two matrices, which go by action, into a lane of `out`.
    #[inline(always)]
    pub fn load_matrices<A: Algebra>(
        &self,
        algebra: A,
        given: ByAction<Matrix>,
        out: &mut ByAction<Vec<A::X>>,
        lane: usize,
    ) {
        let (n, stride) = algebra.shape();
        let states = &self.states[..n];
        let actions = &self.actions[..n];
        for side in 0..2 {
            let out = &mut out[side][..n * stride];
            for place in 0..n {
                let row = &mut out[place * stride..][..n];
                let matrix = &given[actions[place][side]];
                if let Matrix::Dense(_) = matrix {
                    let stored = matrix.stored(states[place], n);
                    prefetch(stored.as_ptr().wrapping_add(AHEAD));
                    for column in 0..n {
                        A::set(&mut row[column], lane, stored[states[column]]);
                    }
                } else {
                    self.load_sparse::<A>(*matrix, states[place], row, lane);
                }
            }
        }
    }

    #[inline(never)]
    fn load_sparse<A: Algebra>(&self, matrix: Matrix, i: usize, row: &mut [A::X], lane: usize) {
        row.iter_mut().for_each(|entry| A::set(entry, lane, 0.0));
        for (j, chance) in matrix.entries(i, row.len()) {
            A::set(&mut row[self.places[j]], lane, chance);
        }
    }

    /// Reads arm `k` of a batch, whose indices are these, into a lane.
    #[inline(always)]
    pub fn load<A: Algebra>(
        &self,
        batch: &Batch,
        k: usize,
        index: &[f64],
        out: &mut Factors<A>,
        lane: usize,
    ) {
        let algebra = out.algebra;
        let matrices =
            [batch.actions[0].transitions.of_arm(k), batch.actions[1].transitions.of_arm(k)];
        self.load_matrices(algebra, matrices, &mut out.moves, lane);
        self.load_amounts::<A>(batch, k, &mut out.earned[..algebra.states()], lane);
        A::set(&mut out.discount, lane, batch.clock_of(k));
        for (place, &i) in self.states[..algebra.states()].iter().enumerate() {
            let finite = index[i].is_finite();
            A::set(&mut out.prices[place], lane, if finite { index[i] } else { 0.0 });
            A::set(&mut out.finite[place], lane, f64::from(finite));
        }
    }

    /// Reads its rewards and resources.
    #[inline(always)]
    pub fn load_amounts<A: Algebra>(
        &self,
        batch: &Batch,
        k: usize,
        out: &mut [[ByAction<A::X>; 2]],
        lane: usize,
    ) {
        let amounts = zip(batch.actions[0].amounts(), batch.actions[1].amounts());
        for ((earning, rest), (_, act)) in amounts {
            let given = [rest.of_arm(k), act.of_arm(k)];
            prefetch(given[0].data.as_ptr().wrapping_add(AHEAD));
            prefetch(given[1].data.as_ptr().wrapping_add(AHEAD));
            let (states, actions) = (&self.states[..out.len()], &self.actions[..out.len()]);
            for ((out, &i), actions) in out.iter_mut().zip(states).zip(actions) {
                for side in 0..2 {
                    A::set(&mut out[earning][side], lane, given[actions[side]].at(i, 0));
                }
            }
        }
    }
}

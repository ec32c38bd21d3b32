//! The sweep's vectors at one policy, computed from the arm itself.
//!
//! Each has an entry for every state's advantage, then one for the *observer*, which is `α` times
//! the value from a start distribution, and last one for minus the price.
//!
//! A solution of `B` is one of `I − Ψ` once it is zero at the references. One reference is cleared
//! by the policy's gain. A second, for a policy with two classes or wells, is cleared by the price:
//! that is then no longer free, and the gap between the two references' values is free instead.

use crate::arm::{Bounded, Chain, RESOURCE, REWARD, negated, plus};
use crate::kernel::{Real, largest};
use crate::runtime::{Job, Phase, Result};

/// The observer and the price.
pub const EXTRA_ENTRIES: usize = 2;

/// Right-hand sides beside reward and resource: the stages' lengths, and 1 at a second reference.
const TIME: usize = 2;
const GAP: usize = 3;
/// The size of each right-hand side's terms is stored this many places after it.
const SIZE: usize = 4;
type Sides<T> = Bounded<T, 8>;

/// References are sought again once errors would be this many times those of the best so far.
const WORSENED: f64 = 4.0;

pub struct Basis<'a, T> {
    pub chain: Chain<'a, T>,
    /// The observer's start distribution, which is empty if no earnings are wanted.
    pub start: &'a [f64],
    /// −1 if the resource, and so the price, is negated.
    sign: f64,
    /// By reference: what clearing a 1 there adds to a row of the tableau.
    pub borders: Vec<Vec<T>>,
    least_magnification: f64,
}

/// The policy's solutions are `point + t·ray`. With at most one reference they are the
/// paper's `f − λ·g`.
pub struct Line<T> {
    pub point: Vec<T>,
    pub ray: Vec<T>,
    /// By entry: the sizes of the terms behind `point`, `ray` and the marginal resource, and
    /// behind the response to rewards of at most 1.
    pub sizes: Vec<LineSizes>,
}

#[derive(Clone, Copy)]
pub struct LineSizes {
    pub point: f64,
    pub ray: f64,
    pub resource: f64,
    pub response: f64,
}

impl<'a, T: Real> Basis<'a, T> {
    pub fn new(chain: Chain<'a, T>, start: &'a [f64], sign: f64) -> Self {
        Self { chain, start, sign, borders: Vec::new(), least_magnification: f64::INFINITY }
    }

    /// Factors the chain's policy with the price free. `None` if it has several closed classes.
    pub fn factor(&mut self, job: Job) -> Result<Option<Line<T>>> {
        let chain = &mut self.chain;
        if chain.references.is_empty() && !chain.leaks_enough() {
            // Models tend to number their states so that acting leads down and resting up.
            chain.references.push(if chain.active[0] { 0 } else { chain.active.len() - 1 });
        }
        let class = chain.references.len().checked_sub(1);
        match chain.factor_at_busy_states(|_| class, job)? {
            Some(_) => self.line(job),
            None => Ok(None),
        }
    }

    /// Factors a policy in the middle of a sweep, where it may have two closed classes or wells.
    pub fn refactor(&mut self, job: Job) -> Result<Option<Line<T>>> {
        let as_before = self.chain.references.clone();
        let bar = self.least_magnification;
        let line = self.factor_at(as_before, job)?;
        if self.chain.leaks_enough() || magnification(&line) <= WORSENED * bar {
            return Ok(line);
        }
        let first = self.busiest_before(Vec::new(), job)?;
        let second = self.busiest_before(vec![first], job)?;
        let mut with_two = f64::INFINITY;
        if second != first {
            with_two = magnification(&self.factor_at(vec![first, second], job)?);
        }
        let mut line = self.factor_at(vec![first], job)?;
        if with_two < magnification(&line) {
            line = self.factor_at(vec![first, second], job)?;
        }
        self.least_magnification = magnification(&line);
        Ok(line)
    }

    fn factor_at(&mut self, references: Vec<usize>, job: Job) -> Result<Option<Line<T>>> {
        self.chain.references = references;
        if self.chain.factor(false, job)?.is_some() { Ok(None) } else { self.line(job) }
    }

    /// The state in which most time is spent, from all states, before leaking at `references`.
    fn busiest_before(&mut self, references: Vec<usize>, job: Job) -> Result<usize> {
        self.chain.references = references;
        self.chain.factor(true, job)?;
        let mut visits = vec![T::of(1.0); self.chain.active.len()];
        self.chain.solve_transposed(&mut visits);
        Ok((0..visits.len()).max_by_key(|&i| visits[i].approx().to_bits()).unwrap_or(0))
    }

    /// How state `i` enters `D`. Its own action's equation holds exactly, so its row of `D` is this
    /// times the *other* action's row of `I − Ψ` times `B⁻¹`, less this on the diagonal. Those are
    /// the terms whose sizes a [`Line`] has.
    pub fn side(&self, i: usize) -> f64 {
        match self.chain.active[i] {
            _ if self.chain.form.scales.same_moves[i] => 0.0,
            true => -1.0,
            false => 1.0,
        }
    }

    #[inline(always)]
    fn right_sides(&self, action: usize, i: usize) -> Sides<T> {
        let step = &self.chain.form.steps[i][action];
        let reward = step.rates[REWARD] * step.length;
        let resource = step.rates[RESOURCE] * step.length * T::of(self.sign);
        let gap = T::of(f64::from(self.chain.references.get(1) == Some(&i)));
        let unit = T::of(step.length.approx().max(1.0));
        let rounded = self.chain.form.scales.rounded.get(i).map_or([0.0; 2], |sizes| sizes[action]);
        let reward_size = reward.magnitude() + T::of(rounded[REWARD]);
        let resource_size = resource.magnitude() + T::of(rounded[RESOURCE]);
        [reward, resource, step.length, gap, reward_size, resource_size, unit, gap]
    }

    /// The advantage of acting in state `i`, for the solutions `x` as they are before clearing.
    #[inline(always)]
    fn advantage(&self, i: usize, x: &[Sides<T>]) -> Sides<T> {
        let chain = &self.chain;
        let one = T::of(1.0);
        if chain.form.scales.same_moves[i] {
            let mut gain = plus(self.right_sides(1, i), one, negated(self.right_sides(0, i)));
            for k in 0..SIZE {
                if gain[k].is_zero() {
                    gain[k + SIZE] = T::zero();
                }
            }
            return gain;
        }
        let other = 1 - chain.action(i);
        let mut gain = plus(self.right_sides(other, i), one, chain.drift(other, i, x));
        if chain.references.contains(&i) {
            gain = plus(gain, one, negated(x[i]));
        }
        if other == 1 { gain } else { negated(gain) }
    }

    /// Solves the policy just factored, and sets the borders. `None` if it is out of range.
    fn line(&mut self, job: Job) -> Result<Option<Line<T>>> {
        job.enter(Phase::Solves);
        let chain = &self.chain;
        let zero = T::zero();
        let one = T::of(1.0);
        let n = chain.form.states();
        let mut x: Vec<_> = (0..n).map(|i| self.right_sides(chain.action(i), i)).collect();
        chain.solve(&mut x);
        chain.allow_for_dropped(&mut x, |_, x| x[TIME + SIZE]);
        let mut raw = chain.by_state(
            [zero; 8],
            job,
            #[inline(always)]
            |i| self.advantage(i, &x),
        )?;
        let mut observer = [zero; 8];
        observer[TIME] = -one;
        observer[TIME + SIZE] = one;
        let mut price = [zero; 8];
        price[RESOURCE] = one;
        price[RESOURCE + SIZE] = one;
        for (&p, &x) in self.start.iter().zip(&x) {
            observer = plus(observer, chain.form.rate * T::of(p), x);
        }
        raw.extend([observer, price]);

        // By reference: the gain and the price that clear a 1 there.
        let at: Vec<Sides<T>> = chain.references.iter().map(|&i| x[i]).collect();
        let clearing = match at[..] {
            [a] => vec![[one / a[TIME], zero]],
            [a, b] => {
                let scale = one / (a[TIME] * b[RESOURCE] - b[TIME] * a[RESOURCE]);
                let inverse = [[b[RESOURCE], -b[TIME]], [-a[RESOURCE], a[TIME]]];
                inverse.iter().map(|column| column.map(|x| x * scale)).collect()
            }
            _ => Vec::new(),
        };
        let charged =
            |raw: &Sides<T>, [gain, price]: [T; 2]| gain * raw[TIME] + price * raw[RESOURCE];
        let charged_size = |raw: &Sides<T>, [gain, price]: [f64; 2]| {
            gain * raw[TIME + SIZE].approx() + price * raw[RESOURCE + SIZE].approx()
        };
        let border = |&unit: &[T; 2]| raw.iter().map(|raw| charged(raw, unit)).collect();
        self.borders = clearing.iter().map(border).collect();
        for (r, &i) in chain.references.iter().enumerate() {
            // A reference's own equation is off by what leaks from it.
            self.borders[r][i] = self.borders[r][i] + T::of(self.side(i));
        }
        let [point, ray, resource, response] =
            [REWARD, if at.len() == 2 { GAP } else { RESOURCE }, RESOURCE, TIME].map(|side| {
                let mut charge = [zero; 2];
                let mut charge_size = [0.0; 2];
                for (r, (at, unit)) in at.iter().zip(&clearing).enumerate() {
                    let excess = at[side] - T::of(f64::from(side == GAP && r == 1));
                    charge = [0, 1].map(|k| charge[k] + excess * unit[k]);
                }
                for (at, unit) in at.iter().zip(&clearing) {
                    let size = at[side + SIZE].approx()
                        + charged_size(at, charge.map(|x| x.approx().abs()));
                    charge_size = [0, 1].map(|k| charge_size[k] + size * unit[k].approx().abs());
                }
                (side, charge, charge_size)
            });
        let values = |(side, charge, _): (usize, _, _)| {
            raw.iter().map(|raw| raw[side] - charged(raw, charge)).collect()
        };
        let sizes = raw.iter().map(|raw| {
            let [point, ray, resource, response] = [point, ray, resource, response]
                .map(|(side, _, size)| raw[side + SIZE].approx() + charged_size(raw, size));
            LineSizes { point, ray, resource, response }
        });
        let line = Line { point: values(point), ray: values(ray), sizes: sizes.collect() };
        let total: f64 = line.sizes.iter().map(|s| s.point + s.ray + s.response).sum();
        let line = (total + largest(&line.point) + largest(&line.ray)).is_finite().then_some(line);
        self.least_magnification = self.least_magnification.min(magnification(&line));
        Ok(line)
    }
}

/// How much the references let errors grow.
fn magnification<T>(line: &Option<Line<T>>) -> f64 {
    let largest = |line: &Line<T>| line.sizes.iter().map(|s| s.response).fold(0.0, f64::max);
    line.as_ref().map_or(f64::INFINITY, largest)
}

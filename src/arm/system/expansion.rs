//! A policy's values and marginals as series in the vanishing discount rate `α`.
//!
//! `α` times the value is `W₀ + α·W₁ + α²·W₂ + …`: the gain, the bias, and so on. The marginal of
//! *order* `k` is the coefficient of `α^(k−1)` in `f` or `g`. So order 0 is the difference of gains,
//! order 1 is the paper's marginal, and later orders break its ties. Under a discount, `W₀` is any
//! constant that keeps `W₁` small, and the series ends there.

use super::{Bounded, Chain, Classes, Graph, added, negated, plus};
use crate::arm::{RESOURCE, REWARD};
use crate::kernel::Real;
use crate::runtime::{Job, Result, vectorized};

/// Reward and resource, and their sizes.
pub type Earned<T> = Bounded<T, 4>;

pub struct Expansion<'a, T> {
    pub chain: Chain<'a, T>,
    /// By state of a closed class: its share of the class's stages, up to a factor.
    visits: Vec<T>,
    /// By order, then state.
    terms: Vec<Vec<Earned<T>>>,
    marginals: Vec<Vec<Earned<T>>>,
}

impl<'a, T: Real> Expansion<'a, T> {
    pub fn new(chain: Chain<'a, T>) -> Self {
        Self { chain, visits: Vec::new(), terms: Vec::new(), marginals: Vec::new() }
    }

    /// Starts again with another policy. Returns false if `T` cannot factor it.
    pub fn adopt(&mut self, active: &[bool], classes: &Classes, job: Job) -> Result<bool> {
        // A reference that served the last policy is likely to serve this one.
        let mut references = vec![0; classes.count];
        for i in (0..active.len()).chain(self.chain.references.iter().copied()) {
            if let Some(class) = classes.of[i] {
                references[class] = i;
            }
        }
        self.chain.references = references;
        self.chain.active.copy_from_slice(active);
        self.terms.clear();
        self.marginals.clear();
        let visits = self.chain.factor_at_busy_states(|i| classes.of[i], job)?;
        Ok(visits.map(|visits| self.visits = visits).is_some())
    }

    /// Computes the terms and marginals up to `order`. Under the average criterion `graph` is the
    /// arm's.
    pub fn extend(
        &mut self,
        order: usize,
        classes: &Classes,
        graph: Option<&Graph>,
        job: Job,
    ) -> Result<()> {
        while self.terms.len() <= order {
            let k = self.terms.len();
            let zero = [T::zero(); 4];
            let mut relative = vec![zero; self.chain.form.states()];
            if k > 0 {
                relative = self.chain.by_state(
                    zero,
                    job,
                    #[inline(always)]
                    |i| self.source(self.chain.action(i), i, k),
                )?;
                self.chain.solve(&mut relative);
            }
            // The next order has a solution only if this one has the right constant in each class.
            self.terms.push(relative);
            let constants = (graph.is_some() || k == 0).then(|| self.constants(classes));
            let choice = graph.filter(|_| classes.count > 1).zip(constants.as_deref());
            let marginals = match (k, choice) {
                (0, None) => vec![zero; self.chain.form.states()],
                _ => self.chain.by_state(
                    zero,
                    job,
                    #[inline(always)]
                    |i| self.marginal_of(i, classes, choice),
                )?,
            };
            self.marginals.push(marginals);
            for (term, constant) in self.terms[k].iter_mut().zip(constants.into_iter().flatten()) {
                *term = added(*term, constant);
            }
        }
        Ok(())
    }

    /// The marginals of state `i` in the latest order. With several classes, `choice` has the arm's
    /// graph and the constants that the latest term lacks.
    #[inline(always)]
    fn marginal_of(
        &self,
        i: usize,
        classes: &Classes,
        choice: Option<(&Graph, &[Earned<T>])>,
    ) -> Earned<T> {
        let order = self.terms.len() - 1;
        let other = 1 - self.chain.action(i);
        if self.chain.form.scales.same_moves[i] {
            return if order == 1 { self.difference_of_earnings(i) } else { [T::zero(); 4] };
        }
        let mut gain = self.source(other, i, order);
        if order > 0 {
            gain = added(gain, self.chain.drift(other, i, &self.terms[order]));
        }
        if let Some((graph, constants)) = choice
            && graph.may_change_fate(other, i, classes)
        {
            gain = added(gain, self.chain.drift(other, i, constants));
        }
        if other == 1 { gain } else { negated(gain) }
    }

    /// By state: its share of the discounted time, or of the long run, from a distribution over the
    /// first states.
    ///
    /// Some of the time is discounted away before the arm leaks from a reference. What remains then
    /// is shared as the visits from that reference are.
    pub fn shares_of_time(&self, start: &[f64], classes: &Classes) -> Vec<f64> {
        let chain = &self.chain;
        let n = self.chain.form.states();
        let length = |i: usize| chain.form.steps[i][chain.action(i)].length;
        let mut early: Vec<T> = (0..n).map(|i| T::of(*start.get(i).unwrap_or(&0.0))).collect();
        chain.solve_transposed(&mut early);
        let mut times = vec![T::zero(); classes.count];
        for (i, class) in classes.of.iter().enumerate().filter_map(|(i, &x)| Some((i, x?))) {
            times[class] = times[class] + self.visits[i] * length(i);
        }
        let share = |i: usize| {
            let later = |k: usize| early[chain.references[k]] * self.visits[i] / times[k];
            // Under the average criterion the early visits count for nothing, even if they overflow.
            let before =
                if chain.form.arm.average { T::zero() } else { chain.form.rate * early[i] };
            ((before + classes.of[i].map_or(T::zero(), later)) * length(i)).approx()
        };
        (0..n).map(share).collect()
    }

    pub fn term(&self, order: usize) -> &[Earned<T>] {
        &self.terms[order]
    }

    pub fn marginal(&self, order: usize) -> &[Earned<T>] {
        &self.marginals[order]
    }

    /// What the earlier terms put on the right of state `i`'s equation of this order.
    #[inline(always)]
    fn source(&self, action: usize, i: usize, order: usize) -> Earned<T> {
        let form = &self.chain.form;
        let mut sum = [T::zero(); 4];
        let [reward, resource] = form.steps[i][action].rates;
        let rates = [reward, resource, T::magnitude(reward), T::magnitude(resource)];
        for power in 0..order {
            let earlier = order - 1 - power;
            form.delays(
                action,
                i,
                power,
                #[inline(always)]
                |j, delay| {
                    let mut net = negated(self.terms[earlier][j]);
                    if earlier == 0 {
                        net = added(net, rates);
                    }
                    sum = plus(sum, delay, if power % 2 == 0 { net } else { negated(net) });
                },
            );
        }
        sum
    }

    /// By state: the constants that the latest term lacks, mixed by the chance of each class.
    fn constants(&self, classes: &Classes) -> Vec<Earned<T>> {
        let chain = &self.chain;
        let zero = [T::zero(); 4];
        let mut means = vec![zero; classes.count];
        let mut times = vec![T::zero(); classes.count];
        vectorized!(T => for (i, class) in classes.of.iter().enumerate() {
                    if let &Some(class) = class {
        let action = chain.action(i);
        let visits = self.visits[i];
                        means[class] = plus(means[class], visits, self.source(action, i, self.terms.len()));
                        times[class] = times[class] + visits * chain.form.steps[i][action].length;
                    }
                });
        for (mean, time) in
            means.iter_mut().zip(times).filter(|(_, time)| !(*time - T::of(1.0)).is_zero())
        {
            let per_time = T::of(1.0) / time;
            *mean = mean.map(|sum| sum * per_time);
        }
        if classes.count <= 1 {
            return vec![means.first().copied().unwrap_or(zero); classes.of.len()];
        }
        let mut mixed = vec![zero; classes.of.len()];
        chain.references.iter().zip(&means).for_each(|(&i, &mean)| mixed[i] = mean);
        if classes.fate.iter().any(|&fate| classes.of[fate].is_none()) {
            chain.solve(&mut mixed);
        }
        let of_fate = |&fate: &usize| classes.of[fate].map_or(mixed[fate], |class| means[class]);
        classes.fate.iter().map(of_fate).collect()
    }

    /// The marginals of a state whose action changes nothing but its earnings.
    fn difference_of_earnings(&self, i: usize) -> Earned<T> {
        let [rest, act] = self.chain.form.steps[i];
        let [reward, resource] =
            [REWARD, RESOURCE].map(|k| (act.rates[k] - rest.rates[k]) * act.length);
        let size = |k: usize, gap: T| match gap.approx() {
            0.0 => T::zero(),
            _ => (T::magnitude(act.rates[k]) + T::magnitude(rest.rates[k])) * act.length,
        };
        [reward, resource, size(REWARD, reward), size(RESOURCE, resource)]
    }
}

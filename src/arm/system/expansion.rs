//! A policy's values and marginals as series in the vanishing discount rate `α`.
//!
//! `α` times the value is `W₀ + α·W₁ + α²·W₂ + …`: the gain, the bias, and so on. The marginal of
//! *order* `k` is the coefficient of `α^(k−1)` in `f` or `g`. So order 0 is the difference of gains,
//! order 1 is the paper's marginal, and later orders break its ties. Under a discount, `W₀` is any
//! constant that keeps `W₁` small, and the series ends there.

use super::differences::Differences;
use super::{Bounded, Chain, Classes, Graph, added, negated, plus};
use crate::arm::{RESOURCE, REWARD, StageForm};
use crate::kernel::{Double, Ordering, Real, largest};
use crate::runtime::{Job, Result, vectorized};

/// Reward and resource, and their sizes.
pub type Earned<T> = Bounded<T, 4>;

/// How each policy's system is solved.
#[derive(Clone, Copy)]
pub struct Solving<'a> {
    /// The elimination order, if the work is sparse.
    pub sparse: Option<&'a Ordering>,
    /// Whether sparse work also finds the [`Differences`] of the values, which keeps their digits in wells.
    pub by_differences: bool,
}

pub struct Expansion<'a, T> {
    pub chain: Chain<'a, T>,
    /// The arm's graph, under the average criterion.
    pub graph: Option<&'a Graph>,
    /// Those of the latest term, if marginals are to be made from them.
    differences: Option<Differences<'a, T>>,
    /// By state of a closed class: its share of the class's stages, up to a factor.
    visits: Vec<T>,
    /// By state: the stages until the arm leaks away, if `T` drops any entries.
    stages: Vec<[T; 1]>,
    /// By order, then state.
    terms: Vec<Vec<Earned<T>>>,
    marginals: Vec<Vec<Earned<T>>>,
}

impl<'a, T: Real> Expansion<'a, T> {
    /// An expansion with no policy yet.
    pub fn new(
        form: StageForm<'a, T>,
        solving: Solving<'a>,
        graph: Option<&'a Graph>,
        job: Job,
    ) -> Result<Self> {
        // Wells need all the range that there is, and a subnormal product now and then costs little here.
        let negligible = T::NEGLIGIBLE * T::NEGLIGIBLE / T::UNIT.max(Double::UNIT);
        let mut chain = Chain::new(form, solving.sparse, negligible, job)?;
        if solving.by_differences {
            chain.keep_to_the_ordering();
        }
        let ordering = if solving.by_differences { solving.sparse } else { None };
        let differences = ordering.map(|x| Differences::new(&chain, x, job)).transpose()?;
        let (visits, stages, terms, marginals) = Default::default();
        Ok(Self { chain, graph, differences, visits, stages, terms, marginals })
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
        let Some(visits) = self.chain.factor_at_busy_states(|i| classes.of[i], job)? else {
            return Ok(false);
        };
        self.visits = visits;
        if T::NEGLIGIBLE == 0.0 {
            return Ok(true);
        }
        self.stages = vec![[T::of(1.0)]; active.len()];
        self.chain.solve(&mut self.stages);
        // A deeper well could take up the arm's time although all the ways into it were dropped.
        Ok(largest(self.stages.as_flattened()) * self.chain.negligible() <= T::UNIT)
    }

    /// `x = B⁻¹ · x`, with its sizes.
    fn solve(&self, x: &mut [Earned<T>]) {
        self.chain.solve(x);
        self.chain.allow_for_dropped(x, |i, _| self.stages[i][0]);
    }

    /// Computes the terms and marginals up to `order`.
    pub fn extend(&mut self, order: usize, classes: &Classes, job: Job) -> Result<()> {
        let graph = self.graph;
        let n = self.chain.form.states();
        while self.terms.len() <= order {
            let k = self.terms.len();
            let zero = [T::zero(); 4];
            let relative = if k == 0 { vec![zero; n] } else { self.relative_term(k, job)? };
            // The next order has a solution only if this one has the right constant in each class.
            self.terms.push(relative);
            let constants = (graph.is_some() || k == 0).then(|| self.constants(classes));
            let choice = if classes.count > 1 { graph.zip(constants.as_deref()) } else { None };
            let marginals = match (k, choice) {
                (0, None) => vec![zero; n],
                _ => self.chain.by_state(
                    zero,
                    job,
                    #[inline(always)]
                    |i| self.marginal_of(i, classes, choice),
                )?,
            };
            self.marginals.push(marginals);
            let constants = constants.unwrap_or_default();
            vectorized!(T => for (term, &constant) in self.terms[k].iter_mut().zip(&constants) {
                *term = added(*term, constant);
            });
        }
        Ok(())
    }

    /// The term of this `order`, but for a constant in each class.
    fn relative_term(&mut self, order: usize, job: Job) -> Result<Vec<Earned<T>>> {
        let mut term = self.chain.by_state(
            [T::zero(); 4],
            job,
            #[inline(always)]
            |i| self.source(self.chain.action(i), i, order),
        )?;
        let source = self.differences.is_some().then(|| term.clone());
        self.solve(&mut term);
        if let Some((differences, source)) = self.differences.as_mut().zip(source) {
            differences.solve(&self.chain, &source, &term);
        }
        Ok(term)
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
            let drift = match &self.differences {
                Some(differences) => differences.drift(&self.chain, other, i, &self.terms[order]),
                None => self.chain.drift(other, i, &self.terms[order]),
            };
            gain = added(gain, drift);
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
        let zero = [T::zero(); 4];
        match order {
            0 => zero,
            _ if form.has_delays() => self.delayed_source(action, i, order),
            _ => plus(zero, form.steps[i][action].length, self.net(action, i, i, order - 1)),
        }
    }

    #[inline(never)]
    fn delayed_source(&self, action: usize, i: usize, order: usize) -> Earned<T> {
        let mut sum = [T::zero(); 4];
        for power in 0..order {
            for (j, delay) in self.chain.form.delays(action, i, power) {
                let net = self.net(action, i, j, order - 1 - power);
                sum = plus(sum, delay, if power % 2 == 0 { net } else { negated(net) });
            }
        }
        sum
    }

    /// What state `i` earns in one `order`, per unit of time, less that term of state `j`.
    #[inline(always)]
    fn net(&self, action: usize, i: usize, j: usize, order: usize) -> Earned<T> {
        let [reward, resource] = self.chain.form.steps[i][action].rates;
        let net = negated(self.terms[order][j]);
        if order == 0 {
            added(net, [reward, resource, reward.size(), resource.size()])
        } else {
            net
        }
    }

    /// By state: the constants that the latest term lacks, mixed by the chance of each class.
    fn constants(&self, classes: &Classes) -> Vec<Earned<T>> {
        let chain = &self.chain;
        let zero = [T::zero(); 4];
        let mut means = vec![zero; classes.count];
        let mut times = vec![T::zero(); classes.count];
        let mut first = 0;
        // The sums over a run of states in one class stay in registers.
        vectorized!(T => for run in classes.of.chunk_by(|a, b| a == b) {
            if let Some(class) = run[0] {
                let mut mean = means[class];
                let mut time = times[class];
                for i in first..first + run.len() {
                    let action = chain.action(i);
                    mean = plus(mean, self.visits[i], self.source(action, i, self.terms.len()));
                    time = time + self.visits[i] * chain.form.steps[i][action].length;
                }
                means[class] = mean;
                times[class] = time;
            }
            first += run.len();
        });
        let one = T::of(1.0);
        for (mean, time) in means.iter_mut().zip(times).filter(|&(_, x)| !(x - one).is_zero()) {
            let per_time = one / time;
            *mean = mean.map(|sum| sum * per_time);
        }
        if classes.count <= 1 {
            return vec![means.first().copied().unwrap_or(zero); classes.of.len()];
        }
        let mut mixed = vec![zero; classes.of.len()];
        chain.references.iter().zip(&means).for_each(|(&i, &mean)| mixed[i] = mean);
        if classes.fate.iter().any(|&fate| classes.of[fate].is_none()) {
            self.solve(&mut mixed);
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
            _ => (act.rates[k].size() + rest.rates[k].size()) * act.length,
        };
        [reward, resource, size(REWARD, reward), size(RESOURCE, resource)]
    }
}

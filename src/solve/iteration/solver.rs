//! Says which of a policy's marginals are zero, and how sure the others are, in one number type.

use super::twin::{Solved, Twin, expansion};
use crate::answer::{Estimate, accuracy};
use crate::arm::{
    ByEarning, Chain, Classes, EARNINGS, Earned, Expansion, Graph, Nudge, RESOURCE, REWARD,
    Solving, StageForm, input_rounding, plus,
};
use crate::kernel::{Real, Residue};
use crate::runtime::{Job, Result, vectorized};
use crate::solve::cost::Task;
use crate::solve::problem::Problem;
use std::sync::OnceLock;

/// A number lost in rounding is zero only if it came out below the first share of the least
/// terms of any state, and its error is below the second, and below the third of the arm's rarest event.
const VANISHED: f64 = 1e-13;
const INVISIBLE: f64 = 1e-10;
const BELOW_THE_RAREST: f64 = 1e-6;
/// Changing the input by some share moves a number by at most this many such shares of its size.
const MOST_SENSITIVITY: f64 = 64.0;
/// A number this many times what one nudge did to it needs no second opinion.
const BEYOND_DOUBT: f64 = 1e6;
/// Nor is it nudged again under later policies, until it has changed by this share.
const AS_BEFORE: f64 = 0.5;

/// Under a discount, no more than this share of a state's own terms is put down to the input's
/// rounding. Next to 1 that could make any marginal, and taking some for zero would mix up the rest.
const MOST_ROUNDING: f64 = 1e-4;
/// A number lost in rounding may well be zero if its error is below this share of its terms.
const PLAUSIBLE: f64 = 1e-6;

/// Which of the marginals that are lost in rounding are to be taken for zero.
#[derive(Clone, Copy, PartialEq)]
pub enum Zeros {
    /// Those whose error is too small to hide anything.
    Evident,
    /// Also those that are zero in exact arithmetic, which takes another solve.
    Proven,
    /// All that may well be. That is good only for guessing a policy.
    Guessed,
    /// As `Proven`. But no marginal is put down to the input's rounding, as it is with the others.
    Exact,
}

/// What the solvers of one arm share.
pub struct Structure<'a> {
    pub problem: &'a Problem<'a>,
    /// Only under the average criterion.
    graph: Option<Graph>,
    rarest_event: OnceLock<f64>,
}

impl<'a> Structure<'a> {
    pub fn new(problem: &'a Problem<'a>, job: Job) -> Result<Self> {
        let graph = problem.arm.average.then(|| Graph::new(problem.arm, job)).transpose()?;
        Ok(Self { problem, graph, rarest_event: OnceLock::new() })
    }

    fn rarest_event(&self, job: Job) -> Result<f64> {
        if let Some(&known) = self.rarest_event.get() {
            return Ok(known);
        }
        let rarest = self.problem.arm.rarest_event(job)?;
        Ok(*self.rarest_event.get_or_init(|| rarest))
    }
}

/// Amounts are in the units of the arm's stage form.
pub trait PolicySolver {
    /// Turns to another policy. Returns false if this number type cannot factor it.
    fn adopt(&mut self, active: &[bool], job: Job) -> Result<bool>;
    /// The first order at which a marginal can be other than zero.
    fn first_order(&self) -> usize;
    /// `f` and `g` of one order, as [`Expansion`] defines it, for each of `states`. A difference
    /// that rounding the input could make is [`Estimate::ZERO`].
    fn marginals(
        &mut self,
        order: usize,
        states: &[usize],
        zeros: Zeros,
        job: Job,
    ) -> Result<Vec<ByEarning<Estimate>>>;
    /// Whether any of the policy's marginals so far may be zero, but is not evidently so.
    fn suspects_zeros(&self) -> bool;
    /// Whether rounding the input could make that order of the advantage at `price` zero.
    fn is_fragile(&mut self, order: usize, state: usize, price: f64, job: Job) -> Result<bool>;
    /// By state: the steady rates of earning that are worth as much as the policy.
    fn earnings(&mut self, job: Job) -> Result<Vec<ByEarning<Estimate>>>;
    /// By state: the biases, under the average criterion.
    fn biases(&mut self, job: Job) -> Result<Vec<ByEarning<Estimate>>>;
    /// As [`Expansion::shares_of_time`].
    fn shares_of_time(&self, start: &[f64]) -> Vec<f64>;
    /// The caller's total of earning `k` at such a rate, if that is as accurate as promised.
    fn total(&self, k: usize, rate: Estimate) -> Option<f64>;
    /// The size of the terms of its own that state `i` earns in a stage.
    fn own(&self, k: usize, i: usize) -> f64;
}

pub(super) struct InPrecision<'a, T> {
    structure: &'a Structure<'a>,
    solving: Solving<'a>,
    classes: Classes,
    expansion: Expansion<'a, T>,
    /// Each is made when it is first needed.
    nudged: Vec<Twin<'a, T>>,
    exact: Option<Twin<'a, Residue>>,
    /// By state: the last marginals of order 1 that were found to be [`BEYOND_DOUBT`], or 0.
    sturdy: Vec<ByEarning<f64>>,
    /// The error of a result, as a share of the size of its terms.
    rounding: T,
    suspects_zeros: bool,
}

impl<'a, T: Real> InPrecision<'a, T> {
    pub fn new(structure: &'a Structure<'a>, solving: Solving<'a>, job: Job) -> Result<Self> {
        let expansion = expansion(structure.problem, solving, Nudge::NONE, job)?;
        let n = structure.problem.states();
        let chain = &expansion.chain;
        // Errors gather along the paths that discounting leaves, and across each row.
        let links = (structure.problem.arm.links[0] + structure.problem.arm.links[1]) / n;
        let rounding = T::unit()
            * T::of(accuracy::units_of_rounding(
                (n as f64).min(links as f64 + 1.0 / chain.form.leak),
            ));
        let classes = Classes::discounted(n, usize::from(!chain.leaks_enough()));
        Ok(Self {
            structure,
            solving,
            classes,
            expansion,
            nudged: Vec::new(),
            exact: None,
            sturdy: vec![[0.0; 2]; n],
            rounding,
            suspects_zeros: false,
        })
    }

    fn form(&self) -> &StageForm<'a, T> {
        &self.expansion.chain.form
    }

    /// Reward and resource with their errors. Both are enlarged alike if they would underflow.
    #[inline(always)]
    fn estimates(&self, earned: Earned<T>) -> ByEarning<Estimate> {
        let [reward, resource, reward_size, resource_size] = earned;
        let mut parts =
            [reward, resource, self.rounding * reward_size, self.rounding * resource_size];
        T::lift(&mut parts);
        let lost = T::NEGLIGIBLE * self.form().states() as f64;
        let estimate = |k: usize| {
            // It is rounded to `f64` on the way out.
            let value = parts[k].approx();
            let lost = if earned[k + 2].is_zero() { 0.0 } else { lost };
            Estimate { value, error: parts[k + 2].approx() + lost + f64::EPSILON * value.abs() }
        };
        [estimate(REWARD), estimate(RESOURCE)]
    }

    /// How many times larger `amount` of a state's marginals is than what rounding the input could move it by.
    fn margin_over_rounding(
        &mut self,
        (order, i): (usize, usize),
        amount: impl Fn(&[T; 4]) -> T,
        job: Job,
    ) -> Result<f64> {
        let here = amount(&self.expansion.marginal(order)[i]);
        let mut margin = f64::INFINITY;
        let policy = solved(self.structure, &self.expansion, &self.classes);
        for (k, nudge) in Nudge::ALL.into_iter().enumerate() {
            if self.nudged.len() == k {
                self.nudged.push(Twin::new(expansion(
                    self.structure.problem,
                    self.solving,
                    nudge,
                    job,
                )?));
            }
            if let Some(nudged) = self.nudged[k].marginal(policy, order, i, job)? {
                let mut pair = [here, amount(&nudged) - here];
                T::lift(&mut pair);
                let [size, moved] = pair.map(|x| x.approx().abs());
                let found = size / (moved * input_rounding(order) / Nudge::SHARE);
                margin = margin.min(found);
                if found <= 1.0 || found >= BEYOND_DOUBT {
                    break;
                }
            }
        }
        Ok(margin)
    }

    /// Whether earning `k` of a state's marginals is zero in exact arithmetic.
    fn is_exactly_zero(&mut self, (order, i): (usize, usize), k: usize, job: Job) -> Result<bool> {
        let exact = match &mut self.exact {
            Some(exact) => exact,
            None => {
                let problem = self.structure.problem;
                let sparse = problem.plan::<Residue>(Task::OnePolicy, job)?.sparse;
                let solving = Solving { sparse, by_differences: false };
                self.exact.insert(Twin::new(expansion(problem, solving, Nudge::NONE, job)?))
            }
        };
        let policy = solved(self.structure, &self.expansion, &self.classes);
        Ok(exact.marginal(policy, order, i, job)?.is_some_and(|marginal| marginal[k].is_zero()))
    }

    /// Whether earning `k` of a state's marginals counts as zero. `gap` is [`Self::least_gap`].
    fn is_zero(
        &mut self,
        (order, i): (usize, usize),
        (k, gap): (usize, Option<f64>),
        estimate: Estimate,
        zeros: Zeros,
        job: Job,
    ) -> Result<bool> {
        let form = self.form();
        let marginal = self.expansion.marginal(order)[i];
        let size = estimate.value.abs();
        let Some(gap) = gap.filter(|_| estimate != Estimate::ZERO) else { return Ok(true) };
        if estimate.is_nonzero() {
            let may_be_rounding = size <= input_blur(order, marginal[k + 2])
                && (form.arm.average || size <= MOST_ROUNDING * form.own(k, i));
            let is_as_before =
                order == 1 && (estimate.value / self.sturdy[i][k] - 1.0).abs() < AS_BEFORE;
            if !may_be_rounding || is_as_before || zeros == Zeros::Exact {
                return Ok(false);
            }
            let margin = self.margin_over_rounding((order, i), |x| x[k], job)?;
            if order == 1 && margin >= BEYOND_DOUBT {
                self.sturdy[i][k] = estimate.value;
            }
            return Ok(margin <= 1.0);
        }
        // What is nothing beside a huge fine may still decide an action that other states feel.
        let least = form.own(k, i) * (form.scales.least[k] / form.scales.own[i][k]);
        let later = if order < 2 { 0.0 } else { self.expansion.term(order)[i][k].approx().abs() };
        let terms = form.own(k, i).max(later);
        let at_stake =
            if order == 0 { gap.clamp(f64::UNIT * least, least) } else { least.max(later) };
        if size <= VANISHED * at_stake && estimate.error <= self.invisible(job)? * at_stake {
            return Ok(true);
        }
        if estimate.error > PLAUSIBLE * terms {
            return Ok(false);
        }
        self.suspects_zeros = true;
        match zeros {
            Zeros::Evident => Ok(false),
            Zeros::Proven | Zeros::Exact => self.is_exactly_zero((order, i), k, job),
            Zeros::Guessed => Ok(true),
        }
    }

    /// Restores a marginal that was put down to the input's rounding, unless it is negligible beside
    /// the other. If both are that small, a zero would move the state's crossing to where no
    /// neighbouring policy has it.
    fn keep_the_crossing(
        &self,
        i: usize,
        given: ByEarning<Estimate>,
        found: &mut ByEarning<Estimate>,
    ) {
        for (k, other) in [(REWARD, RESOURCE), (RESOURCE, REWARD)] {
            if found[k] == Estimate::ZERO && found[other] != Estimate::ZERO {
                let given = given[k];
                let share = |k: usize, x: Estimate| x.value.abs() / self.form().own(k, i);
                if given.is_nonzero()
                    && share(k, given) > MOST_ROUNDING * share(other, found[other])
                {
                    found[k] = given;
                }
            }
        }
    }

    /// What a true marginal of order 0 is at least, as a share of a state's own terms, short of
    /// rare events: the least gap between the gains of two classes. `None` if there is no such marginal,
    /// because every class is one absorbing state and all of those earn the same.
    fn least_gap(&self, k: usize) -> Option<f64> {
        let chain = &self.expansion.chain;
        let arm = chain.form.arm;
        let given = |i: usize| {
            let action = chain.action(i);
            (arm.rows[i][action].links == 0).then(|| arm.model.earnings(k, i)[action])
        };
        if chain.references.windows(2).all(|x| given(x[0]).is_some() && given(x[0]) == given(x[1]))
        {
            return None;
        }
        let references = chain.references.iter();
        let mut gains: Vec<T> = references.map(|&i| self.expansion.term(0)[i][k]).collect();
        gains.sort_unstable_by(|a, b| a.approx().total_cmp(&b.approx()));
        let gaps = gains.windows(2).map(|pair| (pair[1] - pair[0]).approx().abs());
        Some(gaps.filter(|&gap| gap > 0.0).fold(f64::INFINITY, f64::min))
    }

    /// The rounding error under which nothing true can hide, as a share of the terms at stake.
    fn invisible(&self, job: Job) -> Result<f64> {
        let form = self.form();
        // Acting now or a step later can differ by the square of what a step discounts.
        let discounting = if form.arm.average { 1.0 } else { form.leak * form.leak };
        let rarest = BELOW_THE_RAREST * self.structure.rarest_event(job)? * discounting;
        Ok(INVISIBLE.min(rarest))
    }
}

/// The most that rounding the input can do to a marginal of this `order`, whose terms have this `size`.
#[inline(always)]
fn input_blur<T: Real>(order: usize, size: T) -> f64 {
    MOST_SENSITIVITY * input_rounding(order) * size.approx()
}

fn solved<'a, T>(
    structure: &'a Structure,
    expansion: &'a Expansion<T>,
    classes: &'a Classes,
) -> Solved<'a> {
    let Chain { active, references, .. } = &expansion.chain;
    Solved { active, references, classes, graph: structure.graph.as_ref() }
}

impl<T: Real> PolicySolver for InPrecision<'_, T> {
    fn adopt(&mut self, active: &[bool], job: Job) -> Result<bool> {
        if let Some(graph) = &self.structure.graph {
            graph.update(&mut self.classes, active);
        }
        self.suspects_zeros = false;
        self.nudged.iter_mut().for_each(Twin::forget);
        self.exact.iter_mut().for_each(Twin::forget);
        self.expansion.adopt(active, &self.classes, job)
    }

    fn suspects_zeros(&self) -> bool {
        self.suspects_zeros
    }

    fn first_order(&self) -> usize {
        usize::from(self.classes.count <= 1)
    }

    fn marginals(
        &mut self,
        order: usize,
        states: &[usize],
        zeros: Zeros,
        job: Job,
    ) -> Result<Vec<ByEarning<Estimate>>> {
        self.expansion.extend(order, &self.classes, self.structure.graph.as_ref(), job)?;
        let gaps =
            EARNINGS.map(|k| if order == 0 { self.least_gap(k) } else { Some(f64::INFINITY) });
        let mut found = Vec::with_capacity(states.len());
        let mut doubtful = Vec::new();
        let marginals = self.expansion.marginal(order);
        vectorized!(T => for (place, &i) in states.iter().enumerate() {
            let given = self.estimates(marginals[i]);
            let is_plain = |k: usize| {
                let blur = input_blur(order, marginals[i][k + 2]);
                given[k].is_nonzero() && given[k].value.abs() > blur
            };
            if !(is_plain(REWARD) && is_plain(RESOURCE)) {
                doubtful.push((place, i));
            }
            found.push(given);
        });
        for (place, i) in doubtful {
            let given = found[place];
            for k in EARNINGS {
                if self.is_zero((order, i), (k, gaps[k]), given[k], zeros, job)? {
                    found[place][k] = Estimate::ZERO;
                }
            }
            if !self.form().arm.average {
                self.keep_the_crossing(i, given, &mut found[place]);
            }
        }
        Ok(found)
    }

    fn is_fragile(&mut self, order: usize, state: usize, price: f64, job: Job) -> Result<bool> {
        let advantage = |x: &[T; 4]| x[REWARD] - T::of(price) * x[RESOURCE];
        Ok(self.margin_over_rounding((order, state), advantage, job)? <= 1.0)
    }

    fn earnings(&mut self, job: Job) -> Result<Vec<ByEarning<Estimate>>> {
        let order = usize::from(self.structure.graph.is_none());
        self.expansion.extend(order, &self.classes, self.structure.graph.as_ref(), job)?;
        let form = self.form();
        let of_state = |i: usize| {
            let (gain, relative) = (self.expansion.term(0)[i], self.expansion.term(order)[i]);
            self.estimates(plus(gain, form.rate, relative))
        };
        Ok((0..form.states()).map(of_state).collect())
    }

    fn biases(&mut self, job: Job) -> Result<Vec<ByEarning<Estimate>>> {
        self.expansion.extend(1, &self.classes, self.structure.graph.as_ref(), job)?;
        Ok(self.expansion.term(1).iter().map(|&bias| self.estimates(bias)).collect())
    }

    fn shares_of_time(&self, start: &[f64]) -> Vec<f64> {
        self.expansion.shares_of_time(start, &self.classes)
    }

    fn total(&self, k: usize, rate: Estimate) -> Option<f64> {
        let form = self.form();
        let rate = rate.within(accuracy::promise(form.arm.average), form.scales.least[k])?;
        Some(rate * form.total_unit(k))
    }

    fn own(&self, k: usize, i: usize) -> f64 {
        self.form().own(k, i)
    }
}

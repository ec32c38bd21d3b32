//! Says which of a policy's marginals are zero, and how sure the others are, in one number type.

use super::twin::Twin;
use crate::answer::{Estimate, accuracy};
use crate::arm::{ByEarning, Classes, EARNINGS, Earned, Expansion, Nudge, RESOURCE, REWARD};
use crate::arm::{Solving, StageForm, input_rounding, plus};
use crate::kernel::{Real, Residue};
use crate::runtime::{Job, Result, vectorized};
use crate::solve::{cost::Task, problem::Problem};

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
    /// Only those that are zero in exact arithmetic. No marginal is put down to the input's rounding,
    /// as it is with the others.
    Exact,
}

/// The marginal reward `f` and the marginal resource `g` of one state.
pub type Marginals = ByEarning<Estimate>;

/// One earning of one state's marginals, of one order.
#[derive(Clone, Copy)]
struct Marginal {
    order: usize,
    state: usize,
    earning: usize,
    estimate: Estimate,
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
    ) -> Result<Vec<Marginals>>;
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
    problem: &'a Problem<'a>,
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
    pub fn new(problem: &'a Problem<'a>, solving: Solving<'a>, job: Job) -> Result<Self> {
        let expansion = problem.expansion(solving, Nudge::NONE, job)?;
        let n = problem.states();
        let chain = &expansion.chain;
        // Errors gather along the paths that discounting leaves, and across each row.
        let terms = (n as f64).min((problem.arm.all_links() / n) as f64 + 1.0 / chain.form.leak);
        let rounding = T::unit() * T::of(accuracy::units_of_rounding(terms));
        let classes = Classes::discounted(n, usize::from(!chain.leaks_enough()));
        Ok(Self {
            problem,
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

    /// How many times larger `amount` of the marginals of state `i` is than what rounding the input
    /// could move it by. `None` if no nudged arm could be factored.
    fn margin_over_rounding(
        &mut self,
        order: usize,
        i: usize,
        amount: impl Fn(&[T; 4]) -> T,
        job: Job,
    ) -> Result<Option<f64>> {
        let here = amount(&self.expansion.marginal(order)[i]);
        let mut margin = None;
        for (k, nudge) in Nudge::ALL.into_iter().enumerate() {
            if self.nudged.len() == k {
                self.nudged.push(Twin::new(self.problem.expansion(self.solving, nudge, job)?));
            }
            let chain = &self.expansion.chain;
            if let Some(nudged) = self.nudged[k].marginals(chain, &self.classes, order, job)? {
                let mut pair = [here, amount(&nudged[i]) - here];
                T::lift(&mut pair);
                let [size, moved] = pair.map(|x| x.approx().abs());
                let found = size / (moved * input_rounding(order) / Nudge::SHARE);
                margin = Some(found.min(margin.unwrap_or(f64::INFINITY)));
                if found <= 1.0 || found >= BEYOND_DOUBT {
                    break;
                }
            }
        }
        Ok(margin)
    }

    /// Whether a marginal is zero in exact arithmetic.
    fn is_exactly_zero(&mut self, marginal: Marginal, job: Job) -> Result<bool> {
        let exact = match &mut self.exact {
            Some(exact) => exact,
            None => {
                let sparse = self.problem.plan::<Residue>(Task::OnePolicy, job)?.sparse;
                let solving = Solving { sparse, by_differences: false };
                self.exact.insert(Twin::new(self.problem.expansion(solving, Nudge::NONE, job)?))
            }
        };
        let Marginal { order, state, earning, .. } = marginal;
        let found = exact.marginals(&self.expansion.chain, &self.classes, order, job)?;
        Ok(found.is_some_and(|all| all[state][earning].is_zero()))
    }

    /// Whether a marginal that is not zero for the input as given may be due to that input's rounding.
    fn is_due_to_rounding(&mut self, marginal: Marginal, job: Job) -> Result<bool> {
        let Marginal { order, state: i, earning: k, estimate } = marginal;
        let form = self.form();
        let may_be = !is_plain(estimate, order, self.expansion.marginal(order)[i][k + 2])
            && (form.arm.average || estimate.value.abs() <= MOST_ROUNDING * form.own(k, i));
        if !may_be || (order == 1 && (estimate.value / self.sturdy[i][k] - 1.0).abs() < AS_BEFORE) {
            return Ok(false);
        }
        let Some(margin) = self.margin_over_rounding(order, i, |x| x[k], job)? else {
            return Ok(false);
        };
        if order == 1 && margin >= BEYOND_DOUBT {
            self.sturdy[i][k] = estimate.value;
        }
        Ok(margin <= 1.0)
    }

    /// Whether a marginal counts as zero. `gap` is [`Self::least_gap`].
    fn is_zero(
        &mut self,
        marginal: Marginal,
        gap: Option<f64>,
        zeros: Zeros,
        job: Job,
    ) -> Result<bool> {
        let Marginal { order, state: i, earning: k, estimate } = marginal;
        let Some(gap) = gap.filter(|_| estimate != Estimate::ZERO) else { return Ok(true) };
        if estimate.is_nonzero() {
            return Ok(zeros != Zeros::Exact && self.is_due_to_rounding(marginal, job)?);
        }
        let form = self.form();
        let size = estimate.value.abs();
        // What is nothing beside a huge fine may still decide an action that other states feel.
        let least = form.own(k, i) * (form.scales.least[k] / form.scales.own[i][k]);
        let later = if order < 2 { 0.0 } else { self.expansion.term(order)[i][k].approx().abs() };
        let terms = form.own(k, i).max(later);
        let at_stake =
            if order == 0 { gap.clamp(f64::UNIT * least, least) } else { least.max(later) };
        let has_vanished = zeros != Zeros::Exact && size <= VANISHED * at_stake;
        if has_vanished && estimate.error <= self.invisible(job)? * at_stake {
            return Ok(true);
        }
        if estimate.error > PLAUSIBLE * terms {
            return Ok(false);
        }
        self.suspects_zeros = true;
        match zeros {
            Zeros::Evident => Ok(false),
            Zeros::Proven | Zeros::Exact => self.is_exactly_zero(marginal, job),
            Zeros::Guessed => Ok(true),
        }
    }

    /// Restores a marginal that was put down to the input's rounding, unless it is negligible beside
    /// the other. If both are that small, a zero would move the state's crossing to where no
    /// neighbouring policy has it.
    fn keep_the_crossing(&self, i: usize, given: Marginals, found: &mut Marginals) {
        for (k, other) in [(REWARD, RESOURCE), (RESOURCE, REWARD)] {
            let share = |k: usize, x: Estimate| x.value.abs() / self.form().own(k, i);
            if found[k] == Estimate::ZERO
                && found[other] != Estimate::ZERO
                && given[k].is_nonzero()
                && share(k, given[k]) > MOST_ROUNDING * share(other, found[other])
            {
                found[k] = given[k];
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
        let rarest = BELOW_THE_RAREST * self.problem.rarest_event(job)? * discounting;
        Ok(INVISIBLE.min(rarest))
    }
}

/// Whether neither arithmetic nor the input's rounding can have made a marginal of this `order`, whose
/// terms have this `size`.
#[inline(always)]
fn is_plain<T: Real>(marginal: Estimate, order: usize, size: T) -> bool {
    let input_blur = MOST_SENSITIVITY * input_rounding(order) * size.approx();
    marginal.is_nonzero() && marginal.value.abs() > input_blur
}

impl<T: Real> PolicySolver for InPrecision<'_, T> {
    fn adopt(&mut self, active: &[bool], job: Job) -> Result<bool> {
        if let Some(graph) = self.expansion.graph {
            graph.update(&mut self.classes, active)?;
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
    ) -> Result<Vec<Marginals>> {
        self.expansion.extend(order, &self.classes, job)?;
        let gaps =
            EARNINGS.map(|k| if order == 0 { self.least_gap(k) } else { Some(f64::INFINITY) });
        let mut found = Vec::with_capacity(states.len());
        let mut doubtful = Vec::new();
        let marginals = self.expansion.marginal(order);
        vectorized!(T => for (place, &i) in states.iter().enumerate() {
            let given = self.estimates(marginals[i]);
            let is_plain = |k: usize| is_plain(given[k], order, marginals[i][k + 2]);
            if !(is_plain(REWARD) && is_plain(RESOURCE)) {
                doubtful.push((place, i));
            }
            found.push(given);
        });
        for (place, i) in doubtful {
            let given = found[place];
            for k in EARNINGS {
                let marginal = Marginal { order, state: i, earning: k, estimate: given[k] };
                if self.is_zero(marginal, gaps[k], zeros, job)? {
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
        Ok(self.margin_over_rounding(order, state, advantage, job)?.is_some_and(|x| x <= 1.0))
    }

    fn earnings(&mut self, job: Job) -> Result<Vec<ByEarning<Estimate>>> {
        let order = usize::from(self.expansion.graph.is_none());
        self.expansion.extend(order, &self.classes, job)?;
        let rate = self.form().rate;
        let terms = self.expansion.term(0).iter().zip(self.expansion.term(order));
        Ok(terms.map(|(&gain, &relative)| self.estimates(plus(gain, rate, relative))).collect())
    }

    fn biases(&mut self, job: Job) -> Result<Vec<ByEarning<Estimate>>> {
        self.expansion.extend(1, &self.classes, job)?;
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

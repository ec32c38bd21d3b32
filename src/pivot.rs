//! The sweep: parametric simplex on the price, one state switching at each step.
//!
//! Under the current policy, `f[i] − λ·g[i]` is the advantage of acting in state `i` at price
//! `λ`. The policy is optimal while that is positive on its active set and negative elsewhere.
//! The price falls until the advantage of some state `j` reaches zero; `j` switches; and so on to
//! `−∞`. Bottom-up is the same with `g` and the price negated.
//!
//! The paper then divides by `1 + D[j, j]`, which vanishes if the next policy has two closed
//! classes. So the price is kept in the basis, as in Lemke's method: it is one more entry of `f`
//! and `g`, which become a *point* and a *direction*, and the pivot is
//!
//! ```text
//! c = g / g[j]        f −= f[j]·c        D −= c · D[j, :]        g = ±c − D[:, j]
//! ```
//!
//! It is the paper's path and rank-one update. At a policy with two classes the direction has a
//! zero for the price, which stays put until one class has been rerouted.
//!
//! The sweep follows only a path that it can tell from rounding. It records which action is better
//! where, and [`Path`](crate::Path) reads the indices and the verdict from that.

use crate::accuracy::{self, Estimate};
use crate::error::Result;
use crate::linalg::{Aligned, Ordering};
use crate::model::{ByEarning, EARNINGS, RESOURCE, REWARD, Scales};
use crate::path::{Better, Recorder};
use crate::policy::Chain;
use crate::problem::Problem;
use crate::real::{MOST_LANES, Real};
use crate::rules::{self, MARGIN};
use crate::runtime::Context;
use crate::runtime::simd::vectorized;
use crate::survey::{Made, Patches, Settings, Survey, Vectors};
use crate::tableau::{Absorbed, Basis, Keep, Line, LineSizes, Tableau};

#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Direction {
    #[default]
    TopDown,
    BottomUp,
}

impl Direction {
    pub(crate) fn reversed(self) -> Self {
        if self == Self::TopDown { Self::BottomUp } else { Self::TopDown }
    }

    /// The action of every state at the start.
    pub(crate) fn first_action(self) -> usize {
        usize::from(self == Self::BottomUp)
    }

    /// What `g` and the price are multiplied by.
    pub(crate) fn sign(self) -> f64 {
        if self == Self::TopDown { 1.0 } else { -1.0 }
    }
}

/// Why a sweep gave up.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Stuck {
    /// More digits would do.
    Imprecise,
    /// Something may be zero as far as the input's own rounding can tell.
    Degenerate,
    /// A state whose row was dropped is switching back.
    RowDropped,
}

pub(crate) type Swept<X> = std::result::Result<X, Stuck>;

/// The policy that uses the least resource is nearly always found in two or three rounds.
const MOST_STARTS: usize = 20;
/// Pivots between looks at the clock, on arms of up to [`QUICK_STATES`]; else there are none.
const QUICK_PIVOTS: usize = 16;
const QUICK_STATES: usize = 1000;
/// A sweep of one range that takes this many pivots a switch has run on into a tie beyond it.
const WINDOW_PIVOTS: usize = 4;
/// However many digits a sweep has, the input's rounding may blur a price by only this share.
const MOST_INPUT_BLUR: f64 = 0.1;
/// The minimal tableau cannot see the losses of the states that it has dropped, which the error
/// grows with, so it allows this much more for them.
const BLIND_MARGIN: f64 = 100.0;

/// The relative error that a sweep in `T` reckons with. It has no use for more digits than the
/// input's own rounding leaves meaningful.
pub(crate) fn rounding_unit<T: Real>(promise: f64) -> f64 {
    T::UNIT.max(f64::UNIT * promise / MOST_INPUT_BLUR)
}

/// How a sweep is to go.
#[derive(Clone, Copy)]
pub(crate) struct Course<'a> {
    /// The elimination order, if the work is to be sparse.
    pub sparse: Option<&'a Ordering>,
    pub keep: Keep,
    pub direction: Direction,
    /// The distribution from which earnings are counted, or empty if they are not wanted.
    pub start: &'a [f64],
    /// The sweep may stop once it is below this price, which bottom-up is negated too.
    pub until: f64,
}

/// Follows the optimal policy from the end of the `record`, or from the start of the prices if that
/// is empty. Even a sweep that gets stuck leaves in the record the ranges that it is sure of.
pub(crate) fn sweep<T: Real>(
    problem: &Problem,
    course: Course,
    record: &mut Recorder,
    context: Context,
) -> Result<Swept<()>> {
    match sweep_once::<T>(problem, course, record, context)? {
        Err(Stuck::RowDropped) => {
            sweep_once::<T>(problem, Course { keep: Keep::All, ..course }, record, context)
        }
        swept => Ok(swept),
    }
}

fn sweep_once<T: Real>(
    problem: &Problem,
    course: Course,
    record: &mut Recorder,
    context: Context,
) -> Result<Swept<()>> {
    let Course { sparse, direction, start, .. } = course;
    let form = problem.form::<T>(direction.first_action(), context)?;
    let mut basis = Basis::new(Chain::new(form, sparse, context)?, start, direction.sign());
    let of_window = problem.window.map(|ends| ends[direction.first_action()]);
    let of_window = of_window.map(|end| (direction.sign() * end.price, end.active.to_vec()));
    let (highest_price, line) = match record.reopen().or(of_window) {
        Some((price, active)) => {
            basis.chain.active = active;
            (price, basis.factor(context)?)
        }
        None => {
            basis.chain.active.fill(direction == Direction::BottomUp);
            (f64::INFINITY, optimal_at_infinity(&mut basis, context)?)
        }
    };
    let Some(line) = line else { return Ok(Err(Stuck::Degenerate)) };
    let sweep = Sweep::new(&basis, problem, course, &line)?;
    let tableau = match sparse {
        Some(ordering) => Tableau::sparse(basis, ordering, context)?,
        None => Tableau::dense(&basis, course.keep, context)?,
    };
    let swept = sweep.run(tableau, highest_price, record, context)?;
    Ok(swept.inspect_err(|_| record.retreat()))
}

/// Policy iteration at an infinite price, where the least resource wins and, among equals, the
/// most reward. `None` if it meets several closed classes, or a `g` that may be zero.
fn optimal_at_infinity<T: Real>(basis: &mut Basis<T>, context: Context) -> Result<Option<Line<T>>> {
    for _ in 0..MOST_STARTS {
        let Some(line) = basis.factor(context)? else { break };
        let mut improved = false;
        for (i, active) in basis.chain.active.iter_mut().enumerate() {
            let (f, g) = (line.point[i].approx(), line.direction[i].approx());
            if g.abs() < MARGIN * f64::UNIT * line.sizes[i].direction {
                return Ok(None);
            }
            let acts = if g == 0.0 { f > 0.0 } else { g < 0.0 };
            improved |= std::mem::replace(active, acts) != acts;
        }
        if !improved {
            return Ok(Some(line));
        }
    }
    Ok(None)
}

struct Sweep<'a, T> {
    scales: &'a Scales,
    /// The sweep may stop once it is below this price.
    lowest_price: f64,
    states: usize,
    promise: f64,
    settings: Settings,
    /// What turns the observer's entries into the caller's totals, if anybody observes.
    observed: Option<ByEarning<Totals>>,
    /// By state, then the observer, then minus the price, then zeros up to a whole vector.
    point: Aligned<T>,
    direction: Aligned<T>,
    c: Aligned<T>,
    /// Room for those three in `f64`.
    rounded: [Vec<f64>; 3],
    /// The sizes of the vectors just solved, until the next pivot has started the probes from them.
    solved: Option<Vec<LineSizes>>,
    survey: Survey,
    /// States whose two actions are the same in every respect.
    idle: Vec<usize>,
    /// Whether no state has switched back.
    one_way: bool,
    pivots: usize,
    most_pivots: usize,
}

#[derive(Clone, Copy)]
struct Totals {
    centre: f64,
    unit: f64,
}

impl<'a, T: Real> Sweep<'a, T> {
    fn new(basis: &Basis<T>, problem: &'a Problem, course: Course, line: &Line<T>) -> Result<Self> {
        let is_blind = course.keep == Keep::Minimal && course.sparse.is_none();
        let (form, entries) = (&basis.chain.form, line.point.len().next_multiple_of(MOST_LANES));
        let (n, promise) = (form.states(), accuracy::promise(form.arm.average));
        let unit = rounding_unit::<T>(promise);
        let settings = Settings {
            price: n + 1,
            sign: course.direction.sign(),
            unit: unit * MARGIN * if is_blind { BLIND_MARGIN } else { 1.0 },
            input_blur: f64::UNIT / unit,
            least_resource: (0..n).map(|i| form.own(RESOURCE, i)).fold(f64::INFINITY, f64::min),
        };
        let side = |acts: bool| if acts { -1.0 } else { 1.0 };
        let sides =
            (0..n).map(|i| side(basis.chain.active[i]) * f64::from(form.arm.model.has_choice(i)));
        let padded = |vector: &[T]| Aligned::new(vector.iter().copied(), entries);
        let is_idle = |&i: &usize| line.sizes[i].point == 0.0 && line.sizes[i].direction == 0.0;
        let totals =
            |k: usize| Totals { centre: form.centre[k].approx(), unit: form.total_unit(k) };
        let most_pivots =
            problem.window.map_or(rules::MOST_PIVOTS_A_STATE * (n + 1), |[high, low]| {
                let switches = high.active.iter().zip(low.active).filter(|(a, b)| a != b).count();
                WINDOW_PIVOTS * (switches + QUICK_PIVOTS)
            });
        Ok(Self {
            scales: &problem.scales,
            lowest_price: course.until,
            states: n,
            promise,
            settings,
            observed: (!basis.start.is_empty()).then(|| EARNINGS.map(totals)),
            point: padded(&line.point)?,
            direction: padded(&line.direction)?,
            c: padded(&[])?,
            rounded: Default::default(),
            solved: Some(line.sizes.clone()),
            survey: Survey::new(Aligned::new(sides, entries)?, settings)?,
            idle: (0..n).filter(is_idle).collect(),
            one_way: true,
            pivots: 0,
            most_pivots,
        })
    }

    fn run(
        mut self,
        mut tableau: Tableau<T>,
        highest_price: f64,
        record: &mut Recorder,
        context: Context,
    ) -> Result<Swept<()>> {
        let mut nearness = Vec::new();
        let mut last = Estimate { value: highest_price, error: 0.0 };
        self.with_vectors(|survey, vectors| survey.begin(vectors));
        // Choose the state whose advantage reaches zero first.
        while let Some(j) = self.with_vectors(|survey, v| survey.choose(v, tableau.guessed())) {
            if !tableau.holds_row(j) {
                return Ok(Err(Stuck::RowDropped));
            }
            if !self.prepare(&mut tableau, context)? {
                return Ok(Err(Stuck::Degenerate));
            }

            if tableau.will_guess(j) {
                self.with_vectors(|survey, vectors| survey.nearness(vectors, &mut nearness));
            }

            // Move to its breakpoint, and pivot.
            let (side, pivot, step) = (self.survey.side[j], self.pivots, self.advance(j));
            let row = tableau.pivot(j, &self.c, &nearness, context)?;
            self.turn(j, row);
            if tableau.keep() == Keep::Minimal {
                (self.survey.side[j], self.direction[j]) = (0.0, T::zero());
            }
            let made = Made { number: pivot, state: j, step, multiples: tableau.multiples() };
            self.with_vectors(|survey, vectors| survey.after_pivot(made, vectors));

            // Record the range of prices just passed, if rounding has left it clear.
            let passed = self.price(j, last).and_then(|price| {
                self.record_range(record, last, price, Some((j, side))).map(|()| price)
            });
            last = match passed {
                Ok(price) => Estimate { value: price.value.min(last.value), ..price },
                Err(stuck) => return Ok(Err(stuck)),
            };
            // A state with huge terms may switch at a price too blurred to vouch for the others.
            if last.error <= self.strictest_allowance(last.value) {
                record.confirm();
                if record.reaches(self.lowest_price) {
                    return Ok(Ok(()));
                }
            }
            record.switched(j, self.reported(last, self.allowance(j, last.value)));
            self.one_way &= side == self.settings.sign;
        }

        // No state may switch below the last breakpoint either.
        let end = Estimate { value: f64::NEG_INFINITY, error: 0.0 };
        self.c.copy_from_slice(&self.direction);
        Ok(self.ends_clearly().and_then(|()| self.record_range(record, last, end, None)))
    }

    fn with_vectors<R>(&mut self, task: impl FnOnce(&mut Survey, Vectors) -> R) -> R {
        let [point, direction, c] = &mut self.rounded;
        let vectors = Vectors {
            point: T::approx_all(&self.point, point),
            direction: T::approx_all(&self.direction, direction),
            c: T::approx_all(&self.c, c),
        };
        task(&mut self.survey, vectors)
    }

    /// Makes the tableau ready for a pivot. Returns false on a breakdown.
    fn prepare(&mut self, tableau: &mut Tableau<T>, context: Context) -> Result<bool> {
        self.pivots += 1;
        if self.pivots.is_multiple_of(QUICK_PIVOTS) || self.states > QUICK_STATES {
            context.reach(self.pivots.min(self.states));
            context.check()?;
        }
        match tableau.absorb_if_full(context)? {
            Absorbed::Applied => {}
            Absorbed::Breakdown => return Ok(false),
            Absorbed::Afresh(Line { point, direction, sizes }) => {
                self.point[..point.len()].copy_from_slice(&point);
                self.direction[..direction.len()].copy_from_slice(&direction);
                self.solved = Some(sizes);
            }
        }
        Ok(self.pivots <= self.most_pivots)
    }

    /// Sets `c`, and moves the point to where state `j` is indifferent. Returns how much that
    /// changed `j`'s advantage, or 0 if the point was just solved and so lay anywhere.
    fn advance(&mut self, j: usize) -> f64 {
        let (step, reciprocal) = (self.point[j], T::of(1.0) / self.direction[j]);
        let entries = (&mut self.c[..], &mut self.point[..], &self.direction[..]);
        vectorized!(for ((c, point), &slope) in
            entries.0.iter_mut().zip(&mut *entries.1).zip(entries.2)
        {
            *c = (slope * reciprocal).flush();
            *point = *point - step * *c;
        });
        (self.c[j], self.point[j]) = (T::of(1.0), T::zero());
        let Some(sizes) = self.solved.take() else { return step.approx() };
        self.survey.restart(&sizes, (step * reciprocal).approx().abs());
        0.0
    }

    /// Switches state `j`, and sets the direction in which the loss of its old action grows.
    fn turn(&mut self, j: usize, row: &[T]) {
        let side = T::of(self.survey.side[j]);
        vectorized!(for ((entry, &c), &row) in self.direction.iter_mut().zip(&*self.c).zip(row) {
            *entry = rules::turned(side, c, row);
        });
        (self.direction[j], self.survey.side[j]) = (side, -side.approx());
    }

    fn allowance(&self, i: usize, price: f64) -> f64 {
        rules::allowance(self.promise, price, self.scales.price(i))
    }

    /// The error of a price that every state can bear.
    fn strictest_allowance(&self, price: f64) -> f64 {
        rules::allowance(self.promise, price, self.scales.least_price)
    }

    /// Zero if the price cannot be told from zero, and that is within the `allowance`.
    fn reported(&self, price: Estimate, allowance: f64) -> f64 {
        rules::reported(price.value, (price.error * self.settings.input_blur).min(allowance / 2.0))
    }

    /// The price at which state `j` has just switched, which ends a range for all the states.
    fn price(&self, j: usize, last: Estimate) -> Swept<Estimate> {
        let entry = self.settings.price;
        let (price, error) = (-self.point[entry].approx(), self.survey.error(entry));
        let allowance = self.allowance(j, price);
        // The price cannot rise, so any rise is error too.
        self.tolerate(2.0 * error / allowance)?;
        self.tolerate((price - last.value - last.error.min(allowance / 2.0)) / allowance)?;
        let found = Estimate { value: price, error };
        Ok(Estimate { value: self.reported(found, self.strictest_allowance(price)), error })
    }

    /// Fails if an error is `excess` times what is allowed.
    fn tolerate(&self, excess: f64) -> Swept<()> {
        let blur = excess * self.settings.input_blur * self.promise;
        match excess {
            ..=1.0 => Ok(()),
            _ if blur <= MOST_INPUT_BLUR => Err(Stuck::Imprecise),
            _ => Err(Stuck::Degenerate),
        }
    }

    /// Whether every advantage, and the price, clearly moves away for ever.
    fn ends_clearly(&mut self) -> Swept<()> {
        let Settings { price, input_blur, .. } = self.settings;
        let clear = self.with_vectors(|survey, Vectors { direction, .. }| {
            let travel = survey.travel_along(direction) * input_blur;
            let clear = |i: usize, slope: f64| slope >= survey.slope_error(i, travel);
            let mut states = survey.side.iter().enumerate().filter(|(_, side)| **side != 0.0);
            // While the price stays put, some state must still switch, if only one that was dropped.
            let price_falls = direction[price] > 0.0 && clear(price, direction[price]);
            price_falls && states.all(|(i, side)| clear(i, -side * direction[i]))
        });
        if clear { Ok(()) } else { Err(Stuck::Degenerate) }
    }

    /// Records that the policy whose direction is `c` is optimal from `high` to `low`. That is the
    /// present one, but for a state that has just `left` the side that it was on.
    fn record_range(
        &mut self,
        record: &mut Recorder,
        high: Estimate,
        low: Estimate,
        left: Option<(usize, f64)>,
    ) -> Swept<()> {
        let scale = self.scales.least_price;
        let blur = (high.error + low.error).min(self.strictest_allowance(low.value));
        if left.is_some() && !rules::is_real(high.value - low.value, low.value, scale, blur) {
            record.tied = true;
            return Ok(());
        }
        let ends = if left.is_some() { &[low.value, high.value][..] } else { &[high.value] };
        for (gaps, &price) in self.survey.unsettled.iter().zip(ends).filter(|(gaps, _)| gaps.any())
        {
            self.settle(gaps, price)?;
        }
        let earning = self.observed.map(|totals| self.earning(totals)).transpose()?;
        let better = |i: usize| match (left, self.survey.side[i]) {
            (Some((j, side)), _) if i == j => Better::of(side < 0.0),
            _ if self.idle.binary_search(&i).is_ok() => Better::Either,
            (_, 0.0) => Better::of(self.settings.sign > 0.0),
            (_, side) => Better::of(side < 0.0),
        };
        record.segment(high.value, low.value, earning.unwrap_or_default(), &[], better);
        record.pcl &= self.one_way && self.survey.all_positive;
        Ok(())
    }

    /// Fails unless the states that have these `gaps` at `price` settle along `c`.
    fn settle(&self, gaps: &Patches, price: f64) -> Swept<()> {
        let price_slope = self.c[self.settings.price].approx();
        gaps.entries().filter(|&(_, gap)| gap != 0.0).try_for_each(|(i, gap)| {
            let (gap, slope) = (gap / self.allowance(i, price), self.c[i].approx());
            match rules::settles(gap, slope, price_slope) {
                true => Ok(()),
                false => self.tolerate(gap * (price_slope / slope).abs()),
            }
        })
    }

    /// The total reward and resource of the policy that passes through the point along `c`.
    fn earning(&mut self, totals: ByEarning<Totals>) -> Swept<ByEarning<f64>> {
        let (observer, price) = (self.states, self.settings.price);
        let travel = self.with_vectors(|survey, v| survey.travel_along(v.c) / v.c[price].abs());
        let (survey, slope) = (&self.survey, self.c[observer] / self.c[price]);
        let steepness = slope.approx().abs();
        let error =
            survey.slope_error(observer, travel) + steepness * survey.slope_error(price, travel);
        let resource = Estimate { value: self.settings.sign * slope.approx(), error };
        let reward = Estimate {
            value: (self.point[observer] - self.point[price] * slope).approx(),
            error: survey.error(observer)
                + steepness * survey.error(price)
                + self.point[price].approx().abs() * error,
        };
        let total = |k: usize, Estimate { value, error }| {
            let Totals { centre, unit } = totals[k];
            let total =
                Estimate { value: value + centre, error: error + f64::EPSILON * centre.abs() };
            total
                .within(self.promise, self.scales.least[k])
                .map(|x| x * unit)
                .ok_or(Stuck::Imprecise)
        };
        Ok([total(REWARD, reward)?, total(RESOURCE, resource)?])
    }
}

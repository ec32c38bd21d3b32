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
//! where, and [`Path`] reads the indices and the verdict from that.

use crate::accuracy::{self, Estimate};
use crate::error::Result;
use crate::linalg::{Ordering, subtract_multiple};
use crate::model::{ByEarning, EARNINGS, RESOURCE, REWARD, Scales};
use crate::path::{Better, Path, Recorder};
use crate::policy::Chain;
use crate::probes::Probes;
use crate::problem::Problem;
use crate::real::Real;
use crate::rules::{self, MARGIN};
use crate::runtime::Context;
use crate::runtime::simd::{rank, unrank, vectorized};
use crate::tableau::{Absorbed, Basis, Keep, Line, Tableau};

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
    fn first_action(self) -> usize {
        usize::from(self == Self::BottomUp)
    }

    /// What `g` and the price are multiplied by.
    fn sign(self) -> f64 {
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

/// An indexable arm takes one pivot a state, and others rarely two. Far more is cycling on noise.
pub(crate) const MOST_PIVOTS_A_STATE: usize = 50;
/// The policy that uses the least resource is nearly always found in two or three rounds.
const MOST_STARTS: usize = 20;
/// Pivots between looks at the clock, on arms of up to [`QUICK_STATES`]; else there are none.
const QUICK_PIVOTS: usize = 16;
const QUICK_STATES: usize = 1000;
/// However many digits a sweep has, the input's rounding may blur a price by only this share.
const MOST_INPUT_BLUR: f64 = 0.1;
/// The minimal tableau cannot see the losses of the states that it has dropped, which the error
/// grows with, so it allows this much more for them.
const BLIND_MARGIN: f64 = 100.0;

/// Follows the optimal policy through all prices, with earnings from `start` unless it is empty.
pub(crate) fn sweep<T: Real>(
    problem: &Problem,
    sparse: Option<&Ordering>,
    keep: Keep,
    direction: Direction,
    start: &[f64],
    context: Context,
) -> Result<Swept<Path>> {
    let mut chain =
        Chain::new(problem.form::<T>(&[direction.first_action()], context)?, sparse, context)?;
    chain.active.fill(direction == Direction::BottomUp);
    let mut basis = Basis::new(chain, start, direction.sign());
    let Some(line) = optimal_at_infinity(&mut basis, context)? else {
        return Ok(Err(Stuck::Degenerate));
    };
    if let Some(ordering) = sparse {
        let sweep = Sweep::new(&basis, &problem.scales, Keep::All, direction, line);
        return sweep.run(Tableau::sparse(basis, ordering)?, context);
    }
    let run = |keep, line| {
        let tableau = Tableau::dense(&basis, keep, context)?;
        Sweep::new(&basis, &problem.scales, keep, direction, line).run(tableau, context)
    };
    match run(keep, line.clone())? {
        Err(Stuck::RowDropped) => run(Keep::All, line),
        swept => Ok(swept),
    }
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
    promise: f64,
    sign: f64,
    /// How many times the estimated error the input's rounding could do.
    input_blur: f64,
    least_resource: f64,
    /// What turns the observer's entries into the caller's totals, if anybody observes.
    observed: Option<ByEarning<Totals>>,
    /// By state, then the observer, then minus the price.
    point: Vec<T>,
    direction: Vec<T>,
    c: Vec<T>,
    error: Vec<f64>,
    /// The line just solved, until the next pivot has started the probes from it.
    solved: Option<Line<T>>,
    probes: Probes,
    /// By state: +1 if passive, −1 if active, and 0 once the minimal tableau has dropped it.
    side: Vec<f64>,
    /// By state: 1 if it has switched since the line was solved, else 0.
    switched: Vec<f64>,
    /// By state: minus the distance to its switch.
    nearness: Vec<f64>,
    /// States whose two actions are the same in every respect.
    idle: Vec<usize>,
    pcl: bool,
    pivots: usize,
}

#[derive(Clone, Copy)]
struct Totals {
    centre: f64,
    unit: f64,
}

/// A price at which a state switches.
struct Breakpoint {
    price: f64,
    error: f64,
    /// The other states that may be indifferent there, each with its share for [`rules::settles`].
    unsettled: Vec<(usize, f64)>,
}

impl<'a, T: Real> Sweep<'a, T> {
    fn new(
        basis: &Basis<T>,
        scales: &'a Scales,
        keep: Keep,
        direction: Direction,
        line: Line<T>,
    ) -> Self {
        let (form, entries) = (&basis.chain.form, line.point.len());
        let (n, promise) = (form.states(), accuracy::promise(form.arm.average));
        let unit = T::UNIT.max(f64::UNIT * promise / MOST_INPUT_BLUR);
        let margin = MARGIN * if keep == Keep::Minimal { BLIND_MARGIN } else { 1.0 };
        let is_idle = |&i: &usize| line.sizes[i].point == 0.0 && line.sizes[i].direction == 0.0;
        let totals =
            |k: usize| Totals { centre: form.centre[k].approx(), unit: form.total_unit(k) };
        Self {
            scales,
            promise,
            sign: direction.sign(),
            input_blur: f64::UNIT / unit,
            least_resource: (0..n).map(|i| form.own(RESOURCE, i)).fold(f64::INFINITY, f64::min),
            observed: (!basis.start.is_empty()).then(|| EARNINGS.map(totals)),
            idle: (0..n).filter(is_idle).collect(),
            point: line.point.clone(),
            direction: line.direction.clone(),
            c: vec![T::zero(); entries],
            error: vec![0.0; entries],
            solved: Some(line),
            probes: Probes::new(entries, margin * unit),
            side: basis.chain.active.iter().map(|&acts| if acts { -1.0 } else { 1.0 }).collect(),
            switched: vec![0.0; n],
            nearness: vec![0.0; n],
            pcl: true,
            pivots: 0,
        }
    }

    fn run(mut self, mut tableau: Tableau<T>, context: Context) -> Result<Swept<Path>> {
        let n = self.side.len();
        let mut record = Recorder::new(n);
        let mut last = Breakpoint { price: f64::INFINITY, error: 0.0, unsettled: Vec::new() };
        // Choose the state whose advantage reaches zero first.
        while let Some(j) = self.choose() {
            if !tableau.holds_row(j) {
                return Ok(Err(Stuck::RowDropped));
            }
            if !self.prepare(&mut tableau, context)? {
                return Ok(Err(Stuck::Degenerate));
            }

            // Move to its breakpoint, and pivot.
            let step = self.advance(j);
            let row = tableau.pivot(j, &self.c, &self.nearness, context)?;
            self.probes.follow(self.pivots, j, &self.c, row);
            self.turn(j, row);

            // Record the range of prices just passed, if rounding has left it clear.
            let passed = self.breakpoint(j, step, &last).and_then(|next| {
                self.record_range(&mut record, &self.c, &last, &next).map(|()| next)
            });
            last = match passed {
                Ok(next) => Breakpoint { price: next.price.min(last.price), ..next },
                Err(stuck) => return Ok(Err(stuck)),
            };
            record.switched(j, last.price);
            self.pcl &= self.side[j] == self.sign;
            self.side[j] = -self.side[j];
            if tableau.keep() == Keep::Minimal {
                (self.side[j], self.direction[j]) = (0.0, T::zero());
            }
        }

        // No state may switch below the last breakpoint either.
        let end = Breakpoint { price: f64::NEG_INFINITY, error: 0.0, unsettled: Vec::new() };
        let ended = self
            .ends_clearly()
            .and_then(|()| self.record_range(&mut record, &self.direction, &last, &end));
        Ok(ended.map(|()| record.finish(self.sign * self.scales.price_unit(), self.pcl)))
    }

    /// The state that switches next. Also looks at the signs of the marginal resources.
    fn choose(&mut self) -> Option<usize> {
        let (n, sign) = (self.side.len(), self.sign);
        let (point, direction) = (&self.point[..n], &self.direction[..n]);
        let (side, error, nearness) = (&self.side[..n], &self.error[..n], &mut self.nearness[..n]);
        let rate = |i: usize| side[i] * direction[i].approx();
        let (limit, least_resource) = vectorized!({
            let (mut limit, mut least_resource) = (rank(f64::INFINITY), i64::MAX);
            for i in 0..n {
                let loss = rules::loss(side[i], point[i].approx());
                let (distance, at_most) = rules::distances(loss, rate(i), error[i]);
                nearness[i] = -distance;
                limit = limit.min(rank(at_most));
                least_resource = least_resource.min(rank(sign * direction[i].approx()));
            }
            (unrank(limit), unrank(least_resource))
        });
        self.pcl &= least_resource > rules::CLEARLY_POSITIVE;
        if limit == f64::INFINITY {
            return None;
        }
        // The state's number rides in the lowest bits of its claim.
        let number = n.next_power_of_two() as u64 - 1;
        let best = vectorized!({
            let mut best = 0;
            for i in 0..n {
                let claim = rules::claim(-nearness[i], limit, rate(i)).to_bits();
                best = best.max((claim | number) - i as u64);
            }
            best
        });
        Some((number - (best & number)) as usize)
    }

    /// Makes the tableau ready for a pivot. Returns false on a breakdown.
    fn prepare(&mut self, tableau: &mut Tableau<T>, context: Context) -> Result<bool> {
        let n = self.side.len();
        self.pivots += 1;
        if self.pivots.is_multiple_of(QUICK_PIVOTS) || n > QUICK_STATES {
            context.reach(self.pivots.min(n));
            context.check()?;
        }
        match tableau.absorb_if_full(context)? {
            Absorbed::Applied => {}
            Absorbed::Breakdown => return Ok(false),
            Absorbed::Afresh(line) => {
                self.point.copy_from_slice(&line.point);
                self.direction.copy_from_slice(&line.direction);
                self.switched.fill(0.0);
                self.solved = Some(line);
            }
        }
        Ok(self.pivots <= MOST_PIVOTS_A_STATE * (n + 1))
    }

    /// Sets `c`, and moves the point to where state `j` is indifferent. Returns how much that
    /// changed `j`'s advantage, or 0 if the point was just solved and so lay anywhere.
    fn advance(&mut self, j: usize) -> f64 {
        let (mut step, reciprocal) = (self.point[j], T::of(1.0) / self.direction[j]);
        vectorized!({
            for (c, &entry) in self.c.iter_mut().zip(&self.direction) {
                *c = (entry * reciprocal).flush();
            }
            self.c[j] = T::of(1.0);
            subtract_multiple(&mut self.point, step, &self.c);
        });
        if let Some(line) = self.solved.take() {
            self.probes.reset(&line, (step * reciprocal).approx().abs(), self.least_resource);
            step = T::zero();
        }
        step.approx()
    }

    /// Sets the direction in which the loss of `j`'s old action grows.
    fn turn(&mut self, j: usize, row: &[T]) {
        let side = T::of(self.side[j]);
        vectorized!(for ((entry, &c), &row) in self.direction.iter_mut().zip(&self.c).zip(row) {
            *entry = rules::turned(side, c, row);
        });
        (self.direction[j], self.switched[j]) = (side, 1.0);
    }

    /// The largest of the entries of `vector` by which rows of the tableau are multiplied.
    fn travel(&self, vector: &[T]) -> f64 {
        let n = self.side.len();
        let (entries, switched) = (&vector[..n], &self.switched[..n]);
        let largest = vectorized!({
            let mut largest = (vector[n + 1].approx() * self.least_resource).abs().to_bits();
            for i in 0..n {
                largest = largest.max((switched[i] * entries[i].approx()).abs().to_bits());
            }
            largest
        });
        f64::from_bits(largest)
    }

    /// Measures the error at the point, where state `j` is switching.
    fn breakpoint(&mut self, j: usize, step: f64, last: &Breakpoint) -> Swept<Breakpoint> {
        let n = self.side.len();
        self.probes.travel = self.probes.travel.max(self.travel(&self.point)).max(step.abs());
        self.probes.errors(&mut self.error);
        let (price, error) = (-self.point[n + 1].approx(), self.error[n + 1]);
        let allowance = |i: usize| rules::allowance(self.promise, price, self.scales.price(i));
        // The price cannot rise, so any rise is error too.
        self.tolerate(2.0 * error / allowance(j))?;
        self.tolerate((price - last.price - last.error) / allowance(j))?;

        let (point, side, errors) = (&self.point[..n], &self.side[..n], &self.error[..n]);
        let gap = |i: usize| {
            let loss = rules::loss(side[i], point[i].approx());
            side[i].abs() * rules::unsettled(loss, errors[i], errors[i] * self.input_blur)
        };
        let mut unsettled = Vec::new();
        if vectorized!((0..n).fold(false, |any, i| any | (gap(i) != 0.0))) {
            unsettled.extend((0..n).filter(|&i| gap(i) != 0.0).map(|i| (i, gap(i) / allowance(i))));
        }
        let price = rules::reported(price, (error * self.input_blur).min(allowance(j) / 2.0));
        Ok(Breakpoint { price, error, unsettled })
    }

    /// Fails if an error is `excess` times what is allowed.
    fn tolerate(&self, excess: f64) -> Swept<()> {
        match excess {
            ..=1.0 => Ok(()),
            _ if excess * self.input_blur * self.promise <= MOST_INPUT_BLUR => {
                Err(Stuck::Imprecise)
            }
            _ => Err(Stuck::Degenerate),
        }
    }

    /// Whether every advantage, and the price, clearly moves away for ever.
    fn ends_clearly(&self) -> Swept<()> {
        let n = self.side.len();
        let speed = self.travel(&self.direction) * self.input_blur;
        let clear = |i: usize, slope: f64| slope >= self.probes.slope_error(i, speed);
        let state =
            |i: usize| self.side[i] == 0.0 || clear(i, -self.side[i] * self.direction[i].approx());
        let price = self.direction[n + 1].approx();
        if (0..n).all(state) && clear(n + 1, price) { Ok(()) } else { Err(Stuck::Degenerate) }
    }

    /// Records that the policy, whose direction is `along`, is optimal from `high` to `low`.
    fn record_range(
        &self,
        record: &mut Recorder,
        along: &[T],
        high: &Breakpoint,
        low: &Breakpoint,
    ) -> Swept<()> {
        let (n, scale) = (self.side.len(), self.scales.least_price);
        let blur = (high.error + low.error).min(rules::allowance(self.promise, low.price, scale));
        if low.price.is_finite() && !rules::is_real(high.price - low.price, low.price, scale, blur)
        {
            record.tied = true;
            return Ok(());
        }
        let price_slope = along[n + 1].approx();
        for &(i, gap) in high.unsettled.iter().chain(&low.unsettled) {
            if !rules::settles(gap, along[i].approx(), price_slope) {
                self.tolerate(gap * (price_slope / along[i].approx()).abs())?;
            }
        }
        let earning = self.observed.map(|totals| self.earning(totals, along)).transpose()?;
        let better = |i: usize| match self.side[i] {
            _ if self.idle.binary_search(&i).is_ok() => Better::Either,
            0.0 => Better::of(self.sign > 0.0),
            side => Better::of(side < 0.0),
        };
        record.segment(high.price, low.price, earning.unwrap_or_default(), &[], better);
        Ok(())
    }

    /// The total reward and resource of the policy that passes through the point `along` this.
    fn earning(&self, totals: ByEarning<Totals>, along: &[T]) -> Swept<ByEarning<f64>> {
        let (observer, price) = (self.side.len(), self.side.len() + 1);
        let slope = along[observer] / along[price];
        let error =
            |i: usize| self.probes.slope_error(i, self.travel(along) / along[price].approx().abs());
        let slope_error = error(observer) + slope.approx().abs() * error(price);
        let mut found = [Estimate::ZERO; 2];
        found[RESOURCE] = Estimate { value: self.sign * slope.approx(), error: slope_error };
        found[REWARD] = Estimate {
            value: (self.point[observer] - self.point[price] * slope).approx(),
            error: self.error[observer]
                + self.error[price] * slope.approx().abs()
                + self.point[price].approx().abs() * slope_error,
        };
        let total = |k: usize| {
            let Totals { centre, unit } = totals[k];
            let error = found[k].error + f64::EPSILON * centre.abs();
            let total = Estimate { value: found[k].value + centre, error };
            total
                .within(self.promise, self.scales.least[k])
                .map(|x| x * unit)
                .ok_or(Stuck::Imprecise)
        };
        Ok([total(REWARD)?, total(RESOURCE)?])
    }
}

//! The sweep: parametric simplex on the price, one state switching at each step.
//!
//! Under the current policy, `f[i] − λ·g[i]` is the advantage of acting in state `i` at price
//! `λ`. The policy is optimal while that is positive on its active set and negative elsewhere.
//! The price falls until one advantage reaches zero; that state switches; and so on to `−∞`.
//! Bottom-up is the same with `g` and the price negated. The sweep only records which way each
//! advantage points at each price: [`Path`] reads the indices and the verdict from that.

use crate::accuracy::{self, HOPELESS, Noise, RESOLUTION};
use crate::error::Result;
use crate::linalg::{Ordering, subtract_multiple};
use crate::model::{RESOURCE, REWARD, StageForm};
use crate::path::{Better, Path, Recorder};
use crate::real::{Real, largest};
use crate::runtime::Context;
use crate::runtime::simd::{rank, unrank, vectorized};
use crate::tableau::{Keep, Tableau};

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
    pub(crate) fn base(self) -> usize {
        usize::from(self == Self::BottomUp)
    }
}

/// An indexable arm takes one pivot a state, and others rarely two. Far more is cycling on noise.
const PIVOTS_A_STATE: usize = 50;
/// This many pivots pass between looks at the clock, on arms of up to this many states.
const QUICK_PIVOTS: (usize, usize) = (16, 1000);
/// Stands in for `g` of a state that the minimal tableau has dropped, so that it never returns.
const DROPPED: f64 = 1e100;

/// Follows the optimal policy through all prices. `None` is a breakdown.
pub(crate) fn sweep<T: Real>(
    stage: &StageForm<T>,
    sparse: Option<&Ordering>,
    keep: Keep,
    direction: Direction,
    start: &[f64],
    context: Context,
) -> Result<Option<Path>> {
    let (n, flip) = (stage.states(), [1.0, -1.0][direction.base()]);
    let active = vec![direction == Direction::BottomUp; n];
    let Some((tableau, values, reach)) =
        Tableau::open(stage, sparse, keep, active, start, context)?
    else {
        return Ok(None);
    };
    let [f, mut g] = values.marginals(stage, start, context)?;
    g.iter_mut().for_each(|g| *g = *g * T::of(flip));
    let terms =
        [REWARD, RESOURCE].map(|k| values.size[k] * reach + values.largest(k) + stage.spread[k]);
    if !(terms[0] + terms[1] + reach).is_finite() {
        return Ok(None);
    }
    let sweep = Sweep {
        stage,
        tableau,
        keep,
        flip,
        f,
        g,
        side: vec![flip; n],
        crossing: vec![0.0; n],
        noise: Noise::new(accuracy::rounding::<T>(n), terms),
        record: Recorder::new(n),
        pivots: 0,
    };
    sweep.run(context)
}

struct Sweep<'a, T> {
    stage: &'a StageForm<'a, T>,
    tableau: Tableau<'a, T>,
    keep: Keep,
    /// +1 top-down, −1 bottom-up. `g` and all prices here are multiplied by it.
    flip: f64,
    /// By state, with the observer last.
    f: Vec<T>,
    g: Vec<T>,
    /// +1 for a passive state and −1 for an active one.
    side: Vec<f64>,
    /// The price at which each state would switch, `−∞` if falling prices only confirm it.
    crossing: Vec<f64>,
    noise: Noise<f64>,
    record: Recorder,
    pivots: usize,
}

/// What one pass over the states finds.
struct Survey {
    highest_crossing: f64,
    least_resource: f64,
    /// Whether some `g` is zero, as far as rounding can tell.
    level: bool,
}

impl<T: Real> Sweep<'_, T> {
    fn run(mut self, context: Context) -> Result<Option<Path>> {
        let (stage, n) = (self.stage, self.side.len());
        let (widest, scale) = stage.price_scales();
        let floor = accuracy::price_floor(scale, n);
        // At a vanishing rate ε, prices of order 1/ε diverge, and gaps of order ε close.
        let vanishing = stage.vanishing();
        let (horizon, resolution) =
            (widest * accuracy::horizon(vanishing), RESOLUTION.max(1e3 * vanishing));
        let (promise, mut pcl, mut error) = (accuracy::promise(stage.arm.average), true, 0.0);

        // Start from the policy that is optimal at an infinite price.
        while let Some(j) = self.wrong_at_infinity() {
            (pcl, self.record.tied) = (false, true);
            if !self.switch(j, f64::INFINITY, context)? {
                return Ok(None);
            }
        }

        let (mut price, mut last_blur) = (f64::INFINITY, 0.0);
        loop {
            // Choose the state whose advantage reaches zero first.
            let survey = self.survey();
            pcl &= survey.least_resource > self.noise.tolerance[RESOURCE].max(vanishing.sqrt());
            let next = self.choose(survey.highest_crossing);
            let exact = survey.highest_crossing;
            let size = exact.abs().max(floor);
            let blur =
                next.map_or(0.0, |j| self.noise.in_advantage(exact) / self.g[j].approx().abs());
            let low = if exact.abs() > horizon { f64::INFINITY.copysign(exact) } else { exact };
            if next.is_some() {
                // The price cannot rise, so any rise is error that the estimate must own.
                let rise = if price.is_finite() { exact - price } else { 0.0 };
                error = largest(&[error, blur.max(rise) / size]);
            }
            if !(0.0..=HOPELESS).contains(&error) || exact.is_nan() {
                return Ok(None);
            }

            // Judge the states only once the price has really fallen, never inside a tie.
            let tie = resolution * size + (blur + last_blur).min(promise * size);
            if price > low && (low == f64::NEG_INFINITY || price - low > tie) {
                self.record_segment(price, low, survey.level, scale);
            } else {
                self.record.tied = true;
            }

            // Pivot.
            let Some(j) = next else { break };
            (price, last_blur) = (price.min(low), blur);
            pcl &= self.side[j] == self.flip;
            if !self.switch(j, low, context)? {
                return Ok(None);
            }
        }
        let unit = stage.unit[REWARD] / stage.unit[RESOURCE];
        Ok(Some(self.record.finish(self.flip * unit, floor * unit, pcl, error)))
    }

    /// The state whose action is the most wrong at an infinite price, where the least resource
    /// wins and, among equals, the most reward.
    fn wrong_at_infinity(&mut self) -> Option<usize> {
        let [f_zero, g_zero] = self.noise.tolerance;
        let mut worst = None;
        for (i, &side) in self.side.iter().enumerate() {
            let (f, g) = (side * self.f[i].approx(), side * self.g[i].approx());
            let wrong = g < -g_zero || (g <= g_zero && f > f_zero);
            self.crossing[i] = if wrong { -g } else { f64::NEG_INFINITY };
            if wrong && worst.is_none_or(|k| self.crossing[i] > self.crossing[k]) {
                worst = Some(i);
            }
        }
        worst
    }

    /// Computes every crossing. Only an advantage that is moving toward zero has one: a plain
    /// argmax of `f / g` is silently wrong on arms that are not PCL-indexable.
    fn survey(&mut self) -> Survey {
        let (n, zero, flip) = (self.side.len(), self.noise.tolerance[RESOURCE], self.flip);
        let (f, g, side, crossing) =
            (&self.f[..n], &self.g[..n], &self.side[..n], &mut self.crossing[..n]);
        vectorized!({
            let (mut highest, mut least, mut level) = (rank(f64::NEG_INFINITY), i64::MAX, 0u64);
            for i in 0..n {
                let (f, g) = (f[i].approx(), g[i].approx());
                let price = f / g + 0.0;
                crossing[i] = if side[i] * g > zero { price } else { f64::NEG_INFINITY };
                highest = highest.max(rank(crossing[i]));
                least = least.min(rank(flip * g));
                level |= u64::from(g.abs() <= zero);
            }
            Survey {
                highest_crossing: unrank(highest),
                least_resource: unrank(least),
                level: level != 0,
            }
        })
    }

    /// The state with the highest crossing, and of equals the first.
    fn choose(&self, highest: f64) -> Option<usize> {
        if highest == f64::NEG_INFINITY {
            return None;
        }
        if T::UNIT >= f64::UNIT {
            const BLOCK: usize = 32;
            let holds = |block: &[f64]| block.iter().fold(false, |any, &x| any | (x == highest));
            let skip = BLOCK * vectorized!(self.crossing.chunks(BLOCK).position(holds))?;
            return self.crossing[skip..].iter().position(|&x| x == highest).map(|k| skip + k);
        }
        // Crossings are rounded to f64, so those near the top are compared in full.
        let near = highest - 8.0 * f64::EPSILON * highest.abs();
        (0..self.side.len()).filter(|&i| self.crossing[i] >= near).reduce(|best, i| {
            let gap = self.f[i] * self.g[best] - self.f[best] * self.g[i];
            if gap.approx() * self.side[i] * self.side[best] > 0.0 { i } else { best }
        })
    }

    /// Switches state `j` at `price`. Returns false on a breakdown.
    fn switch(&mut self, j: usize, price: f64, context: Context) -> Result<bool> {
        let n = self.side.len();
        self.pivots += 1;
        if self.pivots.is_multiple_of(QUICK_PIVOTS.0) || n > QUICK_PIVOTS.1 {
            context.reach(self.pivots.min(n));
            context.check()?;
        }
        self.record.switched(j, price);
        self.side[j] = -self.side[j];
        let dropped = T::of(self.flip * DROPPED);
        if self.keep == Keep::Minimal && self.pivots == n {
            self.g[j] = dropped;
            return Ok(true);
        }
        let Some(pivot) = self.tableau.switch(j, &self.crossing, context)? else {
            return Ok(false);
        };
        let (f, g) = (self.f[j], self.g[j]);
        vectorized!({
            subtract_multiple(&mut self.f, f, pivot.row);
            subtract_multiple(&mut self.g, g, pivot.row);
        });
        // The same rule, for `j` itself, without its cancellation.
        self.f[j] = f * pivot.reciprocal;
        self.g[j] = if self.keep == Keep::Minimal { dropped } else { g * pivot.reciprocal };
        let size = pivot.size * pivot.reciprocal.approx();
        self.noise.pivot([f.approx(), g.approx()], pivot.peak, size);
        Ok((size + pivot.peak).is_finite() && self.pivots <= PIVOTS_A_STATE * (n + 1))
    }

    /// Records that the policy is optimal from `high` down to `low`.
    fn record_segment(&mut self, high: f64, low: f64, some_level: bool, scale: f64) {
        let (stage, n, [f_zero, g_zero]) = (self.stage, self.side.len(), self.noise.tolerance);
        let level = |i: usize| self.g[i].approx().abs() <= g_zero;
        let flat = |i: usize| level(i) && self.f[i].approx().abs() <= f_zero;
        let flats: Vec<usize> =
            if some_level { (0..n).filter(|&i| flat(i)).collect() } else { Vec::new() };
        // Calling a number zero is a judgement, and these two outcomes rest on it.
        if !flats.is_empty() || (some_level && (high - low).is_infinite()) {
            self.record.doubt = self.record.doubt.max(g_zero).max(f_zero / scale);
        }
        let earning = [(REWARD, self.f[n]), (RESOURCE, self.g[n] * T::of(self.flip))]
            .map(|(k, rate)| stage.total(k, rate));
        let sign = |i: usize| match self.side[i] {
            _ if some_level && flat(i) => Better::Either,
            ..0.0 => Better::Act,
            _ => Better::Rest,
        };
        self.record.segment(high, low, earning, flats, sign);
    }
}

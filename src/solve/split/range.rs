//! One range of prices: screened and censored, and then finished, swept or cut in two.

use super::cut::{Cut, Cutter};
use super::keep::{keep_unproven, spare_fill};
use super::screen::{ByEnd, Screen};
use super::switches::{Found, Gap, Switch};
use super::{Tolerances, censored::Censored, leaf::sweep_range};
use crate::answer::accuracy;
use crate::runtime::{Job, Result, memory};
use crate::solve::cost::{self, Size};
use std::sync::Arc;

/// Estimated crossings crowd at one end, so a cut keeps this share of the range from either. While
/// the estimates prove right, as they do in a large tie, the share is squared, down to the least.
const USUAL_MARGIN: f64 = 0.25;
const LEAST_MARGIN: f64 = 1e-3;
/// The median of this many estimates is near enough.
const SAMPLE: usize = 1000;

pub(super) struct PriceRange<'a> {
    pub tolerances: &'a Tolerances<'a>,
    arm: Arc<Censored>,
    ends: ByEnd<Arc<Cut>>,
    /// By state: whether it may switch in the range.
    undecided: Vec<bool>,
    history: History,
}

#[derive(Clone, Copy)]
pub(super) struct History {
    /// The size of the last policy that was solved.
    size: Size,
    /// The states of the arm before any range was censored.
    all_states: f64,
    margin: f64,
    /// The switches of the range, and of the last that could not be swept.
    switches: usize,
    unswept: usize,
    /// The nanoseconds that it may still spend before it gives up cutting.
    credit: f64,
    /// Those that a sweep takes for each switch: on the arm as far as it has been censored, and on the whole.
    a_switch: f64,
    a_switch_of_all: f64,
    pcl: bool,
}

impl History {
    pub fn new(size: Size, credit: f64, pcl: bool) -> Self {
        let a_switch = size.of_a_switch();
        Self {
            size,
            all_states: size.states,
            margin: USUAL_MARGIN,
            switches: 0,
            unswept: usize::MAX,
            credit,
            a_switch,
            a_switch_of_all: a_switch,
            pcl,
        }
    }

    /// Takes in the `size` of the policy at a cut. On the whole arm, that may fill in far more than the
    /// policies at the outermost prices did. The sweep is then dearer than it seemed, and censoring saves more.
    fn after_policy(mut self, size: Size) -> Self {
        if size.states == self.all_states {
            self.a_switch_of_all = self.a_switch_of_all.max(size.of_a_switch());
            self.a_switch = self.a_switch_of_all;
        }
        Self { size, ..self }
    }
}

pub(super) enum Advanced<'a> {
    Done(Found),
    Cut(Box<ByEnd<PriceRange<'a>>>),
}

impl<'a> PriceRange<'a> {
    pub fn states(&self) -> usize {
        self.arm.len()
    }

    /// Leaves the range to the ladder.
    fn abandon(self) -> Found {
        let switching = self.switching().map(|i| self.arm.states[i]).collect();
        let gap = Gap { high: self.ends[0].price, low: self.ends[1].price, switching };
        Found { gaps: vec![gap], ..Found::new(Vec::new(), false) }
    }

    pub fn advance(mut self, job: Job) -> Result<Advanced<'a>> {
        let Tolerances { leaf, scales, .. } = self.tolerances;
        let n = self.arm.len();
        let mut undecided = std::mem::take(&mut self.undecided);
        let switches = self.switching().count();
        let is_narrow = (0..n).all(|i| !undecided[i] || self.is_narrow_for(i));
        if is_narrow {
            return self.finish(switches).map(Advanced::Done);
        }
        if let Some(found) = self.lone_switch(&undecided) {
            return Ok(Advanced::Done(found));
        }
        self.history.switches = switches;
        if spare_fill(&self.arm, &mut undecided, &self.ends[0].active)? {
            self.censor(undecided, job)?;
        }

        let History { size, credit, a_switch_of_all, unswept, .. } = self.history;
        // With so little censored, the ladder is as quick, and is free of the censoring's rounding.
        let is_nearly_whole = leaf.is_none() && 2 * self.arm.len() > scales.own.len();
        let is_cheap = leaf.map_or(size.favours_sweeping(switches), |most| self.arm.len() <= most);
        let sweeps = (is_cheap || credit < 0.0) && switches < unswept / 2;
        if sweeps && let Some(done) = self.sweep(job)? {
            return Ok(done);
        }
        // A range that could not be swept may overdraw its credit, since the ladder will find it hard too.
        let overdraft = cost::OVERDRAFT * a_switch_of_all * (switches + 1) as f64;
        if (sweeps && is_cheap && is_nearly_whole) || self.history.credit < -overdraft {
            return Ok(Advanced::Done(self.abandon()));
        }
        for price in [self.median_price(), self.between(0.5)] {
            if let Some(parts) = self.cut(price, job)? {
                return Ok(Advanced::Cut(Box::new(parts)));
            }
        }
        // Sweeping the whole arm is the ladder's work.
        let is_whole = switches == scales.own.len() && leaf.is_none();
        let swept = if sweeps || is_whole { None } else { self.sweep(job)? };
        Ok(swept.unwrap_or_else(|| Advanced::Done(self.abandon())))
    }

    pub fn new(
        arm: Arc<Censored>,
        ends: ByEnd<Arc<Cut>>,
        history: History,
        tolerances: &'a Tolerances<'a>,
        job: Job,
    ) -> Result<Self> {
        let mut range = Self { tolerances, arm, ends, undecided: Vec::new(), history };
        range.undecided = range.screen().undecided(job)?;
        Ok(range)
    }

    fn screen(&self) -> Screen<'_> {
        Screen {
            arm: &self.arm,
            ends: self.ends.each_ref().map(|end| &**end),
            tolerances: self.tolerances,
        }
    }

    /// The states whose actions differ at the two ends.
    fn switching(&self) -> impl Iterator<Item = usize> {
        (0..self.arm.len()).filter(|&i| self.ends[0].active[i] != self.ends[1].active[i])
    }

    /// The price that is this share of the way down.
    fn between(&self, share: f64) -> f64 {
        self.ends[0].price - share * (self.ends[0].price - self.ends[1].price)
    }

    /// Whether the whole range is one price, as far as state `i` can tell.
    fn is_narrow_for(&self, i: usize) -> bool {
        let [high, low] = &self.ends;
        let state = self.arm.states[i];
        let blur = high.blur(i, self.tolerances).max(low.blur(i, self.tolerances));
        let blur = blur.min(self.tolerances.most_blur(state, low.price));
        let scale = self.tolerances.scales.price(state as usize);
        !accuracy::is_real(high.price - low.price, low.price, scale, blur)
    }

    /// About where state `i` switches.
    fn estimate(&self, i: usize) -> f64 {
        let [high, low] = &self.ends;
        let inside =
            |end: &Cut| Some(end.crossing(i)).filter(|x| (low.price..=high.price).contains(x));
        match (inside(high), inside(low)) {
            (Some(first), Some(second)) => first / 2.0 + second / 2.0,
            (Some(only), None) | (None, Some(only)) => only,
            (None, None) => {
                let [above, below] =
                    [high, low].map(|end| end.loss(i, self.tolerances).value.max(0.0));
                self.between(above / (above + below).max(f64::MIN_POSITIVE))
            }
        }
    }

    /// Finishes a range in which all the switches are one tie.
    fn finish(&self, switches: usize) -> Result<Found> {
        let switch = |i: usize| {
            let state = self.arm.states[i];
            let price = self.estimate(i);
            let error =
                self.ends[0].blur(i, self.tolerances).min(self.tolerances.most_blur(state, price));
            Switch { state, price: accuracy::reported(price, error), loose: true }
        };
        // The policies inside a tie have not been seen.
        let pcl = self.pcl_at_ends() && switches <= 1;
        Ok(Found::new(memory::collect(self.switching().map(switch))?, pcl))
    }

    /// Finishes a range in which just one state may switch. It does so at its crossing under either
    /// end's policy, if that is accurate enough.
    fn lone_switch(&self, undecided: &[bool]) -> Option<Found> {
        let mut open = (0..undecided.len()).filter(|&i| undecided[i]);
        let (Some(i), None) = (open.next(), open.next()) else { return None };
        let [high, low] = &self.ends;
        let state = self.arm.states[i];
        let sharp = |end: &Arc<Cut>| {
            let price = Some(end.crossing(i)).filter(|x| (low.price..=high.price).contains(x))?;
            let blur = self.tolerances.loss(end.gains[i], price).error / end.slope(i).abs();
            (blur <= self.tolerances.most_blur(state, price))
                .then(|| accuracy::reported(price, blur))
        };
        let price = self.ends.iter().find_map(sharp)?;
        let switch = Switch { state, price, loose: true };
        (high.active[i] != low.active[i]).then(|| Found::new(vec![switch], self.pcl_at_ends()))
    }

    fn pcl_at_ends(&self) -> bool {
        self.history.pcl && self.ends.iter().all(|end| end.is_positive())
    }

    fn censor(&mut self, mut keep: Vec<bool>, job: Job) -> Result<()> {
        let screen = self.screen();
        let History { size, switches, pcl, .. } = self.history;
        let in_doubt = pcl && !keep_unproven(&screen, &mut keep)?;
        let limits = size.limits(switches);
        let remains = self.arm.censor(&keep, &self.ends[0].active, limits, job)?;
        let work = remains.as_ref().map_or(limits.work, |remains| remains.work as f64);
        if let Some(remains) = remains.as_ref().filter(|_| in_doubt) {
            self.history.pcl = screen.unproven(&keep, &remains.exits)?.is_empty();
        }
        self.history.credit -= cost::A_SCREEN * size.of_a_policy() + cost::A_PRODUCT * work;
        let Some(mut remains) = remains else { return Ok(()) };
        self.history.size = size.censored(remains.arm.len() as f64, remains.arm.entries() as f64);
        let a_switch = self.history.size.of_a_switch().min(self.history.a_switch);
        self.history.credit += (self.history.a_switch - a_switch) * switches as f64;
        self.history.a_switch = a_switch;
        if !self.history.size.favours_sweeping(switches) {
            remains.reorder(job)?;
        }
        for end in &mut self.ends {
            *end = Arc::new(end.of_states(&remains.kept)?);
        }
        self.arm = Arc::new(remains.arm);
        Ok(())
    }

    fn sweep(&mut self, job: Job) -> Result<Option<Advanced<'a>>> {
        let found =
            sweep_range(&self.arm, self.history.size, self.screen().ends, self.tolerances, job)?;
        self.history.unswept = self.history.switches;
        self.history.credit -=
            cost::FAILED_SWEEPS * self.history.size.of_a_sweep(self.history.switches);
        Ok(found.map(|found| Advanced::Done(Found { pcl: found.pcl && self.history.pcl, ..found })))
    }

    fn median_price(&self) -> f64 {
        let sample = self.switching().step_by(self.history.switches / SAMPLE + 1);
        let mut prices: Vec<f64> = sample.map(|i| self.estimate(i)).collect();
        prices.sort_unstable_by(f64::total_cmp);
        // The cut goes between two estimates, since one at a crossing leaves that state in doubt.
        let median = match prices.len() / 2 {
            0 => self.between(0.5),
            half => prices[half - 1] / 2.0 + prices[half] / 2.0,
        };
        let margin = self.history.margin;
        median.min(self.between(margin)).max(self.between(1.0 - margin))
    }

    fn cut(&self, price: f64, job: Job) -> Result<Option<ByEnd<Self>>> {
        let [high, low] = &self.ends;
        if !(low.price < price && price < high.price) {
            return Ok(None);
        }
        let mut guess = high.active.clone();
        self.switching().for_each(|i| guess[i] ^= self.estimate(i) > price);
        let mut cutter = Cutter::new(&self.arm, self.tolerances);
        let Some(middle) = cutter.at(price, guess, job)?.map(Arc::new) else { return Ok(None) };
        let size = self.arm.size(&cutter.factors);
        let margin = self.history.margin;
        let part = |ends: ByEnd<&Arc<Cut>>| {
            let share = (ends[0].price - ends[1].price) / (high.price - low.price);
            let margin = if share < 1.1 * margin {
                (margin * margin).max(LEAST_MARGIN)
            } else {
                USUAL_MARGIN
            };
            let history = History { margin, ..self.history.after_policy(size) };
            Self::new(Arc::clone(&self.arm), ends.map(Arc::clone), history, self.tolerances, job)
        };
        let mut parts = [part([high, &middle])?, part([&middle, low])?];
        // The parts share what is left of the credit by their switches, so that threads decide nothing.
        let policies = cutter.rounds as f64 + 2.0 * cost::A_SCREEN;
        let credit = self.history.credit - policies * size.of_a_policy();
        let weights = parts.each_ref().map(|part| 1.0 + part.switching().count() as f64);
        for (part, weight) in parts.iter_mut().zip(weights) {
            part.history.credit = credit * weight / (weights[0] + weights[1]);
        }
        Ok(Some(parts))
    }
}

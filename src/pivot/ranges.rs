//! Records each range of prices that the sweep has passed, if rounding has left it clear. The sweep
//! follows only a path that it can tell from its own errors, and is otherwise [`Stuck`].

use super::course::{Course, Stuck, Swept};
use super::observer::Observer;
use super::probes::MOST_INPUT_BLUR;
use super::ratio_test::Patches;
use super::tableau::Line;
use super::{Sweep, rules};
use crate::answer::{Better, Estimate, Recorder, accuracy};
use crate::arm::StageForm;
use crate::kernel::Real;

pub(super) struct Ranges<'a> {
    course: Course<'a>,
    promise: f64,
    observer: Option<Observer>,
    /// The states whose two actions are the same in every respect.
    idle: Vec<usize>,
    /// The last breakpoint.
    last: Estimate,
    /// The side that the last state to switch was on before.
    pub side_left: f64,
    /// Whether no state has switched back.
    one_way: bool,
    /// Whether the record has reached the price at which the sweep may stop.
    pub is_finished: bool,
}

impl<'a> Ranges<'a> {
    /// The sweep starts on this `line`, at the price `high`.
    pub fn new<T: Real>(
        course: Course<'a>,
        form: &StageForm<T>,
        line: &Line<T>,
        high: f64,
    ) -> Self {
        let is_idle = |&i: &usize| line.sizes[i].point == 0.0 && line.sizes[i].ray == 0.0;
        Self {
            course,
            promise: accuracy::promise(course.arm.average),
            observer: (!course.start.is_empty())
                .then(|| Observer::new(form, course.direction.sign())),
            idle: (0..form.states()).filter(is_idle).collect(),
            last: Estimate { value: high, error: 0.0 },
            side_left: 0.0,
            one_way: true,
            is_finished: false,
        }
    }

    /// The error of a price that state `i` can bear.
    fn allowance(&self, i: usize, price: f64) -> f64 {
        accuracy::allowance(self.promise, price, self.course.scales.price(i))
    }

    /// The error of a price that every state can bear.
    fn strictest_allowance(&self, price: f64) -> f64 {
        accuracy::allowance(self.promise, price, self.course.scales.least_price)
    }
}

impl<T: Real> Sweep<'_, T> {
    /// Records the range that ends where state `j` has just switched, and that price as its index.
    pub fn record_breakpoint(&mut self, j: usize, record: &mut Recorder) -> Swept<()> {
        let price = self.breakpoint(j)?;
        self.record_range(record, price, Some(j))?;
        let last = Estimate { value: price.value.min(self.ranges.last.value), ..price };
        self.ranges.last = last;
        // A state with huge terms may switch at a price too blurred to vouch for the others.
        if last.error <= self.ranges.strictest_allowance(last.value) {
            record.confirm();
            self.ranges.is_finished = record.reaches(self.ranges.course.until);
        }
        if !self.ranges.is_finished {
            record.switched(j, self.reported(last, self.ranges.allowance(j, last.value)));
            self.ranges.one_way &= self.ranges.side_left == self.test.sign;
        }
        Ok(())
    }

    /// Records that no state switches below the last breakpoint, if every advantage, and the price
    /// too, clearly moves away for ever.
    pub fn record_last_range(&mut self, record: &mut Recorder) -> Swept<()> {
        // The first pivot starts the probes, and there may have been none.
        if let Some(sizes) = self.vectors.just_solved.take() {
            self.probes.restart(&sizes, 0.0, self.vectors.rounded().point);
        }
        self.vectors.c.copy_from_slice(&self.vectors.ray);
        let ray = self.vectors.rounded().ray;
        let price = self.probes.price_entry;
        let travel = self.probes.travel_along(ray, 0.0) * self.probes.input_blur;
        let clear = |i: usize, slope: f64| slope >= self.probes.slope_error(i, travel);
        let mut states = self.test.side.iter().enumerate().filter(|(_, side)| **side != 0.0);
        // While the price stays put, some state must still switch, if only one that was dropped.
        let price_falls = ray[price] > 0.0 && clear(price, ray[price]);
        if !(price_falls && states.all(|(i, side)| clear(i, -side * ray[i]))) {
            return Err(Stuck::Degenerate);
        }
        self.record_range(record, Estimate { value: f64::NEG_INFINITY, error: 0.0 }, None)
    }

    /// The price at which state `j` has just switched, if it is as accurate as promised.
    fn breakpoint(&self, j: usize) -> Swept<Estimate> {
        let value = -self.vectors.point[self.probes.price_entry].approx();
        let error = self.probes.error(self.probes.price_entry);
        let allowance = self.ranges.allowance(j, value);
        self.tolerate(2.0 * error / allowance)?;
        // The price cannot rise, so any rise is error too.
        let last = self.ranges.last;
        self.tolerate((value - last.value - last.error.min(allowance / 2.0)) / allowance)?;
        let value =
            self.reported(Estimate { value, error }, self.ranges.strictest_allowance(value));
        Ok(Estimate { value, error })
    }

    /// Records that the policy along `c` is optimal from the last breakpoint down to `low`. That is
    /// the present policy, but for any state that has just `switched`.
    fn record_range(
        &mut self,
        record: &mut Recorder,
        low: Estimate,
        switched: Option<usize>,
    ) -> Swept<()> {
        let Ranges { last: high, course, ref idle, ref observer, .. } = self.ranges;
        let blur = (high.error + low.error).min(self.ranges.strictest_allowance(low.value));
        let is_real =
            accuracy::is_real(high.value - low.value, low.value, course.scales.least_price, blur);
        if switched.is_some() && !is_real {
            record.tied = true;
            return Ok(());
        }
        let ends = if switched.is_some() { &[low.value, high.value][..] } else { &[high.value] };
        for (gaps, &price) in self.test.unsettled.iter().zip(ends).filter(|(gaps, _)| gaps.any()) {
            self.settle(gaps, price)?;
        }
        let earning = observer.as_ref().map(|x| x.earning(&mut self.vectors, &self.probes));
        let better = |i: usize| match self.test.side[i] {
            _ if switched == Some(i) => Better::of(self.ranges.side_left < 0.0),
            _ if idle.binary_search(&i).is_ok() => Better::Either,
            0.0 => Better::of(self.test.sign > 0.0),
            side => Better::of(side < 0.0),
        };
        let earning = earning.transpose()?.unwrap_or_default();
        record.segment(high.value, low.value, earning, &[], better);
        record.pcl &= self.ranges.one_way && self.test.all_positive;
        Ok(())
    }

    /// Fails unless the states that have these `gaps` at `price` settle along `c`.
    fn settle(&self, gaps: &Patches, price: f64) -> Swept<()> {
        let price_slope = self.vectors.c[self.probes.price_entry].approx();
        for (i, gap) in gaps.entries().filter(|&(_, gap)| gap != 0.0) {
            let gap = gap / self.ranges.allowance(i, price);
            let slope = self.vectors.c[i].approx();
            if !rules::settles(gap, slope, price_slope) {
                self.tolerate(gap * (price_slope / slope).abs())?;
            }
        }
        Ok(())
    }

    /// Zero if the price cannot be told from zero, and that is within the `allowance`.
    fn reported(&self, price: Estimate, allowance: f64) -> f64 {
        accuracy::reported(price.value, (price.error * self.probes.input_blur).min(allowance / 2.0))
    }

    /// Fails if an error is more than what is allowed, of which it is `excess` times.
    fn tolerate(&self, excess: f64) -> Swept<()> {
        let blur = excess * self.probes.input_blur * self.ranges.promise;
        match excess {
            ..=1.0 => Ok(()),
            _ if blur <= MOST_INPUT_BLUR => Err(Stuck::Imprecise),
            _ => Err(Stuck::Degenerate),
        }
    }
}

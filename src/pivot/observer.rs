//! The *observer* is one more entry of the sweep's vectors: the value of the policy from a start
//! distribution. It gives the reward and the resource of every policy on the path, for the bound.

use super::course::{Stuck, Swept};
use super::{Probes, Vectors};
use crate::answer::{Estimate, accuracy};
use crate::arm::{ByEarning, EARNINGS, RESOURCE, REWARD, StageForm};
use crate::kernel::Real;

/// What turns its entries into the caller's totals.
pub(super) struct Observer {
    centres: ByEarning<f64>,
    units: ByEarning<f64>,
    scales: ByEarning<f64>,
    promise: f64,
    sign: f64,
}

impl Observer {
    pub fn new<T: Real>(form: &StageForm<T>, sign: f64) -> Self {
        let centres = form.centre.map(T::approx);
        let units = EARNINGS.map(|k| form.total_unit(k));
        let promise = accuracy::promise(form.arm.average);
        Self { centres, units, scales: form.scales.least, promise, sign }
    }

    /// The total reward and resource of the policy that passes through the point along `c`.
    pub fn earning<T: Real>(
        &self,
        vectors: &mut Vectors<T>,
        probes: &Probes,
    ) -> Swept<ByEarning<f64>> {
        let price = probes.price_entry;
        let own = price - 1;
        let c = vectors.rounded().c;
        let travel = probes.travel_along(c, 0.0) / c[price].abs();
        let Vectors { point, c, .. } = vectors;
        let slope = c[own] / c[price];
        let steepness = slope.approx().abs();
        let error = probes.slope_error(own, travel) + steepness * probes.slope_error(price, travel);
        let resource = Estimate { value: self.sign * slope.approx(), error };
        let reward = Estimate {
            value: (point[own] - point[price] * slope).approx(),
            error: probes.error(own)
                + steepness * probes.error(price)
                + point[price].approx().abs() * error,
        };
        Ok([self.total(REWARD, reward)?, self.total(RESOURCE, resource)?])
    }

    fn total(&self, k: usize, Estimate { value, error }: Estimate) -> Swept<f64> {
        let centre = self.centres[k];
        let total = Estimate { value: value + centre, error: error + f64::EPSILON * centre.abs() };
        Ok(total.within(self.promise, self.scales[k]).ok_or(Stuck::Imprecise)? * self.units[k])
    }
}

//! The paper's metrics `F`, `G`, `f` and `g` of one active set.

use crate::accuracy::{self, RESOLUTION};
use crate::error::Result;
use crate::initial::{DenseSystem, SparseSystem, Storage};
use crate::ladder::{LONG_RATES, Long};
use crate::model::{Checked, RESOURCE, REWARD, StageForm};
use crate::real::{Double, Real, largest};
use crate::runtime::Context;

/// By state. Under the average criterion, totals are per unit time and marginals are limits.
pub struct Evaluation {
    pub totals: [Vec<f64>; 2],
    pub marginals: [Vec<f64>; 2],
    /// `f − price·g`, which can be finite where `f` and `g` diverge.
    pub advantage: Vec<f64>,
}

/// `None` if the promised accuracy is out of reach.
pub fn evaluate(
    arm: &Checked,
    active: &[bool],
    price: f64,
    context: Context,
) -> Result<Option<Evaluation>> {
    let storage = Storage::new(arm);
    let mut found = attempt::<f64>(arm, &storage, active, price, 0.0, context)?;
    if found.is_none() {
        found = attempt::<Double>(arm, &storage, active, price, 0.0, context)?;
    }
    if found.is_none() {
        found = attempt::<Long>(arm, &storage, active, price, LONG_RATES[1], context)?;
    }
    Ok(found)
}

fn attempt<T: Real>(
    arm: &Checked,
    storage: &Storage,
    active: &[bool],
    price: f64,
    vanishing: f64,
    context: Context,
) -> Result<Option<Evaluation>> {
    let n = arm.states();
    let stage = StageForm::<T>::new(arm, vanishing, 0, context)?;
    let (values, condition) = match storage.plan::<T>(context)?.sparse {
        Some(ordering) => {
            let mut system = SparseSystem::new(&stage, ordering, &[], context)?;
            if !system.factor(active, context)? {
                return Ok(None);
            }
            (system.values(active), 1.0)
        }
        None => {
            let system = DenseSystem::new(&stage, active, context)?;
            (system.values, system.condition)
        }
    };
    let magnified = |k: usize| condition * values.largest(k) + values.size[k];
    let sizes = [REWARD, RESOURCE].map(|k| magnified(k) / stage.spread[k].max(f64::MIN_POSITIVE));
    let error = accuracy::rounding::<T>(n) * largest(&[condition, sizes[0], sizes[1]]);
    if !(0.0..=accuracy::promise(false)).contains(&error) {
        return Ok(None);
    }

    let horizon = accuracy::horizon(stage.vanishing());
    let per_stage = |value: T, scale: f64, unit: f64| match value.approx() {
        value if value.abs() > horizon * scale => f64::INFINITY.copysign(value),
        value => value * unit * stage.time_unit,
    };
    let totals = [REWARD, RESOURCE].map(|k| {
        let total = |&value: &T| stage.total(k, stage.rate * value + values.level[k]);
        values.relative[k].iter().map(total).collect()
    });
    let both = values.marginals(&stage, &[], context)?;
    let marginals = [REWARD, RESOURCE].map(|k| {
        both[k][..n].iter().map(|&x| per_stage(x, stage.spread[k], stage.unit[k])).collect()
    });
    let price = price * stage.unit[RESOURCE] / stage.unit[REWARD];
    let scale = stage.spread[REWARD] + price.abs();
    let advantage = (0..n).map(|i| {
        // A state whose crossing is this very price is indifferent, however large its `g`.
        let charge = T::of(price) * both[RESOURCE][i];
        let net = both[REWARD][i] - charge;
        if net.approx().abs() <= RESOLUTION * charge.approx().abs() { T::zero() } else { net }
    });
    let advantage = advantage.map(|x| per_stage(x, scale, stage.unit[REWARD])).collect();
    Ok(Some(Evaluation { totals, marginals, advantage }))
}

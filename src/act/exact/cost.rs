//! What a problem would take, from its shape alone, so that one that is too large is refused at once.

use super::Problem;
use super::numbering::order;
use crate::kernel::Real;
use std::collections::BTreeMap;

/// The nanoseconds of one choice of a copy, beside those of each entry of its row for each number in
/// the table that it leaves.
const A_CHOICE: f64 = 8.0;
const AN_ENTRY: f64 = 0.6;
/// Those that a pass spends on each joint state, and in continuous time on each of its rates.
const A_STATE: f64 = 20.0;
const A_RATE: f64 = 4.0;
/// Uses of the resource are told apart down to this share of the largest that is allowed.
const FINEST_USE: f64 = 1.0 / 1024.0;
/// The bytes of a joint state, for all the tables of values; and of each of its copies.
const STATE_BYTES: f64 = 130.0;
const COPY_BYTES: f64 = 12.0;

#[derive(Clone, Copy)]
pub struct Cost {
    /// Of one pass over all the joint states.
    pub nanoseconds: f64,
    pub bytes: f64,
}

impl Cost {
    pub(super) fn multiply_adds(self) -> f64 {
        self.nanoseconds / f64::COST.in_product
    }
}

/// The states in which an arm may take one action, their least resource and their mean entries.
struct Offer {
    states: f64,
    resource: f64,
    entries: f64,
}

/// By number of copies, from 0 to `most`: how many multisets they make of so many `states`.
fn multisets(states: f64, most: usize) -> Vec<f64> {
    let mut sizes = vec![1.0];
    (1..=most).for_each(|k| sizes.push(sizes[k - 1] * (states + k as f64 - 1.0) / k as f64));
    sizes
}

impl Problem<'_> {
    /// It counts the beginnings of joint actions that can still keep the budget.
    pub fn cost(&self) -> Cost {
        let shapes = self.shapes();
        let offers: Vec<_> = self.cohorts_by_axis().iter().map(|own| self.offers(own[0])).collect();
        let uses = |axis: usize, end: fn(&[Offer]) -> Option<&Offer>| {
            end(&offers[axis]).map_or(0.0, |x| x.resource)
        };
        let of_all = |end| {
            (0..shapes.len()).map(|axis| shapes[axis].1 as f64 * uses(axis, end)).sum::<f64>()
        };
        let mut later = [of_all(<[_]>::first), of_all(<[_]>::last)];
        let budgets = || {
            self.system.budgets.iter().map(|budget| budget.clamp(later[0], later[1].max(later[0])))
        };
        let high = budgets().fold(0.0, f64::max);
        let is_exact = self.system.arms.counted && !self.system.at_most && self.policy.is_none();
        let low = if is_exact { budgets().fold(high, f64::min).floor() } else { 0.0 };
        let grain = if self.system.arms.counted || high == 0.0 { 1.0 } else { FINEST_USE * high };

        let size: f64 = shapes
            .iter()
            .map(|&(states, copies)| multisets(states as f64, copies)[copies])
            .product();
        let most_beginnings = if self.policy.is_some() { size } else { f64::INFINITY };
        let mut stride = size;
        let mut contracting = 0.0;
        let mut rates = 0.0;
        // By what they use, in grains: how many ways the earlier axes have to choose.
        let mut before = BTreeMap::from([(0, 1.0)]);
        for axis in order(&shapes) {
            let (states, copies) = shapes[axis];
            let sizes = multisets(states as f64, copies);
            stride /= sizes[copies];
            let most = uses(axis, <[_]>::last);
            later = [
                later[0] - copies as f64 * uses(axis, <[_]>::first),
                later[1] - copies as f64 * most,
            ];
            // The same, by how many of this axis's copies have chosen.
            let mut ways = vec![BTreeMap::<u64, f64>::new(); copies + 1];
            ways[0] = before;
            let mut beginnings = vec![0.0; copies + 1];
            let mut entries = 0f64;
            for offer in &offers[axis] {
                let alike = multisets(offer.states, copies);
                entries = entries.max(offer.entries);
                rates += copies.min(states) as f64 * (1.0 + offer.entries);
                for chosen in (0..copies).rev() {
                    for (grains, count) in ways[chosen].clone() {
                        for more in 1..=copies - chosen {
                            let used = grains as f64 * grain + more as f64 * offer.resource;
                            let left = (copies - chosen - more) as f64;
                            if used + left * offer.resource + later[0] > high + grain / 2.0 {
                                break;
                            } else if used + left * most + later[1] >= low {
                                *ways[chosen + more]
                                    .entry((used / grain).round() as u64)
                                    .or_default() += count * alike[more];
                                beginnings[chosen + more] += count * alike[more];
                            }
                        }
                    }
                }
            }
            for (chosen, count) in beginnings.iter().enumerate() {
                contracting += count.min(most_beginnings)
                    * (A_CHOICE + AN_ENTRY * entries * sizes[copies - chosen] * stride);
            }
            before = ways.pop().unwrap_or_default();
        }

        let joint_actions = before.values().sum::<f64>().min(most_beginnings);
        let passing = match self.system.arms.continuous {
            true => A_RATE * rates * size + A_CHOICE * joint_actions,
            false => contracting,
        };
        let copies = self.axes.len() as f64 * (COPY_BYTES + self.horizon.unwrap_or(0) as f64);
        Cost { nanoseconds: passing + A_STATE * size, bytes: size * (STATE_BYTES + copies) }
    }

    /// By action of a cohort's arm, for those that are allowed somewhere.
    fn offers(&self, cohort: usize) -> Vec<Offer> {
        let place = self.system.place(&self.system.cohorts[cohort]);
        let of_action = |action: usize| {
            let choices =
                (0..place.states).map(move |i| &self.system.arms.choices_of(place, 0, i)[action]);
            let allowed = choices.filter(|choice| choice.is_allowed());
            let states = allowed.clone().count() as f64;
            let entries =
                allowed.clone().map(|choice| choice.entries().len()).sum::<usize>() as f64 / states;
            Some(Offer {
                states,
                resource: allowed.map(|choice| choice.resource).reduce(f64::min)?,
                entries,
            })
        };
        let mut offers: Vec<_> = (0..place.actions).filter_map(of_action).collect();
        offers.sort_by(|a, b| a.resource.total_cmp(&b.resource));
        offers
    }
}

//! The ordinary sweep of a censored arm, over one range of prices.

use super::censored::{Censored, SIZE, Step};
use super::switches::{Found, Switch};
use super::{Tolerances, cut::Cut, screen::ByEnd};
use crate::answer::{Better, Path, Recorder, accuracy};
use crate::arm::{Derived, RESOURCE, REWARD, Scales};
use crate::kernel::{Double, Effort, Real, Rows};
use crate::pivot::{Course, Direction, Keep, RangeEnds, Stuck, Swept, rounding_unit, sweep};
use crate::runtime::{Job, Result, memory};
use crate::solve::{cost, cost::Size, problem::Problem};

/// Each censoring rounds an arm's numbers again, as if their terms were this many times larger.
const ROUNDINGS: f64 = 2.0;

/// `None` if the sweep cannot vouch for its path.
pub fn sweep_range(
    arm: &Censored,
    size: Size,
    [high, low]: ByEnd<&Cut>,
    tolerances: &Tolerances,
    job: Job,
) -> Result<Option<Found>> {
    // The sweep's errors grow with its distance from price 0, so prices count from the range.
    let origin = 0f64.clamp(low.price, high.price);
    let derived = derived(arm, tolerances.rate, origin)?;
    let derived = derived.checked(tolerances.rate)?;
    let range_ends = RangeEnds([high, low].map(|end| (end.price - origin, &end.active[..])));
    // The arm's numbers were rounded in float64, however many digits the sweep has.
    let problem = |coarseness: f64| {
        let rounded = memory::collect(arm.steps.iter().map(|steps| {
            steps.map(|Step { earned, .. }| {
                let [reward, resource] = [earned[REWARD + SIZE], earned[RESOURCE + SIZE]];
                [reward + origin.abs() * resource, resource]
                    .map(|size| coarseness * ROUNDINGS * size)
            })
        }))?;
        let scales = Scales { rounded, ..tolerances.scales.of_part(&arm.states, origin.abs()) };
        let mut problem = Problem::with(&derived, scales);
        problem.by_components =
            arm.by_components.then_some(Effort { fill: size.fill, work: size.work });
        Ok(problem)
    };

    // Errors grow least from the end at which the pivots to come are most alike.
    let spread = |end: &Cut| {
        let slopes =
            (0..arm.len()).filter(|&i| high.active[i] != low.active[i]).map(|i| end.slope(i).abs());
        let (least, most) = slopes.fold((f64::INFINITY, 0.0), |(a, b), x| (x.min(a), x.max(b)));
        most / least
    };
    let first = if spread(high) <= spread(low) { Direction::TopDown } else { Direction::BottomUp };
    let in_float64 = problem(1.0)?;
    let job = job.quiet();
    let mut swept = sweep_from_end::<f64>(&in_float64, range_ends, first, job)?;
    // Where digits are lacking they mostly are from the other end too, so more are tried if they can be.
    let takes_more_digits = |swept: &Swept<Path>| {
        matches!(swept, Err(Stuck::Imprecise)) && arm.len() <= cost::MOST_IN_DOUBLE
    };
    if swept.is_err() && !takes_more_digits(&swept) {
        swept = sweep_from_end::<f64>(&in_float64, range_ends, first.reversed(), job)?;
    }
    if takes_more_digits(&swept) {
        let coarseness = f64::UNIT / rounding_unit::<Double>(accuracy::promise(false));
        swept = sweep_from_end::<Double>(&problem(coarseness)?, range_ends, first, job)?;
    }
    Ok(swept.ok().and_then(|path| switches(arm, [high, low], &path, origin, tolerances)))
}

fn sweep_from_end<T: Real>(
    problem: &Problem,
    range_ends: RangeEnds,
    direction: Direction,
    job: Job,
) -> Result<Swept<Path>> {
    let until = -range_ends.entry(direction.reversed()).0;
    let course = problem.course::<T>(Keep::Reduced, direction, job)?;
    let mut record = Recorder::new(problem.states());
    let swept =
        sweep::<T>(Course { until, range_ends: Some(range_ends), ..course }, &mut record, job)?;
    Ok(swept.map(|()| record.finish(direction.sign())))
}

/// The switches that lead from the policy at one end to that at the other. The path's prices count from
/// `origin`, and may go beyond the ends.
fn switches(
    arm: &Censored,
    ends: ByEnd<&Cut>,
    path: &Path,
    origin: f64,
    tolerances: &Tolerances,
) -> Option<Found> {
    let mut active = Better::policy(&path.first);
    let mut switches = Vec::new();
    let mut changes = path.changes.iter().peekable();
    for (end, inside) in ends.into_iter().zip([false, true]) {
        while let Some(change) = changes.next_if(|change| change.price + origin > end.price) {
            let state = arm.states[change.state];
            let price = change.price + origin;
            if inside {
                switches.push(Switch { state, price, loose: false });
            }
            active[change.state] ^= true;
        }
        // The sweep and the cut may disagree about a state that switches right there.
        for i in (0..arm.len()).filter(|&i| active[i] != end.active[i]) {
            let state = arm.states[i];
            let price = end.price;
            let is_there = (end.crossing(i) - price).abs() <= tolerances.most_blur(state, price);
            switches.push(is_there.then_some(Switch { state, price, loose: true })?);
        }
    }
    Some(Found::new(switches, path.pcl))
}

/// The censored arm, with prices that count from `origin`.
fn derived(arm: &Censored, rate: f64, origin: f64) -> Result<Derived> {
    let mut derived = Derived::new(arm.len(), arm.moves.each_ref().map(Rows::entries))?;
    for (i, steps) in arm.steps.iter().enumerate() {
        for (action, &Step { earned, leak }) in steps.iter().enumerate() {
            let length = leak / rate;
            let per_time = |amount: f64| if length > 0.0 { amount / length } else { 0.0 };
            let net = earned[REWARD] - origin * earned[RESOURCE];
            let rates = [per_time(net), per_time(earned[RESOURCE])];
            derived.push(action, arm.moves[action].row(i), rates, length, true)?;
        }
    }
    Ok(derived)
}

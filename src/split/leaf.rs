//! The ordinary sweep of a censored arm, over one range of prices.

use super::Standards;
use super::censored::{Censored, SIZE, Step};
use super::cut::Cut;
use super::screen::ByEnd;
use super::switches::{Found, Pcl, Switch};
use crate::error::Result;
use crate::model::{Checked, Grid, Matrix, Model, RESOURCE, REWARD, Timing};
use crate::path::{Better, Path};
use crate::pivot::{Direction, sweep};
use crate::problem::{End, Problem, Task};
use crate::runtime::{Context, memory};
use crate::tableau::Keep;

/// Each censoring rounds an arm's numbers again, as if their terms were this many times larger.
const ROUNDINGS: f64 = 2.0;
const LENGTH: usize = 2;

/// One action of the arm, as a [`Model`] borrows it.
#[derive(Default)]
struct Action {
    starts: Vec<i64>,
    columns: Vec<i64>,
    values: Vec<f64>,
    /// By state: its reward and resource per unit of time, and the length of its stage.
    steps: Vec<[f64; 3]>,
}

/// `None` if the sweep cannot vouch for its path.
pub(super) fn sweep_range(
    arm: &Censored,
    [high, low]: ByEnd<&Cut>,
    standards: &Standards,
    context: Context,
) -> Result<Option<Found>> {
    // The sweep's errors grow with its distance from price 0, so prices count from the range.
    let origin = 0f64.clamp(low.price, high.price);
    let actions = [
        Action::new(arm, 0, standards.rate, origin)?,
        Action::new(arm, 1, standards.rate, origin)?,
    ];
    let column = |k: usize| {
        actions.each_ref().map(|x| Grid {
            data: &x.steps.as_flattened()[k..],
            row_stride: 3,
            col_stride: 0,
        })
    };
    let derived = Checked::derived(Model {
        states: arm.len(),
        transitions: actions.each_ref().map(|Action { starts, columns, values, .. }| {
            Matrix::Sparse { starts, columns, values }
        }),
        rewards: column(REWARD),
        resources: column(RESOURCE),
        allowed: None,
        timing: Timing::Stages { rate: standards.rate, lengths: column(LENGTH) },
        row_tolerance: [0.0; 2],
    })?;
    let rounded = memory::collect((0..arm.len()).map(|i| {
        arm.steps[i].map(|Step { earned, .. }| {
            let [reward, resource] = [earned[REWARD + SIZE], earned[RESOURCE + SIZE]];
            [reward + origin.abs() * resource, resource].map(|size| ROUNDINGS * size)
        })
    }))?;
    let mut problem =
        Problem::with(&derived, standards.scales.of_part(&arm.states, origin.abs(), rounded));
    problem.window =
        Some([high, low].map(|end| End { price: end.price - origin, active: &end.active }));
    let (sparse, context) = (problem.plan::<f64>(Task::Sweep, context)?.sparse, context.quiet());

    // Errors grow least from the end at which the pivots to come are most alike.
    let spread = |end: &Cut| {
        let slopes =
            (0..arm.len()).filter(|&i| high.active[i] != low.active[i]).map(|i| end.slope(i).abs());
        let (least, most) = slopes.fold((f64::INFINITY, 0.0), |(a, b), x| (x.min(a), x.max(b)));
        most / least
    };
    let first = if spread(high) <= spread(low) { Direction::TopDown } else { Direction::BottomUp };
    for direction in [first, first.reversed()] {
        if let Ok(path) = sweep::<f64>(&problem, sparse, Keep::Reduced, direction, &[], context)? {
            return Ok(switches(arm, [high, low], (&path, origin), standards));
        }
    }
    Ok(None)
}

/// Those that lead from the policy at one end to that at the other. The path's prices count from
/// `origin`, and may go beyond the ends.
fn switches(
    arm: &Censored,
    ends: ByEnd<&Cut>,
    (path, origin): (&Path, f64),
    standards: &Standards,
) -> Option<Found> {
    let mut active: Vec<bool> = path.first.iter().map(|&better| better == Better::Act).collect();
    let (mut switches, mut changes) = (Vec::new(), path.changes.iter().peekable());
    for (end, inside) in ends.into_iter().zip([false, true]) {
        while let Some(change) = changes.next_if(|change| change.price + origin > end.price) {
            let (state, price) = (arm.states[change.state], change.price + origin);
            switches.extend(inside.then_some(Switch { state, price, loose: false }));
            active[change.state] ^= true;
        }
        // The sweep and the cut may disagree about a state that switches right there.
        for i in (0..arm.len()).filter(|&i| active[i] != end.active[i]) {
            let (state, price) = (arm.states[i], end.price);
            ((end.crossing(i) - price).abs() <= standards.most_blur(state, price)).then_some(())?;
            switches.push(Switch { state, price, loose: true });
        }
    }
    Some(Found { switches, pcl: Pcl::of(path.pcl) })
}

impl Action {
    fn new(arm: &Censored, action: usize, rate: f64, origin: f64) -> Result<Self> {
        let mut own = Self { starts: vec![0], ..Self::default() };
        memory::grow(&mut own.columns, arm.moves[action].entries())?;
        memory::grow(&mut own.values, arm.moves[action].entries())?;
        memory::grow(&mut own.steps, arm.len())?;
        for (i, steps) in arm.steps.iter().enumerate() {
            let (earned, length) = (steps[action].earned, steps[action].leak / rate);
            for (j, weight) in arm.moves[action].row(i) {
                own.columns.push(j as i64);
                own.values.push(weight);
            }
            own.starts.push(own.values.len() as i64);
            let per_time = |amount: f64| if length > 0.0 { amount / length } else { 0.0 };
            let net = earned[REWARD] - origin * earned[RESOURCE];
            own.steps.push([per_time(net), per_time(earned[RESOURCE]), length]);
        }
        Ok(own)
    }
}

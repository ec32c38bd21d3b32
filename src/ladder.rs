//! Climbs from the quickest way of tracing an arm to the surest, and stops at the first whose
//! answer can be trusted. A rung that cannot vouch for its answer reports nothing.

use crate::error::Result;
use crate::iteration::walk;
use crate::path::Path;
use crate::pivot::{Direction, Stuck, sweep};
use crate::problem::{Problem, Task};
use crate::real::Double;
use crate::runtime::Context;
use crate::tableau::Keep;

/// A path within the promised accuracy, or `None` if no rung reaches it. Its earnings are from the
/// distribution `start`, unless that is empty.
pub(crate) fn climb(
    problem: &Problem,
    mut keep: Keep,
    direction: Direction,
    start: &[f64],
    context: Context,
) -> Result<Option<Path>> {
    let sparse = problem.plan::<f64>(Task::Sweep, context)?.sparse;
    if keep == Keep::Minimal {
        // Inside a tie a state may have to switch back, which the minimal tableau cannot see.
        match sweep::<f64>(problem, sparse, keep, direction, start, context)? {
            Ok(path) if !path.tied => return Ok(Some(path)),
            _ => keep = Keep::Reduced,
        }
    }

    // Errors made at large prices spoil the small ones, so the direction matters.
    let mut promising = Vec::new();
    for direction in [direction, direction.reversed()] {
        match sweep::<f64>(problem, sparse, keep, direction, start, context)? {
            Ok(path) => return Ok(Some(path)),
            Err(Stuck::Imprecise) => promising.push(direction),
            Err(_) => {}
        }
    }

    for direction in promising {
        let plan = problem.plan::<Double>(Task::Sweep, context)?;
        let one_policy = problem.plan::<f64>(Task::OnePolicy, context)?.nanoseconds;
        if plan.nanoseconds < one_policy * problem.states() as f64
            && let Ok(path) =
                sweep::<Double>(problem, plan.sparse, keep, direction, start, context)?
        {
            return Ok(Some(path));
        }
    }
    walk(problem, start, context)
}

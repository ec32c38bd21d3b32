//! What a path says of an arm: its indices, or a witness that there are none.

use super::{iteration::is_fragile, problem::Problem};
use crate::answer::{Better, Path, Violation, Witness, levels};
use crate::arm::Checked;
use crate::runtime::{Job, Result};

/// A range of prices this narrow, beside their size, may have been opened by the input's rounding.
const NARROW: f64 = 1e-5;

/// The indices, or a witness that rounding the input cannot have made; `None` if that is unclear.
pub fn verdict(
    problem: &Problem,
    path: &mut Path,
    job: Job,
) -> Result<Option<std::result::Result<Vec<f64>, Witness>>> {
    let n = states_of(problem.arm);
    let entries = problem.states();
    'violations: loop {
        let Violation { witness, active, passive, .. } = match indices(problem, path) {
            Ok(index) => return Ok(Some(Ok(index))),
            Err(violation) => violation,
        };
        for test in [active, passive].into_iter().filter(|test| test.width < NARROW) {
            for decision in (witness.state % n..entries).step_by(n) {
                if !problem.arm.model.has_choice(decision)
                    || path.better(test.segment)[decision] == Better::Either
                {
                    continue;
                }
                match is_fragile(problem, path, decision, test, job)? {
                    None => return Ok(None),
                    Some(false) => {}
                    Some(true) => {
                        path.make_indifferent(decision, test.segment);
                        continue 'violations;
                    }
                }
            }
        }
        return Ok(Some(Err(witness)));
    }
}

/// Whether the top of a path already holds a clear witness, which no lower price can undo.
pub fn is_refuted(problem: &Problem, top: &Path) -> bool {
    top.is_in_range() && indices(problem, top).is_err_and(|violation| violation.clarity >= NARROW)
}

fn indices(problem: &Problem, path: &Path) -> std::result::Result<Vec<f64>, Violation> {
    let by_level = has_levels(problem.arm).then(|| levels(path, states_of(problem.arm)));
    by_level.as_ref().unwrap_or(path).indices(&problem.scales)
}

/// The arm's own states, which with more than two actions are fewer than its decisions.
pub fn states_of(arm: &Checked) -> usize {
    arm.model.timing.deciding_states().unwrap_or(arm.given_states())
}

/// Whether it has more than two actions.
pub fn has_levels(arm: &Checked) -> bool {
    states_of(arm) < arm.given_states()
}

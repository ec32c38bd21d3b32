"""Indices over a finite horizon."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arm import Arm, data_of_each, door_for
from .._arm.assemble import broadcast
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.memory import ensure_fits
from .._bridge.progress import Progress, reporter
from .._errors import ModelError, public
from .._input import numbers
from .._input.door import Door
from .._input.numbers import Numbers
from .solution import Levels, Solution
from .solve import tolerates
from .unpack import solution_of

# The core numbers the pairs of a step and a state in 32 bits.
_MOST_PAIRS = 2**31


@public
def finite_horizon(
    arm: Arm | Sequence[Arm],
    horizon: int,
    *,
    terminal: ArrayLike = 0.0,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
    progress: Progress = None,
) -> Solution:
    """The index of every state at every step of a programme that ends after `horizon` steps.

    `index[..., t, i]` is the highest price, charged at all steps, at which acting pays in state `i`
    at step `t`. Step 0 is the first, and `discount=1` is the plain sum. A witness has a `step`.

    Args:
        arm: an arm or a batch in discrete time; or a list of those, one for each step.
        terminal: by state, the reward for being there after the last step.
        errors, threads, progress: as in `solve`.
    """
    steps, length = data_of_each("arm", arm), numbers.whole_number("horizon", horizon, 1)
    if not isinstance(arm, Arm) and len(steps) != length:
        raise ModelError(
            f"arm is a list of {len(steps)}; it must have one for each of the {length} steps"
        )
    door, n = Door(), steps[0].states
    names = [f"arm[{t}]" for t in range(length)] if len(steps) > 1 else ["arm"]
    for name, step in zip(names, steps, strict=True):
        require_steps(name, step)
        if step.states != n:
            raise ModelError(f"{name} has {step.states} states, but arm[0] has {n}")
        door.take(step.labels)
    final = terminal_rewards(steps[0]._replace(labels=door.labels), terminal)
    leading = {name: step.shape for name, step in zip(names, steps, strict=True)}
    shape = broadcast(leading | {"terminal": np.shape(final)[:-1]})
    steps = [step._replace(shape=shape, labels=door.labels) for step in steps]
    ensure_fits(steps[0], 8 * length)
    numbers.whole_number("horizon", horizon, 1, _MOST_PAIRS // n)
    options = tolerates(errors), numbers.thread_count(threads)

    def run(report: Callable[[int], None] | None) -> Solution:
        solved = calls.finite_horizon(steps, length, final, *options, report)
        can_act = [np.broadcast_to(step.allowed[1], step.by_state) for step in steps]
        masks = np.stack(can_act, axis=-2) if any(step.forbids for step in steps) else True
        return solution_of(steps[0], solved, Levels("step", length, masks))

    if progress is None or progress is False:
        return run(None)
    with reporter(
        progress, *((steps[0].arms, "arm") if shape else (length * n, "state"))
    ) as report:
        return run(report)


def require_steps(name: str, arm: ArmData, purpose: str = "a finite horizon") -> None:
    if arm.multi:
        raise ModelError(f"{name} is a MultiActionArm; {purpose} takes only two actions")
    if arm.kind != "discrete" or arm.durations is not None:
        what = "has durations" if arm.kind == "discrete" else f"is of the kind {arm.kind!r}"
        raise ModelError(f"{name} {what}; {purpose} needs steps of discrete time")


def terminal_rewards(arm: ArmData, terminal: ArrayLike) -> Numbers:
    values = np.asarray(door_for(arm).per_state("terminal", terminal, arm.states), np.float64)
    numbers.check("terminal", values, np.isfinite(values), "it must be finite")
    return values

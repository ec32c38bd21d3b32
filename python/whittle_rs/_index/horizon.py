"""Indices over a finite horizon."""

from collections.abc import Callable, Sequence
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arguments import door_for
from .._arm.arm import Arm
from .._arm.assemble import broadcast
from .._arm.by_step import ByStep, aligned_steps
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.progress import Progress, reporter
from .._errors import ModelError, public, warn
from .._input import numbers
from .._input.numbers import Numbers
from .._memory import ensure_memory
from .solution import Solution
from .solve import tolerates
from .unpack import solution_of

# The core numbers the pairs of a step and a state in 32 bits.
_MOST_PAIRS = 2**31


@public
@timed
def finite_horizon(
    arm: Arm | ByStep | Sequence[Arm],
    horizon: int | None = None,
    *,
    terminal: ArrayLike = 0.0,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
    progress: Progress = None,
    timeout: float | None = None,
) -> Solution:
    """The index of every state at every step of a programme that ends after `horizon` steps.

    `index[..., t, i]` is the highest price, charged at all steps, at which acting pays in state `i`
    at step `t`. Step 0 is the first, and `discount=1` is the plain sum. A witness has a `step`.
    For a `MultiActionArm` it is `index[..., t, a − 1, i]`, for each action `a` from 1 up.

    Args:
        arm: an arm or a batch in discrete time; or a `ByStep`, with one for each step. A list
            is read as a `ByStep`, with a warning, since elsewhere it means separate arms.
        horizon: the number of steps. A `ByStep` brings its own.
        terminal: by state, the reward for being there after the last step.
        errors, threads, progress, timeout: as in `solve`.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.finite_horizon(arm, 3).index[:, -1].round(2)
    array([19.07, 12.1 ,  4.  ])
    """
    length = numbers.whole_number(
        "horizon", len(arm) if horizon is None and isinstance(arm, ByStep) else horizon, 1
    )
    if isinstance(arm, ByStep | Sequence) and len(arm) != length:
        what = "a ByStep" if isinstance(arm, ByStep) else "a list"
        raise ModelError(
            f"arm is {what} of {len(arm)}; it must have one for each of the {length} steps",
            argument="arm",
        )
    steps = aligned_steps("arm", arm)
    if isinstance(arm, Sequence) and any(step is not arm[0] for step in arm):
        warn(
            f"arm is a list of {length}, and is read as one arm's data for each step, although "
            "other calls read a list as separate arms. To mean steps, pass ByStep(arm). For "
            "separate arms, make one call for each, or a batch."
        )
    final = terminal_rewards(steps[0], terminal)
    n = steps[0].states * (steps[0].actions - 1)
    shape = broadcast({"arm": steps[0].shape, "terminal": np.shape(final)[:-1]})
    steps = [step._replace(shape=shape) for step in steps]
    ensure_memory(8 * length * n * steps[0].arms)
    numbers.whole_number("horizon", length, 1, _MOST_PAIRS // n)
    options = tolerates(errors), numbers.thread_count(threads)

    def run(report: Callable[[int], None] | None) -> Solution:
        solved = calls.finite_horizon(steps, length, final, *options, report)
        solution = solution_of(steps[0], solved, length)
        if any(step.forbids for step in steps) and not steps[0].multi:
            can_act = [np.broadcast_to(step.allowed[1], step.by_state) for step in steps]
            solution._can_act = np.stack(can_act, axis=-2)
        return solution

    if progress is None or progress is False:
        return run(None)
    with reporter(
        progress, *((steps[0].arms, "arm") if shape else (length * n, "state"))
    ) as report:
        return run(report)


def terminal_rewards(arm: ArmData, terminal: ArrayLike) -> Numbers:
    values = np.asarray(door_for(arm).per_state("terminal", terminal, arm.states), np.float64)
    numbers.check("terminal", values, np.isfinite(values), "it must be finite")
    return values

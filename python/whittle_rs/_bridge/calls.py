"""The core's functions, on an arm's record. Results are flat: arm after arm, state after state."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arm.record import ArmData
from .._core import Derivatives, Dual, Followed, Linear, Metrics, Paths, Simulated, Solved
from .._errors import ModelError
from .._input.numbers import Floats, Mask, Numbers
from .borrow import readable
from .deadline import limits
from .faults import advise
from .layout import lay_out
from .records import Experiment, Offers, SolveOptions, Span

__all__ = ["Derivatives", "Followed", "Programme", "Simulated", "Solved"]

_R = TypeVar("_R")


def validate(arm: ArmData) -> None:
    _call(_core.validate, arm, limits())


def solve(
    arm: ArmData, options: SolveOptions, threads: int | None, report: Callable[[int], None] | None
) -> Solved:
    return _call(_core.solve, arm, options, limits(threads), report)


def finite_horizon(
    steps: Sequence[ArmData],
    horizon: int,
    terminal: Numbers,
    tolerant: bool,
    threads: int | None,
    report: Callable[[int], None] | None,
) -> Solved:
    def solve_steps(first: Any) -> Solved:
        layouts = [first, *map(lay_out, steps[1:])]
        return _core.finite_horizon(
            layouts, horizon, readable(terminal), tolerant, limits(threads), report
        )

    return _call(solve_steps, steps[0])


class Programme:
    """The arms of a bound with one price a step. `src/act/bound/` describes its methods."""

    def __init__(self, arms: Sequence[Sequence[ArmData]], threads: int | None) -> None:
        """Each item has a batch at each step, or at all."""
        layouts = [[lay_out(step) for step in steps] for steps in arms]
        self._arms = _core.Programme(layouts, limits(threads))
        self._threads = threads

    def size(self) -> tuple[int, int]:
        return self._arms.size()

    def amounts(self) -> tuple[Floats, Floats]:
        return self._arms.amounts(limits(self._threads))

    def dual(self, span: Span) -> Dual:
        return self._arms.dual(span, limits(self._threads))

    def follow(self, span: Span, weights: Floats | None, steps: int, tabulates: bool) -> Followed:
        return self._arms.follow(span, weights, steps, tabulates, limits(self._threads))

    def action_values(self, span: Span, steps: int) -> Floats:
        return self._arms.action_values(span, steps, limits(self._threads))

    def priorities(self, span: Span) -> Floats:
        return self._arms.priorities(span, limits(self._threads))

    def linear(self, span: Span) -> Linear:
        return self._arms.linear(span, limits(self._threads))


def evaluate(arm: ArmData, active: Mask, threads: int | None) -> Metrics | None:
    return _call(_core.evaluate, arm, np.ravel(active != 0), limits(threads))


def advantage(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats | None:
    return _call(_core.advantage, arm, np.ravel(active != 0), price, limits(threads))


def values(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats | None:
    return _call(_core.values, arm, np.ravel(active != 0), price, limits(threads))


def occupancy(arm: ArmData, active: Mask, start: Floats, threads: int | None) -> Floats | None:
    return _call(_core.occupancy, arm, np.ravel(active != 0), start, limits(threads))


def frontier(arm: ArmData, start: Floats, may_omit: bool, threads: int | None) -> Paths | None:
    return _call(_core.frontier, arm, start, may_omit, limits(threads))


def simulate(
    steps: Sequence[Sequence[ArmData]], experiment: Experiment, threads: int | None
) -> Simulated:
    """`steps` has the kinds of arm at each step, or at all."""
    return _core.simulate(
        [[lay_out(arm) for arm in arms] for arms in steps], experiment, limits(threads)
    )


def decide(
    offers: Offers, cells: NDArray[np.intp], budget: float, at_most: bool
) -> NDArray[np.intp]:
    """The action of each arm, given its cell. Any first axis is for independent runs."""
    actions = _core.decide(
        offers, cells.astype(np.uintp).ravel(), cells.shape[-1], budget, at_most, limits()
    )
    return actions.astype(np.intp).reshape(cells.shape)


def allocate(resources: Floats, priorities: Floats, budget: float) -> NDArray[np.intp]:
    """Each has a row for each arm. The resource of a forbidden action is NaN."""
    actions = _core.allocate(
        resources.shape[1], resources.ravel(), priorities.ravel(), budget, limits()
    )
    return actions.astype(np.intp)


def gradient(
    arm: ArmData,
    index: Floats,
    weights: Numbers,
    shapes: list[tuple[int, ...]],
    threads: int | None,
) -> Derivatives:
    """The derivatives by the seven inputs, whose `shapes` have every axis of the batch."""
    return _call(_core.gradient, arm, index, readable(weights), shapes, limits(threads))


def top(priority: Floats, count: int) -> NDArray[np.intp]:
    return _core.top(priority, count, limits())


def _call(function: Callable[..., _R], arm: ArmData, *arguments: Any) -> _R:
    try:
        return function(lay_out(arm), *arguments)
    except ModelError as error:
        advise(error, arm)
        raise

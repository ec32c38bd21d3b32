"""The core's functions, on an arm's record. Results are flat: arm after arm, state after state."""

from collections.abc import Callable, Sequence
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arm.record import ArmData
from .._arm.take import key_of, part, take
from .._core import (
    Derivatives,
    Dual,
    Followed,
    JointSolved,
    Linear,
    Metrics,
    Paths,
    Simulated,
)
from .._errors import ModelError
from .._input.numbers import ROW_TOLERANCE, Floats, Mask, Numbers
from .borrow import readable
from .deadline import limits
from .faults import advise
from .layout import lay_out
from .pieces import Report, Solved, pieces_of, solve_in_pieces
from .records import Experiment, JointProblem, Policy, SolveOptions, Span, System

__all__ = ["Arms", "Derivatives", "Followed", "Simulated", "Solved"]

_R = TypeVar("_R")


def validate(arm: ArmData) -> None:
    _call(_core.validate, arm, limits())


def solve(arm: ArmData, options: SolveOptions, threads: int | None, report: Report) -> Solved:
    width = arm.states * (arm.actions - 1)
    pieces = pieces_of([arm], width) if arm.shape else None
    if pieces is None:
        return _call(_core.solve, arm, options, limits(threads), report)

    def solve_piece(rows: range, report: Report) -> _core.Solved:
        piece = take(arm, rows)._replace(origin=arm.origin)
        return _call(_core.solve, piece, options, limits(threads), report)

    return solve_in_pieces(arm.shape, pieces, width, solve_piece, report)


def plain_index(arguments: tuple[object, ...], threads: int | None) -> Floats | None:
    """Returns the index of one small arm of plain arrays, or None if it is not one or has none."""
    return _core.plain_index(arguments, ROW_TOLERANCE, limits(threads))


def finite_horizon(
    steps: Sequence[ArmData],
    horizon: int,
    terminal: Numbers,
    tolerant: bool,
    threads: int | None,
    report: Report,
) -> Solved:
    def solve_steps(steps: Sequence[ArmData], terminal: Numbers, report: Report) -> _core.Solved:
        def with_first(first: Any) -> _core.Solved:
            layouts = [first, *map(lay_out, steps[1:])]
            final = readable(terminal)
            return _core.finite_horizon(layouts, horizon, final, tolerant, limits(threads), report)

        return _call(with_first, steps[0])

    def solve_piece(rows: range, report: Report) -> _core.Solved:
        final = part(terminal, shape, key_of(shape, rows), 1)
        return solve_steps([take(step, rows) for step in steps], final, report)

    shape = steps[0].shape
    width = horizon * steps[0].states * (steps[0].actions - 1)
    pieces = pieces_of(steps, width)
    if pieces is None:
        return solve_steps(steps, terminal, report)
    return solve_in_pieces(shape, pieces, width, solve_piece, report)


class Arms:
    """The distinct arms of a system, flattened. `src/act/bound/` describes the methods."""

    def __init__(self, arms: Sequence[Sequence[ArmData]], threads: int | None) -> None:
        """Each item of `arms` has a batch for each step, or one batch for all steps."""
        layouts = [[lay_out(step) for step in steps] for steps in arms]
        self.core = _core.Arms(layouts, limits(threads))
        self._threads = threads

    def move(
        self,
        step: int,
        arms: NDArray[np.intp],
        states: NDArray[np.intp],
        actions: NDArray[np.intp],
        seed: int,
    ) -> tuple[float, NDArray[np.intp]]:
        """Moves these arms one step by allowed actions, and returns their reward and
        next states.
        """
        choices = np.stack([arms, states, actions], axis=1).astype(np.uintp).ravel()
        return self.core.move_once(step, choices, seed, limits())

    def size(self) -> tuple[int, int]:
        return self.core.size()

    def amounts(self) -> tuple[Floats, Floats]:
        return self.core.amounts(limits(self._threads))

    def dual(self, span: Span) -> Dual:
        return self.core.dual(span, limits(self._threads))

    def follow(self, span: Span, weights: Floats | None, steps: int, tabulates: bool) -> Followed:
        return self.core.follow(span, weights, steps, tabulates, limits(self._threads))

    def action_values(self, span: Span, steps: int) -> Floats:
        return self.core.action_values(span, steps, limits(self._threads))

    def priorities(self, span: Span) -> Floats:
        return self.core.priorities(span, limits(self._threads))

    def linear(self, span: Span) -> Linear:
        return self.core.linear(span, limits(self._threads))


def evaluate(
    arm: ArmData, active: Mask, threads: int | None, with_marginals: bool = True
) -> Metrics | None:
    return _call(_core.evaluate, arm, np.ravel(active != 0), with_marginals, limits(threads))


def advantage(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats | None:
    return _call(_core.advantage, arm, np.ravel(active != 0), price, limits(threads))


def values(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats | None:
    return _call(_core.values, arm, np.ravel(active != 0), price, limits(threads))


def occupancy(arm: ArmData, active: Mask, start: Floats, threads: int | None) -> Floats | None:
    return _call(_core.occupancy, arm, np.ravel(active != 0), start, limits(threads))


def frontier(
    arm: ArmData, start: Floats, may_omit: bool, threads: int | None
) -> tuple[Paths | None, list[int]]:
    """The paths, unless they are out of reach; and how often each method was used."""
    return _call(_core.frontier, arm, start, may_omit, limits(threads))


def simulate(
    system: System, policy: Policy, experiment: Experiment, threads: int | None
) -> Simulated:
    return _core.simulate(system, policy, experiment, limits(threads))


def draw_starts(system: System, seed: int) -> NDArray[np.intp]:
    """The first state of each copy of each arm."""
    return _core.draw_starts(system, seed, limits())


def fluid(system: System, policy: Policy, most_steps: int) -> tuple[Floats, float]:
    """The reward of each step in the limit of many copies, and how long a step lasts."""
    return _core.fluid(system, policy, most_steps, limits())


def allocate(
    resources: Floats, policy: Policy, cells: NDArray[np.intp], budget: float, at_most: bool
) -> NDArray[np.intp]:
    """The action of each arm, given its cell. `resources` and the policy's tables are by cell."""
    rows = np.ascontiguousarray(resources)
    actions = _core.allocate(rows, policy, cells.astype(np.uintp), budget, at_most, limits())
    return actions.astype(np.intp)


def exact_cost(problem: JointProblem) -> tuple[float, float]:
    """The nanoseconds of one pass over the joint states, and the bytes."""
    return _core.exact_cost(problem, limits())


def exact(
    problem: JointProblem, threads: int | None, report: Callable[[int], None] | None
) -> JointSolved:
    return _core.exact(problem, limits(threads), report)


class Numbering:
    """The joint states of axes that have these numbers of states and of copies."""

    def __init__(self, shapes: list[tuple[int, int]]) -> None:
        self._core = _core.Numbering(shapes, limits())

    def numbers(self, states: NDArray[np.intp]) -> NDArray[np.uintp]:
        """Each row has the states of all the copies, axis after axis."""
        return self._core.numbers(states.astype(np.uintp).ravel(), limits())


def gradient(
    arm: ArmData,
    index: Floats,
    weights: Numbers,
    shapes: list[tuple[int, ...]],
    threads: int | None,
) -> Derivatives:
    """The derivatives by the seven inputs, whose `shapes` have every axis of the batch."""
    return _call(_core.gradient, arm, index, readable(weights), shapes, limits(threads))


def bernoulli_index(beliefs: list[Floats], discount: float, tolerance: float) -> Floats:
    return _core.bernoulli_index(beliefs, discount, tolerance, limits())


def normal_index(beliefs: list[Floats], discount: float, tolerance: float) -> Floats:
    return _core.normal_index(beliefs, discount, tolerance, limits())


def top(priority: Floats, count: int) -> NDArray[np.intp]:
    return _core.top(priority, count, limits())


def _call(function: Callable[..., _R], arm: ArmData, *arguments: object) -> _R:
    try:
        return function(lay_out(arm), *arguments)
    except ModelError as error:
        advise(error, arm)
        raise

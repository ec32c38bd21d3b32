"""Sharing a budget among arms that have more than two actions."""

import functools
from collections.abc import Sequence, Sized
from typing import Any, SupportsFloat

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.arguments import data_of_each
from .._arm.arm import Arm
from .._arm.record import ArmData
from .._bridge import BUDGET_SLACK, calls
from .._bridge.records import Policy
from .._errors import ModelError, WhittleError, prefixed, public
from .._index.solution import Solution
from .._input import lookup, numbers
from .._input.numbers import Floats
from .._types import Budgets, ByArm
from .places import by_arm, rows_in_batch, rows_in_list, state_numbers
from .population import resources_of
from .regions import regions_of


@public
def allocate(
    arms: Arm | Sequence[Arm],
    solution: Solution | Sequence[Solution],
    states: ByArm,
    budget: SupportsFloat | Budgets | ArrayLike,
    *,
    groups: ByArm | None = None,
    skip_unsolved: bool = False,
    regions: ByArm | None = None,
) -> NDArray[np.intp]:
    """The action of each arm, such that their resources come to at most `budget`.

    Each arm starts at its lowest allowed action. Going down the positive indices of their present
    states, an arm jumps to the highest action that has that index, if the jump fits; if not, it
    gets no more. An index that `lowest_price` cut off does not count as positive. Ties go to
    the earlier arm. The time is O(N log N).

    Args:
        arms: one arm that all are like, a batch with one axis, or a list of single arms.
        solution: what `solve` returned for `arms`.
        states: each arm's present state, by its label. It may be a mapping from the labels of
            some of the arms, in any order, to their states; the actions are then in that order.
        groups: for each of `states`, the arm of the batch or list that it is like, or its label.
            All the arms still share one budget; for a budget each, see `regions`.
        regions: each arm's region, in the order of `states` or as a mapping by the arms' labels.
            Every region then has its own budget: `budget` is one number that each gets, a mapping
            by region, or a list by the regions 0, 1, 2, ...
        skip_unsolved: leave an arm without an index at its lowest action. Otherwise it is an error.

    >>> arm = wr.models.service_speeds(6, resource=[0, 1, 3], discount=0.9)
    >>> wr.allocate(arm, wr.solve(arm), states=[0, 1, 4, 5], budget=5).tolist()
    [0, 1, 2, 1]
    """
    members = data_of_each("arms", arms)
    in_order, groups = by_arm(states, groups, not isinstance(arms, Arm) or bool(arms.batch_shape))
    if isinstance(arms, Arm):
        resources, priorities = _of_batch(members[0], solution, in_order, groups)
    else:
        resources, priorities = _of_list(members, solution, in_order, groups)

    unranked = np.isnan(priorities[:, 0])
    if unranked.any() and not skip_unsolved:
        raise ModelError(f"arm {np.argmax(unranked)} has no index; see skip_unsolved")
    priorities[unranked] = -np.inf
    if regions is None:
        return _share(resources, priorities, budget)
    actions = np.zeros(len(in_order), np.intp)
    is_batch = isinstance(arms, Arm) and bool(arms.batch_shape)
    rows = members[0].rows if is_batch and groups is None else None
    for region in regions_of(regions, budget, states, rows):
        with region.named():
            own = region.arms
            actions[own] = _share(resources[own], priorities[own], region.budget)
    return actions


def _share(resources: Floats, priorities: Floats, budget: object) -> NDArray[np.intp]:
    amount = numbers.one_number("budget", budget)
    check_affordable(resources, amount)
    each = np.arange(len(resources), dtype=np.intp)
    return calls.allocate(resources, Policy("priorities", priorities.ravel()), each, amount, True)


def check_affordable(resources: Floats, budget: float) -> None:
    """Raises if the cheapest actions exceed the budget.

    `resources` has a row for each arm, with NaN for a forbidden action.
    """
    least = functools.reduce(np.fmin, resources.T).sum()
    if not budget * (1 + BUDGET_SLACK) >= least:
        raise numbers.fault("budget", (), budget, f"the arms' lowest actions use {least:.9g}")


def _of_batch(
    arm: ArmData, solution: Any, states: Sized, groups: ByArm | None
) -> tuple[Floats, Floats]:
    """Returns each arm's resource for each action, NaN if that is forbidden; and its indices."""
    index = _index(arm, solution)
    rows = rows_in_batch(arm, solution._rows, states, groups)
    at = (*[rows] * len(arm.shape), state_numbers(states, solution.states))
    return _resources(arm)[at], _gains(np.moveaxis(index, -2, -1)[at], solution)


def _of_list(
    arms: list[ArmData],
    solutions: Solution | Sequence[Solution] | None,
    states: Sized,
    groups: ByArm | None,
) -> tuple[Floats, Floats]:
    count = len(states)
    if not isinstance(solutions, Sequence) or len(solutions) != len(arms):
        raise ModelError(
            f"solution must be a list with one for each of the {len(arms)} arms",
            argument="solution",
        )
    rows = rows_in_list(len(arms), states, groups).tolist()
    actions = max((arm.actions for arm in arms), default=2)
    resources = np.full((count, actions), np.nan)
    priorities = np.full((count, actions - 1), -np.inf)
    tables: dict[tuple[int, int], tuple[Floats, Floats]] = {}
    for k, (row, state) in enumerate(zip(rows, lookup.as_list(states), strict=True)):
        arm = arms[row]
        solution = solutions[row]
        if (key := (id(arm), id(solution))) not in tables:
            try:
                if arm.shape:
                    raise ModelError(f"it is a batch of shape {arm.shape}; it must be one arm")
                tables[key] = _resources(arm), _gains(_index(arm, solution).T, solution)
            except WhittleError as error:
                raise prefixed(error, f"arms[{row}]") from None
        i = lookup.number_of(f"states[{k}]", state, solution._numbers, "arm's states")
        resources[k, : arm.actions], priorities[k, : arm.actions - 1] = (x[i] for x in tables[key])
    return resources, priorities


def _index(arm: ArmData, solution: object) -> Floats:
    """Returns the solution's index, with a row for each action from 1 up."""
    if not isinstance(solution, Solution):
        raise ModelError(
            f"solution is a {type(solution).__name__}; it must be what solve returned",
            argument="solution",
        )
    if solution.index.shape != arm.index_shape or "step" in solution._level_ranges:
        raise ModelError(
            f"solution.index has shape {solution.index.shape}; the arm's is {arm.index_shape}",
            argument="solution",
        )
    return solution.index.reshape(*arm.shape, arm.actions - 1, arm.states)


def _gains(index: Floats, solution: Solution) -> Floats:
    """Returns a copy of the index, with 0 wherever it is not known to be positive."""
    return np.where(index <= solution._least_gain, 0.0, index)


def _resources(arm: ArmData) -> Floats:
    """Returns the resource by state and then action, with NaN for a forbidden action."""
    return resources_of(arm).swapaxes(-1, -2)

"""From the core's flat results to solutions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arm.record import ArmData
from .._bridge.calls import Solved
from .solution import Solution
from .tables import FIRST_LEVEL
from .verdict import Status, Witness

# A single arm's solution never hands these out, so all can share them.
_STATUSES = [np.array(status, np.uint8) for status in Status]
_TRUTHS = [np.array(False), np.array(True)]


def solution_of(arm: ArmData, solved: Solved, steps: int | None = None) -> Solution:
    """Builds a `Solution` from what the core returned. `steps` is the horizon, if there is one."""
    levels = {} if steps is None else {"step": steps}
    if arm.multi:
        levels["action"] = arm.actions - 1
    status = solved.status.reshape(arm.shape)
    pcl = solved.pcl.reshape(arm.shape)
    own = (*levels.values(), arm.states)
    solution = Solution(solved.index.reshape(*arm.shape, *own), status, pcl, _witnesses(solved))
    if levels:
        solution._levels = " and ".join(levels)
        # The core numbers the states of all levels together.
        for k, found in solution._witnesses.items():
            *at, state = map(int, np.unravel_index(found.state, own))
            where: Any = {x: row + FIRST_LEVEL[x] for x, row in zip(levels, at, strict=True)}
            solution._witnesses[k] = replace(found, state=state, **where)
    if solved.reasons:
        solution._reasons = _reasons(solved)
    _label(solution, arm)
    if levels:
        solution._can_act = True
    return solution


def unstacked(arms: Sequence[ArmData], solved: Solved) -> list[Solution]:
    """Returns a `Solution` for each of some single arms that were solved as one batch."""
    rows = zip(
        solved.index.reshape(len(arms), -1),
        solved.status.tolist(),
        solved.pcl.tolist(),
        strict=True,
    )
    solutions = [
        Solution(index, _STATUSES[status], _TRUTHS[pcl], {}) for index, status, pcl in rows
    ]
    for k, witness in _witnesses(solved).items():
        solutions[k]._witnesses[0] = witness
    for k, reason in _reasons(solved).items():
        solutions[k]._reasons = {0: reason}
    for solution, arm in zip(solutions, arms, strict=True):
        if arm.labels or arm.allowed[1] is not True:
            _label(solution, arm)
    return solutions


def _witnesses(solved: Solved) -> dict[int, Witness]:
    if not solved.witnesses:
        return {}
    rows = zip(*(column.tolist() for column in solved.witnesses), strict=True)
    return {number: Witness(*fields) for number, *fields in rows}


def _reasons(solved: Solved) -> dict[int, str]:
    if not solved.reasons:
        return {}
    numbers, text = solved.reasons
    return dict(zip(numbers.tolist(), text.tobytes().decode().splitlines(), strict=True))


def _label(solution: Solution, arm: ArmData) -> None:
    if arm.allowed[1] is not True:
        solution._can_act = np.array(arm.allowed[1])
    if arm.grid is not None:
        solution._grid = arm.grid
    if not arm.labels:
        return
    states = arm.state_labels
    if arm.shape:
        solution._rows = arm.rows
    if isinstance(states, tuple):
        solution._state_labels = states
        for k, witness in solution._witnesses.items():
            solution._witnesses[k] = replace(witness, label=states[witness.state])

"""From the core's flat results to solutions."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from .._arm.record import ArmData
from .._bridge.calls import Solved
from .solution import Levels, Solution, Status, Witness
from .tables import FIRST_LEVEL

# A single arm's solution never hands these out, so all can share them.
_STATUSES = [np.array(status, np.uint8) for status in Status]
_TRUTHS = [np.array(False), np.array(True)]


def solution_of(arm: ArmData, solved: Solved, levels: Levels | None = None) -> Solution:
    if arm.multi:
        levels = Levels("action", arm.actions - 1, True)
    status, pcl = solved.status.reshape(arm.shape), solved.pcl.reshape(arm.shape)
    shape = arm.by_state if levels is None else (*arm.shape, levels.size, arm.states)
    solution = Solution(solved.index.reshape(shape), status, pcl, _witnesses(solved))
    if levels:
        # The core numbers the states of all levels together.
        solution._levels = levels.name
        for k, found in solution._witnesses.items():
            level, state = divmod(found.state, arm.states)
            where: Any = {levels.name: level + FIRST_LEVEL[levels.name]}
            solution._witnesses[k] = replace(found, state=state, **where)
    if solved.reasons:
        solution._reasons = _reasons(solved)
    _label(solution, arm)
    if levels:
        solution._can_act = levels.can_act
    return solution


def unstacked(arms: Sequence[ArmData], solved: Solved) -> list[Solution]:
    """For single arms that were solved as one batch."""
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
    if not arm.labels:
        return
    states, arms = arm.state_labels, arm.arm_labels
    solution._arm_labels = arms if isinstance(arms, tuple) else None
    if isinstance(states, tuple):
        solution._state_labels = states
        for k, witness in solution._witnesses.items():
            solution._witnesses[k] = replace(witness, label=states[witness.state])

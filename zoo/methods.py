"""Solves an arm and says by which methods, from the core's private count."""

from typing import Any

import whittle_rs as wr
from whittle_rs import _core
from whittle_rs._bridge import calls
from whittle_rs._bridge.deadline import timed
from whittle_rs._bridge.records import SolveOptions
from whittle_rs._index.frameworks import INPUTS
from whittle_rs._index.unpack import solution_of


def uses_of(solved: calls.Solved | calls.Derivatives) -> dict[str, int]:
    """How often each method was used, for those that were. See `src/runtime/tally.rs`."""
    return {name: count for name, count in zip(_core.USES, solved.uses, strict=True) if count}


@timed
def solve_and_count(
    arm: wr.Arm, threads: int | None = None, *, timeout: float | None = None, **options: Any
) -> tuple[wr.Solution, dict[str, int]]:
    solved = calls.solve(arm._data, SolveOptions(**options), threads, None)
    return solution_of(arm._data, solved), uses_of(solved)


def gradient_uses(arm: wr.Arm) -> dict[str, int]:
    """How many of the arms had their gradients from each method."""
    data = arm._data
    shapes = [
        (1,) * len(data.shape) + (data.states,) * axes for axes in _core.OWN_AXES[: len(INPUTS)]
    ]
    index = calls.solve(data, SolveOptions(), None, None).index
    return uses_of(calls.gradient(data, index, 1.0, shapes, None))

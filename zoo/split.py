"""Checks the split, with tiny leaves, on the first COUNT arms of the zoo that it takes."""

from typing import Any

import whittle_rs as wr
from whittle_rs._bridge import calls
from whittle_rs._bridge.records import SolveOptions
from whittle_rs._index.unpack import solution_of

from .oracle import Oracle
from .specimens import MOST_STATES, specimen
from .tally import COLUMNS, DECLINED, main

DISCOUNTS = (0.9, 0.99, 0.999)
LEAVES = (0, 4, 16)


def split(arm: wr.Arm, leaf: int, threads: int = 1, **options: Any) -> wr.Solution:
    """`INACCURATE` here means that the split could not begin, and `solve` would have swept."""
    solved = calls.solve(arm._data, SolveOptions(leaf=leaf, **options), threads, None)
    return solution_of(arm._data, solved)


def outcome(seed: int, most_states: int = MOST_STATES) -> tuple[str, str]:
    one = specimen(seed, most_states, DISCOUNTS)
    solutions = [split(one.arm, leaf) for leaf in LEAVES]
    solutions = [x for x in solutions if x.status != wr.Status.INACCURATE]
    if not solutions:
        return one.family, DECLINED
    return one.family, Oracle(one.arm, one.decimal).verdict(solutions, f"seed {seed}")


if __name__ == "__main__":
    main(outcome, (*COLUMNS, DECLINED))

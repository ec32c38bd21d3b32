"""Checks the split, with tiny leaves, on the first COUNT arms of the zoo that it takes."""

from typing import Any

import whittle_rs as wr

from .methods import solve_and_count
from .oracle import Oracle
from .specimens import MOST_STATES, specimen
from .tally import COLUMNS, DECLINED, main

DISCOUNTS = (0.9, 0.99, 0.999)
LEAVES = (0, 4, 16)


def split(arm: wr.Arm, leaf: int, threads: int = 1, **options: Any) -> wr.Solution | None:
    """None if the split declines the arm, which `solve` would then sweep."""
    solution, uses = solve_and_count(arm, threads, leaf=leaf, **options)
    return solution if "split" in uses else None


def outcome(seed: int, most_states: int = MOST_STATES) -> tuple[str, str]:
    one = specimen(seed, most_states, DISCOUNTS)
    solutions = [x for leaf in LEAVES if (x := split(one.arm, leaf)) is not None]
    if not solutions:
        return one.family, DECLINED
    return one.family, Oracle(one.arm, one.decimal).verdict(solutions, f"seed {seed}")


if __name__ == "__main__":
    main(outcome, (*COLUMNS, DECLINED))

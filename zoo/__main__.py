"""Checks the first COUNT arms of the zoo against the oracle, by every method."""

import whittle_rs as wr

from .methods import solve_and_count
from .oracle import Oracle
from .specimens import side_by_side, specimen
from .tally import COLUMNS, main

WAYS = ("auto", "bottom-up")
# Lanes pass on every arm that is not plainly indexable, so those that they answer are counted.
IN_LANES = "answered in lanes"


def outcome(seed: int) -> tuple[str, ...]:
    one = specimen(seed)
    solutions = [wr.solve(one.arm, threads=1, direction=way) for way in WAYS]
    batch, uses = solve_and_count(side_by_side(one.arm), threads=1)
    solutions.append(batch[7])
    if solutions[0].indexable:
        solutions += [wr.solve(one.arm, threads=1, method="fp", direction=way) for way in WAYS]
    verdict = Oracle(one.arm, one.decimal).verdict(solutions, f"seed {seed}")
    return (one.family, verdict, IN_LANES) if "lanes" in uses else (one.family, verdict)


if __name__ == "__main__":
    main(outcome, (*COLUMNS, IN_LANES))

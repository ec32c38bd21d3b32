"""Checks the first COUNT arms of the zoo against the oracle, by every method."""

import whittle_rs as wr

from .oracle import Oracle
from .specimens import side_by_side, specimen
from .tally import main

WAYS = ("auto", "bottom-up")


def outcome(seed: int) -> tuple[str, str]:
    one = specimen(seed)
    solutions = [wr.solve(one.arm, threads=1, direction=way) for way in WAYS]
    solutions.append(wr.solve(side_by_side(one.arm), threads=1)[7])
    if solutions[0].indexable:
        solutions += [wr.solve(one.arm, threads=1, method="fp", direction=way) for way in WAYS]
    return one.family, Oracle(one.arm, one.decimal).verdict(solutions, f"seed {seed}")


if __name__ == "__main__":
    main(outcome)

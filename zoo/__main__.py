"""Checks the first COUNT arms of the zoo against the oracle, in both directions and in lanes."""

import whittle_rs as wr

from .specimens import side_by_side, specimen
from .oracle import Oracle
from .tally import main


def outcome(seed: int) -> tuple[str, str]:
    one = specimen(seed)
    solutions = [wr.solve(one.arm, threads=1, direction=way) for way in ("auto", "bottom-up")]
    solutions.append(wr.solve(side_by_side(one.arm), threads=1)[7])
    return one.family, Oracle(one.arm, one.decimal).verdict(solutions, f"seed {seed}")


if __name__ == "__main__":
    main(outcome)

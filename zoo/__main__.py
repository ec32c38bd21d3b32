"""Checks the first COUNT arms of the zoo against the oracle, in both directions."""

import sys
from collections import Counter, defaultdict
from multiprocessing import Pool

import whittle_rs as wr

from .families import specimen
from .oracle import Oracle

COLUMNS = ("INDEXABLE", "NOT_INDEXABLE", "INACCURATE", "wrong")


def outcome(seed: int) -> tuple[str, str]:
    one = specimen(seed)
    oracle = Oracle(one.arm, one.decimal)
    runs = oracle.runs()
    solutions = [wr.solve(one.arm, threads=1, direction=way) for way in ("auto", "bottom-up")]
    for solution in solutions:
        if solution.status != wr.Status.INACCURATE and (fault := oracle.fault(solution, runs)):
            print(f"seed {seed}: {fault}", flush=True)
            return one.family, "wrong"
    return one.family, max(solution.status for solution in solutions).name


if __name__ == "__main__":
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with Pool() as pool:
        for family, found in pool.imap(outcome, range(int(sys.argv[1])), chunksize=10):
            counts[family][found] += 1
    counts["all"] = sum(counts.values(), Counter())
    print("| family |", " | ".join(COLUMNS), "|\n|", "--- |" * (1 + len(COLUMNS)))
    for family, count in counts.items():
        print(f"| {family.replace('_', ' ')} |", *(f"{count[name]:,} |" for name in COLUMNS))
    sys.exit(bool(counts["all"]["wrong"]))

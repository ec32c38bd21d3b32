"""Counts outcomes by family."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from multiprocessing import Pool

COLUMNS = ("INDEXABLE", "NOT_INDEXABLE", "INACCURATE", "wrong")


def main(outcome: Callable[[int], tuple[str, str]], columns: Sequence[str] = COLUMNS) -> None:
    """`outcome` gives a seed's family and column. The command line says how many seeds."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    with Pool() as pool:
        for family, found in pool.imap(outcome, range(int(sys.argv[1])), chunksize=10):
            counts[family][found] += 1
    counts["all"] = sum(counts.values(), Counter())
    print("| family |", " | ".join(columns), "|\n|", "--- |" * (1 + len(columns)))
    for family, count in counts.items():
        print(f"| {family.replace('_', ' ')} |", *(f"{count[name]:,} |" for name in columns))
    sys.exit(bool(counts["all"]["wrong"]))

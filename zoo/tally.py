"""Counts outcomes by family."""

import sys
from collections import Counter, defaultdict
from collections.abc import Callable, Sequence
from itertools import count
from multiprocessing import Pool

COLUMNS = ("INDEXABLE", "NOT_INDEXABLE", "INACCURATE", "wrong")
# The outcome of an arm that the method under test did not take. Another arm is drawn in its place.
DECLINED = "declined"


def main(outcome: Callable[[int], tuple[str, ...]], columns: Sequence[str] = COLUMNS) -> None:
    """`outcome` gives a seed's family and its columns. The command line says how many arms."""
    counts: dict[str, Counter[str]] = defaultdict(Counter)
    seeds, wanted = count(), int(sys.argv[1])
    with Pool() as pool:
        while wanted:
            drawn = [next(seeds) for _ in range(wanted)]
            for family, *found in pool.imap(outcome, drawn, chunksize=10):
                counts[family].update(found)
                wanted -= DECLINED not in found
    counts["all"] = sum(counts.values(), Counter())
    print("| family |", " | ".join(columns), "|\n|", "--- |" * (1 + len(columns)))
    for family, found in counts.items():
        print(f"| {family.replace('_', ' ')} |", *(f"{found[name]:,} |" for name in columns))
    sys.exit(bool(counts["all"]["wrong"]))

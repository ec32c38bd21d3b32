"""A solution as text: a table for people, CSV or JSON for programs."""

import csv
import json
import math
from collections.abc import Iterator
from dataclasses import asdict
from typing import Any, TextIO

import numpy as np

from .._index.solution import Solution, Status


def arms_of(solution: Solution) -> Iterator[tuple[str, Solution]]:
    """Each arm with its position as text, which is empty for a single arm."""
    for position in np.ndindex(np.shape(solution.status)):
        yield ",".join(map(str, position)), solution[position] if position else solution


def verdict(label: str, arm: Solution) -> str:
    words = arm.status.name.lower().replace("_", " ")
    reason = f": {arm.witness}" if arm.witness else ""
    return f"arm {label}: {words}{reason}" if label else f"{words}{reason}"


def table(solution: Solution, out: TextIO) -> None:
    for label, arm in arms_of(solution):
        print(verdict(label, arm), file=out)
        if arm.indexable:
            ranks = np.argsort(arm.order) + 1
            print(f"{'state':>7} {'index':>17} {'rank':>7}", file=out)
            for state, (value, rank) in enumerate(zip(arm.index, ranks, strict=True)):
                print(f"{state:>7} {value:>17.10g} {rank:>7}", file=out)


def as_csv(solution: Solution, out: TextIO) -> None:
    writer, batch = csv.writer(out, lineterminator="\n"), np.ndim(solution.status) > 0
    writer.writerow(["arm"] * batch + ["state", "index", "status"])
    for label, arm in arms_of(solution):
        for state, value in enumerate(arm.index.tolist()):
            shown = "" if math.isnan(value) else value
            writer.writerow([label] * batch + [state, shown, arm.status.name])


def as_json(solution: Solution, out: TextIO) -> None:
    """JSON has no infinity or NaN, so those are "inf", "-inf" and null."""
    index: Any = solution.index.astype(object)
    for value, text in ((np.inf, "inf"), (-np.inf, "-inf")):
        index[solution.index == value] = text
    index[np.isnan(solution.index)] = None
    status = np.asarray(solution.status)
    witness = np.full(status.shape, None)
    for position in map(tuple, np.argwhere(status == Status.NOT_INDEXABLE)):
        found = (solution[position] if position else solution).witness
        witness[position] = found and asdict(found)
    document = {
        "status": np.array([member.name for member in Status])[status].tolist(),
        "index": index.tolist(),
        "pcl": np.asarray(solution.pcl).tolist(),
        "witness": witness.tolist(),
    }
    print(json.dumps(document, allow_nan=False), file=out)


FORMATS = {"table": table, "csv": as_csv, "json": as_json}

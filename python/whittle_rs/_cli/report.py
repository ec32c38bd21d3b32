"""Solutions as text: a table for people, CSV or JSON for programs."""

import itertools
import json
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from .._index.solution import Solution
from .._index.verdict import Status
from .terminal import Output, printable

Results = Solution | list[Solution]

# Lines that are made and written together.
_LINES = 50_000
_NAMES = np.array([member.name for member in Status], dtype=object)


class Block(NamedTuple):
    """Arms of one size along one axis, each with its position or label unless there is only one."""

    positions: list[str]
    solution: Solution


def blocks(results: Results) -> Iterator[Block]:
    if isinstance(results, list):
        yield from (Block([str(k)], each._as_row()) for k, each in enumerate(results))
        return
    shape = np.shape(results.status)
    row = results._as_row()
    step = max(_LINES // math.prod(row.index.shape[1:]), 1)
    for first in range(0, len(row), step):
        numbers = np.arange(first, min(first + step, len(row)), dtype=np.intp)
        places = list(np.unravel_index(numbers, shape or (1,)))
        if not results._rows.are_positions:
            places[0] = results._rows.array[places[0]]
        digits = [map(printable, map(str, x.tolist())) for x in places]
        positions = list(map(",".join, zip(*digits, strict=True))) if shape else [""]
        yield Block(positions, row[first : first + step])


def failures(results: Results) -> Iterator[str]:
    """The verdict of each arm that has no index."""
    for positions, solution in blocks(results):
        for k in np.flatnonzero(solution._status).tolist():
            yield _verdict(positions[k], solution[k])


def _verdict(position: str, arm: Solution | None) -> str:
    words = "indexable" if arm is None else str(arm.status).lower().replace("_", " ")
    reason = f": {arm.witness}" if arm is not None and arm.witness else ""
    return f"arm {position}: {words}{reason}" if position else f"{words}{reason}"


def _places(solution: Solution) -> list[tuple[object, ...]]:
    """Returns the names of the axes of an arm's indices, and each index's place along them."""
    axes = {**solution._level_ranges, "state": [printable(str(x)) for x in solution.states]}
    return [tuple(axes), *itertools.product(*axes.values())]


def table(results: Results, out: Output) -> None:
    for positions, solution in blocks(results):
        names, *places = (" ".join(f"{x:>7}" for x in cells) for cells in _places(solution))
        header = f"{names} {'index':>17} {'rank':>7}"
        shape = (len(positions), -1)
        ranks = (np.argsort(solution.order) + 1).reshape(shape).tolist()
        lines = []
        for k, (solved, index) in enumerate(
            zip(
                solution._status == Status.INDEXABLE,
                solution.index.reshape(shape).tolist(),
                strict=True,
            )
        ):
            lines.append(_verdict(positions[k], None if solved else solution[k]))
            if solved:
                lines.append(header)
                lines += [f"{places[i]} {x:>17.10g} {ranks[k][i]:>7}" for i, x in enumerate(index)]
        out.write("\n".join(lines) + "\n")


def _quoted(cell: str) -> str:
    return '"' + cell.replace('"', '""') + '"' if "," in cell or '"' in cell else cell


def as_csv(results: Results, out: Output) -> None:
    several = isinstance(results, list) or np.ndim(results.status) > 0
    levels = (results[0] if isinstance(results, list) else results)._level_ranges
    out.write("arm," * several + ",".join([*levels, "state,index,status\n"]))
    for positions, solution in blocks(results):
        places = ["".join(f"{_quoted(str(x))}," for x in cells) for cells in _places(solution)[1:]]
        arms = len(positions)
        n = len(places)
        starts = [f"{_quoted(x)}," * several for x in positions]
        values = np.array(list(map(repr, solution.index.ravel().tolist())), dtype=object)
        values[np.isnan(solution.index.ravel())] = ""
        # Joining the cells is several times as quick as a csv writer.
        cells = np.empty((arms, n, 4), dtype=object)
        cells[..., 0] = np.array(starts, dtype=object)[:, None]
        cells[..., 1] = places
        cells[..., 2] = values.reshape(arms, n)
        cells[..., 3] = ("," + _NAMES + "\n")[solution.status][:, None]
        out.write("".join(cells.ravel().tolist()))


def as_json(results: Results, out: Output) -> None:
    if isinstance(results, list):
        each = [solution.to_dict() for solution in results]
        document = {
            key: [one.get(key) for one in each] for key in dict.fromkeys(itertools.chain(*each))
        }
    else:
        document = results.to_dict()
    out.write(json.dumps(document, allow_nan=False) + "\n")


FORMATS = {"table": table, "csv": as_csv, "json": as_json}

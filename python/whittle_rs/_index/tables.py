"""A solution as plain values, and as a table."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING, Any

import numpy as np

from .._extras import require
from .._input import lookup

if TYPE_CHECKING:
    from .solution import Solution

# What the first row of an index stands for.
FIRST_LEVEL = {"step": 0, "action": 1}


def to_dict(solution: Solution, names: list[str]) -> dict[str, Any]:
    """JSON has no infinity or NaN, so those are "inf", "-inf" and None."""
    index: Any = solution.index.astype(object)
    for value, text in ((np.inf, "inf"), (-np.inf, "-inf")):
        index[solution.index == value] = text
    index[np.isnan(solution.index)] = None
    status = np.asarray(solution.status)
    witness = np.full(status.shape, None)
    for number, found in solution._witnesses.items():
        fields = ("state", "active_price", "passive_price", *solution._level_ranges)
        witness.flat[number] = {x: getattr(found, x) for x in fields}
    document = {
        "status": np.array(names)[status].tolist(),
        "index": index.tolist(),
        "pcl": np.asarray(solution.pcl).tolist(),
        "witness": witness.tolist(),
    }
    labels = {"states": solution.states, "labels": solution.labels}
    return document | {key: _plain(x) for key, x in labels.items() if isinstance(x, tuple)}


def to_frame(solution: Solution, names: list[str]) -> Any:
    pandas, shape = require("pandas", "pandas"), np.shape(solution.status)
    n, each = solution.index.shape[-1], math.prod(solution.index.shape[len(shape) :])

    def column(labels: Any) -> Any:
        if isinstance(labels, range):
            return np.arange(len(labels), dtype=np.intp)
        return pandas.Series(lookup.as_objects(labels)).infer_objects().to_numpy()

    columns = {
        "state": np.tile(column(solution.states), solution.index.size // n),
        "index": solution.index.ravel(),
    }
    inner = n
    for name, levels in reversed(solution._level_ranges.items()):
        column_of_arm = np.array(levels, np.intp).repeat(inner)
        inner *= len(levels)
        columns = {name: np.tile(column_of_arm, solution.index.size // inner), **columns}
    if solution.labels is not None:
        arms = solution.labels
        if len(shape) > 1:
            arms = [(arms[first], *rest) for first, *rest in np.ndindex(*shape)]
        status = np.array(names, dtype=object)[np.ravel(solution.status)]
        columns = {"arm": column(arms).repeat(each), **columns, "status": status.repeat(each)}
    return pandas.DataFrame(columns)


def _plain(label: Any) -> Any:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)

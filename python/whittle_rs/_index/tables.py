"""A solution as plain values, and as a table."""

import json
import math
from collections.abc import Hashable, Mapping, Sequence
from types import ModuleType
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _html
from .._extras import require
from .._input import columns, lookup
from .._input.numbers import Floats, Mask
from .._input.rows import Rows
from .verdict import Status, Witness

_NAMES = [status.name for status in Status]
# What the first row of an index stands for.
FIRST_LEVEL = {"step": 0, "action": 1}


class Contents(NamedTuple):
    """The fields of a `Solution`, as arrays even for a single arm."""

    indices: Floats
    status: NDArray[np.uint8]
    pcl: Mask
    witnesses: Mapping[int, Witness]
    states: Sequence[Hashable]
    rows: Rows
    # For each axis between the batch's and the states': its name, and what it counts.
    levels: dict[str, range]

    @property
    def labels(self) -> Sequence[Hashable] | None:
        return self.rows.labels if self.status.ndim else None

    def arm_names(self) -> Sequence[Hashable]:
        """Returns the name of each arm of a batch, which is a tuple if the batch has
        several axes.
        """
        if self.status.ndim == 1:
            return self.rows.labels
        return [(self.rows.labels[first], *rest) for first, *rest in np.ndindex(self.status.shape)]


def to_dict(solution: Contents) -> dict[str, Any]:
    """Returns plain values. JSON has no infinity or NaN, so those are "inf", "-inf" and None."""
    index: Any = solution.indices.astype(object)
    for value, text in ((np.inf, "inf"), (-np.inf, "-inf")):
        index[solution.indices == value] = text
    index[np.isnan(solution.indices)] = None
    status = solution.status
    witness = np.full(status.shape, None)
    for number, found in solution.witnesses.items():
        fields = ("state", "active_price", "passive_price", *solution.levels)
        witness.flat[number] = {x: getattr(found, x) for x in fields}
    document = {
        "status": np.array(_NAMES)[status].tolist(),
        "index": index.tolist(),
        "pcl": solution.pcl.tolist(),
        "witness": witness.tolist(),
    }
    labels = {"states": solution.states, "labels": solution.labels}
    return document | {key: _plain(x) for key, x in labels.items() if isinstance(x, tuple)}


def to_frame(solution: Contents) -> Any:
    pandas = require("pandas", "pandas")
    shape = np.shape(solution.status)
    n = solution.indices.shape[-1]
    each = math.prod(solution.indices.shape[len(shape) :])

    def column(labels: Any) -> Any:
        if isinstance(labels, range):
            return np.arange(len(labels), dtype=np.intp)
        return pandas.Series(lookup.as_objects(labels)).infer_objects().to_numpy()

    table = {
        "state": np.tile(column(solution.states), solution.indices.size // n),
        "index": solution.indices.ravel(),
    }
    inner = n
    for name, levels in reversed(solution.levels.items()):
        column_of_arm = np.array(levels, np.intp).repeat(inner)
        inner *= len(levels)
        table = {name: np.tile(column_of_arm, solution.indices.size // inner), **table}
    if solution.labels is not None:
        arms = solution.arm_names()
        status = np.array(_NAMES, dtype=object)[np.ravel(solution.status)]
        table = {"arm": column(arms).repeat(each), **table, "status": status.repeat(each)}
    return pandas.DataFrame(table)


def to_arrow(solution: Contents) -> Any:
    pyarrow = require("pyarrow", "arrow")
    index = pyarrow.array(np.ravel(solution.indices))
    for width in reversed(solution.indices.shape[solution.status.ndim :]):
        is_large = len(index) > np.iinfo(np.int32).max
        offsets = np.arange(0, len(index) + 1, width, dtype=np.int64 if is_large else np.int32)
        lists = pyarrow.LargeListArray if is_large else pyarrow.ListArray
        index = lists.from_arrays(offsets, index)
    status = pyarrow.DictionaryArray.from_arrays(np.ravel(solution.status).view(np.int8), _NAMES)
    table = {"arm": _arm_column(pyarrow, solution), "status": status, "index": index}
    states = json.dumps(_plain(tuple(solution.states)))
    return pyarrow.table(table, metadata={"states": states})


def _arm_column(pyarrow: ModuleType, solution: Contents) -> Any:
    """Returns the arms' labels for Arrow, as text if they do not all have one type."""
    rows = solution.rows
    if solution.status.ndim == 0:
        return pyarrow.array([0])
    if solution.status.ndim == 1 and rows.column is not None:
        return rows.column if columns.is_arrow(rows.column) else rows.column.to_arrow()
    names = rows.array if solution.status.ndim == 1 else solution.arm_names()
    try:
        return pyarrow.array(names)
    except (pyarrow.ArrowException, OverflowError):
        return pyarrow.array(list(map(str, names)))


def to_html(solution: Contents, caption: str) -> str:
    """Returns a table.

    One arm's states are its rows, unless it has steps or actions to be those.
    """
    index = solution.indices
    batch = solution.status.shape
    if index.ndim == 1:
        return _html.table(caption, {"state": solution.states, "index": index})
    names = ["arm"] * len(batch) + list(solution.levels)
    labels = [*map(range, batch), *solution.levels.values()]
    across = _html.shown(len(solution.states))

    def row(number: int) -> list[object]:
        at = np.unravel_index(number, index.shape[:-1])
        where: list[object] = [own[k] for own, k in zip(labels, at, strict=True)]
        if solution.labels is not None:
            where[0] = solution.labels[int(at[0])]
            where.append(_NAMES[solution.status[at[: len(batch)]]])
        return where + [_html.GAP if i is None else index[at][i] for i in across]

    states = (_html.GAP if i is None else f"state {solution.states[i]}" for i in across)
    heads = [*names, *["status"] * bool(batch), *states]
    return _html.of_rows(caption, heads, math.prod(index.shape[:-1]), row)


def _plain(label: object) -> object:
    if isinstance(label, tuple):
        return [_plain(part) for part in label]
    label = label.item() if isinstance(label, np.generic) else label
    return label if label is None or isinstance(label, str | int | float) else str(label)

"""The keys that pick arms from a batch: `batch[key]`, `batch.loc[key]` and `batch.iloc[key]`."""

from collections.abc import Callable
from types import EllipsisType
from typing import Any, Generic, TypeAlias, TypeVar

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, UnknownLabel, warn
from .rows import NOT_FOUND, Rows, as_labels

_T = TypeVar("_T")
# As numpy takes it, for the axes of a batch.
Key: TypeAlias = tuple[Any, ...]

_LABELS = "labels of the arms"


class Picker(Generic[_T]):
    """Picks arms by what stands in brackets after it."""

    # Python would otherwise iterate by trying the keys 0, 1, 2 and so on.
    __iter__ = None

    def __init__(self, pick: Callable[[object], _T]) -> None:
        self._pick = pick

    def __getitem__(self, key: object) -> _T:
        return self._pick(key)


def by_position(key: object) -> Key:
    parts = key if isinstance(key, tuple) else (key,)
    return tuple(np.asarray(x) if hasattr(x, "to_numpy") else x for x in parts)


def by_label(key: object, rows: Rows) -> Key:
    """Turns a key of `loc` into positions.

    A tuple is one label, and a boolean mask stays a mask.
    """
    if isinstance(key, slice):
        raise ModelError("loc takes a label or a list of them; slice with iloc", argument="key")
    try:
        if isinstance(key, str | bytes | tuple) or not np.iterable(key):
            return (rows.position_of("key", key, _LABELS),)
        labels = as_labels(key)
        if len(labels) and all(isinstance(label, bool | np.bool_) for label in labels):
            return (labels.astype(np.bool_),)
        return (rows.positions_of("key", labels, _LABELS),)
    except ModelError as error:
        if error.argument != "key":
            raise
        raise UnknownLabel(str(error), argument="key", position=error.position) from None


def by_either(key: object, rows: Rows, axes: int) -> Key:
    """Turns a key into positions. Integers are positions, and all else labels of the first axis."""
    if isinstance(key, tuple):
        if len(key) > axes and (found := rows.find_one(key)) != NOT_FOUND:
            return (found,)
        first = by_either(key[0], rows, axes) if key else ()
        return (*first, *key[1:])
    if isinstance(key, slice | EllipsisType | None):
        return (key,)
    given = np.asarray(key)
    if given.dtype.kind in "iu" and not rows.are_positions and rows.has_numbers:
        _warn_of_labels(given.ravel(), rows)
    if given.dtype.kind in "iub" or not given.size:
        return by_position(key)
    return ((rows.positions_of if given.ndim else rows.position_of)("key", key, _LABELS),)


def _warn_of_labels(positions: NDArray[np.intp], rows: Rows) -> None:
    try:
        found = rows.find(as_labels(positions))
    except ModelError:
        # Labels that repeat name no arm.
        return
    misleads = (found != NOT_FOUND) & (found != positions)
    if misleads.any():
        number = positions[np.argmax(misleads)]
        warn(
            f"{number} is read as a position, but it is also the label of another arm. Write "
            f".loc[{number}] for the label, or .iloc[{number}] for the position."
        )

"""The labels of a batch's arms, of which there may be millions. Each form of them is made once,
when it is first needed.
"""

from __future__ import annotations

from collections.abc import Hashable, Iterator, Sequence
from functools import cached_property
from itertools import repeat
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .._errors import ModelError
from . import columns, lookup
from .numbers import fault

NOT_FOUND = -1

# Up to so many labels are checked for repeats at once. More are when one is first looked up, since
# sorting them would take longer than solving small arms.
_CHECKED_AT_ONCE = 2**16
# Labels that were added are merged with the earlier ones once they are this share of them.
_MOST_ADDED = 1 / 8


class Rows:
    """The labels of a batch's arms.

    `given` is a range, a sequence, an array, or a column of Arrow or Polars, and must not change.
    Any `earlier` labels come before it, and keep the tables that were built to look them up.
    """

    def __init__(self, given: Any, earlier: Rows | None = None) -> None:
        self.given = given
        self._earlier = earlier

    def __len__(self) -> int:
        return len(self.given) + (0 if self._earlier is None else len(self._earlier))

    def __iter__(self) -> Iterator[Hashable]:
        return iter(self.labels)

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.array, dtype)

    @property
    def are_positions(self) -> bool:
        """Whether these are only the default numbering."""
        return isinstance(self.given, range)

    @property
    def column(self) -> Any:
        """The caller's own column, if that is all of them; otherwise None."""
        return self.given if self._earlier is None and columns.is_column(self.given) else None

    @cached_property
    def array(self) -> NDArray[Any]:
        """The labels as int64 if all are integers, and otherwise as objects."""
        return (
            self._own if self._earlier is None else np.concatenate([self._earlier.array, self._own])
        )

    @cached_property
    def labels(self) -> Sequence[Hashable]:
        return self.given if self.are_positions else tuple(self.array.tolist())

    @cached_property
    def has_numbers(self) -> bool:
        if self._earlier is not None and self._earlier.has_numbers:
            return True
        if self._own.dtype.kind != "O":
            return len(self._own) > 0
        return any(issubclass(x, int | np.integer | float) for x in {*map(type, self._own)})

    def picked(self, key: Any) -> Rows:
        """Returns the labels that numpy's `key` picks.

        Arms without labels keep their old positions.
        """
        return Rows(self.array[key])

    def extended(self, more: NDArray[Any]) -> Rows:
        if not len(more):
            return self
        if self._earlier is None:
            return Rows(more, self)
        added = np.concatenate([self._own, more])
        if len(added) > _MOST_ADDED * len(self._earlier):
            return Rows(np.concatenate([self._earlier.array, added]))
        return Rows(added, self._earlier)

    def find(self, wanted: NDArray[Any]) -> NDArray[np.intp]:
        """Returns the position of each label, or `NOT_FOUND`.

        `wanted` must come from `as_labels`.
        """
        found = self._find_own(wanted)
        if self._earlier is None:
            return found
        return np.where(found == NOT_FOUND, self._earlier.find(wanted), len(self._earlier) + found)

    def find_one(self, label: object) -> int:
        return int(self.find(as_labels([label]))[0])

    def positions_of(self, name: str, wanted: object, of: str) -> NDArray[np.intp]:
        """Returns the position of each label, and raises for one that is unknown."""
        labels = as_labels(wanted)
        found = self.find(labels)
        if np.any(found == NOT_FOUND):
            k = int(np.argmax(found == NOT_FOUND))
            raise fault(name, (k,), labels[k], self._not_among(of))
        return found

    def position_of(self, name: str, label: object, of: str) -> int:
        if (found := self.find_one(label)) == NOT_FOUND:
            raise fault(name, (), label, self._not_among(of))
        return found

    def check_distinct(self) -> None:
        self._find_own(self._own[:1])

    def _not_among(self, of: str) -> str:
        return lookup.not_among(self.array[: lookup.SHOWN].tolist(), of)

    @cached_property
    def _own(self) -> NDArray[Any]:
        return as_labels(self.given)

    @cached_property
    def _numbers(self) -> dict[Hashable, int]:
        return lookup.numbering("labels", self._own.tolist())

    @cached_property
    def _sorted(self) -> tuple[NDArray[np.int64], NDArray[np.intp] | None]:
        """The integer labels, sorted; and the position of each, or None if they were sorted
        already.
        """
        if np.all(self._own[1:] > self._own[:-1]):
            return self._own, None
        order = np.argsort(self._own)
        rising = self._own[order]
        if np.any(rising[1:] == rising[:-1]):
            # This names the first repeat.
            lookup.numbering("labels", self._own.tolist())
        return rising, order

    def _find_own(self, wanted: NDArray[Any]) -> NDArray[np.intp]:
        if "O" not in (wanted.dtype.kind, self._own.dtype.kind) and len(self._own):
            rising, order = self._sorted
            places = np.minimum(np.searchsorted(rising, wanted), len(rising) - 1)
            found = places if order is None else order[places]
            return np.where(rising[places] == wanted, found, NOT_FOUND)
        numbers = self._numbers
        labels = wanted.tolist()
        try:
            return np.fromiter(map(numbers.get, labels, repeat(NOT_FOUND)), np.intp, len(labels))
        except TypeError:
            each = (numbers[x] if lookup.is_among(x, numbers) else NOT_FOUND for x in labels)
            return np.fromiter(each, np.intp, len(labels))


def rows_of(name: str, given: Any) -> Rows:
    """Checks a caller's labels, and copies them if the caller could change them later."""
    if isinstance(given, str | bytes | set | frozenset) or not bool(np.iterable(given)):
        raise fault(name, (), given, "it must list the labels, in order")
    if getattr(given, "ndim", 1) != 1:
        raise ModelError(f"{name} has shape {given.shape}; it must have one axis", argument=name)
    if columns.is_column(given):
        if columns.null_count(given):
            raise fault(name, (lookup.as_list(given).index(None),), None, "it cannot be null")
        rows = Rows(given if columns.is_arrow(given) else given.clone())
    else:
        labels = as_labels(given)
        rows = Rows(labels.copy() if hasattr(given, "dtype") else labels)
    if len(rows) <= _CHECKED_AT_ONCE:
        rows.check_distinct()
    return rows


def as_labels(given: Any) -> NDArray[Any]:
    """An array of int64 if all are integers that fit, and otherwise one of plain Python values."""
    if isinstance(given, range):
        return np.arange(given.start, given.stop, given.step, dtype=np.int64)
    if columns.is_column(given) and columns.has_integers(given) and not columns.null_count(given):
        given = columns.as_array("labels", given)
    dtype = getattr(given, "dtype", None)
    if isinstance(dtype, np.dtype) and np.ndim(given) == 1:
        if dtype.kind in "iu" and np.can_cast(dtype, np.int64):
            return np.asarray(given, np.int64)
        if dtype.kind in "mM" and isinstance(given, np.ndarray):
            # As plain values, numpy's finest times would be integers.
            return lookup.as_objects(list(given))
    labels = lookup.as_list(given)
    is_integer = (x is int or issubclass(x, np.integer) for x in {*map(type, labels)})
    try:
        return np.array(labels, np.int64) if all(is_integer) else lookup.as_objects(labels)
    except OverflowError:
        return lookup.as_objects(labels)

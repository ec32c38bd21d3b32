"""Columns of Arrow and Polars as arrays. Lists and tensors become axes, and a null becomes NaN.

Numbers that lie in one piece without nulls are viewed, and not copied. Neither library is imported
here: nobody can hold a column without having done that.
"""

import sys
from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError

# So many lists are measured at a time, which keeps their lengths in the cache.
_BLOCK = 2**16


class _Arrow:
    """One level of nesting of an Arrow column, in chunks."""

    def __init__(self, chunks: list[Any], kind: Any) -> None:
        # The shape of each row and the order of its axes, if the rows are tensors.
        self.tensor: tuple[list[int], list[int]] | None = None
        if getattr(kind, "extension_name", None) == "arrow.fixed_shape_tensor":
            self.tensor = kind.shape, kind.permutation or list(range(len(kind.shape)))
        if hasattr(kind, "storage_type"):
            chunks = [chunk.storage for chunk in chunks]
            kind = kind.storage_type
        self._chunks = chunks or [sys.modules["pyarrow"].array([], kind)]
        self._kind = kind
        self.has_lists = hasattr(kind, "value_field")
        self.width: int | None = getattr(kind, "list_size", None)
        self.count = sum(len(chunk) - chunk.null_count for chunk in chunks)

    def present(self) -> NDArray[np.bool_] | None:
        if not any(chunk.null_count for chunk in self._chunks):
            return None
        return _joined([chunk.is_valid() for chunk in self._chunks])

    def lengths(self) -> Iterator[NDArray[Any]]:
        for chunk in filter(len, self._chunks):
            if chunk.null_count or hasattr(chunk, "sizes"):
                yield chunk.value_lengths().drop_null().to_numpy()
                continue
            offsets = chunk.offsets.to_numpy()
            for first in range(0, len(chunk), _BLOCK):
                yield np.diff(offsets[first : first + _BLOCK + 1])

    def items(self) -> "_Arrow":
        return _Arrow([chunk.flatten() for chunk in self._chunks], self._kind.value_type)

    def values(self) -> NDArray[Any]:
        return _joined(self._chunks)


class _Polars:
    """One level of nesting of a Polars series."""

    tensor = None

    def __init__(self, series: Any) -> None:
        polars = sys.modules["polars"]
        self._series = series
        self.has_lists = isinstance(series.dtype, polars.List | polars.Array)
        self.width: int | None = getattr(series.dtype, "size", None)
        self.count = len(series) - series.null_count()

    def present(self) -> NDArray[np.bool_] | None:
        return self._series.is_not_null().to_numpy() if self._series.null_count() else None

    def lengths(self) -> Iterator[NDArray[Any]]:
        yield self._series.list.len().drop_nulls().to_numpy()

    def items(self) -> "_Polars":
        lists = self._series.drop_nulls()
        fixed = lists.arr if self.width else lists.list
        return _Polars(fixed.explode())

    def values(self) -> NDArray[Any]:
        return np.asarray(self._series.to_numpy())


def is_arrow(value: object) -> bool:
    pyarrow = sys.modules.get("pyarrow")
    return pyarrow is not None and isinstance(value, pyarrow.Array | pyarrow.ChunkedArray)


def is_column(value: object) -> bool:
    polars = sys.modules.get("polars")
    return is_arrow(value) or (polars is not None and isinstance(value, polars.Series))


def null_count(column: Any) -> int:
    return int(column.null_count if is_arrow(column) else column.null_count())


def has_integers(column: Any) -> bool:
    if is_arrow(column):
        return bool(sys.modules["pyarrow"].types.is_integer(column.type))
    return bool(column.dtype.is_integer())


def as_array(name: str, column: Any) -> NDArray[Any]:
    """Returns a column as an array whose first axis is its rows.

    Their lists must have one shape.
    """
    if is_arrow(column):
        return _read(_Arrow(getattr(column, "chunks", [column]), column.type), name, lambda k: (k,))
    return _read(_Polars(column), name, lambda k: (k,))


def _read(
    level: _Arrow | _Polars, name: str, position_of: Callable[[int], tuple[int, ...]]
) -> NDArray[Any]:
    """Reads one level of nesting. `position_of` says where in the column each of its items is."""
    if not level.has_lists:
        return level.values()
    present = level.present()

    def of_list(k: int) -> tuple[int, ...]:
        """Returns the position of list `k`, counting only the lists that are not null."""
        return position_of(k if present is None else int(np.flatnonzero(present)[k]))

    width = level.width or _common_length(level, name, of_list)
    items = _read(level.items(), name, lambda k: (*of_list(k // width), k % width))
    # Polars makes one null of an empty list.
    lists = items[: level.count * width].reshape(level.count, width, *items.shape[1:])
    if present is not None:
        whole = np.full((present.size, *lists.shape[1:]), np.nan, np.result_type(lists, np.float16))
        whole[present] = lists
        lists = whole
    if level.tensor is None:
        return lists
    shape, order = level.tensor
    return lists.reshape(len(lists), *shape).transpose(0, *(1 + axis for axis in order))


def _common_length(
    level: _Arrow | _Polars, name: str, position_of: Callable[[int], tuple[int, ...]]
) -> int:
    blocks = (block for block in level.lengths() if block.size)
    found = {int(length) for block in blocks for length in (block.min(), block.max())}
    if len(found) == 1:
        return found.pop()
    if not found:
        raise ModelError(f"{name} has no list that is not null, and so no shape", argument=name)
    lengths = np.concatenate(list(level.lengths()))
    values, counts = np.unique(lengths, return_counts=True)
    usual = lengths[0] if counts[values == lengths[0]] == counts.max() else values[counts.argmax()]
    odd = int(np.argmax(lengths != usual))
    position = position_of(odd)
    detail = f"{name}{list(position)} has {lengths[odd]} items, but others have {usual}"
    raise ModelError(f"{name} is ragged: {detail}", argument=name, position=position)


def _joined(chunks: list[Any]) -> NDArray[Any]:
    parts = [np.asarray(chunk.to_numpy(zero_copy_only=False)) for chunk in chunks]
    # A chunk of small integers has floats if it has nulls.
    return parts[0] if len(parts) == 1 else np.concatenate(parts)

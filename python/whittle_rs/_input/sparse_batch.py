"""Many sparse matrices as one pattern, with values by arm."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, DTypeLike, NDArray

from .._errors import ModelError, public
from . import numbers
from .numbers import Floats, Numbers


class SparseBatch:
    """Matrices of `n` states in which entry `(rows[k], columns[k])` is `values[..., k]`.

    The leading axes of `values` are the batch, and repeated entries add up. `batch[k]` is one arm's
    `scipy.sparse` array, and `toarray()` gives them all dense. An `Arm` takes this as a matrix.

    >>> wr.SparseBatch(2, rows=[0, 0, 1], columns=[0, 1, 1], values=[[0.6, 0.4, 1], [0.9, 0.1, 1]])
    <SparseBatch: shape (2, 2, 2), 3 entries an arm>
    """

    __module__ = "whittle_rs"

    @public
    def __init__(self, n: int, rows: ArrayLike, columns: ArrayLike, values: ArrayLike) -> None:
        n = numbers.whole_number("n", n, 1, 2**31)
        given = numbers.real_array("values", values)
        i, j = (_positions(*x, n, given) for x in (("rows", rows), ("columns", columns)))
        keys = i * n + j
        if np.any(keys[1:] <= keys[:-1]):
            order = np.argsort(keys, kind="stable")
            keys, firsts = np.unique(keys[order], return_index=True)
            # Small integers could overflow.
            wide = given.dtype if given.dtype.kind == "f" else np.float64
            given = np.take(given, order, axis=-1)
            if keys.size < order.size:
                given = np.add.reduceat(given, firsts, axis=-1, dtype=wide)
            i, j = np.divmod(keys, n)
        self.shape: tuple[int, ...] = (*given.shape[:-1], n, n)
        self.rows: NDArray[np.int64] = i.copy()
        self.columns: NDArray[np.int64] = j.copy()
        self.values: NDArray[Any] = given

    @property
    def dtype(self) -> np.dtype[Any]:
        return self.values.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @public
    def toarray(self) -> NDArray[Any]:
        dense = np.zeros(self.shape, self.dtype)
        dense[..., self.rows, self.columns] = self.values
        return dense

    def __array__(self, dtype: DTypeLike | None = None, copy: bool | None = None) -> NDArray[Any]:
        return np.asarray(self.toarray(), dtype)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, key: object) -> Any:
        """The arms that `key` picks, as numpy would from the batch's axes."""
        values = self.values[(*(key if isinstance(key, tuple) else (key,)), slice(None))]
        if values.ndim > 1:
            return SparseBatch(self.shape[-1], self.rows, self.columns, values)
        return numbers.compressed(self.shape[-1], self.rows, self.columns, values)

    def __repr__(self) -> str:
        return f"<SparseBatch: shape {self.shape}, {self.rows.size} entries an arm>"


def matrix(name: str, value: object) -> Numbers:
    """A dense array, a sparse one or a sparse batch, whose last two axes are square."""
    if type(value) is SparseBatch:
        return value
    if isinstance(value, list | tuple) and any(map(numbers.is_sparse, value)):
        return _joined(name, value)
    value = numbers.matrix(name, value)
    return value if isinstance(value, np.ndarray) or value.ndim == 2 else entries(name, value)


def is_stored_sparse(value: object) -> bool:
    return type(value) is SparseBatch or numbers.is_sparse(value)


def holds_sparse(value: object) -> bool:
    """Whether it is sparse, or a list of which some are."""
    return any(map(is_stored_sparse, value if isinstance(value, list | tuple) else [value]))


def entries(name: str, sparse: Any) -> SparseBatch:
    """Converts any sparse matrix to a `SparseBatch`, without changing it or trusting
    its indices.
    """
    if type(sparse) is SparseBatch:
        return sparse
    # scipy sorts and sums in place, and trusts the indices that it is given.
    try:
        own = sparse.copy()
        if hasattr(own, "check_format"):
            own.check_format(full_check=True)
        own = own.tocoo()
        *arms, rows, columns = own.coords if own.ndim > 2 else (own.row, own.col)
        if not arms:
            return SparseBatch(own.shape[-1], rows, columns, own.data)
        return _scattered(
            own.shape, np.ravel_multi_index(arms, own.shape[:-2]), rows, columns, own.data
        )
    except ValueError as error:
        raise ModelError(f"{name} is a broken sparse matrix: {error}", argument=name) from None


def row_sums(sparse: SparseBatch, terms: NDArray[Any]) -> Floats:
    """Sums each row's `terms`, of which there is one for each stored entry."""
    rows, firsts = np.unique(sparse.rows, return_index=True)
    sums = np.zeros((*terms.shape[:-1], sparse.shape[-1]))
    if rows.size:
        sums[..., rows] = np.add.reduceat(terms, firsts, axis=-1, dtype=np.float64)
    return sums


def _joined(name: str, items: Sequence[Any]) -> SparseBatch:
    """Joins a list of matrices into a batch, on the union of their patterns."""
    given = [numbers.matrix(f"{name}[{k}]", item) for k, item in enumerate(items)]
    for k, item in enumerate(given):
        if item.ndim != 2 or item.shape != given[0].shape:
            rule = f"each must be one matrix, and {name}[0] has {given[0].shape}"
            raise ModelError(f"{name}[{k}] has shape {item.shape}; {rule}", argument=name)
    n = given[0].shape[-1]
    first = given[0]
    if all(_has_pattern_of(first, item) for item in given):
        entries(f"{name}[0]", first)
        rows = np.arange(n, dtype=np.intp).repeat(np.diff(first.indptr))
        values = np.array([item.data[: rows.size] for item in given])
        return SparseBatch(n, rows, first.indices[: rows.size], values)
    each = [
        SparseBatch(n, x.nonzero()[0], x.nonzero()[1], x[x != 0])
        if isinstance(x, np.ndarray)
        else entries(f"{name}[{k}]", x)
        for k, x in enumerate(given)
    ]
    arms = np.arange(len(each), dtype=np.intp).repeat([x.rows.size for x in each])
    rows, columns, values = (
        np.concatenate([getattr(x, field) for x in each]) for field in ("rows", "columns", "values")
    )
    return _scattered((len(each), n, n), arms, rows, columns, values)


def _has_pattern_of(first: Any, other: Any) -> bool:
    return (
        getattr(other, "format", None) == "csr"
        and other.data.shape == first.data.shape
        and np.array_equal(other.indptr, first.indptr)
        and np.array_equal(other.indices, first.indices)
    )


def _scattered(
    shape: tuple[int, ...],
    arms: NDArray[np.intp] | np.intp,
    rows: NDArray[np.intp],
    columns: NDArray[np.intp],
    given: NDArray[Any],
) -> SparseBatch:
    """Builds a batch from a list of entries, whose `arms` are numbered in row-major order."""
    n = shape[-1]
    keys, places = np.unique(rows.astype(np.int64) * n + columns, return_inverse=True)
    values = np.zeros((*shape[:-2], keys.size), given.dtype if given.dtype.kind == "f" else float)
    np.add.at(values.reshape(-1), arms * keys.size + places, given)
    return SparseBatch(n, keys // n, keys % n, values)


def _positions(name: str, value: ArrayLike, n: int, values: NDArray[Any]) -> NDArray[np.int64]:
    array = numbers.real_array(name, value)
    if array.ndim != 1 or array.shape != values.shape[-1:]:
        rule = (
            f"it must have one number for each entry along the last axis of values, {values.shape}"
        )
        raise ModelError(f"{name} has shape {array.shape}; {rule}", argument=name)
    good = (array >= 0) & (array < n) & (array.dtype.kind != "f" or array == np.floor(array))
    numbers.check(name, array, good, f"it must be a state, from 0 to {n - 1}")
    return array.astype(np.int64, copy=False)

"""Hands an arm to the core: checks that the job fits, and copies only what cannot be borrowed."""

import math
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from . import _axes, _core, _durations
from ._arm import _NAMES, Arm
from ._convert import Numbers
from ._errors import ModelError

_R = TypeVar("_R")
_FLOAT = np.dtype(np.float64)
# Rows of n numbers that a sweep holds beside its square matrices.
_WORKING_ROWS = 400
# Bytes for each stored entry of a sparse matrix, over its conversions and the core's copies.
_SPARSE_ENTRY = 100
# Below this many numbers a job is not worth sizing up.
_SMALL = 100_000


def call(arm: Arm, function: Callable[..., _R], *arguments: Any) -> _R:
    """`function` of the core on `arm`."""
    try:
        return function(lay_out(arm), *arguments)
    except ModelError as error:
        if arm._origin is not None and "must sum to 1" in str(error):
            error.args = (f"{error}{_axes.advice(*arm._origin)}",)
        raise


def lay_out(arm: Arm) -> tuple[Any, ...]:
    """The tuple that `src/python/arrays.rs` reads."""
    n, (passive, active) = arm._states, arm._matrices
    (r0, r1), (q0, q1) = arm._rewards, arm._resources
    ensure_fits(arm, _FLOAT.itemsize)
    timing = [_numbers(arm._clock)]
    if arm._laws:
        laws = [(f"holding{action}", law) for action, law in enumerate(arm._laws)]
        timing += [_numbers(_durations.lengths(*law, arm._clock, n)) for law in laws]
        average = np.any(arm._clock == 0)
        timing += [_numbers(_durations.residuals(*law, n)) if average else 0.0 for law in laws]
    return (
        arm._kind,
        arm._shape,
        n,
        (_matrix(arm, 0), _matrix(arm, 1)),
        (_numbers(r0), _numbers(r1)),
        (_numbers(q0), _numbers(q1)),
        timing,
        (_tolerance(arm, passive), _tolerance(arm, active)),
    )


def ensure_fits(arm: Arm, bytes_a_state: int) -> None:
    """Raise TooLargeError, from shapes alone, if the copies, work and output would not fit."""
    n, count = arm._states, math.prod(arm._shape)
    if count * n * n < _SMALL:
        return
    needed = count * (bytes_a_state * n + 2) + 8 * _WORKING_ROWS * n
    for matrix in arm._matrices:
        if isinstance(matrix, np.ndarray):
            needed += 8 * n * n + _copy_size(matrix, rows=True)
        elif matrix is not None:
            needed += _SPARSE_ENTRY * matrix.nnz
    for vector in (*arm._rewards, *arm._resources, arm._clock):
        needed += 0 if type(vector) is float else _copy_size(vector, rows=False)
    ensure_memory(needed)


def ensure_memory(needed: int) -> None:
    """Raise TooLargeError unless `needed` more bytes fit. The core counts in 64 bits."""
    _core.ensure_memory(min(needed, 2**64 - 1))


def _distinct(array: Numbers, rows: bool) -> Numbers:
    """A view without the repeats that broadcasting made, except along the rows of a matrix."""
    strides = array.strides[:-1] if rows else array.strides
    return array[(*(slice(None) if stride else slice(1) for stride in strides), ...)]


def _borrowable(array: Numbers, rows: bool) -> bool:
    if array.dtype != _FLOAT or not array.flags.aligned:
        return False
    if array.flags.c_contiguous:
        return True
    forward = all(stride >= 0 and stride % 8 == 0 for stride in array.strides)
    return forward and (not rows or array.strides[-1] == 8)


def _copy_size(array: Numbers, rows: bool) -> int:
    return 0 if _borrowable(array, rows) else 8 * int(_distinct(array, rows).size)


def _numbers(value: Numbers, rows: bool = False) -> Numbers:
    """A float or a float64 array that the core can read; with `rows`, contiguous in each row."""
    if type(value) is float or _borrowable(value, rows):
        return value
    with np.errstate(over="ignore"):
        return np.array(_distinct(value, rows), dtype=_FLOAT, order="C")


def _matrix(arm: Arm, action: int) -> Any:
    matrix = arm._matrices[action]
    if matrix is None:
        return None
    if type(matrix) is np.ndarray:
        return _numbers(matrix, rows=True)
    # scipy sorts and sums in place, and trusts the indices that it is given.
    try:
        own = matrix.copy()
        if hasattr(own, "check_format"):
            own.check_format(full_check=True)
        entries = own.tocoo()
    except ValueError as error:
        raise ModelError(
            f"{_NAMES[arm._kind][action]} is a broken sparse matrix: {error}"
        ) from None
    entries.data = entries.data.astype(_FLOAT)
    rows = entries.tocsr()
    return rows.indptr.astype(np.int64), rows.indices.astype(np.int64), rows.data


def _tolerance(arm: Arm, matrix: Numbers) -> float:
    """How far from 1 a row may sum: further if it was normalised in a narrow float."""
    if arm._normalize:
        return math.inf
    if matrix is None or matrix.dtype.itemsize >= 8 or matrix.dtype.kind != "f":
        return _core.ROW_TOLERANCE
    # numpy adds float16 in float32, so only that type's error grows with the length of the row.
    summing = float(np.finfo(np.float32).eps) * math.sqrt(arm._states)
    return max(_core.ROW_TOLERANCE, 2 * (float(np.finfo(matrix.dtype).eps) + summing))

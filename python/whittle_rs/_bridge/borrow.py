"""Arrays as the core can read them: borrowed if they can be, and otherwise copied."""

import numpy as np

from .._input.numbers import Numbers
from .deadline import check_deadline

FLOAT = np.dtype(np.float64)
# So many numbers are converted in about ten milliseconds.
_BLOCK = 2**22


def _distinct(array: Numbers, rows: bool) -> Numbers:
    """A view without the repeats that broadcasting made, except along the rows of a matrix."""
    strides = array.strides[:-1] if rows else array.strides
    return array[(*(slice(None) if stride else slice(1) for stride in strides), ...)]


def _borrowable(array: Numbers, rows: bool) -> bool:
    if array.dtype != FLOAT or not array.flags.aligned:
        return False
    if array.flags.c_contiguous:
        return True
    forward = all(stride >= 0 and stride % 8 == 0 for stride in array.strides)
    return forward and (not rows or array.strides[-1] == 8)


def copy_size(array: Numbers, rows: bool) -> int:
    return 0 if _borrowable(array, rows) else 8 * int(_distinct(array, rows).size)


def readable(value: Numbers, rows: bool = False) -> Numbers:
    """A float or a float64 array that the core can read; with `rows`, contiguous in each row."""
    if type(value) is float or _borrowable(value, rows):
        return value
    given = _distinct(value, rows)
    copy = np.empty(given.shape, FLOAT)
    with np.errstate(over="ignore"):
        _convert(given, copy)
    return copy


def _convert(given: Numbers, copy: Numbers) -> None:
    """In blocks, between which a timeout or Ctrl-C is seen."""
    if given.size <= _BLOCK:
        copy[...] = given
    elif len(given) == 1:
        _convert(given[0], copy[0])
    else:
        step = max(_BLOCK * len(given) // given.size, 1)
        for first in range(0, len(given), step):
            check_deadline()
            _convert(given[first : first + step], copy[first : first + step])

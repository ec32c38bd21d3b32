"""The `states=` and `groups=` arguments: from labels or numbers to places in a table."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._input import lookup, numbers


def state_numbers(states: Any, labels: Sequence[Any]) -> NDArray[np.intp]:
    if not isinstance(labels, range):
        return lookup.numbers_of("states", states, labels, "solution's states")
    return positions("states", states, len(labels), "that arm has no such state")


def group_rows(groups: Any, labels: Sequence[Any], arms: int) -> NDArray[np.intp]:
    """Integers are rows, unless the labels are integers themselves."""
    if not hasattr(groups, "__len__") or len(groups) != arms:
        raise ModelError(f"groups must have one item for each of the {arms} arms in states")
    if not isinstance(labels, range):
        given, integers = lookup.as_list(groups), int | np.integer
        if any(isinstance(x, integers | float) for x in labels) or not all(
            isinstance(x, integers) for x in given
        ):
            return lookup.numbers_of("groups", given, labels, "labels of index")
    return positions("groups", groups, len(labels), "index has no such row")


def positions(name: str, value: Any, sizes: Any, rule: str) -> NDArray[np.intp]:
    array = numbers.real_array(name, value)
    if array.ndim != 1:
        raise ModelError(f"{name} has shape {array.shape}; it must have one number for each arm")
    if array.dtype.kind == "f":
        numbers.check(name, array, array == np.floor(array), "it must be a whole number")
    numbers.check(name, array, (array >= 0) & (array < sizes), rule)
    return array.astype(np.intp, copy=False)

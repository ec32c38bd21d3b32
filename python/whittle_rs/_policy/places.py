"""The `states=` and `groups=` arguments: from labels or numbers to places in a table."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._input import lookup, numbers


def by_arm(states: Any, groups: Any, has_rows: bool) -> tuple[Any, Any]:
    """`states` and `groups` with an item for each arm. A mapping of states gives their order.

    Its keys stand for `groups` if there are none, and the index `has_rows` to choose among.
    """
    if np.isscalar(states) or not hasattr(states, "__len__") or getattr(states, "ndim", 1) == 0:
        raise ModelError("states has shape (); it must have one state for each arm")
    if not isinstance(states, Mapping):
        if isinstance(groups, Mapping):
            raise ModelError("groups is a mapping, so states must be one too")
        return states, groups
    if isinstance(groups, Mapping):
        for label in states.keys() - groups.keys():
            raise ModelError(f"groups has nothing for {label!r}, which is in states")
        groups = [groups[label] for label in states]
    return list(states.values()), _Keys(states) if groups is None and has_rows else groups


class _Keys(list[Any]):
    """The labels of a mapping of states, for which messages must not blame `groups`."""


def state_numbers(states: Any, labels: Sequence[Any]) -> NDArray[np.intp]:
    if not isinstance(labels, range):
        return lookup.numbers_of(
            "states", states, lookup.numbering("states", labels), "solution's states"
        )
    return positions("states", states, len(labels), "that arm has no such state")


def group_rows(groups: Any, rows: lookup.Rows, arms: int) -> NDArray[np.intp]:
    """Integers are rows, unless the labels are integers themselves."""
    if not hasattr(groups, "__len__") or len(groups) != arms:
        raise ModelError(f"groups must have one item for each of the {arms} arms in states")
    name = "list(states)" if isinstance(groups, _Keys) else "groups"
    if not isinstance(rows.labels, range):
        given = lookup.as_list(groups)
        are_rows = name == "groups" and all(isinstance(x, int | np.integer) for x in given)
        if rows.has_numeric_labels or not are_rows:
            return lookup.numbers_of(name, given, rows.numbers, "labels of index")
    return positions(name, groups, len(rows.labels), "index has no such row")


def positions(name: str, value: Any, sizes: Any, rule: str) -> NDArray[np.intp]:
    array = numbers.real_array(name, value)
    if array.ndim != 1:
        raise ModelError(f"{name} has shape {array.shape}; it must have one number for each arm")
    if array.dtype.kind == "f":
        numbers.check(name, array, array == np.floor(array), "it must be a whole number")
    numbers.check(name, array, (array >= 0) & (array < sizes), rule)
    return array.astype(np.intp, copy=False)

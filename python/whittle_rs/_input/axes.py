"""Arrays whose axes the caller names."""

import itertools
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .numbers import fault

AXES = ("arm", "action", "state", "next")
# Loose, since this only chooses a hint.
_NEARLY_ONE = 1e-2


def parse(name: str, axes: object, known: Sequence[str], required: Sequence[str]) -> list[str]:
    """The names in a string such as "arm state action next"."""
    if not isinstance(axes, str):
        raise fault(name, (), axes, f"it must be a string such as {' '.join(known)!r}")
    names = axes.replace(",", " ").split()
    problems = [f"{axis!r} is not one of {', '.join(known)}" for axis in names if axis not in known]
    problems += [f"{axis!r} is repeated" for axis in names if names.count(axis) > 1]
    problems += [f"{axis!r} is missing" for axis in required if axis not in names]
    if problems:
        raise ModelError(f"{name} is {axes!r}; {problems[0]}", argument=name)
    return names


def by_action(
    name: str, array: NDArray[Any], names: Sequence[str], order: Sequence[str]
) -> list[NDArray[Any]]:
    """Views of each action's part, or of one for all, with their other axes in `order`."""
    described = f"{name} has shape {array.shape} with axes {' '.join(names)!r}"
    if array.ndim != len(names):
        raise ModelError(
            f"{described}; that is {len(names)} names for {array.ndim} axes", argument=name
        )
    if problem := _misfit(array.shape, names):
        hint = advice(array, names) if name == "transitions" else ""
        raise ModelError(f"{described}; {problem}{hint}", argument=name)
    present = sorted((axis for axis in order if axis in names), key=lambda axis: axis != "action")
    view = array.transpose([names.index(axis) for axis in present])
    return list(view) if "action" in names else [view]


def advice(transitions: NDArray[Any], names: Sequence[str]) -> str:
    """A sentence on the other orders of axes in which the rows would sum to 1, if any."""
    with np.errstate(all="ignore"):
        sums = [transitions.sum(axis, dtype=np.float64) for axis in range(transitions.ndim)]
        stochastic = [bool(np.all(np.abs(total - 1) < _NEARLY_ONE)) for total in sums]
    if stochastic[names.index("next")] and not _misfit(transitions.shape, names):
        return ""
    orders = [
        order
        for order in itertools.permutations(names)
        if stochastic[order.index("next")] and not _misfit(transitions.shape, order)
    ]
    orders.sort(key=lambda order: sum(a != b for a, b in zip(order, names, strict=True)))
    choices = " or ".join(repr(" ".join(order)) for order in orders)
    return f". The rows would sum to 1 with the axes {choices}" if orders else ""


def _misfit(shape: Sequence[int], names: Sequence[str]) -> str | None:
    size = dict(zip(names, shape, strict=True))
    if size.get("action", 2) < 2:
        return f"'action' must have length 2 or more, not {size['action']}"
    if size.get("next", size["state"]) != size["state"]:
        return "'state' and 'next' must have the same length"
    return None

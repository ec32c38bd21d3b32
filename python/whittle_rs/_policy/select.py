"""The index policy: act on the arms whose current states rank highest."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._bridge import calls
from .._errors import ModelError, public
from .._input import numbers
from .._input.door import Door
from .._input.labels import STATE


@public
def select(
    index: ArrayLike | Sequence[ArrayLike], states: ArrayLike, budget: int
) -> NDArray[np.intp]:
    """The positions of the `budget` arms to act on, best first; ties go to the lower position.

    `states` has each arm's current state. `index` has shape `(arms, n)`, or `(n,)` if the arms
    are alike, or is a list with one array for each arm. The time is linear in the arms.
    The labels of pandas and xarray arguments must agree in order.
    """
    door = Door()
    current = door.array("states", states, ())
    if current.ndim != 1:
        raise ModelError(f"states has shape {current.shape}; it must have one state for each arm")
    if current.dtype.kind == "f":
        numbers.check("states", current, current == np.floor(current), "it must be a whole number")
    count = numbers.whole_number("budget", budget, 0, current.size)

    table, sizes = _table(door, index, current.size)
    inside = (current >= 0) & (current < sizes)
    numbers.check("states", current, inside, "that arm has no such state")
    current = current.astype(np.intp, copy=False)
    if table.ndim == 2:
        priority = table[np.arange(current.size), current]
    else:
        priority = table[current + np.cumsum(sizes) - sizes if np.ndim(sizes) else current]
    unranked = np.flatnonzero(np.isnan(priority))
    if unranked.size:
        arm = int(unranked[0])
        raise ModelError(f"index is nan for arm {arm} in state {current[arm]}, so it has no rank")
    return calls.top(priority.astype(np.float64, copy=False), count)


def _table(door: Door, index: Any, arms: int) -> tuple[NDArray[Any], Any]:
    """The indices and the number of states; a list of arrays is joined, with a number for each."""
    if isinstance(index, list | tuple) and index and np.ndim(index[0]):
        rows = [_by_state(Door(), f"index[{k}]", row) for k, row in enumerate(index)]
        if len(rows) != arms or any(row.ndim != 1 for row in rows):
            raise ModelError(f"index must have one vector for each of the {arms} arms in states")
        door.require_numbered("the list", (), (arms,))
        return np.concatenate(rows), np.array([row.size for row in rows])
    table = _by_state(door, "index", index)
    if table.ndim == 0 or table.shape[:-1] not in ((), (arms,)):
        raise ModelError(f"index has shape {table.shape}; states needs ({arms}, n) or (n,)")
    if table.ndim == 2 and not any(axis.owner.startswith("index") for axis in door.labels):
        door.require_numbered("the rows of index", (), (arms,))
    return table, table.shape[-1]


def _by_state(door: Door, name: str, value: Any) -> NDArray[Any]:
    array = door.array(name, value, (STATE,))
    door.require_numbered("states", (STATE,), array.shape[-1:])
    return array

"""An arm from arrays whose axes the caller names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import ModelError
from .._input import axes, numbers
from .._input.door import Door
from .._input.labels import STATE


def split(name: str, value: Any, names: Sequence[str], door: Door) -> tuple[tuple[Any, Any], Any]:
    """The passive and the active part, and the whole array unless it is a list of sparse ones."""
    if not (isinstance(value, list | tuple) and any(map(numbers.is_sparse, value))):
        array = door.array(name, value, [axis.replace("next", STATE) for axis in names])
        return axes.by_action(name, array, names, axes.AXES), array
    if len(value) != 2 or names[0] != "action" or set(names[1:]) != {"state", "next"}:
        rule = "it must have two, and the axes 'action state next' or 'action next state'"
        raise ModelError(f"{name} is a list of {len(value)} sparse matrices; {rule}")
    rest, act = (door.matrix(f"{name}[{k}]", x) for k, x in enumerate(value))
    return ((rest, act) if names[1] == "state" else (rest.T, act.T)), None


def mean_reward(by_transition: Any, P: Any, name: str = "rewards") -> Any:
    """By state. A move that cannot happen earns nothing, and bad rows are named later."""
    try:
        shape = np.broadcast_shapes(by_transition.shape, P.shape)
    except ValueError:
        raise ModelError(
            f"{name} of shape {by_transition.shape} do not fit moves of {P.shape}"
        ) from None
    with np.errstate(all="ignore"):
        if not numbers.is_sparse(P):
            table = numbers.real_array(name, by_transition)
            return np.where(P != 0, P * 1.0 * table, 0).sum(axis=-1) / P.sum(axis=-1, dtype=float)
        if len(shape) > 2:
            raise ModelError(f"{name} by transition cannot be a batch beside sparse matrices")
        moves = P.tocoo(copy=True)
        moves.eliminate_zeros()
        table = by_transition.tocsr() if numbers.is_sparse(by_transition) else by_transition
        earned = moves.data * 1.0 * np.ravel(table[moves.row, moves.col])
        return np.bincount(moves.row, earned, shape[0]) / np.bincount(
            moves.row, moves.data, shape[0]
        )

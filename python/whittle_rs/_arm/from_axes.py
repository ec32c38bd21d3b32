"""An arm from arrays whose axes the caller names."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._errors import ModelError
from .._input import axes, numbers
from .._input.door import Door
from .._input.labels import STATE
from .._input.sparse_batch import SparseBatch, entries, is_stored_sparse, row_sums


def split(name: str, value: Any, names: Sequence[str], door: Door) -> tuple[tuple[Any, Any], Any]:
    """The passive and the active part, and the whole array unless it is a list of sparse ones."""
    if not (isinstance(value, list | tuple) and any(map(_holds_sparse, value))):
        array = door.array(name, value, [axis.replace("next", STATE) for axis in names])
        return axes.by_action(name, array, names, axes.AXES), array
    parts = [door.matrix(f"{name}[{k}]", x) for k, x in enumerate(value)]
    leading = ["action", "arm"][: parts[0].ndim - 1]
    if len(value) != 2 or list(names[:-2]) != leading or set(names[-2:]) != {"state", "next"}:
        orders = " or ".join(repr(" ".join([*leading, x])) for x in ("state next", "next state"))
        rule = f"it must have two, and the axes {orders}"
        raise ModelError(f"{name} is a list of {len(value)} sparse matrices; {rule}")
    rest, act = parts if names[-1] == "next" else map(_transposed, parts)
    return (rest, act), None


def _holds_sparse(value: Any) -> bool:
    return any(map(is_stored_sparse, value if isinstance(value, list | tuple) else [value]))


def _transposed(P: Any) -> Any:
    if type(P) is SparseBatch:
        return SparseBatch(P.shape[-1], P.columns, P.rows, P.values)
    return P.swapaxes(-1, -2) if isinstance(P, np.ndarray) else P.T


def mean_reward(by_transition: Any, P: Any, name: str = "rewards") -> Any:
    """By state. A move that cannot happen earns nothing, and bad rows are named later."""
    try:
        np.broadcast_shapes(by_transition.shape, P.shape)
    except ValueError:
        raise ModelError(
            f"{name} of shape {by_transition.shape} do not fit moves of {P.shape}"
        ) from None
    with np.errstate(all="ignore"):
        if not is_stored_sparse(P):
            table = numbers.real_array(name, by_transition)
            return np.where(P != 0, P * 1.0 * table, 0).sum(axis=-1) / P.sum(axis=-1, dtype=float)
        moves = entries("transitions", P)
        earned = np.where(
            moves.values != 0, moves.values * 1.0 * _at(name, by_transition, moves), 0
        )
        return row_sums(moves, earned) / row_sums(moves, moves.values)


def _at(name: str, table: Any, moves: SparseBatch) -> Any:
    """The table's values at the entries of `moves`."""
    if not is_stored_sparse(table):
        return table[..., moves.rows, moves.columns]
    own, n = entries(name, table), moves.shape[-1]
    keys, wanted = np.r_[own.rows * n + own.columns, n * n], moves.rows * n + moves.columns
    places = np.searchsorted(keys, wanted)
    padded = np.concatenate([own.values, np.zeros((*own.shape[:-2], 1))], axis=-1)
    return np.where(keys[places] == wanted, padded[..., places], 0)

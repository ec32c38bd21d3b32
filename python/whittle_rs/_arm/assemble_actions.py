"""From the arguments of an arm with any number of actions to the record."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError
from .._input import numbers
from .._input.door import Door
from .._input.labels import STATE
from .._input.numbers import Numbers
from .._input.sparse_batch import SparseBatch, holds_sparse
from .._types import MatrixLike
from .assemble import broadcast, flag
from .record import NAMES, ArmData, Kind

ACTION = "action"


def matrices_by_action(P: MatrixLike, door: Door) -> list[Numbers]:
    """Returns each action's matrix, from an array `(..., A, n, n)` or a list of sparse ones."""
    if isinstance(P, list | tuple) and any(map(holds_sparse, P)):
        return [door.matrix(f"P[{a}]", matrix) for a, matrix in enumerate(P)]
    whole = Door().matrix("P", P)
    door.note("P", P, (ACTION, STATE, STATE))
    if whole.ndim < 3:
        raise ModelError(
            f"P has shape {whole.shape}; it must be (..., actions, n, n)", argument="P"
        )
    if type(whole) is SparseBatch:
        n = whole.shape[-1]
        values = np.moveaxis(whole.values, -2, 0)
        return [SparseBatch(n, whole.rows, whole.columns, each) for each in values]
    return list(np.moveaxis(whole, -3, 0))


def by_action(name: str, value: object, actions: int, n: int, door: Door) -> list[Numbers]:
    """Returns each action's values by state, from a scalar or an array `(..., A, n)`.

    Only the resource `q` may instead have one number for each action.
    """
    if value is True:
        return [True] * actions
    array = numbers.real_array(name, value)
    if array.ndim == 0 or (name == "q" and array.shape == (actions,)):
        door.note(name, value, (ACTION,))
        return [np.asarray(x) for x in np.broadcast_to(array, actions)]
    if array.ndim < 2 or array.shape[-2] not in (1, actions) or array.shape[-1] not in (1, n):
        also = f", or ({actions},)" * (name == "q")
        raise ModelError(
            f"{name} has shape {array.shape}; it must be (..., {actions}, {n}){also}", argument=name
        )
    door.note(name, value, (ACTION, STATE))
    return list(np.moveaxis(np.broadcast_to(array, (*array.shape[:-2], actions, n)), -2, 0))


def assemble_actions(
    matrices: Sequence[Numbers],
    rewards: Sequence[Numbers],
    resources: Sequence[Numbers],
    allowed: Sequence[Numbers],
    clock: ArrayLike,
    normalize: bool,
    door: Door,
    kind: Kind = "discrete",
) -> ArmData:
    """Checks the arguments of an arm with any number of actions, and returns its data.

    Each sequence has an item for each action. `clock` is the discount, or in continuous time the
    rate.
    """
    if len(matrices) < 2:
        raise ModelError(
            f"P has {len(matrices)} along its axis of actions; an arm needs at least 2",
            argument="P",
        )
    matrices = [door.matrix(f"P[{a}]", matrix) for a, matrix in enumerate(matrices)]
    n = matrices[0].shape[-1]
    clock = door.per_arm(NAMES[kind].clock, clock)
    leading = {NAMES[kind].clock: np.shape(clock)}
    for a, matrix in enumerate(matrices):
        if matrix.shape[-1] != n:
            raise ModelError(
                f"P[{a}] has shape {matrix.shape}, but P[0] has {n} states", argument="P"
            )
        leading[f"P[{a}]"] = matrix.shape[:-2]
    r, q = (
        [door.per_state(f"{name}[{a}]", x, n) for a, x in enumerate(values)]
        for name, values in (("r", rewards), ("q", resources))
    )
    masks = [door.mask("allowed", mask, n) for mask in allowed]
    for name, values in (("r", r), ("q", q), ("allowed", masks)):
        leading |= {f"{name}[{a}]": np.shape(x)[:-1] for a, x in enumerate(values)}
    given = tuple(matrices), tuple(r), tuple(q), clock, flag("normalize", normalize)
    return ArmData(
        kind,
        broadcast(leading),
        n,
        *given,
        labels=door.labels,
        allowed=tuple(masks),
        multi=True,
    )

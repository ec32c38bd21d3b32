"""Some of the arms of a batch."""

import numpy as np
from numpy.typing import NDArray

from .._input.numbers import Numbers
from .._input.sparse_batch import SparseBatch
from .record import ArmData


def take(arm: ArmData, rows: NDArray[np.intp]) -> ArmData:
    """The arms with these numbers, in row-major order, as a batch with one axis and no labels.

    They must have no holding laws or durations. What all the arms share stays shared.
    """
    position = np.unravel_index(rows, arm.shape or (1,))

    def taken(value: Numbers, own_axes: int) -> Numbers:
        if type(value) is SparseBatch:
            return SparseBatch(arm.states, value.rows, value.columns, taken(value.values, 1))
        if not isinstance(value, np.ndarray) or value.ndim <= own_axes:
            return value
        return np.broadcast_to(value, (*arm.shape, *value.shape[value.ndim - own_axes :]))[position]

    return arm._replace(
        shape=(rows.size,),
        matrices=tuple(taken(matrix, 2) for matrix in arm.matrices),
        rewards=tuple(taken(reward, 1) for reward in arm.rewards),
        resources=tuple(taken(resource, 1) for resource in arm.resources),
        allowed=tuple(taken(mask, 1) for mask in arm.allowed),
        clock=taken(arm.clock, 0),
        origin=None,
        labels=(),
    )

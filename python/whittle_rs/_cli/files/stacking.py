"""Where the actions and the arms are in a file's arrays. MATLAB stacks both on the last axis."""

from typing import Any

import numpy as np

from ..._arm.from_axes import mean_reward
from ..._errors import ModelError
from ..._input.numbers import is_sparse

# Loose, since this only chooses between layouts.
_NEARLY_ONE = 1e-2


def by_action(P: Any, matlab: bool) -> tuple[list[Any], int]:
    """The matrices in `P`, and the axis along which they lay."""
    if isinstance(P, list):
        if len(P) < 2:
            raise ModelError(
                f"P has {len(P)} matrices; it must have one for each of two or more actions"
            )
        return P, 0
    if is_sparse(P) or P.ndim != 3:
        raise ModelError(f"P has shape {P.shape}; it must hold a square matrix for each action")
    usual_first = (-1, 0) if matlab else (0, -1)
    fits = [axis for axis in usual_first if _are_squares(np.moveaxis(P, axis, 0).shape)]
    if not fits:
        raise ModelError(
            f"P has shape {P.shape}; it must hold two or more square matrices, by action"
        )
    stochastic = [axis for axis in fits if _rows_sum_to_one(np.moveaxis(P, axis, 0))]
    axis = (stochastic or fits)[0]
    return list(np.moveaxis(P, axis, 0)), axis


def rewards_by_action(
    R: Any, matrices: list[Any], axis: int, action_first: bool = False
) -> list[Any]:
    """Returns each action's rewards from `R`.

    `R` may be by state, by state and action, or by transition with the layout of the matrices.
    """
    n = matrices[0].shape[-1]
    actions = len(matrices)
    if not isinstance(R, list):
        if R.size in (1, n) and (R.ndim < 2 or max(R.shape) == R.size):
            return [R] * actions
        if R.shape in ((n, actions), (actions, n)):
            return list(actions_first(R, actions, n, action_first))
        if R.ndim != 3 or np.moveaxis(R, axis, 0).shape != (actions, n, n):
            rule = f"it must be ({n}, {actions}), by state and action, or be shaped as P is"
            raise ModelError(f"R has shape {R.shape}; {rule}")
        R = list(np.moveaxis(R, axis, 0))
    if len(R) != actions:
        raise ModelError(f"R has {len(R)} parts; it must have one for each of {actions} actions")
    return [
        mean_reward(r, P, "R") if r.shape == P.shape else r
        for r, P in zip(R, matrices, strict=True)
    ]


def actions_first(table: Any, actions: int, n: int, if_square: bool) -> Any:
    """Returns the table with a row for each action.

    `if_square` says whether a square one has that.
    """
    return table.T if table.shape == (n, actions) and not (if_square and n == actions) else table


def arms_first(array: Any, own_axes: int) -> Any:
    """Moves the axes of a batch from the end of an array to the front of its `own_axes`."""
    if is_sparse(array) or array.ndim <= own_axes:
        return array
    # A stack of rows or columns has an axis of length 1 among its first two.
    if own_axes == 1 and array.ndim > 2 and 1 in array.shape[:2]:
        array = array.reshape(-1, *array.shape[2:])
    return np.moveaxis(array, range(own_axes), range(-own_axes, 0))


def _are_squares(shape: tuple[int, ...]) -> bool:
    return shape[0] >= 2 and shape[1] == shape[2]


def _rows_sum_to_one(P: Any) -> bool:
    with np.errstate(all="ignore"):
        return bool(np.all(np.abs(P.sum(axis=-1, dtype=np.float64) - 1) < _NEARLY_ONE))

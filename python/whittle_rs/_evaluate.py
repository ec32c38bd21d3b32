"""The paper's metrics of one active set."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from . import _convert, _core, _layout
from ._arm import Arm, require_arm
from ._convert import Floats, Mask
from ._errors import AccuracyError, ModelError

_R = TypeVar("_R")
_OUTPUT_BYTES = 150


@dataclass(frozen=True, eq=False)
class Evaluation:
    """By starting state. Under the average criterion the totals are per unit time."""

    __module__ = "whittle_rs"

    reward: Floats
    """`F`: the policy's total reward."""
    resource: Floats
    """`G`: the policy's total resource."""
    marginal_reward: Floats
    """`f`: the extra reward from acting rather than resting once, then following the policy."""
    marginal_resource: Floats
    """`g`: the extra resource from the same."""


def evaluate(arm: Arm, active: ArrayLike, *, threads: int | None = None) -> Evaluation:
    """The metrics of the policy that acts in the states marked in the boolean mask `active`."""
    arm = require_arm("arm", arm)
    mask, shape = _convert.real_array("active", active), (*arm.batch_shape, arm.n_states)
    # Integers could as well be state numbers, and the two readings differ.
    if mask.dtype != bool:
        raise ModelError(f"active has dtype {mask.dtype}; it must be a boolean mask over states")
    if mask.shape not in (shape, shape[-1:]):
        raise ModelError(f"active has shape {mask.shape}; it must be {shape}")
    columns = _of_policy(_core.evaluate, arm, np.broadcast_to(mask, shape), threads)
    return Evaluation(*(column.reshape(shape) for column in columns))


def advantage(arm: Arm, active: Mask, price: float, threads: int | None) -> Floats:
    """`f − price·g`, in the shape of `active`; in continuous time, per unit of time."""
    return _of_policy(_core.advantage, arm, active, threads, price).reshape(active.shape)


def _of_policy(
    function: Callable[..., _R | None], arm: Arm, active: Mask, threads: int | None, *more: float
) -> _R:
    _layout.ensure_fits(arm, _OUTPUT_BYTES)
    found = _layout.call(
        arm, function, np.ravel(active != 0), *more, _convert.thread_count(threads)
    )
    if found is None:
        raise AccuracyError("the policy could not be evaluated to the promised accuracy")
    return found

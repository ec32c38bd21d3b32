"""The paper's metrics of one active set."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _convert, _core, _layout
from ._arm import Arm, require_arm
from ._convert import Floats, Mask
from ._errors import AccuracyError, ModelError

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
    return Evaluation(*metrics(arm, np.broadcast_to(mask, shape), 0.0, threads)[:4])


def metrics(arm: Arm, active: Mask, price: float, threads: int | None) -> list[Floats]:
    """F, G, f, g and the advantage `f − price·g`, each in the shape of `active`."""
    _layout.ensure_fits(arm, _OUTPUT_BYTES)
    arguments = (np.ravel(active != 0), price, _convert.thread_count(threads))
    columns = _layout.call(arm, _core.evaluate, *arguments)
    if columns is None:
        raise AccuracyError("the policy could not be evaluated to the promised accuracy")
    return [column.reshape(active.shape) for column in columns]

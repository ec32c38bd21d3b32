"""The paper's metrics of one active set."""

from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arm import Arm, data_of, door_for
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.memory import ensure_fits
from .._errors import AccuracyError, ModelError, public
from .._input.numbers import Floats, Mask, check, thread_count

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
    """`f`: the extra reward from acting rather than resting once, then following the policy.

    It is −inf in a state that cannot act, and +inf in one that cannot rest.
    """
    marginal_resource: Floats
    """`g`: the extra resource from the same."""


@public
def evaluate(arm: Arm, active: ArrayLike, *, threads: int | None = None) -> Evaluation:
    """The metrics of the policy that acts in the states marked in the boolean mask `active`."""
    data = data_of("arm", arm)
    mask, shape = np.asarray(door_for(data).mask("active", active, data.states)), data.by_state
    if mask.shape not in (shape, shape[-1:]):
        raise ModelError(f"active has shape {mask.shape}; it must be {shape}")
    possible = np.broadcast_to(np.where(mask, data.allowed[1], data.allowed[0]), shape)
    check("active", np.broadcast_to(mask, shape), possible, "that action is forbidden there")
    return metrics(data, np.broadcast_to(mask, shape), threads)


def metrics(arm: ArmData, active: Mask, threads: int | None) -> Evaluation:
    ensure_fits(arm, _OUTPUT_BYTES)
    found = _accurate(calls.evaluate(arm, active, thread_count(threads)))
    columns = (found.reward, found.resource, found.marginal_reward, found.marginal_resource)
    F, G, f, g = (column.reshape(arm.by_state) for column in columns)
    return Evaluation(F, G, pinned(arm, f), g)


def advantage(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats:
    """`f − price·g` by state; in continuous time, per unit of time."""
    ensure_fits(arm, _OUTPUT_BYTES)
    found = _accurate(calls.advantage(arm, active, price, thread_count(threads)))
    if not arm.multi:
        return pinned(arm, found.reshape(arm.by_state))
    # The core gives the gain of any higher action over each one. What is wanted is the gain of the
    # best from each action up over the best below it.
    gains, masks = (
        found.reshape(arm.index_shape),
        [np.broadcast_to(x, arm.by_state) for x in arm.allowed],
    )
    for a in range(arm.actions - 1):
        own = np.where(
            np.any(masks[a + 1 :], axis=0), np.where(masks[a], gains[..., a, :], np.inf), -np.inf
        )
        with np.errstate(invalid="ignore"):
            gains[..., a, :] = np.fmin(own, gains[..., a - 1, :] + np.minimum(own, 0)) if a else own
    return gains


def pinned(arm: ArmData, gain: Floats) -> Floats:
    """A forbidden action is infinitely worse than the other."""
    can_rest, can_act = arm.allowed
    return np.where(can_act, np.where(can_rest, gain, np.inf), -np.inf) if arm.forbids else gain


def _accurate(result: _R | None) -> _R:
    if result is None:
        raise AccuracyError("the policy could not be evaluated to the promised accuracy")
    return result

"""The paper's metrics of one active set."""

import functools
from dataclasses import dataclass
from typing import TypeVar

import numpy as np
from numpy.typing import ArrayLike

from .. import _html
from .._arm.arguments import data_of, door_for
from .._arm.arm import Arm
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.memory import ensure_fits
from .._errors import AccuracyError, ModelError, public
from .._input.numbers import Floats, Mask, check, thread_count

_R = TypeVar("_R")
_OUTPUT_BYTES = 150


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A policy's totals from each starting state; per unit of time under the average criterion."""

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

    def _repr_html_(self) -> str:
        if self.reward.ndim > 1:
            return _html.fields("Evaluation", vars(self))
        return _html.table("Evaluation", {"state": range(self.reward.size), **vars(self)})


@public
@timed
def evaluate(
    arm: Arm, active: ArrayLike, *, threads: int | None = None, timeout: float | None = None
) -> Evaluation:
    """The metrics of the policy that acts in the states marked in the boolean mask `active`.

    The marginals of an arm in continuous time are those of its uniformisation at its fastest rate.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.evaluate(arm, [False, False, True, True]).resource.round(2)
    array([1.36, 1.74, 2.23, 2.23])
    """
    data = data_of("arm", arm)
    mask = np.asarray(door_for(data).mask("active", active, data.states))
    shape = data.by_state
    if mask.shape not in (shape, shape[-1:]):
        raise ModelError(f"active has shape {mask.shape}; it must be {shape}", argument="active")
    possible = np.broadcast_to(np.where(mask, data.allowed[1], data.allowed[0]), shape)
    check("active", np.broadcast_to(mask, shape), possible, "that action is forbidden there")
    return metrics(data, np.broadcast_to(mask, shape), threads)


def metrics(arm: ArmData, active: Mask, threads: int | None) -> Evaluation:
    ensure_fits(arm, _OUTPUT_BYTES)
    found = _accurate(calls.evaluate(arm, active, thread_count(threads)))
    columns = (found.reward, found.resource, found.marginal_reward, found.marginal_resource)
    F, G, f, g = (column.reshape(arm.by_state) for column in columns)
    return Evaluation(F, G, pinned(arm, f), g)


def mean_totals(
    arm: ArmData, active: Mask, start: Floats, threads: int | None
) -> tuple[float, float]:
    """The reward and the resource of one arm, of any number of actions, from `start`."""
    ensure_fits(arm, _OUTPUT_BYTES)
    found = _accurate(calls.evaluate(arm, active, thread_count(threads), with_marginals=False))
    return float(start @ found.reward[: arm.states]), float(start @ found.resource[: arm.states])


def losses(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats:
    """Returns by action and state what the action is worth at the price, less the best action.

    It is −inf for a forbidden action, and per unit of time in continuous time. `active` must be
    optimal at that price.
    """
    ensure_fits(arm, _OUTPUT_BYTES)
    found = _accurate(calls.advantage(arm, active, price, thread_count(threads)))
    # The core gives the gain of the best higher action over each one.
    gains = found.reshape(*arm.shape, arm.actions - 1, arm.states)
    table = np.zeros((*arm.shape, arm.actions, arm.states))
    for a in range(arm.actions - 1):
        gain = gains[..., a, :]
        if arm.forbids:
            has_higher = functools.reduce(np.logical_or, arm.allowed[a + 1 :])
            gain = np.where(has_higher, np.where(arm.allowed[a], gain, np.inf), -np.inf)
        # So far, row `a` has the loss of the best action from there up.
        table[..., a + 1, :] = table[..., a, :] + np.minimum(gain, 0)
        table[..., a, :] -= np.maximum(gain, 0)
    return table


def values(arm: ArmData, active: Mask, price: float, threads: int | None) -> Floats:
    """Returns what the policy is worth from each state at the price; see
    `src/solve/evaluate.rs`.
    """
    return _accurate(calls.values(arm, active, price, thread_count(threads))).reshape(arm.by_state)


def occupancy(arm: ArmData, active: Mask, start: Floats, threads: int | None) -> Floats:
    """By action and state, the policy's share of the discounted time, or of the long run."""
    found = _accurate(calls.occupancy(arm, active, start, thread_count(threads)))
    return found.reshape(*arm.shape, arm.actions, arm.states)


def pinned(arm: ArmData, gain: Floats) -> Floats:
    """Returns the gains of acting, with −inf where acting is forbidden and inf where resting is."""
    can_rest, can_act = arm.allowed
    return np.where(can_act, np.where(can_rest, gain, np.inf), -np.inf) if arm.forbids else gain


def _accurate(result: _R | None) -> _R:
    if result is None:
        raise AccuracyError("the policy could not be evaluated to the promised accuracy")
    return result

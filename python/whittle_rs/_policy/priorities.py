"""What `simulate` ranks the states by."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from .._arm.arguments import door_for
from .._arm.arm import Arm
from .._arm.by_step import ByStep
from .._arm.record import ArmData
from .._bridge import NO_GAIN
from .._bridge.deadline import check_deadline
from .._errors import ModelError, warn
from .._index.evaluate import pinned
from .._index.horizon import finite_horizon
from .._index.solve import index_or_error, proven_index
from .._input import numbers
from .._input.labels import STATE
from .._input.numbers import Floats
from .._input.sparse_batch import SparseBatch, entries, is_stored_sparse, row_sums
from .population import Population, is_flat
from .relaxation import Relaxation
from .rules import for_arm, tables_by_member

REPLAN = "replan"
_RANKINGS = ("whittle", "finite-horizon", "myopic", "lookahead")
_NAMED = (*_RANKINGS, "random", REPLAN)
# A relaxation's priority within this share of the largest may be that of a marginal state.
_MARGINAL = 1e-6


class Setting(NamedTuple):
    """What a ranking may depend on. `steps` is the horizon, if that was given in steps."""

    steps: int | None
    at_most: bool
    lowest_price: float | None
    threads: int | None


def is_named(policy: Any, *names: str) -> bool:
    return isinstance(policy, str) and policy in names


def priorities(
    population: Population, policy: Any, finals: list[Floats], setting: Setting
) -> list[Floats] | None:
    """By member, a table with axes for arms, steps and states; None to act at random.

    A table for all steps has one row. With more than two actions, a row has them all from 1 up.
    """
    named, members = isinstance(policy, str), population.members
    if policy is None or (named and policy not in _NAMED):
        others = "or priorities, a Relaxation or a function"
        raise numbers.fault("policy", (), policy, f"it must be one of {_NAMED}, {others}")
    if named and policy == "random":
        return None
    if isinstance(policy, Relaxation):
        gains = partial(_gains_at, float(policy.price))
        return tables_by_member(population, "policy.priority", policy.priority, gains)
    # The next step, in continuous time, is one at the fastest rate of any arm.
    rates = (_fastest(arm) for arm in population.kinds.values())
    ahead = population.clocks if population.discrete else [1 / (population.clock + max(rates) or 1)]
    # One table by step may serve a whole list, unless it could have an item for each member.
    axes = getattr(policy, "ndim", 0) - members[0].multi
    shared = (
        is_flat(policy) or axes == 1 or (axes == 2 and len(policy) == setting.steps != len(members))
    )
    of_arm = partial(_of_arm, ahead, setting)
    tables = population.by_member("policy", policy, of_arm, shared, finals, population.steps)
    distinct = {id(table): table[np.isfinite(table)] for table in tables}.values()
    values = np.concatenate([[x.min(), x.max()] for x in distinct if x.size] or [[]])
    if sum(x.size for x in distinct) > 1 and values.min() == values.max():
        advice = '; try "lookahead"' * (named and policy == "myopic")
        warn(f"the policy's priorities are all equal, so it always acts on the first arms{advice}")
    return tables


def has_marginal_state(tables: list[Floats]) -> bool:
    """Whether some priority is about 0, as a relaxation's are, and they are not just 0 and 1."""
    distinct = {id(table): table[np.isfinite(table)] for table in tables}.values()
    sizes = np.abs(np.concatenate(list(distinct)))
    is_mask = sizes.any() and np.isin(sizes, (0, 1)).all()
    return bool(sizes.size and not is_mask and sizes.min() <= _MARGINAL * sizes.max())


def _of_arm(
    ahead: Any, setting: Setting, arm: ArmData, policy: Any, final: Floats, steps: Sequence[ArmData]
) -> Floats:
    """`steps` has the arm at each step, or at all. `ahead` has the weight of each next step."""
    if not isinstance(policy, str):
        table = _given(arm, policy, setting.steps)
    elif policy not in _RANKINGS:
        raise numbers.fault("policy", (), policy, f"for one arm it must be one of {_RANKINGS}")
    elif policy != "finite-horizon":
        following = zip(steps, [*steps[1:], steps[-1]], ahead, strict=False)
        rows = [_ranking(policy, setting, *each) for each in following]
        table = np.stack([np.broadcast_to(x, arm.index_shape) for x in rows], axis=len(arm.shape))
    elif setting.steps is None:
        raise ModelError('the policy "finite-horizon" needs a horizon in steps of discrete time')
    else:
        arms = [Arm._of(step) for step in steps]
        whole = ByStep(arms) if len(arms) > 1 else arms[0]
        solution = finite_horizon(whole, setting.steps, terminal=final, threads=setting.threads)
        table = index_or_error(solution)
    if arm.multi:
        table = table.reshape(*table.shape[:-2], arm.states * (arm.actions - 1))
    return np.broadcast_to(table, (*arm.shape, *table.shape[-2:]))


def _ranking(policy: str, setting: Setting, arm: ArmData, then: ArmData, ahead: float) -> Floats:
    """For one step, after which the arm is as `then`."""
    check_deadline()
    if policy == "whittle":
        index, lowest = (
            proven_index(arm, setting.threads, setting.lowest_price),
            setting.lowest_price,
        )
        # An index that was cut off is not known to be a gain.
        if setting.at_most and lowest is not None:
            index[index == lowest] = min(lowest, 0.0)
        return index
    weight = float(ahead) * (policy == "lookahead")
    if arm.multi:
        return _one_step_index(arm, weight, _rewards_at_rest(then), setting.threads)
    return _gain(arm, weight, _rewards_at_rest(then))


def _given(arm: ArmData, policy: Any, steps: int | None) -> Floats:
    """With an axis for the steps, even if there is one row for all."""
    table, own = numbers.float_array("policy", policy), arm.index_shape[len(arm.shape) :]
    steady = table.shape in (arm.index_shape, own)
    if not steady and table.shape not in ((*arm.shape, steps, *own), (steps, *own)):
        by_step = f", or by step {(*arm.shape, steps, *own)}" * (steps is not None)
        raise ModelError(
            f"policy has shape {table.shape}; priorities must have shape {arm.index_shape}{by_step}"
        )
    rows = ["row"] * arm.multi + ["step"] * (not steady)
    door_for(arm).note("policy", policy, (*rows, STATE))
    numbers.check("policy", table, ~np.isnan(table), "a priority must be a number")
    return np.expand_dims(table, -1 - len(own)) if steady else table


def _gains_at(price: float, arm: ArmData, advantages: Floats) -> Floats:
    """What acting gains for each unit of the resource, from its advantage at a price."""
    advantages = for_arm("policy.priority", advantages, arm, (arm.states,))
    with np.errstate(all="ignore"):
        gains = advantages / np.subtract(*arm.resources[::-1], dtype=np.float64) + price
        # NaN is no advantage for no resource.
        gains = np.where(np.abs(gains) > NO_GAIN * abs(price), gains, 0.0)
    return pinned(arm, gains)[..., None, :]


def _rewards_at_rest(arm: ArmData) -> Floats:
    """Those of each state's lowest action, less the first, so that equal ones give a gain of 0."""
    rewards = np.zeros(arm.states)
    for reward, allowed in zip(arm.rewards[::-1], arm.allowed[::-1], strict=True):
        rewards = np.where(allowed, reward, rewards)
    return rewards - rewards[..., :1]


def _one_step_index(arm: ArmData, step: float, later: Floats, threads: int | None) -> Floats:
    """The index with no future, if each action also earns `step` times the next of `later`."""
    # Forbidden actions may hold anything.
    with np.errstate(all="ignore"):
        rewards = tuple(
            r + step * _next(arm, P, later) for r, P in zip(arm.rewards, arm.matrices, strict=True)
        )
    # Without a future the moves play no part, so the arm may as well stay where it is.
    every = np.arange(arm.states, dtype=np.intp)
    matrices = (SparseBatch(arm.states, every, every, np.ones(arm.states)),) * arm.actions
    myopic = arm._replace(kind="discrete", matrices=matrices, rewards=rewards, clock=0.0)
    return proven_index(myopic, threads)


def _gain(arm: ArmData, step: float, later: Floats) -> Floats:
    """Per unit of resource: what acting adds now, and `step` times its gain in `later`."""
    (r0, r1), (q0, q1) = arm.rewards, arm.resources
    # Forbidden actions may hold anything.
    with np.errstate(all="ignore"):
        gain = np.subtract(r1, r0, dtype=np.float64)
        if step:
            rest, act = (_next(arm, matrix, later) for matrix in arm.matrices)
            gain = gain + step * (act - rest)
        gain = np.where(gain == 0, 0.0, gain / np.subtract(q1, q0, dtype=np.float64))
    return pinned(arm, gain)


def _next(arm: ArmData, matrix: Any, values: Floats) -> Any:
    """By state: the mean of `values` after a step, or in continuous time its rate of change."""
    if matrix is None:
        return values
    if is_stored_sparse(matrix):
        P = entries("P", matrix)
        mean, sums = row_sums(P, P.values * values[..., P.columns]), row_sums(P, P.values)
    else:
        mean, sums = (matrix @ values[..., None])[..., 0], matrix.sum(axis=-1, dtype=np.float64)
    return mean / sums if arm.kind == "discrete" else mean


def _diagonal(matrix: Any) -> Any:
    if not is_stored_sparse(matrix):
        return np.diagonal(matrix, 0, -2, -1)
    Q = entries("Q", matrix)
    return row_sums(Q, np.where(Q.rows == Q.columns, Q.values, 0))


def _fastest(arm: ArmData) -> float:
    diagonals = map(_diagonal, arm.matrices)
    rates = (np.where(may, -x, 0) for x, may in zip(diagonals, arm.allowed, strict=True))
    return max(float(x.max(initial=0)) for x in rates)

"""What `simulate` ranks the states by."""

from functools import partial
from typing import Any

import numpy as np

from .._arm.arm import Arm, door_for
from .._arm.record import ArmData
from .._errors import ModelError, warn
from .._index.evaluate import pinned
from .._index.horizon import finite_horizon
from .._index.solve import index_or_error, proven_index
from .._input import numbers
from .._input.labels import STATE
from .._input.numbers import Floats
from .._input.sparse_batch import entries, is_stored_sparse, row_sums
from .population import Population, is_flat

_NAMED = ("whittle", "finite-horizon", "myopic", "lookahead", "random")


def priorities(
    population: Population,
    policy: Any,
    steps: int | None,
    finals: list[Floats],
    threads: int | None,
) -> list[Floats] | None:
    """By member, a table with axes for arms, steps and states; None to act at random.

    `steps` is the horizon, if that was given in steps. A table for all steps has one row.
    """
    named = isinstance(policy, str)
    if policy is None or (named and policy not in _NAMED):
        raise numbers.fault("policy", (), policy, f"it must be one of {_NAMED}, or priorities")
    if named and policy == "random":
        return None
    # The next step, in continuous time, is one at the fastest rate of any arm.
    rates = (_fastest(arm) for arm in population.kinds.values())
    step = population.clock if population.discrete else 1 / (population.clock + max(rates) or 1)
    # One table by step may serve a whole list, unless it could be a row for each member.
    shared = is_flat(policy) or (
        getattr(policy, "ndim", 0) == 2
        and (population.members[0].multi or len(policy) == steps != len(population.members))
    )
    tables = population.by_member(
        "policy", policy, partial(_of_arm, step, steps, threads), shared, finals
    )
    distinct = {id(table): table[np.isfinite(table)] for table in tables}.values()
    values = np.concatenate([[x.min(), x.max()] for x in distinct if x.size] or [[]])
    if sum(x.size for x in distinct) > 1 and values.min() == values.max():
        advice = '; try "lookahead"' * (named and policy == "myopic")
        warn(f"the policy's priorities are all equal, so it always acts on the first arms{advice}")
    return tables


def _of_arm(
    step: float, steps: int | None, threads: int | None, arm: ArmData, policy: Any, final: Floats
) -> Floats:
    if not isinstance(policy, str):
        table = _given(arm, policy, steps)
    elif policy == "finite-horizon":
        if steps is None:
            raise ModelError(
                'the policy "finite-horizon" needs a horizon in steps of discrete time'
            )
        table = index_or_error(finite_horizon(Arm._of(arm), steps, terminal=final, threads=threads))
    elif policy == "whittle":
        table = proven_index(arm, threads).reshape(*arm.shape, 1, -1)
    elif policy in ("myopic", "lookahead") and arm.multi:
        table = _one_step_index(arm, step * (policy == "lookahead"), threads).reshape(
            *arm.shape, 1, -1
        )
    elif policy in ("myopic", "lookahead"):
        table = np.atleast_1d(_gain(arm, step * (policy == "lookahead")))[..., None, :]
    else:
        raise numbers.fault("policy", (), policy, f"for one arm it must be one of {_NAMED[:-1]}")
    return np.broadcast_to(table, (*arm.shape, table.shape[-2], arm.states * (arm.actions - 1)))


def _given(arm: ArmData, policy: Any, steps: int | None) -> Floats:
    table, n = numbers.float_array("policy", policy), arm.states
    own = arm.index_shape[len(arm.shape) :]
    steady, steps = table.shape in (arm.index_shape, own), None if arm.multi else steps
    if not steady and table.shape not in ((*arm.shape, steps, n), (steps, n)):
        by_step = f", or by step {(*arm.shape, steps, n)}" * (steps is not None)
        raise ModelError(
            f"policy has shape {table.shape}; priorities must have shape {arm.index_shape}{by_step}"
        )
    door_for(arm).note("policy", policy, (STATE,) if steady and not arm.multi else ("row", STATE))
    numbers.check("policy", table, ~np.isnan(table), "a priority must be a number")
    return table.reshape(*table.shape[: -len(own)], 1, -1) if steady else table


def _one_step_index(arm: ArmData, step: float, threads: int | None) -> Floats:
    """The index with no future, if each action also earns `step` times the next reward at rest."""
    later = np.zeros(arm.states)
    for reward, allowed in zip(arm.rewards[::-1], arm.allowed[::-1], strict=True):
        later = np.where(allowed, reward, later)
    later = later - later[..., :1]
    # Forbidden actions may hold anything.
    with np.errstate(all="ignore"):
        rewards = tuple(
            r + step * _next(arm, P, later) for r, P in zip(arm.rewards, arm.matrices, strict=True)
        )
    return proven_index(arm._replace(rewards=rewards, clock=0.0), threads)


def _gain(arm: ArmData, step: float) -> Floats:
    """Per unit of resource: what acting adds now, and `step` times its gain in the next reward."""
    (r0, r1), (q0, q1), can_rest = arm.rewards, arm.resources, arm.allowed[0]
    # Forbidden actions may hold anything.
    with np.errstate(all="ignore"):
        gain = np.subtract(r1, r0, dtype=np.float64)
        if step:
            later = np.where(can_rest, r0, r1) + np.zeros(arm.states)
            # So that equal rewards give a gain of exactly 0.
            later = later - later[..., :1]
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

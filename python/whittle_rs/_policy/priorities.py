"""What `simulate` ranks the states by."""

from functools import partial
from typing import Any

import numpy as np

from .._arm.arm import door_for
from .._arm.record import ArmData
from .._errors import ModelError, warn
from .._index.evaluate import pinned
from .._index.solve import proven_index
from .._input import numbers
from .._input.labels import STATE
from .._input.numbers import Floats
from .._input.sparse_batch import entries, is_stored_sparse, row_sums
from .population import Population

_NAMED = ("whittle", "myopic", "lookahead", "random")


def priorities(population: Population, policy: Any, threads: int | None) -> list[Floats] | None:
    """By member, a table in the shape of its index; None to act at random."""
    named = isinstance(policy, str)
    if policy is None or (named and policy not in _NAMED):
        raise numbers.fault("policy", (), policy, f"it must be one of {_NAMED}, or priorities")
    if named and policy == "random":
        return None
    items = policy if isinstance(policy, list | tuple) else None
    flat = (
        all(isinstance(x, int | float | np.number) for x in items)
        if items
        else np.ndim(policy) == 1
    )
    # The next step, in continuous time, is one at the fastest rate of any arm.
    rates = (_fastest(arm) for arm in population.kinds.values())
    step = population.clock if population.discrete else 1 / (population.clock + max(rates) or 1)
    tables = population.by_member("policy", policy, partial(_of_arm, step, threads), named or flat)
    distinct = {id(table): table[np.isfinite(table)] for table in tables}.values()
    values = np.concatenate([[x.min(), x.max()] for x in distinct if x.size] or [[]])
    if sum(x.size for x in distinct) > 1 and values.min() == values.max():
        advice = '; try "lookahead"' * (named and policy == "myopic")
        warn(f"the policy's priorities are all equal, so it always acts on the first arms{advice}")
    return tables


def _of_arm(step: float, threads: int | None, arm: ArmData, policy: Any) -> Floats:
    if not isinstance(policy, str):
        table = door_for(arm).floats("policy", policy, (STATE,))
        if table.shape not in (arm.by_state, (arm.states,)):
            raise ModelError(
                f"policy has shape {table.shape}; priorities must have shape {arm.by_state}"
            )
        numbers.check("policy", table, ~np.isnan(table), "a priority must be a number")
    elif policy == "whittle":
        table = proven_index(arm, threads)
    elif policy in ("myopic", "lookahead"):
        table = _gain(arm, step * (policy == "lookahead"))
    else:
        raise numbers.fault("policy", (), policy, f"for one arm it must be one of {_NAMED[:3]}")
    return np.broadcast_to(table, arm.by_state)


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

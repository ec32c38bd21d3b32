"""The priorities that a ranking gives to each state: by name, from a `Solution`, or as numbers."""

from collections.abc import Sequence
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
from .._index.solution import Solution
from .._index.solve import index_or_error, proven_index
from .._index.verdict import Status
from .._input import numbers
from .._input.labels import STATE
from .._input.numbers import Floats, Numbers
from .._input.sparse_batch import SparseBatch, entries, is_stored_sparse, row_sums
from .arguments import is_flat, per_member
from .population import Group, Population

NAMES = ("whittle", "finite-horizon", "myopic", "lookahead")
# A relaxation's priority within this share of the largest may be that of a marginal state.
_MARGINAL = 1e-6


class Setting(NamedTuple):
    """What a policy may depend on. `steps` is the horizon, if that was given in steps."""

    population: Population
    budgets: Floats
    steps: int | None
    at_most: bool
    lowest_price: float | None = None


def priorities(ranking: object, setting: Setting) -> list[Floats]:
    """Returns each member's table of priorities, by arm, step, action from 1 up, and state.

    A table that serves all steps has one row for them.
    """
    population = setting.population
    ahead: Sequence[float] = population.clocks.tolist()
    if not population.discrete:
        # The next step, in continuous time, is one at the fastest rate of any arm.
        ahead = [1 / (population.leak + max(map(_fastest, population.arms)) or 1)]
    tables = per_member(
        "policy",
        ranking,
        _is_for_all(ranking, setting),
        [member.group for member in population.members],
        population.listed,
        lambda group, item: _of_group(population.groups[group], item, ahead, setting),
    )
    distinct = _finite_values(tables)
    values = np.concatenate([[x.min(), x.max()] for x in distinct if x.size] or [[]])
    if sum(x.size for x in distinct) > 1 and values.min() == values.max():
        advice = '; try "lookahead"' * (isinstance(ranking, str) and ranking == "myopic")
        warn(f"the policy's priorities are all equal, so ties alone decide who acts{advice}")
    return tables


def has_marginal_state(tables: list[Floats]) -> bool:
    """Whether some priority is about 0, as a relaxation's are, and they are not just 0 and 1."""
    sizes = np.abs(np.concatenate(_finite_values(tables)))
    is_mask = sizes.any() and np.isin(sizes, (0, 1)).all()
    return bool(sizes.size and not is_mask and sizes.min() <= _MARGINAL * sizes.max())


def _finite_values(tables: list[Floats]) -> list[Floats]:
    return [table[np.isfinite(table)] for table in {id(x): x for x in tables}.values()]


def _is_for_all(ranking: Any, setting: Setting) -> bool:
    """Returns whether one ranking serves a whole list of arms.

    A table by step does, unless its rows could be one for each member.
    """
    if isinstance(ranking, Solution) or is_flat(ranking):
        return True
    axes = getattr(ranking, "ndim", 0) - setting.population.arms[0].multi
    is_by_step = axes == 2 and len(ranking) == setting.steps != len(setting.population.members)
    return bool(axes == 1 or is_by_step)


def _of_group(group: Group, ranking: object, ahead: Sequence[float], setting: Setting) -> Floats:
    """Returns one group's priorities. `ahead` has the weight of the next step, at each step."""
    arm = group.arm
    steps = group.steps
    if isinstance(ranking, Solution):
        table = _of_solution(arm, ranking, setting)
    elif not isinstance(ranking, str):
        table = _given(arm, ranking, setting.steps)
    elif ranking not in NAMES:
        raise numbers.fault("policy", (), ranking, f"for one arm it must be one of {NAMES}")
    elif ranking != "finite-horizon":
        following = zip(steps, [*steps[1:], steps[-1]], ahead, strict=False)
        rows = [_ranking(ranking, setting, *each) for each in following]
        table = np.stack([np.broadcast_to(x, arm.index_shape) for x in rows], axis=len(arm.shape))
    elif setting.steps is None:
        raise ModelError('the policy "finite-horizon" needs a horizon in steps of discrete time')
    else:
        arms = [Arm._of(step) for step in steps]
        whole = ByStep(arms) if len(arms) > 1 else arms[0]
        threads = setting.population.threads
        solution = finite_horizon(whole, setting.steps, terminal=group.terminal, threads=threads)
        table = index_or_error(solution)
    table = table if arm.multi else table[..., None, :]
    return np.broadcast_to(table, (*arm.shape, *table.shape[-3:]))


def steps_of(solution: Solution) -> int | None:
    """Returns the solution's horizon, if it has an index for each step."""
    steps = solution._level_ranges.get("step")
    return None if steps is None else len(steps)


def _of_solution(arm: ArmData, solution: Solution, setting: Setting) -> Floats:
    """Returns a solution's indices with an axis for the steps, of length 1 if they do
    not change.
    """
    own = arm.index_shape[len(arm.shape) :]
    by_step = () if steps_of(solution) is None else (setting.steps,)
    if solution.index.shape not in ((*arm.shape, *by_step, *own), (*by_step, *own)):
        needed = (*arm.shape, *by_step, *own)
        raise ModelError(
            f"policy.index has shape {solution.index.shape}; these arms need {needed}",
            argument="policy",
        )
    for name, ours, theirs in (
        ("states", arm.state_labels, solution.states),
        ("labels", arm.arm_labels, solution.labels),
    ):
        are_named = not any(x is None or isinstance(x, range) for x in (ours, theirs))
        if are_named and list(ours or ()) != list(theirs):
            raise ModelError(f"policy.{name} are not those of the arms, in their order")
    index = (
        solution.index if np.all(solution.status == Status.UNCHECKED) else index_or_error(solution)
    )
    index = _known_gains(index, solution._lowest_price, setting.at_most)
    return index if by_step else np.expand_dims(index, -1 - len(own))


def _known_gains(index: Floats, lowest: float | None, at_most: bool) -> Floats:
    """Returns the indices so that one that was cut off at the `lowest` price counts as no gain."""
    if at_most and lowest is not None:
        return np.where(index == lowest, min(lowest, 0.0), index)
    return index


def _ranking(policy: str, setting: Setting, arm: ArmData, then: ArmData, ahead: float) -> Floats:
    """Returns a named policy's priorities for one step. `then` is the arm at the next step."""
    check_deadline()
    threads = setting.population.threads
    lowest = setting.lowest_price
    if policy == "whittle":
        return _known_gains(proven_index(arm, threads, lowest), lowest, setting.at_most)
    weight = float(ahead) * (policy == "lookahead")
    if arm.multi:
        return _one_step_index(arm, weight, _rewards_at_rest(then), threads)
    return _gain(arm, weight, _rewards_at_rest(then))


def _given(arm: ArmData, policy: object, steps: int | None) -> Floats:
    """Checks the caller's priorities, and gives them an axis for the steps, of length 1
    if need be.
    """
    table = numbers.float_array("policy", policy)
    own = arm.index_shape[len(arm.shape) :]
    steady = table.shape in (arm.index_shape, own)
    if not steady and table.shape not in ((*arm.shape, steps, *own), (steps, *own)):
        by_step = f", or by step {(*arm.shape, steps, *own)}" * (steps is not None)
        raise ModelError(
            f"policy has shape {table.shape}; "
            f"priorities must have shape {arm.index_shape}{by_step}",
            argument="policy",
        )
    rows = ["row"] * arm.multi + ["step"] * (not steady)
    door_for(arm).note("policy", policy, (*rows, STATE))
    numbers.check("policy", table, ~np.isnan(table), "a priority must be a number")
    return np.expand_dims(table, -1 - len(own)) if steady else table


def gains_at(price: float, arm: ArmData, advantages: Floats) -> Floats:
    """What acting gains for each unit of the resource, from its advantage at a price."""
    with np.errstate(all="ignore"):
        gains = advantages / np.subtract(*arm.resources[::-1], dtype=np.float64) + price
        # NaN is no advantage for no resource.
        gains = np.where(np.abs(gains) > NO_GAIN * abs(price), gains, 0.0)
    return pinned(arm, gains)[..., None, None, :]


def _rewards_at_rest(arm: ArmData) -> Floats:
    """Returns the reward of each state's lowest action, less that of the first state.

    Equal rewards then give a gain of exactly 0.
    """
    rewards = np.zeros(arm.states)
    for reward, allowed in zip(arm.rewards[::-1], arm.allowed[::-1], strict=True):
        rewards = np.where(allowed, reward, rewards)
    return rewards - rewards[..., :1]


def _one_step_index(arm: ArmData, step: float, later: Floats, threads: int | None) -> Floats:
    """Returns the myopic index, where an action also earns `step` times the mean of `later` after
    it.
    """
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
    """Returns what acting adds for each unit of resource: now, and `step` times its gain in
    `later`.
    """
    r0, r1 = arm.rewards
    q0, q1 = arm.resources
    # Forbidden actions may hold anything.
    with np.errstate(all="ignore"):
        gain = np.subtract(r1, r0, dtype=np.float64)
        if step:
            rest, act = (_next(arm, matrix, later) for matrix in arm.matrices)
            gain = gain + step * (act - rest)
        gain = np.where(gain == 0, 0.0, gain / np.subtract(q1, q0, dtype=np.float64))
    return pinned(arm, gain)


def _next(arm: ArmData, matrix: Numbers, values: Floats) -> Numbers:
    """Returns each state's mean of `values` after a step; in continuous time, its rate
    of change.
    """
    if matrix is None:
        return values
    if is_stored_sparse(matrix):
        P = entries("P", matrix)
        mean = row_sums(P, P.values * values[..., P.columns])
        sums = row_sums(P, P.values)
    else:
        mean = (matrix @ values[..., None])[..., 0]
        sums = matrix.sum(axis=-1, dtype=np.float64)
    return mean / sums if arm.kind == "discrete" else mean


def _diagonal(matrix: Numbers) -> Numbers:
    if not is_stored_sparse(matrix):
        return np.diagonal(matrix, 0, -2, -1)
    Q = entries("Q", matrix)
    return row_sums(Q, np.where(Q.rows == Q.columns, Q.values, 0))


def _fastest(arm: ArmData) -> float:
    diagonals = map(_diagonal, arm.matrices)
    rates = (np.where(may, -x, 0) for x, may in zip(diagonals, arm.allowed, strict=True))
    return max(float(x.max(initial=0)) for x in rates)

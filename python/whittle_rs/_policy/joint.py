"""Lays the arms out as the axes of their joint states, or refuses them as too many."""

import contextlib
import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._bridge import calls
from .._bridge.records import JointProblem
from .._errors import ModelError, TooLargeError
from .._memory import ensure_memory
from .policies import Following, Ranking
from .population import Population
from .rankings import Setting
from .tabled import Tabled

# Beyond these the tables would not fit on a laptop, or the search would run out of stack.
_MOST_STATES = 3e7
_MOST_COPIES = 2000
# An action is stored in a byte.
_MOST_ACTIONS = 256
# Without a horizon, the iteration takes about this many passes over the joint states.
_USUAL_PASSES = 100
# A system that is likely to take more seconds than this is refused.
_MOST_SECONDS = 3600.0
# Copies are told apart for the sake of their ties only if that takes less than this.
_SECONDS_FOR_TIES = 30.0


class JointSystem(NamedTuple):
    problem: JointProblem
    # By copy, the labels of its states.
    labels: list[Sequence[Hashable]]
    # What it is likely to take on one thread.
    seconds: float


def joint_system(setting: Setting, policy: Ranking | Following | None) -> JointSystem:
    """Builds the joint states of all the arms, counting together the copies that are
    interchangeable.

    For the best policy, those are all the copies of an arm. A ranking breaks ties by the order of
    the arms, so it joins only neighbours, and none if that order decides between two states.
    """
    population = setting.population
    if population.actions > _MOST_ACTIONS:
        raise ModelError(
            f"arms has {population.actions} actions; exact takes up to {_MOST_ACTIONS}",
            argument="arms",
        )
    arms = population.cohort_arms()
    _check_states(population.arm_sizes(), np.bincount(arms, population.copies))
    if population.count > _MOST_COPIES:
        raise _refusal(f"{population.count:,} copies, and it takes up to {_MOST_COPIES:,}")
    tabled = Tabled.at_random(population) if policy is None else policy.prepared(setting)
    # An endless budget is as good as one for everything.
    budgets = np.minimum(setting.budgets, np.finfo(np.float64).max / 2)
    system, rule = tabled.for_the_core(population, budgets, setting.at_most)
    cohorts = np.arange(arms.size, dtype=np.intp).repeat(population.copies)
    system = system._replace(
        arm=system.arm[cohorts],
        copies=np.ones(cohorts.size, np.uint64),
        start_at=system.start_at[cohorts],
        table_at=system.table_at[cohorts],
    )

    def along(axes: NDArray[np.intp], most_seconds: float) -> JointSystem:
        problem = JointProblem(system, axes.astype(np.uintp), policy and rule, setting.steps)
        return _sized(population, problem, cohorts, most_seconds)

    if policy is None:
        _, firsts, kinds = np.unique(system.arm, return_index=True, return_inverse=True)
        return along(np.argsort(np.argsort(firsts))[kinds], _MOST_SECONDS)
    apart = np.arange(cohorts.size, dtype=np.intp)
    if tabled.rule == "turns":
        return along(apart, _MOST_SECONDS)
    if _has_ties(tabled):
        with contextlib.suppress(TooLargeError):
            return along(apart, _SECONDS_FOR_TIES)
    is_new = (system.arm[1:] != system.arm[:-1]) | (system.table_at[1:] != system.table_at[:-1])
    return along(np.concatenate([[0], np.cumsum(is_new)]), _MOST_SECONDS)


def _has_ties(policy: Tabled) -> bool:
    """Whether two states of one arm may have the same priority at some step."""
    if policy.rule != "priorities":
        return False
    for table in {id(table): table for table in policy.tables}.values():
        ordered = np.sort(table.reshape(*table.shape[:-2], -1))
        if np.any(ordered[..., 1:] == ordered[..., :-1]):
            return True
    return False


def _sized(
    population: Population, problem: JointProblem, cohorts: NDArray[np.intp], most_seconds: float
) -> JointSystem:
    _, firsts, copies = np.unique(problem.axes, return_index=True, return_counts=True)
    states = _check_states(population.arm_sizes()[problem.system.arm[firsts]], copies)
    nanoseconds, needed = calls.exact_cost(problem)
    seconds = 1e-9 * nanoseconds * (problem.horizon or _USUAL_PASSES)
    if seconds > most_seconds:
        raise _refusal(
            f"{states}, whose actions would take about {seconds / 3600:.2g} hours", needed
        )
    try:
        ensure_memory(int(needed))
    except TooLargeError as error:
        raise _refusal(f"{states}, and {error}", needed) from None
    arms = population.by_member(population.arms)
    owners = np.arange(len(arms), dtype=np.intp).repeat([arm.arms for arm in arms])[cohorts]
    labels = [arm.state_labels for arm in arms]
    return JointSystem(problem, [labels[k] for k in owners], seconds)


def _check_states(sizes: NDArray[np.intp], copies: NDArray[Any]) -> str:
    """How many joint states so many copies of arms of these sizes have, in words."""
    pairs, times = np.unique(np.stack([sizes[: copies.size], copies]), axis=1, return_counts=True)
    logarithm = sum(
        count * (math.lgamma(n + m) - math.lgamma(n) - math.lgamma(m + 1))
        for (n, m), count in zip(pairs.T.tolist(), times.tolist(), strict=True)
    )
    if logarithm <= math.log(_MOST_STATES):
        return f"{round(math.exp(logarithm)):,} joint states"
    exponent, fraction = divmod(logarithm / math.log(10), 1)
    raise _refusal(
        f"about {10**fraction:.1f}e{exponent:.0f} joint states", 8 * math.exp(min(logarithm, 700))
    )


def _refusal(size: str, needed: float = 0) -> TooLargeError:
    error = TooLargeError(
        f"these arms are too many for exact: they have {size}. Call relaxation for a bound on the "
        "optimum, and simulate for the value of a policy."
    )
    error.needed = int(min(needed, 2**63))
    return error

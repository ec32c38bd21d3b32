"""How long a simulated run lasts."""

import math
from typing import Any

import numpy as np

from .._errors import ModelError, warn
from .._input import numbers
from .population import Population
from .priorities import REPLAN, is_named
from .relaxation import Relaxation

# The share of the discounted total that lies beyond a horizon: when it is chosen, and at the most
# before there is a warning.
_NEGLIGIBLE, _NOTICEABLE = 1e-6, 1e-3


def ends_at_horizon(policy: Any) -> bool:
    """Whether the policy takes the horizon for the end of the programme."""
    is_by_step = isinstance(policy, Relaxation) and np.ndim(policy.price) > 0
    return is_by_step or is_named(policy, "finite-horizon", REPLAN)


def _rate(population: Population) -> float:
    clock = population.clock
    return clock if not population.discrete else -math.log(clock) if clock else math.inf


def lasting(population: Population) -> float:
    """A time after which nothing matters."""
    if (rate := _rate(population)) == 0:
        raise ModelError("horizon is needed under the average criterion; the longer the better")
    length = -math.log(_NEGLIGIBLE) / rate
    return max(math.ceil(length), 1) if population.discrete else length


def run_length(
    population: Population, horizon: Any, budget: Any, policy: Any
) -> tuple[float, int | None]:
    """How long a run is; and the same in steps, if a horizon in steps is given or implied."""
    planned = (
        np.size(policy.price)
        if isinstance(policy, Relaxation) and ends_at_horizon(policy)
        else None
    )
    if horizon is None:
        horizon = population.horizon or (np.size(budget) if np.ndim(budget) == 1 else planned)
    if horizon is None:
        return lasting(population), None
    steps = population.steps_of(horizon) if population.discrete or planned else None
    if planned not in (None, steps):
        raise numbers.fault("horizon", (), horizon, f"the Relaxation has {planned} steps")
    if (length := steps or numbers.one_number("horizon", horizon, True)) <= 0:
        raise numbers.fault("horizon", (), horizon, "it must be positive")
    return length, steps


def warn_if_short(population: Population, horizon: Any, length: float) -> None:
    if (rate := _rate(population)) > 0 and (beyond := math.exp(-rate * length)) > _NOTICEABLE:
        warn(
            f"horizon={horizon} leaves out {beyond:.1%} of the discounted total, so the result "
            "compares only with relaxation's bound for that horizon; leave horizon out to have it "
            "chosen, or give the budget by step if the programme ends there"
        )

"""How long a simulated run lasts, and a warning if that shows in its result."""

import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError, warn
from .._input import numbers
from .._input.numbers import Floats
from .._types import ByMember
from .arguments import read_steps
from .policies import Following, Policy
from .population import Population

# This share of the discounted total lies beyond a horizon that is chosen.
_NEGLIGIBLE = 1e-6
# A horizon that leaves out more than this gets a warning.
_NOTICEABLE = 1e-3
# To see whether the start still shows, a run is cut into this many blocks.
_BLOCKS = 20
# It does if it moves the mean by this share, and by this many times what chance would.
_SHOWS = 0.02
_SURELY = 5.0


def _rate(population: Population) -> float:
    if not population.discrete:
        return population.leak
    return -math.log(population.clocks[0]) if population.clocks[0] else math.inf


def lasting(population: Population) -> float:
    """Returns a time after which discounting leaves nothing that matters."""
    if (rate := _rate(population)) == 0:
        raise ModelError(
            "horizon is needed under the average criterion; the longer the better",
            argument="horizon",
        )
    length = -math.log(_NEGLIGIBLE) / rate
    return max(math.ceil(length), 1) if population.discrete else length


def implied_horizon(
    population: Population, horizon: float | None, budget: ArrayLike, policy: Policy | None
) -> Any:
    """The `horizon` argument; or that of arms, budgets or a policy that are given by step."""
    if horizon is not None:
        return horizon
    return population.horizon or (
        np.size(budget) if np.ndim(budget) == 1 else policy and policy.steps
    )


def checked_steps(
    population: Population, horizon: int | None, policy: Policy | None, copies: ByMember
) -> int | None:
    steps = read_steps(population, horizon, copies)
    if policy is not None and policy.steps not in (None, steps):
        what = "Relaxation" if isinstance(policy, Following) else "Solution"
        raise numbers.fault("horizon", (), horizon, f"the {what} has {policy.steps} steps")
    return steps


def run_length(
    population: Population,
    horizon: float | None,
    budget: ArrayLike,
    policy: Policy,
    copies: ByMember,
) -> tuple[float, int | None]:
    """How long a run is; and the same in steps, if a horizon in steps is given or implied."""
    if (horizon := implied_horizon(population, horizon, budget, policy)) is None:
        return lasting(population), None
    if population.discrete or policy.steps:
        steps = checked_steps(population, horizon, policy, copies)
        return steps or 0, steps
    if (length := numbers.one_number("horizon", horizon, True)) <= 0:
        raise numbers.fault("horizon", (), horizon, "it must be positive")
    return length, None


def read_burn_in(population: Population, burn_in: object) -> float:
    if population.discrete:
        return numbers.whole_number("burn_in", burn_in, 0)
    if (length := numbers.one_number("burn_in", burn_in, True)) < 0:
        raise numbers.fault("burn_in", (), burn_in, "it cannot be negative")
    return length


def warn_if_short(population: Population, horizon: float | None, length: float) -> None:
    if (rate := _rate(population)) > 0 and (beyond := math.exp(-rate * length)) > _NOTICEABLE:
        warn(
            f"horizon={horizon} leaves out {beyond:.1%} of the discounted total, so the result "
            "compares only with relaxation's bound for that horizon; leave horizon out to have it "
            "chosen, or give the budget by step if the programme ends there"
        )


def warn_if_the_start_shows(by_step: Floats, burn_in: float, length: float) -> None:
    """Warns if the starting states still bias a long-run average.

    Blocks of the run's second half show how much chance alone moves a mean.
    """
    if by_step.size < _BLOCKS:
        return
    blocks = np.array([block.mean() for block in np.array_split(by_step, _BLOCKS)])
    late = blocks[_BLOCKS // 2 :]
    mean = by_step.mean()
    settled = late.mean()
    noise = late.std(ddof=1)
    if abs(mean - settled) > max(_SHOWS * abs(settled), _SURELY * noise / math.sqrt(_BLOCKS)):
        unsettled = np.flatnonzero(np.abs(blocks - settled) > 3 * noise).max(initial=0) + 1
        enough = math.ceil(burn_in + 2 * length * unsettled / _BLOCKS)
        warn(
            f"the start still shows: the mean is {mean:.4g}, but over the second half of the run "
            f"it is {settled:.4g}. For the long run, give burn_in={enough} or more. If the "
            "programme ends there, give the budget by step."
        )

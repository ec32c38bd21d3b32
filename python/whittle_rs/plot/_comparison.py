"""Simulated policies beside their bound."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from functools import cache, partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._errors import ModelError, public, warn
from .._input import numbers
from .._policy.population import Arms, Population
from .._policy.relaxation import relaxation
from .._policy.run_length import ends_at_horizon, lasting
from .._policy.simulate import simulate
from ._sources import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bound by step takes time cubic in the steps, so it is not found unasked for more than these.
_MOST_STEPS = 3000


@public
def comparison(
    arms: Arms,
    budget: float,
    *,
    copies: Sequence[int] = (5, 10, 20, 50, 100),
    policies: Sequence[str] | dict[str, Any] = ("whittle", "lookahead", "random"),
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Simulated reward per arm beside the relaxation's bound, as the number of arms grows.

    `budget` is for one copy of `arms`, so 0.2 of a single arm means that a fifth act. With the
    default resources it is rounded to whole arms at each number of `copies`, for the bound too.
    `policies` are names, or a mapping from a name to what `simulate` takes. Other options, such as
    `horizon`, `runs` and `seed`, go to `simulate`. Bars are two standard errors.

    Under a discount the bound is that with a budget at every step, of the horizon or for as long as
    `simulate` would run. The endless one is looser. It is shown in continuous time, and under the
    average criterion unless the programme ends: with `terminal`, a `ByStep` or a policy by step.
    """
    population, share = Population(arms, 1), numbers.one_number("budget", budget, finite=True)
    counts = np.array([numbers.whole_number(f"copies[{k}]", x, 1) for k, x in enumerate(copies)])
    totals = counts * population.count
    whole = all(arm.has_default_resources for arm in population.every_arm())
    cases = [(round(share * x) if whole else share * x, x) for x in counts.tolist()]
    each = policies.values() if isinstance(policies, dict) else policies
    # The bound is in proportion to the copies, as long as the budget is.
    of_one = cache(partial(_bound, arms, population, any(map(ends_at_horizon, each)), options))
    bounds = [x * of_one(amount / x) for amount, x in cases]
    ax = axes(ax)
    ax.plot(totals, bounds / totals, "--", color="black", label="upper bound")
    # Hollow markers of several shapes still show policies that earn the same.
    for name, marker in zip(policies, cycle("os^Dv")):
        policy = policies[name] if isinstance(policies, dict) else name
        runs = [simulate(arms, amount, copies=x, policy=policy, **options) for amount, x in cases]
        means, errors = np.array([(run.mean, run.stderr) for run in runs]).T / totals
        ax.errorbar(
            totals, means, 2 * errors, marker=marker, fillstyle="none", capsize=2, label=name
        )
    ax.set(xscale="log", xlabel="number of arms", ylabel="reward per arm")
    ax.set_xticks(totals, [str(total) for total in totals])
    ax.minorticks_off()
    ax.legend()
    return ax


def _bound(arms: Arms, population: Population, ends: bool, options: Any, budget: float) -> float:
    """The tightest bound for such a simulation of one copy, in the units of its mean."""
    passed = options.keys() & {"initial", "at_most", "threads", "terminal", "timeout"}
    bound = partial(relaxation, arms, budget, **{name: options[name] for name in passed})
    is_average = bool(np.all(population.clocks == 1))
    ends = ends or "terminal" in options or population.horizon is not None
    if not population.discrete or (is_average and not ends):
        return bound().value
    horizon = options.get("horizon") or population.horizon
    steps = horizon or int(lasting(population))
    if horizon is None and steps > _MOST_STEPS:
        warn(f"the bound is the endless one, since one by step would need {steps:,} steps")
        return bound().value
    # Forbidden actions may leave no way to spend some step's budget, or even to keep within it. The
    # simulations then miss it too, and warn of that.
    for looser in ({}, {"at_most": True}):
        with contextlib.suppress(ModelError):
            return bound(horizon=steps, **looser).value / (steps if is_average else 1)
    return bound(horizon=steps if ends else None).value

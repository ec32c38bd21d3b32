"""Pictures, with matplotlib (`whittle-rs[plot]`). Each draws on `ax`, or anew, and returns it."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from itertools import cycle
from typing import TYPE_CHECKING, Any

import numpy as np

from .._arm.arm import Arm
from .._errors import public, warn
from .._index.frontier import Frontier
from .._index.solution import Solution
from .._input import numbers
from .._policy.population import Arms, Population
from .._policy.relaxation import relaxation
from .._policy.simulate import ends_at_horizon, lasting, simulate
from ._index import index
from ._sources import (
    ACT,
    ALARM,
    MARKERS,
    REST,
    axes,
    frontier_of,
    line_style,
    ranges_of,
    show_labels,
    states_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "frontier", "index", "policy"]

# The bound by step takes time cubic in the steps, so it is not found unasked for more than these.
_MOST_STEPS = 3000


@public
def frontier(source: Arm | Frontier, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The most reward for each amount of resource. Its slopes are the prices.

    `label`, `color` and any other options go to matplotlib's line.
    """
    traced, ax = frontier_of(source), axes(ax)
    ax.plot(traced.resource, traced.reward, **line_style(traced.reward.size, style))
    ax.set(xlabel="resource used", ylabel="reward earned")
    if "label" in style:
        ax.legend()
    return ax


@public
def policy(source: Arm | Solution | Frontier, *, ax: Axes | None = None) -> Axes:
    """The optimal action by state and price.

    In an indexable arm each state acts below one price. A state that acts above a price at which
    it rests is drawn in red, with a cross where it stops acting, however narrow that is.
    """
    (n, states, highs, lows), ax = ranges_of(source), axes(ax)
    edges = np.concatenate([highs, lows])
    prices = edges[np.isfinite(edges)] if np.isfinite(edges).any() else np.zeros(1)
    margin = 0.1 * (np.ptp(prices) or np.abs(prices).max() or 1.0)
    top, bottom = prices.max() + margin, prices.min() - margin
    stops = lows > -np.inf
    broken = np.isin(states, states[stops])
    style: dict[str, Any] = {"width": 0.9 if n <= MARKERS else 1.0, "linewidth": 0}
    ax.bar(
        np.arange(n, dtype=np.intp), top - bottom, bottom=bottom, color=REST, label="rest", **style
    )
    highs, lows = np.minimum(highs, top), np.maximum(lows, bottom)
    for which, color, label in ((~broken, ACT, "act"), (broken, ALARM, "act, not indexable")):
        if which.any():
            heights = highs[which] - lows[which]
            ax.bar(states[which], heights, bottom=lows[which], color=color, label=label, **style)
    if stops.any():
        # Among thousands of states a bar is thinner than a pixel.
        ax.vlines(states[broken], lows[broken], highs[broken], ALARM, linewidth=0.8)
        ax.plot(states[stops], lows[stops], "x", color="black", markersize=5, label="stops acting")
    ax.set(xlabel="state", ylabel="price", ylim=(bottom, top), xlim=(-0.5, n - 0.5))
    show_labels(ax.xaxis, states_of(source, n))
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4, frameon=False)
    return ax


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
    bounds = [
        _bound(arms, population, *case, any(map(ends_at_horizon, each)), options) for case in cases
    ]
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


def _bound(
    arms: Arms, population: Population, budget: float, copies: int, ends: bool, options: Any
) -> float:
    """The tightest bound that holds for such a simulation, in the units of its mean."""
    passed = options.keys() & {"initial", "at_most", "threads", "terminal", "timeout"}
    bound = partial(relaxation, arms, budget, copies=copies, **{x: options[x] for x in passed})
    is_average = bool(np.all(population.clocks == 1))
    ends = ends or "terminal" in options or population.horizon is not None
    if not population.discrete or (is_average and not ends):
        return bound().value
    horizon = options.get("horizon") or population.horizon
    steps = horizon or int(lasting(population))
    if horizon is None and steps > _MOST_STEPS:
        warn(f"the bound is the endless one, since one by step would need {steps:,} steps")
        return bound().value
    return bound(horizon=steps).value / (steps if is_average else 1)

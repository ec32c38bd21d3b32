"""Simulated policies beside their bound, and beside the optimum where that is cheap."""

from __future__ import annotations

import contextlib
from collections.abc import Mapping, Sequence
from functools import cache, partial
from itertools import cycle
from typing import TYPE_CHECKING, Any, NamedTuple, SupportsFloat

import numpy as np

from .._arm.assemble import flag
from .._bridge import calls
from .._errors import ModelError, TooLargeError, public, warn
from .._extras import require
from .._input import numbers
from .._input.numbers import Floats
from .._policy.arguments import Arms, read_population
from .._policy.exact import read_system
from .._policy.policies import PolicyLike, read_policy
from .._policy.population import Population
from .._policy.relaxation import relaxation
from .._policy.run_length import lasting
from .._policy.simulate import simulate
from ._sources import axes

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The bound by step takes time cubic in the steps, so it is not found unasked for more than these.
_MOST_STEPS = 3000
# The optimum is drawn where it is likely to take less than this on one thread.
_CHEAP_SECONDS = 1.0
# The options of `simulate` that say what the problem is.
_OF_THE_PROBLEM = ("initial", "at_most", "threads", "terminal")


@public
def comparison(
    arms: Arms,
    budget: SupportsFloat,
    *,
    copies: Sequence[int] = (5, 10, 20, 50, 100),
    policies: Sequence[str] | Mapping[str, PolicyLike] = ("whittle", "lookahead", "random"),
    ax: Axes | None = None,
    **options: Any,
) -> Axes:
    """Simulated reward per arm beside the relaxation's bound, as the number of arms grows.

    `budget` is for one copy of `arms`, so 0.2 of a single arm means that a fifth act. With the
    default resources it is rounded to whole arms at each number of `copies`, for the bound too.
    `policies` are names, or a mapping from a name to what `simulate` takes. Other options, such as
    `horizon`, `runs` and `seed`, go to `simulate`. Bars are two standard errors.

    Two options are for the picture. Unless `optimum=False`, the exact optimum is drawn where it
    takes about a second or less. With `gap=True`, the picture is of how far each is from the bound,
    as a share of that, on logarithmic axes. If no reward is positive, the axis reads in costs and
    rises with them; its data are still rewards.

    Under a discount the bound is that with a budget at every step, of the horizon or for as long as
    `simulate` would run. The endless one is looser. It is shown in continuous time, and under the
    average criterion unless the programme ends: with `terminal`, a `ByStep` or a policy by step.

    It is also shown, with a warning, if the discount would need over 3,000 steps.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> ax = wr.plot.comparison(arm, budget=0.2, copies=[5, 10], runs=10, seed=0)
    """
    population = read_population(arms)
    share = numbers.one_number("budget", budget, finite=True)
    counts = np.array([numbers.whole_number(f"copies[{k}]", x, 1) for k, x in enumerate(copies)])
    totals = counts * population.count
    gap = flag("gap", options.pop("gap", False))
    with_optimum = flag("optimum", options.pop("optimum", True))
    is_whole = population.has_default_resources
    cases = [(round(share * x) if is_whole else share * x, x) for x in counts.tolist()]
    named = policies if isinstance(policies, dict) else {name: name for name in policies}
    ends = any(read_policy(x).ends for x in named.values()) and not options.get("burn_in")
    problem = _Problem(arms, population, ends, options)
    # The bound is in proportion to the copies, as long as the budget is.
    of_one = cache(problem.bound)
    bounds = np.array([x * of_one(amount / x) for amount, x in cases])
    if gap and not bounds.all():
        raise numbers.fault("gap", (), gap, "the bound is 0, so no gap is a share of it")
    unit = np.abs(bounds) if gap else totals

    def heights(values: Floats) -> Floats:
        return np.asarray((bounds - values if gap else values) / unit)

    ax = axes(ax)
    are_costs = _are_costs(population)
    if not gap:
        label = "lower bound" if are_costs else "upper bound"
        ax.plot(totals, heights(bounds), "--", color="black", label=label)
    # Hollow markers of several shapes still show policies that earn the same.
    for (name, policy), marker in zip(named.items(), cycle("os^Dv")):
        runs = [simulate(arms, amount, copies=x, policy=policy, **options) for amount, x in cases]
        means, errors = np.array([(run.mean, run.stderr) for run in runs]).T
        style: dict[str, Any] = {"marker": marker, "fillstyle": "none", "capsize": 2, "label": name}
        ax.errorbar(totals, heights(means), 2 * errors / unit, **style)
    optima = np.array([problem.optimum(*x) if with_optimum else np.nan for x in cases])
    if (is_known := np.isfinite(optima)).any():
        ax.plot(totals[is_known], heights(optima)[is_known], "*:", color="black", label="optimum")

    ax.set(xscale="log", xlabel="number of arms", ylabel="reward per arm")
    ax.set_xticks(totals, [str(total) for total in totals])
    ax.set_xticks([], minor=True)
    if gap:
        ax.set_yscale("log", nonpositive="mask")
        ax.set_ylabel("relative gap to the bound")
    elif are_costs:
        _read_as_costs(ax)
    ax.legend()
    return ax


def _are_costs(population: Population) -> bool:
    amounts = [
        np.where(x.allowed[a], x.rewards[a], 0)
        for x in population.every_arm()
        for a in range(x.actions)
    ]
    return all(np.all(x <= 0) for x in amounts) and any(np.any(x < 0) for x in amounts)


def _read_as_costs(ax: Axes) -> None:
    """Relabels the axis as costs. Its values stay rewards, since programs draw their own on it."""
    formatter = require("matplotlib.ticker", "plot").FuncFormatter
    ax.yaxis.set_major_formatter(formatter(lambda reward, _: f"{0 - reward:.10g}"))
    ax.yaxis.set_inverted(True)
    ax.set_ylabel("cost per arm")


class _Problem(NamedTuple):
    """What the simulations are of. Its values are in the units of their means."""

    arms: Arms
    population: Population
    # Whether a policy takes the horizon for the end.
    policy_ends: bool
    options: dict[str, Any]

    @property
    def ends(self) -> bool:
        return self.policy_ends or "terminal" in self.options or self.population.horizon is not None

    @property
    def horizon(self) -> int | None:
        """The steps that the simulations count, unless they stand for an endless run."""
        if not self.population.discrete or (self.population.is_average and not self.ends):
            return None
        return self.options.get("horizon") or self.population.horizon

    def _passed(self, *more: str) -> dict[str, Any]:
        return {
            name: self.options[name] for name in self.options.keys() & {*_OF_THE_PROBLEM, *more}
        }

    def _per_step(self, value: float, steps: int | None) -> float:
        return value / steps if steps and self.population.is_average else value

    def bound(self, budget: float) -> float:
        """The tightest bound for one copy."""
        bound = partial(relaxation, self.arms, budget, **self._passed("timeout"))
        population = self.population
        if not population.discrete or (population.is_average and not self.ends):
            return bound().value
        steps = self.horizon or int(lasting(population))
        if self.horizon is None and steps > _MOST_STEPS:
            warn(f"the bound is the endless one, since one by step would need {steps:,} steps")
            return bound().value
        # Forbidden actions may leave no way to spend some step's budget, or even to keep within it.
        # The simulations then miss it too, and warn of that.
        for looser in ({}, {"at_most": True}):
            with contextlib.suppress(ModelError):
                return self._per_step(bound(horizon=steps, **looser).value, steps)
        return bound(horizon=steps if self.ends else None).value

    def optimum(self, budget: float, copies: int) -> float:
        """Returns the exact optimum; or NaN, unless it is cheap to find and proven closely."""
        if self.options.get("burn_in") and not self.population.is_average:
            return np.nan
        given: dict[str, Any] = self._passed() | {"copies": copies, "horizon": self.horizon}
        with contextlib.suppress(TooLargeError):
            system = read_system(self.arms, budget, **given)
            if (
                system.seconds < _CHEAP_SECONDS
                and not (
                    solved := calls.exact(system.problem, self.options.get("threads"), None)
                ).is_loose
            ):
                return self._per_step(solved.value, self.horizon)
        return np.nan

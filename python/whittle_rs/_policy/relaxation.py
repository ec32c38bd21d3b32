"""Whittle's relaxation: the budget has to hold only on average."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arm.arm import Arm
from .._errors import public
from .._index.evaluate import advantage
from .._index.frontier import Paths, trace
from .._input.numbers import fault, one_number
from . import population

# Totals of resource are this accurate, so a budget this near a corner is on it.
_SLACK = 1e-9


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of the relaxed problem."""

    __module__ = "whittle_rs"

    value: float
    """An upper bound on the total reward of any policy: discounted, or per unit time."""
    price: float
    """The price of the resource at which the arms, each on its own, use the budget."""
    priority: Any
    """By state, the advantage of acting at that price; a list of arms gives a list.

    In continuous time it is per unit of time.
    """


@public
def relaxation(
    arms: Arm | Sequence[Arm],
    budget: float,
    *,
    at_most: bool = False,
    initial: Any = None,
    threads: int | None = None,
) -> Relaxation:
    """The Lagrangian bound for arms, indexable or not, that share one discount.

    `budget` is the resource for all arms together in each unit of time, and may be fractional.
    It is used exactly, unless `at_most`. `initial` gives each arm's starting state or
    distribution, uniform by default.
    """
    members = population.members(arms)
    clock = population.common_clock(members)
    amount = one_number("budget", budget, finite=True)
    rate = 1 - clock if members[0].kind == "discrete" else clock
    duration = 1 / rate if rate else 1.0

    starts = population.one_each("initial", initial, arms)
    paths = [trace(arm, start, threads) for arm, start in zip(members, starts, strict=True)]
    price = _clearing_price(paths, amount, duration, at_most)
    reward, resource = np.sum([each.totals(price) for each in paths], axis=0)
    value = float(reward + price * (amount * duration - resource))
    priorities = [
        advantage(arm, each.active(price), price, threads)
        for arm, each in zip(members, paths, strict=True)
    ]
    return Relaxation(value, price, priorities[0] if isinstance(arms, Arm) else priorities)


def _clearing_price(paths: list[Paths], budget: float, duration: float, at_most: bool) -> float:
    """Lower the price through all the arms' corners until they use the budget."""
    high = np.concatenate([each.high for each in paths])
    resource = np.concatenate([each.resource for each in paths]) / duration
    # Each arm's first segment starts at an infinite price, and no other does.
    corners = np.flatnonzero(high < np.inf)
    corners = corners[np.argsort(-high[corners], kind="stable")]
    least = resource[high == np.inf].sum()
    used = least + np.cumsum(resource[corners] - resource[corners - 1])
    most = used[-1] if used.size else least
    unspent = budget > most * (1 + _SLACK)
    if budget < least * (1 - _SLACK) or (unspent and not at_most):
        rule = f"these arms can use only from {max(least, 0):.9g} to {most:.9g}"
        raise fault("budget", (), budget, rule)
    if not used.size or unspent:
        return 0.0
    # The slack is for the ends only: among millions of corners it would skip some.
    price = float(high[corners[np.argmax(used >= min(budget, used.max()))]])
    return max(price, 0.0) if at_most else price

"""Whittle's relaxation: the budget has to hold only on average."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arm import Arm
from .._errors import ModelError, public
from .._index.evaluate import advantage
from .._index.frontier import trace
from .._index.initial import distribution
from .._input.numbers import Floats, fault, one_number
from .corners import Traced, near_the_budget
from .population import Population
from .step_bound import bound_by_step

# Totals of resource are this accurate, so a budget this near a corner is on it.
_SLACK = 1e-9
# More corners than this are halved before they are sorted.
_SORTED = 1000


@dataclass(frozen=True, eq=False)
class Relaxation:
    """The solution of the relaxed problem."""

    __module__ = "whittle_rs"

    value: float
    """An upper bound on the total reward of any policy: discounted, or per unit time."""
    price: float | Floats
    """The price at which the arms, each on its own, use the budget; with a horizon, by step."""
    priority: Floats | list[Floats]
    """By state, the advantage of acting at that price; a list of arms gives a list.

    In continuous time it is per unit of time. With a horizon it has a row for each step.
    """


@public
def relaxation(
    arms: Arm | Sequence[Arm],
    budget: ArrayLike,
    *,
    at_most: bool = False,
    initial: Any = None,
    copies: Any = 1,
    threads: int | None = None,
    horizon: int | None = None,
    terminal: Any = 0.0,
) -> Relaxation:
    """The Lagrangian bound for arms, indexable or not, that share one discount.

    `budget` is the resource for all arms together in each unit of time, and may be fractional.
    It is used exactly, unless `at_most`. `initial` is a starting state or distribution, uniform by
    default, and `copies` is how many there are of each arm. For a list of arms, each of those has
    an item for each, or one for all.

    With a `horizon`, the budget holds on average at each of so many steps, and may be given by
    step. `terminal` is by state the reward after the last, and `discount=1` is the plain sum. That
    needs the `scipy` extra.
    """
    population = Population(arms, copies)
    # Totals are linear in the start, so the arms of one kind are traced once, from their mean.
    starts = population.by_member(
        "initial", initial, distribution, population.shares_initial(initial)
    )
    if horizon is not None:
        return Relaxation(
            *bound_by_step(population, starts, budget, horizon, terminal, at_most, threads)
        )
    counts = {k: np.zeros(arm.arms) for k, arm in population.kinds.items()}
    weights = {k: np.zeros((arm.arms, arm.states)) for k, arm in population.kinds.items()}
    for kind, start, each in zip(population.kind_of, starts, population.copies, strict=True):
        counts[kind] += each
        weights[kind] += each[:, None] * start.reshape(weights[kind].shape)
    if np.ndim(budget) or population.has_terminal(terminal):
        raise ModelError(f"{'budget by step' if np.ndim(budget) else 'terminal'} needs a horizon")

    amount = one_number("budget", budget, finite=True)
    rate = 1 - population.clock if population.discrete else population.clock
    duration, traced = 1 / rate if rate else 1.0, {}
    for k, arm in population.kinds.items():
        start = (weights[k] / np.maximum(counts[k], 1)[:, None]).ravel()
        with population.naming(k):
            paths = trace(arm, start, threads, may_omit=not (arm.shape or arm.multi))
        traced[k] = Traced(arm, start, counts[k], paths, threads)

    known = near_the_budget(list(traced.values()), amount * duration)
    price = _clearing_price(known, amount, duration, at_most)
    reward, resource = np.sum([kind.totals(price) for kind in traced.values()], axis=0)
    value = float(reward + price * (amount * duration - resource))
    gains = {k: advantage(x.arm, x.paths.active(price), price, threads) for k, x in traced.items()}
    priorities = [gains[k] for k in population.kind_of]
    return Relaxation(value, price, priorities if population.listed else priorities[0])


def _clearing_price(traced: list[Traced], budget: float, duration: float, at_most: bool) -> float:
    """Lower the price through all the arms' corners until their copies use the budget."""
    high = np.concatenate([each.paths.high for each in traced])
    copies = np.concatenate([x.copies.repeat(np.diff(x.paths.ends, prepend=0)) for x in traced])
    resource = np.concatenate([each.paths.resource for each in traced]) * copies / duration
    # Each arm's first segment starts at an infinite price, and no other does.
    corners = (high < np.inf) & (copies > 0)
    least, more = resource[high == np.inf].sum(), np.diff(resource, prepend=0)[corners]
    most = least + more.sum()
    unspent = budget > most * (1 + _SLACK)
    if budget < least * (1 - _SLACK) or (unspent and not at_most):
        rule = f"these arms can use only from {max(least, 0):.9g} to {most:.9g}"
        raise fault("budget", (), budget, rule)
    if not more.size or unspent:
        return 0.0
    # The slack is for the ends only: among millions of corners it would skip some.
    price = _first_to_reach(high[corners], more, budget - least)
    return max(price, 0.0) if at_most else price


def _first_to_reach(prices: Floats, more: Floats, needed: float) -> float:
    """The highest price down to which `more` adds up to what is needed, or as near as it gets."""
    while prices.size > _SORTED:
        upper = prices > np.median(prices[:: prices.size // _SORTED])
        if not upper.any():
            break
        gained = float((more * upper).sum())
        kept = np.flatnonzero(upper if gained >= needed else ~upper)
        prices, more, needed = prices[kept], more[kept], needed - gained * (gained < needed)
    order = np.argsort(-prices)
    used = np.cumsum(more[order])
    return float(prices[order[np.argmax(used >= min(needed, used.max()))]])

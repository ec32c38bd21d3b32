"""The relaxation without a horizon: one price, at which the arms on their own use the budget."""

import copy
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arm.record import ArmData
from .._bridge.deadline import check_deadline
from .._index import evaluate
from .._index.frontier import trace
from .._input.numbers import Floats, Mask, fault
from .corners import Traced, near_the_budget
from .population import Population, naming

# Totals of resource are this accurate, so a budget this near a corner is on it.
_SLACK = 1e-9
# A budget that is missed by no more than this share is met.
_MET = 1e-6
# More corners than this are halved before they are sorted.
_SORTED = 1000


class Endless:
    """The solved relaxation without a horizon. Each list has an item for each group.

    Its solution mixes the policy that is optimal just above the price with the one just below. If
    `lenient`, a budget that cannot be met is met as nearly as it can be.
    """

    def __init__(
        self,
        population: Population,
        counts: Floats,
        budget: float,
        at_most: bool,
        *,
        lenient: bool = False,
    ) -> None:
        self.population = population
        self.counts = counts
        self.budget = budget
        self.at_most = at_most
        self._arms = population.arms
        self._threads = population.threads
        traced: list[Traced] = []
        for group, part in zip(population.groups, population.slices, strict=True):
            # Totals are linear in the start, so an arm's copies are traced once, from their mean.
            arm = group.arm
            own = counts[part].reshape(arm.arms, arm.states)
            copies = np.einsum("ki->k", own)
            start = (own / np.maximum(copies, 0.5)[:, None]).ravel()
            with naming(group.name):
                paths = trace(arm, start, self._threads, may_omit=not arm.shape)
            traced.append(Traced(arm, start, copies, paths, self._threads))
            check_deadline()
        self._traced = traced
        self._paths = [kind.paths for kind in traced]

        duration = 1 / population.leak if population.leak else 1.0
        self._allowed = allowed = budget * duration
        known = near_the_budget(traced, allowed)
        self.price = price = _clearing_price(known, budget, duration, at_most, lenient)
        self._prices = price, float(np.nextafter(price, -np.inf))
        above, below = map(self._totals, self._prices)
        more_reward, more_resource = below - above
        is_free = at_most and price == 0
        spends = more_resource > 0 and not is_free
        self._share = min(max((allowed - above[1]) / more_resource, 0), 1) if spends else 0.0
        self.value = float(above[0] + price * (allowed - above[1]))
        self.gap = max(self.value - float(above[0] + self._share * more_reward), 0.0)
        unspent = allowed - above[1] - self._share * more_resource
        self.meets_the_budget = bool(is_free or abs(unspent) <= _MET * allowed)
        self.losses = self.losses_at(price)

    def _totals(self, price: float) -> Floats:
        """The reward and the resource of all the copies, at the policy just above `price`."""
        return np.asarray(np.sum([kind.totals(price) for kind in self._traced], axis=0))

    def bound_at(self, price: float) -> float:
        reward, resource = self._totals(price)
        return float(reward + price * (self._allowed - resource))

    def losses_at(self, price: float) -> list[Floats]:
        """Returns by action and state what the action is worth at the price, less the
        best action.
        """
        found = []
        for arm, active in zip(self._arms, self._policies(price), strict=True):
            found.append(evaluate.losses(arm, active, price, self._threads))
            check_deadline()
        return found

    def indices(self) -> list[Floats]:
        """Returns for each action from 1 up the highest price at which a state takes it or a higher
        one.
        """
        pairs = zip(self._arms, self._paths, strict=True)
        return [paths.highest_prices().reshape(*arm.shape, -1, arm.states) for arm, paths in pairs]

    def mixed_actions(self) -> tuple[list[Floats], float]:
        """The actions of the two policies that it mixes, as two rows; and the second's share."""

        def actions(arm: ArmData, active: Mask) -> Floats:
            passes = active.reshape(*arm.shape, -1, arm.states)
            return np.asarray(
                np.logical_and.accumulate(passes, axis=-2).sum(axis=-2, dtype=np.float64)
            )

        both = zip(self._arms, *map(self._policies, self._prices), strict=True)
        tables = [np.stack([actions(arm, x), actions(arm, y)], axis=-2) for arm, x, y in both]
        return tables, self._share

    def keep_the_arms(self) -> None:
        """Copies the arms, so that tables made later are right even if the caller changes them."""
        self._arms = [_owned(arm) for arm in self._arms]

    def priorities(self, price: float | None = None) -> list[Floats]:
        """Returns for each action from 1 up the best worth from it upwards, less the
        best below it.
        """
        losses = self.losses if price is None else self.losses_at(price)
        return [
            np.maximum.accumulate(x[..., :0:-1, :], axis=-2)[..., ::-1, :]
            - np.maximum.accumulate(x[..., :-1, :], axis=-2)
            if x.shape[-2] > 2
            else x[..., 1:, :] - x[..., :1, :]
            for x in losses
        ]

    def action_values(self) -> list[Floats]:
        each = zip(self._arms, self._policies(self.price), self.losses, strict=True)
        return [
            evaluate.values(arm, active, self.price, self._threads)[..., None, :] + losses
            for arm, active, losses in each
        ]

    def occupancies(self, starts: Sequence[dict[int, Floats]]) -> list[dict[int, Floats]]:
        """Returns each group's occupancy from each of its starting distributions."""
        return [
            {key: self._occupancy(group, start) for key, start in own.items()}
            for group, own in enumerate(starts)
        ]

    def _occupancy(self, group: int, start: Floats) -> Floats:
        arm = self._arms[group]
        paths = self._paths[group]
        above, below = (paths.active(price) for price in self._prices)
        table = evaluate.occupancy(arm, above, start, self._threads)
        if self._share and np.any(above != below):
            table *= 1 - self._share
            table += self._share * evaluate.occupancy(arm, below, start, self._threads)
        return table

    def _policies(self, price: float) -> list[Mask]:
        return [paths.active(price) for paths in self._paths]


def _clearing_price(
    traced: list[Traced], budget: float, duration: float, at_most: bool, lenient: bool
) -> float:
    """Lower the price through all the arms' corners until their copies use the budget."""
    high = np.concatenate([each.paths.high for each in traced])
    copies = np.concatenate([x.copies.repeat(np.diff(x.paths.ends, prepend=0)) for x in traced])
    resource = np.concatenate([each.paths.resource for each in traced]) * copies / duration
    # Each arm's first segment starts at an infinite price, and no other does.
    corners = (high < np.inf) & (copies > 0)
    least = resource[high == np.inf].sum()
    more = np.diff(resource, prepend=0)[corners]
    most = least + more.sum()
    unspent = budget > most * (1 + _SLACK)
    if not lenient and (budget < least * (1 - _SLACK) or (unspent and not at_most)):
        rule = f"these arms can use only from {max(least, 0):.9g} to {most:.9g}"
        raise fault("budget", (), budget, rule)
    if not more.size or (unspent and at_most):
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
        prices = prices[kept]
        more = more[kept]
        needed = needed - gained * (gained < needed)
    order = np.argsort(-prices)
    used = np.cumsum(more[order])
    return float(prices[order[np.argmax(used >= min(needed, used.max()))]])


def _owned(arm: ArmData) -> ArmData:
    def copied(value: Any) -> Any:
        if type(value) is tuple:
            return tuple(map(copied, value))
        if not isinstance(value, np.ndarray):
            return copy.deepcopy(value)
        # What a batch shares stays shared.
        distinct = value[(*(slice(None if stride else 1) for stride in value.strides), ...)]
        return np.broadcast_to(distinct.copy(), value.shape)

    fields = ("matrices", "rewards", "resources", "clock", "laws", "allowed", "durations")
    return arm._replace(origin=None, **{field: copied(getattr(arm, field)) for field in fields})

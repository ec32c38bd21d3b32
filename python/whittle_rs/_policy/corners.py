"""The totals of a large arm's policies, found only where the search for one price needs them.

Its path comes from a split of its prices, which is nearly linear in time but gives no totals.
"""

from dataclasses import replace
from itertools import count
from typing import NamedTuple

import numpy as np

from .._arm.record import ArmData
from .._index.evaluate import mean_totals
from .._index.frontier import Paths
from .._input.numbers import Floats

# Every so many cuts of a search are in the middle, which bounds its length.
_BISECT_EVERY = 6


class Traced(NamedTuple):
    """The optimal policies of one kind of arm by price. A total that is not yet known is NaN."""

    arm: ArmData
    start: Floats
    copies: Floats
    paths: Paths
    threads: int | None

    def totals(self, price: float) -> tuple[float, float]:
        """The reward and resource of all its copies, at the optimal policy just above `price`."""
        paths = self.paths
        if not self.arm.shape:
            segment = max(int(np.count_nonzero(paths.high > price)) - 1, 0)
            if np.isnan(paths.resource[segment]):
                found = mean_totals(self.arm, paths.active(price), self.start, self.threads)
                paths.reward[segment], paths.resource[segment] = found
        return paths.totals(price, self.copies)


def near_the_budget(kinds: list[Traced], needed: float) -> list[Traced]:
    """Works out the totals at both ends of the prices, and where the resource reaches `needed`.

    Every other segment is given the resource of the nearest known one above it.
    """
    unknown = [kind for kind in kinds if np.isnan(kind.paths.resource[:1]).any()]
    if not unknown:
        return kinds
    corners = np.unique(np.concatenate([kind.paths.high[1:] for kind in unknown]))
    # One price just below each corner, rising, and then one above them all.
    prices = np.append(np.nextafter(corners, -np.inf), np.finfo(np.float64).max)
    _evaluate_towards(needed, prices, kinds)
    return [kind._replace(paths=_filled_downwards(kind.paths)) for kind in kinds]


def _evaluate_towards(needed: float, prices: Floats, kinds: list[Traced]) -> None:
    """Fill in the totals at both ends, and at the two `prices` between which `needed` is used."""

    def totals(k: int) -> Floats:
        return np.asarray(np.sum([kind.totals(prices[k]) for kind in kinds], axis=0))

    low = 0
    high = prices.size - 1
    at_low = totals(low)
    at_high = totals(high)
    for step in count(1):
        if high - low <= 1 or not at_low[1] >= needed > at_high[1]:
            return
        # The price at which the two ends' policies tie is usually a far better cut than the middle.
        reward, resource = at_low - at_high
        tie = int(np.searchsorted(prices, reward / resource))
        cut = min(max(tie, low + 1), high - 1) if step % _BISECT_EVERY else (low + high) // 2
        if (found := totals(cut))[1] >= needed:
            low = cut
            at_low = found
        else:
            high = cut
            at_high = found


def _filled_downwards(paths: Paths) -> Paths:
    segments = np.arange(paths.resource.size, dtype=np.intp)
    last_known = np.maximum.accumulate(np.where(np.isnan(paths.resource), 0, segments))
    return replace(paths, resource=paths.resource[last_known])

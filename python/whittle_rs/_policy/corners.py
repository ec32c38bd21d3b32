"""The totals of a large arm's policies, found only where the search for one price needs them.

Its path comes from a split of its prices, which is nearly linear in time but gives no totals.
"""

from bisect import bisect_left
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._arm.record import ArmData
from .._index.evaluate import metrics
from .._index.frontier import Paths
from .._input.numbers import Floats


class Traced(NamedTuple):
    """One kind of arm. A total that is not yet known is NaN in its `paths`."""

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
                found = metrics(self.arm, paths.active(price), self.threads)
                paths.reward[segment] = self.start @ found.reward
                paths.resource[segment] = self.start @ found.resource
        return paths.totals(price, self.copies)


def near_the_budget(kinds: list[Traced], needed: float) -> list[Paths]:
    """Their paths, with totals that are exact at both ends and where the resource reaches `needed`.

    Elsewhere a segment has the resource of the last one above it that is known.
    """
    unknown = [kind for kind in kinds if np.isnan(kind.paths.resource[0])]
    if not unknown:
        return [kind.paths for kind in kinds]
    corners = np.unique(np.concatenate([kind.paths.high[1:] for kind in unknown]))[::-1]

    def is_enough(corner: float) -> bool:
        below = np.nextafter(corner, -np.inf)
        return sum(kind.totals(below)[1] for kind in kinds) >= needed

    # The search itself looks below that corner and below the one before it.
    bisect_left(corners.tolist(), True, key=is_enough)
    for kind in unknown:
        kind.totals(np.finfo(np.float64).max)
        kind.totals(-np.inf)
    return [_filled_downwards(kind.paths) for kind in kinds]


def _filled_downwards(paths: Paths) -> Paths:
    segments = np.arange(paths.resource.size, dtype=np.intp)
    last_known = np.maximum.accumulate(np.where(np.isnan(paths.resource), 0, segments))
    return replace(paths, resource=paths.resource[last_known])

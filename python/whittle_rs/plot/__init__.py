"""Pictures, with matplotlib (`whittle-rs[plot]`). Each draws on `ax`, or anew, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arm.arm import Arm
from .._errors import public
from .._index.frontier import Frontier
from .._index.solution import Solution
from .._input.numbers import Floats, Mask
from ._comparison import comparison
from ._index import index
from ._sources import (
    ACT,
    ALARM,
    MARKERS,
    REST,
    axes,
    frontier_of,
    line_of,
    line_style,
    ranges_of,
    show_labels,
    states_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["comparison", "frontier", "index", "policy"]
# Completion offers only those.
__dir__ = __all__.copy


@public
def frontier(source: Arm | Frontier, *, ax: Axes | None = None, **style: Any) -> Axes:
    """The most reward for each amount of resource. Its slopes are the prices.

    `label`, `color` and any other options go to matplotlib's line.

    `source` is an arm, or what `frontier` returned for it.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.plot.frontier(arm).get_xlabel()
    'resource used'
    """
    traced = frontier_of(source)
    ax = axes(ax)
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

    `source` is an arm, or what `frontier` returned for it; or what `solve` did, if it has an index.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.plot.policy(arm).get_ylabel()
    'price'
    """
    n, states, highs, lows = ranges_of(source)
    ax = axes(ax)
    edges = np.concatenate([highs, lows])
    prices = edges[np.isfinite(edges)] if np.isfinite(edges).any() else np.zeros(1)
    margin = 0.1 * (np.ptp(prices) or np.abs(prices).max() or 1.0)
    top = prices.max() + margin
    bottom = prices.min() - margin
    stops = lows > -np.inf
    broken = np.isin(states, states[stops])
    line = line_of(source)
    x = np.arange(n, dtype=np.float64) if line is None else line[0]
    sides = np.r_[x[0], (x[1:] + x[:-1]) / 2, x[-1]] if line else np.r_[x, n] - 0.5
    gap = 0.1 if line is None and n <= MARKERS else 0.0

    def bars(
        which: Mask | slice, high: Floats | float, low: Floats | float, color: str, label: str
    ) -> None:
        width = np.diff(sides)[which] - gap
        middle = (sides[:-1] + sides[1:])[which] / 2
        ax.bar(middle, high - low, width, bottom=low, color=color, label=label, linewidth=0)

    highs = np.minimum(highs, top)
    lows = np.maximum(lows, bottom)
    if line is None:
        bars(slice(None), top, bottom, REST, "rest")
        if not broken.all():
            bars(states[~broken], highs[~broken], lows[~broken], ACT, "act")
    else:
        # A bar for each point of a fine grid would take minutes to draw.
        heights = np.full(n, bottom)
        heights[states[~broken]] = highs[~broken]
        ax.axhspan(bottom, top, color=REST, label="rest", linewidth=0)
        ax.fill_between(sides.repeat(2)[1:-1], bottom, heights.repeat(2), color=ACT, label="act")
    if broken.any():
        bars(states[broken], highs[broken], lows[broken], ALARM, "act, not indexable")
    if stops.any():
        # Among thousands of states a bar is thinner than a pixel.
        ax.vlines(x[states[broken]], lows[broken], highs[broken], ALARM, linewidth=0.8)
        ax.plot(
            x[states[stops]], lows[stops], "x", color="black", markersize=5, label="stops acting"
        )
    ax.set(xlabel=line[1] if line else "state", ylabel="price")
    ax.set(ylim=(bottom, top), xlim=(sides[0], sides[-1]))
    if line is None:
        show_labels(ax.xaxis, states_of(source, n))
    ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)
    return ax

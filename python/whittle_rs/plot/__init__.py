"""Pictures, with matplotlib (`whittle-rs[plot]`). Each draws on `ax`, or anew, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np

from .._arm.arm import Arm
from .._errors import public
from .._index.frontier import Frontier
from .._index.solution import Solution
from ._comparison import comparison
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
# Completion offers only those.
__dir__ = __all__.copy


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
    ax.legend(loc="upper left", bbox_to_anchor=(1.0, 1.0), frameon=False)
    return ax

"""Pictures, with matplotlib (`whittle-rs[plot]`). Each draws on `ax`, or anew, and returns it."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ._arm.arm import Arm, data_of
from ._errors import ModelError, public
from ._extras import require
from ._index.frontier import Frontier
from ._index.frontier import frontier as _trace
from ._index.solution import Solution
from ._index.solve import proven_index
from ._input import numbers
from ._input.door import Door
from ._input.labels import STATE

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["frontier", "index", "policy"]

_ACT, _REST, _ALARM, _NEVER = "#2a6fb0", "#e4e8ec", "#d1451b", "#c4c8cc"
# More markers than this hide the line.
_MARKERS = 80


@public
def index(
    source: Arm | Solution | Frontier | ArrayLike,
    *,
    shape: tuple[int, int] | None = None,
    ax: Axes | None = None,
) -> Axes:
    """The index by state; with `shape`, a heat map of states laid out row by row.

    Infinite indices are triangles at the edge, or red (+∞) and grey (−∞) in a heat map.
    """
    values = _index_of(source)
    if shape is not None and (len(shape) != 2 or shape[0] * shape[1] != values.size):
        raise ModelError(f"shape is {shape}; it must be rows and columns for {values.size} states")
    ax, finite = _axes(ax), np.isfinite(values)
    if shape is not None:
        low, high = (values[finite].min(), values[finite].max()) if finite.any() else (-1, 1)
        margin = (high - low) or abs(high) or 1
        low, high = (low, high) if high > low else (low - margin / 2, high + margin / 2)
        colours = require("matplotlib", "plot").colormaps["viridis"]
        image = ax.imshow(
            np.clip(values, low - margin, high + margin).reshape(shape),
            cmap=colours.with_extremes(over=_ALARM, under=_NEVER),
            vmin=low,
            vmax=high,
            origin="lower",
            aspect="auto",
            interpolation="nearest",
        )
        ends = ["neither", "min", "max", "both"][(-np.inf in values) + 2 * (np.inf in values)]
        ax.figure.colorbar(image, ax=ax, label="Whittle index", extend=ends)
        ax.set(xlabel="column", ylabel="row")
        ax.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    else:
        marker = "o" if values.size <= _MARKERS else None
        ax.plot(np.where(finite, values, np.nan), color=_ACT, marker=marker, markersize=4)
        for infinity, height, marker, label in ((np.inf, 1, "^", "+∞"), (-np.inf, 0, "v", "−∞")):
            if (states := np.flatnonzero(values == infinity)).size:
                edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
                ax.plot(states, 0 * states + height, marker, color=_ALARM, label=label, **edge)  # type: ignore[arg-type]
                ax.legend()
        ax.set(xlabel="state", ylabel="Whittle index", xlim=(-0.5, values.size - 0.5))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return ax


@public
def frontier(source: Arm | Frontier, *, ax: Axes | None = None) -> Axes:
    """The most reward for each amount of resource. Its slopes are the prices."""
    traced, ax = _frontier_of(source), _axes(ax)
    marker = "o" if traced.reward.size <= _MARKERS else None
    ax.plot(traced.resource, traced.reward, color=_ACT, marker=marker, markersize=4)
    ax.set(xlabel="resource used", ylabel="reward earned")
    return ax


@public
def policy(source: Arm | Solution | Frontier, *, ax: Axes | None = None) -> Axes:
    """The optimal action by state and price.

    In an indexable arm each state acts below one price. A state that acts above a price at which
    it rests is drawn in red, with a cross where it stops acting, however narrow that is.
    """
    (n, states, highs, lows), ax = _ranges_of(source), _axes(ax)
    edges = np.concatenate([highs, lows])
    prices = edges[np.isfinite(edges)] if np.isfinite(edges).any() else np.zeros(1)
    margin = 0.1 * (np.ptp(prices) or np.abs(prices).max() or 1.0)
    top, bottom = prices.max() + margin, prices.min() - margin
    stops = lows > -np.inf
    broken = np.isin(states, states[stops])
    style: dict[str, Any] = {"width": 0.9 if n <= _MARKERS else 1.0, "linewidth": 0}
    ax.bar(np.arange(n), top - bottom, bottom=bottom, color=_REST, label="rest", **style)
    highs, lows = np.minimum(highs, top), np.maximum(lows, bottom)
    for which, color, label in ((~broken, _ACT, "act"), (broken, _ALARM, "act, not indexable")):
        if which.any():
            heights = highs[which] - lows[which]
            ax.bar(states[which], heights, bottom=lows[which], color=color, label=label, **style)
    if stops.any():
        # Among thousands of states a bar is thinner than a pixel.
        ax.vlines(states[broken], lows[broken], highs[broken], _ALARM, linewidth=0.8)
        ax.plot(states[stops], lows[stops], "x", color="black", markersize=5, label="stops acting")
    ax.set(xlabel="state", ylabel="price", ylim=(bottom, top), xlim=(-0.5, n - 0.5))
    ax.xaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    ax.legend(loc="lower center", bbox_to_anchor=(0.5, 1.0), ncols=4, frameon=False)
    return ax


def _axes(ax: Axes | None) -> Axes:
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def _frontier_of(source: object) -> Frontier:
    if isinstance(source, Frontier):
        return source
    if not isinstance(source, Arm):
        kind = type(source).__name__
        raise ModelError(f"source is a {kind}; this needs the arm, or what frontier(arm) returned")
    data_of("source", source, single=True)
    return _trace(source)


def _ranges_of(source: object) -> tuple[int, Any, numbers.Floats, numbers.Floats]:
    """The number of states, and each range on which one acts: the state, its top and its bottom."""
    if isinstance(source, Solution) and not np.isnan(source.index).any():
        values = _index_of(source)
        states = np.flatnonzero(values > -np.inf)
        return values.size, states, values[states], np.full(states.size, -np.inf)
    traced = _frontier_of(source)
    return traced.policy(0.0).size, *traced._active_ranges()


def _index_of(source: Any) -> numbers.Floats:
    if isinstance(source, Arm):
        return proven_index(data_of("source", source, single=True), None)
    if isinstance(source, Frontier):
        n, states, highs, lows = _ranges_of(source)
        values = np.full(n, -np.inf)
        values[states] = np.nan if np.any(lows > -np.inf) else highs
    elif isinstance(source, Solution):
        values = source.index
    else:
        door = Door()
        values = door.floats("source", source, (STATE,))
        door.require_numbered("states", (STATE,), values.shape[-1:])
    if values.ndim != 1:
        raise ModelError(f"source has indices of shape {values.shape}; pick one arm")
    numbers.check("index", values, ~np.isnan(values), "without one, try plot.policy(arm)")
    return values

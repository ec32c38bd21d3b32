"""The index by state."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arguments import data_of
from .._arm.arm import Arm, MultiActionArm
from .._errors import ModelError, public
from .._extras import require
from .._index.frontier import Frontier
from .._index.solution import Solution
from .._index.solve import solve
from .._input.numbers import Floats, fault
from ._sources import (
    ALARM,
    MARKERS,
    NEVER,
    axes,
    index_of,
    levels_of,
    line_style,
    positions,
    show_labels,
    states_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more lines than this, a legend would hide them, and they are shaded in order instead.
_MOST_IN_LEGEND = 10
# Lines take these dashes and hollow markers in turn, so that those which tie are all still seen.
_DASHES, _SHAPES = ("-", "--", ":", "-."), "os^Dv"


@public
def index(
    source: Arm | Solution | Frontier | ArrayLike,
    *,
    shape: tuple[int, int] | None = None,
    pairs: Literal["lines", "heatmap"] = "lines",
    ax: Axes | None = None,
    **style: Any,
) -> Axes:
    """The index by state. `label`, `color` and any other options go to matplotlib's line.

    States whose labels are pairs get a line for each second coordinate, or for each first one if
    only those are few. Named tuples give the legend their names. With `pairs="heatmap"` they get a
    heat map, as do states laid out row by row, given their `shape`. Infinite indices are triangles
    at the edge, or red (+∞) and grey (−∞) in a heat map.

    A solution of `finite_horizon` is drawn by step, with a line for each state. One with more than
    two actions has a line for each action. `pairs="heatmap"` works for both.
    """
    if isinstance(source, MultiActionArm):
        data_of("source", source, single=True, multi=True)
        source = solve(source)
    if isinstance(source, Solution) and (table := levels_of(source)) is not None:
        return _by_level(axes(ax), source, table, pairs, style)
    values = index_of(source)
    states = states_of(source, values.size)
    if shape is not None and (len(shape) != 2 or shape[0] * shape[1] != values.size):
        raise ModelError(f"shape is {shape}; it must be rows and columns for {values.size} states")
    paired = all(isinstance(state, tuple) and len(state) == 2 for state in states)
    if pairs != "lines" and not (pairs == "heatmap" and paired):
        raise fault(
            "pairs", (), pairs, 'it must be "lines", or "heatmap" for states that are pairs'
        )
    ax = axes(ax)
    if shape is not None:
        _heat_map(ax, values.reshape(shape), range(shape[1]), range(shape[0]), style)
        ax.set(xlabel="column", ylabel="row")
    elif not paired:
        _lines(ax, states, values[None], [style])
    else:
        _by_pairs(ax, states, values, pairs, style)
    return ax


def _by_pairs(
    ax: Axes, states: Sequence[Any], values: Floats, pairs: str, style: dict[str, Any]
) -> None:
    names = getattr(states[0], "_fields", ("state[0]", "state[1]"))
    parts = [
        {x: k for k, x in enumerate(dict.fromkeys(part))} for part in zip(*states, strict=True)
    ]
    table = np.full((len(parts[1]), len(parts[0])), np.nan)
    table[[parts[1][y] for _, y in states], [parts[0][x] for x, _ in states]] = values
    across, each = map(list, parts)
    if pairs == "heatmap":
        _heat_map(ax, table, across, each, style)
        ax.set(xlabel=names[0], ylabel=names[1])
        return
    if len(across) <= _MOST_IN_LEGEND < len(each):
        table, across, each, names = table.T, each, across, names[::-1]
    _lines(ax, across, table, _styles([f"{names[1]} = {x}" for x in each], style))
    ax.set(xlabel=names[0])


def _by_level(ax: Axes, source: Solution, table: Floats, pairs: str, style: dict[str, Any]) -> Axes:
    if pairs not in ("lines", "heatmap"):
        raise fault("pairs", (), pairs, 'it must be "lines" or "heatmap"')
    names: list[str] = ["state", "action"]
    across, each = source.states, list(range(1, len(table) + 1))
    if source._levels == "step":
        names, across, each, table = ["step", "state"], range(len(table)), list(across), table.T
    if pairs == "heatmap":
        _heat_map(ax, table, across, each, style)
        ax.set(ylabel=names[1])
    else:
        _lines(ax, across, table, _styles([f"{names[1]} {x}" for x in each], style))
    ax.set(xlabel=names[0])
    return ax


def _styles(seconds: list[Any], style: dict[str, Any]) -> list[dict[str, Any]]:
    prefix = f"{style['label']}, " if "label" in style else ""
    styles = [style | {"label": f"{prefix}{second}"} for second in seconds]
    if len(styles) > _MOST_IN_LEGEND:
        shades = require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 1, len(styles)))
        coloured = style.keys() & {"c", "color", "colour"}
        styles = [
            x if coloured else x | {"color": shade} for x, shade in zip(styles, shades, strict=True)
        ]
        for hidden in styles[1:-1]:
            del hidden["label"]
    return styles


def _lines(ax: Axes, labels: Sequence[Any], table: Floats, styles: list[dict[str, Any]]) -> None:
    x, edge = positions(ax.xaxis, labels), {"transform": ax.get_xaxis_transform(), "clip_on": False}
    order = np.argsort(x, kind="stable")
    x = x[order]
    for k, (values, style) in enumerate(zip(table[:, order], styles, strict=True)):
        finite = np.where(np.isfinite(values), values, np.nan)
        distinct: dict[str, Any] = {}
        if 1 < len(styles) <= _MOST_IN_LEGEND:
            distinct = {"linestyle": _DASHES[k % len(_DASHES)]}
            if x.size <= MARKERS:
                distinct |= {
                    "marker": _SHAPES[k % len(_SHAPES)],
                    "markersize": 6,
                    "fillstyle": "none",
                }
        (line,) = ax.plot(x, finite, **line_style(x.size, style, **distinct))
        for infinity, height, marker, name in ((np.inf, 1, "^", "+∞"), (-np.inf, 0, "v", "−∞")):
            if (at := x[values == infinity]).size:
                named = None if name in ax.get_legend_handles_labels()[1] else name
                ax.plot(at, 0 * at + height, marker, color=line.get_color(), label=named, **edge)  # type: ignore[arg-type]
    ax.update_datalim([(x[0], 0), (x[-1], 0)], updatey=False)
    ax.autoscale_view()
    ax.set(xlabel="state", ylabel="Whittle index")
    if ax.get_legend_handles_labels()[0]:
        ax.legend()


def _heat_map(
    ax: Axes, table: Floats, across: Sequence[Any], up: Sequence[Any], style: dict[str, Any]
) -> None:
    finite = table[np.isfinite(table)]
    low, high = (finite.min(), finite.max()) if finite.size else (-1, 1)
    margin = (high - low) or abs(high) or 1
    low, high = (low, high) if high > low else (low - margin / 2, high + margin / 2)
    colours = require("matplotlib", "plot").colormaps.get_cmap(style.get("cmap", "viridis"))
    options: dict[str, Any] = {
        "vmin": low,
        "vmax": high,
        "origin": "lower",
        "aspect": "auto",
        "interpolation": "nearest",
    }
    options |= style | {"cmap": colours.with_extremes(over=ALARM, under=NEVER)}
    image = ax.imshow(np.clip(table, low - margin, high + margin), **options)
    ends = ["neither", "min", "max", "both"][(-np.inf in table) + 2 * (np.inf in table)]
    ax.figure.colorbar(image, ax=ax, label="Whittle index", extend=ends)
    show_labels(ax.xaxis, across)
    show_labels(ax.yaxis, up)

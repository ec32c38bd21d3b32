"""The index by state."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, Any, Literal

import numpy as np
from numpy.typing import ArrayLike

from .._arm.arguments import data_of
from .._arm.arm import Arm, MultiActionArm
from .._arm.grid import Simplex
from .._errors import ModelError, public
from .._extras import require
from .._index.frontier import Frontier
from .._index.solution import Solution
from .._index.solve import solve
from .._input.numbers import Floats, fault
from ._maps import Places, heat_map, plane, triangle
from ._sources import (
    ALARM,
    MARKERS,
    Style,
    as_text,
    axes,
    grid_in,
    index_range_of,
    levels_of,
    line_of,
    line_style,
    positions,
    states_of,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# With more lines than this, a legend would hide them, and they are shaded in order instead.
_MOST_IN_LEGEND = 10
# Lines take these dashes and hollow markers in turn, so that those which tie are all still seen.
_DASHES = ("-", "--", ":", "-.")
_SHAPES = "os^Dv"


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

    An arm on a grid is drawn at its real coordinates. Two dimensions get a heat map, unless one has
    only a few points, and three get that of the middle of the last. Beliefs over three hidden
    states get a triangle.

    For an arm or a frontier without an index, this draws the top of each state's `index_range`, and
    marks in red the states whose range is not one price.

    A solution of `finite_horizon` is drawn by step, with a line for each state. One with more than
    two actions has a line for each action. `pairs="heatmap"` works for both.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.plot.index(arm).get_ylabel()
    'Whittle index'
    """
    if isinstance(source, MultiActionArm):
        data_of("source", source, single=True, multi=True)
        source = solve(source)
    if isinstance(source, Solution) and (table := levels_of(source)) is not None:
        return _by_level(axes(ax), source, table, pairs, style)
    ranges = index_range_of(source)
    grid = grid_in(source)
    values = ranges[1]
    states = states_of(source, values.size)
    if shape is not None and (len(shape) != 2 or shape[0] * shape[1] != values.size):
        raise ModelError(
            f"shape is {shape}; it must be rows and columns for {values.size} states",
            argument="shape",
        )
    paired = all(isinstance(state, tuple) and len(state) == 2 for state in states)
    if pairs != "lines" and not (pairs == "heatmap" and (paired or grid)):
        raise fault(
            "pairs", (), pairs, 'it must be "lines", or "heatmap" for states that are pairs'
        )
    ax = axes(ax)
    if shape is not None:
        heat_map(ax, values.reshape(shape), range(shape[1]), range(shape[0]), style)
        ax.set(xlabel="column", ylabel="row")
        rows, columns = np.divmod(np.arange(values.size, dtype=np.float64), shape[1])
        places = Places(columns, rows)
    elif line := line_of(source):
        places = Places(_lines(ax, states, values[None], [style]))
        ax.set(xlabel=line[1])
    elif isinstance(grid, Simplex):
        places = triangle(ax, grid, values, style)
    elif grid and (not paired or pairs == "heatmap" or min(grid.shape) > _MOST_IN_LEGEND):
        places = plane(ax, grid, values, style)
    elif paired:
        places = _by_pairs(ax, states, values, pairs, style)
    else:
        places = Places(_lines(ax, states, values[None], [style]))
    _mark_ranges(ax, places, ranges)
    return ax


def _by_pairs(
    ax: Axes,
    states: Sequence[Any],
    values: Floats,
    pairs: str,
    style: Style,
) -> Places:
    names = getattr(states[0], "_fields", ("state[0]", "state[1]"))
    parts = [
        {x: k for k, x in enumerate(dict.fromkeys(part))} for part in zip(*states, strict=True)
    ]
    table = np.full((len(parts[1]), len(parts[0])), np.nan)
    columns, rows = (np.array([parts[k][x[k]] for x in states], np.intp) for k in (0, 1))
    table[rows, columns] = values
    across, each = map(list, parts)
    if pairs == "heatmap":
        heat_map(ax, table, across, each, style)
        ax.set(xlabel=names[0], ylabel=names[1])
        return Places(columns.astype(np.float64), rows.astype(np.float64))
    if len(across) <= _MOST_IN_LEGEND < len(each):
        table, across, each, names, columns = table.T, each, across, names[::-1], rows
    x = _lines(ax, across, table, _styles([f"{names[1]} = {x}" for x in each], style))
    ax.set(xlabel=names[0])
    return Places(x[columns])


def _by_level(ax: Axes, source: Solution, table: Floats, pairs: str, style: Style) -> Axes:
    if pairs not in ("lines", "heatmap"):
        raise fault("pairs", (), pairs, 'it must be "lines" or "heatmap"')
    names: list[str] = ["state", "action"]
    across = states_of(source, table.shape[1])
    each = list(range(1, len(table) + 1))
    if source._levels == "step":
        names, across, each, table = ["step", "state"], range(len(table)), list(across), table.T
    if pairs == "heatmap":
        heat_map(ax, table, across, each, style)
        ax.set(ylabel=names[1])
    else:
        _lines(ax, across, table, _styles([f"{names[1]} {x}" for x in each], style))
    ax.set(xlabel=names[0])
    return ax


def _styles(seconds: list[Hashable], style: Style) -> list[Style]:
    prefix = f"{style['label']}, " if "label" in style else ""
    styles = [style | {"label": f"{prefix}{as_text(second)}"} for second in seconds]
    if len(styles) > _MOST_IN_LEGEND:
        shades = require("matplotlib", "plot").colormaps["viridis"](np.linspace(0, 1, len(styles)))
        coloured = style.keys() & {"c", "color", "colour"}
        styles = [
            x if coloured else x | {"color": shade} for x, shade in zip(styles, shades, strict=True)
        ]
        for hidden in styles[1:-1]:
            del hidden["label"]
    return styles


def _lines(ax: Axes, labels: Sequence[Hashable], table: Floats, styles: list[Style]) -> Floats:
    """Draws a line for each row of the table, and returns where each label stands."""
    by_label = positions(ax.xaxis, labels)
    edge = {"transform": ax.get_xaxis_transform(), "clip_on": False}
    order = np.argsort(by_label, kind="stable")
    x = by_label[order]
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
    return np.asarray(by_label, np.float64)


def _mark_ranges(ax: Axes, places: Places, ranges: Floats) -> None:
    """Marks the states that have no index. Where the index runs up, a bar spans each range."""
    lacking = (ranges[0] < ranges[1]) & ~np.isnan(places.x)
    if not lacking.any():
        return
    x = places.x[lacking]
    name = "not indexable"
    if places.y is None:
        ends = ranges[:, lacking]
        ax.plot(np.tile(x, 2), np.where(np.isfinite(ends), ends, np.nan).ravel(), "_", color=ALARM)
        bottom, top = ax.get_ylim()
        lows, highs = np.clip(ends, bottom, top)
        ax.vlines(x, lows, highs, ALARM, label=name)
        ax.set_ylim(bottom, top)
    else:
        ax.plot(x, places.y[lacking], "x", color=ALARM, label=name)
    ax.legend()

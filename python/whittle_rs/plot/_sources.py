"""What a picture is drawn from, and the axes that it is drawn on."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from numbers import Real
from typing import TYPE_CHECKING, Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._arm.grid import Box, Grid, Simplex, grid_of
from .._errors import ModelError, NotIndexableError
from .._extras import require
from .._index.frontier import Frontier
from .._index.frontier import frontier as _trace
from .._index.solution import Solution
from .._index.solve import index_or_error, proven_index
from .._input import numbers
from .._input.door import Door
from .._input.labels import STATE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

# Keyword arguments for Matplotlib.
Style: TypeAlias = dict[str, Any]

ACT = "#2a6fb0"
REST = "#e4e8ec"
ALARM = "#d1451b"
NEVER = "#c4c8cc"
# More markers than this hide the line.
MARKERS = 80
# Labels longer than this are slanted.
_SHORT_LABEL = 4


def line_style(points: int, options: Style, **usual: Any) -> Style:
    """Lays the caller's options over ours. Colours are left to the axes, so that curves differ."""
    lines = require("matplotlib.lines", "plot")
    cbook = require("matplotlib.cbook", "plot")
    ours = {"marker": "o" if points <= MARKERS else None, "markersize": 4} | usual
    options = {"color" if key == "colour" else key: value for key, value in options.items()}
    return ours | dict(cbook.normalize_kwargs(options, lines.Line2D))


def as_text(label: object) -> str:
    """Escapes a label, since Matplotlib reads what stands between dollar signs as mathematics."""
    return str(label).replace("$", r"\$")


def show_labels(axis: Axis, labels: Sequence[Hashable]) -> None:
    """Names the positions 0, 1, 2, ... along an axis."""
    ticker = require("matplotlib.ticker", "plot")
    axis.set_major_locator(ticker.MaxNLocator("auto", integer=True, min_n_ticks=1))
    if not isinstance(labels, range):
        axis.set_major_formatter(
            lambda x, _: as_text(labels[int(x)]) if 0 <= x < len(labels) else ""
        )
        if axis is axis.axes.xaxis and max(len(str(label)) for label in labels) > _SHORT_LABEL:
            axis.set_tick_params(labelrotation=30)


def positions(axis: Axis, labels: Sequence[Any]) -> NDArray[Any]:
    """Returns where to draw each label: a number at its value, and anything else in its order."""
    if not isinstance(labels, range) and all(isinstance(label, Real) for label in labels):
        if all(float(label).is_integer() for label in labels):
            show_labels(axis, range(0))
        return np.array(labels, float)
    show_labels(axis, labels)
    return np.arange(len(labels), dtype=np.intp)


def grid_in(source: object) -> Grid | None:
    if isinstance(source, Arm):
        stored = source._data.grid
    else:
        stored = source._grid if isinstance(source, Solution | Frontier) else None
    return None if stored is None else grid_of(stored)


def line_of(source: object) -> tuple[numbers.Floats, str] | None:
    """If the states are points on a line: their coordinates, and the name of that axis."""
    grid = grid_in(source)
    if isinstance(grid, Box) and len(grid.axes) == 1:
        return grid.axes[0], "state"
    if isinstance(grid, Simplex) and grid.hidden == 2:
        return grid.beliefs()[:, 1], "belief in hidden state 1"
    return None


def states_of(source: object, n: int) -> Sequence[Hashable]:
    if line := line_of(source):
        return list(line[0].tolist())
    if isinstance(source, Arm | Solution):
        return source.states
    return (source._states if isinstance(source, Frontier) else None) or range(n)


def axes(ax: Axes | None) -> Axes:
    return ax or require("matplotlib.pyplot", "plot").subplots(layout="constrained")[1]


def frontier_of(source: object) -> Frontier:
    if isinstance(source, Frontier):
        return source
    if not isinstance(source, Arm):
        kind = type(source).__name__
        raise ModelError(
            f"source is a {kind}; this needs the arm, or what frontier(arm) returned",
            argument="source",
        )
    data_of("source", source, single=True)
    return _trace(source)


def ranges_of(source: object) -> tuple[int, Any, numbers.Floats, numbers.Floats]:
    """The number of states, and each range on which one acts: the state, its top and its bottom."""
    if isinstance(source, Solution) and not np.isnan(source.index).any():
        values = index_of(source)
        states = np.flatnonzero(values > -np.inf)
        return values.size, states, values[states], np.full(states.size, -np.inf)
    traced = frontier_of(source)
    return traced.policy(0.0).size, *traced._active_ranges()


def levels_of(source: object) -> numbers.Floats | None:
    """The index of one arm, if it has a row for each step or action."""
    if not isinstance(source, Solution) or not source._levels:
        return None
    if source.labels is not None:
        raise ModelError(
            f"source has indices of shape {source.index.shape}; pick one arm", argument="source"
        )
    if len(source._level_ranges) > 1:
        raise ModelError(
            "source has indices by step and action; draw one row, source.index[t, a]",
            argument="source",
        )
    return index_or_error(source)


def index_range_of(source: Any) -> numbers.Floats:
    """As `Frontier.index_range`. The rows differ only for an arm or a frontier without an index."""
    if isinstance(source, Arm):
        try:
            source = proven_index(data_of("source", source, single=True), None)
        except NotIndexableError:
            source = _trace(source)
    return source.index_range if isinstance(source, Frontier) else np.array([index_of(source)] * 2)


def index_of(source: Any) -> numbers.Floats:
    if isinstance(source, Solution):
        values = source.index
    else:
        door = Door()
        values = door.floats("source", source, (STATE,))
        door.require_numbered("states", (STATE,), values.shape[-1:])
    if levels_of(source) is not None:
        raise ModelError(
            f"source has indices by {source._levels}, which only plot.index draws",
            argument="source",
        )
    if values.ndim != 1:
        raise ModelError(
            f"source has indices of shape {values.shape}; pick one arm", argument="source"
        )
    numbers.check(
        "index",
        values,
        ~np.isnan(values),
        "without one, give the arm itself, or try plot.policy(arm)",
    )
    return values

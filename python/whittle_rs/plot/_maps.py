"""The index in colours: over a table of states, a plane of real coordinates, or a triangle."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from .._arm.grid import Box, Simplex
from .._errors import ModelError
from .._extras import require
from .._input.numbers import Floats
from ._sources import ALARM, NEVER, Style, show_labels

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.cm import ScalarMappable

# Where each hidden state is certain.
_CORNERS = np.array([[0, 0], [1, 0], [0.5, 0.75**0.5]])


class Places(NamedTuple):
    """Where each state was drawn, or NaN. There is no `y` if the vertical axis shows the index."""

    x: Floats
    y: Floats | None = None


def heat_map(
    ax: Axes,
    table: Floats,
    across: Sequence[Hashable],
    up: Sequence[Hashable],
    style: Style,
) -> None:
    shown, options = _coloured(table, style)
    usual: Style = {"origin": "lower", "aspect": "auto", "interpolation": "nearest"}
    _add_scale(ax, ax.imshow(shown, **usual | options), table)
    show_labels(ax.xaxis, across)
    show_labels(ax.yaxis, up)


def plane(ax: Axes, box: Box, values: Floats, style: Style) -> Places:
    """Colours the first two axes of a grid, at the middle point of any others."""
    middle = [axis.size // 2 for axis in box.axes[2:]]
    cut: tuple[slice | int, ...] = (slice(None), slice(None), *middle)
    table = values.reshape(box.shape)[cut].T
    shown, options = _coloured(table, style)
    options.setdefault("shading", "nearest")
    _add_scale(ax, ax.pcolormesh(*box.axes[:2], shown, **options), table)
    ax.set(xlabel="x[0]", ylabel="x[1]")
    if middle:
        ax.set_title(", ".join(f"x[{d}] = {box.axes[d][k]:g}" for d, k in enumerate(middle, 2)))
    is_drawn = np.zeros(box.shape, bool)
    is_drawn[cut] = True
    x, y = box.coordinates()[:2]
    return Places(np.where(is_drawn.ravel(), x, np.nan), y)


def triangle(ax: Axes, simplex: Simplex, values: Floats, style: Style) -> Places:
    if simplex.hidden != len(_CORNERS):
        rule = "only two or three can be drawn, so draw a section with Solution.index_at"
        raise ModelError(f"source has {simplex.hidden} hidden states; {rule}", argument="source")
    x, y = (simplex.beliefs() @ _CORNERS).T
    shown, options = _coloured(values, style)
    options.setdefault("shading", "gouraud")
    _add_scale(ax, ax.tripcolor(x, y, shown, triangles=simplex.triangles(), **options), values)
    for state, (across, up) in enumerate(_CORNERS):
        corner = (across, up)
        shift = (0, 10 if up else -10)
        name = f"hidden state {state}"
        ax.annotate(name, corner, shift, textcoords="offset points", ha="center", va="center")
    ax.set(aspect="equal", xlim=(-0.15, 1.15), ylim=(-0.08, 0.95))
    ax.set_axis_off()
    return Places(x, y)


def _coloured(values: Floats, style: Style) -> tuple[Floats, Style]:
    """The values with their infinities just off the scale, and the options that colour them."""
    finite = values[np.isfinite(values)]
    low, high = (float(finite.min()), float(finite.max())) if finite.size else (-1, 1)
    margin = (high - low) or abs(high) or 1
    low, high = (low, high) if high > low else (low - margin / 2, high + margin / 2)
    colours = require("matplotlib", "plot").colormaps.get_cmap(style.get("cmap", "viridis"))
    options = {"vmin": low, "vmax": high} | style
    options["cmap"] = colours.with_extremes(over=ALARM, under=NEVER)
    return np.clip(values, low - margin, high + margin), options


def _add_scale(ax: Axes, image: ScalarMappable, values: Floats) -> None:
    ends = ["neither", "min", "max", "both"][(-np.inf in values) + 2 * (np.inf in values)]
    ax.figure.colorbar(image, ax=ax, label="Whittle index", extend=ends)

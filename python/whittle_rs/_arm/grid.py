"""The points that stand for a continuous state, and how a value is shared among its neighbours.

Both kinds of grid use Freudenthal's triangulation. It cuts each cell of `d` dimensions into
simplices, so a value has `d + 1` neighbours, and their weights reproduce any linear function.
"""

import math
from collections.abc import Hashable, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, warn
from .._input import numbers
from .._input.numbers import ROW_TOLERANCE, Floats
from .assemble import broadcast

# A grid as an arm or a solution keeps it: named arrays, which a pickle or a file can hold.
Stored: TypeAlias = dict[str, Floats]

# A value this near a point, relatively, is at that point but for rounding.
_ROUNDING = 8 * np.finfo(np.float64).eps


class Neighbours(NamedTuple):
    """The states around some values, and their weights, along a first axis of `d + 1`."""

    states: NDArray[np.int64]
    weights: Floats

    def mean(self, by_state: Floats) -> Floats:
        """Interpolates along the last axis. Beside an infinity, the nearest point decides."""
        values = np.moveaxis(by_state[..., self.states], by_state.ndim - 1, 0)
        weights = self.weights.reshape(-1, *[1] * (by_state.ndim - 1), *self.weights.shape[1:])
        with np.errstate(invalid="ignore"):
            mean = np.where(weights > 0, weights * values, 0).sum(axis=0)
        nearest = np.take_along_axis(values, weights.argmax(axis=0)[None], axis=0)[0]
        return np.asarray(np.where(np.isfinite(mean), mean, nearest))


class Box(NamedTuple):
    """All combinations of the points along some axes, with the last axis changing fastest."""

    axes: tuple[Floats, ...]
    # Whether a state is a tuple of coordinates, and not one number.
    is_tuple: bool

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(axis.size for axis in self.axes)

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def stored(self) -> Stored:
        if not self.is_tuple:
            return {"axis": self.axes[0]}
        return {f"axis {k}": axis for k, axis in enumerate(self.axes)}

    def coordinates(self) -> list[Floats]:
        """New arrays, with each coordinate of every state."""
        return [x.ravel() for x in np.meshgrid(*self.axes, indexing="ij")]

    def labels(self) -> list[Hashable]:
        columns = [x.tolist() for x in self.coordinates()]
        return list(zip(*columns, strict=True)) if self.is_tuple else columns[0]

    def read(self, name: str, x: Any) -> list[Floats]:
        """Each coordinate of what a caller gives for some values."""
        if not self.is_tuple:
            return [numbers.float_array(name, x)]
        d = len(self.axes)
        # A list or an array could as well have a row for each value.
        is_clear = isinstance(x, tuple) or numbers.real_array(name, x).shape == (d,)
        if not is_clear or len(x) != d:
            rule = f"it must be a tuple with a number or an array for each of the grid's {d} axes"
            raise numbers.fault(name, (), x, rule)
        return [numbers.float_array(f"{name}[{k}]", part) for k, part in enumerate(x)]

    def around(self, name: str, x: Any) -> Neighbours:
        """The neighbours of a caller's values, with a warning if any is beyond the grid."""
        parts = self.read(name, x)
        names = [f"{name}[{k}]" if self.is_tuple else name for k in range(len(parts))]
        shape = broadcast({own: part.shape for own, part in zip(names, parts, strict=True)})
        for own, part, axis in zip(names, parts, self.axes, strict=True):
            numbers.check(own, part, ~np.isnan(part), "it must be a number")
            slack = ROW_TOLERANCE * (axis[-1] - axis[0])
            beyond = (part < axis[0] - slack) | (part > axis[-1] + slack)
            if beyond.any():
                position = numbers.first_true(beyond)
                rule = f"the grid runs from {axis[0]:g} to {axis[-1]:g}, so its edge is used"
                warn(str(numbers.fault(own, position, part[position], rule)))
        return self.neighbours([np.broadcast_to(part, shape) for part in parts])

    def neighbours(self, coordinates: Sequence[Floats]) -> Neighbours:
        cells, fractions = zip(*map(_place_along, self.axes, coordinates), strict=True)
        corners, weights = _triangulate(np.array(cells), np.array(fractions))
        return Neighbours(np.ravel_multi_index(tuple(corners), self.shape), weights)


class Simplex(NamedTuple):
    """The beliefs over `hidden` states whose chances are all multiples of `1 / (points − 1)`.

    The cells are those of a belief's *tails*: its chance of a state from 1 up, from 2 up, and so
    on. The states are in the order of the first tail, then of the second, and so on.
    """

    hidden: int
    points: int

    @property
    def size(self) -> int:
        return math.comb(self.points + self.hidden - 2, self.hidden - 1)

    def stored(self) -> Stored:
        return {"simplex": np.array(self, np.float64)}

    def beliefs(self) -> Floats:
        """A row for each state."""
        tails = np.full((1, 1), self.points - 1, np.int64)
        for _ in range(self.hidden - 1):
            counts = tails[:, -1] + 1
            firsts = np.repeat(np.cumsum(counts) - counts, counts)
            following = np.arange(firsts.size, dtype=np.int64) - firsts
            tails = np.column_stack([tails.repeat(counts, axis=0), following])
        return np.asarray(-np.diff(tails, append=0) / (self.points - 1))

    def labels(self) -> list[Hashable]:
        return list(map(tuple, self.beliefs().tolist()))

    def triangles(self) -> NDArray[np.int64]:
        """With three hidden states: the three states of each cell."""
        first, second = np.tril_indices(self.points - 1)
        here = (first * (first + 1) // 2 + second).astype(np.int64)
        above = here + first + 1
        lower = np.column_stack([here, above, above + 1])
        upper = np.column_stack([here, here + 1, above + 1])
        return np.vstack([lower, upper[second < first]])

    def read(self, name: str, x: Any) -> Floats:
        """A caller's beliefs, rescaled to sum to 1."""
        beliefs = numbers.float_array(name, x)
        if beliefs.shape[-1:] != (self.hidden,):
            rule = f"its last axis must have a chance for each of the {self.hidden} hidden states"
            raise ModelError(f"{name} has shape {beliefs.shape}; {rule}", argument=name)
        return numbers.distributions(name, beliefs)

    def around(self, name: str, x: Any) -> Neighbours:
        return self.neighbours(self.read(name, x))

    def neighbours(self, beliefs: Floats) -> Neighbours:
        steps = self.points - 1
        tails = np.cumsum(np.moveaxis(beliefs, -1, 0)[:0:-1], axis=0)[::-1]
        tails = np.minimum(tails, 1) * steps
        whole = np.rint(tails)
        tails = np.where(np.abs(tails - whole) <= _ROUNDING * whole, whole, tails)
        cells = np.minimum(tails.astype(np.int64), steps - 1)
        corners, weights = _triangulate(cells, tails - cells)
        # `earlier[t]` counts the ways to fill this tail and the later ones with less than `t`.
        earlier = np.arange(self.points, dtype=np.int64)
        states = np.zeros(weights.shape, np.int64)
        for tail in corners[::-1]:
            states += earlier[tail]
            earlier = np.cumsum(earlier)
        return Neighbours(states, weights)


Grid: TypeAlias = Box | Simplex


def grid_of(stored: Stored) -> Grid:
    if "simplex" in stored:
        return Simplex(*map(int, stored["simplex"]))
    if "axis" in stored:
        return Box((stored["axis"],), False)
    return Box(tuple(stored[f"axis {k}"] for k in range(len(stored))), True)


def box_of(grid: object) -> Box:
    """Builds a box from the argument `grid`, whose arrays are copied."""
    if isinstance(grid, tuple | list) and len(grid) > 0 and np.iterable(grid[0]):
        return Box(tuple(_rising(f"grid[{k}]", axis) for k, axis in enumerate(grid)), True)
    return Box((_rising("grid", grid),), False)


def _rising(name: str, given: object) -> Floats:
    axis = numbers.float_array(name, given).copy()
    if axis.ndim != 1 or axis.size < 2:
        rule = "an axis must be a rising array of at least two points, and several go in a tuple"
        raise ModelError(f"{name} has shape {axis.shape}; {rule}", argument=name)
    numbers.check(name, axis, np.isfinite(axis), "it must be finite")
    if np.any(axis[1:] <= axis[:-1]):
        (k,) = numbers.first_true(axis[1:] <= axis[:-1])
        rule = f"the grid must rise, and the point before it is {axis[k].item()!r}"
        raise numbers.fault(name, (k + 1,), axis[k + 1], rule)
    return axis


def _place_along(axis: Floats, values: Floats) -> tuple[NDArray[np.intp], Floats]:
    """Each value's cell, and how far through it the value is."""
    values = np.clip(values, axis[0], axis[-1])
    cells = np.minimum(np.searchsorted(axis, values, side="right"), axis.size - 1) - 1
    below = axis[cells]
    above = axis[cells + 1]
    fractions = (values - below) / (above - below)
    nearest = np.rint(fractions)
    rounding = _ROUNDING * np.maximum(np.abs(below), np.abs(above)) / (above - below)
    return cells, np.where(np.abs(fractions - nearest) <= rounding, nearest, fractions)


def _triangulate(cells: NDArray[Any], fractions: Floats) -> tuple[NDArray[np.int64], Floats]:
    """The corners around each value, by dimension and then by corner; and their weights.

    The first corner is the cell's lowest. Each next one is a step along the dimension in which the
    value is furthest through the cell, of those that are left.
    """
    order = np.argsort(-fractions, axis=0, kind="stable")
    weights = -np.diff(np.take_along_axis(fractions, order, axis=0), axis=0, prepend=1, append=0)
    turns = np.argsort(order, axis=0)
    corners = np.arange(len(cells) + 1, dtype=np.int64).reshape(-1, *[1] * (cells.ndim - 1))
    return cells[:, None] + (turns[:, None] < corners).astype(np.int64), weights + 0.0

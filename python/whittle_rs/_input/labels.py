"""The labels of pandas and xarray objects. Only positions are used, so labels must agree."""

import sys
from collections.abc import Hashable, Iterator, Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError
from .lookup import are_tuples
from .rows import Rows

# What an axis runs over. The batch's axes are "arm", then "arm -2" and so on, from the last.
STATE = "state"
ARM = "arm"


class Axis(NamedTuple):
    role: str
    # Whose axis it is, for messages.
    owner: str
    # An array or `Rows`, or a range for the default numbering; None if the axis has only a name.
    values: Any
    # In xarray: its name, and those of all the array's axes.
    dimension: str | None = None
    dimensions: tuple[str, ...] = ()


Labels: TypeAlias = tuple[Axis, ...]


def numbered(owner: str, roles: Sequence[str], shape: Sequence[int]) -> Labels:
    """The default labels of something whose last axes have these roles."""
    pairs = zip(reversed(shape), _from_the_last(roles), strict=False)
    return tuple(Axis(role, owner, range(size)) for size, role in pairs)


def labels_of(labels: Labels, role: str, size: int) -> Sequence[Hashable]:
    """Returns the labels of the axis with this role, or else the default numbering."""
    values = _values_along(labels, role, size)
    return tuple(values.tolist()) if isinstance(values, np.ndarray) else values


def rows_along(labels: Labels, shape: Sequence[int]) -> Rows:
    """Returns the labels of a batch's first axis, or else the default numbering."""
    values = _values_along(labels, first_axis(shape), shape[0] if shape else 0)
    return values if isinstance(values, Rows) else Rows(values)


def _values_along(labels: Labels, role: str, size: int) -> Any:
    for axis in labels:
        is_named = isinstance(axis.values, np.ndarray | Rows)
        if axis.role == role and is_named and len(axis.values) == size:
            return axis.values
    return range(size)


def first_axis(shape: Sequence[int]) -> str:
    """The role of a batch's first axis."""
    return ARM if len(shape) < 2 else f"{ARM} {-len(shape)}"


def axes_of(name: str, value: object, roles: Sequence[str]) -> Iterator[Axis]:
    """The labelled axes in an argument, whose last axes have these roles."""
    pandas = sys.modules.get("pandas")
    xarray = sys.modules.get("xarray")
    found: list[tuple[Any, ...]] = []
    if pandas and isinstance(value, pandas.Series | pandas.DataFrame):
        sides = zip(("index", "columns"), value.axes, strict=False)
        found = [(f"{name}.{side}", _plain(index)) for side, index in sides]
    elif xarray and isinstance(value, xarray.DataArray):
        labels = {dim: _plain(value.indexes[dim]) for dim in value.dims if dim in value.indexes}
        found = [(f"{name}.{dim}", labels.get(dim), dim, value.dims) for dim in value.dims]
    elif pandas and isinstance(value, list | tuple):
        for k, item in enumerate(value):
            if isinstance(item, float | int | str):
                break
            yield from axes_of(f"{name}[{k}]", item, roles)
    for role, axis in zip(_from_the_last(roles), reversed(found), strict=False):
        yield axis_of(role, *axis)


def axis_of(role: str, owner: str, values: Any, *dimensions: Any) -> Axis:
    """Builds an axis. The labels of arms become `Rows`, so that one can be found quickly."""
    is_of_arms = role.startswith(ARM) and isinstance(values, np.ndarray)
    return Axis(role, owner, Rows(values) if is_of_arms else values, *dimensions)


def joined(known: Labels, axis: Axis) -> Labels:
    """`known` with `axis` among them. Raises if it disagrees with any."""
    repeats = False
    for other in known:
        if axis.dimensions != other.dimensions and set(axis.dimensions) == set(other.dimensions):
            raise ModelError(
                f"{axis.owner} has the dimensions {axis.dimensions} but {other.owner} has "
                f"{other.dimensions}; transpose one of them"
            )
        if axis.role == other.role:
            repeats |= _agree(other, axis) and axis.dimension == other.dimension
        elif axis.dimension is not None and axis.dimension == other.dimension:
            raise ModelError(
                f"the dimension {axis.dimension!r} is the {axis.role} axis in {axis.owner} but the "
                f"{other.role} axis in {other.owner}; transpose one of them"
            )
    return known if repeats else (*known, axis)


def _from_the_last(roles: Sequence[str]) -> Iterator[str]:
    yield from reversed(roles)
    yield ARM
    yield from (f"{ARM} {-k}" for k in range(2, 65))


def _plain(index: Any) -> Any:
    if index.equals(sys.modules["pandas"].RangeIndex(len(index))):
        return range(len(index))
    # numpy's own dates would come back as integers.
    return index.to_numpy(dtype=object if index.dtype.kind in "mM" else None)


def _agree(first: Axis, second: Axis) -> bool:
    """Returns whether two axes have the same labels, or False if neither says anything of the
    other.

    It raises if they conflict.
    """
    if first.values is None or second.values is None or len(first.values) != len(second.values):
        return first.values is second.values
    if first.role == STATE and are_tuples(first.values) != are_tuples(second.values):
        # States whose labels are tuples also go by their numbers.
        first, second = (
            x._replace(values=range(len(x.values))) if are_tuples(x.values) else x
            for x in (first, second)
        )
        _agree(first, second)
        return False
    ranges = isinstance(first.values, range) + isinstance(second.values, range)
    if ranges == 2 or first.values is second.values or _equal(first.values, second.values):
        return True
    # A CSV header turns the label 0 into "0".
    expected, found = ([str(label) for label in axis.values] for axis in (first, second))
    # The default 0, 1, 2, ... says nothing, unless the others are those numbers reordered.
    if ranges and set(expected) != set(found):
        return False
    for k, (x, y) in enumerate(zip(expected, found, strict=True)):
        if x != y:
            raise ModelError(
                f"{first.role} labels disagree in order: {second.owner}[{k}] is {y!r} but "
                f"{first.owner}[{k}] is {x!r}; reindex one of them, or pass .to_numpy() to match "
                "by position"
            )
    return True


def _equal(a: ArrayLike, b: ArrayLike) -> bool:
    try:
        return bool(np.array_equal(a, b))
    except TypeError:
        # pandas' missing value refuses to be compared.
        return False

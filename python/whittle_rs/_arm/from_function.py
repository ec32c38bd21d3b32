"""An arm from its model as it stands on paper: functions of a state and an action."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._input import lookup, numbers
from .._input.door import Door
from .._input.numbers import ROW_TOLERANCE, Floats, Mask, Numbers
from .functions import Amount, Outline, assemble_functions, call_at, require
from .record import ArmData
from .square import square

Moves: TypeAlias = Callable[[Any, int], Mapping[Any, Any] | Iterable[tuple[Any, Any]] | None]

# The column of a move to something that is not a state.
_OUTSIDE = -1


def from_function(states: Iterable[Hashable], moves: Moves, outline: Outline) -> ArmData:
    if not isinstance(states, Iterable):
        raise numbers.fault("states", (), states, "it must list the states' labels")
    places = lookup.numbering("states", lookup.as_list(states))
    if not places:
        raise ModelError("states is empty; an arm needs at least one state", argument="states")
    labels = list(places)
    matrix_of = partial(_matrix, places, moves, rates=outline.kind == "continuous")
    return assemble_functions(outline, labels, matrix_of, partial(_by_state, labels))


def _matrix(
    places: dict[Hashable, int], moves: Moves, action: int, rates: bool
) -> tuple[Numbers, Mask]:
    """The action's matrix, and the states in which it is allowed."""
    labels = list(places)
    n = len(places)
    leads_to: list[Hashable] = []
    chances: list[object] = []
    ends = []
    allowed = np.ones(n, bool)
    for i, state in enumerate(labels):
        found = moves(state, action)
        if found is None:
            allowed[i] = False
        else:
            _append(found, leads_to, chances, state, action)
        ends.append(len(chances))
    rows = np.repeat(np.arange(n, dtype=np.intp), np.diff(ends, prepend=0))
    targets = _columns(places, leads_to)

    def entry(k: int) -> str:
        return f"moves({labels[rows[k]]!r}, {action})[{leads_to[k]!r}]"

    values = _stacked(chances, entry)
    # A rate of staying put changes nothing, so a generator's own diagonal may be given.
    moving = (rows != targets) | (not rates)
    values[~moving] = 0
    require(values, np.isfinite(values), entry, "must be finite and not negative")
    sums = np.zeros((n, *values.shape[1:]))
    np.add.at(sums, rows, values)
    is_rounding = np.abs(values) <= numbers.RESIDUE * sums[rows]
    require(values, (values >= 0) | is_rounding, entry, "must be finite and not negative")
    inside = targets != _OUTSIDE
    is_zero = is_rounding.all(axis=tuple(range(1, values.ndim)))
    for k in np.flatnonzero(~inside & ~is_zero).tolist():
        call = call_at("moves", labels, action, int(rows[k]))
        raise ModelError(f"{call} leads to {leads_to[k]!r}, which is not in states", argument=call)
    rows = rows[inside]
    targets = targets[inside]
    values = np.maximum(values[inside], 0)
    if rates:
        every = np.arange(n, dtype=np.intp)
        entries = np.moveaxis(np.r_[values, -sums], 0, -1)
        return square(n, np.r_[rows, every], np.r_[targets, every], entries), allowed
    sums[~allowed] = 1

    def total(i: int) -> str:
        return f"the sum of the probabilities in moves({labels[i]!r}, {action})"

    require(sums, np.abs(sums - 1) <= ROW_TOLERANCE, total, "must be 1")
    return square(n, rows, targets, np.moveaxis(values, 0, -1)), allowed


def _columns(places: dict[Hashable, int], targets: list[Hashable]) -> NDArray[np.intp]:
    try:
        return np.fromiter(map(places.get, targets, repeat(_OUTSIDE)), np.intp, len(targets))
    except TypeError:
        found = (places[x] if lookup.is_among(x, places) else _OUTSIDE for x in targets)
        return np.fromiter(found, np.intp, len(targets))


def _append(found: Any, targets: list[Hashable], chances: list[object], *call: Any) -> None:
    """Adds to `targets` and `chances` what one call of the user's `moves` returned."""
    rule = "it must give next states with their chances, as a mapping or as pairs"
    if not isinstance(found, Iterable):
        raise numbers.fault(f"moves{call!r}", (), found, rule)
    for pair in found.items() if hasattr(found, "items") else found:
        try:
            target, chance = pair
        except (TypeError, ValueError):
            raise ModelError(f"moves{call!r} gives {pair!r}; {rule}") from None
        targets.append(target)
        chances.append(chance)


def _by_state(
    labels: Sequence[Hashable], name: str, function: Amount, action: int, allowed: Mask
) -> Floats:
    call = partial(call_at, name, labels, action)
    given = [
        function(x, action) if may else action
        for x, may in zip(labels, allowed.tolist(), strict=True)
    ]
    values = _stacked(given, call)
    forbid = "; to forbid the action, let moves return None" * (name != "resource")
    require(values, np.isfinite(values), call, f"must be finite{forbid}")
    return np.moveaxis(values, 0, -1)


def _stacked(values: list[object], describe: Callable[[int], str]) -> Floats:
    """Stacks numbers, or arrays that broadcast together, along a new first axis."""
    if {*map(type, values)} <= {float, int, bool, np.float64, np.int64}:
        return np.array(values, np.float64)
    door = Door()
    shape = ()
    arrays = []
    for k, value in enumerate(values):
        arrays.append(door.floats(describe(k), value, ()))
        try:
            shape = np.broadcast_shapes(shape, arrays[k].shape)
        except ValueError:
            detail = f"which does not broadcast with {shape} before it"
            raise ModelError(f"{describe(k)} has shape {arrays[k].shape}, {detail}") from None
    return np.array([np.broadcast_to(array, shape) for array in arrays])

"""An arm from its model as it stands on paper: functions of a state and an action."""

from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from functools import partial
from itertools import repeat
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, warn
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import STATE, Axis
from .._input.numbers import ROW_TOLERANCE, Floats
from .assemble import assemble, one_of, timing
from .assemble_actions import assemble_actions
from .record import ArmData
from .square import square

Moves: TypeAlias = Callable[[Any, int], Mapping[Any, Any] | Iterable[tuple[Any, Any]] | None]
Amount: TypeAlias = Callable[[Any, int], Any]

# The column of a move to something that is not a state.
_OUTSIDE = -1


def from_function(
    states: Iterable[Hashable],
    moves: Moves,
    amounts: dict[str, Amount | None],
    discount: Any,
    rate: Any,
    actions: int,
) -> ArmData:
    """`amounts` has `reward`, `cost` and `resource`."""
    kind, clock = timing(discount, rate)
    actions = numbers.whole_number("actions", actions, 2)
    earning = one_of({name: amounts[name] for name in ("reward", "cost")})
    for name, function in {"moves": moves, **amounts}.items():
        if not callable(function) and (function is not None or name == "moves"):
            raise numbers.fault(name, (), function, "it must be a function of (state, action)")
    if not isinstance(states, Iterable):
        raise numbers.fault("states", (), states, "it must list the states' labels")
    places = lookup.numbering("states", lookup.as_list(states))
    if not places:
        raise ModelError("states is empty; an arm needs at least one state")

    labels = list(places)
    each = range(actions)
    matrices, masks = zip(*(_matrix(places, moves, a, rate is not None) for a in each), strict=True)
    if stuck := np.flatnonzero(~np.any(masks, axis=0)).tolist():
        which = "both actions" if actions == 2 else "every action"
        raise ModelError(f"moves is None for {which} in state {labels[stuck[0]]!r}")
    for action in np.flatnonzero(~np.any(masks, axis=1)).tolist():
        warn(f"moves is None for action {action} in every state; is a return missing?")
    r, q = (
        [_by_state(name, amounts[name], labels, a, masks[a]) for a in each]
        for name in (earning, "resource")
    )
    _check_resources(labels, q, masks)
    r = r if earning == "reward" else [0.0 - cost for cost in r]
    allowed = (True,) * actions if np.all(masks) else masks
    door = Door((Axis(STATE, "states", lookup.as_objects(labels)),))
    if actions > 2:
        return assemble_actions(matrices, r, q, allowed, clock, False, door, kind)
    return assemble(
        kind, matrices, (r[0], r[1], q[0], q[1]), clock, allowed=allowed, door=door, named_axes=True
    )


def _matrix(places: dict[Any, int], moves: Moves, action: int, rates: bool) -> tuple[Any, Any]:
    """The action's matrix, and the states in which it is allowed."""
    labels, n = list(places), len(places)
    leads_to: list[Any] = []
    chances: list[Any] = []
    ends, allowed = [], np.ones(n, bool)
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
    _require(values, np.isfinite(values), entry, "must be finite and not negative")
    sums = np.zeros((n, *values.shape[1:]))
    np.add.at(sums, rows, values)
    is_rounding = np.abs(values) <= numbers.RESIDUE * sums[rows]
    _require(values, (values >= 0) | is_rounding, entry, "must be finite and not negative")
    inside = targets != _OUTSIDE
    is_zero = is_rounding.all(axis=tuple(range(1, values.ndim)))
    for k in np.flatnonzero(~inside & ~is_zero).tolist():
        call = _call("moves", labels, action, rows[k])
        raise ModelError(f"{call} leads to {leads_to[k]!r}, which is not in states")
    rows, targets, values = rows[inside], targets[inside], np.maximum(values[inside], 0)
    if rates:
        every = np.arange(n, dtype=np.intp)
        entries = np.moveaxis(np.r_[values, -sums], 0, -1)
        return square(n, np.r_[rows, every], np.r_[targets, every], entries), allowed
    sums[~allowed] = 1

    def total(i: int) -> str:
        return f"the sum of the probabilities in moves({labels[i]!r}, {action})"

    _require(sums, np.abs(sums - 1) <= ROW_TOLERANCE, total, "must be 1")
    return square(n, rows, targets, np.moveaxis(values, 0, -1)), allowed


def _columns(places: dict[Any, int], targets: list[Any]) -> NDArray[np.intp]:
    try:
        return np.fromiter(map(places.get, targets, repeat(_OUTSIDE)), np.intp, len(targets))
    except TypeError:
        found = (places[x] if lookup.is_among(x, places) else _OUTSIDE for x in targets)
        return np.fromiter(found, np.intp, len(targets))


def _append(found: Any, targets: list[Any], chances: list[Any], *call: Any) -> None:
    """Adds what one call of `moves` returned."""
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
    name: str, function: Amount | None, labels: list[Any], action: int, allowed: Any
) -> Any:
    if function is None:
        return float(action)

    call = partial(_call, name, labels, action)
    given = [
        function(x, action) if may else action
        for x, may in zip(labels, allowed.tolist(), strict=True)
    ]
    values = _stacked(given, call)
    forbid = "; to forbid the action, let moves return None" * (name != "resource")
    _require(values, np.isfinite(values), call, f"must be finite{forbid}")
    return np.moveaxis(values, 0, -1)


def _check_resources(labels: list[Any], resources: list[Any], masks: Sequence[Any]) -> None:
    """The core has the same rules, but cannot name a state by its label."""
    below, has_lower = np.zeros(len(labels)), np.zeros(len(labels), bool)
    for action, (q, allowed) in enumerate(zip(resources, masks, strict=True)):
        good = ~allowed | ((q >= below) & ((q > 0) | ~has_lower | (len(masks) > 2)))
        lower = "at least that of resting" if len(masks) == 2 else "at least that of lower actions"
        rule = (
            f"must be {'positive, and ' * (len(masks) == 2)}{lower}"
            if action
            else "cannot be negative"
        )
        given, good = (np.moveaxis(x, -1, 0) for x in np.broadcast_arrays(q, good))
        _require(given, good, partial(_call, "resource", labels, action), rule)
        below, has_lower = np.where(allowed, q, below), has_lower | allowed


def _call(name: str, labels: list[Any], action: int, i: int) -> str:
    return f"{name}({labels[i]!r}, {action})"


def _stacked(values: list[Any], describe: Callable[[int], str]) -> Floats:
    """Numbers, or arrays that broadcast together, along a first axis."""
    if {*map(type, values)} <= {float, int, bool, np.float64, np.int64}:
        return np.array(values, np.float64)
    door, shape, arrays = Door(), (), []
    for k, value in enumerate(values):
        arrays.append(door.floats(describe(k), value, ()))
        try:
            shape = np.broadcast_shapes(shape, arrays[k].shape)
        except ValueError:
            detail = f"which does not broadcast with {shape} before it"
            raise ModelError(f"{describe(k)} has shape {arrays[k].shape}, {detail}") from None
    return np.array([np.broadcast_to(array, shape) for array in arrays])


def _require(values: Floats, good: Any, describe: Callable[[int], str], rule: str) -> None:
    if not np.all(good):
        k, *arm = np.argwhere(~good)[0].tolist()
        raise numbers.fault(describe(k), arm, values[(k, *arm)], f"it {rule}")

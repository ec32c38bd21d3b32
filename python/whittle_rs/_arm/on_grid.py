"""An arm whose state is continuous, from functions that take all the points of a grid at once."""

from collections.abc import Callable, Hashable, Iterable, Sequence
from functools import partial
from importlib.util import find_spec
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from .._errors import ModelError
from .._input import numbers
from .._input.numbers import ROW_TOLERANCE, Floats, Mask, Numbers
from .._input.sparse_batch import SparseBatch
from .._memory import ensure_memory
from .assemble import broadcast
from .functions import Amount, Outline, assemble_functions, require
from .grid import Box, Grid, Neighbours, box_of
from .record import ArmData

GridMoves: TypeAlias = Callable[[Any, int], Iterable[tuple[Any, Any]] | None]

# For each coordinate of a state: its label, and the copies that the caller's functions work on.
_BYTES_A_COORDINATE = 120
# For each entry of a matrix, while it is made.
_BYTES_AN_ENTRY = 100
_PAIRS = "it must give a list of pairs (next x, chance)"


class Move(NamedTuple):
    """One way in which every state may move. Any leading axes of `chance` are a batch."""

    to: Neighbours
    chance: Floats


def on_grid(grid: object, moves: GridMoves, outline: Outline) -> ArmData:
    box = box_of(grid)
    ensure_room(box, len(box.axes), outline.actions)
    labels = box.labels()

    def matrix_of(action: int) -> tuple[Numbers, Mask]:
        found = moves(_points(box), action)
        if found is None:
            return matrix(box.size, []), np.zeros(box.size, bool)
        return matrix(box.size, _moves(box, labels, found, action)), np.ones(box.size, bool)

    def amount_of(name: str, function: Amount, action: int, allowed: Mask) -> Floats:
        given = function(_points(box), action) if allowed.any() else float(action)
        call = f"{name}(x, {action})"
        values = _by_state(call, numbers.float_array(call, given), box.size)
        _require(values, np.isfinite(values), call, labels, "must be finite")
        return values.copy()

    return assemble_functions(outline, labels, matrix_of, amount_of)._replace(grid=box.stored())


def ensure_room(grid: Grid, dimensions: int, moves: int) -> None:
    """Raises TooLargeError unless so many `moves` from each point would fit."""
    entries = (dimensions + 1) * moves
    ensure_memory(grid.size * (_BYTES_A_COORDINATE * (dimensions + 1) + _BYTES_AN_ENTRY * entries))


def matrix(n: int, moves: Sequence[Move]) -> Numbers:
    """A scipy matrix; or a `SparseBatch`, for a batch or without scipy."""
    shape = np.broadcast_shapes(*(move.chance.shape[:-1] for move in moves))
    rows = [np.zeros(0, np.int64)]
    columns = [np.zeros(0, np.int64)]
    values = [np.zeros((*shape, 0))]
    for to, chance in moves:
        can_happen = np.any(chance.reshape(-1, n) > 0, axis=0)
        corners, states = np.nonzero((to.weights > 0) & can_happen)
        rows.append(states)
        columns.append(to.states[corners, states])
        shares = chance[..., states] * to.weights[corners, states]
        values.append(np.broadcast_to(shares, (*shape, states.size)))
    entries = [np.concatenate(x, axis=-1) for x in (rows, columns, values)]
    if shape or not find_spec("scipy"):
        return SparseBatch(n, *entries)
    return numbers.compressed(n, *entries)


def _points(box: Box) -> Floats | tuple[Floats, ...]:
    """Returns new arrays of the points, so that the user's function may change them in place."""
    coordinates = box.coordinates()
    return tuple(coordinates) if box.is_tuple else coordinates[0]


def _moves(box: Box, labels: Sequence[Hashable], found: object, action: int) -> list[Move]:
    """What one call of `moves` returned, checked."""
    call = f"moves(x, {action})"
    if not isinstance(found, Iterable) or isinstance(found, np.ndarray):
        raise numbers.fault(call, (), found, _PAIRS)
    moves = []
    for k, pair in enumerate(found.items() if hasattr(found, "items") else found):
        if not isinstance(pair, tuple | list) or len(pair) != 2:
            raise numbers.fault(call, (k,), pair, _PAIRS)
        ensure_room(box, len(box.axes), k + 1)
        moves.append(_move(box, labels, f"{call}[{k}]", *pair))
    broadcast({f"the chance in {call}[{k}]": x.chance.shape[:-1] for k, x in enumerate(moves)})
    total = sum((move.chance for move in moves), np.zeros(box.size))
    is_one = np.abs(total - 1) <= ROW_TOLERANCE
    _require(total, is_one, f"the sum of the chances in {call}", labels, "must be 1")
    return moves


def _move(
    box: Box, labels: Sequence[Hashable], pair: str, following: object, given: object
) -> Move:
    name = f"the chance in {pair}"
    chance = _by_state(name, numbers.float_array(name, given), box.size)
    is_chance = np.isfinite(chance) & (chance >= -numbers.RESIDUE)
    _require(chance, is_chance, name, labels, "must be finite and not negative")
    chance = np.maximum(chance, 0)

    name = f"the next x in {pair}"
    coordinates = list(map(partial(_by_state, name, n=box.size), box.read(name, following)))
    # Bayes's rule gives 0 / 0 for a signal that cannot be seen.
    cannot_happen = np.all(chance.reshape(-1, box.size) <= numbers.RESIDUE, axis=0)
    for values in coordinates:
        if values.ndim > 1:
            raise ModelError(
                f"{name} has shape {values.shape}; only chances may differ by arm", argument=name
            )
        _require(values, ~np.isnan(values) | cannot_happen, name, labels, "must be a number")
    is_known = ~np.isnan(np.stack(coordinates)).any(axis=0)
    known = [np.where(is_known, values, 0.0) for values in coordinates]
    return Move(box.neighbours(known), chance * is_known)


def _by_state(name: str, values: Floats, n: int) -> Floats:
    values = numbers.per_state(name, values, n)
    return np.broadcast_to(values, (*values.shape[:-1], n))


def _require(values: Floats, good: Mask, name: str, labels: Sequence[Hashable], rule: str) -> None:
    by_state = np.moveaxis(values, -1, 0), np.moveaxis(good, -1, 0)
    require(*by_state, lambda i: f"at x = {labels[i]!r}, {name}", rule)

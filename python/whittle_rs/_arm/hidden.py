"""An arm whose state is hidden, and seen through noise. Its states are beliefs on a simplex."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import ModelError
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import STATE, Axis
from .._input.numbers import Floats, Numbers
from .._types import MatrixLike
from .assemble import assemble, broadcast
from .grid import Simplex, Stored, grid_of
from .on_grid import Move, ensure_room, matrix
from .record import ArmData

# In place of a signal, where there was no reading.
_NOTHING = -1


class Action(NamedTuple):
    """What one action does to the hidden chain."""

    transitions: Floats
    # By hidden state and signal. An action that sees nothing has one signal, which is certain.
    signals: Floats

    def after(self, beliefs: Floats, likelihoods: Floats) -> tuple[Floats, Floats]:
        """The chance of a signal with these likelihoods, and the beliefs after it and the move."""
        joint = beliefs * likelihoods
        chance = joint.sum(axis=-1, keepdims=True)
        # A signal that cannot be seen leaves the belief as it is.
        informed = np.divide(joint, chance, out=beliefs.copy(), where=chance > 0)
        return chance[..., 0], informed @ self.transitions


def hidden(
    transitions: Sequence[MatrixLike],
    rewards: Sequence[ArrayLike],
    signals: Sequence[ArrayLike | None],
    discount: ArrayLike,
    points: int,
) -> ArmData:
    """Builds the arm of beliefs about a hidden chain. Each sequence has an item for each action."""
    door = Door()
    actions = [_action(a, transitions[a], signals[a], door) for a in (0, 1)]
    k = len(actions[0].transitions)
    if len(actions[1].transitions) != k:
        shapes = [action.transitions.shape for action in actions]
        raise ModelError(
            f"P0 has shape {shapes[0]} but P1 has {shapes[1]}; they must agree", argument="P0"
        )
    by_hidden = [np.asarray(door.per_state(f"r{a}", rewards[a], k), np.float64) for a in (0, 1)]
    for a, reward in enumerate(by_hidden):
        numbers.check(f"r{a}", reward, np.isfinite(reward), "it must be finite")
    simplex = Simplex(k, numbers.whole_number("points", points, 2))
    ensure_room(simplex, k - 1, sum(action.signals.shape[1] for action in actions))

    beliefs = simplex.beliefs()
    matrices = [_matrix(simplex, beliefs, action) for action in actions]
    r0, r1 = (reward @ beliefs.T if reward.ndim else float(reward) for reward in by_hidden)
    labels = Axis(STATE, "beliefs", lookup.as_objects(simplex.labels()))
    door = Door((labels, *(axis for axis in door.labels if axis.role != STATE)))
    arm = assemble("discrete", matrices, (r0, r1, 0.0, 1.0), discount, door=door, named_axes=True)
    chain = {f"{name} {a}": x for a in (0, 1) for name, x in actions[a]._asdict().items()}
    return arm._replace(grid=simplex.stored() | chain)


def next_belief(
    stored: Stored | None, belief: ArrayLike, action: ArrayLike, seen: ArrayLike | None
) -> Floats:
    simplex = None if stored is None else grid_of(stored)
    if stored is None or not isinstance(simplex, Simplex) or "signals 0" not in stored:
        raise ModelError("this arm has no hidden chain; next_belief is for one made by Arm.hidden")
    beliefs = simplex.read("belief", belief)
    acts = numbers.mask("action", numbers.real_array("action", action))
    signals = _readings(seen)
    shape = broadcast({"belief": beliefs.shape[:-1], "action": acts.shape, "seen": signals.shape})
    beliefs = np.broadcast_to(beliefs, (*shape, simplex.hidden))
    signals = np.broadcast_to(signals, shape)
    following = np.empty(beliefs.shape)
    for a in (0, 1):
        taken = Action(*(stored[f"{name} {a}"] for name in Action._fields))
        count = taken.signals.shape[1]
        takes = np.broadcast_to(acts == a, shape)
        reads = takes & ~np.isnan(signals) & (count > 1)
        is_signal = np.isin(signals, range(count))
        rule = f"it must be a column of observe{a}, from 0 to {count - 1}"
        numbers.check("seen", _shown(signals), is_signal | ~reads, rule)
        likelihoods = np.vstack([taken.signals.T, np.ones(simplex.hidden)])
        rows = np.where(reads, signals, _NOTHING).astype(np.intp)
        chance, after = taken.after(beliefs, likelihoods[rows])
        rule = f"under action {a} that cannot be seen from this belief"
        numbers.check("seen", _shown(signals), (chance > 0) | ~reads, rule)
        np.copyto(following, after, where=takes[..., None])
    return following


def _action(a: int, transitions: MatrixLike, signals: ArrayLike | None, door: Door) -> Action:
    moves = numbers.float_array(f"P{a}", door.matrix(f"P{a}", transitions))
    if moves.ndim != 2 or len(moves) < 2:
        rule = "it must be one matrix, of at least two hidden states"
        raise ModelError(f"P{a} has shape {moves.shape}; {rule}", argument=f"P{a}")
    k = len(moves)
    name = f"observe{a}"
    seen = np.ones((k, 1)) if signals is None else door.floats(name, signals, (STATE, "signal"))
    if seen.ndim != 2 or len(seen) != k:
        rule = f"it must have a row for each of the {k} hidden states, and a column for each signal"
        raise ModelError(f"{name} has shape {seen.shape}; {rule}", argument=name)
    # The two actions need not have the same signals.
    door.labels = tuple(axis for axis in door.labels if axis.role != "signal")
    return Action(numbers.distributions(f"P{a}", moves), numbers.distributions(name, seen))


def _matrix(simplex: Simplex, beliefs: Floats, action: Action) -> Numbers:
    outcomes = (action.after(beliefs, likelihoods) for likelihoods in action.signals.T)
    moves = [Move(simplex.neighbours(following), chance) for chance, following in outcomes]
    return matrix(simplex.size, moves)


def _readings(seen: ArrayLike | None) -> Floats:
    """Returns the signals that were seen as floats, with NaN where nothing was seen."""
    has_objects = isinstance(seen, np.ndarray) and seen.dtype.kind == "O"
    if seen is None or isinstance(seen, list | tuple) or has_objects:
        given = np.array(seen, object)
        seen = np.where(np.equal(given, np.array(None)), np.nan, given)
    return numbers.float_array("seen", seen)


def _shown(signals: Floats) -> NDArray[Any]:
    """Returns the signals for a message, as integers if they are all whole."""
    known = np.nan_to_num(signals, nan=_NOTHING, posinf=np.inf, neginf=-np.inf)
    is_whole = np.all((known == np.floor(known)) & (np.abs(known) < 2**53))
    return known.astype(np.int64) if is_whole else signals

"""An arm from arrays whose axes the caller names."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError
from .._input import axes, numbers
from .._input.door import Door
from .._input.labels import STATE
from .._input.numbers import Numbers
from .._input.sparse_batch import SparseBatch, entries, holds_sparse, is_stored_sparse, row_sums
from .._types import MatrixLike
from .assemble import assemble
from .assemble_actions import assemble_actions, by_action
from .record import ArmData

# The arguments that are for two actions, and those for more, with their defaults.
_FOR_TWO = {"q0": 0.0, "q1": 1.0, "can_rest": True, "can_act": True}
_FOR_MORE = {"q": None, "allowed": True}


def from_axes(
    transitions: tuple[MatrixLike, str],
    rewards: tuple[MatrixLike, str],
    discount: ArrayLike,
    normalize: bool,
    for_two: Mapping[str, ArrayLike],
    for_more: Mapping[str, Any],
) -> ArmData:
    """Builds an arm from `transitions` and `rewards`, each an array and the names of its axes."""
    names = axes.parse("transition_axes", transitions[1], axes.AXES, axes.AXES[1:])
    reward_names = axes.parse("reward_axes", rewards[1], axes.AXES, ["state"])
    door = Door()
    matrices, whole = _split("transitions", transitions[0], names, door)
    earned, _ = _split("rewards", rewards[0], reward_names, door)
    actions = len(matrices)
    n = matrices[0].shape[-1]
    earned = earned if "action" in reward_names else earned * actions
    if len(earned) != actions:
        raise ModelError(
            f"rewards has {len(earned)} actions, but transitions has {actions}", argument="rewards"
        )
    if "next" in reward_names:
        earned = list(map(mean_reward, earned, matrices))
    unused, defaults = (for_more, _FOR_MORE) if actions == 2 else (for_two, _FOR_TWO)
    for name, default in defaults.items():
        if np.ndim(unused[name]) or unused[name] != default:
            instead = ", ".join(_FOR_TWO if actions == 2 else _FOR_MORE)
            raise ModelError(
                f"{name} is given, but an arm of {actions} actions takes {instead}", argument=name
            )

    origin = None if whole is None else (whole, names)
    if actions == 2:
        vectors = (earned[0], earned[1], for_two["q0"], for_two["q1"])
        allowed = (for_two["can_rest"], for_two["can_act"])
        return assemble(
            "discrete",
            matrices,
            vectors,
            discount,
            normalize,
            allowed=allowed,
            door=door,
            origin=origin,
            named_axes=True,
        )
    q = by_action(
        "q",
        np.arange(actions, dtype=np.intp) if for_more["q"] is None else for_more["q"],
        actions,
        n,
        door,
    )
    masks = by_action("allowed", for_more["allowed"], actions, n, door)
    return assemble_actions(matrices, earned, q, masks, discount, normalize, door)._replace(
        origin=origin
    )


def _split(
    name: str, value: MatrixLike, names: Sequence[str], door: Door
) -> tuple[list[Numbers], Numbers | None]:
    """Returns each action's part of the array; and the whole, unless it is a list of
    sparse ones.
    """
    if not (isinstance(value, list | tuple) and any(map(holds_sparse, value))):
        array = door.array(name, value, [axis.replace("next", STATE) for axis in names])
        return axes.by_action(name, array, names, axes.AXES), array
    parts = [door.matrix(f"{name}[{k}]", x) for k, x in enumerate(value)]
    leading = ["action", "arm"][: parts[0].ndim - 1]
    if len(value) < 2 or list(names[:-2]) != leading or set(names[-2:]) != {"state", "next"}:
        orders = " or ".join(repr(" ".join([*leading, x])) for x in ("state next", "next state"))
        rule = f"it must have two or more, and the axes {orders}"
        raise ModelError(f"{name} is a list of {len(value)} sparse matrices; {rule}", argument=name)
    return parts if names[-1] == "next" else list(map(_transposed, parts)), None


def _transposed(P: Numbers) -> Numbers:
    if type(P) is SparseBatch:
        return SparseBatch(P.shape[-1], P.columns, P.rows, P.values)
    return P.swapaxes(-1, -2) if isinstance(P, np.ndarray) else P.T


def mean_reward(by_transition: Numbers, P: Numbers, name: str = "rewards") -> Numbers:
    """Returns each state's expected reward, from the rewards of its transitions.

    A transition that cannot happen earns nothing. The core reports a bad row later.
    """
    try:
        np.broadcast_shapes(by_transition.shape, P.shape)
    except ValueError:
        raise ModelError(
            f"{name} of shape {by_transition.shape} do not fit moves of {P.shape}"
        ) from None
    with np.errstate(all="ignore"):
        if not is_stored_sparse(P):
            table = numbers.real_array(name, by_transition)
            return np.where(P != 0, P * 1.0 * table, 0).sum(axis=-1) / P.sum(axis=-1, dtype=float)
        moves = entries("transitions", P)
        earned = np.where(
            moves.values != 0, moves.values * 1.0 * _at(name, by_transition, moves), 0
        )
        return row_sums(moves, earned) / row_sums(moves, moves.values)


def _at(name: str, table: Numbers, moves: SparseBatch) -> Numbers:
    """The table's values at the entries of `moves`."""
    if not is_stored_sparse(table):
        return table[..., moves.rows, moves.columns]
    own = entries(name, table)
    n = moves.shape[-1]
    keys = np.r_[own.rows * n + own.columns, n * n]
    wanted = moves.rows * n + moves.columns
    places = np.searchsorted(keys, wanted)
    padded = np.concatenate([own.values, np.zeros((*own.shape[:-2], 1))], axis=-1)
    return np.where(keys[places] == wanted, padded[..., places], 0)

"""What the constructors that take functions of a state and an action have in common."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError, warn
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import STATE, Axis
from .._input.numbers import Floats, Mask, Numbers
from .assemble import assemble, one_of, timing
from .assemble_actions import assemble_actions
from .record import ArmData, Kind

Amount: TypeAlias = Callable[[Any, int], Any]


class Outline(NamedTuple):
    """The checked arguments, apart from the states and their moves."""

    kind: Kind
    clock: ArrayLike
    actions: int
    # "reward" or "cost", and the function that gives it.
    earning: str
    earned: Amount
    resource: Amount | None


def outline_of(
    moves: object,
    amounts: dict[str, Any],
    discount: ArrayLike | None,
    rate: ArrayLike | None,
    actions: int,
) -> Outline:
    """Checks the arguments of a model of functions.

    `amounts` has `reward`, `cost` and `resource`.
    """
    kind, clock = timing(discount, rate)
    actions = numbers.whole_number("actions", actions, 2)
    earning = one_of({name: amounts[name] for name in ("reward", "cost")})
    for name, function in {"moves": moves, **amounts}.items():
        if not callable(function) and (function is not None or name == "moves"):
            raise numbers.fault(name, (), function, "it must be a function of (state, action)")
    return Outline(kind, clock, actions, earning, amounts[earning], amounts["resource"])


def assemble_functions(
    outline: Outline,
    labels: Sequence[Hashable],
    matrix_of: Callable[[int], tuple[Numbers, Mask]],
    amount_of: Callable[[str, Amount, int, Mask], Floats],
) -> ArmData:
    """Builds the arm of a model that is given by functions.

    `matrix_of` returns an action's matrix, and the states in which the action is allowed.
    `amount_of` returns the value of a named function in each of those states.
    """
    each = range(outline.actions)
    matrices, masks = zip(*map(matrix_of, each), strict=True)
    if stuck := np.flatnonzero(~np.any(masks, axis=0)).tolist():
        which = "both actions" if outline.actions == 2 else "every action"
        raise ModelError(
            f"moves is None for {which} in state {labels[stuck[0]]!r}", argument="moves"
        )
    for action in np.flatnonzero(~np.any(masks, axis=1)).tolist():
        warn(f"moves is None for action {action} in every state; is a return missing?")
    r = [amount_of(outline.earning, outline.earned, a, masks[a]) for a in each]
    if outline.earning == "cost":
        r = [0.0 - cost for cost in r]
    q: list[Numbers] = [float(a) for a in each]
    if outline.resource is not None:
        q = [amount_of("resource", outline.resource, a, masks[a]) for a in each]
        _check_resources(labels, q, masks)
    allowed = (True,) * outline.actions if np.all(masks) else masks
    door = Door((Axis(STATE, "states", lookup.as_objects(labels)),))
    if outline.actions > 2:
        return assemble_actions(matrices, r, q, allowed, outline.clock, False, door, outline.kind)
    vectors = r[0], r[1], q[0], q[1]
    return assemble(
        outline.kind, matrices, vectors, outline.clock, allowed=allowed, door=door, named_axes=True
    )


def call_at(name: str, labels: Sequence[Hashable], action: int, i: int) -> str:
    return f"{name}({labels[i]!r}, {action})"


def require(values: Floats, good: Mask, describe: Callable[[int], str], rule: str) -> None:
    """Raises for the first bad value. `describe` names a place along the first axis."""
    if not np.all(good):
        k, *arm = np.argwhere(~good)[0].tolist()
        raise numbers.fault(describe(k), arm, values[(k, *arm)], f"it {rule}")


def _check_resources(
    labels: Sequence[Hashable], resources: list[Floats], masks: Sequence[Mask]
) -> None:
    """Checks the resources as the core would, but names a state at fault by its label."""
    below = np.zeros(len(labels))
    has_lower = np.zeros(len(labels), bool)
    for action, (q, allowed) in enumerate(zip(resources, masks, strict=True)):
        good = ~allowed | ((q >= below) & ((q > 0) | ~has_lower | (len(masks) > 2)))
        lower = "at least that of resting" if len(masks) == 2 else "at least that of lower actions"
        rule = (
            f"must be {'positive, and ' * (len(masks) == 2)}{lower}"
            if action
            else "cannot be negative"
        )
        given = np.moveaxis(np.broadcast_to(q, good.shape), -1, 0)
        require(given, np.moveaxis(good, -1, 0), partial(call_at, "resource", labels, action), rule)
        below = np.where(allowed, q, below)
        has_lower = has_lower | allowed

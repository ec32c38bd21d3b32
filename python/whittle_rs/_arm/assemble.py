"""From the arguments of any constructor to the record. Shapes are checked; values are not read."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError, warn
from .._input import numbers
from .._input.door import Door
from .._types import MatrixLike
from . import durations
from .law import Law
from .record import NAMES, ArmData, Kind


def assemble(
    kind: Kind,
    matrices: Sequence[MatrixLike | None],
    vectors: tuple[ArrayLike, ArrayLike, ArrayLike, ArrayLike],
    clock: ArrayLike,
    normalize: bool = False,
    *,
    allowed: tuple[ArrayLike, ...] = (True, True),
    laws: tuple[Law, ...] = (),
    lengths: ArrayLike | None = None,
    door: Door | None = None,
    origin: tuple[Any, list[str]] | None = None,
    named_axes: bool = False,
) -> ArmData:
    """Checks the arguments of an arm with two actions, and returns its data.

    `vectors` are r0, r1, q0 and q1, and `allowed` is `can_rest` and `can_act`. A rested arm has
    None for its passive matrix, and its `durations` are `lengths`. `door` has the labels of the
    arguments taken so far. With `named_axes`, the caller has said what each axis is.
    """
    passive_name, active_name, clock_name = NAMES[kind]
    door = door or Door()
    rested = matrices[0] is None and kind == "discrete"
    active_name, r1_name = ("P", "r") if rested else (active_name, "r1")
    passive = None if rested else door.matrix(passive_name, matrices[0])
    active = door.matrix(active_name, matrices[1])
    n = active.shape[-1]
    if passive is not None and passive.shape[-1] != n:
        shapes = f"{passive_name} has shape {passive.shape} but {active_name} has {active.shape}"
        raise ModelError(
            f"{shapes}; both must have the same number of states", argument=active_name
        )
    normalize = flag("normalize", normalize)
    names = ("r0", r1_name, "q0", "q1")
    r0, r1, q0, q1 = values = tuple(map(door.per_state, names, vectors, (n, n, n, n)))
    clock = door.per_arm(clock_name, clock)

    leading = {active_name: active.shape[:-2]}
    if passive is not None:
        leading[passive_name] = passive.shape[:-2]
    if type(clock) is not float:
        leading[clock_name] = clock.shape
    for action, law in enumerate(laws):
        leading[f"holding{action}"] = durations.batch_shape(door, f"holding{action}", law, n)
    for_matrices = list(leading.values())
    for name, value in zip(names, values, strict=True):
        if type(value) is not float:
            leading[name] = value.shape[:-1]
    if allowed[0] is not True or allowed[1] is not True:
        allowed = (door.mask("can_rest", allowed[0], n), door.mask("can_act", allowed[1], n))
        leading |= {"can_rest": np.shape(allowed[0])[:-1], "can_act": np.shape(allowed[1])[:-1]}
    if lengths is not None:
        lengths = door.per_state("durations", lengths, n)
        leading["durations"] = np.shape(lengths)[:-1]
    shape: tuple[int, ...] = ()
    if any(leading.values()):
        shape = broadcast(leading)
        by_transition = (*np.broadcast_shapes(*for_matrices), n)
        suspects = [name for name in names if leading.get(name) == by_transition]
        if suspects and n > 1 and not named_axes:
            _warn_of_a_square(suspects[0], (*by_transition, n), active_name)
    pairs = (passive, active), (r0, r1), (q0, q1)
    return ArmData(
        kind, shape, n, *pairs, clock, normalize, laws, origin, door.labels, allowed, lengths
    )


def one_of(arguments: Mapping[str, object]) -> str:
    """The name of the one argument that is not None."""
    given = [name for name, value in arguments.items() if value is not None]
    if len(given) != 1:
        raise ModelError(f"give one of {' and '.join(arguments)}{', not both' * bool(given)}")
    return given[0]


def timing(discount: ArrayLike | None, rate: ArrayLike | None) -> tuple[Kind, ArrayLike]:
    """The kind of an arm that is given either a discount or a rate, and that number."""
    one_of({"discount": discount, "rate": rate})
    if rate is not None:
        return "continuous", rate
    assert discount is not None
    return "discrete", discount


def flag(name: str, value: object) -> bool:
    if not isinstance(value, bool | np.bool_ | int):
        raise numbers.fault(name, (), value, "it must be True or False")
    return bool(value)


def broadcast(leading: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The shape of a batch, from the leading axes of its arguments."""
    try:
        return np.broadcast_shapes(*leading.values())
    except ValueError:
        shapes = ", ".join(f"{name} {shape}" for name, shape in leading.items() if shape)
        raise ModelError(f"the leading axes do not broadcast together: {shapes}") from None


def _warn_of_a_square(name: str, shape: tuple[int, ...], matrix: str) -> None:
    warn(
        f"{name} has the matrices' shape {shape}, and is read as a batch: one row for each of "
        f"{shape[-1]} arms. If it is by transition, pass its mean, (P * {name}).sum(axis=-1). To "
        f"mean a batch, give a matrix the batch's axis too, as in {matrix}[None]."
    )

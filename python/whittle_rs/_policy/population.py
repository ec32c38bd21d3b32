"""Arms that share a budget: one batch, or a list of arms and batches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from .._arm.arm import Arm, data_of_each
from .._arm.record import NAMES, ArmData
from .._bridge import calls
from .._errors import ModelError, WhittleError, prefixed
from .._input.door import Door
from .._input.labels import ARM, numbered


def members(arms: Any) -> list[ArmData]:
    """The arms, validated, as a list."""
    listed = data_of_each("arms", arms)
    if not any(arm.arms for arm in listed):
        raise ModelError("arms is empty; there must be at least one arm")
    for k, arm in enumerate(listed):
        with naming(arms, k):
            calls.validate(arm)
    return listed


@contextmanager
def naming(arms: Any, k: int) -> Iterator[None]:
    """If `arms` is a list, an error in this block says that it is about member `k`."""
    try:
        yield
    except WhittleError as error:
        raise error if isinstance(arms, Arm) else prefixed(error, f"arms[{k}]") from None


def one_each(name: str, value: Any, arms: Any) -> list[Any]:
    """`value` for a single Arm; for a list, its item for each member."""
    if isinstance(arms, Arm):
        return [value]
    if value is None:
        return [None] * len(arms)
    sized = isinstance(value, Sequence) or np.ndim(value) > 0
    if not sized or len(value) != len(arms):
        raise ModelError(f"{name} must have one item for each of the {len(arms)} listed arms")
    if isinstance(value, Sequence):
        return list(value)
    # A table has a row for each arm, and each row keeps the labels of the columns.
    roles = (ARM, "column")[: np.ndim(value)]
    Door(numbered("the list's numbering", (), (len(arms),))).note(name, value, roles)
    return [getattr(value, "iloc", value)[k] for k in range(len(arms))]


def common_clock(arms: Sequence[ArmData]) -> float:
    """The one discount, or the one rate, that all the arms have."""
    for k, arm in enumerate(arms):
        if arm.kind == "transforms":
            raise ModelError(f"arms[{k}] is given by transforms, so it has no time to budget over")
        if (arm.kind == "discrete") != (arms[0].kind == "discrete"):
            raise ModelError(f"arms[{k}] and arms[0] mix discrete and continuous time")
    clocks = np.unique(np.concatenate([np.ravel(arm.clock) for arm in arms]).astype(np.float64))
    if clocks.size > 1:
        name = NAMES[arms[0].kind].clock
        raise ModelError(f"arms must share one {name}, but there are {clocks[0]} and {clocks[1]}")
    return float(clocks[0])

"""Arms that share a budget: one batch, or a list of arms and batches."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from . import _core, _layout
from ._arm import Arm
from ._errors import ModelError, WhittleError, prefixed
from ._solve import as_list


def members(arms: Any) -> list[Arm]:
    """The arms, validated, as a list."""
    listed = as_list("arms", arms)
    if not any(0 not in arm.batch_shape for arm in listed):
        raise ModelError("arms is empty; there must be at least one arm")
    for k, arm in enumerate(listed):
        with naming(arms, k):
            _layout.call(arm, _core.validate)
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
    return list(value)


def common_clock(arms: Sequence[Arm]) -> float:
    """The one discount, or the one rate, that all the arms have."""
    for k, arm in enumerate(arms):
        if arm._kind == "transforms":
            raise ModelError(f"arms[{k}] is given by transforms, so it has no time to budget over")
        if (arm.discount is None) != (arms[0].discount is None):
            raise ModelError(f"arms[{k}] and arms[0] mix discrete and continuous time")
    clocks = np.unique(np.concatenate([np.ravel(arm._clock) for arm in arms]).astype(np.float64))
    if clocks.size > 1:
        name = "rate" if arms[0].discount is None else "discount"
        raise ModelError(f"arms must share one {name}, but there are {clocks[0]} and {clocks[1]}")
    return float(clocks[0])

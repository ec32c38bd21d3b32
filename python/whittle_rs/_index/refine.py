"""The index of a model that is not finite: one with continuous states, or with endless ones."""

from collections.abc import Callable, Hashable, Iterable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import _html
from .._arm.arm import Arm
from .._bridge.deadline import timed
from .._errors import TruncationError, public, warn
from .._input import lookup, numbers
from .._input.numbers import ByShape, Floats
from .sizes import Question, Trial, enlarge, is_within, movement, moving

# The accuracy promise: no estimate of an error is below this share of its index.
_DISCOUNTED_ACCURACY = 1e-9
_AVERAGE_ACCURACY = 1e-7
# States whose history an error shows.
_SHOWN = 3
_IN_THE_LONG_RUN = (
    "Under the average criterion a queue's index may grow with its buffer for ever, and then ranks "
    "queues against the cμ rule at every size. The index that is wanted is the limit of the rate "
    "times the discounted one: solve at a small rate, or 1 − discount, and multiply by that."
)


@dataclass(frozen=True, eq=False)
class Refinement:
    """What `refine` found."""

    __module__ = "whittle_rs"

    index: ByShape
    """At the largest size, for each point or state that was asked for."""
    error: ByShape
    """An estimate, and not a bound, of how far each index is from that of the model itself."""
    sizes: list[int]
    """Those that were solved, in order."""
    history: Floats
    """`history[k]` is the index at `sizes[k]`."""
    converged: bool
    """Whether every error is within `rtol` of its index."""

    def _repr_html_(self) -> str:
        columns = {"index": np.ravel(self.index), "error": np.ravel(self.error)}
        return _html.table(f"Refinement at the sizes {self.sizes}", columns)


@public
@timed
def refine(
    make_arm: Callable[[int], Arm],
    at: Hashable | Iterable[object],
    *,
    size: int,
    max_size: int,
    rtol: float = 1e-4,
    timeout: float | None = None,
) -> Refinement:
    """The index of the model that `make_arm(size)` approaches, with an estimate of its error.

    `size` is doubled until every index has settled within `rtol` of itself. Small sizes may agree
    only because they miss something, so the last has about a thousand states, or is `max_size`.
    If they have not settled by `max_size`, there is a warning, and `error` says how near they are.

    If some size has no index, there is a warning too. Each state then counts with the middle of its
    `Frontier.index_range`, and the width of that range is part of its error.

    Args:
        make_arm: gives the arm on a grid of that fineness, or cut at that size.
        at: for an arm with a grid, points as in `Solution.index_at`; otherwise labels of states.

    >>> def ages(size):
    ...     return wr.models.age_of_information(size, discount=1)
    >>> wr.refine(ages, [0, 1, 2], size=8, max_size=64).index.round(6)
    array([1., 3., 6.])
    """
    at = list(at) if isinstance(at, Iterator) else at
    trials = enlarge(Question(make_arm, "at", at, is_strict=False), size, max_size, rtol)
    last = trials[-1]
    sizes = [trial.size for trial in trials]
    error = movement(trials) + last.width
    converged = bool(is_within(error, last.indices, rtol).all())
    if without := [trial.size for trial in trials if not trial.is_indexable]:
        warn(
            f"the arm is not indexable at the sizes {without}, so each state counts with the "
            "middle of its index_range there. At the last size the widest range that was asked for "
            f"is {last.width.max(initial=0):.2g}, which is part of the error."
        )
    if moving(trials, rtol).any():
        advice = _IN_THE_LONG_RUN if _may_grow(last) else "Raise max_size, or read .error."
        warn(
            f"the index has not settled within rtol={rtol:g} at the sizes {sizes}; its error may "
            f"be {error.max():.2g}. {advice}"
        )
    accuracy = _AVERAGE_ACCURACY if last.is_average else _DISCOUNTED_ACCURACY
    error = np.maximum(error, accuracy * np.abs(np.nan_to_num(last.indices, posinf=0, neginf=0)))
    history = np.array([trial.indices for trial in trials])
    return Refinement(last.indices[()], error[()], sizes, history, converged)


@public
@timed
def untruncated_index(
    make_arm: Callable[[int], Arm],
    states: Iterable[Hashable],
    *,
    size: int,
    max_size: int,
    rtol: float = 1e-6,
    timeout: float | None = None,
) -> Floats:
    """The indices of the labelled `states`, once it stops mattering where the model is cut.

    This is the short way of `refine`: it returns only the index, and raises where that warns.

    Raises:
        TruncationError: they still moved at `max_size`. See its `sizes` and `indices`.
        NotIndexableError: some size has no index.

    >>> def ages(size):
    ...     return wr.models.age_of_information(size, discount=1)
    >>> wr.untruncated_index(ages, [0, 1, 2], size=8, max_size=64).round(6)
    array([1., 3., 6.])
    """
    if not isinstance(states, Iterable):
        raise numbers.fault("states", (), states, "it must list the states' labels")
    wanted = states if isinstance(states, tuple) else lookup.as_list(states)
    trials = enlarge(Question(make_arm, "states", wanted, is_strict=True), size, max_size, rtol)
    if moving(trials, rtol).any():
        raise _still_moving(wanted, trials, rtol)
    return trials[-1].indices


def _may_grow(trial: Trial) -> bool:
    return trial.is_average and not trial.is_on_a_grid


def _still_moving(wanted: Any, trials: list[Trial], rtol: float) -> TruncationError:
    def place(at: list[int]) -> str:
        if trials[-1].is_on_a_grid:
            return f"point {at}"
        return f"state {wanted[at[-1]]!r}{f' of arm {at[:-1]}' * (len(at) > 1)}"

    sizes = [trial.size for trial in trials]
    lines = [
        f"{place(at)}: " + ", ".join(f"{trial.indices[tuple(at)]:.9g}" for trial in trials)
        for at in np.argwhere(moving(trials, rtol))[:_SHOWN].tolist()
    ]
    advice = f". {_IN_THE_LONG_RUN}" if _may_grow(trials[-1]) else ""
    moved = TruncationError(
        f"the index still moves at the sizes {sizes}; {'; '.join(lines)}{advice}"
    )
    moved.sizes = sizes
    moved.indices = np.array([trial.indices for trial in trials])
    return moved

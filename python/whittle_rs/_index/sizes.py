"""One model at ever larger sizes: the indices that each size gives, and how far they still move."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._arm.cuts import comparing_sizes
from .._arm.grid import Neighbours, grid_of
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import check_deadline
from .._bridge.records import SolveOptions
from .._errors import TimeLimitError, WhittleError, prefixed, warn
from .._input import lookup, numbers
from .._input.numbers import Floats, Mask
from .frontier import trace
from .solve import index_or_error
from .unpack import solution_of
from .verdict import Status

# Indices that move by less than this share of the largest asked for have stopped.
_ROUNDING = 1e-12
# Up to about this many states an arm is cheap to solve, so a smaller one is not trusted.
_ENOUGH_STATES = 1000
# On a grid, one change may be small by chance. So earlier ones count too, with these weights from
# the latest back. Where the index is smooth, a doubling divides its error by four.
_WEIGHTS_ON_A_GRID = (1.0, 1 / 4, 1 / 16)


class Trial(NamedTuple):
    """What one size gave for the states that are asked for."""

    size: int
    states: int
    is_on_a_grid: bool
    is_average: bool
    indices: Floats
    # Of each index's range, which is 0 where there is an index.
    width: Floats
    is_indexable: bool


class Question(NamedTuple):
    make_arm: Callable[[int], Arm]
    # The argument that says where the index is wanted: its name, and its value.
    name: str
    at: Any
    # Whether an arm without an index is an error.
    is_strict: bool


def enlarge(question: Question, size: int, max_size: int, rtol: float) -> list[Trial]:
    """Doubles the size until the indices settle on a large enough arm, or `max_size` stops it."""
    size = numbers.whole_number("size", size, 1)
    max_size = numbers.whole_number("max_size", max_size, 2 * size)
    if not numbers.one_number("rtol", rtol) >= 0:
        raise numbers.fault("rtol", (), rtol, "it cannot be negative")
    if not callable(question.make_arm):
        raise numbers.fault("make_arm", (), question.make_arm, "it must be a function of a size")
    trials: list[Trial] = []
    has_settled = False
    while True:
        try:
            trials.append(_trial(question, size))
        except WhittleError as error:
            if not has_settled or isinstance(error, TimeLimitError):
                raise prefixed(error, f"make_arm({size})") from None
            warn(
                f"the sizes {trials[-2].size} and {trials[-1].size} agree, but no larger one could "
                f"confirm that, since make_arm({size}) failed: {error}"
            )
            return trials
        has_settled = not moving(trials, rtol).any()
        if has_settled and (trials[-1].states >= _ENOUGH_STATES or size == max_size):
            return trials
        if not has_settled and 2 * size > max_size:
            return trials
        size = min(2 * size, max_size)
        check_deadline()


def movement(trials: list[Trial]) -> Floats:
    """Estimates how far each index may yet move, from how far the last sizes moved it."""
    weights = _WEIGHTS_ON_A_GRID if trials[-1].is_on_a_grid else (1.0,)
    latest = [trial.indices for trial in reversed(trials)]
    changes = [x * distance(*pair) for x, *pair in zip(weights, latest, latest[1:], strict=False)]
    return np.asarray(np.max(changes, axis=0) if changes else np.full(latest[0].shape, np.inf))


def moving(trials: list[Trial], rtol: float) -> Mask:
    return ~is_within(movement(trials), trials[-1].indices, rtol)


def is_within(error: Floats, index: Floats, rtol: float) -> Mask:
    size = np.where(np.isfinite(index), np.abs(index), 0)
    return np.asarray(error <= rtol * size + _ROUNDING * size.max(initial=0))


def distance(a: Floats, b: Floats) -> Floats:
    """Returns `abs(a - b)`, but 0 between equal infinities and infinity where either is NaN."""
    with np.errstate(invalid="ignore"):
        apart = np.where(a == b, 0, np.abs(a - b))
    return np.where(np.isnan(apart), np.inf, apart)


def _trial(question: Question, size: int) -> Trial:
    with comparing_sizes():
        arm = data_of("the result", question.make_arm(size), multi=True)
    near = _neighbours(arm, question)
    solution = solution_of(arm, calls.solve(arm, SolveOptions(skips_pcl=True), None, None))
    is_indexable = not np.any(solution.status == Status.NOT_INDEXABLE)
    if is_indexable or question.is_strict:
        low = high = near.mean(index_or_error(solution))
    else:
        low, high = map(near.mean, _index_ranges(arm))
    with np.errstate(invalid="ignore"):
        # A range with one infinite end has no middle.
        middle = np.where(low == high, low, low + (high - low) / 2)
        middle = np.where(np.isfinite(middle) | (low == high), middle, np.nan)
    is_average = bool(np.any(arm.clock == (1 if arm.kind == "discrete" else 0)))
    width = distance(low, high)
    return Trial(size, arm.states, arm.grid is not None, is_average, middle, width, is_indexable)


def _neighbours(arm: ArmData, question: Question) -> Neighbours:
    """Returns the states around what is asked for.

    A state that is named by its label is just itself.
    """
    if arm.grid is not None:
        return grid_of(arm.grid).around(question.name, question.at)
    known = lookup.state_numbering(arm.state_labels)
    is_one_label = not question.is_strict and lookup.is_among(question.at, known)
    if np.iterable(question.at) and not is_one_label:
        places = lookup.numbers_of(question.name, question.at, known, "arm's states")
    else:
        places = np.array(lookup.number_of(question.name, question.at, known, "arm's states"))
    return Neighbours(places[None].astype(np.int64), np.ones(places.shape)[None])


def _index_ranges(arm: ArmData) -> Floats:
    """Two arrays in the shape of the index, as in `Frontier.index_range`."""
    start = np.full(arm.arms * arm.states, 1 / arm.states)
    ranges = trace(arm, start, None, may_omit=True).price_ranges().reshape(2, *arm.index_shape)
    # A state goes above an action where it passes that decision and all before it.
    return np.minimum.accumulate(ranges, axis=-2) if arm.multi else ranges

"""Indices of a model whose states go on for ever."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np

from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._arm.cuts import comparing_sizes
from .._bridge.deadline import check_deadline, timed
from .._errors import TimeLimitError, TruncationError, WhittleError, prefixed, public, warn
from .._input import lookup, numbers
from .._input.numbers import Floats, Mask
from .solve import proven_index

# Indices that move by less than this share of the largest asked for have stopped.
_ROUNDING = 1e-12
# Up to about this many states an arm is cheap to solve, so a smaller one is not trusted.
_ENOUGH_STATES = 1000
# States whose history an error shows.
_SHOWN = 3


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

    `make_arm(size)` is solved, and `size` doubled, until two sizes in a row agree within `rtol`.
    Small sizes may agree only because a cost begins beyond them. So the second of the two must
    have about a thousand states, or be `max_size`.

    Raises:
        TruncationError: they still moved at `max_size`. See its `sizes` and `indices`.
    """
    size = numbers.whole_number("size", size, 1)
    max_size = numbers.whole_number("max_size", max_size, 2 * size)
    if not numbers.one_number("rtol", rtol) >= 0:
        raise numbers.fault("rtol", (), rtol, "it cannot be negative")
    if not isinstance(states, Iterable):
        raise numbers.fault("states", (), states, "it must list the states' labels")
    wanted = lookup.as_list(states)
    sizes: list[int] = []
    history: list[Floats] = []
    has_settled = False
    while True:
        try:
            index, n_states = _index_at(make_arm, size, wanted)
        except WhittleError as error:
            if not has_settled or isinstance(error, TimeLimitError):
                raise prefixed(error, f"make_arm({size})") from None
            warn(
                f"the sizes {sizes[-2]} and {sizes[-1]} agree, but no larger one could confirm "
                f"that, since make_arm({size}) failed: {error}"
            )
            return history[-1]
        has_settled = bool(history) and not _moving(history[-1], index, rtol).any()
        sizes.append(size)
        history.append(index)
        if has_settled and (n_states >= _ENOUGH_STATES or size == max_size):
            return index
        if not has_settled and 2 * size > max_size:
            raise _still_moving(wanted, sizes, history, rtol)
        size = min(2 * size, max_size)
        check_deadline()


def _index_at(
    make_arm: Callable[[int], Arm], size: int, wanted: list[Hashable]
) -> tuple[Floats, int]:
    """The indices of the `wanted` states at one size, and how many states the arm then has."""
    with comparing_sizes():
        arm = data_of("the result", make_arm(size))
    known = lookup.state_numbering(arm.state_labels)
    places = lookup.numbers_of("states", wanted, known, "arm's states")
    return proven_index(arm, None)[..., places], arm.states


def _moving(before: Floats, after: Floats, rtol: float) -> Mask:
    largest = np.abs(after[np.isfinite(after)]).max(initial=0)
    return ~np.isclose(before, after, rtol, _ROUNDING * largest)


def _still_moving(
    wanted: list[Hashable], sizes: list[int], history: list[Floats], rtol: float
) -> TruncationError:
    lines = [
        f"state {wanted[at[-1]]!r}{f' of arm {at[:-1]}' * (len(at) > 1)}: "
        + ", ".join(f"{index[tuple(at)]:.9g}" for index in history)
        for at in np.argwhere(_moving(history[-2], history[-1], rtol))[:_SHOWN].tolist()
    ]
    moved = TruncationError(f"the index still moves at the sizes {sizes}; {'; '.join(lines)}")
    moved.sizes, moved.indices = sizes, np.array(history)
    return moved

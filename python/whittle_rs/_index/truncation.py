"""Indices of a model whose states go on for ever."""

from collections.abc import Callable, Hashable, Iterable

import numpy as np

from .._arm.arguments import data_of
from .._arm.arm import Arm
from .._bridge.deadline import check_deadline, timed
from .._errors import TruncationError, WhittleError, prefixed, public
from .._input import lookup, numbers
from .._input.numbers import Floats
from .solve import proven_index

# Indices that move by less than this share of the largest asked for have stopped.
_ROUNDING = 1e-12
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

    Raises:
        TruncationError: they still moved at `max_size`. See its `sizes` and `indices`.
    """
    size = numbers.whole_number("size", size, 1)
    max_size = numbers.whole_number("max_size", max_size, 2 * size)
    if not numbers.one_number("rtol", rtol) >= 0:
        raise numbers.fault("rtol", (), rtol, "it cannot be negative")
    if not isinstance(states, Iterable):
        raise numbers.fault("states", (), states, "it must list the states' labels")
    wanted, sizes, history = lookup.as_list(states), [], []
    while size <= max_size:
        try:
            arm = data_of("the result", make_arm(size))
            known = lookup.state_numbering(arm.state_labels)
            places = lookup.numbers_of("states", wanted, known, "arm's states")
            history.append(proven_index(arm, None)[..., places])
        except WhittleError as error:
            raise prefixed(error, f"make_arm({size})") from None
        sizes.append(size)
        size *= 2
        if len(history) > 1:
            largest = np.abs(history[-1][np.isfinite(history[-1])]).max(initial=0)
            moving = ~np.isclose(history[-2], history[-1], rtol, _ROUNDING * largest)
            if not moving.any():
                return history[-1]
        check_deadline()

    lines = [
        f"state {wanted[at[-1]]!r}{f' of arm {at[:-1]}' * (len(at) > 1)}: "
        + ", ".join(f"{index[tuple(at)]:.9g}" for index in history)
        for at in np.argwhere(moving)[:_SHOWN].tolist()
    ]
    moved = TruncationError(f"the index still moves at the sizes {sizes}; {'; '.join(lines)}")
    moved.sizes, moved.indices = sizes, np.array(history)
    raise moved

"""Arms that share a budget: one batch, or a list of arms and batches, with copies of each."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arm.arm import Arm, data_of_each, door_for
from .._arm.record import NAMES, ArmData
from .._bridge import calls
from .._errors import ModelError, WhittleError, prefixed
from .._index.horizon import terminal_rewards
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM
from .._input.numbers import Floats

# More copies than this would not be counted exactly.
_MOST_COPIES = 2**53


class Population:
    """*Members* are the items of the list. Those that are the same object are of one *kind*."""

    def __init__(self, arms: Any, copies: Any) -> None:
        self.listed, self.members = not isinstance(arms, Arm), data_of_each("arms", arms)
        if not any(arm.arms for arm in self.members):
            raise ModelError("arms is empty; there must be at least one arm")
        first_like: dict[int, int] = {}
        # By member: the first member of its kind.
        self.kind_of = [first_like.setdefault(id(arm), k) for k, arm in enumerate(self.members)]
        self.kinds = {k: self.members[k] for k in first_like.values()}
        for k, arm in self.kinds.items():
            with self.naming(k):
                calls.validate(arm)
        self.clock = self._common_clock()
        self.discrete = self.members[0].kind == "discrete"
        # By member: how many there are of each of its arms.
        shared = not isinstance(copies, list | tuple) and np.ndim(copies) == 0
        self.copies = self.by_member("copies", copies, _copies, shared)
        if not any(map(np.any, self.copies)):
            raise ModelError("copies are all 0; there must be at least one arm")

    @contextmanager
    def naming(self, k: int) -> Iterator[None]:
        """In a list, an error in this block says that it is about member `k`."""
        try:
            yield
        except WhittleError as error:
            raise prefixed(error, f"arms[{k}]") if self.listed else error from None

    def by_member(
        self, name: str, value: Any, convert: Any, shared: bool, *more: list[Any]
    ) -> list[Any]:
        """`convert(arm, item)` for each member's item of `value`, or for a value that all share.

        `more` are further arguments, by member. Members of one kind that have the same items get
        the same result, made once.
        """
        items = (
            [value] * len(self.members) if shared or not self.listed else self._items(name, value)
        )
        made: dict[tuple[int, ...], Any] = {}
        results = []
        for k, (kind, *own) in enumerate(zip(self.kind_of, items, *more, strict=True)):
            if (key := (kind, *map(id, own))) not in made:
                with self.naming(k):
                    made[key] = convert(self.members[k], *own)
            results.append(made[key])
        return results

    def shares_initial(self, initial: Any) -> bool:
        """Whether it is one state or one distribution for all, and not an item for each member."""
        if not isinstance(initial, Sequence | np.ndarray) and not hasattr(initial, "shape"):
            return True
        is_label = isinstance(initial, str | tuple) and initial in self.members[0].state_labels
        if is_label or getattr(initial, "ndim", 1) == 0:
            return True
        kinds = {type(item) for item in lookup.as_list(initial)}
        is_flat = kinds <= {int, float, np.float64, np.int64}
        return is_flat and (len(initial) != len(self.members) or bool(kinds & {float, np.float64}))

    def has_terminal(self, terminal: Any) -> bool:
        return (type(terminal) is not float or terminal != 0) and any(
            map(np.any, self.terminal(terminal))
        )

    def terminal(self, terminal: Any) -> list[Floats]:
        """By member, the rewards after the last step. Plain numbers are by state, for all."""
        return self.by_member("terminal", terminal, _terminal, is_flat(terminal))

    def _items(self, name: str, value: Any) -> list[Any]:
        count = len(self.members)
        if not (isinstance(value, Sequence) or np.ndim(value) > 0) or len(value) != count:
            raise ModelError(f"{name} must have one item for each of the {count} listed arms")
        if isinstance(value, Sequence):
            return list(value)
        # A table has a row for each arm, and each row keeps the labels of the columns.
        door = Door()
        door.note(name, value, (ARM, "column")[: np.ndim(value)])
        door.require_numbered("the list", (), (count,))
        return [getattr(value, "iloc", value)[k] for k in range(count)]

    def _common_clock(self) -> float:
        """The one discount, or the one rate, that all the arms have."""
        first = self.members[0]
        for k, arm in self.kinds.items():
            if arm.kind == "transforms":
                raise ModelError(
                    f"arms[{k}] is given by transforms, so it has no time to budget over"
                )
            if (arm.kind == "discrete") != (first.kind == "discrete"):
                raise ModelError(f"arms[{k}] and arms[0] mix discrete and continuous time")
        clocks = np.concatenate([np.ravel(arm.clock) for arm in self.kinds.values()])
        clocks = np.unique(clocks.astype(np.float64))
        if clocks.size > 1:
            name = NAMES[first.kind].clock
            raise ModelError(
                f"arms must share one {name}, but there are {clocks[0]} and {clocks[1]}"
            )
        return float(clocks[0])


def is_flat(value: Any) -> bool:
    """Whether it is a number or a vector of numbers, and not an item for each member."""
    if isinstance(value, list | tuple):
        return all(isinstance(x, int | float | np.number) for x in value)
    return np.ndim(value) <= 1


def budgets_by_step(budget: Any, steps: int) -> Floats:
    door = Door()
    given = door.floats("budget", budget, ("step",))
    if given.shape not in ((), (steps,)):
        raise ModelError(
            f"budget has shape {given.shape}; it must be one number, or {steps} by step"
        )
    door.require_numbered("steps", ("step",), (steps,))
    numbers.check("budget", given, np.isfinite(given), "it must be finite")
    return np.broadcast_to(given, steps)


def _terminal(arm: ArmData, terminal: Any) -> Floats:
    values = terminal_rewards(arm, terminal)
    if values.shape not in ((), (arm.states,), arm.by_state):
        raise ModelError(f"terminal has shape {values.shape}; it must be {arm.by_state}")
    return np.broadcast_to(values, arm.by_state)


def _copies(arm: ArmData, copies: Any) -> NDArray[np.int64]:
    array = door_for(arm).floats("copies", copies, ())
    good = (array >= 0) & (array <= _MOST_COPIES) & (array == np.floor(array))
    numbers.check("copies", array, good, "it must be a whole number, and not negative")
    if array.shape not in ((), arm.shape):
        raise ModelError(f"copies has shape {array.shape}; it must be one number, or {arm.shape}")
    return np.broadcast_to(array.astype(np.int64), arm.shape).ravel()

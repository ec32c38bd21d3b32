"""Arms that share a budget: one batch, or a list of arms and batches, with copies of each."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arm.arguments import data_of, door_for
from .._arm.arm import Arm
from .._arm.by_step import ByStep, aligned_steps, require_steps
from .._arm.record import NAMES, ArmData
from .._bridge import calls
from .._bridge.deadline import check_deadline
from .._errors import ModelError, WhittleError, prefixed, warn
from .._index.horizon import terminal_rewards
from .._index.initial import warn_if_read_two_ways
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM
from .._input.numbers import Floats

Arms: TypeAlias = Arm | ByStep | Sequence[Arm | ByStep]

# More copies than this would not be counted exactly.
_MOST_COPIES = 2**53


class Population:
    """*Members* are the items of the list. Those that are the same object are of one *kind*."""

    def __init__(self, arms: Any, copies: Any) -> None:
        self.listed = isinstance(arms, Sequence)
        given = arms if self.listed else [arms]
        first_like: dict[int, int] = {}
        # By member: the first member of its kind; and its arm at each step, or at all.
        self.kind_of = [first_like.setdefault(id(arm), k) for k, arm in enumerate(given)]
        records = {k: _steps(self.name(k), given[k]) for k in first_like.values()}
        self.steps = [records[k] for k in self.kind_of]
        # By member, and by kind: its arm at the first step.
        self.members = [steps[0] for steps in self.steps]
        self.kinds = {k: steps[0] for k, steps in records.items()}
        if not any(arm.arms for arm in self.members):
            raise ModelError("arms is empty; there must be at least one arm")
        # The number of steps, if any member is a ByStep.
        self.horizon = self._common_length([k for k in records if isinstance(given[k], ByStep)])
        for k, steps in records.items():
            self._validate(k, steps)
        self.discrete = self.members[0].kind == "discrete"
        # The discount or rate at each step, or at all; and the first of those.
        self.clocks = self._common_clocks()
        self.clock = float(self.clocks[0])
        # By member: how many there are of each of its arms.
        shared = not isinstance(copies, list | tuple) and np.ndim(copies) == 0
        self.copies = self.by_member("copies", copies, _copies, shared)
        # Whoever gives the copies of each member knows that the members are separate arms.
        self._counted = not shared
        if not any(map(np.any, self.copies)):
            raise ModelError("copies are all 0; there must be at least one arm")

    def name(self, k: int) -> str:
        return f"arms[{k}]" if self.listed else "arms"

    def every_arm(self) -> Iterator[ArmData]:
        """Each kind at each of its steps."""
        return (arm for k in self.kinds for arm in self.steps[k])

    def at_step(self, t: int) -> list[ArmData]:
        """Each kind at that step."""
        return [self.steps[k][t % len(self.steps[k])] for k in self.kinds]

    def steps_of(self, horizon: Any) -> int | None:
        """The checked horizon of a programme in discrete time; None if it has no end."""
        if horizon is None:
            return self.horizon
        steps = numbers.whole_number("horizon", horizon, 1)
        for k, arm in self.kinds.items():
            require_steps(self.name(k), arm, "a finite horizon")
        if self.horizon not in (None, steps):
            raise numbers.fault("horizon", (), horizon, f"the ByStep has {self.horizon} steps")
        could_be_steps = len({(arm.states, arm.actions) for arm in self.kinds.values()}) == 1
        if (
            len(self.members) == steps > 1
            and could_be_steps
            and not (self.horizon or self._counted)
        ):
            warn(
                f"arms is a list of {steps}, as long as the horizon, and is read as {steps} arms. "
                "If it has one arm's data for each step, pass ByStep(arms). To say that they are "
                f"separate arms, make any of them a ByStep, as in ByStep([arm] * {steps})."
            )
        return steps

    def check_usable(self, budget: Any, at_most: bool) -> None:
        """Refuses a budget that is plainly out of reach, as it can be if each arm uses 0 or 1."""
        if all(arm.has_default_resources and not arm.forbids for arm in self.every_arm()):
            given, count = numbers.float_array("budget", budget), self.count
            usable = (given >= 0) & (at_most | (given <= count))
            numbers.check("budget", given, usable, f"these arms can use only from 0 to {count:g}")

    @property
    def count(self) -> int:
        """How many arms there are in all."""
        return sum(int(each.sum(dtype=np.float64)) for each in self.copies)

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
        items = lookup.as_list(initial)
        if not all(isinstance(item, int | float | np.number) for item in items):
            return False
        if len(items) != len(self.members):
            return True
        is_shared = any(isinstance(item, float | np.floating) for item in items)
        if self.listed and all(arm.states == len(items) for arm in self.kinds.values()):
            warn_if_read_two_ways(items, len(items), not is_shared)
        return is_shared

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

    def _common_length(self, by_step: list[int]) -> int | None:
        lengths = [len(self.steps[k]) for k in by_step]
        for k, length in zip(by_step, lengths, strict=True):
            if length != lengths[0]:
                raise ModelError(
                    f"arms[{k}] has {length} steps, but arms[{by_step[0]}] has {lengths[0]}"
                )
        for k, arm in self.kinds.items() if lengths else ():
            require_steps(self.name(k), arm, "a finite horizon")
        return lengths[0] if lengths else None

    def _validate(self, k: int, steps: Sequence[ArmData]) -> None:
        for t, arm in enumerate(steps):
            with self.naming(k):
                try:
                    calls.validate(arm)
                except ModelError as error:
                    raise prefixed(error, f"step {t}") if len(steps) > 1 else error from None
            check_deadline()

    def _common_clocks(self) -> Floats:
        """At each step, or at all: the one discount, or the one rate, that all the arms have."""
        for k, arm in self.kinds.items():
            if arm.kind == "transforms":
                raise ModelError(
                    f"arms[{k}] is given by transforms, so it has no time to budget over"
                )
            if (arm.kind == "discrete") != self.discrete:
                raise ModelError(f"arms[{k}] and arms[0] mix discrete and continuous time")
        common = np.empty(self.horizon or 1)
        for t in range(common.size):
            clocks = np.concatenate([np.ravel(arm.clock) for arm in self.at_step(t)], dtype=float)
            common[t], others = clocks.min(), clocks[clocks > clocks.min()]
            if others.size:
                name, when = NAMES[self.members[0].kind].clock, f" at step {t}" * (common.size > 1)
                both = f"{common[t]} and {others.min()}"
                raise ModelError(f"arms must share one {name}, but{when} there are {both}")
        return common


def _steps(name: str, arm: Any) -> Sequence[ArmData]:
    return aligned_steps(name, arm) if isinstance(arm, ByStep) else [data_of(name, arm, multi=True)]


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

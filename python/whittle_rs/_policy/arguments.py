"""From the public arguments to a `Population`, its horizon and its budgets.

For a list of arms, an argument has either an item for each, or one value for all. This is the only
place that tells which.
"""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias, TypeVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.arguments import data_of, door_for
from .._arm.arm import Arm
from .._arm.by_step import ByStep, aligned_steps, require_steps
from .._arm.record import NAMES, ArmData
from .._bridge import calls
from .._bridge.deadline import check_deadline
from .._errors import ModelError, prefixed, warn
from .._index.horizon import terminal_rewards
from .._index.initial import distribution, warn_if_read_two_ways
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM
from .._input.numbers import Floats
from .._types import ByMember, Initial
from .population import Group, Member, Population, naming

Arms: TypeAlias = Arm | ByStep | Sequence[Arm | ByStep]
_T = TypeVar("_T")

# More copies than this would not be counted exactly.
_MOST_COPIES = 2**53


def read_population(
    arms: Arms,
    *,
    copies: ByMember = 1,
    initial: Initial = None,
    terminal: ByMember = 0.0,
    threads: int | None = None,
) -> Population:
    """Checks the arms, their copies and their starts, and returns them as a population.

    Items of a list that are the same object, with the same terminal rewards, form one group.
    """
    listed = isinstance(arms, Sequence)
    given = arms if isinstance(arms, Sequence) else [arms]
    first_like: dict[int, int] = {}
    # By member, the first that is the same object; and for those, the arm at each step.
    kinds = [first_like.setdefault(id(arm), k) for k, arm in enumerate(given)]
    names = {k: f"arms[{k}]" if listed else None for k in first_like.values()}
    steps = {k: _steps(name or "arms", given[k]) for k, name in names.items()}
    if not any(own[0].arms for own in steps.values()):
        raise ModelError("arms is empty; there must be at least one arm", argument="arms")
    horizon = _common_length(steps, [k for k in steps if isinstance(given[k], ByStep)], listed)
    for k, own in steps.items():
        _validate(names[k], own)
    clocks = _common_clocks(steps, horizon)

    def read(
        name: str, value: object, for_all: bool, convert: Callable[[ArmData, Any], _T]
    ) -> list[_T]:
        return per_member(name, value, for_all, kinds, listed, lambda k, x: convert(steps[k][0], x))

    counts = read("copies", copies, copies_are_for_all(copies), _copies)
    firsts = [steps[k][0] for k in kinds]
    starts = read(
        "initial", initial, not listed or _initial_is_for_all(initial, firsts), distribution
    )
    finals = read("terminal", terminal, is_flat(terminal), _terminal)
    groups: list[Group] = []
    numbers_of_groups: dict[int, int] = {}
    members = []
    for k, (kind, count, start, final) in enumerate(
        zip(kinds, counts, starts, finals, strict=True)
    ):
        group = numbers_of_groups.setdefault(id(final), len(groups))
        if group == len(groups):
            groups.append(Group(f"arms[{k}]" if listed else None, steps[kind], final))
        members.append(Member(group, count, start))
    population = Population(groups, members, clocks, horizon, numbers.thread_count(threads))
    if not population.copies.any():
        raise ModelError("copies are all 0; there must be at least one arm")
    return population


def per_member(
    name: str,
    value: object,
    for_all: bool,
    kinds: Sequence[int],
    listed: bool,
    convert: Callable[[int, Any], _T],
) -> list[_T]:
    """Applies `convert` to each member's item of `value`, or to all of it if it is `for_all`.

    Members of one kind that have the same item share one result.
    """
    items = [value] * len(kinds) if for_all or not listed else _items(name, value, len(kinds))
    made: dict[tuple[int, int], _T] = {}
    results = []
    for k, (kind, item) in enumerate(zip(kinds, items, strict=True)):
        if (key := (kind, id(item))) not in made:
            with naming(f"arms[{k}]" if listed else None):
                made[key] = convert(kind, item)
        results.append(made[key])
    return results


def is_flat(value: Any) -> bool:
    """Whether it is a number or a vector of numbers, and not an item for each member."""
    if isinstance(value, list | tuple):
        return all(isinstance(x, int | float | np.number) for x in value)
    return np.ndim(value) <= 1


def copies_are_for_all(copies: Any) -> bool:
    return not isinstance(copies, list | tuple) and np.ndim(copies) == 0


def _initial_is_for_all(initial: Initial, arms: list[ArmData]) -> bool:
    """Returns whether `initial` serves every member, and is not a list with an item for each.

    A state, a mapping or a flat list of floats does. So does a list of integers, unless it has one
    for each arm.
    """
    if not isinstance(initial, Sequence | np.ndarray) and not hasattr(initial, "shape"):
        return True
    is_label = isinstance(initial, str | tuple) and initial in arms[0].state_labels
    if is_label or getattr(initial, "ndim", 1) == 0:
        return True
    items = lookup.as_list(initial)
    if not all(isinstance(item, int | float | np.number) for item in items):
        return False
    if len(items) != len(arms):
        return True
    has_floats = any(isinstance(item, float | np.floating) for item in items)
    if all(arm.states == len(items) for arm in arms):
        warn_if_read_two_ways(items, len(items), not has_floats)
    return has_floats


def _items(name: str, value: Any, count: int) -> list[Any]:
    if not (isinstance(value, Sequence) or np.ndim(value) > 0) or len(value) != count:
        raise ModelError(
            f"{name} must have one item for each of the {count} listed arms", argument=name
        )
    if isinstance(value, Sequence):
        return list(value)
    # A table has a row for each arm, and each row keeps the labels of the columns.
    door = Door()
    door.note(name, value, (ARM, "column")[: np.ndim(value)])
    door.require_numbered("the list", (), (count,))
    return [getattr(value, "iloc", value)[k] for k in range(count)]


def read_steps(population: Population, horizon: int | None, copies: ByMember = 1) -> int | None:
    """The checked horizon of a programme in discrete time; None if it has no end."""
    if horizon is None:
        return population.horizon
    steps = numbers.whole_number("horizon", horizon, 1)
    for group in population.groups:
        require_steps(group.name or "arms", group.arm, "a finite horizon")
    if population.horizon not in (None, steps):
        raise numbers.fault("horizon", (), horizon, f"the ByStep has {population.horizon} steps")
    are_alike = len({(arm.states, arm.actions) for arm in population.arms}) == 1
    # Whoever gives the copies of each member, or one by step, knows that they are separate arms.
    could_be_steps = are_alike and copies_are_for_all(copies) and not population.horizon
    if len(population.members) == steps > 1 and could_be_steps:
        warn(
            f"arms is a list of {steps}, as long as the horizon, and is read as {steps} arms. "
            "If it has one arm's data for each step, pass ByStep(arms). To say that they are "
            f"separate arms, make any of them a ByStep, as in ByStep([arm] * {steps})."
        )
    return steps


def budgets_by_step(budget: object, steps: int) -> Floats:
    door = Door()
    given = door.floats("budget", budget, ("step",))
    if given.shape not in ((), (steps,)):
        raise ModelError(
            f"budget has shape {given.shape}; it must be one number, or {steps} by step",
            argument="budget",
        )
    door.require_numbered("steps", ("step",), (steps,))
    numbers.check("budget", given, np.isfinite(given), "it must be finite")
    return np.broadcast_to(given, steps)


def hard_budgets(
    population: Population, budget: ArrayLike, steps: int | None, at_most: bool
) -> Floats:
    """Checks a budget that must be kept at every step.

    Returns one, or one for each of the `steps`.
    """
    if steps is None and (population.has_terminal or np.ndim(budget)):
        what = "terminal" if population.has_terminal else "budget by step"
        raise ModelError(f"{what} needs a horizon in steps of discrete time")
    is_whole = not at_most and population.has_default_resources
    given = budgets_by_step(budget, steps or 0).tolist() if np.ndim(budget) else [budget]
    amounts = np.empty(len(given))
    for t, value in enumerate(given):
        name = f"budget[{t}]" if np.ndim(budget) else "budget"
        if is_whole:
            amounts[t] = numbers.whole_number(name, value, 0, population.count)
        else:
            amounts[t] = numbers.one_number(name, value)
        if amounts[t] < 0:
            raise numbers.fault(name, (), value, "it cannot be negative")
    return amounts


def require_moves(population: Population, purpose: str) -> None:
    """Refuses arms whose steps take varying times, which cannot be followed side by side."""
    for group in population.groups:
        if not can_be_followed(group.arm):
            name = group.name or "arms[0]"
            raise ModelError(
                f"{name} has holding times or durations, which cannot be {purpose}", argument=name
            )


def can_be_followed(arm: ArmData) -> bool:
    return arm.kind != "semi-Markov" and arm.durations is None


def _steps(name: str, arm: Arm | ByStep) -> Sequence[ArmData]:
    return aligned_steps(name, arm) if isinstance(arm, ByStep) else [data_of(name, arm, multi=True)]


def _common_length(
    steps: dict[int, Sequence[ArmData]], by_step: list[int], listed: bool
) -> int | None:
    """The number of steps of the members that are given `by_step`, if there are any."""
    if not by_step:
        return None
    length = len(steps[by_step[0]])
    for k in by_step:
        if len(steps[k]) != length:
            raise ModelError(
                f"arms[{k}] has {len(steps[k])} steps, but arms[{by_step[0]}] has {length}",
                argument="arms",
            )
    for k, own in steps.items():
        require_steps(f"arms[{k}]" if listed else "arms", own[0], "a finite horizon")
    return length


def _validate(name: str | None, steps: Sequence[ArmData]) -> None:
    for t, arm in enumerate(steps):
        with naming(name):
            try:
                calls.validate(arm)
            except ModelError as error:
                raise prefixed(error, f"step {t}") if len(steps) > 1 else error from None
        check_deadline()


def _common_clocks(steps: dict[int, Sequence[ArmData]], horizon: int | None) -> Floats:
    """Returns the discount or rate that all the arms share: one for each step, or one for all."""
    kind = steps[0][0].kind
    for k, own in steps.items():
        if own[0].kind == "transforms":
            raise ModelError(
                f"arms[{k}] is given by transforms, so it has no time to budget over",
                argument="arms",
            )
        if (own[0].kind == "discrete") != (kind == "discrete"):
            raise ModelError(
                f"arms[{k}] and arms[0] mix discrete and continuous time", argument="arms"
            )
    common = np.empty(horizon or 1)
    for t in range(common.size):
        each = [np.ravel(own[t % len(own)].clock) for own in steps.values()]
        clocks = np.concatenate(each, dtype=np.float64)
        common[t] = clocks.min()
        if (others := clocks[clocks > common[t]]).size:
            when = f" at step {t}" * (common.size > 1)
            both = f"{common[t]} and {others.min()}"
            raise ModelError(
                f"arms must share one {NAMES[kind].clock}, but{when} there are {both}",
                argument="arms",
            )
    return common


def _terminal(arm: ArmData, terminal: ArrayLike) -> Floats:
    values = terminal_rewards(arm, terminal)
    if values.shape not in ((), (arm.states,), arm.by_state):
        raise ModelError(
            f"terminal has shape {values.shape}; it must be {arm.by_state}", argument="terminal"
        )
    return np.broadcast_to(values, arm.by_state)


def _copies(arm: ArmData, copies: ByMember) -> NDArray[np.int64]:
    array = door_for(arm).floats("copies", copies, ())
    good = (array >= 0) & (array <= _MOST_COPIES) & (array == np.floor(array))
    numbers.check("copies", array, good, "it must be a whole number, and not negative")
    if array.shape not in ((), arm.shape):
        raise ModelError(
            f"copies has shape {array.shape}; it must be one number, or {arm.shape}",
            argument="copies",
        )
    return np.broadcast_to(array.astype(np.int64), arm.shape).ravel()

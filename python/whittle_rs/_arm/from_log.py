"""Arms estimated from a log with a row for each step."""

import reprlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._input import lookup, numbers
from .._input.door import Door
from .._input.labels import ARM, STATE, Axis
from .assemble import assemble
from .assemble_actions import assemble_actions
from .record import ArmData


def from_log(
    log: Any,
    columns: dict[str, Any],
    reward: Any,
    discount: Any,
    prior: Any,
    actions: Any,
    resource: Any,
) -> ArmData:
    """`columns` has the names of `state`, `action`, `next` and `by`, which may be None."""
    prior = numbers.one_number("prior", prior, finite=True)
    if prior < 0:
        raise numbers.fault("prior", (), prior, "it cannot be negative")
    door, actions = Door(), numbers.whole_number("actions", actions, 2)
    q = (
        np.arange(actions, dtype=float)
        if resource is None
        else numbers.float_array("resource", resource)
    )
    if q.shape != (actions,):
        raise ModelError(f"resource has shape {q.shape}; it must be ({actions},), by action")
    read = {
        role: _Column(log, role, name, door) for role, name in columns.items() if name is not None
    }
    if len({len(column.values) for column in read.values()}) > 1:
        lengths = ", ".join(f"{column.name} {len(column.values)}" for column in read.values())
        raise ModelError(f"the columns differ in length: {lengths}")
    if not read["state"].values:
        raise ModelError("log has no rows")

    both = read["state"].distinct | read["next"].distinct
    states = lookup.sorted_labels(f"{read['state'].name} and {read['next'].name}", both)
    for action in read["action"].distinct.keys() - range(actions):
        rule = (
            "0 (rest) or 1 (act), unless you give actions"
            if actions == 2
            else f"from 0 to {actions - 1}"
        )
        raise read["action"].fault(action, f"an action must be {rule}")
    by = read.get("by")
    arms, n = [None] if by is None else lookup.sorted_labels(by.name, by.distinct), len(states)
    cell = read["action"].numbers(list(range(actions))) + (
        0 if by is None else actions * by.numbers(arms)
    )
    cell = (cell * n + read["state"].numbers(states)) * n + read["next"].numbers(states)
    counts = (
        np.bincount(cell, minlength=len(arms) * actions * n * n).reshape(-1, actions, n, n) + prior
    )
    visits = counts.sum(axis=-1, keepdims=True)
    if not visits.all():
        arm, action, state, _ = np.argwhere(visits == 0)[0]
        whose = "" if by is None else f" for {columns['by']} {arms[arm]!r}"
        unseen = f"state {states[state]!r} is never seen with action {action}{whose}"
        raise ModelError(f"{unseen}; give a positive prior")
    counts /= visits

    labels = [Axis(STATE, "the log's states", lookup.as_objects(states))]
    labels += [] if by is None else [Axis(ARM, by.name, lookup.as_objects(arms))]
    matrices = tuple(counts[0] if by is None else counts.swapaxes(0, 1))
    r = np.array([_reward_of(reward, state) for state in states])
    door, resources = Door(tuple(labels)), q.tolist()
    if actions > 2:
        return assemble_actions(
            matrices, [r] * actions, resources, [True] * actions, discount, False, door
        )
    return assemble("discrete", matrices, (r, r, resources[0], resources[1]), discount, door=door)


class _Column:
    def __init__(self, log: Any, role: str, name: Any, door: Door) -> None:
        if not hasattr(log, "keys"):
            raise ModelError(f"log is a {type(log).__name__}; it must be a DataFrame or a mapping")
        if not any(key == name for key in log.keys()):  # noqa: SIM118
            rule = f"the log has only the columns {reprlib.repr(list(log.keys()))}"
            raise numbers.fault(role, (), name, rule)
        self.name, column = f"log[{name!r}]", log[name]
        door.note(self.name, column, ("row",))
        try:
            self.values = lookup.as_list(column)
            self.distinct = dict.fromkeys(self.values)
        except TypeError:
            raise ModelError(f"{self.name} must be one column of hashable labels") from None
        for label in filter(_is_missing, self.distinct):
            raise self.fault(label, "the value is missing; drop that row or fill it in")

    def fault(self, label: Any, rule: str) -> ModelError:
        rows = (
            k
            for k, x in enumerate(self.values)
            if x is label or (type(x) is type(label) and x == label)
        )
        return numbers.fault(self.name, (next(rows),), label, rule)

    def numbers(self, labels: list[Any]) -> NDArray[np.intp]:
        return lookup.numbers_of(self.name, self.values, labels, "labels")


def _is_missing(label: Any) -> bool:
    try:
        return label is None or label == "" or bool(label != label)
    except TypeError:
        # pandas' own missing value has no truth.
        return True


def _reward_of(reward: Any, state: Any) -> float:
    if not callable(reward) and not hasattr(reward, "__getitem__"):
        raise numbers.fault("reward", (), reward, "it must map each state to its reward")
    try:
        value = reward(state) if callable(reward) else reward[state]
    except (LookupError, TypeError):
        if callable(reward):
            raise
        raise ModelError(
            f"reward has nothing for the state {state!r}, which is in the log"
        ) from None
    return numbers.one_number(f"reward[{state!r}]", value, finite=True)

"""The `states=` and `groups=` arguments: from labels or numbers to places in a table."""

from collections.abc import Hashable, Mapping, Sequence, Sized
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arm.arguments import door_for
from .._arm.record import ArmData
from .._errors import ModelError
from .._input import columns, lookup, numbers
from .._input.coding import coded
from .._input.door import Door
from .._input.rows import Rows, as_labels
from .._types import ByArm


def by_arm(states: Any, groups: Any, has_rows: bool) -> tuple[Sized, ByArm | None]:
    """Returns `states` and `groups` with an item for each arm, in the order of `states`.

    If `states` is a mapping, there are no `groups` and the index `has_rows`, its keys are the
    groups.
    """
    if np.isscalar(states) or not hasattr(states, "__len__") or getattr(states, "ndim", 1) == 0:
        raise ModelError(
            "states has shape (); it must have one state for each arm", argument="states"
        )
    if not isinstance(states, Mapping):
        if isinstance(groups, Mapping):
            raise ModelError("groups is a mapping, so states must be one too", argument="groups")
        return states, groups
    if isinstance(groups, Mapping):
        for label in states.keys() - groups.keys():
            raise ModelError(
                f"groups has nothing for {label!r}, which is in states", argument="groups"
            )
        groups = [groups[label] for label in states]
    return list(states.values()), _Keys(states) if groups is None and has_rows else groups


class _Keys(list[Hashable]):
    """The labels of a mapping of states, for which messages must not blame `groups`."""


def located(
    members: Sequence[ArmData], listed: bool, states: Sized, groups: ByArm | None
) -> tuple[NDArray[np.intp], NDArray[np.intp]]:
    """Returns for each of `states` its arm's number among all members' arms, and its own number."""
    if not listed:
        arm = members[0]
        rows = rows_in_batch(arm, arm.rows, states, groups)
        return rows, state_numbers(states, arm.state_labels, "arm's states")
    sizes = [arm.arms for arm in members]
    rows = rows_in_list(sum(sizes), states, groups)
    owners = np.arange(len(members), dtype=np.intp).repeat(sizes)[rows]
    return rows, states_in_list(states, [arm.state_labels for arm in members], owners)


def rows_in_batch(
    arm: ArmData, labels: Rows, states: Sized, groups: ByArm | None
) -> NDArray[np.intp]:
    """Returns for each of `states` the row of the batch that models it; 0 for a single arm."""
    count = len(states)
    door = door_for(arm) if groups is None and arm.shape else Door()
    door.note("states", states, ())
    door.note("groups", groups, ())
    if groups is not None and len(arm.shape) == 1:
        return group_rows(groups, labels, count)
    if groups is None and arm.shape in ((), (count,)):
        return np.arange(count, dtype=np.intp) * len(arm.shape)
    needs = "groups needs a batch with one axis"
    if groups is None:
        needs = f"states needs one arm or {count}"
    raise ModelError(f"arms has the batch shape {arm.shape}; {needs}", argument="arms")


def rows_in_list(arms: int, states: Sized, groups: ByArm | None) -> NDArray[np.intp]:
    """Returns for each of `states` the item that models it, in a list of this many `arms`."""
    count = len(states)
    door = Door()
    if groups is None and arms != count:
        raise ModelError(f"states has {count} items, but arms has {arms}", argument="states")
    door.note("states", states, ())
    door.note("groups", groups, ())
    if groups is not None:
        return group_rows(groups, Rows(range(arms)), count)
    door.require_numbered("the list", (), (count,))
    return np.arange(count, dtype=np.intp)


def states_in_list(
    states: Sized, labels: Sequence[Sequence[Hashable]], owners: NDArray[np.intp]
) -> NDArray[np.intp]:
    """The number of each state among the labels of its owner."""
    if _are_positions(states, labels):
        sizes = np.array([len(own) for own in labels], np.intp)
        return positions("states", states, sizes[owners], "that arm has no such state")
    places = [lookup.state_numbering(own) for own in labels]
    pairs = enumerate(zip(lookup.as_list(states), owners.tolist(), strict=True))
    found = (
        lookup.number_of(f"states[{k}]", x, places[row], "arm's states") for k, (x, row) in pairs
    )
    return np.fromiter(found, np.intp, len(owners))


def state_numbers(
    states: Sized, labels: Sequence[Hashable], whose: str = "solution's states"
) -> NDArray[np.intp]:
    if not _are_positions(states, [labels]):
        numbering = lookup.state_numbering(labels)
        if columns.is_column(states):
            distinct, codes = coded("states", states)
            if all(lookup.is_among(label, numbering) for label in distinct):
                by_code = lookup.numbers_of("states", distinct, numbering, whose)
                return np.asarray(by_code.take(codes))
        return lookup.numbers_of("states", states, numbering, whose)
    return positions("states", states, len(labels), "that arm has no such state")


def _are_positions(states: object, labels: Sequence[Sequence[Hashable]]) -> bool:
    """Whether the states can be read as an array of positions, with no label to look up."""
    named = [own for own in labels if not isinstance(own, range)]
    if not named:
        return True
    is_array = isinstance(states, np.ndarray) and states.ndim == 1 and states.dtype.kind in "iuf"
    return is_array and all(map(lookup.are_tuples, named))


def group_rows(groups: Any, rows: Rows, arms: int) -> NDArray[np.intp]:
    """Returns the row of each group.

    Integers are rows, unless the labels are integers themselves.
    """
    if not hasattr(groups, "__len__") or len(groups) != arms:
        raise ModelError(
            f"groups must have one item for each of the {arms} arms in states", argument="groups"
        )
    name = "list(states)" if isinstance(groups, _Keys) else "groups"
    if not rows.are_positions:
        given = as_labels(groups)
        are_rows = name == "groups" and given.dtype.kind == "i"
        if not are_rows or rows.has_numbers:
            return rows.positions_of(name, given, "labels of index")
    return positions(name, groups, len(rows), "index has no such row")


def positions(
    name: str, value: object, sizes: int | NDArray[np.intp], rule: str
) -> NDArray[np.intp]:
    array = numbers.real_array(name, value)
    if array.ndim != 1:
        raise ModelError(
            f"{name} has shape {array.shape}; it must have one number for each arm", argument=name
        )
    if array.dtype.kind == "f":
        numbers.check(name, array, array == np.floor(array), "it must be a whole number")
    numbers.check(name, array, (array >= 0) & (array < sizes), rule)
    return array.astype(np.intp, copy=False)

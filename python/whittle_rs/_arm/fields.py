"""An arm as the named arguments of its constructor, and the arm that such arguments make."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from .._errors import ModelError
from .._input import lookup
from .._input.door import Door
from .._input.labels import STATE, Axis, first_axis, joined
from .._input.rows import Rows, rows_of
from .._types import LabelsLike
from .assemble import assemble, broadcast
from .assemble_actions import assemble_actions, by_action, matrices_by_action
from .record import NAMES, ArmData, Kind

# What `Arm.rested` calls the arguments for acting.
_OF_A_RESTED_ARM = {"P": "P1", "r": "r1"}


def fields_of(arm: ArmData) -> dict[str, Any]:
    """Returns the arguments that would build this arm again, apart from its labels.

    With more than two actions, each array is a tuple with an item for each action.
    """
    names = NAMES[arm.kind]
    fields: dict[str, Any] = {}
    if arm.multi:
        fields |= {"P": arm.matrices, "r": arm.rewards, "q": arm.resources, "allowed": arm.allowed}
    else:
        arrays = (*arm.matrices, *arm.rewards, *arm.resources, *arm.allowed)
        words = (names.passive, names.active, "r0", "r1", "q0", "q1", "can_rest", "can_act")
        fields |= dict(zip(words, arrays, strict=True))
    if arm.kind != "transforms":
        fields[names.clock] = arm.clock
    if arm.kind in ("discrete", "semi-Markov"):
        fields["normalize"] = arm.normalize
    if arm.matrices[0] is None:
        fields["durations"] = arm.durations
    return fields | {f"holding{action}": law for action, law in enumerate(arm.laws)}


def arm_of(kind: Kind, fields: Mapping[str, Any], door: Door) -> ArmData:
    """Builds an arm from arguments such as `fields_of` returns."""
    names = NAMES[kind]
    clock = 0.0 if kind == "transforms" else fields[names.clock]
    normalize = fields.get("normalize", False)
    if "allowed" in fields:
        arrays = fields["P"], fields["r"], fields["q"], fields["allowed"]
        return assemble_actions(*arrays, clock, normalize, door, kind)
    return assemble(
        kind,
        (fields[names.passive], fields[names.active]),
        (fields["r0"], fields["r1"], fields["q0"], fields["q1"]),
        clock,
        normalize,
        allowed=(fields["can_rest"], fields["can_act"]),
        laws=(fields["holding0"], fields["holding1"]) if kind == "semi-Markov" else (),
        lengths=fields.get("durations"),
        door=door,
        named_axes=True,
    )


def replaced(arm: ArmData, changes: dict[str, Any]) -> ArmData:
    fields = fields_of(arm)
    changes = dict(changes)
    naming = {name: changes.pop(name) for name in ("labels", "states") if name in changes}
    if arm.matrices[0] is None:
        changes = {_OF_A_RESTED_ARM.get(name, name): value for name, value in changes.items()}
    for name in changes.keys() - fields.keys():
        known = ", ".join([*fields, "labels", "states"])
        raise ModelError(f"{name} is not a field of this arm, which has {known}", argument=name)
    dropped = {"labels": first_axis(arm.shape), "states": STATE}
    roles = [dropped[name] for name in naming]
    door = Door(tuple(axis for axis in arm.labels if axis.role not in roles))
    fields |= _by_action(arm, changes, door) if arm.multi else changes
    if fields.get("durations") is not None and fields["P0"] is not None:
        raise ModelError("P0 is given, but only a rested arm has durations", argument="P0")
    new = arm_of(arm.kind, fields, door)

    if "labels" not in naming and not arm.rows.are_positions:
        shape = broadcast({"the arm": arm.shape, "the new fields": new.shape})
        if len(shape) != len(arm.shape) or shape[0] != arm.shape[0]:
            rule = "so the arm's labels no longer fit; replace them too, or give labels=None"
            raise ModelError(f"the new fields make a batch of shape {shape}, {rule}")
        new = new._replace(shape=shape)
    if "states" not in naming and not isinstance(arm.state_labels, range):
        if new.states != arm.states:
            rule = "so the arm's own no longer fit; replace them too, or give states=None"
            raise ModelError(f"the new fields have {new.states} states, {rule}")
        new = new._replace(grid=arm.grid)
        if arm.grid and "simplex" in arm.grid and changes.keys() & {"P0", "P1"}:
            # The hidden chain no longer tells how the beliefs move.
            new = new._replace(grid={"simplex": arm.grid["simplex"]})
    return labelled(new, naming.get("labels"), naming.get("states"))


def labelled(arm: ArmData, labels: LabelsLike | None, states: LabelsLike | None) -> ArmData:
    """Returns the arm with the arguments `labels` and `states` applied, unless they are None."""
    if labels is not None:
        if not arm.shape:
            raise ModelError("labels is given, but this is one arm, not a batch", argument="labels")
        Door(arm.labels).note("labels", labels, (first_axis(arm.shape),))
        rows = labels if isinstance(labels, Rows) else rows_of("labels", labels)
        arm = _with_axis(arm, Axis(first_axis(arm.shape), "labels", rows), arm.shape[0], "arms")
    if states is not None:
        if isinstance(states, str | set | frozenset) or not np.iterable(states):
            raise ModelError("states must list the labels, in order", argument="states")
        names = lookup.as_objects(list(lookup.numbering("states", lookup.as_list(states))))
        arm = _with_axis(arm, Axis(STATE, "states", names), arm.states, "states")
    return arm


def _with_axis(arm: ArmData, axis: Axis, size: int, what: str) -> ArmData:
    """Returns the arm with these labels, in place of any that came from pandas.

    It raises if the two are the same labels in different orders.
    """
    if len(axis.values) != size:
        message = f"{axis.owner} has {len(axis.values)} items, but there are {size} {what}"
        raise ModelError(message, argument=axis.owner)
    for other in arm.labels:
        is_named = other.role == axis.role and isinstance(other.values, np.ndarray | Rows)
        if is_named and set(other.values) == set(axis.values):
            joined((other,), axis)
    return arm._replace(labels=(axis, *(x for x in arm.labels if x.role != axis.role)))


def _by_action(arm: ArmData, changes: dict[str, Any], door: Door) -> dict[str, Any]:
    """Splits by action the changes that are given as `MultiActionArm` takes them."""
    matrices = matrices_by_action(changes["P"], door) if "P" in changes else list(arm.matrices)
    if len(matrices) != arm.actions and not changes.keys() >= {"r", "q", "allowed"}:
        rule = f"the arm has {arm.actions}, so replace r, q and allowed too"
        raise ModelError(f"P has {len(matrices)} actions; {rule}", argument="P")
    shape = len(matrices), matrices[0].shape[-1] if matrices else 0
    tables = changes.keys() & {"r", "q", "allowed"}
    return changes | {"P": matrices} | {x: by_action(x, changes[x], *shape, door) for x in tables}

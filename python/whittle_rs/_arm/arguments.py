"""Arguments that must be arms, and those that go with an arm."""

from collections.abc import Sequence

from .._errors import ModelError
from .._input.door import Door
from .._input.labels import STATE, numbered
from .arm import Arm
from .record import ArmData


def data_of(name: str, value: object, *, single: bool = False, multi: bool = False) -> ArmData:
    """Returns the data of an argument that must be an arm, of two actions unless `multi`."""
    if not isinstance(value, Arm):
        raise ModelError(
            f"{name} is a {type(value).__name__}; it must be a whittle_rs.Arm", argument=name
        )
    if value._data.multi and not multi:
        raise ModelError(
            f"{name} is a MultiActionArm; this takes only an Arm of two actions", argument=name
        )
    if single and value.batch_shape:
        raise ModelError(
            f"{name} is a batch of shape {value.batch_shape}; it must be one arm", argument=name
        )
    return value._data


def data_of_each(name: str, arms: object) -> list[ArmData]:
    """Returns the data of each arm in a sequence, or of one arm, with any number of actions."""
    if isinstance(arms, Sequence):
        return [
            x._data if type(x) is Arm else data_of(f"{name}[{k}]", x, multi=True)
            for k, x in enumerate(arms)
        ]
    return [data_of(name, arms, multi=True)]


def door_for(arm: ArmData) -> Door:
    """Returns a door for arguments whose labels must agree with those of this arm."""
    roles = {axis.role for axis in arm.labels if axis.values is not None}
    default = numbered("the arm's numbering", (STATE,), arm.by_state)
    return Door((*arm.labels, *(axis for axis in default if axis.role not in roles)))

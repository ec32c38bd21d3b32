"""Some of the arms of a batch. What all the arms share stays shared."""

from functools import partial

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from .._input.door import Door
from .._input.keys import Key
from .._input.labels import STATE, Axis, first_axis
from .._input.numbers import Numbers
from .._input.sparse_batch import SparseBatch
from . import durations
from .law import Law
from .record import ArmData


def take(arm: ArmData, rows: NDArray[np.intp] | range) -> ArmData:
    """The arms with these numbers, in row-major order, as a batch with one axis and no labels."""
    return _picked(arm, key_of(arm.shape, rows), (len(rows),))


def key_of(shape: tuple[int, ...], rows: NDArray[np.intp] | range) -> Key:
    """Returns the numpy key for these arms: a slice if they are consecutive, so that nothing is
    copied.
    """
    if isinstance(rows, range) and len(shape) == 1:
        return (slice(rows.start, rows.stop),)
    return tuple(np.unravel_index(np.asarray(rows, np.intp), shape or (1,)))


def pick(arm: ArmData, key: Key) -> ArmData:
    """The arms that numpy's `key` picks from the batch's axes, with their labels."""
    shape = np.broadcast_to(False, arm.shape)[key].shape
    labels = [axis for axis in arm.labels if axis.role == STATE]
    first, *others = key or (slice(None),)
    keeps_first_axis = isinstance(first, slice) or np.ndim(first) == 1
    if keeps_first_axis and all(isinstance(x, slice | int | np.integer) for x in others):
        labels.append(Axis(first_axis(shape), "labels", arm.rows.picked(first)))
    return _picked(arm, key, shape)._replace(labels=tuple(labels))


def part(value: Numbers, shape: tuple[int, ...], key: Key, own_axes: int) -> Numbers:
    """Returns what `key` picks from an array that has `own_axes` for each arm of the batch."""
    if type(value) is SparseBatch:
        values = part(value.values, shape, key, 1)
        if values is value.values:
            return value
        return SparseBatch(value.shape[-1], value.rows, value.columns, values)
    if not isinstance(value, np.ndarray) or value.ndim <= own_axes:
        return value
    own = value.shape[value.ndim - own_axes :]
    if value.size == np.prod(own) > 0:
        return value.reshape(own)
    return np.asarray(np.broadcast_to(value, (*shape, *own))[(*key, *[slice(None)] * own_axes)])


def _picked(arm: ArmData, key: Key, shape: tuple[int, ...]) -> ArmData:
    of_arms = partial(part, shape=arm.shape, key=key)
    return arm._replace(
        shape=shape,
        matrices=tuple(of_arms(matrix, own_axes=2) for matrix in arm.matrices),
        rewards=tuple(of_arms(reward, own_axes=1) for reward in arm.rewards),
        resources=tuple(of_arms(resource, own_axes=1) for resource in arm.resources),
        allowed=tuple(of_arms(mask, own_axes=1) for mask in arm.allowed),
        durations=of_arms(arm.durations, own_axes=1),
        clock=of_arms(arm.clock, own_axes=0),
        laws=tuple(_law(arm, f"holding{a}", law, key) for a, law in enumerate(arm.laws)),
        origin=None,
        labels=(),
    )


def can_be_taken(arm: ArmData) -> bool:
    return all(_is_shared(arm, law) or _has_known_parameters(law) for law in arm.laws)


def _law(arm: ArmData, name: str, law: Law, key: Key) -> Law:
    if _is_shared(arm, law):
        return law
    if not _has_known_parameters(law):
        rule = "it differs by arm, and only the laws of whittle_rs.holding can be sliced"
        raise ModelError(f"{name} is a {type(law).__name__}; {rule}", argument=name)
    parts = {field: part(np.asarray(x), arm.shape, key, 2) for field, x in vars(law).items()}
    return type(law)(**parts)


def _is_shared(arm: ArmData, law: Law) -> bool:
    return not durations.batch_shape(Door(), "holding", law, arm.states)


def _has_known_parameters(law: Law) -> bool:
    return type(law).__module__ == Law.__module__

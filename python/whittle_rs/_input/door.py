"""Every array argument of every public call comes in here."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import labels, numbers, sparse_batch
from .labels import STATE, Labels
from .numbers import Floats, Numbers

_UNLABELLED = (np.ndarray, float, int)


class Door:
    """Takes the arguments of one call: as real numbers, with labels that agree with each other.

    `roles` are what an argument's last axes run over, and any axes before them are the batch's.
    """

    __slots__ = ("labels",)

    def __init__(self, known: Labels = ()) -> None:
        self.labels = known

    def note(self, name: str, value: object, roles: Sequence[str]) -> None:
        """Checks an argument's labels, without reading its numbers."""
        if type(value) not in _UNLABELLED:
            self.take(labels.axes_of(name, value, roles))

    def take(self, axes: Iterable[labels.Axis]) -> None:
        """Checks and keeps labels that have come through another door."""
        for axis in axes:
            self.labels = labels.joined(self.labels, axis)

    def require(self, axes: Iterable[labels.Axis]) -> None:
        """Raises if any of `axes` disagrees with the arguments so far."""
        for axis in axes:
            labels.joined(self.labels, axis)

    def require_numbered(self, of: str, roles: Sequence[str], shape: Sequence[int]) -> None:
        """Raises if an argument is read by position, but its labels are those positions
        reordered.
        """
        self.require(labels.numbered(f"the numbering of {of}", roles, shape))

    def array(self, name: str, value: object, roles: Sequence[str]) -> NDArray[Any]:
        array = numbers.real_array(name, value)
        self.note(name, value, roles)
        return array

    def floats(self, name: str, value: object, roles: Sequence[str]) -> Floats:
        return self.array(name, value, roles).astype(np.float64, copy=False)

    def matrix(self, name: str, value: object) -> Numbers:
        """A dense or sparse array whose last two axes are square."""
        if type(value) is np.ndarray:
            return numbers.matrix(name, value)
        matrix = sparse_batch.matrix(name, value)
        self.note(name, value, (STATE, STATE))
        return matrix

    def per_state(self, name: str, value: object, n: int) -> Numbers:
        """A scalar, or an array whose last axis runs over the `n` states."""
        if type(value) is float:
            return value
        array = numbers.per_state(name, value, n)
        if array is not value:
            self.note(name, value, (STATE,))
        return array

    def mask(self, name: str, value: object, n: int) -> Numbers:
        """Returns a boolean, or booleans whose last axis runs over the `n` states.

        0 and 1 serve too.
        """
        if value is True:
            return value
        return numbers.mask(name, np.asarray(self.per_state(name, value, n)))

    def per_arm(self, name: str, value: object) -> Numbers:
        """A float, or an array with one value for each arm."""
        return value if type(value) is float else self.array(name, value, ())

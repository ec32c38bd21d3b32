"""All that is known of an arm or a batch. Everything behind `Arm` reads this, and only this."""

import math
from collections.abc import Hashable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np

from .._input.labels import STATE, Labels, labels_of, rows_along
from .._input.numbers import Floats, Numbers
from .._input.rows import Rows
from .law import Law

Kind: TypeAlias = Literal["discrete", "continuous", "semi-Markov", "transforms"]


class Names(NamedTuple):
    """What the caller calls the two matrices, and the number that discounts the arm."""

    passive: str
    active: str
    clock: str


NAMES: dict[Kind, Names] = {
    "discrete": Names("P0", "P1", "discount"),
    "continuous": Names("Q0", "Q1", "rate"),
    "semi-Markov": Names("P0", "P1", "rate"),
    "transforms": Names("psi0", "psi1", "rate"),
}


class ArmData(NamedTuple):
    """Everything that defines an arm or a batch. Each tuple has an item for each action.

    The arrays are the caller's own. Their shapes have been checked, but not yet their values.
    """

    kind: Kind
    # The batch's leading axes, and the number of states.
    shape: tuple[int, ...]
    states: int
    # The passive matrix of a rested arm is None.
    matrices: tuple[Numbers, ...]
    rewards: tuple[Numbers, ...]
    resources: tuple[Numbers, ...]
    # The discount or the rate.
    clock: Numbers
    normalize: bool
    laws: tuple[Law, ...] = ()
    # The array and the axis names given to `from_axes`, for its error messages.
    origin: tuple[Any, list[str]] | None = None
    labels: Labels = ()
    # Each is True, or a mask by state.
    allowed: tuple[Numbers, ...] = (True, True)
    # Of a rested arm's steps, unless they are all 1.
    durations: Numbers | None = None
    # Whether it is a MultiActionArm, whose index has a row for each action from 1 up.
    multi: bool = False
    # Where its states lie, if they stand for a continuous one; see `grid.py`.
    grid: dict[str, Floats] | None = None

    @property
    def actions(self) -> int:
        return len(self.matrices)

    @property
    def index_shape(self) -> tuple[int, ...]:
        return (*self.shape, self.actions - 1, self.states) if self.multi else self.by_state

    @property
    def forbids(self) -> bool:
        return [mask for mask in self.allowed if mask is not True] != []

    @property
    def has_default_resources(self) -> bool:
        return not self.multi and bool(
            np.all(self.resources[0] == 0) and np.all(self.resources[1] == 1)
        )

    @property
    def state_labels(self) -> Sequence[Hashable]:
        return labels_of(self.labels, STATE, self.states)

    @property
    def rows(self) -> Rows:
        """The labels along the first axis. A single arm has none."""
        return rows_along(self.labels, self.shape)

    @property
    def arm_labels(self) -> Sequence[Hashable] | None:
        return self.rows.labels if self.shape else None

    @property
    def arms(self) -> int:
        return math.prod(self.shape)

    @property
    def by_state(self) -> tuple[int, ...]:
        """The shape of a result that has a number for each state."""
        return (*self.shape, self.states)

"""All that is known of an arm or a batch. Everything behind `Arm` reads this, and only this."""

import math
from typing import Any, Literal, NamedTuple, TypeAlias

from .._input.labels import Labels
from .._input.numbers import Numbers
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
    """Pairs are by action. Arrays are the caller's own, and their values are not yet checked."""

    kind: Kind
    # The batch's leading axes, and the number of states.
    shape: tuple[int, ...]
    states: int
    # The passive matrix of a rested arm is None.
    matrices: tuple[Numbers, Numbers]
    rewards: tuple[Numbers, Numbers]
    resources: tuple[Numbers, Numbers]
    # The discount or the rate.
    clock: Numbers
    normalize: bool
    laws: tuple[Law, ...] = ()
    # The array and the axis names given to `from_axes`, for its error messages.
    origin: tuple[Any, list[str]] | None = None
    labels: Labels = ()

    @property
    def arms(self) -> int:
        return math.prod(self.shape)

    @property
    def by_state(self) -> tuple[int, ...]:
        """The shape of a result that has a number for each state."""
        return (*self.shape, self.states)

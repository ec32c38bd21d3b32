"""What is said of one arm: its status, and the evidence if it has no index."""

import enum
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np


class Status(enum.IntEnum):
    """The verdict on one arm."""

    __module__ = "whittle_rs"

    INDEXABLE = 0
    """Proven indexable; `index` holds the Whittle index."""
    NOT_INDEXABLE = 1
    """Proven not indexable; `witness` shows why."""
    UNCHECKED = 2
    """From `method="fp"`: `index` is right if the arm is indexable."""
    OUTSIDE_FAMILY = 3
    """At some price no active set of the given family is optimal."""
    INACCURATE = 4
    """No method reached the promised accuracy."""
    INVALID = 5
    """The arm has bad values; only with `errors="status"`."""
    NO_GRADIENT = 6
    """From `index_gradient`: the index is proven, but has no derivative that can be trusted."""

    # Python 3.10 and 3.11 disagree on both.
    def __str__(self) -> str:
        return self.name

    def __format__(self, spec: str) -> str:
        numeric = spec.endswith(tuple("bdoxXneEfFgG%"))
        return format(self.value if numeric else self.name, spec)


if TYPE_CHECKING:
    # No type checker knows whether an arm is a batch, and a union would reject every use that is
    # not guarded. So these two pass both for one arm's value and for a batch's array.

    class StatusByArm(np.ndarray[Any, np.dtype[np.uint8]], Status):  # type: ignore[misc]
        """A `Status`; for a batch, an array of their numbers."""

    class TruthByArm(np.ndarray[Any, np.dtype[np.bool_]], bool):  # type: ignore[misc]
        """A `bool`; for a batch, an array of them."""


@dataclass(frozen=True)
class Witness:
    """In `state`, acting is strictly better at `active_price`, and resting at a lower one."""

    __module__ = "whittle_rs"

    state: int
    active_price: float
    passive_price: float
    label: Any = field(default=None, repr=False, compare=False)
    """The label of `state`, which is its number; None if the states have no labels."""
    step: int | None = field(default=None, repr=False)
    """Under a finite horizon, the step at which this happens."""
    action: int | None = field(default=None, repr=False)
    """With more than two actions: "acting" is this action or a higher one, "resting" any lower."""

    def __str__(self) -> str:
        # As few digits as still tell the two prices apart.
        gap = self.active_price - self.passive_price
        size = max(abs(self.active_price), abs(self.passive_price))
        digits = 6 if gap > 1e-3 * size else 17
        state = self.state if self.label is None else repr(self.label)
        when = "" if self.step is None else f" at step {self.step}"
        more = "acting"
        less = "resting"
        if self.action is not None:
            more = f"action {self.action} or more"
            less = "a lower action"
        return (
            f"in state {state}{when} {more} is better at price {self.active_price:.{digits}g}, "
            f"yet {less} is better at the lower price {self.passive_price:.{digits}g}"
        )

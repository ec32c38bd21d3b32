"""What `simulate` returns, and how it compares with another result."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _html
from .._errors import ModelError
from .._input.numbers import ByShape, Floats
from .exact import Exact
from .relaxation import Relaxation

# A result that was stored without its records has this in their place.
_MISSING: Any = None


@dataclass(frozen=True)
class Difference:
    """How much more one result earns than another, in the units of `Simulation.mean`."""

    __module__ = "whittle_rs"

    mean: float
    stderr: float

    def _repr_html_(self) -> str:
        return _html.fields("Difference", vars(self))


@dataclass(frozen=True)
class Simulation:
    """The total reward of all arms: discounted over the horizon, or else per unit of time.

    `run - other` is a `Difference`. The other may be a `Relaxation` or an `Exact`, or a
    `Simulation`. If that had the same seed and runs, the two are compared run by run, which takes
    out the luck that they share.
    """

    __module__ = "whittle_rs"

    mean: float
    stderr: float
    """The standard error of `mean`; NaN after a single run."""
    total: float = field(default=math.nan, repr=False, compare=False)
    """The mean, but at `discount=1` the sum over the horizon, as a bound with that horizon is."""
    by_run: Floats = field(default=_MISSING, repr=False, compare=False)
    """What each run earned. Its mean is `mean`."""
    by_arm: Floats = field(default=_MISSING, repr=False, compare=False)
    """The part of `mean` that each given arm earned, with its copies together."""
    by_step: Floats = field(default=_MISSING, repr=False, compare=False)
    """The mean reward of each step, undiscounted. In continuous time, the rate in 100 intervals."""
    occupancy: ByShape = field(default=_MISSING, repr=False, compare=False)
    """By action and state, an arm's share of the discounted time or of the run."""
    states: ByShape = field(default=_MISSING, repr=False, compare=False)
    """With `paths=True`, by run, step and arm. In continuous time, a list of each run's events."""
    actions: ByShape = field(default=_MISSING, repr=False, compare=False)
    """Likewise."""
    times: ByShape = field(default=_MISSING, repr=False, compare=False)
    """With `paths=True`, when each step begins. In continuous time, a list by run."""
    _seeds: NDArray[np.uint64] | None = field(default=_MISSING, repr=False, compare=False)
    # The steps that `mean` is the average of, if it is one.
    _averaged_steps: int | None = field(default=_MISSING, repr=False, compare=False)

    def __sub__(self, other: "Simulation | Relaxation | Exact") -> Difference:
        if isinstance(other, Relaxation):
            steps = int(np.size(other.price)) if np.ndim(other.price) else None
            return Difference(self.mean - self._in_own_units(other.value, steps), self.stderr)
        if isinstance(other, Exact):
            return Difference(
                self.mean - self._in_own_units(other.value, other._steps), self.stderr
            )
        if not isinstance(other, Simulation):
            return NotImplemented
        if (
            self._seeds is None
            or other._seeds is None
            or not np.array_equal(self._seeds, other._seeds)
        ):
            return Difference(self.mean - other.mean, math.hypot(self.stderr, other.stderr))
        return Difference(self.mean - other.mean, standard_error(self.by_run - other.by_run))

    def __rsub__(self, other: Relaxation | Exact) -> Difference:
        if not isinstance(other, Relaxation | Exact):
            return NotImplemented
        difference = self - other
        return Difference(-difference.mean, difference.stderr)

    def _in_own_units(self, value: float, steps: int | None) -> float:
        """A value over so many steps, or without an end, in the units of `mean`."""
        own = self._averaged_steps
        if self._seeds is None and math.isfinite(self.total) and self.total != self.mean:
            own = round(self.total / self.mean)
        if steps is None or own is None:
            return value
        if steps != own:
            raise ModelError(
                f"the simulation has {own} steps, but what it is compared with has {steps}"
            )
        return value / steps

    def _repr_html_(self) -> str:
        return _html.fields(
            "Simulation", {x: getattr(self, x) for x in ("mean", "stderr", "total")}
        )


def standard_error(by_run: Floats) -> float:
    return float(by_run.std(ddof=1)) / math.sqrt(by_run.size) if by_run.size > 1 else math.nan

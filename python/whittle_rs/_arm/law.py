"""The law of a holding time, as an arm sees it. `whittle_rs.holding` has the usual ones."""

from abc import ABC, abstractmethod

import numpy as np
from numpy.typing import ArrayLike

from .._input import numbers
from .._input.numbers import Floats


class Law(ABC):
    """Subclass this for a law of your own.

    >>> class OneOrThree(wr.holding.Law):
    ...     def discounted_length(self, rate):
    ...         return -(np.expm1(-rate) + np.expm1(-3 * rate)) / (2 * rate) if rate else 2.0
    ...     def second_moment(self):
    ...         return 5.0
    """

    __module__ = "whittle_rs.holding"

    @abstractmethod
    def discounted_length(self, rate: float) -> ArrayLike:
        """`(1 − E exp(−rate·T)) / rate`, which at rate 0 is the mean.

        This is asked for instead of the transform, whose distance from 1 is lost in rounding as
        the rate falls. Compute it with `expm1` and `log1p`.
        """

    @abstractmethod
    def second_moment(self) -> ArrayLike:
        """`E T²`. Only the average criterion uses it, and only for multichain policies."""


def parameter(name: str, value: ArrayLike) -> Floats:
    """A positive parameter; one per state becomes a column, so that it broadcasts along rows."""
    array = numbers.float_array(name, value)
    numbers.check(name, array, (array > 0) & (array < np.inf), "it must be positive and finite")
    return array[:, None] if array.ndim == 1 else array

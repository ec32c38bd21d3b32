"""Laws of the holding time `T` between two decisions of a semi-Markov arm.

A parameter is a scalar, one value per state with shape `(n,)`, or one per transition with shape
`(n, n)`. In a batch it has shape `(..., n, 1)` or `(..., n, n)`.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ._arm.law import Law, parameter
from ._input.numbers import Floats

__all__ = ["Deterministic", "Exponential", "Gamma", "Law"]
# Completion offers only those.
__dir__ = __all__.copy


def _shrinkage(function: Floats, x: Floats) -> Floats:
    """`function / x` for a function that equals `x` near 0."""
    return np.divide(function, x, out=np.ones_like(x), where=x > 0)


@dataclass(frozen=True, eq=False)
class _WithMean(Law):
    mean: ArrayLike

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            parameter(name, value)


class Deterministic(_WithMean):
    """`T` is exactly `mean`.

    >>> wr.holding.Deterministic(2).discounted_length(rate=0.1).round(3).item()
    1.813
    """

    def discounted_length(self, rate: float) -> Floats:
        mean = parameter("mean", self.mean)
        return mean * _shrinkage(-np.expm1(-rate * mean), rate * mean)

    def second_moment(self) -> Floats:
        return parameter("mean", self.mean) ** 2


class Exponential(_WithMean):
    """`T` is exponential with this `mean`.

    >>> wr.holding.Exponential(2).discounted_length(rate=0.1).round(3).item()
    1.667
    """

    def discounted_length(self, rate: float) -> Floats:
        mean = parameter("mean", self.mean)
        return mean / (1 + rate * mean)

    def second_moment(self) -> Floats:
        return 2 * parameter("mean", self.mean) ** 2


@dataclass(frozen=True, eq=False)
class Gamma(_WithMean):
    """`T` has a gamma law with this `mean` and `shape`; a whole shape makes it Erlang.

    >>> wr.holding.Gamma(2, shape=3).discounted_length(rate=0.1).round(3).item()
    1.76
    """

    shape: ArrayLike

    def discounted_length(self, rate: float) -> Floats:
        mean = parameter("mean", self.mean)
        shape = parameter("shape", self.shape)
        exponent = shape * np.log1p(rate * mean / shape)
        return mean * _shrinkage(-np.expm1(-exponent), rate * mean * np.ones_like(shape))

    def second_moment(self) -> Floats:
        return parameter("mean", self.mean) ** 2 * (1 + 1 / parameter("shape", self.shape))

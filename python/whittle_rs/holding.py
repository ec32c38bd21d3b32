"""Laws of the holding time `T` between two decisions of a semi-Markov arm.

A parameter is a scalar, one value per state with shape `(n,)`, or one per transition with shape
`(n, n)`. In a batch it has shape `(..., n, 1)` or `(..., n, n)`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from . import _convert
from ._convert import Floats

__all__ = ["Deterministic", "Exponential", "Gamma", "Law"]


class Law(ABC):
    """Subclass this for a law of your own."""

    @abstractmethod
    def discounted_length(self, rate: float) -> ArrayLike:
        """`(1 − E exp(−rate·T)) / rate`, which at rate 0 is the mean.

        This is asked for instead of the transform, whose distance from 1 is lost in rounding as
        the rate falls. Compute it with `expm1` and `log1p`.
        """

    @abstractmethod
    def second_moment(self) -> ArrayLike:
        """`E T²`. Only the average criterion uses it, and only for multichain policies."""


def _parameter(name: str, value: ArrayLike) -> Floats:
    """A positive parameter; one per state becomes a column, so that it broadcasts along rows."""
    array = _convert.float_array(name, value)
    _convert.check(name, array, (array > 0) & (array < np.inf), "it must be positive and finite")
    return array[:, None] if array.ndim == 1 else array


def _shrinkage(function: Floats, x: Floats) -> Floats:
    """`function / x` for a function that equals `x` near 0."""
    return np.divide(function, x, out=np.ones_like(x), where=x > 0)


@dataclass(frozen=True, eq=False)
class _WithMean(Law):
    mean: ArrayLike

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            _parameter(name, value)


class Deterministic(_WithMean):
    """`T` is exactly `mean`."""

    def discounted_length(self, rate: float) -> Floats:
        mean = _parameter("mean", self.mean)
        return mean * _shrinkage(-np.expm1(-rate * mean), rate * mean)

    def second_moment(self) -> Floats:
        return _parameter("mean", self.mean) ** 2


class Exponential(_WithMean):
    """`T` is exponential with this `mean`."""

    def discounted_length(self, rate: float) -> Floats:
        mean = _parameter("mean", self.mean)
        return mean / (1 + rate * mean)

    def second_moment(self) -> Floats:
        return 2 * _parameter("mean", self.mean) ** 2


@dataclass(frozen=True, eq=False)
class Gamma(_WithMean):
    """`T` has a gamma law with this `mean` and `shape`; a whole shape makes it Erlang."""

    shape: ArrayLike

    def discounted_length(self, rate: float) -> Floats:
        mean, shape = _parameter("mean", self.mean), _parameter("shape", self.shape)
        exponent = shape * np.log1p(rate * mean / shape)
        return mean * _shrinkage(-np.expm1(-exponent), rate * mean * np.ones_like(shape))

    def second_moment(self) -> Floats:
        return _parameter("mean", self.mean) ** 2 * (1 + 1 / _parameter("shape", self.shape))

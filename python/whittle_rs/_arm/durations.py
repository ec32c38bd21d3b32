"""A holding law's answers, checked and shaped as tables over (state, next state)."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._errors import ModelError
from .._input import numbers
from .._input.door import Door
from .._input.labels import STATE
from .._input.numbers import Floats, Numbers
from .law import Law, parameter

# A discounted length is at most 1 / rate, but for rounding.
_SLACK = 1e-12


def batch_shape(door: Door, name: str, law: Any, n: int) -> tuple[int, ...]:
    """The leading axes of the law's parameters."""
    if not isinstance(law, Law):
        raise numbers.fault(name, (), law, "it must be a whittle_rs.holding.Law")
    for field, value in getattr(law, "__dict__", {}).items():
        door.note(f"{name}.{field}", value, (STATE, STATE))
    return _table(name, law, 0.0, n).shape[:-2]


def lengths(name: str, law: Law, rate: Numbers, n: int) -> Floats:
    """Returns the discounted length of each stage. The core reports a bad rate."""
    rates = np.where(np.isfinite(rate) & (rate > 0), rate, 0.0).astype(np.float64)
    distinct, which = np.unique(rates, return_inverse=True)
    if distinct.size <= 1:
        return _table(name, law, float(rates.max(initial=0.0)), n)
    tables = np.stack([_table(name, law, float(value), n) for value in distinct])
    own = tables.shape[1:-2]
    positions = np.indices(own, dtype=np.intp, sparse=True)
    picked: Floats = tables[(which.reshape(rates.shape), *positions)]
    return picked


def residuals(name: str, law: Law, n: int) -> Floats:
    """Returns the mean residual time of each stage, `E T² / (2 E T)`."""
    second = _fitted(name, "second moment", law.second_moment(), n)
    return second / (2 * _table(name, law, 0.0, n))


def _table(name: str, law: Law, rate: float, n: int) -> Floats:
    try:
        answer = law.discounted_length(rate)
    except ValueError as error:
        raise ModelError(f"{name}: {error}", argument=name) from error
    table = _fitted(name, "discounted length", answer, n)
    rule = f"at rate {rate} it cannot exceed 1 / rate"
    numbers.check(f"{name}'s discounted length", table, rate * table <= 1 + _SLACK, rule)
    return table


def _fitted(name: str, what: str, values: ArrayLike, n: int) -> Floats:
    table = np.atleast_2d(parameter(f"{name}'s {what}", values))
    if table.shape[-2:] not in ((1, 1), (n, 1), (n, n)):
        shape = table.shape[:1] if table.shape[1:] == (1,) else table.shape
        rule = f"they must be scalars, ({n},) per state or ({n}, {n}) per transition"
        raise ModelError(f"{name} has parameters of shape {shape}; {rule}", argument=name)
    return table

"""Gittins indices of Bayesian bandits, as clinical trials tabulate them. Nothing is truncated.

An index is the least sure reward per pull for which one would give up the uncertain arm. These
functions need no matrices, and beliefs that differ by whole observations share their work. So ask
for a table in one call.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike

from ._arm.assemble import broadcast
from ._bridge import calls
from ._bridge.deadline import timed
from ._errors import public
from ._input import numbers
from ._input.door import Door
from ._input.numbers import ByShape, Floats
from ._memory import ensure_memory

__all__ = ["bernoulli", "normal"]
# Completion offers only those.
__dir__ = __all__.copy

# Above this, float64 could not add one observation to a count.
_MOST_COUNT = 1e15
# The index of a vaguer normal belief is so large that rounding could exceed the tolerance.
_LEAST_OBSERVATIONS = 1e-6
# What rounding and the quadrature leave.
_LEAST_TOLERANCE = 1e-9
# The copies of a belief's counts, and the core's record of its search.
_BYTES_A_BELIEF = 400


@public
@timed
def bernoulli(
    a: ArrayLike,
    b: ArrayLike,
    *,
    discount: float,
    remaining: ArrayLike | None = None,
    atol: float = 1e-5,
    timeout: float | None = None,
) -> ByShape:
    """The index of an arm that pays 1 or 0, with a Beta(`a`, `b`) belief in its chance of paying.

    Args:
        a, b: the prior's parameters, plus the successes and the failures seen. Arrays broadcast.
        discount: the weight of the next pull beside this one.
        remaining: how many pulls are left, this one among them. With it `discount` may be 1.
        atol: each index is within this of the true one.

    >>> round(wr.gittins.bernoulli(1, 1, discount=0.9), 4)
    0.7029
    """
    door = Door()
    counts = {name: _count(name, x, 0.0, door) for name, x in (("a", a), ("b", b))}
    return _table(calls.bernoulli_index, counts, discount, remaining, atol, door)


@public
@timed
def normal(
    n: ArrayLike,
    *,
    discount: float,
    remaining: ArrayLike | None = None,
    atol: float = 1e-5,
    timeout: float | None = None,
) -> ByShape:
    """The index of an arm with normal rewards of variance 1, whose mean is believed to be 0.

    The belief is worth `n` observations, so its own variance is `1 / n`. For a belief with the
    mean `m`, and rewards with the standard deviation `s`, the index is `m + s * normal(n, ...)`.
    The other arguments are as in `bernoulli`.

    >>> wr.gittins.normal([1, 10], discount=0.9).round(4)
    array([0.7466, 0.1313])
    """
    door = Door()
    counts = {"n": _count("n", n, _LEAST_OBSERVATIONS, door)}
    return _table(calls.normal_index, counts, discount, remaining, atol, door)


def _count(name: str, value: ArrayLike, least: float, door: Door) -> Floats:
    count = door.floats(name, value, ())
    numbers.check(name, count, count > 0, "it must be positive")
    numbers.check(name, count, count >= least, f"it must be at least {least:g}")
    numbers.check(name, count, count <= _MOST_COUNT, f"it must be at most {_MOST_COUNT:g}")
    return count


def _table(
    find: Callable[[list[Floats], float, float], Floats],
    counts: dict[str, Floats],
    discount: float,
    remaining: ArrayLike | None,
    atol: float,
    door: Door,
) -> ByShape:
    weight = numbers.one_number("discount", discount)
    if not 0 <= weight <= 1:
        raise numbers.fault("discount", (), discount, "it must lie in [0, 1]")
    if weight == 1 and remaining is None:
        raise numbers.fault("discount", (), discount, "it must be below 1 without remaining")
    tolerance = numbers.one_number("atol", atol, finite=True)
    if tolerance < _LEAST_TOLERANCE:
        raise numbers.fault("atol", (), atol, f"it must be at least {_LEAST_TOLERANCE:g}")
    pulls = np.array(np.inf)
    if remaining is not None:
        pulls = _count("remaining", remaining, 1.0, door)
        numbers.check("remaining", pulls, pulls == np.floor(pulls), "it must be a whole number")
    arrays = counts | {"remaining": pulls}
    shape = broadcast({name: x.shape for name, x in arrays.items()})
    ensure_memory(_BYTES_A_BELIEF * int(np.prod(shape, dtype=object)))
    flat = [np.broadcast_to(x, shape).flatten() for x in arrays.values()]
    index = find(flat, weight, tolerance).reshape(shape)
    return index if shape else float(index)

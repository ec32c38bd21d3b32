"""Exact derivatives of the index."""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arm.arm import Arm, data_of, door_for
from .._arm.by_step import require_steps
from .._arm.record import ArmData
from .._bridge import calls
from .._bridge.deadline import timed
from .._bridge.memory import ensure_memory
from .._bridge.records import SolveOptions
from .._errors import ModelError, public
from .._input import numbers
from .._input.numbers import Floats
from .solution import Status

# The n×n matrices that one arm's derivatives are worked out in.
_WORKING_MATRICES = 7


@dataclass(frozen=True, eq=False)
class Gradient:
    """The indices, and the derivatives of their weighted sum, each shaped as that input was given.

    Where an input was broadcast they are summed. They are dense for a sparse matrix too.
    """

    __module__ = "whittle_rs"

    index: Floats
    status: Status | NDArray[np.uint8]
    """As in `Solution`. Only arms that are `INDEXABLE` add to the derivatives."""
    P0: Floats | None
    """None for a rested arm. Rows count as rescaled, so each is orthogonal to its derivatives."""
    P1: Floats
    r0: Floats
    r1: Floats
    q0: Floats
    q1: Floats
    discount: Floats
    """At a discount of 1, from below."""


@public
@timed
def index_gradient(
    arm: Arm, weights: ArrayLike, *, threads: int | None = None, timeout: float | None = None
) -> Gradient:
    """The gradient of `sum(weights * index)`, for an arm or a batch in discrete time.

    An infinite index has no gradient, and at a tie the gradient is one-sided. An arm without an
    index has NaN indices, adds nothing, and raises nothing; its weights may be anything. The same
    goes for an arm whose status is `NO_GRADIENT`, except that it keeps its indices.
    """
    data, threads = _differentiable(arm), numbers.thread_count(threads)
    given = np.asarray(door_for(data).per_state("weights", weights, data.states))
    try:
        spread = np.broadcast_to(given, data.by_state)
    except ValueError:
        raise ModelError(
            f"weights has shape {given.shape}; it must broadcast to the index's {data.by_state}"
        ) from None
    n, inputs = data.states, (*data.matrices, *data.rewards, *data.resources, data.clock)
    shapes = [(n, n) if x is None else np.shape(x) for x in inputs]
    own = [(n, n)] * 2 + [(n,)] * 4 + [()]
    summed = [
        math.prod(shape[: max(len(shape) - len(axes), 0)]) == 1
        for shape, axes in zip(shapes, own, strict=True)
    ]
    ensure_memory(8 * n * n * (_WORKING_MATRICES + sum(1 if x else data.arms for x in summed[:2])))
    solved = calls.solve(data, SolveOptions(), threads, None)
    index = solved.index.reshape(data.by_state)
    if not np.isfinite(given).all():
        numbers.check(
            "weights", spread, np.isfinite(spread) | ~np.isfinite(index), "it must be finite"
        )

    found: list[Any] = []
    for values, shape, axes, is_summed in zip(
        calls.derivatives(data, solved, given, summed, threads), shapes, own, summed, strict=True
    ):
        found.append(
            _summed_to(values.reshape(*((-1,) if is_summed else data.shape), *axes), shape)
        )
    status = solved.status.reshape(data.shape)
    P0 = None if data.matrices[0] is None else found[0]
    return Gradient(index, status if data.shape else Status(int(status)), P0, *found[1:])


class Factors(NamedTuple):
    """Any derivative of index `k` is that of

        Σa Σi weights[a][i, k] · (ra[i] − index[k]·qa[i] + discount · Pa[i, :] @ values[:, k])

    with these held fixed and each row of `Pa` rescaled. An arm that has none has a NaN index.
    """

    index: Any
    rest: Any
    act: Any
    values: Any

    def linearised(
        self, prices: Any, P0: Any, P1: Any, r0: Any, r1: Any, q0: Any, q1: Any, discount: Any
    ) -> Any:
        """That sum, in any array library. `prices` is the index with 0 where it is not finite."""
        total: Any = 0
        for weights, P, r, q in ((self.rest, P0, r0, q0), (self.act, P1, r1, q1)):
            future = discount[..., None, None] * (P / P.sum(-1)[..., None]) @ self.values
            total = total + (
                weights * (r[..., None] - q[..., None] * prices[..., None, :] + future)
            ).sum(-2)
        return total


def factors(arm: Arm) -> Factors:
    data = _differentiable(arm)
    ensure_memory(8 * data.states**2 * (_WORKING_MATRICES + 3 * data.arms))
    solved = calls.solve(data, SolveOptions(), None, None)
    matrices = calls.derivatives(data, solved, None, [False] * 3, None)
    index = solved.index.reshape(data.by_state)
    index[solved.status.reshape(data.shape) != Status.INDEXABLE] = np.nan
    return Factors(index, *(x.reshape(*data.by_state, data.states) for x in matrices))


def _differentiable(arm: Arm) -> ArmData:
    data = data_of("arm", arm)
    require_steps("arm", data, "a gradient")
    return data


def _summed_to(values: Floats, shape: tuple[int, ...]) -> Floats:
    """Undoes the broadcasting of an array of this shape."""
    values = values.reshape((1,) * (len(shape) - values.ndim) + values.shape)
    padded = (1,) * (values.ndim - len(shape)) + shape
    axes = tuple(k for k, size in enumerate(padded) if size != values.shape[k])
    return np.asarray(values.sum(axes) if axes else values).reshape(shape)

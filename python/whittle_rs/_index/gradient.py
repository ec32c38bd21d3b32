"""Exact derivatives of the index."""

import math
from dataclasses import dataclass
from typing import TYPE_CHECKING, cast

import numpy as np
from numpy.typing import ArrayLike

from .. import _html
from .._arm.arguments import data_of, door_for
from .._arm.arm import Arm
from .._arm.by_step import require_steps
from .._bridge import OWN_AXES, calls
from .._bridge.deadline import timed
from .._bridge.records import SolveOptions
from .._errors import ModelError, public
from .._input import numbers
from .._input.numbers import ByShape, Floats
from .._memory import ensure_memory
from .frameworks import padded
from .verdict import Status

if TYPE_CHECKING:
    from .verdict import StatusByArm

# The n×n matrices that one arm's derivatives are worked out in.
_WORKING_MATRICES = 7


@dataclass(frozen=True, eq=False)
class Gradient:
    """The indices, and the derivatives of their weighted sum, each shaped as that input was given.

    Where an input was broadcast they are summed. They are dense for a sparse matrix too.
    """

    __module__ = "whittle_rs"

    index: Floats
    status: "StatusByArm"
    """As in `Solution`. Only arms that are `INDEXABLE` add to the derivatives."""
    P0: Floats | ByShape
    """None for a rested arm. Rows count as rescaled, so each is orthogonal to its derivatives."""
    P1: Floats
    r0: Floats
    r1: Floats
    q0: Floats
    q1: Floats
    discount: Floats
    """At a discount of 1, from below."""

    def _repr_html_(self) -> str:
        return _html.fields("Gradient", vars(self))


@public
@timed
def index_gradient(
    arm: Arm, weights: ArrayLike, *, threads: int | None = None, timeout: float | None = None
) -> Gradient:
    """The gradient of `sum(weights * index)`, for an arm or a batch in discrete time.

    An infinite index has no gradient, and at a tie the gradient is one-sided. An arm without an
    index has NaN indices, adds nothing, and raises nothing; its weights may be anything. The same
    goes for an arm whose status is `NO_GRADIENT`, except that it keeps its indices.

    >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
    >>> arm = wr.Arm(P0, P1, r0=[0, -4], r1=-1, discount=0.9)
    >>> wr.index_gradient(arm, weights=[0, 1]).r0.round(2)
    array([ 1.96, -2.96])
    """
    data = data_of("arm", arm)
    threads = numbers.thread_count(threads)
    require_steps("arm", data, "a gradient")
    given = np.asarray(door_for(data).per_state("weights", weights, data.states))
    try:
        spread = np.broadcast_to(given, data.by_state)
    except ValueError:
        raise ModelError(
            f"weights has shape {given.shape}; it must broadcast to the index's {data.by_state}",
            argument="weights",
        ) from None
    n = data.states
    inputs = (*data.matrices, *data.rewards, *data.resources, data.clock)
    shapes = [(n, n) if x is None else np.shape(x) for x in inputs]
    aligned = [padded(x, len(data.shape) + axes) for x, axes in zip(shapes, OWN_AXES, strict=False)]
    ensure_memory(8 * (_WORKING_MATRICES * n * n + sum(map(math.prod, shapes))))
    solved = calls.solve(data, SolveOptions(), threads, None)
    index = solved.index.reshape(data.by_state)
    if not np.isfinite(given).all():
        numbers.check(
            "weights", spread, np.isfinite(spread) | ~np.isfinite(index), "it must be finite"
        )

    found = calls.gradient(data, solved.index, given, aligned, threads)
    solved.status[found.failed] = Status.NO_GRADIENT
    status = solved.status.reshape(data.shape)
    P0, *others = (x.reshape(shape) for x, shape in zip(found.by_input, shapes, strict=True))
    return Gradient(
        index,
        cast("StatusByArm", status if data.shape else Status(int(status))),
        None if data.matrices[0] is None else P0,
        *others,
    )

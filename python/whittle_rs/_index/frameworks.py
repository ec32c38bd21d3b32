"""What the JAX and PyTorch functions share: their shapes, and the call in numpy."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arm.arm import Arm
from .._arm.assemble import broadcast
from .._errors import ModelError
from .gradient import Factors, factors

NAMES = ("P0", "P1", "r0", "r1", "q0", "q1", "discount")
_OWN_AXES = (2, 2, 1, 1, 1, 1, 0)


def full_shapes(given: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """What each of the seven inputs is broadcast to."""
    shapes, leading = [tuple(shape) for shape in given], {}
    n = shapes[0][-1] if shapes[0] else 0
    for name, shape, axes in zip(NAMES, shapes, _OWN_AXES, strict=True):
        split = max(len(shape) - axes, 0)
        if not n or (shape[split:] != (n,) * axes and (axes == 2 or shape)):
            own = ", ".join([str(n or "n")] * axes)
            raise ModelError(
                f"{name} has shape {shape}; it must be (..., {own}){', or a scalar' * (axes == 1)}"
            )
        leading[name] = shape[:split]
    batch = broadcast(leading)
    return [(*batch, *[n] * axes) for axes in _OWN_AXES]


def factors_of(inputs: Sequence[Any], normalize: bool, dtype: Any) -> Factors:
    """For inputs of their full shapes, in numpy. The results have the type `dtype`."""
    P0, P1, r0, r1, q0, q1, discount = map(np.asarray, inputs)
    arm = Arm(P0, P1, r0, r1, q0=q0, q1=q1, discount=discount, normalize=normalize)
    with np.errstate(over="ignore"):
        return Factors(*(x.astype(dtype, copy=False) for x in factors(arm)))

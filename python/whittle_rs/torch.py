"""The index as a PyTorch function with a gradient. Needs the `torch` extra."""

from functools import reduce
from typing import Any

import numpy as np

from ._extras import require
from ._index.frameworks import factors_of, full_shapes
from ._index.gradient import Factors

__all__ = ["whittle_index"]

_torch = require("torch", "torch")


def whittle_index(
    P0: Any,
    P1: Any,
    r0: Any,
    r1: Any,
    *,
    discount: Any,
    q0: Any = 0.0,
    q1: Any = 1.0,
    normalize: bool = False,
) -> Any:
    """The proven Whittle index, differentiable in every array. See `whittle_rs.Arm` for those.

    An arm without an index, or without a gradient, gives NaN and adds nothing to any derivative.
    Mask those before a nonlinear loss. The work is done on the host in float64, and the result has
    the inputs' dtype and device. Only first derivatives exist.
    """
    given = (P0, P1, r0, r1, q0, q1, discount)
    tensors = [x for x in given if isinstance(x, _torch.Tensor)]
    types = [x.dtype for x in tensors if x.is_floating_point()] or [_torch.get_default_dtype()]
    dtype, device = reduce(_torch.promote_types, types), tensors[0].device if tensors else None
    inputs = [
        x.cpu()
        if isinstance(x, _torch.Tensor)
        else _torch.tensor(np.asarray(x).tolist(), dtype=_torch.float64)
        for x in given
    ]
    # Half precision has rows that sum only roughly to 1.
    normalize = bool(normalize) or any(
        x.dtype in (_torch.float16, _torch.bfloat16) for x in inputs[:2]
    )
    shapes = full_shapes([x.shape for x in inputs])
    # A matrix in float32 keeps that type, which says how nearly its rows must sum to 1.
    inputs = [
        (x if x.dtype == _torch.float32 else x.double()).expand(shape)
        for x, shape in zip(inputs, shapes, strict=True)
    ]
    return _Index.apply(normalize, *inputs).to(device=device, dtype=dtype)


def _backward(context: Any, weights: Any) -> tuple[Any, ...]:
    index, *saved = context.saved_tensors
    found, finite = Factors(index, *saved[:3]), index.isfinite()
    with _torch.enable_grad():
        inputs = [x.detach().double().requires_grad_() for x in saved[3:]]
        total = found.linearised(_torch.where(finite, index, index.new_zeros(())), *inputs)
    return None, *_torch.autograd.grad(
        total, inputs, _torch.where(finite, weights, weights.new_zeros(()))
    )


class _Index(_torch.autograd.Function):  # type: ignore[misc,name-defined]
    @staticmethod
    def forward(context: Any, normalize: bool, *inputs: Any) -> Any:
        # DLPack works whichever numpy PyTorch was built for.
        found = factors_of([np.from_dlpack(x.detach()) for x in inputs], normalize, np.float64)
        index, *others = map(_torch.from_dlpack, found)
        context.save_for_backward(index, *others, *inputs)
        return index

    backward = staticmethod(_torch.autograd.function.once_differentiable(_backward))

"""The index as a JAX function, for `jit`, `vmap`, `grad` and `jvp`. Needs the `jax` extra."""

from functools import partial
from typing import Any

import numpy as np

from ._extras import require
from ._index.frameworks import factors_of, full_shapes
from ._index.gradient import Factors

__all__ = ["whittle_index"]

_jax, _jnp = require("jax", "jax"), require("jax.numpy", "jax")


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
    given = [_jnp.asarray(x) for x in (P0, P1, r0, r1, q0, q1, discount)]
    dtype = _jnp.result_type(float, *given)
    # Half precision is too coarse to work in, and its rows sum only roughly to 1.
    working = _jnp.promote_types(dtype, _jnp.float32)
    normalize = bool(normalize) or working != dtype
    shapes = full_shapes([x.shape for x in given])
    # A matrix in float32 keeps that type, which says how nearly its rows must sum to 1.
    inputs = [
        _jnp.broadcast_to(x if x.dtype == _jnp.float32 else x.astype(working), shape)
        for x, shape in zip(given, shapes, strict=True)
    ]
    return _index(normalize, working, *inputs).astype(dtype)


def _factors(normalize: bool, dtype: Any, inputs: Any) -> Factors:
    def on_host(*arrays: Any) -> tuple[Any, ...]:
        return tuple(factors_of(arrays, normalize, np.dtype(dtype)))

    results = tuple(_jax.ShapeDtypeStruct(inputs[k].shape, dtype) for k in (2, 0, 0, 0))
    return Factors(*_jax.pure_callback(on_host, results, *inputs, vmap_method="broadcast_all"))


def _value(normalize: bool, dtype: Any, *inputs: Any) -> Any:
    return _factors(normalize, dtype, inputs).index


def _tangent(normalize: bool, dtype: Any, inputs: Any, tangents: Any) -> tuple[Any, Any]:
    found = _factors(normalize, dtype, inputs)
    prices = _jnp.where(_jnp.isfinite(found.index), found.index, 0)
    return found.index, _jax.jvp(partial(found.linearised, prices), inputs, tangents)[1]


_index = _jax.custom_jvp(_value, nondiff_argnums=(0, 1))
_index.defjvp(_tangent)

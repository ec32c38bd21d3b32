"""The index as a JAX function, for `jit`, `vmap`, `grad` and `jvp`. Needs the `jax` extra."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from functools import partial
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._bridge import buffers
from ._bridge.faults import ADVICE
from ._bridge.layout import row_tolerance
from ._extras import require
from ._index import frameworks
from ._index.frameworks import INPUTS, MASKS
from ._index.solve import tolerates
from ._input import numbers

if TYPE_CHECKING:
    import jax

    # A constant stays an array of numpy's, so that JAX does not round it.
    Array: TypeAlias = jax.Array | NDArray[Any]
    # The changes of the inputs that move, and the change of the index.
    _Pair: TypeAlias = tuple[Sequence[Array], Array]

__all__ = ["whittle_index"]
# Completion offers only those.
__dir__ = __all__.copy

_jax = require("jax", "jax")
_jnp = require("jax.numpy", "jax")
_ffi = require("jax.ffi" if hasattr(_jax, "ffi") else "jax.extend.ffi", "jax")
_TARGET = "whittle_rs"
_ffi.register_ffi_target(_TARGET, buffers.xla_handler(), platform="cpu")

# By default JAX has no float64. Such a number travels as its bits: a last axis of two of these.
_BITS = np.dtype(np.uint32)


def whittle_index(
    P0: ArrayLike | Sequence[object],
    P1: ArrayLike | Sequence[object],
    r0: ArrayLike | Sequence[object],
    r1: ArrayLike | Sequence[object],
    *,
    discount: ArrayLike | Sequence[object],
    q0: ArrayLike | Sequence[object] = 0.0,
    q1: ArrayLike | Sequence[object] = 1.0,
    can_act: ArrayLike | Sequence[object] = True,
    can_rest: ArrayLike | Sequence[object] = True,
    normalize: bool = False,
    errors: Literal["raise", "status"] = "raise",
    threads: int | None = None,
) -> jax.Array:
    """The proven Whittle index, differentiable in every array. See `whittle_rs.Arm` for those.

    An arm without an index gives NaN, and adds nothing to any derivative. So does an arm with bad
    values under `errors="status"`, and one without a gradient if the call is differentiated. A
    forbidden action gives an infinite index, which adds nothing either. Mask both before a
    nonlinear loss. The index and its derivatives are worked out on the host in float64, and
    rounded last to the inputs' dtype. Asking for a second derivative raises an error.

    The result keeps the caller's dtype and device. `jit`, `vmap`, `shard_map` and forward and
    reverse derivatives all work. A Python or numpy number keeps all its digits, unless JAX has
    rounded it as the argument of a jitted function. JAX 0.4 may lose the error for a bad input
    under `jit` or `vmap`, and every result is then NaN.

    >>> import jax
    >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
    >>> def broken(discount):
    ...     return wr.jax.whittle_index(P0, P1, [0, -4], -1, discount=discount)[1]
    >>> round(float(jax.grad(broken)(0.9)), 1)
    18.9
    """
    given = (P0, P1, r0, r1, q0, q1, discount)
    inputs = [_array(name, x) for name, x in zip(INPUTS, given, strict=True)]
    masks = [_array(name, x) for name, x in zip(MASKS, (can_rest, can_act), strict=True)]
    shapes = frameworks.aligned_shapes([x.shape for x in inputs + masks])
    # A Python number has no say in the dtype.
    typed = (x if np.isscalar(x) else array for x, array in zip(given, inputs, strict=True))
    dtype = _jnp.result_type(float, *typed)
    working = _jnp.promote_types(dtype, np.float32)

    def tolerance(matrix: Array) -> float:
        epsilon = max(float(_jnp.finfo(x).eps) for x in (_jnp.result_type(float, matrix), dtype))
        return row_tolerance(epsilon, shapes[0][-1], bool(normalize))

    def prepared(x: Array, shape: tuple[int, ...]) -> Array:
        if isinstance(x, np.ndarray):
            return _bits(x.reshape(shape))
        return x.reshape(shape).astype(np.float32 if x.dtype == np.float32 else working)

    arms = list(map(prepared, inputs + masks, shapes))
    arms = _varying_as(arms, arms)
    tolerances = tolerance(inputs[0]), tolerance(inputs[1])
    options = buffers.Options(tolerances, tolerates(errors), numbers.thread_count(threads))
    index: jax.Array = _index(options, working, *arms)
    # Outside `jit`, a bad input is reported here. Old versions of JAX may lose a later error.
    _jax.block_until_ready(_jax.lax.stop_gradient(index))
    return index.astype(dtype)


def _array(name: str, value: object) -> Array:
    """A JAX array; or one of numpy's, for a constant that JAX might round."""
    is_constant = not any(isinstance(x, _jax.Array) for x in _jax.tree.leaves(value))
    array = (
        numbers.real_array(name, value)
        if is_constant and not _is_half(value)
        else _jnp.asarray(value)
    )
    if _jnp.iscomplexobj(array):
        raise frameworks.refuse_complex(name, array.dtype)
    # The core checks a mask whose values are not known yet.
    if name in MASKS and not isinstance(array, _jax.core.Tracer):
        numbers.mask(name, np.asarray(array))
    return array


def _is_half(value: object) -> bool:
    return isinstance(value, np.ndarray | np.generic) and value.dtype == _jnp.bfloat16


def _bits(x: Array) -> NDArray[np.uint32]:
    return np.ascontiguousarray(x, np.float64).view(_BITS).reshape(*x.shape, 2)


def _mesh_axes(x: Array) -> frozenset[Hashable]:
    """Returns the axes of a `shard_map` over which the array varies.

    JAX versions differ in where.
    """
    if not isinstance(x, _jax.core.Tracer):
        return frozenset()
    if hasattr(x.aval, "manual_axis_type"):
        return frozenset(x.aval.manual_axis_type.varying)
    return frozenset(getattr(x.aval, "vma", ()))


def _varying_as(inputs: Sequence[Array], arrays: Sequence[Array]) -> list[Array]:
    """The arrays, marked as varying over every axis of a `shard_map` that any of `inputs` does.

    JAX takes an unmarked array to be the same on all devices, and sums derivatives accordingly.
    """
    axes = frozenset().union(*map(_mesh_axes, inputs))

    def marked(x: Array) -> Any:
        if not (missing := tuple(sorted(axes - _mesh_axes(x), key=str))):
            return x
        if hasattr(_jax.lax, "pcast"):
            return _jax.lax.pcast(x, missing, to="varying")
        return _jax.lax.pvary(x, missing)

    return list(map(marked, arrays))


def _core(
    settings: str, outputs: Sequence[Array | jax.ShapeDtypeStruct], *inputs: Array
) -> list[Array]:
    """Calls the core for results like `outputs`: directly on a CPU, and else through Python."""
    results = [_jax.ShapeDtypeStruct(x.shape, x.dtype) for x in outputs]
    direct = _ffi.ffi_call(_TARGET, results, vmap_method="expand_dims")
    found = _jax.lax.platform_dependent(
        *inputs,
        cpu=lambda *inputs: list(direct(*inputs, settings=settings, **ADVICE)),
        default=partial(_through_python, settings, results),
    )
    return _varying_as(inputs, found)


def _through_python(
    settings: str, results: Sequence[jax.ShapeDtypeStruct], *inputs: Array
) -> list[Array]:
    """The callback's thread may not have float64 switched on, so it sees only the bits of one."""
    recast = _jax.lax.bitcast_convert_type
    inputs = tuple(recast(x, _BITS) if x.dtype == np.float64 else x for x in inputs)
    packed = [
        _jax.ShapeDtypeStruct((*x.shape, 2), _BITS) if x.dtype == np.float64 else x for x in results
    ]
    rank = inputs[0].ndim

    def numbers_of(x: Array) -> NDArray[Any]:
        return (
            np.ascontiguousarray(x).view(np.float64)[..., 0] if x.dtype == _BITS else np.asarray(x)
        )

    def on_host(*arrays: Array) -> list[NDArray[Any]]:
        # Each `vmap` has put an axis in front.
        mapped = np.broadcast_shapes(*(x.shape[: arrays[0].ndim - rank] for x in arrays))
        outputs = [np.empty(mapped + x.shape, x.dtype) for x in packed]
        buffers.run(settings, map(numbers_of, arrays), list(map(numbers_of, outputs)))
        return outputs

    found = _jax.pure_callback(on_host, packed, *inputs, vmap_method="expand_dims")
    return [
        x if x.dtype == like.dtype else recast(x, like.dtype)
        for x, like in zip(found, results, strict=True)
    ]


def _solve(
    options: buffers.Options, dtype: np.dtype[Any], *arms: Array, is_differentiated: bool
) -> list[Array]:
    """The index in `dtype`, and the bits of its float64."""
    shape = frameworks.index_shape([x.shape[:-1] if x.dtype == _BITS else x.shape for x in arms])
    outputs = [_jax.ShapeDtypeStruct(shape, dtype), _jax.ShapeDtypeStruct((*shape, 2), _BITS)]
    return _core(
        buffers.settings("index", options, [is_differentiated] * len(INPUTS)), outputs, *arms
    )


def _with_tangent(
    options: buffers.Options, dtype: np.dtype[Any], arms: Sequence[Array], tangents: Sequence[Array]
) -> tuple[Array, Array]:
    arms = _once(arms)
    index, bits = _solve(options, dtype, *arms, is_differentiated=True)
    moving = [
        x.dtype != _BITS and not isinstance(tangent, _jax.custom_derivatives.SymbolicZero)
        for x, tangent in zip(arms[: len(INPUTS)], tangents, strict=False)
    ]
    changes = list(compress(tangents, moving))
    if not changes:
        return index, _jnp.zeros_like(index)

    # This is JAX's one public way to give a linear map its transpose that also works under `vmap`.
    # It is meant for square maps, so both take and return a pair, half of which is zero.
    def forward(_: object, pair: _Pair) -> _Pair:
        settings = buffers.settings("forward", options, moving)
        (change,) = _core(settings, [index], *arms, bits, *pair[0])
        return list(map(_jnp.zeros_like, pair[0])), change

    def backward(_: object, pair: _Pair) -> _Pair:
        settings = buffers.settings("backward", options, moving)
        return _core(settings, pair[0], *arms, bits, pair[1]), _jnp.zeros_like(pair[1])

    def zero(arrays: Sequence[Array]) -> Any:
        """Returns 0 as an empty sum, since JAX transposes only what is linear in its inputs."""
        return sum(x.ravel()[:0].sum(dtype=dtype) for x in arrays)

    pair = (changes, _jnp.broadcast_to(zero(changes), index.shape))
    zeros, change = _jax.lax.custom_linear_solve(
        lambda x: x, pair, forward, backward, symmetric=True
    )
    return index, change + zero(zeros)


def _refuse(*_: object) -> None:
    raise ValueError(frameworks.NO_SECOND_DERIVATIVE)


# The identity, except that it has no derivative.
_once = _jax.custom_jvp(lambda x: x)
_once.defjvp(_refuse)

_differentiable = _jax.custom_jvp(
    lambda *given: _solve(*given, is_differentiated=False)[0], nondiff_argnums=(0, 1)
)
_differentiable.defjvp(_with_tangent, symbolic_zeros=True)
_index = _jax.jit(_differentiable, static_argnums=(0, 1))

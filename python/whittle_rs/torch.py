"""The index as a PyTorch function with derivatives. Needs the `torch` extra."""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial, reduce
from itertools import compress
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ._bridge import buffers
from ._bridge.layout import row_tolerance
from ._errors import ModelError
from ._extras import require
from ._index import frameworks
from ._index.frameworks import INPUTS, MASKS
from ._index.solve import tolerates
from ._input import numbers

if TYPE_CHECKING:
    from torch import Tensor
    from torch.autograd.function import FunctionCtx as _Context

__all__ = ["whittle_index"]
# Completion offers only those.
__dir__ = __all__.copy

_torch = require("torch", "torch")
_Function: Any = _torch.autograd.Function
# PyTorch 2.2 cannot say.
_is_compiling = getattr(_torch.compiler, "is_compiling", lambda: False)
# How many tensors describe the arms, and how many those and their index.
_ARMS = len(INPUTS + MASKS)
_SOLVED = _ARMS + 1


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
) -> Tensor:
    """The proven Whittle index, differentiable in every array. See `whittle_rs.Arm` for those.

    An arm without an index gives NaN, and adds nothing to any derivative. So does an arm with bad
    values under `errors="status"`, and one without a gradient if the call is differentiated. A
    forbidden action gives an infinite index, which adds nothing either. Mask both before a
    nonlinear loss. The index and its derivatives are worked out on the host in float64, and
    rounded last to the inputs' dtype. Asking for a second derivative raises an error.

    The result keeps the caller's dtype and device. `vmap`, `torch.compile`, `torch.export` and
    forward and reverse derivatives all work, and tensors may stand in lists. PyTorch 2.2 raises an
    error if it must export the call, or compile a whole graph with lists or numpy arrays among the
    arguments. Without PyTorch, `wr.torch` raises `ImportError`, and `hasattr(wr, "torch")`
    is false.

    >>> import torch
    >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
    >>> discount = torch.tensor(0.9, requires_grad=True)
    >>> wr.torch.whittle_index(P0, P1, [0, -4], -1, discount=discount)[1].backward()
    >>> round(discount.grad.item(), 1)
    18.9
    """
    given = (P0, P1, r0, r1, q0, q1, discount, can_rest, can_act)
    tensors = _tensors_in(given)
    types = [x.dtype for x in tensors if x.dtype.is_floating_point] or [_torch.get_default_dtype()]
    arms = [_tensor(name, x) for name, x in zip(INPUTS + MASKS, given, strict=True)]
    # A device may have no float64, so the index is rounded before it moves.
    options = bool(normalize), tolerates(errors), numbers.thread_count(threads)
    index: Tensor = _index(*options, *arms).to(reduce(_torch.promote_types, types))
    return index.to(tensors[0].device) if tensors else index


def _tensors_in(value: object) -> list[Tensor]:
    """The tensors of an argument, which may be one, or have some in nested lists."""
    if isinstance(value, list | tuple):
        return [x for item in value if type(item) is not float for x in _tensors_in(item)]
    return [value] if isinstance(value, _torch.Tensor) else []


def _tensor(name: str, value: object) -> Tensor:
    """The argument as one tensor on the host. A constant keeps all its digits."""
    if isinstance(value, _torch.Tensor):
        if value.dtype.is_complex:
            raise frameworks.refuse_complex(name, value.dtype)
        return value.cpu()
    if isinstance(value, list | tuple) and (_tensors_in(value) or _is_compiling()):
        items = [_tensor(f"{name}[{k}]", item) for k, item in enumerate(value)]
        for k, item in enumerate(items):
            if item.shape != items[0].shape:
                shapes = f"{tuple(item.shape)} but {name}[0] has {tuple(items[0].shape)}"
                raise ModelError(f"{name} is ragged: {name}[{k}] has shape {shapes}", argument=name)
        dtype = reduce(_torch.promote_types, [item.dtype for item in items])
        return _torch.stack([item.to(dtype) for item in items])
    if isinstance(value, bool | int | float):
        return _torch.tensor(value, dtype=_torch.float64, device="cpu")
    if _is_compiling():
        return _torch.as_tensor(value, device="cpu")
    # DLPack works whichever numpy PyTorch was built for.
    array = numbers.real_array(name, value)
    dtype = array.dtype.type if array.dtype.kind == "f" and array.itemsize < 8 else np.float64
    return _torch.from_dlpack(np.array(array, dtype, order="C"))


class _Call(NamedTuple):
    """What an operator needs beside its tensors."""

    options: buffers.Options
    moving: tuple[bool, ...] = (False,) * len(INPUTS)
    # How many axes `vmap` has put in front. A gradient is not summed along those.
    mapped: int = 0

    def watching(self, arms: Sequence[Tensor]) -> _Call:
        """The same call for the index, with its inputs moving if a derivative may be asked for."""
        in_reverse = _torch.is_grad_enabled() and any(x.requires_grad for x in arms)
        if in_reverse or _torch.autograd.forward_ad._current_level >= 0:
            return self._replace(moving=(True,) * len(INPUTS))
        return self

    def of(self, task: buffers.Task, *tensors: Tensor) -> Tensor | tuple[Tensor, ...]:
        settings = buffers.settings(task, self.options, self.moving)
        operator = getattr(_torch.ops.whittle_rs, task)
        # The functions below, which call this, have taken care of the derivatives.
        with _torch._C._AutoDispatchBelowAutograd():
            return operator(settings, self.moving, self.mapped, *tensors)


@_torch.compiler.allow_in_graph  # type: ignore[untyped-decorator]
def _index(normalize: bool, tolerant: bool, threads: int | None, *given: Tensor) -> Tensor:
    shapes = frameworks.aligned_shapes([x.shape for x in given])

    def tolerance(matrix: Tensor) -> float:
        epsilon = _torch.finfo(matrix.dtype).eps if matrix.is_floating_point() else 0.0
        return row_tolerance(epsilon, int(shapes[0][-1]), normalize)

    arms = [
        (x if x.dtype == _torch.float32 else x.double()).reshape(shape)
        for x, shape in zip(given, shapes, strict=True)
    ]
    options = buffers.Options((tolerance(given[0]), tolerance(given[1])), tolerant, threads)
    return _Index.apply(_Call(options).watching(arms), *arms)


# The three operators, which `torch.compile` calls without looking inside.


def _operate(
    task: buffers.Task,
    computes: bool,
    settings: str,
    moving: Sequence[bool],
    mapped: int,
    *tensors: Tensor,
) -> Tensor | tuple[Tensor, ...]:
    """Runs one task of the core, or without `computes` only makes results of the right shapes.

    The tensors are the arms, then their index, and then its weights or the inputs' changes.
    """
    solved = tensors[:_SOLVED]
    further = tensors[_SOLVED:]
    inputs = [*solved, *(compress(further, moving) if task == "forward" else further)]
    shape = frameworks.index_shape([x.shape for x in inputs])
    if task == "backward":
        # An input that does not move gets one zero.
        results = [
            x.new_empty((*shape[:mapped], *x.shape[mapped:]))
            if moves
            else x.new_zeros(shape[:mapped])
            for x, moves in zip(solved, moving, strict=False)
        ]
    else:
        results = [solved[0].new_empty(shape, dtype=_torch.float64)]
    if computes:
        wanted = [k for k in range(len(results)) if task != "backward" or moving[k]]
        # DLPack works whichever numpy PyTorch was built for, but what it lends is read-only.
        outputs = [np.empty_like(np.from_dlpack(results[k])) for k in wanted]
        buffers.run(settings, (np.from_dlpack(x.detach()) for x in inputs), outputs)
        for k, output in zip(wanted, outputs, strict=True):
            results[k] = _torch.from_dlpack(output)
    return tuple(results) if task == "backward" else results[0]


def _define(task: buffers.Task, inputs: int, outputs: int) -> None:
    """Defines an operator.

    Its tensors are listed singly, since some batching takes no list of them.
    """
    arguments = ", ".join(f"Tensor x{k}" for k in range(inputs))
    results = ", ".join(["Tensor"] * outputs)
    _library.define(f"{task}(str settings, bool[] moving, int mapped, {arguments}) -> ({results})")
    _library.impl(task, partial(_operate, task, True), "CPU")
    _library.impl(task, partial(_operate, task, False), "Meta")


def _differentiable_index(settings: str, _: Sequence[bool], mapped: int, *arms: Tensor) -> Tensor:
    """Differentiates the index in a graph from `torch.export`, which keeps only the operator."""
    return _Index.apply(_Call(buffers.options_of(settings), mapped=mapped).watching(arms), *arms)


_library = _torch.library.Library("whittle_rs", "FRAGMENT")
_define("index", _ARMS, 1)
_library.impl("index", _differentiable_index, "Autograd")
_define("forward", _SOLVED + len(INPUTS), 1)
_define("backward", _SOLVED + 1, len(INPUTS))


# Their derivatives. The last two are linear in the changes or the weights, and each is the
# transpose of the other.


def _forward(call: _Call, solved: Sequence[Tensor], changes: Sequence[Tensor | None]) -> Tensor:
    """The change of the index. An input that does not move has None for its own."""
    moving = tuple(x is not None for x in changes)
    given = (_torch.zeros((), device="cpu") if x is None else x for x in changes)
    return _Forward.apply(call._replace(moving=moving), *_Once.apply(*solved), *given)


def _backward(
    call: _Call, solved: Sequence[Tensor], weights: Tensor | None, moving: Sequence[bool]
) -> list[Tensor | None]:
    """The derivatives by the inputs that move, and None for the others."""
    if weights is None:
        return [None] * len(INPUTS)
    found = _Backward.apply(call._replace(moving=tuple(moving)), *_Once.apply(*solved), weights)
    return [x if moves else None for x, moves in zip(found, moving, strict=True)]


class _Operator(_Function):  # type: ignore[misc]
    @staticmethod
    def setup_context(context: _Context, inputs: Any, output: Tensor) -> None:
        context.call, *tensors = inputs
        solved = tensors[:_SOLVED] if len(tensors) > _ARMS else [*tensors, output]
        context.save_for_backward(*solved)
        context.save_for_forward(*solved)
        context.set_materialize_grads(False)

    @classmethod
    def vmap(
        cls, _: object, axes: Sequence[int | None], call: _Call, *tensors: Tensor
    ) -> tuple[object, object]:
        in_front = [
            x.unsqueeze(0) if axis is None else x.movedim(axis, 0)
            for x, axis in zip(tensors, axes[1:], strict=True)
        ]
        # A mapped tensor hides whether it requires a gradient.
        call = call.watching(in_front) if cls is _Index else call
        return cls.apply(call._replace(mapped=call.mapped + 1), *in_front), 0


class _Index(_Operator):
    @staticmethod
    def forward(call: _Call, *arms: Tensor) -> Tensor | tuple[Tensor, ...]:
        return call.of("index", *arms)

    @staticmethod
    def jvp(context: _Context, _: None, *changes: Tensor | None) -> Tensor | tuple[Tensor, ...]:
        return _forward(_Call(context.call.options), context.saved_tensors, changes[: len(INPUTS)])

    @staticmethod
    def backward(context: _Context, weights: Tensor | None) -> tuple[Tensor | None, ...]:
        moving = context.needs_input_grad[1 : 1 + len(INPUTS)]
        found = _backward(_Call(context.call.options), context.saved_tensors, weights, moving)
        return None, *found, *[None] * len(MASKS)


class _Forward(_Operator):
    @staticmethod
    def forward(call: _Call, *tensors: Tensor) -> Tensor | tuple[Tensor, ...]:
        return call.of("forward", *tensors)

    @staticmethod
    def jvp(context: _Context, _: None, *changes: Tensor | None) -> Tensor | tuple[Tensor, ...]:
        return _forward(context.call, context.saved_tensors, changes[_SOLVED:])

    @staticmethod
    def backward(context: _Context, weights: Tensor | None) -> tuple[Tensor | None, ...]:
        found = _backward(context.call, context.saved_tensors, weights, context.call.moving)
        return None, *[None] * _SOLVED, *found


class _Backward(_Operator):
    @staticmethod
    def forward(call: _Call, *tensors: Tensor) -> Tensor | tuple[Tensor, ...]:
        return call.of("backward", *tensors)

    @staticmethod
    def jvp(context: _Context, _: None, *changes: Tensor | None) -> Tensor | tuple[Tensor, ...]:
        return _Backward.apply(context.call, *_Once.apply(*context.saved_tensors), changes[-1])

    @staticmethod
    def backward(context: _Context, *changes: Tensor | None) -> tuple[Tensor | None, ...]:
        given = [
            x if moves else None for x, moves in zip(changes, context.call.moving, strict=True)
        ]
        return None, *[None] * _SOLVED, _forward(context.call, context.saved_tensors, given)


class _Once(_Function):  # type: ignore[misc]
    """The identity, except that it has no derivative. Every second derivative passes through."""

    @staticmethod
    def forward(*tensors: Tensor) -> Tensor | tuple[Tensor, ...]:
        return tuple(x.view_as(x) for x in tensors)

    @staticmethod
    def setup_context(context: _Context, inputs: Any, output: Tensor) -> None:
        pass

    @classmethod
    def vmap(cls, _: object, axes: Sequence[int | None], *tensors: Tensor) -> tuple[object, object]:
        return cls.apply(*tensors), axes

    @staticmethod
    def backward(*_: object) -> tuple[Tensor | None, ...]:
        raise RuntimeError(frameworks.NO_SECOND_DERIVATIVE)

    jvp = backward

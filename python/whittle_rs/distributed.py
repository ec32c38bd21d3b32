"""Batches larger than one machine, with Dask (`whittle-rs[dask]`)."""

from typing import Any

import numpy as np

from ._arm.arm import Arm
from ._errors import WhittleError, prefixed
from ._extras import require
from ._index.solve import whittle_index as _local_index
from ._input.numbers import Floats, real_array, thread_count

__all__ = ["whittle_index"]

# Each argument, and how many of its last axes run over states.
_STATE_AXES = {"P0": 2, "P1": 2, "r0": 1, "r1": 1, "q0": 1, "q1": 1, "discount": 0}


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
    threads: int = 1,
) -> Any:
    """`whittle_rs.whittle_index` as a lazy Dask array, with one task for each chunk of arms.

    Any argument may be a Dask array. Shapes are checked now, and values on computing. A task uses
    one thread, since a worker already runs a task on each of its cores; raise `threads` only for
    workers that run fewer.
    """
    da = require("dask.array", "dask")
    given = dict(zip(_STATE_AXES, (P0, P1, r0, r1, q0, q1, discount), strict=True))
    arrays = {k: x if isinstance(x, da.Array) else real_array(k, x) for k, x in given.items()}
    # Stand-ins of the same shapes, which take no memory.
    blanks = {k: np.broadcast_to(np.zeros((), x.dtype), x.shape) for k, x in arrays.items()}
    arm = Arm(**blanks, normalize=normalize)
    batch = arm.batch_shape

    # blockwise joins the chunks of any axis that the output lacks, and broadcasts the rest.
    arms = tuple(f"arm{axis}" for axis in range(len(batch)))
    operands: list[Any] = []
    for name, array in arrays.items():
        own = min(_STATE_AXES[name], array.ndim)
        leading = array.ndim - own
        whole = dict.fromkeys(range(leading, array.ndim), -1)
        axes = (*arms[len(arms) - leading :], *("state", "next")[:own])
        operands += [da.asarray(array).rechunk(whole), axes]
    chunks, _ = da.core.unify_chunks(*operands)
    # Arm numbers, so that an error can say which chunk it is from.
    for axis, size in zip(arms, batch, strict=True):
        operands += [da.arange(size, chunks=(chunks[axis],)), (axis,)]
    return da.blockwise(
        _solve_chunk,
        (*arms, "state"),
        *operands,
        concatenate=True,
        meta=np.empty((0,) * (len(batch) + 1)),
        normalize=normalize,
        threads=thread_count(threads),
    )


def _solve_chunk(*blocks: Any, normalize: bool, threads: int) -> Floats:
    arguments, numbers = blocks[: len(_STATE_AXES)], blocks[len(_STATE_AXES) :]
    named = dict(zip(_STATE_AXES, arguments, strict=True))
    try:
        return _local_index(**named, normalize=normalize, threads=threads)
    except WhittleError as error:
        corner = [int(along[0]) for along in numbers]
        raise prefixed(error, f"counting from the chunk's first arm, {corner}") from None

"""Batches larger than one machine, with Dask (`whittle-rs[dask]`)."""

import math
import sys
from typing import TYPE_CHECKING, Any, Literal, overload

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._arm.arm import Arm
from ._bridge import OWN_AXES
from ._errors import ModelError, WhittleError, prefixed, public
from ._extras import require
from ._index.frameworks import INPUTS, MASKS
from ._index.solve import solve, tolerates
from ._index.solve import whittle_index as _local_index
from ._input.door import Door
from ._input.labels import STATE
from ._input.numbers import Floats, real_array, thread_count

if TYPE_CHECKING:
    from dask.array import Array

__all__ = ["whittle_index"]
# Completion offers only those.
__dir__ = __all__.copy

# Each argument, and how many of its last axes run over states.
_STATE_AXES = dict(zip(INPUTS + MASKS, OWN_AXES, strict=True))


@overload
def whittle_index(
    P0: ArrayLike,
    P1: ArrayLike,
    r0: ArrayLike,
    r1: ArrayLike,
    *,
    discount: ArrayLike,
    q0: ArrayLike = 0.0,
    q1: ArrayLike = 1.0,
    normalize: bool = False,
    threads: int = 1,
    errors: Literal["raise"] = "raise",
    can_act: ArrayLike = True,
    can_rest: ArrayLike = True,
) -> "Array": ...
@overload
def whittle_index(
    P0: ArrayLike,
    P1: ArrayLike,
    r0: ArrayLike,
    r1: ArrayLike,
    *,
    discount: ArrayLike,
    q0: ArrayLike = 0.0,
    q1: ArrayLike = 1.0,
    normalize: bool = False,
    threads: int = 1,
    errors: Literal["status"],
    can_act: ArrayLike = True,
    can_rest: ArrayLike = True,
) -> "tuple[Array, Array]": ...
@public
def whittle_index(
    P0: ArrayLike,
    P1: ArrayLike,
    r0: ArrayLike,
    r1: ArrayLike,
    *,
    discount: ArrayLike,
    q0: ArrayLike = 0.0,
    q1: ArrayLike = 1.0,
    normalize: bool = False,
    threads: int = 1,
    errors: Literal["raise", "status"] = "raise",
    can_act: ArrayLike = True,
    can_rest: ArrayLike = True,
) -> "Array | tuple[Array, Array]":
    """`whittle_rs.whittle_index` as a lazy Dask array, with one task for each chunk of arms.

    Any argument may be a Dask array, an xarray, or a stored array such as Zarr's or HDF5's. None is
    read here: shapes and labels are checked now, and values on computing. A task uses one thread,
    since a worker already runs a task on each of its cores; raise `threads` only for workers that
    run fewer.

    With `errors="status"` the result is a pair of lazy arrays, the index and the `Status` of each
    arm, and an arm without an index has NaN and fails nothing. Compute both together, with
    `dask.compute`, to solve each arm once.

    >>> P0, P1 = [[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]]
    >>> lazy = wr.distributed.whittle_index(P0, P1, [0, -4], -1, discount=[0.5, 0.9])
    >>> lazy.compute()[:, 1].round(2)
    array([ 5.86, 10.83])
    """
    da = require("dask.array", "dask")
    door = Door()
    tolerant = tolerates(errors)
    arrays = {}
    given = (P0, P1, r0, r1, q0, q1, discount, can_rest, can_act)
    for name, value in zip(_STATE_AXES, given, strict=True):
        door.note(name, value, (STATE,) * _STATE_AXES[name])
        arrays[name] = _unread(name, value)
    # Stand-ins of the same shapes, which take no memory.
    blanks: dict[str, Any] = {
        name: np.broadcast_to(np.zeros((), bool if name in MASKS else x.dtype), x.shape)
        for name, x in arrays.items()
    }
    arm = Arm(**blanks, normalize=normalize)
    batch = arm.batch_shape

    # blockwise joins the chunks of any axis that the output lacks, and broadcasts the rest.
    arms = tuple(f"arm{axis}" for axis in range(len(batch)))
    operands: list[object] = []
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
    solved = da.blockwise(
        _solve_chunk,
        (*arms, "state"),
        *operands,
        concatenate=True,
        adjust_chunks={"state": lambda n: n + tolerant},
        meta=np.empty((0,) * (len(batch) + 1)),
        normalize=normalize,
        threads=thread_count(threads),
        errors=errors,
    )
    return solved if errors == "raise" else (solved[..., :-1], solved[..., -1].astype(np.uint8))


def _unread(name: str, value: Any) -> Any:
    """A Dask array for whatever is lazy or stored, and a numpy array for the rest."""
    da = require("dask.array", "dask")
    xarray = sys.modules.get("xarray")
    if xarray and isinstance(value, xarray.DataArray):
        value = (value if value.chunks else value.chunk("auto")).data
    elif hasattr(value, "chunks") and not isinstance(value, da.Array):
        # The store's own chunks may be a few arms each, and Dask joins them to a good size.
        value = da.from_array(value)
    if not isinstance(value, da.Array):
        return real_array(name, value)
    if any(math.isnan(size) for size in value.shape):
        rule = "call its compute_chunk_sizes() first"
        raise ModelError(
            f"{name} has chunks of unknown size, so its shape is {value.shape}; {rule}",
            argument=name,
        )
    return value


def _solve_chunk(*blocks: NDArray[Any], normalize: bool, threads: int, errors: str) -> Floats:
    """The indices; under `errors="status"`, with the status as one more column."""
    arguments = blocks[: len(_STATE_AXES)]
    numbers = blocks[len(_STATE_AXES) :]
    named: dict[str, Any] = dict(zip(_STATE_AXES, arguments, strict=True))
    # Otherwise a chunk of n arms that share their matrices would look like rewards by transition.
    named["P1"] = named["P1"][(None,) * (len(numbers) + 2 - named["P1"].ndim)]
    # An arm that forbids nothing is solved sooner.
    named |= {name: True for name in MASKS if named[name].ndim == 0 and named[name] == 1}
    if errors == "status":
        solution = solve(Arm(**named, normalize=normalize), errors="status", threads=threads)
        return np.concatenate([solution.index, np.asarray(solution.status)[..., None]], axis=-1)
    try:
        return _local_index(**named, normalize=normalize, threads=threads)
    except WhittleError as error:
        corner = [int(along[0]) for along in numbers]
        raise prefixed(error, f"counting from the chunk's first arm, {corner}") from None

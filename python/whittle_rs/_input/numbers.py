"""Whatever a caller passes, as real numbers. Arrays are viewed, never copied or scanned."""

import numbers
import operator
import reprlib
import sys
from collections.abc import Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._errors import ModelError
from .._extras import require
from .._types import Seed
from . import columns

Floats: TypeAlias = NDArray[np.float64]
# A result that is one value for a single arm, an array for a batch, and a list for a list of arms.
# No type checker knows an arm's shape, so a union would reject every use that is not guarded.
ByShape: TypeAlias = Any
Mask: TypeAlias = NDArray[np.bool_]
# What has come through a `Door`: a float, or an array of any real dtype, dense or sparse. Which of
# those it is follows from the argument, which no type checker can tell.
Numbers: TypeAlias = Any

# How far from 1 probabilities may sum.
ROW_TOLERANCE = 1e-6
# A chance below this share of its total is what rounding leaves of 0, as in `1 - .8 - .2`.
RESIDUE = 2.0**-50

_REAL_KINDS = "fiub"
# numpy's own limit on axes; it also ends the walk of a list that contains itself.
_DEEPEST = 64


def fault(name: str, position: Sequence[int], value: object, rule: str) -> ModelError:
    """The error for one bad entry."""
    where = f"[{', '.join(str(k) for k in position)}]" if len(position) else ""
    shown = value.item() if isinstance(value, np.generic) else value
    message = f"{name}{where} is {reprlib.repr(shown)}; {rule}"
    return ModelError(message, argument=name, position=position)


def check(name: str, values: NDArray[Any], good: ArrayLike, rule: str) -> None:
    """Raise for the first of `values` at which `good` is false."""
    if not np.all(good):
        position = first_true(~np.asarray(good))
        raise fault(name, position, values[position], rule)


def chances(name: str, values: Floats, rule: str, most: float = 1.0) -> Floats:
    """Checks that the values lie between 0 and `most` but for rounding, and clips them to that."""
    if np.all((values >= 0) & (values <= most)):
        return values
    check(name, values, (values >= -RESIDUE) & (values <= most + RESIDUE), rule)
    return np.asarray(np.clip(values, 0, most))


def distributions(name: str, values: Floats) -> Floats:
    """Checks that the values are chances that sum to 1 along the last axis, and rescales them."""
    check(name, values, np.isfinite(values) & (values >= -RESIDUE), "it must be a chance")
    values = np.maximum(values, 0)
    sums = np.asarray(values.sum(axis=-1))
    if (is_off := np.abs(sums - 1) > ROW_TOLERANCE).any():
        position = first_true(is_off)
        message = fault(f"the sum of {name}", position, sums[position], "it must be 1")
        raise ModelError(str(message), argument=name, position=position)
    return np.asarray(values / sums[..., None])


def mask(name: str, values: NDArray[Any]) -> Mask:
    """Returns booleans from booleans or from 0 and 1.

    Other numbers may mean states, and are refused.
    """
    if values.dtype.kind != "b":
        rule = f"{name} has dtype {values.dtype}, so it must have only 0 and 1, as a boolean mask"
        check(name, values, (values == 0) | (values == 1), rule)
    return values.astype(np.bool_, copy=False)


def whole_number(name: str, value: Any, least: int, most: float = sys.maxsize) -> int:
    """`value` as an int within the bounds. A float is accepted if it is whole."""
    try:
        whole = isinstance(value, float | np.floating) and float(value).is_integer()
        number = int(value) if whole else operator.index(value)
    except TypeError:
        raise fault(name, (), value, "it must be a whole number") from None
    if not least <= number <= most:
        bound = f"at least {least}" if number < least else f"at most {most}"
        raise fault(name, (), value, f"it must be {bound}")
    return number


def one_number(name: str, value: object, finite: bool = False) -> float:
    array = float_array(name, value)
    if array.ndim or np.isnan(array) or (finite and np.isinf(array)):
        raise fault(name, (), value, f"it must be one {'finite ' * finite}number")
    return float(array)


def generator(seed: Seed) -> np.random.Generator:
    if seed is None or isinstance(seed, np.random.Generator):
        return np.random.default_rng(seed)
    return np.random.default_rng(whole_number("seed", seed, 0, np.inf))


def thread_count(threads: int | None) -> int | None:
    return None if threads is None else whole_number("threads", threads, 1)


def is_sparse(value: object) -> bool:
    # Nobody can hold a sparse matrix without having imported scipy.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def compressed(n: int, rows: NDArray[Any], targets: NDArray[Any], values: NDArray[Any]) -> Numbers:
    """A scipy matrix, in which repeated entries add up."""
    return require("scipy.sparse", "scipy").csr_array((values, (rows, targets)), shape=(n, n))


def real_array(name: str, value: Any) -> NDArray[Any]:
    """`value` as a plain array of a real dtype."""
    if type(value) is np.ndarray and value.dtype.kind in _REAL_KINDS:
        return value
    _refuse_masked(name, value, ())
    value = columns.as_array(name, value) if columns.is_column(value) else value
    value = _without_nullable(name, value)
    try:
        array = np.asarray(value.toarray() if is_sparse(value) else value)
    except ValueError:
        raise _ragged(name, value) from None
    if array.dtype.kind in _REAL_KINDS:
        return array
    if array.dtype.kind == "c" and array.size:
        position = first_true(array.imag != 0)
        raise fault(name, position, array[position], "it must be real, not complex")
    # numpy has turned every entry to text if one was, so look at the originals.
    entries = np.asarray(value, dtype=object) if array.dtype.kind in "US" else array
    result = np.empty(entries.shape)
    for position, entry in np.ndenumerate(entries):
        try:
            if not isinstance(entry, numbers.Number) or isinstance(entry, complex | np.timedelta64):
                raise TypeError
            result[position] = float(entry)  # type: ignore[arg-type]
        except (TypeError, ValueError, OverflowError):
            raise fault(name, position, entry, "it must be a real number") from None
    return result


def float_array(name: str, value: object) -> Floats:
    return real_array(name, value).astype(np.float64, copy=False)


def matrix(name: str, value: Any) -> Numbers:
    """A dense or sparse array whose last two axes are square."""
    if type(value) is np.ndarray and value.dtype.kind in _REAL_KINDS:
        pass
    elif is_sparse(value):
        if value.dtype.kind not in _REAL_KINDS:
            entries = value.tocoo(copy=True)
            k = int(np.argmax(entries.data.imag != 0)) if entries.nnz else None
            position = () if k is None else (entries.row[k], entries.col[k])
            raise fault(name, position, 0j if k is None else entries.data[k], "it must be real")
    else:
        value = real_array(name, value)
    shape = value.shape
    if len(shape) < 2 or shape[-1] != shape[-2]:
        empty = " (an arm needs at least one state)" if 0 in shape else ""
        raise ModelError(
            f"{name} has shape {shape}; its last two axes must be n×n{empty}", argument=name
        )
    if shape[-1] == 0:
        raise ModelError(
            f"{name} has shape {shape}; an arm needs at least one state", argument=name
        )
    return value


def per_state(name: str, value: object, n: int) -> Numbers:
    """An array that is a scalar, or whose last axis runs over the `n` states."""
    array = real_array(name, value)
    # These types have no other way to hold a vector.
    if array is not value and (isinstance(value, np.matrix) or is_sparse(value)):
        array = array.reshape(-1) if 1 in array.shape else array
    # Broadcasting a column vector would silently make a batch of n arms.
    if array.ndim and array.shape[-1] != n:
        rule = f"it must be a scalar, or its last axis must have the arm's {n} states"
        raise ModelError(f"{name} has shape {array.shape}; {rule}", argument=name)
    return array


def _without_nullable(name: str, value: Any) -> Any:
    """Converts a pandas frame of nullable or mixed numbers, which numpy would turn into objects."""
    pandas = sys.modules.get("pandas")
    if pandas is None or not isinstance(value, pandas.Series | pandas.DataFrame):
        return value
    given = set(value.dtypes) if value.ndim == 2 else {value.dtype}
    plain = [getattr(dtype, "numpy_dtype", dtype) for dtype in given]
    real = given and all(isinstance(x, np.dtype) and x.kind in _REAL_KINDS for x in plain)
    if not real or (len(given) == 1 and isinstance(given.pop(), np.dtype)):
        return value
    missing = np.asarray(value.isna())
    if missing.any():
        raise fault(name, first_true(missing), pandas.NA, "it must be a real number")
    return value.to_numpy(np.result_type(*plain))


def first_true(flags: ArrayLike) -> tuple[int, ...]:
    """The position of the first true flag."""
    return tuple(int(k) for k in np.unravel_index(np.argmax(flags), np.shape(flags)))


def _refuse_masked(name: str, value: object, position: tuple[int, ...]) -> None:
    """Refuses masked entries, since numpy would silently use whatever lies under the mask."""
    if isinstance(value, np.ndarray) and np.any(getattr(value, "mask", False)):
        where = position + first_true(np.ma.getmaskarray(value))
        raise fault(name, where, np.ma.masked, "masked values are not allowed")
    if not isinstance(value, list | tuple) or not value or isinstance(value[0], float | int):
        return
    if len(position) >= _DEEPEST:
        raise ModelError(f"{name} is nested more than {_DEEPEST} levels deep", argument=name)
    for k, item in enumerate(value):
        _refuse_masked(name, item, (*position, k))


def _ragged(name: str, value: object) -> ModelError:
    """Find the first item whose shape differs from that of its first sibling."""
    where = name
    for _ in range(_DEEPEST):
        shapes: list[tuple[int, ...]] = []
        for k, item in enumerate(value if isinstance(value, list | tuple) else ()):
            try:
                shapes.append(np.shape(item))
            except ValueError:
                where = f"{where}[{k}]"
                value = item
                break
            if shapes[k] != shapes[0]:
                detail = f"{where}[{k}] has shape {shapes[k]} but {where}[0] has {shapes[0]}"
                return ModelError(f"{name} is ragged: {detail}", argument=name)
        else:
            break
    return ModelError(f"{name} is ragged, or is not an array of numbers", argument=name)

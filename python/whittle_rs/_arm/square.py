"""A transition matrix from its entries, dense or sparse."""

from importlib.util import find_spec
from typing import Any

from numpy.typing import NDArray

from .._input.numbers import Floats, Numbers, compressed
from .._input.sparse_batch import SparseBatch

# A matrix of up to this many states is cheap to keep dense.
_MOST_DENSE = 200
# scipy is optional, so without it a matrix stays dense for longer.
_MOST_WITHOUT_SCIPY = 10_000


def square(
    n: int, rows: NDArray[Any], columns: NDArray[Any], values: Floats, sparse: bool | None = None
) -> Numbers:
    """Builds an n×n matrix from its entries, of which repeated ones add up.

    The leading axes of `values` are a batch. If `sparse` is None, a batch is stored sparse, and one
    matrix is stored dense while that is cheap.
    """
    if sparse is None:
        sparse = values.ndim > 1 or n > (_MOST_DENSE if find_spec("scipy") else _MOST_WITHOUT_SCIPY)
    if sparse and values.ndim == 1:
        return compressed(n, rows, columns, values)
    batch = SparseBatch(n, rows, columns, values)
    return batch if sparse else batch.toarray()

"""A transition matrix from its entries: dense while that is cheap, and otherwise sparse."""

from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from .._input.numbers import Floats

# scipy is optional, so without it a matrix stays dense for longer.
_MOST_DENSE, _MOST_WITHOUT_SCIPY = 200, 10_000


def square(n: int, rows: NDArray[Any], columns: NDArray[Any], values: Floats) -> Any:
    """Repeated entries add up. Any axes of `values` after its first are a batch, which is dense."""
    if values.ndim == 1 and n > (_MOST_DENSE if find_spec("scipy") else _MOST_WITHOUT_SCIPY):
        return require("scipy.sparse", "scipy").csr_array((values, (rows, columns)), shape=(n, n))
    matrix = np.zeros((*values.shape[1:], n, n))
    np.add.at(np.moveaxis(matrix, (-2, -1), (0, 1)), (rows, columns), values)
    return matrix

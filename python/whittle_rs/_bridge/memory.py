"""Refuses a job that cannot fit, before anything is copied or read."""

import numpy as np

from .._arm.record import ArmData
from .._input.sparse_batch import SparseBatch
from .._memory import ensure_memory
from .borrow import copy_size

# Rows of n numbers that any method holds.
_WORKING_ROWS = 40
# Those that a dense sweep adds to its square matrices.
_DENSE_ROWS = 180
# Bytes for each stored entry of a sparse matrix, over its conversions and the core's copies.
_SPARSE_ENTRY = 100
# Below this many numbers a job is not worth sizing up.
_SMALL = 100_000


def ensure_fits(arm: ArmData, bytes_a_state: int) -> None:
    """Raise TooLargeError, from shapes alone, if the copies, work and output would not fit."""
    n = arm.states * (arm.actions - 1)
    count = arm.arms
    if count * n * n < _SMALL:
        return
    needed = count * (bytes_a_state * n + 2) + 8 * _WORKING_ROWS * n
    for matrix in arm.matrices:
        if isinstance(matrix, np.ndarray):
            needed += 8 * n * (n + _DENSE_ROWS) + copy_size(matrix, rows=True)
        elif type(matrix) is SparseBatch:
            needed += _SPARSE_ENTRY * matrix.rows.size + copy_size(matrix.values, rows=True)
        elif matrix is not None:
            needed += _SPARSE_ENTRY * matrix.nnz
    for vector in (*arm.rewards, *arm.resources, arm.clock):
        needed += 0 if type(vector) is float else copy_size(vector, rows=False)
    ensure_memory(needed)

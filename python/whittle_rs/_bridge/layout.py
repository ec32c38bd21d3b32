"""An arm's record, laid out for the core."""

import math
from typing import Any

import numpy as np

from .._arm import durations
from .._arm.record import NAMES, ArmData, Kind
from .._arm.steps import as_semi_markov
from .._input.numbers import ROW_TOLERANCE
from .._input.sparse_batch import entries
from .borrow import FLOAT, readable
from .memory import ensure_fits
from .records import Action, Borrowable, Layout, LayoutKind, SparseRows

_EPSILON = float(np.finfo(FLOAT).eps)
_DECISIONS: dict[Kind, LayoutKind] = {"discrete": "decisions", "continuous": "decisions in time"}


def lay_out(arm: ArmData) -> Layout:
    ensure_fits(arm, FLOAT.itemsize)
    arm = as_semi_markov(arm)
    forbids = arm.forbids
    return Layout(
        _DECISIONS[arm.kind] if arm.multi else arm.kind,
        arm.shape,
        arm.states,
        [_action(arm, action, forbids) for action in range(arm.actions)],
        readable(arm.clock),
        _holding(arm) if arm.laws else [],
    )


def _action(arm: ArmData, a: int, forbids: bool) -> Action:
    matrix = arm.matrices[a]
    allowed = arm.allowed[a]
    epsilon = _EPSILON if matrix is None or matrix.dtype is FLOAT else spacing(matrix.dtype)
    return (
        _matrix(arm, a),
        readable(arm.rewards[a]),
        readable(arm.resources[a]),
        (1.0 if allowed is True else readable(allowed)) if forbids else None,
        row_tolerance(epsilon, arm.states, arm.normalize),
        epsilon,
    )


def _holding(arm: ArmData) -> list[tuple[Borrowable, Borrowable]]:
    laws = [(f"holding{action}", law) for action, law in enumerate(arm.laws)]
    n = arm.states
    lengths = [readable(durations.lengths(*law, arm.clock, n)) for law in laws]
    is_average = np.any(arm.clock == 0)
    residuals = [readable(durations.residuals(*law, n)) if is_average else 0.0 for law in laws]
    return list(zip(lengths, residuals, strict=True))


def _matrix(arm: ArmData, action: int) -> Any:
    matrix = arm.matrices[action]
    if matrix is None:
        return None
    if type(matrix) is np.ndarray:
        return readable(matrix, rows=True)
    sparse = entries(f"P[{action}]" if arm.multi else NAMES[arm.kind][action], matrix)
    starts = np.searchsorted(sparse.rows, np.arange(arm.states + 1, dtype=np.intp)).view(np.uintp)
    return SparseRows(starts, sparse.columns.astype(np.uint32), readable(sparse.values, rows=True))


def spacing(dtype: np.dtype[Any]) -> float:
    """The spacing of these numbers next to 1, once the core has read them as float64."""
    return max(float(np.finfo(dtype).eps), _EPSILON) if dtype.kind == "f" else _EPSILON


def row_tolerance(epsilon: float, states: int, normalize: bool) -> float:
    """How far from 1 a row may sum: further if it was normalised in floats of a wide spacing."""
    if normalize:
        return math.inf
    if epsilon <= _EPSILON:
        return ROW_TOLERANCE
    # Half precision is added in float32, so only that type's error grows with the row's length.
    summing = float(np.finfo(np.float32).eps) * math.sqrt(states)
    return max(ROW_TOLERANCE, 2 * (epsilon + summing))

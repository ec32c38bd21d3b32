"""An arm's record, laid out for the core."""

import math
from typing import Any

import numpy as np

from .._arm import durations
from .._arm.record import NAMES, ArmData, Kind
from .._arm.steps import as_semi_markov
from .._input.numbers import ROW_TOLERANCE, Numbers
from .._input.sparse_batch import entries
from .borrow import FLOAT, readable
from .memory import ensure_fits
from .records import Action, Holding, Layout, LayoutKind, SparseRows

_DECISIONS: dict[Kind, LayoutKind] = {"discrete": "decisions", "continuous": "decisions in time"}


def lay_out(arm: ArmData) -> Layout:
    ensure_fits(arm, FLOAT.itemsize)
    arm = as_semi_markov(arm)
    (passive, active, *_), (r0, r1, *_), (q0, q1, *_) = arm.matrices, arm.rewards, arm.resources
    return Layout(
        _DECISIONS[arm.kind] if arm.multi else arm.kind,
        arm.shape,
        arm.states,
        (_matrix(arm, 0), _matrix(arm, 1)),
        (readable(r0), readable(r1)),
        (readable(q0), readable(q1)),
        (_mask(arm.allowed[0]), _mask(arm.allowed[1])) if arm.forbids else None,
        readable(arm.clock),
        _holding(arm) if arm.laws else None,
        (_tolerance(arm, passive), _tolerance(arm, active)),
        tuple(_action(arm, action) for action in range(2, arm.actions)) if arm.multi else (),
    )


def _action(arm: ArmData, a: int) -> Action:
    amounts = readable(arm.rewards[a]), readable(arm.resources[a])
    return Action(
        _matrix(arm, a), *amounts, _mask(arm.allowed[a]), _tolerance(arm, arm.matrices[a])
    )


def _mask(allowed: Numbers) -> Numbers:
    return 1.0 if allowed is True else readable(allowed)


def _holding(arm: ArmData) -> Holding:
    laws, n = [(f"holding{action}", law) for action, law in enumerate(arm.laws)], arm.states
    rest, act = (readable(durations.lengths(*law, arm.clock, n)) for law in laws)
    if not np.any(arm.clock == 0):
        return Holding((rest, act), (0.0, 0.0))
    rest_residual, act_residual = (readable(durations.residuals(*law, n)) for law in laws)
    return Holding((rest, act), (rest_residual, act_residual))


def _matrix(arm: ArmData, action: int) -> Any:
    matrix = arm.matrices[action]
    if matrix is None:
        return None
    if type(matrix) is np.ndarray:
        return readable(matrix, rows=True)
    sparse = entries(f"P[{action}]" if arm.multi else NAMES[arm.kind][action], matrix)
    starts = np.searchsorted(sparse.rows, np.arange(arm.states + 1, dtype=np.intp)).astype(
        np.int64, copy=False
    )
    return SparseRows(starts, sparse.columns, readable(sparse.values, rows=True))


def _tolerance(arm: ArmData, matrix: Numbers) -> float:
    return row_tolerance(FLOAT if matrix is None else matrix.dtype, arm.states, arm.normalize)


def row_tolerance(dtype: np.dtype[Any], states: int, normalize: bool) -> float:
    """How far from 1 a row may sum: further if it was normalised in a narrow float."""
    if normalize:
        return math.inf
    if dtype.itemsize >= 8 or dtype.kind != "f":
        return ROW_TOLERANCE
    # numpy adds float16 in float32, so only that type's error grows with the length of the row.
    summing = float(np.finfo(np.float32).eps) * math.sqrt(states)
    return max(ROW_TOLERANCE, 2 * (float(np.finfo(dtype).eps) + summing))

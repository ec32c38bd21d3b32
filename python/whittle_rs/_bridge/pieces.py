"""A large batch whose arrays must be converted, as float32 must, is solved a piece at a time."""

from collections.abc import Callable, Sequence
from itertools import pairwise
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arm.record import ArmData
from .._arm.take import can_be_taken
from .._errors import ModelError
from .._input.numbers import Floats, Mask
from .._input.sparse_batch import SparseBatch
from .._memory import ensure_memory
from .borrow import FLOAT, copy_size
from .deadline import check_deadline

Report: TypeAlias = Callable[[int], None] | None

# The copies and the results of one piece take about this many bytes.
_PIECE = 16 * 2**20
# Pieces are multiples of the most lanes where they can be, so that they change no digit.
_LANES = 8


class Joined(NamedTuple):
    """The results of all the pieces, with the fields of the core's `Solved`."""

    index: Floats  # type: ignore[assignment]
    status: NDArray[np.uint8]
    pcl: Mask
    witnesses: tuple[NDArray[Any], ...] | None
    reasons: tuple[NDArray[Any], ...] | None
    uses: list[int]


Solved: TypeAlias = _core.Solved | Joined


def pieces_of(steps: Sequence[ArmData], width: int) -> list[range] | None:
    """Returns which arms to solve in each piece, or None if they are best solved all at once.

    Each arm has `width` indices.
    """
    count = steps[0].arms
    if count < 2 or (copied := sum(map(_copied, steps))) <= _PIECE:
        return None
    if not all(map(can_be_taken, steps)):
        return None
    size = max(_PIECE * count // (copied + FLOAT.itemsize * width * count), 1)
    # What is left over joins the last piece, unless it fills the lanes.
    least = _LANES if size >= _LANES else 1
    return [
        range(*ends)
        for ends in pairwise([*range(0, count - least + 1, size // least * least), count])
    ]


def solve_in_pieces(
    shape: tuple[int, ...],
    pieces: list[range],
    width: int,
    solve: Callable[[range, Report], _core.Solved],
    report: Report,
) -> Joined:
    count = pieces[-1].stop
    ensure_memory(count * (FLOAT.itemsize * width + 2))
    index = np.empty((count, width))
    status = np.empty(count, np.uint8)
    pcl = np.empty(count, np.bool_)
    witnesses = []
    reasons = []
    uses = []
    for arms in pieces:
        check_deadline()
        try:
            solved = solve(arms, _from(arms.start, report))
        except ModelError as error:
            _renumber(error, arms.start, shape)
            raise
        own = slice(arms.start, arms.stop)
        index[own] = solved.index.reshape(-1, width)
        status[own] = solved.status
        pcl[own] = solved.pcl
        if solved.witnesses:
            witnesses.append((solved.witnesses[0] + arms.start, *solved.witnesses[1:]))
        if solved.reasons:
            reasons.append((solved.reasons[0] + arms.start, solved.reasons[1]))
        uses.append(solved.uses)
        if report:
            report(arms.stop)
    evidence = _columns(witnesses), _columns(reasons)
    return Joined(index.ravel(), status, pcl, *evidence, np.sum(uses, axis=0).tolist())


def _copied(arm: ArmData) -> int:
    """The bytes of the copies of those arrays that differ by arm."""
    matrices = [(x.values, 1) if type(x) is SparseBatch else (x, 2) for x in arm.matrices]
    vectors = [(x, 1) for x in (*arm.rewards, *arm.resources)]
    if arm.forbids:
        vectors += [(x, 1) for x in arm.allowed]
    return sum(
        copy_size(x, rows=k < len(matrices))
        for k, (x, own_axes) in enumerate([*matrices, *vectors, (arm.clock, 0)])
        if isinstance(x, np.ndarray) and any(x.strides[: x.ndim - own_axes])
    )


def _from(first: int, report: Report) -> Report:
    return report and (lambda done: report(first + done))


def _renumber(error: ModelError, first: int, shape: tuple[int, ...]) -> None:
    """Gives the arm at fault its position in the whole batch."""
    if not error.arm:
        return
    arm = tuple(map(int, np.unravel_index(first + error.arm[0], shape)))
    problem = str(error).removeprefix(f"arm {error.arm[0]}: ")
    error.args = (f"arm {arm[0] if len(arm) == 1 else list(arm)}: {problem}",)
    error.arm = arm
    error.position = (*arm, *error.position[1:])


def _columns(parts: list[Any]) -> tuple[NDArray[Any], ...] | None:
    return tuple(map(np.concatenate, zip(*parts, strict=True))) or None

"""The moves of a log, counted by arm."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from .._input import lookup
from .._input.numbers import Floats
from .column import BLANK, Column, Rows
from .history import History, Log


class Counts(NamedTuple):
    # With the axes [action, state, next state, arm].
    moves: Floats
    states: Sequence[Any]
    # The column of the arms, with its labels sorted; None if there is just one arm.
    by: Column | None
    # By arm: the number of its group, if there are groups.
    groups: Rows | None


def count_moves(
    log: Log, history: History | None, by: Column | None, within: Column | None
) -> Counts:
    """Without a `history`, every row counts, and has its own next state."""
    rows = history.rows if history else slice(None)
    state, action = log.state.codes[rows], log.action.codes[rows]
    following = history.filled_next() if history else log.next.codes
    is_a_move = (state != BLANK) & (following != BLANK)
    if (unknown := is_a_move & (action == BLANK)).any():
        row = np.arange(len(log.state.codes), dtype=np.intp)[rows][np.argmax(unknown)]
        rule = "the value is missing, which only a row with no next state may be; fill it in"
        raise log.action.fault(row, rule)

    n = len(log.state.labels)
    shape = (len(log.action.labels), n, n, len(by.labels) if by else 1)
    cell = (action.astype(np.intp) * n + state) * n + following
    groups = None
    if by:
        by = by.relabelled(by.labels, lookup.sorted_labels(by.name, by.labels))
        cell = cell * shape[-1] + by.codes[rows]
        if within:
            # An arm that changes its group is in the one of its last row.
            last = np.zeros(shape[-1], np.intp)
            np.maximum.at(last, by.codes[rows], np.arange(len(cell), dtype=np.intp))
            groups = np.unique(within.codes[rows][last], return_inverse=True)[1]
    moves = np.bincount(cell[is_a_move], minlength=np.prod(shape)).astype(np.float64)
    return Counts(moves.reshape(shape), log.state.labels, by, groups)

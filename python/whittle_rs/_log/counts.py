"""The moves of a log, and their counts by arm."""

from collections.abc import Hashable, Sequence
from typing import NamedTuple

import numpy as np

from .._errors import ModelError
from .._input import lookup
from .._input.numbers import Floats, Mask
from .._memory import ensure_memory
from .column import BLANK, Codes, Column, Rows
from .features import categories, features_of, in_order_of_labels
from .history import History

# Fitting holds about this many bytes for each chance of each arm.
_BYTES_A_CHANCE = 32


class Moves(NamedTuple):
    """Arrays with an item for each move.

    A cell numbers an action, a state and a next state together.
    """

    cells: Rows
    arms: Codes
    # Each person's moves are together, and in order.
    people: Rows
    # How many steps before the log's end it was made.
    ages: Floats

    @property
    def is_late(self) -> Mask:
        """Returns for each move whether it is among the latest third of the log."""
        return np.asarray(self.ages <= (np.quantile(self.ages, 1 / 3) if self.ages.size else 0))

    @property
    def ends_a_history(self) -> Mask:
        """Returns for each move whether it is among the last third of its person's moves."""
        sizes = np.bincount(self.people)
        first_held = np.cumsum(sizes) - (sizes + 1) // 3
        return np.asarray(np.arange(self.people.size, dtype=np.intp) >= first_held[self.people])


class Counts(NamedTuple):
    # With the axes [action, state, next state, arm].
    moves: Floats
    states: Sequence[Hashable]
    # The column of the arms, with its labels sorted; None if there is just one arm.
    by: Column | None
    # By arm: the number of its group, if there are groups.
    groups: Rows | None
    # By feature and arm. The groups are among them.
    features: Floats
    # By state and arm: how many of its people began there. All are 0 if the order is unknown.
    starts: Floats
    each: Moves

    def of_moves(self, which: Mask) -> "Counts":
        each = Moves._make(x[which] for x in self.each)
        return self._replace(moves=_counted(each, self.moves.shape), each=each)


def count_moves(history: History) -> Counts:
    log = history.log
    rows = history.rows
    following = history.filled_next()
    is_a_move = (history.state != BLANK) & (following != BLANK)
    if (unknown := is_a_move & (history.action == BLANK)).any():
        rule = "the value is missing, which only a row with no next state may be; fill it in"
        raise log.action.fault(rows[np.argmax(unknown)], rule)
    if not is_a_move.any():
        raise ModelError(
            "no row of log has a next state, of its own or in the following step's row"
        )

    by = log.by and log.by.relabelled(
        log.by.labels, lookup.sorted_labels(log.by.name, log.by.labels)
    )
    n = len(log.state.labels)
    arms = len(by.labels) if by else 1
    shape = (len(log.action.labels), n, n, arms)
    ensure_memory(_BYTES_A_CHANCE * shape[0] * n * n * arms)
    arm_of_row = by.codes if by else np.zeros(len(log.state.codes), np.int8)
    features = features_of(log.features, arm_of_row, arms)
    groups = None
    if log.within:
        # An arm that changes its group is in the one of its last row.
        last = np.zeros(arms, np.intp)
        np.maximum.at(last, arm_of_row[rows], np.arange(len(rows), dtype=np.intp))
        groups = np.unique(in_order_of_labels(log.within)[rows[last]], return_inverse=True)[1]
        features = np.vstack([features, categories(groups, np.arange(arms, dtype=np.intp), arms)])
    each = Moves(
        ((history.action.astype(np.intp) * n + history.state) * n + following)[is_a_move],
        arm_of_row[rows][is_a_move],
        np.cumsum(np.append(False, ~history.same_person), dtype=np.intp)[is_a_move],
        history.steps_to_the_end()[is_a_move],
    )
    starts = _starts(history, arm_of_row, arms)
    return Counts(_counted(each, shape), log.state.labels, by, groups, features, starts, each)


def _starts(history: History, arm_of_row: Codes, arms: int) -> Floats:
    firsts = history.first[history.state[history.first] != BLANK]
    starts = np.zeros((len(history.log.state.labels), arms))
    if history.log.time or not history.breaks.any():
        np.add.at(starts, (history.state[firsts], arm_of_row[history.rows[firsts]]), 1)
    return starts


def _counted(each: Moves, shape: tuple[int, ...]) -> Floats:
    counts = np.bincount(each.cells * shape[-1] + each.arms, minlength=np.prod(shape))
    return counts.astype(np.float64).reshape(shape)

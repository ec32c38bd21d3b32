"""Each person's rows in order, and where each row led."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._errors import warn
from .._input import lookup
from .._input.coding import code_type
from .._input.numbers import Floats, Mask
from .column import BLANK, Codes, Column, Rows
from .times import Times

# Steps are missing between two rows that are more than this many usual steps apart.
_LONGEST_STEP = 1.5
# The shortest gaps between rows, up to this share, may be accidents.
_ODD_GAPS = 0.1


class Log(NamedTuple):
    """The columns of a log.

    `state` and `next` share labels, and the codes of `action` are actions.
    """

    state: Column
    action: Column
    # All blank if the log has no such column.
    next: Column
    person: Column | None = None
    time: Times | None = None
    # The columns of the arms, of their groups, and of what describes them.
    by: Column | None = None
    within: Column | None = None
    features: tuple[Column, ...] = ()

    def of_rows(self, rows: Rows) -> "Log":
        state, following = with_common_states(self.state.of_rows(rows), self.next.of_rows(rows))
        action = self.action.of_rows(rows)
        action = action.relabelled(action.labels, self.action.labels)
        others: list[Any] = [x and x.of_rows(rows) for x in self[3:-1]]
        features = tuple(x.of_rows(rows) for x in self.features)
        return Log(state, action, following, *others)._replace(features=features)


def with_common_states(state: Column, following: Column | None) -> tuple[Column, Column]:
    """The columns of states and next states, with the sorted labels of both."""
    if following is None:
        following = state._replace(labels=[], codes=np.full(len(state.codes), BLANK, np.int8))
    # Blanks turn a column of integers into floats.
    are_integers = all(type(label) is int for label in state.labels)
    more = (
        int(x) if are_integers and type(x) is float and x % 1 == 0 else x for x in following.labels
    )
    names = " and ".join(dict.fromkeys((state.name, following.name)))
    labels = lookup.sorted_labels(names, dict.fromkeys([*state.labels, *more]))
    return state.relabelled(state.labels, labels), following.relabelled(following.labels, labels)


class History:
    """Some `rows` of a log, with each person's together and in order.

    A *pair* is one of those rows and the one after it. Arrays by pair are one shorter than `rows`.
    """

    def __init__(self, log: Log, rows: Rows, newest_first: bool) -> None:
        self.log = log
        self.rows = rows
        self.newest_first = newest_first
        self.state, self.action, self.next = (column.codes[rows] for column in log[:3])

    @classmethod
    def of(cls, log: Log, newest_first: bool = False) -> "History":
        """Sorts a log.

        Rows with equal times keep its order, which is reversed if `newest_first`.
        """
        rows = np.arange(len(log.state.codes), dtype=np.intp)
        keys = []
        if log.time:
            ranks = np.unique(log.time.values, return_inverse=True)[1]
            keys.append(ranks.astype(code_type(len(ranks)))[log.time.column.codes])
        if log.person:
            keys.append(log.person.codes)
        if newest_first:
            rows = rows[::-1]
            keys = [key[::-1] for key in keys]
        return cls(log, rows[np.lexsort(keys)] if keys else rows, newest_first)

    def part(self, kept: Mask) -> "History":
        """Only some of its rows, and only the people and the states that they have."""
        return History.of(self.log.of_rows(np.sort(self.rows[kept])), self.newest_first)

    @cached_property
    def same_person(self) -> Mask:
        if not self.log.person:
            return np.ones(len(self.rows) - 1, np.bool_)
        person = self.log.person.codes[self.rows]
        return np.asarray(person[1:] == person[:-1])

    @cached_property
    def last(self) -> Rows:
        """The place among `rows` of each person's last row."""
        return np.flatnonzero(np.append(~self.same_person, True))

    def times(self, places: slice | NDArray[Any] = slice(None)) -> Floats:
        assert self.log.time
        return np.asarray(self.log.time.values[self.log.time.column.codes[self.rows[places]]])

    def steps_to_the_end(self) -> Floats:
        """Counts the steps from each row to the log's last time, or else to the
        person's last row.
        """
        if self.step < np.inf:
            return np.asarray(np.rint((self.times().max() - self.times()) / self.step))
        ends = np.repeat(self.last, np.diff(self.last, prepend=-1))
        return np.asarray(ends - np.arange(len(ends), dtype=np.float64))

    @cached_property
    def _gaps(self) -> tuple[float, Mask, Mask]:
        """The usual step, and two masks of one person's pairs: no time passes, or more
        than a step.
        """
        if not self.log.time:
            never = np.zeros_like(self.same_person)
            return np.inf, never, never
        gaps = np.diff(self.times())
        step = _usual_step(gaps[self.same_person & (gaps > 0)])
        return (
            step,
            self.same_person & (gaps == 0),
            self.same_person & (gaps > _LONGEST_STEP * step),
        )

    @property
    def step(self) -> float:
        """The usual time from one row of a person to the next; infinite if that is unknown."""
        return self._gaps[0]

    @property
    def same_time(self) -> Mask:
        return self._gaps[1]

    @property
    def skips_steps(self) -> Mask:
        return self._gaps[2]

    @cached_property
    def repeats(self) -> Mask:
        """For each pair, whether both rows say the same of one step.

        The earlier one may have blanks.
        """
        alike = self.same_time
        for codes in (self.state, self.action, self.next):
            alike = alike & (
                (codes[1:] == codes[:-1]) | (np.minimum(codes[1:], codes[:-1]) == BLANK)
            )
        return alike

    @cached_property
    def follows(self) -> Mask:
        """For each pair, whether the second row is the step after the first."""
        return np.asarray(self.same_person & ~self.same_time & ~self.skips_steps)

    @cached_property
    def disagrees(self) -> Mask:
        """For each pair, whether the first row's next state differs from the second row's state."""
        known = (self.next[:-1] != BLANK) & (self.state[1:] != BLANK)
        return np.asarray(known & (self.next[:-1] != self.state[1:]))

    @property
    def clashes(self) -> Mask:
        """For each pair, whether they are different rows of one person at one time."""
        return np.asarray(self.same_time & ~self.repeats)

    def filled_next(self) -> Codes:
        """Each row's own next state; or else the state of the step after it; or else a blank."""
        following = np.append(np.where(self.follows, self.state[1:], BLANK), np.intp(BLANK))
        return np.where(self.next == BLANK, following, self.next)

    def without_repeats(self, advice: str) -> "History":
        """Returns the history with each row that was exported twice counted once.

        If different rows share a time, then equal ones may be different steps too, and all stay.
        `advice` says how to name the person's column.
        """
        time = self.log.time
        if time and self.clashes.any():
            row = self.rows[np.argmax(self.clashes) + 1]
            problem = f"an earlier row of that person has the same time and differs; {advice}"
            if (self.next[:-1] == BLANK)[self.clashes].any():
                raise time.column.fault(row, problem)
            if (self.disagrees & self.same_time).any():
                warn(f"{time.column.describe(int(row))}; {problem}. All such rows are counted")
        elif time and self.repeats.any():
            first = time.column.describe(int(self.rows[np.argmax(self.repeats) + 1]))
            count = np.count_nonzero(self.repeats)
            warn(f"{count:,} duplicate rows repeat a person's step, and count once ({first})")
            is_first = np.append(True, ~self.repeats)
            fullest_first = np.lexsort(
                [self.action == BLANK, self.next == BLANK, is_first.cumsum()]
            )
            return History(self.log, self.rows[fullest_first][is_first], self.newest_first)
        return self


def _usual_step(gaps: Floats | Sequence[float]) -> float:
    """Returns the median of the gaps under twice the shortest, leaving out rare shorter ones."""
    if not len(gaps):
        return np.inf
    ordered = np.sort(gaps)
    single = np.searchsorted(ordered, 1.99 * ordered[int(_ODD_GAPS * len(ordered))])
    return float(ordered[single // 2])

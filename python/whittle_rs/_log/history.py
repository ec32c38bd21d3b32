"""Each person's rows in order, and where each row led."""

from typing import Any, NamedTuple

import numpy as np

from .._errors import warn
from .._input import lookup
from .._input.coding import code_type
from .._input.numbers import Floats, Mask
from .column import BLANK, Codes, Column, Rows
from .times import ISO, Times, ranks

# Steps are missing between two rows that are more than this many usual steps apart.
_LONGEST_STEP = 1.5
# The shortest gaps between rows, up to this share, may be accidents.
_ODD_GAPS = 0.1
# The log ends when this share of the people were last seen, so that a mistyped year cannot move it.
_SEEN_BY_THE_END = 0.95
# Numbers that stand for dates jump by more steps than this, as quarters do from 20254 to 20261.
_LONGEST_BREAK = 5
# In days. Whole dates jump further if a year was mistyped, or 1900-01-01 stands for a blank.
_LONGEST_HOLIDAY = 180


class Log(NamedTuple):
    """The columns of a log. `state` and `next` share labels, and `action` has actions as codes."""

    state: Column
    action: Column
    # All blank if the log has no such column.
    next: Column
    person: Column | None = None
    time: Times | None = None
    # The columns of the arms, of their groups, of the budget's regions, and of what describes them.
    by: Column | None = None
    within: Column | None = None
    region: Column | None = None
    features: tuple[Column, ...] = ()

    @property
    def has_next(self) -> bool:
        return bool(self.next.codes.max() != BLANK)

    def of_rows(self, rows: Rows) -> "Log":
        state, following = with_common_states(self.state.of_rows(rows), self.next.of_rows(rows))
        action = self.action.of_rows(rows)
        action = action.relabelled(action.labels, self.action.labels)
        others: list[Any] = [x and x.of_rows(rows) for x in self[3:-1]]
        features = tuple(x.of_rows(rows) for x in self.features)
        return Log(state, action, following, *others)._replace(features=features)


def with_common_states(state: Column, following: Column | None = None) -> tuple[Column, Column]:
    """The columns of states and next states, with the sorted labels of both."""
    if following is None:
        following = state._replace(labels=[], codes=np.full(len(state.codes), BLANK, np.int8))
    # Blanks turn a column of integers into floats.
    are_integers = all(type(label) is int for label in state.labels)
    whole = (int(x) if type(x) is float and x % 1 == 0 else x for x in following.labels)
    more = whole if are_integers else following.labels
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
        person = log.person.codes[rows] if log.person else np.zeros(len(rows), np.int8)
        gaps: Floats = np.diff(self.times()) if log.time else np.full(len(rows) - 1, np.nan)
        self.same_person: Mask = person[1:] == person[:-1]
        # The places among `rows` of each person's first row, and of their last.
        self.first: Rows = np.flatnonzero(np.append(True, ~self.same_person))
        self.last: Rows = np.append(self.first[1:], len(rows)) - 1
        # The usual time from one row of a person to the next; infinite if that is unknown.
        self.step = _usual_step(gaps[self.same_person & (gaps > 0)])
        # In a pair of one person's rows no time passes, or more than a step, or else one step.
        self.same_time: Mask = self.same_person & (gaps == 0)
        self.skips_steps: Mask = self.same_person & (gaps > _LONGEST_STEP * self.step)
        self.follows: Mask = self.same_person & ~self.same_time & ~self.skips_steps
        # A pair disagrees if the first row's next state is not the second row's state.
        self.disagrees = differ(self.next[:-1], self.state[1:])
        self.breaks: Mask = self.follows & self.disagrees
        # A person's rows at one time clash if they differ, and otherwise one repeats the other.
        changes = [differ(x[:-1], x[1:]) for x in (self.state, self.action, self.next)]
        self.clashes: Mask = self.same_time & np.logical_or.reduce(changes)
        self.repeats: Mask = self.same_time & ~self.clashes
        # How many pairs are of one person's different steps, and how many of those are at odds.
        self.pairs = int(np.count_nonzero(self.same_person & ~self.repeats))
        self.faults = int(np.count_nonzero(self.breaks | self.clashes))

    @classmethod
    def of(cls, log: Log, newest_first: bool = False) -> "History":
        """Sorts a log. Rows with equal times keep its order, or reverse it if `newest_first`."""
        order = slice(None, None, -1 if newest_first else 1)
        rows = np.arange(len(log.state.codes), dtype=np.intp)[order]
        keys: list[Any] = [log.person.codes[order]] if log.person else []
        if log.time:
            # Small integers sort in linear time, but ranking many times is a sort of its own.
            values, small = log.time.values, code_type(len(log.time.values))
            key = ranks(values).astype(small) if small.itemsize <= 2 else values
            keys.insert(0, key[log.time.column.codes[order]])
        rows = rows[np.lexsort(keys)] if keys else rows
        return cls(log, rows, newest_first)

    def part(self, kept: Mask) -> "History":
        """Only some of its rows, and only the people and the states that they have."""
        return History.of(self.log.of_rows(np.sort(self.rows[kept])), self.newest_first)

    @property
    def person(self) -> Column:
        """The column of people, where the log is known to have one."""
        assert self.log.person
        return self.log.person

    def times(self, places: slice | Rows = slice(None)) -> Floats:
        assert self.log.time
        return np.asarray(self.log.time.values[self.log.time.column.codes[self.rows[places]]])

    def end(self) -> float:
        return float(np.quantile(self.times(self.last), _SEEN_BY_THE_END, method="higher"))

    def steps_to_the_end(self) -> Floats:
        """Counts the steps from each row to the log's last move, or else to the person's last."""
        if self.step < np.inf:
            times = self.times()
            end = times[1:].max(initial=self.end(), where=self.follows)
            return np.asarray(np.rint((end - times) / self.step))
        ends = np.repeat(self.last, self.last + 1 - self.first)
        return np.asarray(ends - np.arange(len(ends), dtype=np.float64))

    def filled_next(self) -> Codes:
        """Each row's own next state; or else the state of the step after it; or else a blank."""
        following = np.append(np.where(self.follows, self.state[1:], BLANK), np.intp(BLANK))
        return np.where(self.next == BLANK, following, self.next)

    def warn_of_breaks(self, options: str) -> None:
        if self.breaks.any():
            first = self.log.next.describe(int(self.rows[np.argmax(self.breaks)]))
            warn(
                f"in {self.breaks.sum():,} of {self.follows.sum():,} pairs of a person's rows, "
                f"next is not the following state ({first}); rows may be missing, repeated or out "
                f"of order, so check {options}"
            )

    def warn_of_a_jump(self, advice: str) -> None:
        """Warns of a long time in which nobody has a row, if a tenth of the people span it."""
        if not (time := self.log.time) or not self.skips_steps.any():
            return
        are_whole_dates = time.form == ISO or time.form.count("%") > 2
        longest = max(_LONGEST_BREAK * self.step, _LONGEST_HOLIDAY * are_whole_dates)
        order = np.argsort(time.values)
        sides = order[np.argmax(np.diff(time.values[order])) :][:2]
        start, end = time.values[sides]
        spans = (self.times(self.first) <= start) & (self.times(self.last) >= end)
        if end - start > longest and 10 * spans.sum() >= len(spans):
            before, after = (time.column.labels[k] for k in sides)
            warn(
                f"{time.column.name} jumps by {(end - start) / self.step:,.0f} steps from "
                f"{before!r} to {after!r}, with nobody's row between. If no steps are missing "
                f"there, some times are wrong or misread; {advice}"
            )

    def checked(self, advice: str) -> "History":
        """Warns of doubtful times, and counts once each row that was exported twice.

        If different rows share a time, then equal ones may be different steps too, and all stay.
        `advice` says how to name the person's column.
        """
        time = self.log.time
        if time and time.assumption:
            warn(time.assumption)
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
            fullest_first = [self.action == BLANK, self.next == BLANK, is_first.cumsum()]
            rows = self.rows[np.lexsort(fullest_first)]
            return History(self.log, rows[is_first], self.newest_first)
        return self


def differ(first: Codes, second: Codes) -> Mask:
    """A blank agrees with every value, since an earlier export may not have known it yet."""
    return np.asarray((first != second) & (np.minimum(first, second) != BLANK))


def _usual_step(gaps: Floats) -> float:
    """Returns the median of the gaps under twice the shortest, leaving out rare shorter ones."""
    if not len(gaps):
        return np.inf
    gaps.sort()  # They are a copy already, and may be millions.
    single = np.searchsorted(gaps, 1.99 * gaps[int(_ODD_GAPS * len(gaps))])
    return float(gaps[single // 2])

"""Which column says whose row it is, and which says when.

Names mislead: `id` may number the rows, and `arm` may be that of a trial. But under the right two
columns the rows *chain*: a person has one row at a time, whose next state is that of the row after.
Where another column would do too, it is named, with the option that chooses it.
"""

import argparse
import re

import numpy as np

from ..._errors import ModelError, warn
from ..._log.column import BLANK, Column, Rows, listed, standing
from ..._log.history import History, Log
from ..._log.times import NUMBER, AmbiguousError, Times, read_times
from ..files.table import Table
from . import cells

# As `--time`, it says that the file's order is that of time.
NO_TIME = "none"
# The usual names of times, the likeliest first.
_TIMES = ("date", "datetime", "timestamp", "week", "day", "month", "time", "step", "period", "t")
_PERHAPS_TIMES = ("wave", "round", "quarter", "year")
_WITH_A_YEAR = (("month", "day"), ("week",), ("month",), ("quarter",))
_SHORTEST_MONTH = 28
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_LIKE_A_DATE = re.compile(
    r"\d+[-/. ]\w+[-/. ]\d+|\d{4}\W?[wq]\d|\d{4}-\d\d$|q\d\W+\d\d"
    rf"|{_MONTH}([a-z]*\W+\d|\d\d+$)|\d+\W*{_MONTH}\w*$",
    re.IGNORECASE,
)
# The rows chain if at most this share of a person's pairs of rows are at odds.
_MOST_FAULTS = 0.25
# A column is as good as the best if its share of those is at most twice the best's, plus this.
_MARGIN = 0.02
# A column with any other name is of people only if at least this share of the rows follow another.
_LEAST_PAIRS = 0.2


class Reading(History):
    """The log under one choice of the columns for the person and the time."""

    def __init__(self, log: Log, rows: Rows, newest_first: bool) -> None:
        super().__init__(log, rows, newest_first)
        self.id = self.person.name
        self.time = log.time.column.name if log.time else NO_TIME
        self.form = log.time.form if log.time else NUMBER
        self.has_usual_time = self.form != NUMBER or self.time in _TIMES or "," in self.time
        # Pairs of rows of one person, and those of them that do not chain.
        self.pairs = int(np.count_nonzero(self.same_person & ~self.repeats))
        self.faults = int(np.count_nonzero(self.clashes | self.breaks))
        self.share = self.faults / max(self.pairs, 1)

    def time_is_the_step(self) -> bool:
        """Returns False for what may only label a period, as a quarter or a month's name does."""
        is_named = not set(re.split("[_,]", self.time)).isdisjoint(_TIMES)
        is_within_months = self.form != NUMBER and self.step < _SHORTEST_MONTH
        return is_within_months or (is_named and "%b" not in self.form.lower())

    def divides(self, other: "Reading") -> bool:
        """Returns whether all the rows of each person here are those of one person in `other`."""
        codes = other.person.codes[self.rows]
        return not ((codes[1:] != codes[:-1]) & self.same_person).any()


def choose(
    log: Log, table: Table, free: list[str], given: list[Column], options: argparse.Namespace
) -> History:
    """Chooses the person and the time among the `free` columns. `given` are those of `--time`."""
    times = [_times(given, options.date_format)] if given else []
    unread = []
    dated: set[str] = set()
    for parts in [] if options.time else _like_times(table, free):
        try:
            if not dated.issuperset(parts):
                times.append(_times([table.columns[name] for name in parts], options.date_format))
                dated.update(parts)
        except ModelError as error:
            unread.append(error)
    names = [options.id] if options.id else [x for x in free if x not in {*dated, *_TIMES}]
    people = [cells.names(table.columns[name]) for name in names if name in table.columns]
    reading = _whose(log, names, people, [*times] if given else [*times, None])
    if not options.time:
        reading = _when(reading, times)
    time = reading.log.time
    if time and time.assumption:
        warn(time.assumption)
    if unread and not time:
        is_confirmed = reading.next.min() != BLANK and not reading.faults
        is_unclear = isinstance(unread[0], AmbiguousError) and not is_confirmed
        if (options.date_format and not times) or options.since or is_unclear:
            raise unread[0]
    if unread and reading.time not in _TIMES:
        warn(f"{unread[0]}. The rows are ordered by {reading.time if time else 'the file'}")
    return reading


def _times(parts: list[Column], form: str | None) -> Times:
    parts = [x.converted(lambda cell: None if cells.value(cell) is None else cell) for x in parts]
    return read_times(parts, form, "give the right format as --date-format")


def _like_times(table: Table, free: list[str]) -> list[list[str]]:
    """The columns that look like times, the likeliest first. A year is listed with its parts."""

    def likeness(name: str) -> tuple[bool, bool, int]:
        samples = table.columns[name].labels[:3]
        has_dates = standing(name) < 2 and any(map(_LIKE_A_DATE.match, samples))
        places = [k for k, word in enumerate(_TIMES) if word in name.split("_")]
        by_word = len(_TIMES) + 1 - places[0] if places else name in _PERHAPS_TIMES
        return has_dates, name in _TIMES, by_word

    names = [name for name in free if name in table.columns and any(likeness(name))]
    names.sort(key=likeness, reverse=True)
    dates = [name for name in names if likeness(name)[0]]
    others = names[len(dates) :]
    joined = []
    for units in _WITH_A_YEAR:
        matches = [[name for name in others if unit in name.split("_")] for unit in units]
        if "year" in others and all(matches):
            joined.append(["year", *(each[0] for each in matches)])
    alone = [name for name in others if not any(name in parts for parts in joined)]
    return [*([name] for name in dates), *joined, *([name] for name in alone)]


def _read(log: Log, person: Column, time: Times | None) -> Reading:
    """Orders the log. Without times it runs forwards, unless it chains far better backwards."""
    log = log._replace(person=person, time=time)
    if time:
        rising = np.diff(time.values[time.column.codes[:: len(person.codes) // 10_000 + 1]])
        return Reading.of(log, not (rising > 0).any() and bool((rising < 0).any()))
    forwards = Reading.of(log)
    backwards = Reading.of(log, newest_first=True) if forwards.faults else forwards
    return backwards if backwards.faults < forwards.faults / 2 else forwards


def _whose(log: Log, names: list[str], people: list[Column], orders: list[Times | None]) -> Reading:
    """Chooses the person's column: the finest under which each row's next state is the next row's.

    A coarser column wins if its name is one that people's ids usually have.
    """
    if not names:
        raise ModelError("no column says whose row it is; add one, or give --id")
    tried = (_that_chain([_read(log, each, time) for each in people]) for time in orders)
    fitting = next(filter(None, tried), []) if len(names) > 1 else []
    if not fitting:
        highest = max(map(standing, names))
        likeliest = [name for name in names if standing(name) == highest]
        fitting = [_read(log, x, orders[0]) for x in people if [x.name] == likeliest]
        if not fitting:
            choices = listed(likeliest, 12)
            raise ModelError(f"the rows chain under no column; give --id one of {choices}")

    def rank(x: Reading) -> tuple[bool, bool, int]:
        is_divided = any(y.divides(x) and not x.divides(y) for y in fitting)
        return standing(x.id) == 2, not is_divided, standing(x.id)

    best = max(fitting, key=rank)
    rivals = [x for x in fitting if not (best.divides(x) and x.divides(best))]
    if any(rank(x) == rank(best) for x in rivals):
        choices = listed((x.id for x in [best, *rivals]), 12)
        raise ModelError(f"the rows chain under several columns; give --id one of {choices}")
    if standing(best.id) == 2:
        # Without times or next states, the rows chain under any column.
        is_tested = best.log.time or log.next.codes.max() != BLANK
        rivals = [x for x in rivals if is_tested and not (best.divides(x) or x.divides(best))]
    _name_rivals("id", best.id, [x.id for x in rivals])
    return best


def _that_chain(readings: list[Reading]) -> list[Reading]:
    def chains(reading: Reading) -> bool:
        least = 1 if standing(reading.id) else _LEAST_PAIRS * len(reading.rows)
        # Where nearly everyone is in one state, the rows of strangers agree too.
        now, after = (
            np.bincount(x[x != BLANK], minlength=len(reading.log.state.labels))
            for x in (reading.state, reading.next)
        )
        by_chance = 1 - now @ after / max(int(now.sum()) * int(after.sum()), 1)
        return bool(reading.pairs >= least and reading.share <= min(_MOST_FAULTS, by_chance / 2))

    # A column that is constant under a usual id, such as a date of birth, is no time to chain by.
    if any(standing(x.id) == 2 and x.clashes.any() and not x.follows.any() for x in readings):
        return []
    fitting = list(filter(chains, readings))
    return [x for x in fitting if x.share <= 2 * min(y.share for y in fitting) + _MARGIN]


def _when(reading: Reading, times: list[Times]) -> Reading:
    """Chooses among columns that look like the time, as a call's length or a date of birth may."""
    log = reading.log
    if reading.time in _TIMES[:3] and not reading.same_time.any() and not reading.faults:
        return reading
    as_written = _read(log, reading.person, None)
    timed = [reading if time is log.time else _read(log, reading.person, time) for time in times]
    timed = [x for x in timed if x.follows.any() or not x.same_person.any()]
    plausible = [x for x in timed if x.breaks.sum() <= as_written.faults]
    fine = [x for x in plausible if x.clashes.sum() <= _MOST_FAULTS * x.pairs]
    # Months are too coarse for weekly rows. But without next states, rows that share a time may as
    # well be of two people. Then a time that is meant as the step is kept, and so it is refused.
    doubted = plausible if log.next.codes.max() == BLANK else []
    usual = [x for x in fine if x.has_usual_time]
    best = [*usual, *filter(Reading.time_is_the_step, doubted), *fine, as_written][0]
    others = timed if best.has_usual_time else [*timed, as_written]
    rivals = [x.time for x in others if not np.array_equal(x.rows, best.rows)]
    _name_rivals("time", best.time, rivals or [x.time for x in doubted if best is as_written])
    return best


def _name_rivals(role: str, chosen: str, rivals: list[str]) -> None:
    if others := " or ".join(f"--{role} {name}" for name in rivals):
        warn(f"the {role} is a guess. Give --{role} {chosen} to confirm it, or else {others}")

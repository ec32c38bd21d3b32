"""Which column says whose row it is, and which says when.

Names mislead: `id` may number the rows, and `arm` may be that of a trial. But under the right two
columns the rows *chain*: a person has one row at a time, whose next state is that of the row after.
Where another column would do too, it is named, with the option that chooses it.
"""

import argparse
import re
from typing import NamedTuple

import numpy as np

from ..._errors import ModelError, warn
from ..._log.column import BLANK, Column, listed, standing
from ..._log.history import History, Log
from ..._log.times import AmbiguousError, Times, read_times
from ..files.table import Table
from . import cells

# As `--time`, it says that the file's order is that of time.
NO_TIME = "none"
# The usual names of times, the likeliest first.
_TIMES = ("date", "datetime", "timestamp", "week", "day", "month", "time", "step", "period", "t")
_PERHAPS_TIMES = ("wave", "round", "quarter", "year")
_WITH_A_YEAR = (("month", "day"), ("week",), ("month",), ("quarter",))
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


class Reading(NamedTuple):
    """The log under one choice of the columns for the person and the time."""

    history: History
    # Pairs of rows of one person, and those of them that do not chain.
    pairs: int
    faults: int

    @property
    def share(self) -> float:
        return self.faults / max(self.pairs, 1)

    @property
    def id(self) -> str:
        return self.history.person.name

    @property
    def time(self) -> str:
        return self.history.log.time.column.name if self.history.log.time else NO_TIME

    @property
    def has_usual_time(self) -> bool:
        time = self.history.log.time
        return bool(time and (time.are_dates or self.time in _TIMES or "," in self.time))

    def divides(self, other: "Reading") -> bool:
        """Returns whether all the rows of each person here are those of one person in `other`."""
        codes = other.history.person.codes[self.history.rows]
        return not ((codes[1:] != codes[:-1]) & self.history.same_person).any()


def choose(
    log: Log, table: Table, free: list[str], given: list[Column], options: argparse.Namespace
) -> History:
    """Chooses the person and the time among the `free` columns. `given` are those of `--time`."""
    times = [_times(given, options.date_format)] if given else []
    unread = []
    dated = set(_TIMES)
    for parts in [] if options.time else _like_times(table, free):
        try:
            times.append(_times([table.columns[name] for name in parts], options.date_format))
            dated.update(parts)
        except ModelError as error:
            unread.append(error)
    names = [options.id] if options.id else [name for name in free if name not in dated]
    people = [cells.names(table.columns[name]) for name in names if name in table.columns]
    reading = _whose(log, names, people, [*times] if given else [*times, None])
    if not options.time:
        reading = _when(reading, times)
    time = reading.history.log.time
    if time and time.assumption:
        warn(time.assumption)
    if unread and not time:
        is_confirmed = reading.history.next.min() != BLANK and not reading.faults
        is_unclear = isinstance(unread[0], AmbiguousError) and not is_confirmed
        if options.date_format or options.since or is_unclear:
            raise unread[0]
    if unread and reading.time not in _TIMES:
        warn(f"{unread[0]}. The rows are ordered by {reading.time if time else 'the file'}")
    return reading.history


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
    choices = [[name] for name in sorted(names, key=likeness, reverse=True)]
    for units in _WITH_A_YEAR:
        parts = [x for unit in units for x in names if unit in x.split("_") and not likeness(x)[0]]
        if "year" in names and len(parts) == len(units):
            choices = [x for x in choices if x[0] not in ("year", *parts)]
            choices.insert(sum(likeness(x[0])[0] for x in choices), ["year", *parts])
            break
    return choices


def _read(log: Log, person: Column, time: Times | None) -> Reading:
    """Orders the log. Without times it runs forwards, unless it chains far better backwards."""

    def measured(newest_first: bool) -> Reading:
        history = History.of(log._replace(person=person, time=time), newest_first)
        pairs = np.count_nonzero(history.same_person & ~history.repeats)
        faults = np.count_nonzero(history.clashes | history.breaks)
        return Reading(history, int(pairs), int(faults))

    if time:
        rising = np.diff(time.values[time.column.codes[:: len(person.codes) // 10_000 + 1]])
        return measured(not (rising > 0).any() and bool((rising < 0).any()))
    forwards = measured(False)
    backwards = measured(True) if forwards.faults else forwards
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
        likeliest = [name for name in names if standing(name) == max(map(standing, names))]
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
        is_tested = best.history.log.time or log.next.codes.max() != BLANK
        rivals = [x for x in rivals if is_tested and not (best.divides(x) or x.divides(best))]
    if rivals:
        _name_rivals("id", best.id, [x.id for x in rivals])
    return best


def _that_chain(readings: list[Reading]) -> list[Reading]:
    def chains(reading: Reading) -> bool:
        history = reading.history
        least = 1 if standing(reading.id) else _LEAST_PAIRS * len(history.rows)
        # Where nearly everyone is in one state, the rows of strangers agree too.
        now, after = (
            np.bincount(x[x != BLANK], minlength=len(history.log.state.labels))
            for x in (history.state, history.next)
        )
        by_chance = 1 - now @ after / max(int(now.sum()) * int(after.sum()), 1)
        return bool(reading.pairs >= least and reading.share <= min(_MOST_FAULTS, by_chance / 2))

    fitting = list(filter(chains, readings))
    return [x for x in fitting if x.share <= 2 * min(y.share for y in fitting) + _MARGIN]


def _when(reading: Reading, times: list[Times]) -> Reading:
    """Chooses among columns that look like the time, as a call's length or a date of birth may."""
    log = reading.history.log
    if reading.time in _TIMES[:3] and not reading.history.same_time.any() and not reading.faults:
        return reading
    person = reading.history.person
    as_written = _read(log, person, None)
    timed = [reading if time is log.time else _read(log, person, time) for time in times]
    timed = [x for x in timed if x.history.follows.any() or not x.history.same_person.any()]
    plausible = [x for x in timed if x.history.breaks.sum() <= as_written.faults]
    fine = [x for x in plausible if x.history.clashes.sum() <= _MOST_FAULTS * x.pairs]
    # Months are too coarse for weekly rows. Without next states, only a usual time replaces them.
    fallbacks = fine if log.next.codes.max() != BLANK else plausible
    best = [*(x for x in fine if x.has_usual_time), *fallbacks, as_written][0]
    others = timed if best.has_usual_time else [*timed, as_written]
    if rivals := [x.time for x in others if not np.array_equal(x.history.rows, best.history.rows)]:
        _name_rivals("time", best.time, rivals)
    return best


def _name_rivals(role: str, chosen: str, rivals: list[str]) -> None:
    others = " or ".join(f"--{role} {name}" for name in rivals)
    warn(f"the {role} is a guess. Give --{role} {chosen} to confirm it, or else {others}")

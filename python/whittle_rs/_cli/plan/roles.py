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
from ..._log.times import AmbiguousError, Times, joined_times, read_times
from ..files.table import Table
from . import cells

# As `--time`, it says that the file's order is that of time.
NO_TIME = "none"
# The usual names of times, the likeliest first.
_TIMES = ("date", "datetime", "timestamp", "week", "day", "month", "time", "step", "period", "t")
_PERHAPS_TIMES = ("wave", "round", "quarter", "year")
_WITH_A_YEAR = (("month", "day"), ("week",), ("month",), ("quarter",))
_LIKE_A_DATE = re.compile(
    r"\d+[-/. ]\w+[-/. ]\d+|\d{4}\W?[wq]\d|\d{4}-\d\d$|q\d\W+\d\d"
    r"|(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*\W+\d",
    re.IGNORECASE,
)
# The rows chain if at most this share of a person's pairs of rows are at odds.
_MOST_FAULTS = 0.25
# A column is as good as the best if its share of those is at most twice the best's, plus this.
_MARGIN = 0.02
# A column with any other name is of people only if at least this share of the rows follow another.
_LEAST_PAIRS = 0.2
_FORMAT_ADVICE = "give the right format as --date-format"


class Reading(NamedTuple):
    """The log under one choice of the columns for the person and the time."""

    history: History
    person: Column
    # Pairs of rows of one person, and those of them that do not chain.
    pairs: int
    faults: int

    @property
    def share(self) -> float:
        return self.faults / max(self.pairs, 1)

    def divides(self, other: "Reading") -> bool:
        """Returns whether each person of this reading has all their rows in one person of the
        other.
        """
        codes = other.person.codes[self.history.rows]
        return not ((codes[1:] != codes[:-1]) & self.history.same_person).any()


def choose(log: Log, table: Table, free: list[str], options: argparse.Namespace) -> History:
    """Chooses the columns for the person and the time, among the `free` ones that have no role."""
    times, unread = _possible_times(table, free, options)
    dated = {*_TIMES, *(name for time in times for name in time.column.name.split(" and "))}
    names = [options.id] if options.id else [name for name in free if name not in dated]
    people = [cells.names(table.columns[name]) for name in names if name in table.columns]
    reading = _whose(log, names, people, [*times] if options.time and times else [*times, None])
    if not options.time:
        reading = _when(reading, times)
    time = reading.history.log.time
    if unread and not time:
        is_confirmed = reading.history.next.min() != BLANK and not reading.faults
        is_unclear = isinstance(unread[0], AmbiguousError) and not is_confirmed
        if options.date_format or options.since or is_unclear:
            raise unread[0]
    if unread and not (time and time.column.name in _TIMES):
        warn(f"{unread[0]}. The rows are ordered by {time.column.name if time else 'the file'}")
    return reading.history


def _possible_times(
    table: Table, free: list[str], options: argparse.Namespace
) -> tuple[list[Times], list[ModelError]]:
    """The columns that look like times, the likeliest first; and why others cannot be read."""

    def read(names: list[str]) -> Times:
        parts = [
            table.columns[x].converted(lambda cell: None if cells.value(cell) is None else cell)
            for x in names
        ]
        if len(parts) > 1:
            return joined_times(parts, _FORMAT_ADVICE)
        return read_times(parts[0], options.date_format, _FORMAT_ADVICE)

    def likeness(name: str) -> tuple[bool, bool, int]:
        has_dates = any(map(_LIKE_A_DATE.match, table.columns[name].labels[:3]))
        places = [k for k, word in enumerate(_TIMES) if word in name.split("_")]
        return (
            has_dates,
            name in _TIMES,
            len(_TIMES) + 1 - places[0] if places else name in _PERHAPS_TIMES,
        )

    if options.time:
        return [read(options.time)] if options.time[0] in table.columns else [], []
    names = [name for name in free if name in table.columns and any(likeness(name))]
    choices = [[name] for name in sorted(names, key=likeness, reverse=True)]
    for units in _WITH_A_YEAR:
        parts = [x for unit in units for x in names if unit in x.split("_") and not likeness(x)[0]]
        if "year" in names and len(parts) == len(units):
            choices = [x for x in choices if x[0] not in ("year", *parts)]
            choices.insert(sum(likeness(x[0])[0] for x in choices), ["year", *parts])
            break
    times = []
    errors = []
    for choice in choices:
        try:
            times.append(read(choice))
        except ModelError as error:
            errors.append(error)
    return times, errors


def _read(log: Log, person: Column, time: Times | None) -> Reading:
    """Orders the log.

    Without times, it runs forwards unless its rows chain far better backwards.
    """

    def measured(newest_first: bool) -> Reading:
        history = History.of(log._replace(person=person, time=time), newest_first)
        pairs = np.count_nonzero(history.same_person & ~history.repeats)
        faults = np.count_nonzero(history.clashes | (history.follows & history.disagrees))
        return Reading(history, person, int(pairs), int(faults))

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
            raise ModelError(
                f"the rows chain under no column; give --id one of {listed(likeliest, 12)}"
            )

    def rank(x: Reading) -> tuple[bool, bool, int]:
        is_divided = any(y.divides(x) and not x.divides(y) for y in fitting)
        return standing(x.person.name) == 2, not is_divided, standing(x.person.name)

    best = max(fitting, key=rank)
    rivals = [x for x in fitting if not (best.divides(x) and x.divides(best))]
    if any(rank(x) == rank(best) for x in rivals):
        choices = listed((x.person.name for x in [best, *rivals]), 12)
        raise ModelError(f"the rows chain under several columns; give --id one of {choices}")
    if standing(best.person.name) == 2:
        # Without times or next states, the rows chain under any column.
        is_tested = best.history.log.time or log.next.codes.max() != BLANK
        rivals = [x for x in rivals if is_tested and not (best.divides(x) or x.divides(best))]
    if rivals:
        _name_rivals("id", best.person.name, [x.person.name for x in rivals])
    return best


def _that_chain(readings: list[Reading]) -> list[Reading]:
    def chains(reading: Reading) -> bool:
        history = reading.history
        least = 1 if standing(reading.person.name) else _LEAST_PAIRS * len(history.rows)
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
    if (
        log.time
        and log.time.column.name in _TIMES[:3]
        and not reading.history.same_time.any()
        and not reading.faults
    ):
        return reading
    as_written = _read(log, reading.person, None)
    timed = [reading if time is log.time else _read(log, reading.person, time) for time in times]
    timed = [x for x in timed if x.history.follows.any() or not x.history.same_person.any()]

    def is_plausible(x: Reading) -> bool:
        breaks = np.count_nonzero(x.history.follows & x.history.disagrees)
        is_coarse = log.next.codes.max() != BLANK and x.faults - breaks > _MOST_FAULTS * x.pairs
        return bool(breaks <= as_written.faults and not is_coarse)

    def name(x: Reading) -> str:
        return (
            x.history.log.time.column.name.replace(" and ", ",") if x.history.log.time else NO_TIME
        )

    best = next(filter(is_plausible, timed), as_written)
    time = best.history.log.time
    is_usual = time and (time.are_dates or name(best) in _TIMES or "," in name(best))
    others = timed if is_usual else [*timed, as_written]
    if rivals := [name(x) for x in others if not np.array_equal(x.history.rows, best.history.rows)]:
        _name_rivals("time", name(best), rivals)
    return best


def _name_rivals(role: str, chosen: str, rivals: list[str]) -> None:
    others = " or ".join(f"--{role} {name}" for name in rivals)
    warn(f"the {role} is a guess. Give --{role} {chosen} to confirm it, or else {others}")

"""Which column says whose row it is, and which says when.

Names mislead: `id` may number the rows, and `arm` may be that of a trial. But under the right two
columns the rows *chain*: a person has one row at a time, whose next state is that of the row after.
"""

import argparse
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..._errors import ModelError, warn
from ..._log.column import BLANK, Column, listed
from ..._log.history import History, Log
from ..._log.times import NUMBER, AmbiguousError, Times, read_times
from ..files.table import Table
from . import cells

# Names that say a column is of people, and weaker ones that may as well be of something else.
_PERSON = re.compile(
    r"(id|pid|person|patient|beneficiary|user|participant|subject|member|client|customer)(_?id)?"
)
_PERHAPS_A_PERSON = re.compile(r"name|arm|.*_id")
# Names of times, the likeliest first.
_TIMES = ("date", "datetime", "timestamp", "week", "day", "month", "time", "step", "period", "t")
_LIKE_A_DATE = re.compile(r"\d+[-/.]\w+[-/.]\d+|\d{4}-?W\d")
# The rows chain if at most this share of a person's pairs of rows are at odds.
_MOST_FAULTS = 0.25
# A column is as good as the best if its share of those is at most twice the best's, plus this.
_MARGIN = 0.02
# A column with any other name is of people only if at least this share of the rows follow another.
_LEAST_PAIRS = 0.2
# How often the rows of different people disagree is measured on this many pairs.
_STRANGERS = 10_000
_FORMAT_ADVICE = "give the right format as --date-format"


class Reading(NamedTuple):
    """The log under one choice of the two columns."""

    history: History
    newest_first: bool
    # Pairs of rows of one person, and those of them that do not chain.
    pairs: int
    faults: int

    @property
    def person(self) -> Column:
        assert self.history.log.person
        return self.history.log.person

    @property
    def share(self) -> float:
        return self.faults / max(self.pairs, 1)


def choose(log: Log, table: Table, free: list[str], options: argparse.Namespace) -> Reading:
    """`free` are the names of the columns that have no other role."""
    unread: list[ModelError] = []
    times = list(_possible_times(table, free, options, unread))
    dated = {time.column.name for time in times} | set(_TIMES)
    names = [options.id] if options.id else [x for x in free if x not in dated]
    people = [cells.names(table.columns[name]) for name in names if name in table.columns]

    orders: list[Times | None] = [*times] if options.time else [*times, None]
    tried = (_that_chains([_read(log, each, time) for each in people]) for time in orders)
    reading = next(filter(None, tried), None) if len(names) > 1 else None
    reading = reading or _read(log, _by_name(names, people), orders[0])
    if not options.time:
        reading = _in_the_best_order(reading, times)
    if unread and not reading.history.log.time:
        _do_without_times(reading, unread[0], options)
    return reading


def _possible_times(
    table: Table, free: list[str], options: argparse.Namespace, unread: list[ModelError]
) -> Iterator[Times]:
    """The errors of those that are surely times, and cannot be read, are added to `unread`."""
    if options.time:
        yield _times(table.columns[options.time], options)
        return
    kept = [table.columns[name] for name in free if name in table.columns]
    for column in sorted(kept, key=_likeness_to_a_time):
        if _likeness_to_a_time(column) > len(_TIMES):
            break
        try:
            yield _with_years(_times(column, options), table)
        except ModelError as error:
            if isinstance(error, AmbiguousError) or column.name in _TIMES:
                unread.append(error)


def _likeness_to_a_time(column: Column) -> float:
    """The lower the likelier, and beyond the number of the usual names not at all."""
    words = column.name.split("_")
    places = (k + 0.5 * (len(words) > 1) for k, name in enumerate(_TIMES) if name in words)
    return next(places, len(_TIMES) + (not _LIKE_A_DATE.match(column.labels[0])))


def _times(column: Column, options: argparse.Namespace) -> Times:
    present = column.converted(lambda cell: None if cells.value(cell) is None else cell)
    return read_times(present, options.date_format, _FORMAT_ADVICE)


def _with_years(times: Times, table: Table) -> Times:
    """Weeks or months count on through the years of a column `year`, if there is one."""
    year, column = table.columns.get("year"), times.column
    if not year or times.are_dates or not {"week", "month"} & {*column.name.split("_")}:
        return times
    years = read_times(year, NUMBER, _FORMAT_ADVICE).values[year.codes]
    periods = times.values[column.codes]
    length = 12 if "month" in column.name else 52
    # A year has 53 weeks if the log says so.
    longer = np.unique(years[periods == length + 1])
    counted = years * length + np.searchsorted(longer, years) + periods
    values, rows, codes = np.unique(counted, return_index=True, return_inverse=True)
    labels = [f"{years[row]:g}/{periods[row]:g}" for row in rows]
    return Times(Column(f"year and {column.name}", labels, codes, column.describe), values, NUMBER)


def _read(log: Log, person: Column, time: Times | None) -> Reading:
    """Without times, the rows run forwards unless they clearly chain better the other way."""
    log = log._replace(person=person, time=time)
    if time:
        rising = np.diff(time.values[time.column.codes[:: len(person.codes) // 10_000 + 1]])
        return _measured(log, not (rising > 0).any() and bool((rising < 0).any()))
    forwards = _measured(log, False)
    backwards = _measured(log, True) if forwards.faults else forwards
    return backwards if backwards.faults < forwards.faults / 2 else forwards


def _measured(log: Log, newest_first: bool) -> Reading:
    history = History.of(log, newest_first)
    pairs = np.count_nonzero(history.same_person & ~history.repeats)
    faults = np.count_nonzero(history.clashes | (history.follows & history.disagrees))
    return Reading(history, newest_first, int(pairs), int(faults))


def _that_chains(readings: list[Reading]) -> Reading | None:
    """The reading whose column is of people, if the rows chain under any."""

    fitting = list(filter(_may_be_of_people, readings))
    best = min((reading.share for reading in fitting), default=0)
    fitting = [reading for reading in fitting if reading.share <= 2 * best + _MARGIN]
    finest = [x for x in fitting if not any(_displaces(other, x) for other in fitting)]
    highest = max((_standing(reading.person.name) for reading in finest), default=0)
    finest = [reading for reading in finest if _standing(reading.person.name) == highest]
    if any(not _divides(reading, finest[0]) for reading in finest):
        raise _refusal("the rows chain under several columns", [x.person.name for x in finest])
    return finest[0] if finest else None


def _may_be_of_people(reading: Reading) -> bool:
    history = reading.history
    least = 1 if _standing(reading.person.name) else _LEAST_PAIRS * len(history.rows)
    # Where nearly everyone is in one state, the rows of strangers agree too.
    strangers = np.random.default_rng(0).integers(len(history.rows), size=(2, _STRANGERS))
    led_to, state = history.next[strangers[0]], history.state[strangers[1]]
    by_chance = np.mean(led_to != state, where=led_to != BLANK) if led_to.max() != BLANK else 1
    return reading.pairs >= least and reading.share <= min(_MOST_FAULTS, by_chance / 2)


def _displaces(finer: Reading, coarser: Reading) -> bool:
    """A clinic's rows may chain too, but its patients divide it.

    A column that is surely of people does not give way to one that may be of their episodes.
    """
    if finer.pairs >= coarser.pairs and len(finer.person.labels) <= len(coarser.person.labels):
        return False
    is_surely_people = _PERSON.fullmatch(coarser.person.name) and coarser.faults <= finer.faults
    if is_surely_people and not _PERSON.fullmatch(finer.person.name):
        return False
    return _divides(finer, coarser)


def _divides(finer: Reading, coarser: Reading) -> bool:
    """Whether all the rows of each person of one reading are of one person in the other."""
    codes = coarser.person.codes[finer.history.rows]
    return not ((codes[1:] != codes[:-1]) & finer.history.same_person).any()


def _standing(name: str) -> int:
    return 2 if _PERSON.fullmatch(name) else 1 if _PERHAPS_A_PERSON.fullmatch(name) else 0


def _by_name(names: list[str], kept: list[Column]) -> Column:
    """For a log that has just one column to choose from, or whose rows chain under none."""
    if not names:
        raise ModelError("no column says whose row it is; add one, or give --id")
    highest = max(map(_standing, names))
    likeliest = [name for name in names if _standing(name) == highest]
    found = [column for column in kept if [column.name] == likeliest]
    if not found:
        raise _refusal("the rows chain under no column", likeliest)
    return found[0]


def _refusal(reason: str, names: list[str]) -> ModelError:
    return ModelError(
        f"it is unclear whose rows these are, since {reason}; give --id one of {listed(names, 12)}"
    )


def _in_the_best_order(reading: Reading, times: list[Times]) -> Reading:
    """A column may only look like the time, as a call's length or a date of birth does."""
    log = reading.history.log
    if log.time and not reading.faults and not reading.history.same_time.any():
        return reading
    as_written = _read(log, reading.person, None)
    has_next = log.next.codes.max() != BLANK
    for time in times:
        timed = reading if time is log.time else _read(log, reading.person, time)
        history = timed.history
        breaks = np.count_nonzero(history.follows & history.disagrees)
        is_constant = history.same_person.any() and not history.follows.any()
        is_coarse = has_next and timed.faults - breaks > _MOST_FAULTS * timed.pairs
        if breaks <= as_written.faults and not is_constant and not is_coarse:
            return timed
    return as_written


def _do_without_times(reading: Reading, error: ModelError, options: argparse.Namespace) -> None:
    """Times that cannot be read are not needed if the next states confirm the order of the rows."""
    is_confirmed = reading.history.next.min() != BLANK and not reading.faults
    if (
        options.date_format
        or options.since
        or (isinstance(error, AmbiguousError) and not is_confirmed)
    ):
        raise error
    warn(f"{error}. The rows are taken in the order of the file")

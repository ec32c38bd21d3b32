"""Which column says whose row it is, and which says when.

Names mislead: `id` may number the rows, and `arm` may be that of a trial. But under the right two
columns the rows *chain*: a person has one row at a time, whose next state is that of the row after.
Where another column would do too, it is named, with the option that chooses it.
"""

import argparse
import math
import re
from collections.abc import Iterator
from functools import cache
from itertools import chain, tee

import numpy as np

from ..._errors import ModelError, warn
from ..._log.column import BLANK, Codes, Column, listed, standing
from ..._log.history import History, Log, differ
from ..._log.times import AmbiguousError, Times, read_times
from ..files.table import Table
from . import cells

# As `--time`, it says that the file's order is that of time.
NO_TIME = "none"
# The usual names of times, the likeliest first. The first three need no guess.
_TIMES = ("date", "datetime", "timestamp", "week", "day", "month", "time", "step", "period", "t")
_PERIODS = ("wave", "round", "quarter", "year")
_SHORTEST_MONTH = 28
_MONTH = "(jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_DATE = re.compile(
    r"(?i)((mon|tue|wed|thu|fri|sat|sun)\S* |\d+:\S+ )?"
    r"(\d+[-/. ]\w+[-/. ]\d+|\d{4}\W?[wq]\d|\d{4}-\d\d$|q\d\W+\d\d"
    rf"|{_MONTH}([a-z]*\W+\d|\d\d+$)|\d+\W*{_MONTH}\w*$|20\d\d(0[1-9]|1[0-2])[0-3]\d($|t\d))"
)
# The rows chain if at most this share of a person's pairs of rows are at odds.
_MOST_FAULTS = 0.25
# A column is as good as the best if its share of those is at most twice the best's, plus this.
_MARGIN = 0.02
# A column with any other name is of people only if at least this share of the rows follow another.
_LEAST_PAIRS = 0.2
# A column that does not look like times is tried as one on this many rows, of the first people.
_TRIED_ROWS = 20_000
# So many rows show whether a column looks like times.
_GLIMPSED_ROWS = 2_000
# A column is first tried as the id on a tenth of the rows, and on at least so many.
_LEAST_SAMPLED = 100_000


def choose(
    log: Log, table: Table, free: list[str], given: list[Column], options: argparse.Namespace
) -> History:
    """Chooses the person and the time among the `free` columns. `given` are those of `--time`."""
    glimpse = table.sample(_GLIMPSED_ROWS)
    likely = [] if options.time else list(_like_times(glimpse, free))
    dated = [x for parts, _ in _readable(glimpse, likely, options.date_format, {}) for x in parts]
    names = [x for x in free if x not in (*dated, *_TIMES)]
    unread: dict[str, ModelError] = {}
    # Timestamps are slow to read, so each column is read only once those before it have failed.
    tried, times = tee(time for _, time in _readable(table, likely, options.date_format, unread))
    orders = iter([_times(given, options.date_format)]) if given else chain(tried, [None])
    history = _whose(log, table, [options.id] if options.id else names, orders)
    if options.time or (_time_of(history) in _TIMES[:3] and not history.faults):
        return history
    history = _when(history, list(times))
    if not (log.has_next or _is_regular(history)):
        others = [x for x in names if x not in (*unread, history.person.name) and not standing(x)]
        _name_rivals("time", _time_of(history), _that_reorder(history, table, others))
    is_confirmed = history.next.min() != BLANK and not history.faults
    for name, problem in unread.items():
        is_unclear = isinstance(problem, AmbiguousError) and not is_confirmed
        if not history.log.time and (is_unclear or (options.date_format and name in _TIMES)):
            raise problem
        warn(f"{problem}. The rows are ordered by {_time_of(history, 'the file')}")
    return history


def _times(parts: list[Column], form: str | None) -> Times:
    parts = [cells.with_blanks(part) for part in parts]
    return read_times(parts, form, "give the right format as --date-format")


def _readable(
    table: Table, likely: list[list[str]], form: str | None, unread: dict[str, ModelError]
) -> Iterator[tuple[list[str], Times]]:
    """Yields those of the `likely` columns that can be read, and adds the others to `unread`."""
    dated: list[str] = []
    for parts in likely:
        try:
            if parts[-1] not in dated:
                yield parts, _times(list(map(table.column, parts)), form)
                dated += parts
        except ModelError as error:
            unread[parts[-1]] = error


def _like_times(table: Table, free: list[str]) -> Iterator[list[str]]:
    """Yields what looks like times, the likeliest first, each after its year and month."""
    free = sorted(free, key=lambda name: name not in _TIMES)
    named = [name for unit in _TIMES for name in free if unit in name.split("_")]
    dates = [name for name in free if standing(name) < 2 and _has_dates(table.column(name))]
    for name in dict.fromkeys([*named, *dates, *(x for x in _PERIODS if x in free)]):
        larger = ["year", "month"] if name in ("day", "date", "day_of_month") else ["year"]
        is_whole = name in dates or re.search(r"\d\D+\d|\d{3}", table.column(name).labels[0])
        is_a_part = not is_whole and re.search("^(day|date)$|week|month|quarter", name)
        yield [*larger, name] if is_a_part and {*larger} <= {*free} else [name]


def _has_dates(column: Column) -> bool:
    """Of its first labels, one may look like a date by chance, and others may be blank."""
    return len([*filter(_DATE.match, column.labels[:5])]) >= min(len(column.labels), 2)


def _time_of(history: History, otherwise: str = NO_TIME) -> str:
    return history.log.time.column.name if history.log.time else otherwise


def _read(log: Log, person: Column, time: Times | None) -> History:
    """Orders the log. Without times it runs forwards, unless it chains far better backwards."""
    log = log._replace(person=person, time=time)
    if time:
        rising = np.diff(time.values[time.column.codes[:: len(person.codes) // 10_000 + 1]])
        return History.of(log, not (rising > 0).any() and bool((rising < 0).any()))
    forwards = History.of(log)
    breaks_backwards = differ(forwards.next[1:], forwards.state[:-1]) & forwards.follows
    is_reversed = np.count_nonzero(breaks_backwards) < forwards.faults / 2
    return History.of(log, newest_first=True) if is_reversed else forwards


def _whose(log: Log, table: Table, names: list[str], orders: Iterator[Times | None]) -> History:
    """Chooses the person's column: one under which the rows chain, or else by its name."""
    first = next(orders)
    if len(names) > 1:
        sample = table.sample(max(_LEAST_SAMPLED, len(table.rows) // 10))
        rows = np.searchsorted(table.rows, sample.rows)
        for time in chain([first], orders):
            sampled = log._replace(time=time).of_rows(rows)
            possible = [x for x in names if _may_chain(sampled, sample.column(x))]
            read = {x: _read(log, table.column(x), time) for x in possible}
            is_no_time = any(standing(x) == 2 and _is_constant(read[x]) for x in read)
            if not is_no_time and (chaining := [x for x in read if _chains(read[x])]):
                return _finest(chaining, read)
    best, *rivals = sorted(names, key=standing, reverse=True) or [""]
    if not best or standing(best) in map(standing, rivals):
        raise _doubt_of_the_id(best, rivals)
    return _read(log, table.column(best), first)


def _may_chain(sample: Log, person: Column) -> bool:
    """Returns False for a column that never repeats, or under which many rows share a time."""
    trial = History.of(sample._replace(person=person))
    # A usual name, or a time that never changes, matters even if the rows do not chain.
    matters = standing(person.name) == 2 or _is_constant(trial)
    return bool(trial.pairs and (matters or trial.clashes.sum() <= _MOST_FAULTS * trial.pairs))


def _finest(chaining: list[str], read: dict[str, History]) -> History:
    """Chooses among those of the `chaining` columns under which the rows chain best."""
    shares = {name: read[name].faults / read[name].pairs for name in chaining}
    limit = 2 * min(shares.values()) + _MARGIN
    fitting = {name: read[name] for name, share in shares.items() if share <= limit}

    @cache
    def divides(finer: str, coarser: str) -> bool:
        codes = fitting[coarser].person.codes[fitting[finer].rows]
        return not ((codes[1:] != codes[:-1]) & fitting[finer].same_person).any()

    def rank(name: str) -> tuple[bool, bool, int]:
        """A usual name outranks finer columns, which may be of episodes, if it chains as well."""
        finer = [x for x in fitting if divides(x, name) and not divides(name, x)]
        is_as_good = all(fitting[name].faults <= fitting[x].faults for x in finer)
        return standing(name) == 2 and is_as_good, not finer, standing(name)

    best = max(fitting, key=rank)
    rivals = [x for x in fitting if not (divides(x, best) and divides(best, x))]
    if rank(best) in map(rank, rivals):
        raise _doubt_of_the_id(best, rivals)
    if standing(best) == 2:
        # Without times or next states any column chains, and only a finer one is worth naming.
        crossing = [x for x in rivals if not (divides(x, best) or divides(best, x))]
        is_tested = fitting[best].log.time or fitting[best].log.has_next
        rivals = crossing if is_tested else [x for x in rivals if divides(x, best)]
    else:
        # The time may be what misleads: a call's length, or those people's date of birth.
        rivals += [x for x in read if standing(x) == 2 and read[x].pairs and x not in fitting]
        rivals += [x for x in read if _time_of(read[x]) not in _TIMES and _is_constant(read[x])]
    _name_rivals("id", best, rivals)
    return fitting[best]


def _doubt_of_the_id(best: str, rivals: list[str]) -> ModelError:
    advice = f"give --id one of {listed([best, *rivals], 12)}" if best else "add one"
    return ModelError(f"no column says whose row it is beyond doubt; {advice}")


def _chains(history: History) -> bool:
    least = 1 if standing(history.person.name) else _LEAST_PAIRS * len(history.rows)
    if history.pairs < least or history.faults > _MOST_FAULTS * history.pairs:
        return False
    # Where nearly everyone is in one state, the rows of strangers agree too.
    known = (codes[codes != BLANK] for codes in (history.state, history.next))
    now, after = (np.bincount(x, minlength=len(history.log.state.labels)) for x in known)
    by_chance = 1 - now @ after / max(int(now.sum()) * int(after.sum()), 1)
    return bool(history.faults <= by_chance / 2 * history.pairs)


def _is_constant(history: History) -> bool:
    """Returns whether nobody's time ever changes. Such a column, as a date of birth, is no time."""
    return bool(history.clashes.any() and not history.follows.any())


def _when(first: History, times: list[Times]) -> History:
    """Chooses among columns that look like the time, as a call's length or a month's name may."""
    log = first.log
    as_written = _read(log, first.person, None)
    timed = [first if time is log.time else _read(log, first.person, time) for time in times]
    timed = [x for x in timed if not _is_constant(x) and x.breaks.sum() <= as_written.faults]

    def rivals(x: History, *more: History) -> list[History]:
        return [y for y in (*timed, *more) if not np.array_equal(x.rows, y.rows)]

    # The true time tells a person's rows apart, and no rival puts far more of them a step apart.
    fine = [x for x in timed if x.clashes.sum() <= _MOST_FAULTS * x.pairs]
    apt = [x for x in fine if all(y.follows.sum() <= 2 * x.follows.sum() for y in rivals(x))]
    # Without next states, rows that share a step may be of two people, and they will be refused.
    shared = [x for x in timed if x not in fine and not log.has_next and _is_the_step(x)]
    best = [*apt, *shared, as_written][0]
    time = best.log.time
    # The order of the file is itself a rival to numbers under an unusual name.
    is_usual = time and (time.are_dates or time.column.name.split(",")[-1] in _TIMES)
    others = timed if not time else rivals(best) if is_usual else rivals(best, as_written)
    _name_rivals("time", _time_of(best), list(map(_time_of, others)))
    return best


def _that_reorder(history: History, table: Table, names: list[str]) -> list[str]:
    """Tries the columns as times on the first people's rows, and names those that would do."""
    if not names:
        return []
    rows = np.sort(history.rows[:_TRIED_ROWS])
    first = History.of(history.log.of_rows(rows), history.newest_first)
    return [x.name for x in map(table.of_rows(rows).column, names) if _reorders(first, x)]


def _reorders(history: History, column: Column) -> bool:
    """Returns whether the column behaves as times do, and may give the rows another order."""
    # Many rows share a time, and yet one person's rows do so far less than chance would make them.
    people = history.person.codes.astype(np.intp)
    all_pairs = max(math.comb(len(people), 2), 1)
    by_chance = _equal_pairs(column.codes) * _equal_pairs(people) / all_pairs
    keeps_apart = 4 * _equal_pairs(people * len(column.labels) + column.codes) + 8 < by_chance
    # A few cells without a number, at whatever time, leave the other rows regular.
    known = column.converted(lambda cell: cell if cell[-1:].isdigit() else None)
    if not known.labels:
        return keeps_apart
    try:
        time = read_times([known._replace(codes=np.maximum(known.codes, 0))], None, "")
    except ModelError:
        return keeps_apart
    timed = _read(history.log, history.person, time)
    return (keeps_apart or _is_regular(timed)) and not np.array_equal(timed.rows, history.rows)


def _equal_pairs(codes: Codes) -> int:
    counts = np.unique(codes, return_counts=True)[1]
    return int(counts @ (counts - 1)) // 2


def _is_regular(history: History) -> bool:
    """Returns whether there are times, by which most of a person's rows are one step apart."""
    least = (1 - _MOST_FAULTS) * history.same_person.sum()
    return bool(history.log.time and history.follows.sum() > least)


def _is_the_step(history: History) -> bool:
    """Returns False for what may only label a period, as a quarter or a month's name does."""
    time = history.log.time
    assert time
    is_named = {*re.split("[_,]", time.column.name)} & {*_TIMES} and "%b" not in time.form.lower()
    return bool(is_named) or (time.are_dates and history.step < _SHORTEST_MONTH)


def _name_rivals(role: str, chosen: str, rivals: list[str]) -> None:
    if others := " or ".join(f"--{role} {name}" for name in rivals):
        warn(f"the {role} is a guess. Give --{role} {chosen} to confirm it, or else {others}")

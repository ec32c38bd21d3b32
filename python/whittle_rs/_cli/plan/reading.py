"""From the file to each person's history, with a warning for whatever is changed on the way."""

import argparse
import sys
from typing import NamedTuple

import numpy as np

from ..._errors import ModelError, warn
from ..._input.numbers import Mask
from ..._log.actions import numbered
from ..._log.column import BLANK, Column, Rows, listed, standing
from ..._log.history import History, Log
from ..files import STANDARD_INPUT, parquet
from ..files.log_text import inflated, read_text
from ..files.table import Table, Wanted, plain_name
from ..files.workbook import is_workbook, read_workbook
from . import cells, roles
from .options import action_names, costs

_ROLES = ("state", "action", "next", "id", "by", "within", "budget_by")
_ROLES_OF_SEVERAL = ("time", "features")
_USUAL_NAMES = {
    "state": ("state",),
    "action": ("action",),
    "next": ("next", "next_state", "nextstate", "state_next", "new_state"),
}
# Someone's state is stale after this many steps.
_STALE_STEPS = 12
# They have left if it is also this many days.
_STALE_DAYS = 180
# The log ends when this share of the people were last seen, so that a mistyped year cannot move it.
_SEEN_BY_THE_END = 0.95


class Understood(NamedTuple):
    history: History
    # By name: the header as it was written.
    headers: dict[str, str]
    has_next: bool
    # The place in the history of each person's last row, in the order in which ties are broken.
    people: Rows
    # The region of each of those people, if there are regions.
    regions: list[str] | None


def understand(options: argparse.Namespace) -> Understood:
    for role in _ROLES:
        setattr(options, role, getattr(options, role) and plain_name(getattr(options, role)))
    table = _table(options)
    for role in _ROLES_OF_SEVERAL:
        whole, *parts = _whole_and_parts(getattr(options, role))
        setattr(options, role, [whole] if whole and whole in table.columns else parts)
    for place, column in enumerate(table.columns.values()):
        if place == 0 or column.name == options.id or standing(column.name):
            cells.refuse_a_row_of_totals(column)
    named = {role: name for role in _ROLES if (name := _name(table, role, getattr(options, role)))}
    for role in _ROLES_OF_SEVERAL:
        for name in getattr(options, role):
            if (role, name) != ("time", roles.NO_TIME):
                named[f"{role} {name}"] = _name(table, role, name) or name
    free = [name for name in table.headers if name and name not in named.values()]
    history = roles.choose(_steps(table, named, options), table, free, options)
    if history.newest_first and not history.log.time:
        warn("the rows chain only from the newest to the oldest, so they are read in that order")

    def clusters(role: str) -> Column | None:
        column = table.columns.get(named.get(role, ""))
        return column and cells.checked_names(cells.names(column))

    assert history.log.person
    person = cells.checked_names(history.log.person)
    region = clusters("budget_by")
    cells.refuse_a_row_of_totals(person)
    features = tuple(table.columns[name].converted(cells.value) for name in options.features)
    history.log = history.log._replace(
        by=clusters("by") or person, within=clusters("within"), features=features
    )
    history = history.without_repeats("if they are of different people, give --id")
    region_of = region and {
        person.label(row): region.label(row) for row in history.rows[history.last]
    }
    history = _of_those_who_remain(history, options)
    _warn_of_breaks(history)
    people = _in_order_of_appearance(history, bool(options.time))
    assert history.log.person
    regions = region_of and [region_of[history.log.person.label(x)] for x in history.rows[people]]
    return Understood(history, table.headers, "next" in named, people, regions or None)


def _table(options: argparse.Namespace) -> Table:
    data = sys.stdin.buffer.read() if options.file == STANDARD_INPUT else options.file.read_bytes()
    data = inflated(data)
    named = [getattr(options, role) for role in _ROLES]
    for role in _ROLES_OF_SEVERAL:
        named += _whole_and_parts(getattr(options, role))
    wanted = Wanted([getattr(options, role) or role for role in ("state", "action")], named)
    if is_workbook(data):
        return read_workbook(data, wanted, options.sheet)
    if options.sheet:
        raise ModelError(f"--sheet is {options.sheet!r}, but this is no workbook")
    if data.startswith(parquet.START):
        return parquet.read_parquet(data, wanted)
    return read_text(data, wanted, options.encoding)


def _whole_and_parts(given: str | None) -> list[str]:
    """Returns the names that an option may mean, since a comma may be part of a column's name."""
    text = given or ""
    return [plain_name(name) for name in (text, *filter(None, text.split(",")))]


def _name(table: Table, role: str, given: str | None) -> str | None:
    """Returns the name of the column that has this role, by an option or by its usual name."""
    if given and given not in table.columns:
        known = listed(filter(None, table.headers), 30)
        raise ModelError(f"no column is {given!r}; give --{role.replace('_', '-')} one of {known}")
    return given or next((x for x in _USUAL_NAMES.get(role, ()) if x in table.columns), None)


def _steps(table: Table, named: dict[str, str], options: argparse.Namespace) -> Log:
    state, following = cells.states(
        table.columns[named["state"]], table.columns.get(named.get("next", "")), options.missing
    )
    names = action_names(options)
    actions = [cells.value(name) for name in names] if names else len(costs(options) or (0, 1))
    advice = "--actions with their names from resting up, or --costs if they are numbers"
    action = numbered(table.columns[named["action"]].converted(cells.value), actions, advice)
    return Log(state, action, following)


def _of_those_who_remain(history: History, options: argparse.Namespace) -> History:
    """Drops the people who have left, and the steps before those that `--last` keeps."""
    if options.last:
        everyone = len(history.last)
        history = history.part(history.steps_to_the_end() < options.last)
        if gone := everyone - len(history.last):
            warn(
                f"left out, since they have no row in the last {options.last} steps: {gone:,} "
                "of the people"
            )
    time = history.log.time
    if not time:
        if options.since:
            raise ModelError("--since needs a column of times; give --time")
        return history
    seen = history.times(history.last)
    if options.since:
        if (since := time.value_of(options.since)) is None:
            rule = f"it must be written as the times are, like {time.column.labels[0]!r}"
            raise ModelError(f"--since is {options.since!r}; {rule}")
        has_left = seen < since
        if has_left.all():
            raise ModelError(f"--since is {options.since!r}; nobody has a row from then on")
    else:
        absence = np.quantile(seen, _SEEN_BY_THE_END, method="higher") - seen
        is_stale = absence > _STALE_STEPS * (history.step if history.step < np.inf else 1)
        # Plain numbers may count from each person's own start, so they prove no absence.
        has_left = is_stale & (absence > _STALE_DAYS) & time.are_dates
        if (stay := is_stale & ~has_left).any():
            warn(f"last seen over {_STALE_STEPS} steps ago: {_who(history, stay)}; see --since")
    if not has_left.any():
        return history
    if not (options.since and options.quiet):
        why = f"before {options.since}" if options.since else "long ago (see --since)"
        warn(f"left out, since they were last seen {why}: {_who(history, has_left)}")
    return history.part(np.repeat(~has_left, np.diff(history.last, prepend=-1)))


def _who(history: History, which: Mask) -> str:
    """Names some of the people, with the times of their last rows."""
    person = history.log.person
    time = history.log.time
    assert person and time
    rows = history.rows[history.last[which]]
    names = (f"{person.label(row)!r} ({time.column.label(row)})" for row in rows)
    return f"{len(rows):,} of the people, {listed(names, 3)}"


def _warn_of_breaks(history: History) -> None:
    log = history.log
    breaks = history.follows & history.disagrees
    if breaks.any():
        first = log.next.describe(int(history.rows[np.argmax(breaks)]))
        warn(
            f"in {np.count_nonzero(breaks):,} of {np.count_nonzero(history.follows):,} pairs of a "
            f"person's rows, next is not the following state ({first}); rows may be missing, "
            "repeated or out of order, so check --id and --time"
        )
    assert log.person
    codes = [column.codes for column in (log.person, log.state, log.action, log.next)]
    if not log.time and len(history.rows) % 2 == 0 and len(history.rows) > 2:
        half = len(history.rows) // 2
        halves = all(np.array_equal(each[:half], each[half:]) for each in codes)
        if halves or all(np.array_equal(each[::2], each[1::2]) for each in codes):
            warn("every row has a duplicate, as if exported twice; without times, all are counted")


def _in_order_of_appearance(history: History, by_time: bool) -> Rows:
    """Each person's last place in the history. Someone with no known state there is left out."""
    firsts = np.append(0, history.last[:-1] + 1)
    keys = [-history.rows[firsts] if history.newest_first else history.rows[firsts]]
    places = history.last[
        np.lexsort([*keys, history.times(firsts)] if by_time and history.log.time else keys)
    ]
    is_known = (history.next[places] != BLANK) | (history.state[places] != BLANK)
    if not is_known.all():
        assert history.log.person
        names = (repr(history.log.person.label(row)) for row in history.rows[places[~is_known]])
        warn(f"left out, since their present state is missing: {listed(names)}")
    return np.asarray(places[is_known])

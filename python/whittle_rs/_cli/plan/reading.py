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
from ..files import STANDARD_INPUT, parquet, workbook
from ..files.log_text import in_utf8, inflated, read_text
from ..files.table import Table, plain_name
from . import cells, roles
from .options import action_names, costs

_ROLES = ("state", "action", "next", "id", "by", "within", "budget_by", "time", "features")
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


class Understood(NamedTuple):
    history: History
    # By name: the header as it was written.
    headers: dict[str, str]
    # The place in the history of each person's last row, in the order in which ties are broken.
    people: Rows


def understand(options: argparse.Namespace) -> Understood:
    required = [options.state or "state", options.action or "action"]
    table = _table(options, required).without_idle_rows(required[0])
    for place, name in enumerate(table.headers):
        if place == 0 or name == options.id or standing(name):
            cells.refuse_a_row_of_totals(table, name)
    named = {role: _columns(table, role, getattr(options, role)) for role in _ROLES}
    taken = [column.name for columns in named.values() for column in columns]
    free = [name for name in table.headers if name not in taken]
    history = roles.choose(_steps(named, options), table, free, named["time"], options)
    if history.newest_first and not history.log.time:
        warn("the rows chain only from the newest to the oldest, so they are read in that order")

    def clusters(role: str) -> Column | None:
        return cells.checked_names(*named[role]) if named[role] else None

    person = cells.checked_names(history.person)
    cells.refuse_a_row_of_totals(table, person.name)
    history.log = history.log._replace(
        by=clusters("by") or person,
        within=clusters("within"),
        region=clusters("budget_by"),
        features=tuple(column.converted(cells.value) for column in named["features"]),
    )
    if not options.date_format:
        history.warn_of_a_jump("say how they are written with --date-format, which may be number")
    advice = "if they are of different people, give --id; if of different steps, --time none"
    history = _of_those_who_remain(history.checked(advice), options)
    history.warn_of_breaks("--id and --time")
    _warn_of_a_double_export(history)
    people = _in_order_of_appearance(history, bool(named["time"]))
    return Understood(history, table.headers, people)


def _table(options: argparse.Namespace, required: list[str]) -> Table:
    data = sys.stdin.buffer.read() if options.file == STANDARD_INPUT else options.file.read_bytes()
    data = inflated(data)
    if data.startswith(workbook.STARTS):
        return workbook.read_workbook(data, required, options.sheet)
    if options.sheet:
        raise ModelError(f"--sheet is {options.sheet!r}, but this is no workbook")
    if data.startswith(parquet.START):
        return parquet.read_parquet(data, required)
    data = in_utf8(data, options.encoding)
    return read_text(data, required)


def _columns(table: Table, role: str, given: str | None) -> list[Column]:
    """Returns the columns that have this role, by an option or by their usual name."""
    # A comma may be part of a column's name, and a column may be named "none".
    if given in table.headers:
        return [table.column(given)]
    if not given or (role, given) == ("time", roles.NO_TIME):
        return [table.column(x) for x in _USUAL_NAMES.get(role, ()) if x in table.headers][:1]
    names = [plain_name(x) for x in given.split(",") if x] if role in _ROLES_OF_SEVERAL else [given]
    if unknown := [name for name in names if name not in table.headers]:
        advice = f"give --{role.replace('_', '-')} one of {listed(table.headers, 30)}"
        raise ModelError(f"no column is {unknown[0]!r}; {advice}")
    return [table.column(name) for name in names]


def _steps(named: dict[str, list[Column]], options: argparse.Namespace) -> Log:
    state, following = cells.states(named["state"] + named["next"], options.missing)
    names = action_names(options)
    actions = [cells.value(name) for name in names] if names else len(costs(options) or (0, 1))
    advice = "--actions with their names from resting up, or --costs if they are numbers"
    action = numbered(named["action"][0].converted(cells.value), actions, advice)
    return Log(state, action, following)


def _of_those_who_remain(history: History, options: argparse.Namespace) -> History:
    """Drops the people who have left, and the steps before those that `--last` keeps."""
    if options.last:
        everyone = len(history.last)
        history = history.part(history.steps_to_the_end() < options.last)
        if gone := everyone - len(history.last):
            why = f"they have no row in the last {options.last} steps"
            warn(f"left out, since {why}: {gone:,} of the people")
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
        absence = history.end() - seen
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
    return history.part(np.repeat(~has_left, history.last + 1 - history.first))


def _who(history: History, which: Mask) -> str:
    """Names some of the people, with the times of their last rows."""
    time = history.log.time
    assert time
    rows = history.rows[history.last[which]]
    names = (f"{history.person.label(row)!r} ({time.column.label(row)})" for row in rows)
    return f"{len(rows):,} of the people, {listed(names, 3)}"


def _warn_of_a_double_export(history: History) -> None:
    if history.log.time or len(history.rows) % 2 or len(history.rows) <= 2:
        return
    codes = np.array([column.codes for column in (history.person, *history.log[:3])])
    first, second = np.hsplit(codes, 2)
    if np.array_equal(first, second) or np.array_equal(codes[:, ::2], codes[:, 1::2]):
        warn("every row has a duplicate, as if exported twice; without times, all are counted")


def _in_order_of_appearance(history: History, by_time: bool) -> Rows:
    """Each person's last place in the history. Someone with no known state there is left out."""
    rows = history.rows[history.first] * (-1 if history.newest_first else 1)
    places = history.last[np.lexsort([rows, history.times(history.first)] if by_time else [rows])]
    is_known = (history.next[places] != BLANK) | (history.state[places] != BLANK)
    if not is_known.all():
        names = (repr(history.person.label(row)) for row in history.rows[places[~is_known]])
        warn(f"left out, since their present state is missing: {listed(names)}")
    return np.asarray(places[is_known])

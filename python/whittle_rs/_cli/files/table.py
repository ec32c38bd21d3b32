"""The cells of a log, by column, whatever kind of file they came from."""

import reprlib
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from functools import cache
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._bridge import ABSENT
from ..._errors import ModelError
from ..._input.coding import code_type
from ..._log.column import Column, Rows, spelling
from ..._log.frames import advice_if_wide
from ..._memory import ensure_memory

# The distinct cells in some rows of a column, and which of them each of those rows has.
Coded: TypeAlias = tuple[list[Any], NDArray[Any]]
Lines: TypeAlias = NDArray[Any] | range

# The header is within this many lines.
MOST_TITLE_LINES = 50
# Stands for a formula whose value the workbook does not have.
UNCALCULATED = "\0a formula"
# Bytes of memory that working on a row takes, beside those of its cells.
_BYTES_A_ROW = 100


class Table:
    """Some rising `rows` of a log. A `column` is read only when it is first asked for."""

    def __init__(self, headers: dict[str, str], rows: Rows, read: Callable[[str, Rows], Column]):
        # By the name that `plain_name` gives: the header as it was written.
        self.headers = headers
        self.rows = rows
        self.column = cache(lambda name: read(name, rows))
        self._read = read

    def of_rows(self, rows: Rows | list[int]) -> "Table":
        return Table(self.headers, self.rows[rows], self._read)

    def sample(self, most: int) -> "Table":
        """Picks rows from all over the table, and the same ones each time."""
        random, count = np.random.default_rng(0), len(self.rows)
        return self.of_rows(np.sort(random.choice(count, min(most, count), replace=False)))

    def without_idle_rows(self, first: str) -> "Table":
        """Drops empty rows, and a joined file's header. The column `first` rules out most rows."""
        idle = self
        for name in (first, *self.headers):
            column, cells = idle.column(name), {"", ABSENT, self.headers[name]}
            is_idle = np.fromiter(map(cells.__contains__, column.labels), np.bool_)
            idle = idle.of_rows(np.flatnonzero(is_idle[column.codes]))
            if len(self.rows) and not len(idle.rows):
                return self
        if len(idle.rows) == len(self.rows):
            raise ModelError("there are no rows below the header")
        return Table(self.headers, self.rows[~np.isin(self.rows, idle.rows)], self._read)


def plain_name(header: str) -> str:
    return "_".join(spelling(header.casefold().replace("-", " ").replace("_", " ")).split())


def text_of(value: object) -> str:
    """Returns a typed cell as CSV would have it, with dates in ISO form."""
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        value = value.date()
    elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else str(value)


def missing_from(cells: Iterable[str], required: list[str]) -> list[str]:
    names = set(map(plain_name, cells))
    return [name for name in required if name not in names]


def find_header(lines: Iterable[Sequence[str]], required: list[str]) -> int:
    """Returns which of these lines, each split into cells, is the first with those columns."""
    fewest = required
    widest: Sequence[str] = ()
    for number, cells in enumerate(lines):
        if not (fewest := min(fewest, missing_from(cells, required), key=len)):
            return number
        widest = max(widest, [cell.strip() for cell in cells if cell.strip()], key=len)
    # The first of the fullest lines is likely to be the header, with other names.
    advice = "name others with --state and --action" + advice_if_wide(widest)
    raise ModelError(f"no header has the column {', '.join(fewest)}; {advice}")


def places_of(header: list[str]) -> dict[str, int]:
    """Returns the place of each column that has a name, and raises if two have the same."""
    places: dict[str, int] = {}
    for k, name in enumerate(map(plain_name, header)):
        if name and places.setdefault(name, k) != k:
            raise ModelError(f"the header has the column {name!r} twice, again in place {k + 1}")
    return places


def collect(
    header: list[str], lines: Lines, code: Callable[[int, Rows], Coded], unit: str = "line"
) -> Table:
    """`code` reads the column in some place. A message calls row `k` the `unit` `lines[k]`."""
    ensure_memory(_BYTES_A_ROW * len(lines))
    places = places_of(header)

    def read(name: str, rows: Rows) -> Column:
        labels, codes = code(places[name], rows)
        codes = codes.astype(code_type(len(labels)))

        def describe(k: int) -> str:
            cell = labels[codes[k]]
            shown = cell[1:] if cell in (ABSENT, UNCALCULATED) else reprlib.repr(cell.strip())
            return f"{unit} {lines[rows[k]]}: {name} is {shown}"

        return _in_one_spelling(Column(name, labels, codes, describe))

    headers = {name: header[place].strip() for name, place in places.items()}
    return Table(headers, np.arange(len(lines), dtype=np.intp), read)


def _in_one_spelling(column: Column) -> Column:
    """Gives texts that look the same one label, which is one of them, trimmed."""
    # There may be a million labels. Those in ASCII with no idle space need no closer look.
    together = " ".join(["", *filter(None, column.labels), ""])
    if together.isascii() and together.isprintable() and "  " not in together:
        return column
    forms = list(map(spelling, column.labels))
    written = {"": ""}
    for cell, form in zip(map(str.strip, column.labels), forms, strict=True):
        if form not in written or cell == form:
            written[form] = cell
    return column.relabelled([written[form] for form in forms])

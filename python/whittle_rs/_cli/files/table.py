"""The cells of a log, by column, whatever kind of file they came from."""

import re
import reprlib
import sys
from collections.abc import Iterable, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._bridge import ABSENT
from ..._errors import ModelError
from ..._input.coding import code_type
from ..._log.column import Column, spelling
from ..._log.frames import advice_if_wide

Integers: TypeAlias = NDArray[np.integer[Any]]
# The distinct cells of a column, and which of them each row has. Both are empty if it is not kept.
Coded: TypeAlias = tuple[list[str], Integers]

# The header is within this many lines.
MOST_TITLE_LINES = 50
# Stands for a formula whose value the workbook does not have.
UNCALCULATED = "\0a formula"
# Bytes of memory that working on a row takes, beside those of its cells' codes.
BYTES_A_ROW = 100
# A column of row numbers or measurements would take more memory than all the rest of a long log.
_MOST_UNREPEATED = 2_000_000


class Wanted(NamedTuple):
    # The header is the first line that has all these names.
    required: Sequence[str]
    # Columns that were asked for by name, or whose names give them a role.
    named: Sequence[str]

    def missing_from(self, cells: Iterable[str]) -> list[str]:
        names = set(map(plain_name, cells))
        return [name for name in self.required if name not in names]

    def most_unrepeated(self, name: str) -> int:
        """Returns how many rows a column may have with no cell twice, and still be kept."""
        return 0 if not name else sys.maxsize if name in self.named else _MOST_UNREPEATED


class Table(NamedTuple):
    """The columns of a log, by the names that `plain_name` gives. Their labels are trimmed text."""

    columns: dict[str, Column]
    # By name: the header as it was written. It also has the columns that were not kept.
    headers: dict[str, str]


def plain_name(header: str) -> str:
    return "_".join(spelling(re.sub('[-_"]', " ", header.casefold())).split())


def text_of(value: object) -> str:
    """Returns a typed cell as CSV would have it, with dates in ISO form."""
    if isinstance(value, datetime) and value.time() == time() and not value.tzinfo:
        value = value.date()
    elif isinstance(value, float) and value.is_integer() and abs(value) < 2**53:
        value = int(value)
    return "" if value is None else str(value)


def find_header(lines: Iterable[Sequence[str]], wanted: Wanted) -> int:
    """Returns which of these lines, each already split into cells, is the header."""
    fewest = wanted.required
    widest: Sequence[str] = ()
    for number, cells in enumerate(lines):
        if not (fewest := min(fewest, wanted.missing_from(cells), key=len)):
            return number
        widest = max(widest, [cell.strip() for cell in cells if cell.strip()], key=len)
    # The first of the fullest lines is likely to be the header, with other names.
    advice = "name others with --state and --action" + advice_if_wide(widest)
    raise ModelError(f"no header has the column {', '.join(fewest)}; {advice}")


def names_of(header: list[str]) -> list[str]:
    """Returns the plain name of each column, and raises if two have the same."""
    names = list(map(plain_name, header))
    first: dict[str, int] = {}
    for place, name in enumerate(names, 1):
        if name and first.setdefault(name, place) != place:
            raise ModelError(f"the header has the column {name!r} twice, again in place {place}")
    return names


def collect(header: list[str], lines: Integers, cells: Iterable[Coded], row: str = "line") -> Table:
    """Builds a table from its columns. A message calls row `k` the `row` numbered `lines[k]`."""
    names = names_of(header)
    headers = {name: cell.strip() for name, cell in zip(names, header, strict=True) if name}
    kept = ((name, *coded) for name, coded in zip(names, cells, strict=True) if name and coded[0])
    columns = {name: _column(name, labels, codes, row, lines) for name, labels, codes in kept}
    return Table(_without_idle_rows(columns, headers), headers)


def _column(name: str, labels: list[str], given: Integers, row: str, lines: Integers) -> Column:
    """Builds a column. Texts that look the same share a label, which is one of them, trimmed."""
    codes = given.astype(code_type(len(labels)))

    def describe(k: int) -> str:
        cell = labels[codes[k]]
        shown = cell[1:] if cell in (ABSENT, UNCALCULATED) else reprlib.repr(cell.strip())
        return f"{row} {lines[k]}: {name} is {shown}"

    column = Column(name, labels, codes, describe)
    # There may be a million labels. Those in ASCII with no idle space need no closer look.
    together = " ".join(filter(None, labels))
    if together.isascii() and together.isprintable() and "  " not in f" {together} ":
        return column
    forms = list(map(spelling, labels))
    written = {"": ""}
    for cell, form in zip(map(str.strip, labels), forms, strict=True):
        if form not in written or cell == form:
            written[form] = cell
    return column.relabelled([written[form] for form in forms])


def _without_idle_rows(columns: dict[str, Column], headers: dict[str, str]) -> dict[str, Column]:
    """Drops empty rows, and those that repeat the header of a joined file."""
    is_kept = np.array(False)
    for name, column in columns.items():
        idle = {"", ABSENT, headers[name]}
        is_idle = np.fromiter(map(idle.__contains__, column.labels), np.bool_)
        if (is_kept := is_kept | ~is_idle[column.codes]).all():
            return columns
    if not is_kept.any():
        raise ModelError("there are no rows below the header")
    return {name: column.of_rows(np.flatnonzero(is_kept)) for name, column in columns.items()}

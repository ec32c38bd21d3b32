"""The cells of a log, by column, whatever kind of file they came from."""

import reprlib
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from datetime import datetime, time
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._errors import ModelError
from ..._input.coding import code_type
from ..._input.numbers import Mask
from ..._log.column import Coder, Codes, Column, Rows, spelling
from ..._log.frames import advice_if_wide
from ..._memory import ensure_memory

# The line of each of some rows, and then their cells by column.
Block: TypeAlias = tuple[Rows, Sequence[Collection[str]]]

# The header is within this many lines.
MOST_TITLE_LINES = 50
# Stands for a cell beyond the end of a short row.
ABSENT = "\0absent"
# Stands for a formula whose value the workbook does not have.
UNCALCULATED = "\0a formula"
# Unless it is asked for by name, a column is not kept once this many rows have no cell twice.
_MOST_UNREPEATED = 2_000_000
# Bytes of memory that working on a row takes, beside those of its cells' codes.
BYTES_A_ROW = 100
# Asking the system for its free memory takes as long as reading some hundred rows.
_ROWS_A_CHECK = 100_000
_NO_ROWS = "there are no rows below the header"


class Wanted(NamedTuple):
    # The header is the first line that has all these names.
    required: Sequence[str]
    # Columns that were asked for by name.
    named: Sequence[str]

    def missing_from(self, cells: Iterable[str]) -> list[str]:
        names = {plain_name(cell.strip().strip('"')) for cell in cells}
        return [name for name in self.required if name not in names]


class Table(NamedTuple):
    """The columns of a log, by the names that `plain_name` gives. Their labels are trimmed text."""

    columns: dict[str, Column]
    # By name: the header as it was written. It also has the columns that were not kept.
    headers: dict[str, str]


def plain_name(header: str) -> str:
    return "_".join(spelling(header.casefold().replace("-", " ").replace("_", " ")).split())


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


def collect(header: list[str], blocks: Iterable[Block], wanted: Wanted) -> Table:
    names = [plain_name(cell) for cell in header]
    coders = {k: Coder() for k, name in enumerate(names) if name}
    lines: list[Codes] = [np.zeros(0, np.int8)]
    rows = 0
    for numbers, cells in blocks:
        lines.append(numbers.astype(code_type(int(numbers[-1]))))
        rows += len(numbers)
        if rows % _ROWS_A_CHECK < len(numbers):
            ensure_memory(BYTES_A_ROW * rows)
        for k, coder in list(coders.items()):
            coder.add(cells[k])
            if len(coder.code_of) == rows > _MOST_UNREPEATED and names[k] not in wanted.named:
                del coders[k]
    return table_of(header, coders, np.concatenate(lines), "line")


def table_of(header: list[str], coders: dict[int, Coder], lines: Codes, unit: str) -> Table:
    """Builds a table, without empty rows or those that repeat the header, as joined files do.

    The `coders` are by the place of their column. `lines` number the rows, which are called `unit`.
    """
    names = [plain_name(cell) for cell in header]
    if twice := [name for name, uses in Counter(names).items() if name and uses > 1]:
        raise ModelError(f"the header has the column {twice[0]!r} twice")
    if not len(lines):
        raise ModelError(_NO_ROWS)
    columns = {names[k]: _column(names[k], coders.pop(k), unit, lines) for k in list(coders)}
    headers = {name: cell.strip() for name, cell in zip(names, header, strict=True)}
    is_empty = _rows_that_have(columns, lambda _: ("", ABSENT))
    is_dropped = is_empty | _rows_that_have(columns, lambda name: (headers[name],))
    if is_dropped.all():
        raise ModelError(_NO_ROWS)
    if is_dropped.any():
        columns = {name: x.of_rows(np.flatnonzero(~is_dropped)) for name, x in columns.items()}
    return Table(columns, headers)


def _column(name: str, coder: Coder, unit: str, lines: Codes) -> Column:
    def describe(row: int, cell: str) -> str:
        shown = cell[1:] if cell in (ABSENT, UNCALCULATED) else reprlib.repr(cell.strip())
        return f"{unit} {lines[row]}: {name} is {shown}"

    return coder.column(name, describe).converted(str.strip)


def _rows_that_have(columns: dict[str, Column], cells: Callable[[str], Sequence[str]]) -> Mask:
    """Returns for each row whether every column holds one of the `cells` listed under its name."""
    found = np.ones(len(next(iter(columns.values())).codes), np.bool_)
    for name, column in sorted(columns.items(), key=lambda item: len(item[1].labels)):
        if found.any():
            found &= np.isin(np.array(column.labels, object), cells(name))[column.codes]
    return found

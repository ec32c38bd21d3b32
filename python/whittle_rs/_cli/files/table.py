"""The cells of a log, by column, whatever kind of file they came from."""

import reprlib
from collections import Counter
from collections.abc import Callable, Iterable, Sequence
from datetime import datetime, time
from typing import Any, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..._errors import ModelError
from ..._input.coding import code_type
from ..._input.numbers import Mask
from ..._log.column import Coder, Column, Rows, spelling
from ..._log.frames import advice_if_wide
from ..._memory import ensure_memory

# The line of each of some rows, and then their cells by column.
Block: TypeAlias = tuple[Rows, Sequence[Sequence[str]]]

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


class Wanted(NamedTuple):
    # The header is the first line that has all these names.
    required: Sequence[str]
    # Columns that were asked for by name.
    named: Sequence[str]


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
    """Returns which of these lines, each already split into cells, is the first to be
    the header.
    """
    fewest: list[str] | None = None
    widest: Sequence[str] = ()
    for number, cells in enumerate(lines):
        names = {plain_name(cell.strip().strip('"')) for cell in cells}
        missing = [name for name in wanted.required if name not in names]
        if not missing:
            return number
        fewest = missing if fewest is None or len(missing) < len(fewest) else fewest
        widest = max(widest, [cell.strip() for cell in cells if cell.strip()], key=len)
    # The first of the fullest lines is likely to be the header, with other names.
    advice = "name others with --state and --action" + advice_if_wide(widest)
    raise ModelError(f"no header has the column {', '.join(fewest or ['state'])}; {advice}")


def by_column(rows: Iterable[tuple[int, list[str]]], width: int, advice: str) -> Block:
    """Turns numbered rows into blocks of columns. `advice` is for a row longer than the header."""
    lines = []
    even = []
    for line, row in rows:
        if len(row) != width:
            if any(cell.strip() for cell in row[width:]):
                raise ModelError(
                    f"line {line} has {len(row)} cells, but the header has {width}{advice}"
                )
            row = row[:width] + [ABSENT] * (width - len(row))
        lines.append(line)
        even.append(row)
    return np.array(lines, np.intp), list(zip(*even, strict=True)) or [()] * width


def collect(header: list[str], line: int, blocks: Iterable[Block], wanted: Wanted) -> Table:
    """Builds a table from blocks of rows. `line` is the number of the header's line."""
    names = names_in(header, f"the header on line {line}")
    coders = {k: Coder() for k, name in enumerate(names) if name}
    lines = []
    count = 0
    for numbers, cells in blocks:
        lines.append(numbers.astype(code_type(int(numbers[-1]))))
        count += len(numbers)
        if count % _ROWS_A_CHECK < len(numbers):
            ensure_memory(BYTES_A_ROW * count)
        for k, coder in list(coders.items()):
            coder.add(cells[k])
            if len(coder.code_of) == count > _MOST_UNREPEATED and names[k] not in wanted.named:
                del coders[k]

    if not count:
        raise ModelError("there are no rows below the header")
    columns = {}
    line_of = np.concatenate(lines)
    while coders:
        k, coder = coders.popitem()
        columns[k] = column_of(
            names[k], coder.code_of, coder.codes(), lambda x: f"line {line_of[x]}"
        )
    return table_of(header, {names[k]: columns[k] for k in sorted(columns)})


def names_in(header: Sequence[str], where: str) -> list[str]:
    names = [plain_name(cell) for cell in header]
    for name, count in Counter(filter(None, names)).most_common(1):
        if count > 1:
            raise ModelError(f"{where} has the column {name!r} twice")
    return names


def table_of(header: Sequence[str], columns: dict[str, Column]) -> Table:
    """Builds a table, without empty rows or those that repeat the header, as joined files do."""
    headers = {plain_name(cell): cell.strip() for cell in header}
    is_empty = _rows_that_have(columns, lambda _: ("", ABSENT))
    is_dropped = is_empty | _rows_that_have(columns, lambda name: (headers[name],))
    if is_dropped.all():
        raise ModelError("there are no rows below the header")
    if is_dropped.any():
        columns = {name: x.of_rows(np.flatnonzero(~is_dropped)) for name, x in columns.items()}
    return Table(columns, headers)


def column_of(
    name: str,
    labels: Iterable[str],
    codes: NDArray[Any],
    place: Callable[[int], str],
) -> Column:
    cells = [cell.strip() for cell in labels]

    def describe(row: int) -> str:
        cell = cells[codes[row]]
        shown = cell[1:] if cell in (ABSENT, UNCALCULATED) else reprlib.repr(cell)
        return f"{place(row)}: {name} is {shown}"

    return Column(name, cells, codes, describe).relabelled(cells, list(dict.fromkeys(cells)))


def _rows_that_have(columns: dict[str, Column], cells: Callable[[str], Sequence[str]]) -> Mask:
    """Returns for each row whether every column holds one of the `cells` listed under its name."""
    found = np.ones(len(next(iter(columns.values())).codes), np.bool_)
    for name, column in sorted(columns.items(), key=lambda item: len(item[1].labels)):
        found &= np.isin(np.array(column.labels, object), cells(name))[column.codes]
        if not found.any():
            break
    return found

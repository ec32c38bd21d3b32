"""The cells of a log, by column, whatever kind of file they came from."""

import reprlib
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np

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
# Unless it is asked for by name, a column is not kept once this many rows have no cell twice.
_MOST_UNREPEATED = 2_000_000
# Bytes of memory that working on a row takes, beside those of its cells' codes.
_BYTES_A_ROW = 100
# Asking the system for its free memory takes as long as reading some hundred rows.
_ROWS_A_CHECK = 100_000


class Wanted(NamedTuple):
    # The header is the first line that has all these names.
    required: Sequence[str]
    # Columns that were asked for by name.
    named: Sequence[str]


class Table(NamedTuple):
    """Labels are trimmed text. Columns go by their names, as `plain_name` gives them."""

    columns: dict[str, Column]
    # By name: the header as it was written. It also has the columns that were not kept.
    headers: dict[str, str]


def plain_name(header: str) -> str:
    return "_".join(spelling(header.casefold().replace("-", " ").replace("_", " ")).split())


def find_header(lines: Iterable[Sequence[str]], wanted: Wanted) -> int:
    """The number of the first of these ways to split a line that is the header."""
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
    """From rows with their lines. `advice` is for a row that is longer than the header."""
    lines, even = [], []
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
    """`line` is that of the `header`."""
    names = [plain_name(cell) for cell in header]
    for name in {name for name in names if name and names.count(name) > 1}:
        raise ModelError(f"the header on line {line} has the column {name!r} twice")
    coders, lines, count = {k: Coder() for k, name in enumerate(names) if name}, [], 0
    for numbers, cells in blocks:
        lines.append(numbers.astype(code_type(int(numbers[-1]))))
        count += len(numbers)
        if count % _ROWS_A_CHECK < len(numbers):
            ensure_memory(_BYTES_A_ROW * count)
        for k, coder in list(coders.items()):
            coder.add(cells[k])
            if len(coder.code_of) == count > _MOST_UNREPEATED and names[k] not in wanted.named:
                del coders[k]

    if count:
        line_of = np.concatenate(lines)
        columns = {names[k]: _column(names[k], coder, line_of) for k, coder in coders.items()}
        headers = dict(zip(names, (cell.strip() for cell in header), strict=True))
        # Files that were joined repeat their header.
        is_empty = _rows_that_have(columns, lambda _: ("", ABSENT))
        rows = np.flatnonzero(~(is_empty | _rows_that_have(columns, lambda x: (headers[x],))))
        if len(rows) == count:
            return Table(columns, headers)
        if len(rows):
            return Table({name: x.of_rows(rows) for name, x in columns.items()}, headers)
    raise ModelError("there are no rows below the header")


def _column(name: str, coder: Coder, line_of: Rows) -> Column:
    cells, codes = [cell.strip() for cell in coder.code_of], coder.codes()
    coder.code_of.clear()

    def describe(row: int) -> str:
        cell = cells[codes[row]]
        shown = "absent" if cell == ABSENT else reprlib.repr(cell)
        return f"line {line_of[row]}: {name} is {shown}"

    return Column(name, cells, codes, describe).relabelled(cells, list(dict.fromkeys(cells)))


def _rows_that_have(columns: dict[str, Column], cells: Callable[[str], Sequence[str]]) -> Mask:
    """By row: whether every column has one of the `cells` for its name."""
    found = np.ones(len(next(iter(columns.values())).codes), np.bool_)
    for name, column in sorted(columns.items(), key=lambda item: len(item[1].labels)):
        found &= np.isin(np.array(column.labels, object), cells(name))[column.codes]
        if not found.any():
            break
    return found

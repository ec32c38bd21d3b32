"""The cells of a log, by column, whatever kind of file they came from."""

import reprlib
from collections import defaultdict
from collections.abc import Collection, Iterable, Sequence
from datetime import datetime, time
from typing import NamedTuple, TypeAlias

import numpy as np

from ..._errors import ModelError
from ..._input.coding import Coder, code_type
from ..._log.column import Codes, Column, Rows, spelling
from ..._log.frames import advice_if_wide
from ..._memory import ensure_memory

# The line of each of some rows, and then their cells by column.
Block: TypeAlias = tuple[Rows | list[int], Iterable[Collection[str]]]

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


def collect(header: list[str], blocks: Iterable[Block], wanted: Wanted, row: str = "line") -> Table:
    """Builds a table from the blocks below its header. `row` is what a message calls a row."""
    headers: dict[str, str] = {}
    # The places of the columns that are kept, with their names.
    kept: dict[int, str] = {}
    for k, cell in enumerate(header):
        if (name := plain_name(cell)) in headers:
            raise ModelError(f"the header has the column {name!r} twice, again in place {k + 1}")
        if name:
            headers[name] = cell.strip()
            kept[k] = name
    coders: dict[int, Coder] = defaultdict(Coder)
    codes: dict[int, list[Codes]] = defaultdict(list)
    pieces: list[Codes] = []
    rows = 0
    for numbers, cells in blocks:
        pieces.append(np.asarray(numbers, code_type(int(numbers[-1]))))
        rows += len(numbers)
        if rows % _ROWS_A_CHECK < len(numbers):
            ensure_memory(BYTES_A_ROW * rows)
        for k, texts in enumerate(cells):
            if k in kept:
                codes[k].append(coders[k].codes(texts))
                if len(coders[k]) == rows > _MOST_UNREPEATED and kept[k] not in wanted.named:
                    del kept[k], coders[k], codes[k]
    if not rows:
        raise ModelError(_NO_ROWS)
    lines = np.concatenate(pieces)
    columns = {x: _column(x, coders.pop(k), codes.pop(k), row, lines) for k, x in kept.items()}
    return Table(_without_idle_rows(columns, headers), headers)


def _column(name: str, texts: Iterable[str], blocks: list[Codes], row: str, lines: Codes) -> Column:
    """Builds a column. Texts that look the same share a label, which is one of them, trimmed."""
    labels = list(texts)
    codes = np.concatenate(blocks)

    def describe(k: int) -> str:
        cell = labels[codes[k]]
        shown = cell[1:] if cell in (ABSENT, UNCALCULATED) else reprlib.repr(cell.strip())
        return f"{row} {lines[k]}: {name} is {shown}"

    column = Column(name, labels, codes, describe)
    if spelling(together := " ".join(labels)) == together:
        return column
    forms = list(map(spelling, labels))
    written = {"": ""}
    for cell, form in zip(map(str.strip, labels), forms, strict=True):
        if form not in written or cell == form:
            written[form] = cell
    return column.relabelled([written[form] for form in forms])


def _without_idle_rows(columns: dict[str, Column], headers: dict[str, str]) -> dict[str, Column]:
    """Drops empty rows, and those that repeat the header and byte-order mark of a joined file."""
    is_kept = np.array(False)
    for name, column in columns.items():
        idle = {"", ABSENT, *(x.format(headers[name]) for x in ("{}", "\ufeff{}", '\ufeff"{}"'))}
        is_idle = np.fromiter(map(idle.__contains__, column.labels), np.bool_)
        if (is_kept := is_kept | ~is_idle[column.codes]).all():
            return columns
    if not is_kept.any():
        raise ModelError(_NO_ROWS)
    return {name: column.of_rows(np.flatnonzero(is_kept)) for name, column in columns.items()}

"""A log in CSV, as people and spreadsheets save it."""

import csv
import io
import json
from collections.abc import Iterator, Sequence
from itertools import islice
from typing import NamedTuple

from ..._bridge.memory import ensure_memory
from ..._errors import ModelError, warn

_SEPARATORS = ",;\t|"
# The header is within this many lines.
_MOST_TITLE_LINES = 50
# Python's objects take about this many bytes for each byte of the file.
_GROWTH = 30


class Log(NamedTuple):
    """Cells are trimmed text. Columns go by their names, as `plain_name` gives them."""

    columns: dict[str, list[str]]
    # By name: the header as it was written.
    headers: dict[str, str]
    # By row: its line in the file.
    lines: list[int]


def plain_name(header: str) -> str:
    return "_".join(header.casefold().replace("-", " ").replace("_", " ").split())


def read_log(data: bytes, required: Sequence[Sequence[str]], encoding: str | None) -> Log:
    """The header is the first line that has one name from each group in `required`."""
    ensure_memory(_GROWTH * len(data))
    text = _decoded(data, encoding)
    separator, header_line = _header(text, required)
    rows = _rows(text, separator, header_line)
    _, header = next(rows)
    names = [plain_name(cell) for cell in header]
    for name in {name for name in names if name and names.count(name) > 1}:
        raise ModelError(f"the header on line {header_line + 1} has the column {name!r} twice")
    kept, lines = [], []
    for line, row in rows:
        # Files that were joined repeat their header.
        if row == header or not any(row):
            continue
        if any(row[len(header) :]):
            counts = f"{len(row)} cells, but the header has {len(header)}"
            raise ModelError(f"line {line} has {counts}; is a {separator!r} in a cell unquoted?")
        kept.append(row + [""] * (len(header) - len(row)))
        lines.append(line)
    if not kept:
        raise ModelError("there are no rows below the header")
    columns = {name: [row[k] for row in kept] for k, name in enumerate(names) if name}
    return Log(columns, dict(zip(names, header, strict=True)), lines)


def _decoded(data: bytes, given: str | None) -> str:
    if not data.strip():
        raise ModelError("the file is empty")
    if data.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"\x1f\x8b")):
        raise ModelError("this is a workbook or an archive; save it as CSV")
    encoding = given or json.detect_encoding(data)
    try:
        return data.decode(encoding).lstrip("\ufeff")
    except LookupError:
        raise ModelError(f"--encoding is {given!r}; it must be one such as cp1251 or gbk") from None
    except UnicodeDecodeError as error:
        if given or encoding != "utf-8":
            raise ModelError(f"byte {error.start} is not {encoding}") from None
    warn("it is not UTF-8, so it is read as Windows-1252; if ids look wrong, give --encoding")
    return data.decode("cp1252", errors="replace")


def _header(text: str, required: Sequence[Sequence[str]]) -> tuple[str, int]:
    """The separator, and the number of lines above the header."""
    fewest: list[str] | None = None
    for number, line in enumerate(islice(io.StringIO(text, newline=None), _MOST_TITLE_LINES)):
        for separator in _SEPARATORS:
            cells = {plain_name(cell.strip().strip('"')) for cell in line.split(separator)}
            missing = [group[0] for group in required if cells.isdisjoint(group)]
            if not missing:
                return separator, number
            fewest = missing if fewest is None or len(missing) < len(fewest) else fewest
    options = "name others with --state, --action and --next"
    raise ModelError(f"no header has the column {', '.join(fewest or ())}; {options}")


def _rows(text: str, separator: str, skipped: int) -> Iterator[tuple[int, list[str]]]:
    lines = islice(io.StringIO(text, newline=None), skipped, None)
    reader = csv.reader(lines, delimiter=separator, skipinitialspace=True, strict=True)
    try:
        for row in reader:
            yield skipped + reader.line_num, [cell.strip() for cell in row]
    except csv.Error as error:
        raise ModelError(f"line {skipped + reader.line_num} has broken quotes ({error})") from None

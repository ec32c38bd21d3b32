"""A log in CSV, as people and spreadsheets save it."""

import csv
import gzip
import io
import json
import re
from collections.abc import Iterator, Sequence
from itertools import chain, islice, product
from typing import TextIO

import numpy as np

from ..._errors import ModelError, warn
from ..._memory import ensure_memory
from .limits import MOST_DECLARED, parsing
from .table import ABSENT, MOST_TITLE_LINES, Block, Table, Wanted, collect, find_header

_SEPARATORS = ",;\t|"
_GZIP_START = b"\x1f\x8b"
# Characters that are split into cells together, which then stay in the cache.
_BLOCK = 1 << 16
# Bytes that are inflated or checked at a time.
_PIECE = 1 << 24
# A longer line is no row of a log, and splitting it would take ten times its size.
_LONGEST_LINE = 1 << 24


def inflated(data: bytes) -> bytes:
    """The contents of a gzip file, or else the same bytes."""
    if not data.startswith(_GZIP_START):
        return data
    pieces: list[bytes] = []
    with parsing("gzip"), gzip.open(io.BytesIO(data)) as stream:
        while piece := stream.read(_PIECE):
            pieces.append(piece)
            if len(pieces) * _PIECE > MOST_DECLARED:
                raise ModelError(f"it inflates to over {MOST_DECLARED >> 30} GiB")
            ensure_memory(len(pieces) * _PIECE)
    return b"".join(pieces)


def read_text(data: bytes, wanted: Wanted, encoding: str | None) -> Table:
    stream = _decoded(data, encoding)
    top = [_line(stream).lstrip("\ufeff") for _ in range(MOST_TITLE_LINES)]
    splits = (_rough_cells(line, separator) for line, separator in product(top, _SEPARATORS))
    skipped, which = divmod(find_header(splits, wanted), len(_SEPARATORS))
    separator = _SEPARATORS[which]

    def table(quote: str | None) -> Table:
        stream.seek(0)
        first = [_line(stream).lstrip("\ufeff") for _ in range(skipped + 1)][-1]
        line, header = next(_rows([first], stream, separator, '"', skipped))
        return collect(header, _blocks(stream, separator, quote, len(header), line), wanted)

    try:
        return table('"')
    except _BrokenQuotes as error:
        if separator != "\t":
            raise
        warn(f"{error}, so quotes are read as plain text")
        return table(None)


def _rough_cells(line: str, separator: str) -> list[str]:
    """Splits a line that may be a title, and so takes broken quotes for no error."""
    return re.findall(rf' *"[^"]*"(?=[{separator}]|$)|[^{separator}]+', line)


class _BrokenQuotes(ModelError):
    """The quotes do not pair up, as happens where a program writes tabs and escapes nothing."""


def _decoded(data: bytes, given: str | None) -> TextIO:
    if not data or data.isspace():
        raise ModelError("the file is empty")
    encoding = given or json.detect_encoding(data)
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding)
        while stream.read(_PIECE):
            pass
        stream.seek(0)
        return stream
    except LookupError:
        raise ModelError(f"--encoding is {given!r}; it must be one such as cp1251 or gbk") from None
    except UnicodeError as error:
        if given or encoding != "utf-8":
            raise ModelError(f"the file is not {encoding} ({error})") from None
    warn("it is not UTF-8, so it is read as Windows-1252; if ids look wrong, give --encoding")
    return io.TextIOWrapper(io.BytesIO(data), "cp1252", "replace")


def _line(stream: TextIO) -> str:
    if len(line := stream.readline(_LONGEST_LINE)) == _LONGEST_LINE:
        raise ModelError(f"a line is over {_LONGEST_LINE:,} characters long")
    return line


def _blocks(
    stream: TextIO, separator: str, quote: str | None, width: int, above: int
) -> Iterator[Block]:
    """Yields blocks of the rows that follow the first `above` lines."""
    while text := stream.read(_BLOCK) + _line(stream):
        text += "\n" * (not text.endswith("\n"))
        if columns := _plain_columns(text, separator, width):
            lines = above + 1 + np.arange(len(columns[0]), dtype=np.intp)
        else:
            rows = _rows(io.StringIO(text).readlines(), stream, separator, quote, above)
            numbered = {line: _of_width(row, width, line, separator) for line, row in rows}
            lines = np.array(list(numbered), np.intp)
            columns = list(zip(*numbered.values(), strict=True))
        above = int(lines[-1])
        yield lines, columns


def _of_width(row: list[str], width: int, line: int, separator: str) -> list[str]:
    if len(row) == width:
        return row
    if any(cell.strip() for cell in row[width:]):
        problem = f"line {line} has {len(row)} cells, but the header has {width}"
        raise ModelError(f"{problem}; is a {separator!r} in a cell unquoted?")
    return row[:width] + [ABSENT] * (width - len(row))


def _plain_columns(text: str, separator: str, width: int) -> list[Sequence[str]] | None:
    """The cells of lines that need no parser, which would take three times as long.

    Those are lines of the header's width, whose quotes can simply be dropped.
    """
    if '"' in text:
        encoded = text.encode(errors="replace")
        if not _has_needless_quotes(encoded, separator):
            return None
        text = encoded.translate(None, b'"').decode()
    count = text.count("\n")
    cells = text.replace("\n", f"{separator}\n{separator}").split(separator)
    if len(cells) != count * (width + 1) + 1 or cells[width :: width + 1].count("\n") != count:
        return None
    return [cells[k : -1 : width + 1] for k in range(width)]


def _has_needless_quotes(lines: bytes, separator: str) -> bool:
    """Whether each pair of quotes is round a whole cell with no separator or line break in it."""
    data = np.frombuffer(b"\n" + lines, np.uint8)
    quotes = np.flatnonzero(data == ord('"'))
    ends = np.flatnonzero((data == ord(separator)) | (data == ord("\n")))
    opening = quotes[::2]
    closing = quotes[1::2]
    after = np.searchsorted(ends, opening)
    return np.array_equal(ends[after - 1], opening - 1) and np.array_equal(ends[after], closing + 1)


def _rows(
    lines: list[str], more: TextIO, separator: str, quote: str | None, above: int
) -> Iterator[tuple[int, list[str]]]:
    """Each row that begins in `lines`, with the line on which it ends, which may be in `more`."""
    reader = csv.reader(
        chain(lines, more), delimiter=separator, quotechar=quote, skipinitialspace=True, strict=True
    )
    first = above + 1
    try:
        for row in islice(reader, len(lines)):
            breaks = above + reader.line_num - first
            if breaks:
                separators_inside = sum(cell.count(separator) for cell in row if "\n" in cell)
                if separators_inside >= breaks * (len(row) - 1):
                    raise csv.Error(f"one cell would take in the {breaks:,} rows below")
            first = above + reader.line_num + 1
            yield first - 1, row
            if reader.line_num >= len(lines):
                return
    except csv.Error as error:
        raise _BrokenQuotes(f"line {first} has broken quotes ({error})") from None

"""A log in CSV, as people and spreadsheets save it."""

import csv
import gzip
import io
import json
import re
from collections.abc import Iterator
from contextlib import suppress
from functools import partial
from itertools import chain, islice, product
from typing import NamedTuple, TextIO

import numpy as np

from ..._errors import ModelError, warn
from ..._memory import ensure_memory
from .limits import MOST_DECLARED, parsing
from .table import ABSENT, MOST_TITLE_LINES, Block, Table, Wanted, collect, find_header

_SEPARATORS = ",;\t|"
_GZIP_START = b"\x1f\x8b"
# Characters that are split into cells together, which then stay in the cache.
_BLOCK = 1 << 16
# Bytes that are inflated or checked at a time. A longer line is no row of a log.
_PIECE = 1 << 24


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
    top = [line.lstrip("\ufeff") for line in islice(stream, MOST_TITLE_LINES)]
    # A title may have broken quotes, so the search for the header splits the lines roughly.
    splits = (re.findall(rf' *"[^"]*"(?=[{x}]|$)|[^{x}]+', y) for y, x in product(top, _SEPARATORS))
    skipped, which = divmod(find_header(splits, wanted), len(_SEPARATORS))
    text = _Text(stream, _SEPARATORS[which], '"')
    line, header = next(text.rows(top[skipped:], skipped))
    try:
        return collect(header, text.blocks(line, len(header)), wanted)
    except _BrokenQuotes as error:
        if text.separator != "\t":
            raise
        warn(f"{error}, so quotes are read as plain text")
        return collect(header, text._replace(quote=None).blocks(line, len(header)), wanted)


class _BrokenQuotes(ModelError):
    """The quotes do not pair up, as happens where a program writes tabs and escapes nothing."""


def _decoded(data: bytes, given: str | None, errors: str = "strict") -> TextIO:
    if not data or data.isspace():
        raise ModelError("the file is empty")
    encoding = given or json.detect_encoding(data)
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors)
        begun = 0
        while piece := stream.read(_PIECE):
            if begun + len(piece.partition("\n")[0]) >= _PIECE:
                raise ModelError(f"a line is over {_PIECE:,} characters long")
            begun = len(piece) - piece.rfind("\n") - 1
        stream.seek(0)
        return stream
    except LookupError:
        raise ModelError(f"--encoding is {given!r}; it must be one such as cp1251 or gbk") from None
    except UnicodeError as error:
        if given or encoding != "utf-8":
            raise ModelError(f"the file is not {encoding} ({error})") from None
    warn("it is not UTF-8, so it is read as Windows-1252; if ids look wrong, give --encoding")
    return _decoded(data, "cp1252", "replace")


class _Text(NamedTuple):
    stream: TextIO
    separator: str
    quote: str | None

    def blocks(self, above: int, width: int) -> Iterator[Block]:
        """Yields blocks of the rows that follow the first `above` lines."""
        self.stream.seek(0)
        list(islice(self.stream, above))
        while text := self.stream.read(_BLOCK) + self.stream.readline():
            if columns := self.regular_columns(text.removesuffix("\n"), width):
                yield np.arange(len(columns[0]), dtype=np.intp) + above + 1, columns
                above += len(columns[0])
            else:
                lines, cells = [], []
                for line, row in self.rows(io.StringIO(text).readlines(), above):
                    lines.append(line)
                    cells += row if len(row) == width else self.fitted(row, width, line)
                yield lines, (cells[k::width] for k in range(width))
                above = lines[-1]

    def regular_columns(self, text: str, width: int) -> list[list[str]]:
        """Returns the columns if each line is a row of this width, twice as quickly as `rows`."""
        if not self.quote or self.quote not in text:
            # This is quicker than numpy. Each line's end becomes a cell, which shows its width.
            flat = text.replace("\n", f"{self.separator}\n{self.separator}").split(self.separator)
            is_regular = len(flat) % (width + 1) == width
            if is_regular and flat[width :: width + 1] == ["\n"] * text.count("\n"):
                return [flat[k :: width + 1] for k in range(width)]
        elif not self.has_odd_quotes(text):
            lines = text.split("\n")
            with suppress(ValueError):
                cells = np.loadtxt(lines, object, None, self.separator, quotechar='"', ndmin=2)
                return cells.T.tolist() if cells.shape == (len(lines), width) else []
        return []

    def has_odd_quotes(self, text: str) -> bool:
        """Returns False if each pair is round a whole cell on one line. numpy checks none."""
        data = np.frombuffer(f"\n{text}\n".encode(errors="replace"), np.uint8)
        quotes, breaks = (np.flatnonzero(data == ord(mark)) for mark in '"\n')
        outside = np.append(data[quotes[::2] - 1], data[quotes[1::2] + 1]).tobytes()
        is_unclosed = np.any(np.searchsorted(quotes, breaks) % 2)
        return bool(is_unclosed or outside.strip(f'{self.separator}\n"'.encode()))

    def rows(self, lines: list[str], above: int) -> Iterator[tuple[int, list[str]]]:
        """Yields as many rows as there are `lines`, each with the line on which it ends.

        Where a row takes several lines, the last rows come from the rest of the stream.
        """
        strict = partial(csv.reader, skipinitialspace=True, strict=True)
        reader = strict(chain(lines, self.stream), delimiter=self.separator, quotechar=self.quote)
        done = 0
        try:
            for row in islice(reader, len(lines)):
                breaks = reader.line_num - done - 1
                inside = breaks and sum(x.count(self.separator) for x in row if "\n" in x)
                if inside and inside >= breaks * (len(row) - 1):
                    raise csv.Error(f"one cell would take in the {breaks:,} rows below")
                done += 1 + breaks
                yield above + done, row
        except csv.Error as error:
            raise _BrokenQuotes(f"line {above + done + 1} has broken quotes ({error})") from None

    def fitted(self, row: list[str], width: int, line: int) -> list[str]:
        if len(row) > width and any(map(str.strip, row[width:])):
            problem = f"line {line} has {len(row)} cells, but the header has {width}"
            raise ModelError(f"{problem}; is a {self.separator!r} in a cell unquoted?")
        return (row + [ABSENT] * width)[:width]

"""A log in CSV, as people and spreadsheets save it."""

import codecs
import gzip
import io
import json
import re
import shutil
from itertools import product

from ..._bridge import ABSENT, code_cells, split_table
from ..._errors import ModelError, warn
from ..._memory import ensure_memory
from .limits import MOST_DECLARED, parsing
from .table import MOST_TITLE_LINES, Table, collect, find_header, places_of

_SEPARATORS = ",;\t|"
_GZIP_START = b"\x1f\x8b"
# Bytes that are inflated at a time, and among which the header is sought.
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


def read_text(text: bytes, required: list[str]) -> Table:
    """Reads what `in_utf8` returns."""
    first = text[:_PIECE].split(b"\n", MOST_TITLE_LINES)[:MOST_TITLE_LINES]
    top = [line.decode(errors="ignore").lstrip("\ufeff") for line in first]
    # A title may have broken quotes, so the search for the header splits the lines roughly.
    splits = (re.findall(rf' *"[^"]*"(?=[{x}]|$)|[^{x}]+', y) for y, x in product(top, _SEPARATORS))
    unquoted = ([cell.strip(' "') for cell in cells] for cells in splits)
    above, which = divmod(find_header(unquoted, required), len(_SEPARATORS))
    separator = _SEPARATORS[which]

    def check(header: list[str]) -> None:
        """Checks the header once the core has split it exactly, and before any row is read."""
        find_header([header], required)
        places_of(header)
        least_absent = max(len(header) * text.count(b"\n") - len(text), 0)
        ensure_memory(len(text) + len(ABSENT) * least_absent)

    try:
        header, lines, columns = split_table(text, above, separator, True, check)
    except ModelError as error:
        if separator != "\t" or "broken quotes" not in str(error):
            raise
        # Some programs write tabs and escape nothing.
        warn(f"{error}, so quotes are read as plain text")
        header, lines, columns = split_table(text, above, separator, False, check)
    return collect(header, lines, lambda place, rows: code_cells(columns[place], rows))


def in_utf8(data: bytes, given: str | None, errors: str = "strict") -> bytes:
    """Returns the text in UTF-8, with a line feed for every kind of line break."""
    if not data or data.isspace():
        raise ModelError("the file is empty")
    encoding = given or json.detect_encoding(data)
    ensure_memory(len(data))
    try:
        text = io.BytesIO()
        stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors)
        shutil.copyfileobj(stream, codecs.getwriter("utf-8")(text))
        return text.getvalue()
    except LookupError:
        raise ModelError(f"--encoding is {given!r}; it must be one such as cp1251 or gbk") from None
    except UnicodeError as error:
        if given or encoding != "utf-8":
            raise ModelError(f"the file is not {encoding} ({error})") from None
    warn("it is not UTF-8, so it is read as Windows-1252; if ids look wrong, give --encoding")
    return in_utf8(data, "cp1252", "replace")

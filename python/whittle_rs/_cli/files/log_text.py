"""A log in CSV, as people and spreadsheets save it."""

import gzip
import io
import json
import re
from itertools import islice, product

from ..._bridge import split_table
from ..._errors import ModelError, warn
from ..._memory import ensure_memory
from .limits import MOST_DECLARED, parsing
from .table import BYTES_A_ROW, MOST_TITLE_LINES, Table, Wanted, collect, find_header, names_of

_SEPARATORS = ",;\t|"
_GZIP_START = b"\x1f\x8b"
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
    text = _in_utf8(data, encoding)
    top = [line.decode().lstrip("\ufeff") for line in islice(io.BytesIO(text), MOST_TITLE_LINES)]
    # A title may have broken quotes, so the search for the header splits the lines roughly.
    splits = (re.findall(rf' *"[^"]*"(?=[{x}]|$)|[^{x}]+', y) for y, x in product(top, _SEPARATORS))
    above, which = divmod(find_header(splits, wanted), len(_SEPARATORS))
    separator = _SEPARATORS[which]

    def limits(header: list[str]) -> list[int]:
        names = names_of(header)
        ensure_memory((BYTES_A_ROW + 4 * sum(map(bool, names))) * text.count(b"\n"))
        return list(map(wanted.most_unrepeated, names))

    try:
        split = split_table(text, above, separator, True, limits)
    except ModelError as error:
        if separator != "\t":
            raise
        # Some programs write tabs and escape nothing.
        split = split_table(text, above, separator, False, limits)
        warn(f"{error}, so quotes are read as plain text")
    return collect(*split)


def _in_utf8(data: bytes, given: str | None, errors: str = "strict") -> bytes:
    """Returns the text in UTF-8, with a line feed for every kind of line break."""
    if not data or data.isspace():
        raise ModelError("the file is empty")
    encoding = given or json.detect_encoding(data)
    ensure_memory(len(data))
    try:
        stream = io.TextIOWrapper(io.BytesIO(data), encoding, errors)
        text, begun = io.BytesIO(), 0
        while piece := stream.read(_PIECE):
            if begun + len(piece.partition("\n")[0]) >= _PIECE:
                raise ModelError(f"a line is over {_PIECE:,} characters long")
            begun = len(piece) - piece.rfind("\n") - 1
            text.write(piece.encode())
        return text.getvalue()
    except LookupError:
        raise ModelError(f"--encoding is {given!r}; it must be one such as cp1251 or gbk") from None
    except UnicodeError as error:
        if given or encoding != "utf-8":
            raise ModelError(f"the file is not {encoding} ({error})") from None
    warn("it is not UTF-8, so it is read as Windows-1252; if ids look wrong, give --encoding")
    return _in_utf8(data, "cp1252", "replace")

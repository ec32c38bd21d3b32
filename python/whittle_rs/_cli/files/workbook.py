"""A log in an Excel workbook."""

import io
import zipfile
from collections.abc import Iterator
from datetime import datetime, time
from itertools import islice
from typing import Any

from ..._errors import ModelError
from ..._extras import require
from ..._log.column import listed
from .limits import check_declared, parsing
from .table import MOST_TITLE_LINES, Table, Wanted, by_column, collect, find_header

_ZIP_START, _OLD_START = b"PK\x03\x04", b"\xd0\xcf\x11\xe0"
# Rows that are turned into columns together.
_BLOCK = 4096


def is_workbook(data: bytes) -> bool:
    return data.startswith((_ZIP_START, _OLD_START))


def read_workbook(data: bytes, wanted: Wanted, sheet: str | None) -> Table:
    """`sheet` is a name, or a number from 1. By default it is the only one that has the header."""
    if data.startswith(_OLD_START):
        raise ModelError("this is an .xls workbook, or has a password; save it as .xlsx or CSV")
    with parsing("xlsx"):
        sizes = {x.filename: x.file_size for x in zipfile.ZipFile(io.BytesIO(data)).infolist()}
    if not any(name.startswith("xl/") for name in sizes):
        raise ModelError("this is an archive, and no .xlsx workbook; unpack it, or save it as CSV")
    check_declared(sizes)
    openpyxl = require("openpyxl", "xlsx")
    with parsing("xlsx"):
        book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True)
        chosen, above = _with_the_header(_named(book.worksheets, sheet), wanted)
        rows = islice(enumerate(_rows(chosen), 1), above, None)
        line, header = next(rows)
        # A workbook does not store the empty cells at the end of a row.
        full = ((line, row + [""] * (len(header) - len(row))) for line, row in rows)
        pieces = iter(lambda: list(islice(full, _BLOCK)), [])
        return collect(header, line, (by_column(x, len(header), "") for x in pieces), wanted)


def _named(sheets: list[Any], name: str | None) -> list[Any]:
    if name is None:
        return sheets
    titled = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
    if found := titled or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == name]:
        return found
    titles = listed(repr(sheet.title) for sheet in sheets)
    raise ModelError(f"--sheet is {name!r}; the workbook has {titles}")


def _with_the_header(sheets: list[Any], wanted: Wanted) -> tuple[Any, int]:
    """The sheet, and how many lines it has above its header."""
    found, errors = [], []
    for sheet in sheets:
        try:
            found.append((sheet, find_header(islice(_rows(sheet), MOST_TITLE_LINES), wanted)))
        except ModelError as error:
            errors.append(error)
    if len(found) > 1:
        titles = listed(repr(sheet.title) for sheet, _ in found)
        raise ModelError(f"several sheets hold a log; give --sheet one of {titles}")
    if not found:
        raise errors[0]
    return found[0]


def _rows(sheet: Any) -> Iterator[list[str]]:
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return ([_text(value) for value in row] for row in sheet.iter_rows(values_only=True))


def _text(value: Any) -> str:
    """As a cell would be written in CSV, with dates in ISO form."""
    if isinstance(value, datetime) and value.time() == time():
        value = value.date()
    elif isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value)

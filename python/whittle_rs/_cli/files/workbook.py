"""A log in an Excel workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from functools import cache, partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import ModelError
from ..._extras import require
from ..._input.coding import coded_in_order
from ..._log.column import listed
from .limits import check_declared, parsing
from .table import (
    MOST_TITLE_LINES,
    UNCALCULATED,
    Table,
    collect,
    find_header,
    missing_from,
    text_of,
)

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_OLD_START = b"\xd0\xcf\x11\xe0"
STARTS = (b"PK\x03\x04", _OLD_START)
_VALUE_OF_A_FORMULA = re.compile(
    rb"<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_MERGED = re.compile(rb'mergeCell ref="(\w+:\w+)"')
# Such as 00000, "P"0000 or 000\-00, with any colour, padding and form for negative numbers.
_FIXED_DIGITS = re.compile(r'(\[[^]]*]|_.|#){,9}(?=[^;]*00)((0|"[^"]+"|\\[^0]|-)+)(_.)?(;.*)?')
_STALE = re.compile(rb'fullCalcOnLoad="(1|true)"|calcOnSave="(0|false)"')


def read_workbook(data: bytes, required: list[str], sheet: str | None) -> Table:
    """Reads the `sheet` with this name or number from 1, or else the only one with the header."""
    if data.startswith(_OLD_START):
        raise ModelError("this is an .xls workbook, or has a password; save it as .xlsx or CSV")
    with parsing("xlsx"):
        archive = zipfile.ZipFile(io.BytesIO(data))
    sizes = {member.filename: member.file_size for member in archive.infolist()}
    if not any(name.startswith("xl/") for name in sizes):
        raise ModelError("this is an archive, and no .xlsx workbook; unpack it, or save it as CSV")
    check_declared(sizes)
    load = partial(require("openpyxl", "xlsx").load_workbook, io.BytesIO(data), read_only=True)
    with parsing("xlsx"):
        chosen, top = _chosen(load(data_only=True).worksheets, sheet, required)
        above = find_header(top, required)
        # Whatever stands to the right of the header's last name is no part of the table.
        width = max(k for k, cell in enumerate(top[above], 1) if cell.strip())
        text = archive.read(chosen._worksheet_path)
        if _has_uncalculated_formulas(text, archive.read("xl/workbook.xml")):
            chosen = load(data_only=False)[chosen.title]
        below = islice(_unmerged(_rows(chosen, width), text), above + 1, None)
        # Equal cells share one string, which saves most of the memory.
        shared = cache(str)
        filled = ((line, *map(shared, row)) for line, row in below if any(row))
        lines, *columns = np.fromiter(filled, np.dtype((object, width + 1))).T
    return collect(top[above], lines, lambda k, rows: coded_in_order("cells", columns[k][rows]))


def _has_uncalculated_formulas(sheet: bytes, workbook: bytes) -> bool:
    """Returns whether the sheet has formulas whose values cannot be trusted.

    Programs that write formulas store no value for them, or store 0 and say that it is stale.
    """
    values = set(_VALUE_OF_A_FORMULA.findall(sheet))
    unknown = {b"", b"0"} if _STALE.search(workbook) else {b""}
    return bool(values) and values <= unknown


def _unmerged(rows: Iterator[list[str]], sheet: bytes) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line. A cell that is merged downwards stands in all its rows."""
    boundaries = require("openpyxl.utils", "xlsx").range_boundaries
    merges = (boundaries(found.decode()) for found in _MERGED.findall(sheet))
    bottoms = {(top, left): bottom for left, top, _, bottom in merges}
    # By column: the last line of its latest cell, and that cell.
    latest: dict[int, tuple[int, str]] = {}
    for line, row in enumerate(rows, 1):
        for k, cell in enumerate(row, 1):
            if k not in latest or latest[k][0] < line:
                latest[k] = bottoms.get((line, k), line), cell
        yield line, [cell for _, cell in latest.values()]


def _chosen(
    sheets: list[Worksheet], name: str | None, required: list[str]
) -> tuple[Worksheet, list[list[str]]]:
    """Returns the sheet that holds the log, and the rows at its top."""
    titles = listed(repr(sheet.title) for sheet in sheets)
    if name is not None:
        titled = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
        if not (sheets := titled or [x for k, x in enumerate(sheets, 1) if str(k) == name]):
            raise ModelError(f"--sheet is {name!r}; the workbook has {titles}")
    tops = [(sheet, list(islice(_rows(sheet, None), MOST_TITLE_LINES))) for sheet in sheets]
    found = [(x, top) for x, top in tops if not all(missing_from(row, required) for row in top)]
    if len(found) > 1:
        titles = listed(repr(sheet.title) for sheet, _ in found)
        raise ModelError(f"several sheets hold a log; give --sheet one of {titles}")
    return (found or tops)[0]


def _rows(sheet: Worksheet, width: int | None) -> Iterator[list[str]]:
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    return (list(map(_text, row)) for row in sheet.iter_rows(max_col=width))


def _text(cell: Cell) -> str:
    """Returns a cell as text. A whole number keeps the leading zeros that its format shows."""
    if cell.data_type == "f":
        return UNCALCULATED
    text = text_of(cell.value)
    is_whole = cell.data_type == "n" and text.isdigit()
    if is_whole and (fixed := _FIXED_DIGITS.fullmatch(cell.number_format)):
        parts = re.findall(r'"([^"]*)"|\\?([^0])|0', fixed[2])
        places = parts.count(("", ""))
        digits = text.zfill(places)
        filling = iter([digits[: len(digits) - places + 1], *digits[len(digits) - places + 1 :]])
        return "".join(quoted + mark or next(filling) for quoted, mark in parts)
    return text

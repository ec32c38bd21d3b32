"""A log in an Excel workbook."""

from __future__ import annotations

import io
import re
import zipfile
from collections.abc import Iterator
from functools import partial
from itertools import islice
from typing import TYPE_CHECKING

import numpy as np

from ..._errors import ModelError
from ..._extras import require
from ..._log.column import listed
from .limits import check_declared, parsing
from .table import MOST_TITLE_LINES, UNCALCULATED, Table, Wanted, collect, find_header, text_of

if TYPE_CHECKING:
    from openpyxl.cell import Cell
    from openpyxl.worksheet.worksheet import Worksheet

_OLD_START = b"\xd0\xcf\x11\xe0"
STARTS = (b"PK\x03\x04", _OLD_START)
# Rows that are turned into columns together.
_BLOCK = 4096
_VALUE_OF_A_FORMULA = re.compile(
    rb"<(?:\w+:)?f\b(?:[^>]*/>|[^<]*<[^>]*>)\s*(?:<(?:\w+:)?v>([^<]*))?"
)
_MERGED = re.compile(rb'mergeCell ref="(\w+:\w+)"')
# Such as 00000, "P"0000 or 000\-00.
_FIXED_DIGITS = re.compile(r'(?=.*00)(0|"[^"]+"|\\[^0]|-)+')


def read_workbook(data: bytes, wanted: Wanted, sheet: str | None) -> Table:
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
        chosen = _chosen(load(data_only=True).worksheets, sheet, wanted)
        above = find_header(_rows(chosen), wanted)
        text = archive.read(chosen._worksheet_path)
        if _has_uncalculated_formulas(text, archive.read("xl/workbook.xml")):
            chosen = load(data_only=False)[chosen.title]
        header = next(islice(_rows(chosen), above, None))
        # Whatever stands to the right of the header's last name is no part of the table.
        header = header[: max(k for k, cell in enumerate(header) if cell.strip()) + 1]
        below = islice(_unmerged(_rows(chosen, len(header)), text), above + 1, None)
        rows = (numbered for numbered in below if any(numbered[1]))
        pieces = iter(lambda: dict(islice(rows, _BLOCK)), {})
        blocks = ((np.array([*x], np.intp), [*zip(*x.values(), strict=True)]) for x in pieces)
        return collect(header, blocks, wanted)


def _has_uncalculated_formulas(sheet: bytes, workbook: bytes) -> bool:
    """Returns whether the sheet has formulas whose values cannot be trusted.

    Programs that write formulas store no value for them, or store 0 and ask for a calculation.
    """
    values = set(_VALUE_OF_A_FORMULA.findall(sheet))
    unknown = {b"", b"0"} if re.search(rb'fullCalcOnLoad="(1|true)"', workbook) else {b""}
    return bool(values) and values <= unknown


def _unmerged(rows: Iterator[list[str]], sheet: bytes) -> Iterator[tuple[int, list[str]]]:
    """Each row with its line. A cell that is merged downwards stands in all its rows."""
    boundaries = require("openpyxl.utils", "xlsx").range_boundaries
    merges = sorted((boundaries(x.decode()) for x in _MERGED.findall(sheet)), key=lambda x: -x[1])
    # By column: the last line of its latest merged cell, and that cell.
    merged: dict[int, tuple[int, str]] = {}
    for line, row in enumerate(rows, 1):
        while merges and merges[-1][1] == line:
            column, _, _, bottom = merges.pop()
            merged |= {column - 1: (bottom, row[column - 1])} if column <= len(row) else {}
        for k, (bottom, cell) in merged.items():
            row[k] = cell if line <= bottom else row[k]
        yield line, row


def _chosen(sheets: list[Worksheet], name: str | None, wanted: Wanted) -> Worksheet:
    if name is not None:
        titled = [sheet for sheet in sheets if sheet.title.casefold() == name.casefold()]
        if found := titled or [sheet for k, sheet in enumerate(sheets, 1) if str(k) == name]:
            return found[0]
        titles = listed(repr(sheet.title) for sheet in sheets)
        raise ModelError(f"--sheet is {name!r}; the workbook has {titles}")
    found = [sheet for sheet in sheets if not all(map(wanted.missing_from, _rows(sheet)))]
    if len(found) > 1:
        titles = listed(repr(sheet.title) for sheet in found)
        raise ModelError(f"several sheets hold a log; give --sheet one of {titles}")
    return (found or sheets)[0]


def _rows(sheet: Worksheet, width: int | None = None) -> Iterator[list[str]]:
    """All the rows, at this width. Without one, only those among which the header may be."""
    # Some programs declare a wrong size, which would cut the sheet short.
    sheet.reset_dimensions()
    rows = sheet.iter_rows(max_col=width, max_row=None if width else MOST_TITLE_LINES)
    return (list(map(_text, row)) for row in rows)


def _text(cell: Cell) -> str:
    """Returns a cell as text. A whole number keeps the leading zeros that its format shows."""
    if cell.data_type == "f":
        return UNCALCULATED
    text = text_of(cell.value)
    if cell.data_type == "n" and text.isdigit() and _FIXED_DIGITS.fullmatch(cell.number_format):
        parts = re.findall(r'"([^"]*)"|\\?([^0])|0', cell.number_format)
        places = parts.count(("", ""))
        digits = text.zfill(places)
        filling = iter([digits[: len(digits) - places + 1], *digits[len(digits) - places + 1 :]])
        return "".join(quoted + mark or next(filling) for quoted, mark in parts)
    return text

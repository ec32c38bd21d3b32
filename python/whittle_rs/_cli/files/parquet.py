"""A log in Parquet."""

import io
from typing import Literal

import numpy as np
from numpy.typing import NDArray

from ..._extras import require
from ..._input.coding import coded, coded_in_order
from ..._log.column import Rows
from .limits import parsing
from .table import Coded, Table, collect, find_header, text_of

START = b"PAR1"


def read_parquet(data: bytes, required: list[str]) -> Table:
    parquet = require("pyarrow.parquet", "arrow")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
    find_header([header], required)

    def code(place: int, rows: Rows) -> Coded:
        with parsing("Parquet"):
            column = file.read([header[place]]).column(0)
            # Arrow cannot take rows from a column of views.
            if (kind := str(column.type)).endswith("_view"):
                column = column.cast("large_" + kind.removesuffix("_view"))
            column = column.take(rows)
            if kind.startswith("timestamp"):
                return _coded_times(column.to_numpy(), "UTC" if column.type.tz else "naive")
            values, codes = coded(header[place], column)
        # Different values may have one text, as a null and an empty string do.
        labels, merged = coded_in_order(header[place], list(map(text_of, values)))
        return labels, merged[codes]

    return collect(header, range(1, file.metadata.num_rows + 1), code, "row")


def _coded_times(times: NDArray[np.datetime64], zone: Literal["UTC", "naive"]) -> Coded:
    """Writes timestamps in ISO form. Each row may have its own, and `text_of` is slow."""
    distinct, codes = np.unique(times, return_inverse=True)
    # numpy's own texts take 200 bytes each, so they are made a hundredth at a time.
    pieces = (np.datetime_as_string(x, "auto", zone) for x in np.array_split(distinct, 100))
    return [text.removeprefix("NaT") for piece in pieces for text in piece.tolist()], codes

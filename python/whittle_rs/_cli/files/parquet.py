"""A log in Parquet."""

import io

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
            values, codes = coded(header[place], column.take(rows))
        # Different values may have one text, as a null and an empty string do.
        labels, merged = coded_in_order(header[place], list(map(text_of, values)))
        return labels, merged[codes]

    return collect(header, range(1, file.metadata.num_rows + 1), code, "row")

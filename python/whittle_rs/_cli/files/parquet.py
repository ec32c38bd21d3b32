"""A log in Parquet."""

import io

import numpy as np

from ..._extras import require
from ..._input.coding import Coder, coded
from ..._memory import ensure_memory
from .limits import parsing
from .table import BYTES_A_ROW, Coded, Table, Wanted, collect, find_header, plain_name, text_of

START = b"PAR1"


def read_parquet(data: bytes, wanted: Wanted) -> Table:
    parquet = require("pyarrow.parquet", "arrow")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
        find_header([header], wanted)
        ensure_memory(BYTES_A_ROW * file.metadata.num_rows)
        cells = (_cells(name, file.read([name]).column(0), wanted) for name in header)
        return collect(header, np.arange(file.metadata.num_rows, dtype=np.intp) + 1, cells, "row")


def _cells(name: str, column: object, wanted: Wanted) -> Coded:
    values, codes = coded(name, column)
    if len(values) == len(codes) > wanted.most_unrepeated(plain_name(name)):
        return [], codes[:0]
    # Different values may have one text, as a null and an empty string do.
    coder = Coder()
    merged = coder.codes(list(map(text_of, values)))
    return list(coder), merged[codes]

"""A log in Parquet."""

import io

import numpy as np

from ..._extras import require
from ..._input.coding import coded
from ..._log.column import Coder
from ..._memory import ensure_memory
from .limits import parsing
from .table import BYTES_A_ROW, Table, Wanted, find_header, table_of, text_of

START = b"PAR1"


def read_parquet(data: bytes, wanted: Wanted) -> Table:
    parquet = require("pyarrow.parquet", "arrow")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
        find_header([header], wanted)
        ensure_memory(BYTES_A_ROW * file.metadata.num_rows)
        coders = {k: Coder() for k in range(len(header))}
        for k, name in enumerate(header):
            labels, codes = coded(name, file.read([name]).column(0))
            coders[k].add([text_of(label) for label in labels], codes)
    return table_of(header, coders, 1 + np.arange(file.metadata.num_rows, dtype=np.intp), "row")

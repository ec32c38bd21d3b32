"""A log in Parquet."""

import io

import numpy as np

from ..._extras import require
from ..._input.coding import coded
from ..._memory import ensure_memory
from .limits import parsing
from .table import BYTES_A_ROW, Table, Wanted, collect, find_header, text_of

START = b"PAR1"


def read_parquet(data: bytes, wanted: Wanted) -> Table:
    parquet = require("pyarrow.parquet", "arrow")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
        find_header([header], wanted)
        ensure_memory(BYTES_A_ROW * file.metadata.num_rows)
        columns = (coded(name, file.read([name]).column(0)) for name in header)
        cells = (np.array([*map(text_of, labels)], object)[codes] for labels, codes in columns)
        rows = np.arange(file.metadata.num_rows, dtype=np.intp) + 1
        return collect(header, [(rows, cells)] if rows.size else [], wanted, "row")

"""A log in Parquet."""

import io

import numpy as np

from ..._extras import require
from ..._input.coding import coded, coded_in_order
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
        texts = ((coded_in_order("", map(text_of, labels)), codes) for labels, codes in columns)
        cells = ((labels, merged[codes]) for (labels, merged), codes in texts)
        return collect(header, np.arange(file.metadata.num_rows, dtype=np.intp) + 1, cells, "row")

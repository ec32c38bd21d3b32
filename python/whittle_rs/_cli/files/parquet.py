"""A log in Parquet."""

import io

from ..._extras import require
from ..._input.coding import code_type, coded
from ..._memory import ensure_memory
from .limits import parsing
from .table import BYTES_A_ROW, Table, Wanted, column_of, find_header, names_in, table_of, text_of

START = b"PAR1"


def read_parquet(data: bytes, wanted: Wanted) -> Table:
    parquet = require("pyarrow.parquet", "arrow")
    columns = {}
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
        find_header([header], wanted)
        ensure_memory(BYTES_A_ROW * file.metadata.num_rows)
        for name, written in zip(names_in(header, "the file"), header, strict=True):
            labels, codes = coded(name, file.read([written])[written])
            codes = codes.astype(code_type(len(labels)))
            columns[name] = column_of(name, map(text_of, labels), codes, lambda k: f"row {k + 1}")
    return table_of(header, columns)

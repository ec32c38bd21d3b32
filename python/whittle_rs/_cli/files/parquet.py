"""A log in Parquet."""

import io
from collections.abc import Iterator

import numpy as np

from ..._extras import require
from ..._input.coding import coded
from ..._memory import ensure_memory
from .limits import parsing
from .table import BYTES_A_ROW, Block, Table, Wanted, collect, find_header, text_of

START = b"PAR1"


def read_parquet(data: bytes, wanted: Wanted) -> Table:
    def blocks() -> Iterator[Block]:
        above = 0
        for batch in file.iter_batches(columns=header):
            columns = (coded(name, batch[name]) for name in header)
            cells = [np.array([*map(text_of, labels)], object)[codes] for labels, codes in columns]
            yield above + 1 + np.arange(len(batch), dtype=np.intp), cells
            above += len(batch)

    parquet = require("pyarrow.parquet", "arrow")
    with parsing("Parquet"):
        file = parquet.ParquetFile(io.BytesIO(data))
        header = [field.name for field in file.schema_arrow if not field.type.num_fields]
        find_header([header], wanted)
        ensure_memory(BYTES_A_ROW * file.metadata.num_rows)
        return collect(header, blocks(), wanted, "row")

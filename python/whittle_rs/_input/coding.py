"""A long column with few distinct values, as those values and a number for each row."""

import sys
from collections import defaultdict
from collections.abc import Hashable
from contextlib import suppress
from itertools import count
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError
from . import columns, lookup


def coded(name: str, values: Any) -> tuple[list[Hashable], NDArray[np.integer[Any]]]:
    """Returns a column's distinct labels and a code for each row: row `k` has `labels[codes[k]]`.

    Every label is used, and a missing value counts as a label. Each library codes its own columns,
    which is several times as quick as a mapping.
    """
    pandas = sys.modules.get("pandas")
    # Arrow cannot code some of its types, such as UUIDs.
    with suppress(TypeError, NotImplementedError):
        if (
            columns.is_column(values)
            and columns.has_integers(values)
            and not columns.null_count(values)
        ):
            values = columns.as_array(name, values)
        if isinstance(values, np.ndarray) and values.ndim == 1 and values.dtype.kind in "iu":
            return _of_integers(values)
        if columns.is_arrow(values):
            return coded_in_order(name, values) if values.type.num_fields else _of_arrow(values)
        if columns.is_column(values) and values.dtype == sys.modules["polars"].String:
            return _of_polars(values)
        if pandas and isinstance(values, pandas.Series | pandas.Index):
            codes, labels = pandas.factorize(values, use_na_sentinel=False)
            return labels.tolist(), codes
    return coded_in_order(name, values)


def coded_in_order(name: str, values: Any) -> tuple[list[Hashable], NDArray[Any]]:
    """Codes any column through a mapping, so its labels are in the order in which they come."""
    code_of: dict[Hashable, int] = defaultdict(count().__next__)
    try:
        rows = lookup.as_list(values)
        codes = np.fromiter(map(code_of.__getitem__, rows), np.intp, len(rows))
    except TypeError:
        raise ModelError(f"{name} must be one column of hashable labels", argument=name) from None
    return list(code_of), codes.astype(code_type(len(code_of)))


def code_type(labels: int) -> np.dtype[Any]:
    """Returns the smallest integer type for so many labels. numpy sorts 16 bits in linear time."""
    return np.min_scalar_type(-labels - 1)


def _of_integers(values: NDArray[Any]) -> tuple[list[Any], NDArray[Any]]:
    least, most = (int(values.min()), int(values.max())) if values.size else (0, 0)
    if most - least > values.size or most > np.iinfo(np.intp).max:
        labels = np.unique(values)
        return labels.tolist(), np.searchsorted(labels, values)
    places = np.subtract(values, least, dtype=np.intp, casting="unsafe")
    is_used = np.zeros(most - least + 1, np.bool_)
    is_used[places] = True
    labels = np.flatnonzero(is_used) + least
    return labels.tolist(), places if is_used.all() else (np.cumsum(is_used) - 1)[places]


def _of_arrow(column: Any) -> tuple[list[Hashable], NDArray[Any]]:
    pyarrow = sys.modules["pyarrow"]
    whole = column.combine_chunks() if isinstance(column, pyarrow.ChunkedArray) else column
    if not pyarrow.types.is_dictionary(whole.type):
        whole = whole.dictionary_encode(null_encoding="encode")
        return whole.dictionary.to_pylist(), whole.indices.to_numpy()
    # A caller's dictionary may repeat a value, or have some that no row uses.
    labels, merged = coded("dictionary", [*whole.dictionary.to_pylist(), None])
    entries = whole.indices.cast("int64").fill_null(len(whole.dictionary)).to_numpy()
    used, codes = _of_integers(merged[entries])
    return [labels[k] for k in used], codes


def _of_polars(series: Any) -> tuple[list[Hashable], NDArray[Any]]:
    labels = series.unique(maintain_order=True).drop_nulls()
    entries = series.cast(sys.modules["polars"].Enum(labels)).to_physical().cast(int)
    codes = entries.fill_null(len(labels)).to_numpy()
    return labels.to_list() + [None] * bool(series.null_count()), codes

"""Labels as an array of integers, or else as JSON in which each keeps its type."""

import datetime
import decimal
import enum
import fractions
import sys
import uuid
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._extras import require
from .._input import lookup
from .._input.numbers import fault
from .archive import Arrays

_PLAIN = {str, int, float, bool, type(None)}
# By its tag: a type, how a value of it is written, and how that is read. A subclass comes first.
_TAGGED: dict[str, tuple[type, Callable[[Any], Any], Callable[[Any], Any]]] = {
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (
        datetime.timedelta,
        lambda x: [x.days, x.seconds, x.microseconds],
        lambda x: datetime.timedelta(*x),
    ),
    "datetime64": (np.datetime64, str, np.datetime64),
    "bytes": (bytes, bytes.hex, bytes.fromhex),
    "uuid": (uuid.UUID, str, uuid.UUID),
    "decimal": (decimal.Decimal, str, decimal.Decimal),
    "fraction": (
        fractions.Fraction,
        lambda x: x.as_integer_ratio(),
        lambda x: fractions.Fraction(*x),
    ),
}


def add_labels(arrays: Arrays, key: str, name: str, labels: NDArray[Any]) -> str:
    """Stores labels under `key`, and returns that key. `name` is for messages."""
    if labels.dtype.kind != "O":
        arrays[key] = labels
        return key
    given = labels.tolist()
    if not {*map(type, given)} <= _PLAIN:
        given = [_written(label, name, k) for k, label in enumerate(given)]
    arrays.add_json(key, given)
    return key


def labels_in(arrays: Arrays, key: str) -> NDArray[Any]:
    if arrays[key].dtype != np.uint8:
        return arrays[key]
    labels = arrays.json(key)
    return lookup.as_objects(labels if {*map(type, labels)} <= _PLAIN else list(map(_read, labels)))


def _written(label: object, name: str, k: int) -> object:
    """Returns a label for JSON: a tuple as a list, and any type that JSON lacks under its tag."""
    if isinstance(label, tuple):
        return [_written(part, name, k) for part in label]
    if isinstance(label, frozenset):
        return {"frozenset": [_written(part, name, k) for part in label]}
    pandas = sys.modules.get("pandas")
    if pandas and isinstance(label, pandas.Timestamp) and label.nanosecond:
        return {"timestamp": label.isoformat()}
    for tag, (kind, write, _) in _TAGGED.items():
        if isinstance(label, kind):
            return {tag: write(label)}
    if isinstance(label, np.number | np.bool_ | np.str_) and not isinstance(label, np.timedelta64):
        label = label.item()
    if isinstance(label, enum.Enum) and label == label.value:
        label = label.value
    if type(label) not in _PLAIN:
        rule = "only numbers, text, times, UUIDs and tuples of those can be saved without pickle"
        raise fault(name, (k,), label, rule)
    return label


def _read(written: Any) -> Any:
    if isinstance(written, list):
        return tuple(map(_read, written))
    if not isinstance(written, dict):
        return written
    ((tag, value),) = written.items()
    if tag == "frozenset":
        return frozenset(map(_read, value))
    if tag == "timestamp":
        return require("pandas", "pandas").Timestamp(value)
    return _TAGGED[tag][2](value)

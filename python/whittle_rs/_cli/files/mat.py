"""MATLAB's .mat files, up to version 7."""

import multiprocessing
import signal
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

from ..._errors import ModelError
from ..._extras import require
from ..._input.numbers import is_sparse
from .fields import Cell
from .keys import OPTIONS, Fields, has_matrices, known_keys
from .limits import check_declared, parsing
from .mat_listing import Variable, variables

_NOT_NUMBERS = ("struct", "object", "function", "opaque", "unknown")


def read_mat(path: Path) -> Fields | list[Fields]:
    """scipy's reader can crash on a damaged file, so it runs in a process of its own."""
    require("scipy.io", "scipy")
    context = multiprocessing.get_context("spawn")
    deaf = (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(1, context, signal.signal, deaf) as child:
        try:
            return child.submit(_read_mat, path).result()
        except BrokenProcessPool:
            raise ModelError("damaged or not a .mat file (scipy crashed on it)") from None


def _read_mat(path: Path) -> Fields | list[Fields]:
    with path.open("rb") as file, parsing(".mat"):
        listing = variables(file)
        structs = [key for key, variable in listing.items() if variable.kind == "struct"]
        try:
            keys = known_keys(listing)
        except ModelError:
            if arms := _in_structs(file, listing, structs):
                return arms if len(arms) > 1 else arms[0]
            raise
        for name, key in keys.items():
            if (kind := listing[key].kind) in _NOT_NUMBERS:
                raise ModelError(f"{name} is a MATLAB {kind}; it must be a numeric array")
        return _fields(keys, _load(file, listing, list(keys.values())))


def _in_structs(file: BinaryIO, listing: dict[str, Variable], structs: list[str]) -> list[Fields]:
    """The arms in the one struct or struct array that has matrices. Options may be beside it."""
    options = [key for key in listing if key in OPTIONS]
    loaded = _load(file, listing, structs + options) if structs else {}
    holders = [key for key in structs if has_matrices(loaded[key].dtype.names or ())]
    if len(holders) > 1:
        raise ModelError(f"the structs {holders[0]!r} and {holders[1]!r} both hold an arm")
    if not holders:
        return []
    arms = []
    for element in loaded[holders[0]].ravel(order="F"):
        values = {key: loaded[key] for key in options}
        values |= {key: element[key] for key in element.dtype.names}
        arms.append(_fields(known_keys(values), values))
    return arms


def _load(file: BinaryIO, listing: dict[str, Variable], keys: list[str]) -> Any:
    check_declared({key: listing[key].size for key in keys})
    file.seek(0)
    return require("scipy.io", "scipy").loadmat(file, variable_names=keys)


def _fields(keys: dict[str, str], values: dict[str, Any]) -> Fields:
    return Fields(keys, {name: _checked(name, values[key], True) for name, key in keys.items()})


def _checked(name: str, value: Any, may_be_cell: bool) -> Any:
    if is_sparse(value):
        if hasattr(value, "check_format"):
            value.check_format(full_check=True)
    elif value.dtype == object and may_be_cell:
        return Cell(
            _checked(f"{name}[{k}]", x, False) for k, x in enumerate(value.ravel(order="F"))
        )
    elif value.dtype.hasobject:
        raise ModelError(f"{name} is a MATLAB cell, struct or object; it must be a numeric array")
    return value

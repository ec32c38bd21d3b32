"""The three file formats. Each reader returns the values of the known keys, by argument."""

import json
import math
import os
import struct
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from .. import _core
from .._errors import ModelError, WhittleError
from .._extras import require
from ._fields import DEEPEST, known_keys

# Two dense matrices of 20,000 states fit; a small file that inflates beyond this is refused.
MOST_DECLARED = 8 << 30
MOST_JSON = 1 << 30
# Python's objects take about this many bytes for each byte of JSON numbers.
_JSON_GROWTH = 6
_MAT_HEADER = 128


class _Pairs(list[tuple[str, Any]]):
    """A JSON object with its repeated keys kept."""

    def __repr__(self) -> str:
        return "{...}"


def read_json(path: Path) -> dict[str, Any]:
    size = path.stat().st_size
    if size > MOST_JSON:
        raise ModelError(f"{size} bytes of JSON is over the limit of {MOST_JSON}; use .npz")
    _core.ensure_memory(_JSON_GROWTH * size)
    data = path.read_bytes()
    # Keys and numbers are ASCII, so a legacy code page can only garble text that is ignored.
    text = data.decode(json.detect_encoding(data), errors="replace").lstrip("\ufeff")
    try:
        document = json.loads(text, object_pairs_hook=_Pairs, strict=False)
    except json.JSONDecodeError as error:
        cut = error.pos >= len(text.rstrip()) or error.msg.startswith("Unterminated")
        cause = (
            "the JSON ends early; the file is truncated" if cut else f"invalid JSON: {error.msg}"
        )
        raise ModelError(f"{cause} (line {error.lineno}, column {error.colno})") from None
    except RecursionError:
        raise ModelError(f"the JSON is nested more than {DEEPEST} levels deep") from None
    except ValueError:
        raise ModelError("the JSON has a number with thousands of digits") from None
    if not isinstance(document, _Pairs):
        raise ModelError("the JSON must be one object, with the keys P0, P1, r0 and r1")
    keys, values = known_keys(key for key, _ in document), dict(document)
    for name, key in keys.items():
        if isinstance(values[key], _Pairs):
            raise ModelError(f"{name} is a JSON object; it must be a number or an array")
    return {name: values[key] for name, key in keys.items()}


def read_npz(path: Path) -> dict[str, Any]:
    with path.open("rb") as file, _parsing(".npz"), zipfile.ZipFile(file) as archive:
        members = [(info.filename.removesuffix(".npy"), info) for info in archive.infolist()]
        keys = known_keys(key for key, _ in members)
        wanted = {name: dict(members)[key] for name, key in keys.items()}
        _check_declared({name: _npy_size(name, archive, info) for name, info in wanted.items()})
        values = {}
        for name, info in wanted.items():
            with archive.open(info) as member:
                values[name] = np.lib.format.read_array(member, allow_pickle=False)
        return values


def _npy_size(name: str, archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> int:
    """The bytes that an array's header declares, without reading the array."""
    npy = np.lib.format
    with archive.open(info) as member:
        first = npy.read_magic(member) == (1, 0)
        shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(
            member
        )
    if dtype.hasobject:
        raise ModelError(f"{name} holds pickled objects, which are never loaded; save plain arrays")
    if math.prod(shape) * dtype.itemsize > info.file_size:
        raise ModelError(f"{name} declares the shape {shape}, but only {info.file_size} bytes")
    return math.prod(shape) * max(dtype.itemsize, 8)


def read_mat(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3" or (file.seek(0) == 0 and file.read(4) == b"\x89HDF"):
            raise ModelError("v7.3 .mat files are HDF5, which is not supported; save with -v7")
        matlab = require("scipy.io", "scipy")
        with _parsing(".mat"):
            _check_complete(file, path.stat().st_size)
            listing = {key: (shape, kind) for key, shape, kind in matlab.whosmat(file)}
            keys, sizes = known_keys(listing), {}
            for name, key in keys.items():
                shape, kind = listing[key]
                if kind in ("cell", "struct", "object", "function", "opaque", "unknown"):
                    raise ModelError(f"{name} is a MATLAB {kind}; it must be a numeric array")
                sizes[name] = 8 * (sum(shape) if kind == "sparse" else math.prod(shape))
            _check_declared(sizes)
            values = matlab.loadmat(file, variable_names=list(keys.values()))
            return {name: values[key] for name, key in keys.items()}


def _check_complete(file: BinaryIO, size: int) -> None:
    """scipy lists the variables before a cut and says nothing, so an option could go missing."""
    file.seek(_MAT_HEADER - 2)
    order = {b"IM": "<", b"MI": ">"}.get(file.read(2))
    # The old version 4 has no such mark, nor lengths to check.
    while order and file.tell() != size:
        _, length = struct.unpack(f"{order}II", file.read(8))
        if file.seek(length, os.SEEK_CUR) > size:
            raise EOFError("a variable runs past the end")
    file.seek(0)


def _check_declared(sizes: dict[str, int]) -> None:
    total, largest = sum(sizes.values()), max(sizes, key=lambda name: sizes[name])
    if total > MOST_DECLARED:
        declared = f"the arrays declare {total} bytes ({largest} has {sizes[largest]})"
        raise ModelError(f"{declared}, over the limit of {MOST_DECLARED}")
    _core.ensure_memory(total)


@contextmanager
def _parsing(kind: str) -> Iterator[None]:
    """These parsers answer a damaged file with errors and warnings of any type."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            yield
    except WhittleError:
        raise
    except Exception as error:
        raise ModelError(f"truncated, damaged or not a {kind} file ({error})") from None

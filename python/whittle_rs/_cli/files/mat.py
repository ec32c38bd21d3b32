"""MATLAB's .mat files, up to version 7."""

import math
import multiprocessing
import os
import signal
import struct
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from pathlib import Path
from typing import Any, BinaryIO

from ..._errors import ModelError
from ..._extras import require
from ..._input.numbers import is_sparse
from .fields import known_keys
from .limits import check_declared, parsing

_MAT_HEADER = 128


def read_mat(path: Path) -> dict[str, Any]:
    """scipy's reader can crash on a damaged file, so it runs in a process of its own."""
    require("scipy.io", "scipy")
    context, deaf = multiprocessing.get_context("spawn"), (signal.SIGINT, signal.SIG_IGN)
    with ProcessPoolExecutor(1, context, signal.signal, deaf) as child:
        try:
            return child.submit(_read_mat, path).result()
        except BrokenProcessPool:
            raise ModelError("damaged or not a .mat file (scipy crashed on it)") from None


def _read_mat(path: Path) -> dict[str, Any]:
    with path.open("rb") as file:
        if file.read(10) == b"MATLAB 7.3" or (file.seek(0) == 0 and file.read(4) == b"\x89HDF"):
            raise ModelError("v7.3 .mat files are HDF5, which is not supported; save with -v7")
        matlab = require("scipy.io", "scipy")
        with parsing(".mat"):
            _check_complete(file, path.stat().st_size)
            listing = {key: (shape, kind) for key, shape, kind in matlab.whosmat(file)}
            keys, sizes = known_keys(listing), {}
            for name, key in keys.items():
                shape, kind = listing[key]
                if kind in ("cell", "struct", "object", "function", "opaque", "unknown"):
                    raise ModelError(f"{name} is a MATLAB {kind}; it must be a numeric array")
                sizes[name] = 8 * (sum(shape) if kind == "sparse" else math.prod(shape))
            check_declared(sizes)
            values = matlab.loadmat(file, variable_names=list(keys.values()))
            for value in filter(is_sparse, values.values()):
                if hasattr(value, "check_format"):
                    value.check_format(full_check=True)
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

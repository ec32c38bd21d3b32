"""numpy's .npz archives."""

import math
import zipfile
from pathlib import Path

import numpy as np

from ..._errors import ModelError
from .keys import Fields, known_keys
from .limits import check_declared, parsing


def read_npz(path: Path) -> Fields:
    with path.open("rb") as file, parsing(".npz"), zipfile.ZipFile(file) as archive:
        members = [(info.filename.removesuffix(".npy"), info) for info in archive.infolist()]
        keys = known_keys(key for key, _ in members)
        wanted = {name: dict(members)[key] for name, key in keys.items()}
        check_declared({name: _npy_size(name, archive, info) for name, info in wanted.items()})
        values = {}
        for name, info in wanted.items():
            with archive.open(info) as member:
                values[name] = np.lib.format.read_array(member, allow_pickle=False)
        return Fields(keys, values)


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

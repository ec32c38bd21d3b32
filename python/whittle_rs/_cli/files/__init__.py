"""Arms from files: JSON, .npz and MATLAB .mat. No file is ever unpickled."""

from pathlib import Path

from ..._arm.arm import Arm
from ..._errors import ModelError
from .fields import build
from .json_text import read_json
from .mat import read_mat
from .npz import read_npz

# Each returns the values of the known keys, by argument name.
_READERS = {".json": read_json, ".npz": read_npz, ".mat": read_mat}


def load(path: Path, discount: float | None, normalize: bool) -> Arm:
    """The arm in a file. A `discount` given here replaces the file's."""
    reader = _READERS.get(path.suffix.lower())
    if reader is None:
        raise ModelError(f"unknown extension {path.suffix!r}; use one of {', '.join(_READERS)}")
    if path.exists() and not path.is_file():
        raise ModelError("not a regular file")
    if path.stat().st_size == 0:
        raise ModelError("the file is empty")
    return build(reader(path), discount, normalize)

"""Arms from files: JSON, .npz and MATLAB .mat. No file is ever unpickled."""

import shutil
import sys
import tempfile
from pathlib import Path
from typing import Any, BinaryIO, TypeAlias

from ..._arm.arm import Arm
from ..._arm.by_step import ByStep
from ..._errors import ModelError, WhittleError, prefixed
from ..._index.solution import Solution
from .fields import Choices, Loaded, build
from .json_text import read_json
from .mat import read_mat
from .mat_listing import OCTAVE_STARTS
from .npz import read_npz, read_saved

__all__ = ["STANDARD_INPUT", "Choices", "Contents", "Loaded", "load"]

Contents: TypeAlias = Loaded | list[Loaded] | ByStep | Solution | list[Solution]

STANDARD_INPUT = Path("-")
# Each returns the fields of one arm or batch, or a list of those.
_READERS = {".json": read_json, ".npz": read_npz, ".mat": read_mat}
_LONGEST_START = 20
_STARTS = {".npz": (b"PK",), ".mat": (b"MATLAB", b"\x89HDF", *OCTAVE_STARTS)}


def load(path: Path, choices: Choices) -> Contents:
    """What a file holds: one arm, a batch, a list of arms, or anything else that `save` wrote."""
    if path == STANDARD_INPUT:
        return _load_stream(sys.stdin.buffer, choices)
    if path.is_fifo() or path == Path("/dev/stdin"):
        with path.open("rb") as stream:
            return _load_stream(stream, choices)
    if path.suffix.lower() not in _READERS:
        if path.is_file() and (saved := read_saved(path)) is not None:
            return _as_chosen(saved, choices)
        raise ModelError(f"unknown extension {path.suffix!r}; use one of {', '.join(_READERS)}")
    if path.exists() and not path.is_file():
        raise ModelError("not a regular file")
    return _load_file(path, path.suffix.lower(), choices)


def _load_stream(stream: BinaryIO, choices: Choices) -> Contents:
    """Reads a stream, which has no name, in the format that its first bytes show."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "input")
        start = stream.read(_LONGEST_START)
        with path.open("wb") as copy:
            copy.write(start)
            shutil.copyfileobj(stream, copy)
        kinds = (kind for kind, marks in _STARTS.items() if start.startswith(marks))
        return _load_file(path, next(kinds, ".json"), choices)


def _load_file(path: Path, kind: str, choices: Choices) -> Contents:
    if path.stat().st_size == 0:
        raise ModelError("the file is empty")
    if kind == ".npz" and (saved := read_saved(path)) is not None:
        return _as_chosen(saved, choices)
    found = _READERS[kind](path)
    if not isinstance(found, list):
        return build(found, choices, matlab=kind == ".mat")
    arms = []
    for k, fields in enumerate(found):
        try:
            arms.append(build(fields, choices, matlab=kind == ".mat"))
            if shape := arms[-1].arm.batch_shape:
                raise ModelError(f"it is a batch of shape {shape}, not one arm")
        except WhittleError as error:
            raise prefixed(error, f"arm {k} of the list") from None
    return arms


def _as_chosen(saved: Any, choices: Choices) -> Contents:
    changes: dict[str, Any] = {"normalize": True} if choices.normalize else {}
    if choices.discount is not None:
        changes["discount"] = choices.discount
    if isinstance(saved, ByStep):
        return ByStep(step.replace(**changes) for step in saved)
    items = saved if isinstance(saved, list) else [saved]
    if items and all(isinstance(item, Solution) for item in items):
        if changes:
            raise ModelError(f"--{next(iter(changes))} is given, but the file has a solution")
        found = items
    elif items and all(isinstance(item, Arm) for item in items):
        found = [Loaded(item.replace(**changes), 0.0) for item in items]
    else:
        raise ModelError("the file's list must have only arms, or only solutions")
    if isinstance(saved, list) and any(item.labels is not None for item in items):
        raise ModelError("the file's list has a batch; save that in a file of its own")
    contents: Contents = found if isinstance(saved, list) else found[0]
    return contents

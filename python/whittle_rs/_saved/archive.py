"""The .npz file itself: its version, its description of the contents, and its arrays."""

import json
import math
import os
import secrets
import shutil
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from .._errors import ModelError, WhittleError
from .._memory import ensure_memory

# Raise this whenever an earlier release would misread a new file.
VERSION = 1
VERSION_KEY = "whittle_rs_format_version"
_CONTENTS_KEY = "contents"
# The most bytes that Python's objects take for one byte of JSON.
_BYTES_A_CHARACTER = 32


class Arrays(dict[str, NDArray[Any]]):
    """The members of a file, by name."""

    def add_json(self, name: str, value: object) -> None:
        self[name] = np.frombuffer(json.dumps(value, separators=(",", ":")).encode(), np.uint8)

    def json(self, name: str) -> Any:
        ensure_memory(_BYTES_A_CHARACTER * self[name].nbytes)
        return json.loads(self[name].tobytes())


def write(path: str, contents: object, arrays: Arrays) -> None:
    arrays[VERSION_KEY] = np.array(VERSION, np.int64)
    arrays.add_json(_CONTENTS_KEY, contents)
    members: dict[str, Any] = arrays
    with replacing(path) as file:
        np.savez(file, **members)


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """A new file, which takes the place of `path` only if the block ends well."""
    target = os.path.realpath(path)
    if os.path.exists(target) and not os.path.isfile(target):
        raise ModelError(f"path is {path!r}, which is not a regular file", argument="path")
    draft = os.path.join(os.path.dirname(target), f".{secrets.token_hex(8)}.part")
    try:
        with open(draft, "xb") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(target, draft)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except BaseException as error:
        with suppress(OSError):
            os.unlink(draft)
        if isinstance(error, OSError) and error.errno:
            raise OSError(error.errno, error.strerror, path) from None
        raise


def has_a_version(archive: zipfile.ZipFile) -> bool:
    return f"{VERSION_KEY}.npy" in archive.namelist()


def read(file: BinaryIO) -> tuple[Any, Arrays]:
    """The description of the contents, and the arrays. The archive's checksums cover both."""
    with zipfile.ZipFile(file) as archive:
        if not has_a_version(archive):
            raise ModelError(f"the file was not written by save, since it has no {VERSION_KEY}")
        members = {info.filename.removesuffix(".npy"): info for info in archive.infolist()}
        ensure_memory(declared_size(VERSION_KEY, archive, members[VERSION_KEY]))
        version = read_array(archive, members[VERSION_KEY]).item()
        if version not in range(1, VERSION + 1):
            raise ModelError(
                f"the file has format version {version}, and this release reads up to {VERSION}; "
                "it needs a newer whittle-rs"
            )
        ensure_memory(sum(declared_size(name, archive, info) for name, info in members.items()))
        arrays = Arrays({name: read_array(archive, info) for name, info in members.items()})
    return arrays.json(_CONTENTS_KEY), arrays


def declared_size(
    name: str, archive: zipfile.ZipFile, info: zipfile.ZipInfo, least: int = 1
) -> int:
    """Returns the bytes that an array's header declares, counting at `least` so many
    for an item.
    """
    npy = np.lib.format
    with archive.open(info) as member:
        is_first = npy.read_magic(member) == (1, 0)
        read_header = npy.read_array_header_1_0 if is_first else npy.read_array_header_2_0
        shape, _, dtype = read_header(member)
    if dtype.hasobject:
        raise ModelError(f"{name} holds pickled objects, which are never loaded; save plain arrays")
    if math.prod(shape) * dtype.itemsize > info.file_size:
        raise ModelError(f"{name} declares the shape {shape}, but only {info.file_size} bytes")
    return math.prod(shape) * max(dtype.itemsize, least)


def read_array(archive: zipfile.ZipFile, info: zipfile.ZipInfo) -> NDArray[Any]:
    with archive.open(info) as member:
        array: NDArray[Any] = np.lib.format.read_array(member, allow_pickle=False)
        # The checksum is compared only at the member's end.
        if member.read(1):
            raise ValueError(f"{info.filename} is longer than its header says")
    return array


@contextmanager
def damage_is_an_error(kind: str) -> Iterator[None]:
    """Turns whatever a parser raises for a damaged file into our own error."""
    try:
        yield
    except (WhittleError, MemoryError):
        raise
    except Exception as error:
        raise ModelError(f"truncated, damaged or not a {kind} file ({error})") from None

"""What a .mat file holds, without reading its arrays."""

import io
import math
import os
import struct
import zlib
from collections.abc import Iterator
from typing import BinaryIO, NamedTuple

from ..._errors import ModelError
from ..._extras import require

# Octave's default format is text, and it has binary and gzipped ones of its own.
OCTAVE_STARTS = (b"# Created by Octave", b"# name:", b"Octave-1-", b"\x1f\x8b")

# The file's header ends in its version and a mark of its byte order.
_HEADER = 128
_HDF5_VERSION = 0x0200
_COMPRESSED = 15
_SPARSE_CLASS = 5
_OPAQUE_CLASS = 17
# A variable's own header is within this many bytes, compressed or not.
_START = 1 << 16


class Variable(NamedTuple):
    kind: str
    # About the memory that it takes once read.
    size: int


def variables(file: BinaryIO) -> dict[str, Variable]:
    header = file.read(_HEADER)
    order = {b"IM": "<", b"MI": ">"}.get(header[-2:])
    version = order and struct.unpack(f"{order}H", header[-4:-2])[0]
    if version == _HDF5_VERSION or header.startswith((b"MATLAB 7.3", b"\x89HDF")):
        raise ModelError("v7.3 .mat files are HDF5, which is not supported; save with -v7")
    if header.startswith(OCTAVE_STARTS):
        raise ModelError("this is one of Octave's own formats; save with -v7")
    if order is None:
        # The old version 4 has no such header, and only plain arrays.
        file.seek(0)
        return dict(_listed(file, sparse=False))
    return dict(_variable(header, order, *piece) for piece in _pieces(file, order))


def _pieces(file: BinaryIO, order: str) -> Iterator[tuple[bytes, int]]:
    """The start of each variable, inflated, and its whole length."""
    end = os.fstat(file.fileno()).st_size
    while (place := file.tell()) != end:
        tag = file.read(8)
        kind, length = struct.unpack(f"{order}II", tag)
        # scipy would list those before a cut and say nothing, so an option could go missing.
        if place + 8 + length > end:
            raise EOFError("a variable runs past the end")
        start = file.read(min(length, _START))
        start = (
            zlib.decompressobj().decompress(start, _START) if kind == _COMPRESSED else tag + start
        )
        file.seek(place + 8 + length)
        yield start, struct.unpack(f"{order}I", start[4:8])[0]


def _variable(header: bytes, order: str, start: bytes, length: int) -> tuple[str, Variable]:
    matlab_class = struct.unpack(f"{order}I", start[16:20])[0] & 0xFF
    if matlab_class == _OPAQUE_CLASS:
        # A string, table or other object. scipy can skip it, but not list it.
        short, long = struct.unpack(f"{order}II", start[24:32])
        text = start[28 : 28 + (short >> 16)] if short >> 16 else start[32 : 32 + long]
        return text.decode(errors="replace"), Variable("object", 0)
    name, (kind, size) = next(_listed(io.BytesIO(header + start), matlab_class == _SPARSE_CLASS))
    # The arrays in a cell or struct may be stored a byte an entry.
    return name, Variable(kind, max(size, length * (8 if kind in ("cell", "struct") else 1)))


def _listed(file: BinaryIO, sparse: bool) -> Iterator[tuple[str, Variable]]:
    """Lists a file's variables.

    scipy calls a sparse logical matrix dense, so the caller must say.
    """
    for name, shape, kind in require("scipy.io", "scipy").whosmat(file):
        yield (
            name,
            Variable(kind, 8 * (sum(shape) if sparse or kind == "sparse" else math.prod(shape))),
        )

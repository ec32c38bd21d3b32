"""`save` and `load`: arms and solutions in plain .npz files, without pickle.

docs/production.md describes the format.
"""

import os
from collections.abc import Sequence
from typing import Any, BinaryIO, TypeAlias

from .._arm.arm import Arm
from .._arm.by_step import ByStep
from .._errors import WhittleError, prefixed, public
from .._index.solution import Solution
from .._input.numbers import fault
from . import archive, contents

__all__ = ["Savable", "load", "save"]

Savable: TypeAlias = Arm | ByStep | Solution | Sequence[Arm | ByStep | Solution]


@public
def save(path: str | os.PathLike[str], arm_or_solution: Savable) -> None:
    """Writes an arm, a `ByStep`, a solution or a list of those, with its labels, to a .npz file.

    The file appears under exactly this name, and only once it is whole and on the disk. So a
    reader, or a crash, sees either the earlier file or the new one. Every later release will open
    it. `numpy.load` opens it too, without pickle.

    >>> wr.save("repair.npz", wr.solve(wr.models.machine_repair(5, discount=0.9)))
    >>> wr.load("repair.npz").status.name
    'INDEXABLE'
    """
    if not isinstance(path, str | os.PathLike):
        raise fault("path", (), path, "it must be the name of a file, which comes first")
    arrays = archive.Arrays()
    archive.write(os.fspath(path), contents.described(arm_or_solution, arrays), arrays)


@public
def load(path: str | os.PathLike[str] | BinaryIO) -> Any:
    """What `save` wrote. Nothing in the file is ever run.

    Raises:
        ModelError: the file is damaged, was not written by `save`, or is from a newer release.
        TooLargeError: it declares more than fits in memory. Nothing has then been read.

    >>> wr.save("repair.npz", wr.models.machine_repair(4, discount=0.9))
    >>> wr.load("repair.npz")
    <Arm: 4 states, discount 0.9>
    """
    if not isinstance(path, str | os.PathLike):
        if not hasattr(path, "seek"):
            raise fault("path", (), path, "it must be the name of a file, or an open one")
        return read(path)
    with open(path, "rb") as file:
        try:
            return read(file)
        except WhittleError as error:
            raise prefixed(error, os.fspath(path)) from None


def read(file: BinaryIO) -> Savable:
    with archive.damage_is_an_error(".npz"):
        saved: Savable = contents.restored(*archive.read(file))
    return saved

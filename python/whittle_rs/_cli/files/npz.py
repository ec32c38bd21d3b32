"""numpy's .npz archives."""

import zipfile
from pathlib import Path

from ... import _saved
from ..._saved.archive import declared_size, has_a_version, read_array
from .keys import Fields, known_keys
from .limits import check_declared, parsing

# Every number is widened to float64.
_BYTES_A_NUMBER = 8


def read_saved(path: Path) -> _saved.Savable | None:
    """What `save` wrote; None if it is any other file."""
    with path.open("rb") as file:
        if not zipfile.is_zipfile(file):
            return None
        with parsing(".npz"), zipfile.ZipFile(file) as archive:
            if not has_a_version(archive):
                return None
        return _saved.read(file)


def read_npz(path: Path) -> Fields:
    with path.open("rb") as file, parsing(".npz"), zipfile.ZipFile(file) as archive:
        members = [(info.filename.removesuffix(".npy"), info) for info in archive.infolist()]
        keys = known_keys(key for key, _ in members)
        wanted = {name: dict(members)[key] for name, key in keys.items()}
        check_declared({x: declared_size(x, archive, wanted[x], _BYTES_A_NUMBER) for x in wanted})
        return Fields(keys, {name: read_array(archive, info) for name, info in wanted.items()})

"""The exceptions. The Rust core raises them by name."""

from __future__ import annotations

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ._solution import Solution


class WhittleError(Exception):
    """The base of every error of this package."""

    __module__ = "whittle_rs"


class ModelError(WhittleError, ValueError):
    """Bad input. The message names the argument, the position and the value."""

    __module__ = "whittle_rs"


# With MemoryError second, tblib (which Dask installs) cannot unpickle it.
class TooLargeError(MemoryError, WhittleError):
    """The job does not fit in memory. `needed` is its size in bytes."""

    __module__ = "whittle_rs"
    needed: int


class _NoIndexError(WhittleError):
    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


class NotIndexableError(_NoIndexError):
    """An arm has no Whittle index. `solution` holds the witness, and the rest of a batch."""

    __module__ = "whittle_rs"


class AccuracyError(_NoIndexError):
    """No method reached the promised accuracy. `solution` holds the rest of a batch."""

    __module__ = "whittle_rs"


def prefixed(error: WhittleError, where: str) -> WhittleError:
    """The same error, saying first which of several inputs it is about."""
    error.args = (f"{where}: {error}",)
    return error

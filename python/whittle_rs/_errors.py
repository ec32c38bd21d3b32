"""The exceptions, which the Rust core raises by name, and warnings."""

from __future__ import annotations

import functools
import inspect
import math
import re
import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, ParamSpec, TypeVar

if TYPE_CHECKING:
    from ._index.solution import Solution

_P = ParamSpec("_P")
_R = TypeVar("_R")

# An argument, with any numbered items of it, and then any field, key or call.
_PART_OF_AN_ARGUMENT = re.compile(r"(?P<argument>\w+)(?P<items>(\[\d+\])*)([.(\['].*)?")


class WhittleError(Exception):
    """The base of every error of this package."""

    __module__ = "whittle_rs"


class ModelError(WhittleError, ValueError):
    """Bad input. The message names the argument, the position and the value.

    Attributes:
        argument: the name of the argument at fault, or None if there is no single one.
        position: where in it, or `()` for the whole. In a batch the arm's position comes first.
        arm: that position alone, if a value was found bad when the batch was used; otherwise `()`.
    """

    __module__ = "whittle_rs"
    argument: str | None = None
    position: tuple[int, ...] = ()
    arm: tuple[int, ...] = ()
    # The kind of a fault that the core found.
    _kind: str | None = None

    def __init__(self, *args: object, argument: str = "", position: Sequence[int] = ()) -> None:
        super().__init__(*args)
        self._locate(argument, position)

    def _locate(self, name: str, position: Sequence[int]) -> None:
        """Finds the argument and the position in a name from a message, which may be
        like `P[1]`.
        """
        if part := _PART_OF_AN_ARGUMENT.fullmatch(name):
            self.argument = part["argument"]
            self.position = (*map(int, re.findall(r"\d+", part["items"])), *map(int, position))

    def _found_by_the_core(
        self, kind: str, name: str, arm: Sequence[int], position: Sequence[int]
    ) -> None:
        self._kind = kind
        self.arm = tuple(arm)
        self._locate(name, (*arm, *position))


class UnknownLabel(ModelError, KeyError):
    """What `loc` raises, so that a program may catch it as it would from a mapping."""

    __str__ = ModelError.__str__


# With MemoryError second, tblib (which Dask installs) cannot unpickle it.
class TooLargeError(MemoryError, WhittleError):
    """The job does not fit in memory. `needed` is its size in bytes, or 0 if unknown."""

    __module__ = "whittle_rs"
    needed: int = 0


class _NoIndexError(WhittleError):
    def __init__(self, message: str, solution: Solution | None = None) -> None:
        super().__init__(message)
        self.solution = solution


class NotIndexableError(_NoIndexError):
    """An arm has no Whittle index. `solution` holds the witness, and the rest of a batch.

    Often only a few states lack an index, and narrowly: see `Frontier.index_range`.
    """

    __module__ = "whittle_rs"


class AccuracyError(_NoIndexError):
    """No method reached the promised accuracy. `solution` holds the rest of a batch."""

    __module__ = "whittle_rs"


class TimeLimitError(WhittleError, TimeoutError):
    """The call ran past its `timeout`."""

    __module__ = "whittle_rs"


class TruncationError(WhittleError):
    """An index depends on where the model is cut. `indices[k]` is what `sizes[k]` gave.

    In the long run a queue's index often grows with its buffer for ever, and then ranks the queues
    wrongly. The index that is wanted there is the limit of the rate times the discounted one.
    """

    __module__ = "whittle_rs"
    sizes: list[int]
    indices: Any


class WhittleWarning(UserWarning):
    """The category of every warning of this package."""

    __module__ = "whittle_rs"


def prefixed(error: WhittleError, where: str) -> WhittleError:
    """The same error, saying first which of several inputs it is about."""
    error.args = (f"{where}: {error}",)
    return error


def public(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Marks a public call: wherever in it memory runs out, that is a `TooLargeError`."""

    @functools.wraps(function)
    def guarded(*arguments: _P.args, **options: _P.kwargs) -> _R:
        try:
            return function(*arguments, **options)
        except TooLargeError:
            raise
        except MemoryError as error:
            # numpy says which array it could not make.
            shape = getattr(error, "shape", (0,))
            dtype = getattr(error, "dtype", None)
            needed = math.prod(shape) * getattr(dtype, "itemsize", 0)
        # Raised out here, so that the failed call's arrays are freed.
        refusal = TooLargeError(
            f"this job needs {needed or 'more'} bytes, which the system refused"
        )
        refusal.needed = needed
        raise refusal

    return guarded


def warn(message: str) -> None:
    """A warning that points at the line that called this package."""
    frame = inspect.currentframe()
    level = 1
    while frame and frame.f_globals.get("__name__", "").partition(".")[0] == __package__:
        frame = frame.f_back
        level = level + 1
    warnings.warn(message, WhittleWarning, stacklevel=level)

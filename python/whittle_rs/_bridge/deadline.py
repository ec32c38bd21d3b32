"""The `timeout=` argument. The core is given the time left, and looks ten times a second."""

import functools
import math
import sys
import threading
import time
from collections.abc import Callable
from typing import NamedTuple, ParamSpec, TypeAlias, TypeVar

from .. import _core
from .._errors import TimeLimitError
from .._input.numbers import fault, one_number

_P = ParamSpec("_P")
_R = TypeVar("_R")

# For the core: the threads; and, if there is a timeout, the seconds left and the error after them.
Limits: TypeAlias = tuple[int | None, tuple[float, str] | None]

_LEAST_NORMAL = sys.float_info.min


class _Deadline(NamedTuple):
    end: float
    overrun: str


class _Thread(threading.local):
    """The deadline of one thread.

    A context variable would not do, since a new thread may inherit it and keep it after the call.
    """

    deadline: _Deadline | None = None


_THREAD = _Thread()


def timed(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Makes `function` obey its keyword argument `timeout`, which it need not read itself.

    If the thread flushes subnormal numbers to zero, that is switched off during the call.
    """

    @functools.wraps(function)
    def limited(*arguments: _P.args, **options: _P.kwargs) -> _R:
        if _LEAST_NORMAL / 2 == 0:
            return _core.in_standard_arithmetic(functools.partial(limited, *arguments, **options))
        if (timeout := options.get("timeout")) is None:
            return function(*arguments, **options)
        seconds = one_number("timeout", timeout)
        if seconds < 0:
            raise fault("timeout", (), timeout, "it cannot be negative")
        outer = _THREAD.deadline
        if seconds < seconds_left():
            overrun = f"the call ran past its timeout of {seconds:g} s"
            _THREAD.deadline = _Deadline(time.monotonic() + seconds, overrun)
        try:
            return function(*arguments, **options)
        finally:
            _THREAD.deadline = outer

    return limited


def seconds_left() -> float:
    deadline = _THREAD.deadline
    return math.inf if deadline is None else deadline.end - time.monotonic()


def limits(threads: int | None = None) -> Limits:
    """Returns the number of threads and the time left, for a call of the core."""
    deadline = _THREAD.deadline
    return threads, None if deadline is None else (seconds_left(), deadline.overrun)


def check_deadline() -> None:
    """Raises if the time is up. A loop needs it if its calls of the core are too short to check."""
    if _THREAD.deadline is not None and seconds_left() < 0:
        raise TimeLimitError(_THREAD.deadline.overrun)

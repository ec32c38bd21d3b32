"""The `timeout=` argument. The core looks at the deadline about ten times a second."""

import functools
import math
import time
from collections.abc import Callable
from contextvars import ContextVar
from typing import ParamSpec, TypeVar

from .._errors import TimeLimitError
from .._input.numbers import fault, one_number

_P = ParamSpec("_P")
_R = TypeVar("_R")

# When the present call must end, and the timeout that it was given. Each thread has its own.
_DEADLINE = ContextVar("deadline", default=(math.inf, math.inf))


def timed(function: Callable[_P, _R]) -> Callable[_P, _R]:
    """Holds all that `function` does to its keyword argument `timeout`, which it need not read."""

    @functools.wraps(function)
    def limited(*arguments: _P.args, **options: _P.kwargs) -> _R:
        if (timeout := options.get("timeout")) is None:
            return function(*arguments, **options)
        seconds = one_number("timeout", timeout)
        if seconds < 0:
            raise fault("timeout", (), timeout, "it cannot be negative")
        earlier = _DEADLINE.set(min(_DEADLINE.get(), (time.monotonic() + seconds, seconds)))
        try:
            return function(*arguments, **options)
        finally:
            _DEADLINE.reset(earlier)

    return limited


def seconds_left() -> float:
    return _DEADLINE.get()[0] - time.monotonic()


def check_deadline() -> None:
    """For the core, and for any loop of calls that may each be too short to look."""
    if seconds_left() < 0:
        raise TimeLimitError(f"the call ran past its timeout of {_DEADLINE.get()[1]:g} s")

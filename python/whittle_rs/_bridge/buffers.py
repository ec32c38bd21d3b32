"""The core's call for the arrays of JAX and PyTorch. See `src/gradient/buffers.rs`."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._core import xla_handler
from .._errors import ModelError
from .deadline import limits
from .faults import ADVICE

__all__ = ["Task", "row_tolerances", "run", "settings", "xla_handler"]

Task = Literal["index", "forward", "backward"]


def settings(task: Task, row_tolerances: Sequence[float], moving: Sequence[bool]) -> str:
    """One line of text, which both frameworks can carry through their compilers.

    `moving` says which of the seven inputs are differentiated.
    """
    digits = "".join("1" if moves else "0" for moves in moving)
    return " ".join([task, digits, *map(repr, row_tolerances)])


def row_tolerances(settings: str) -> tuple[float, ...]:
    return tuple(map(float, settings.split()[2:]))


def run(settings: str, inputs: Iterable[NDArray[Any]], outputs: list[NDArray[Any]]) -> None:
    """Fills the `outputs`. Every array is in float32 or float64."""
    try:
        _core.on_buffers(
            settings, [np.require(x, requirements=["C", "A"]) for x in inputs], outputs, limits()
        )
    except ModelError as error:
        error.args = (f"{error}{ADVICE.get(error._kind or '', '')}",)
        raise

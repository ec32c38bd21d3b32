"""The core's call for the arrays of JAX and PyTorch. See `src/gradient/buffers.rs`."""

from collections.abc import Iterable, Sequence
from typing import Any, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._core import xla_handler
from .._errors import ModelError
from .deadline import limits
from .faults import ADVICE

__all__ = ["Options", "Task", "options_of", "run", "settings", "xla_handler"]

Task = Literal["index", "forward", "backward"]


class Options(NamedTuple):
    row_tolerances: tuple[float, float]
    # Whether an arm with bad values has NaN for its index, and is no error.
    tolerant: bool
    threads: int | None


def settings(task: Task, options: Options, moving: Sequence[bool]) -> str:
    """One line of text, which both frameworks can carry through their compilers.

    `moving` says which of the seven inputs are differentiated. Exported programs keep this text,
    so what follows the tolerances may be missing.
    """
    digits = "".join("1" if moves else "0" for moves in moving)
    words = [task, digits, *map(repr, options.row_tolerances)]
    if options.tolerant:
        words.append("tolerant")
    if options.threads is not None:
        words.append(str(options.threads))
    return " ".join(words)


def options_of(settings: str) -> Options:
    _, _, rest, act, *words = settings.split()
    threads = next((int(word) for word in words if word.isdigit()), None)
    return Options((float(rest), float(act)), "tolerant" in words, threads)


def run(settings: str, inputs: Iterable[NDArray[Any]], outputs: list[NDArray[Any]]) -> None:
    """Fills the `outputs`. Every array is in float32 or float64."""
    arrays = [np.require(x, requirements=["C", "A"]) for x in inputs]
    try:
        _core.on_buffers(settings, arrays, outputs, limits(options_of(settings).threads))
    except ModelError as error:
        error.args = (f"{error}{ADVICE.get(error._kind or '', '')}",)
        raise

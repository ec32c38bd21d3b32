"""The Rust core. Results are flat: arm after arm, and within an arm state after state."""

from collections.abc import Callable, Sequence
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

__all__ = [
    "ROW_TOLERANCE",
    "SIMD",
    "VERSION",
    "advantage",
    "ensure_memory",
    "evaluate",
    "frontier",
    "profile",
    "simulate",
    "solve",
    "top",
    "validate",
]

_Floats: TypeAlias = NDArray[np.float64]
_Flags: TypeAlias = NDArray[np.bool_]
# What `_layout.lay_out` returns.
_Arm: TypeAlias = tuple[Any, ...]

VERSION: str
SIMD: str
ROW_TOLERANCE: float

def solve(
    arm: _Arm,
    how: tuple[str, str, bool],
    family: object,
    threads: int | None,
    progress: Callable[[int], object] | None,
) -> tuple[_Floats, NDArray[np.uint8], _Flags, list[tuple[int, int, float, float]]]:
    """Index, status, pcl and witnesses. `how` is method, direction and tolerance of faults."""

def evaluate(arm: _Arm, active: _Flags, threads: int | None) -> list[_Floats] | None:
    """F, G, f and g; None if accuracy is out of reach."""

def advantage(arm: _Arm, active: _Flags, price: float, threads: int | None) -> _Floats | None:
    """Of acting, at `price`; None if accuracy is out of reach."""

def frontier(
    arm: _Arm, start: _Floats, threads: int | None
) -> tuple[list[_Floats], _Flags, list[NDArray[np.int64]]] | None:
    """The fields of `_frontier.Paths`, in order; None if accuracy is out of reach."""

def simulate(
    arms: Sequence[_Arm],
    priority: _Floats | None,
    start: _Floats,
    plan: tuple[int, int, float],
    seeds: NDArray[np.uint64],
    threads: int | None,
) -> _Floats:
    """The result of each run. `plan` is budget, horizon and discount."""

def validate(arm: _Arm) -> None: ...
def top(priority: _Floats, count: int) -> NDArray[np.intp]: ...
def ensure_memory(needed: int) -> None: ...
def profile(arm: _Arm, method: str, threads: int | None) -> tuple[list[float], dict[str, float]]:
    """The index of a top-down sweep, and its seconds by phase."""

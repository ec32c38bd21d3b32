"""The Rust core. Results are flat: arm after arm, and within an arm state after state."""

from collections.abc import Callable
from typing import Final, TypeAlias, final

import numpy as np
from numpy.typing import NDArray

from ._bridge.records import Experiment, Layout, SolveOptions

__all__ = [
    "SIMD",
    "USES",
    "VERSION",
    "Dual",
    "Metrics",
    "Paths",
    "Programme",
    "Solved",
    "advantage",
    "allocate",
    "derivatives",
    "ensure_memory",
    "evaluate",
    "finite_horizon",
    "frontier",
    "profile",
    "simulate",
    "solve",
    "top",
    "validate",
]

_Floats: TypeAlias = NDArray[np.float64]
_Flags: TypeAlias = NDArray[np.bool_]
_Integers: TypeAlias = NDArray[np.int64]

VERSION: str
SIMD: str
# The methods whose uses are counted, as `src/runtime/tally.rs` describes them.
USES: list[str]

@final
class Solved:
    index: Final[_Floats]
    status: Final[NDArray[np.uint8]]
    pcl: Final[_Flags]
    # By witness, if there are any: its arm and state, and its active and passive price.
    witnesses: Final[tuple[_Integers, _Integers, _Floats, _Floats] | None]
    # The arms that have a reason, if any do, and a line of UTF-8 for each.
    reasons: Final[tuple[_Integers, NDArray[np.uint8]] | None]
    # How often each of `USES` was made.
    uses: Final[list[int]]

@final
class Metrics:
    reward: Final[_Floats]
    resource: Final[_Floats]
    marginal_reward: Final[_Floats]
    marginal_resource: Final[_Floats]

@final
class Paths:
    """The fields of `_index.frontier.Paths`."""

    high: Final[_Floats]
    reward: Final[_Floats]
    resource: Final[_Floats]
    first: Final[_Flags]
    ends: Final[_Integers]
    switch_segment: Final[_Integers]
    switch_state: Final[_Integers]

@final
class Dual:
    """Totals over all arms at one price a step. See `src/horizon/bound.rs`."""

    value: Final[float]
    regret: Final[float]
    used: Final[_Floats]
    curvature: Final[_Floats]

@final
class Programme:
    def __new__(cls, arms: list[Layout], start: _Floats, terminal: _Floats) -> Programme: ...
    def dual(self, prices: list[float], softness: float, threads: int | None) -> Dual: ...
    def advantages(self, prices: list[float]) -> _Floats: ...

def finite_horizon(
    steps: list[Layout],
    horizon: int,
    terminal: float | _Floats,
    tolerant: bool,
    threads: int | None,
    progress: Callable[[int], None] | None,
) -> Solved: ...
def solve(
    arm: Layout,
    options: SolveOptions,
    threads: int | None,
    progress: Callable[[int], None] | None,
) -> Solved: ...

# These three give None if the promised accuracy is out of reach.
def evaluate(arm: Layout, active: _Flags, threads: int | None) -> Metrics | None: ...
def advantage(arm: Layout, active: _Flags, price: float, threads: int | None) -> _Floats | None: ...
def frontier(arm: Layout, start: _Floats, may_omit: bool, threads: int | None) -> Paths | None: ...
def simulate(arms: list[Layout], experiment: Experiment, threads: int | None) -> _Floats:
    """The result of each run."""

def allocate(
    actions: int, resources: _Floats, priorities: _Floats, budget: float
) -> NDArray[np.uint32]: ...
def derivatives(
    arm: Layout,
    index: _Floats,
    status: NDArray[np.uint8],
    weights: float | _Floats | None,
    summed: list[bool],
    threads: int | None,
) -> list[_Floats]: ...
def validate(arm: Layout) -> None: ...
def top(priority: _Floats, count: int) -> NDArray[np.intp]: ...
def ensure_memory(needed: int) -> None: ...
def profile(arm: Layout, method: str, threads: int | None) -> tuple[list[float], dict[str, float]]:
    """The index of a top-down sweep, and its seconds by phase."""

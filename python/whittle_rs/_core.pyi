"""The Rust core. Results are flat: arm after arm, and within an arm state after state."""

from collections.abc import Callable
from typing import Any, Final, TypeAlias, TypeVar, final

import numpy as np
from numpy.typing import NDArray

from ._bridge.deadline import Limits
from ._bridge.records import Experiment, JointProblem, Layout, Policy, SolveOptions, Span, System

__all__ = [
    "ABSENT",
    "BUDGET_SLACK",
    "NO_GAIN",
    "OWN_AXES",
    "SIMD",
    "USES",
    "VERSION",
    "Arms",
    "Derivatives",
    "Dual",
    "Followed",
    "JointSolved",
    "Linear",
    "Metrics",
    "Numbering",
    "Paths",
    "Simulated",
    "Solved",
    "advantage",
    "allocate",
    "bernoulli_index",
    "code_cells",
    "draw_starts",
    "ensure_memory",
    "evaluate",
    "exact",
    "exact_cost",
    "finite_horizon",
    "fluid",
    "frontier",
    "gradient",
    "in_standard_arithmetic",
    "normal_index",
    "occupancy",
    "on_buffers",
    "plain_index",
    "profile",
    "simulate",
    "solve",
    "split_table",
    "top",
    "validate",
    "values",
    "xla_handler",
]

_R = TypeVar("_R")
_Floats: TypeAlias = NDArray[np.float64]
_Flags: TypeAlias = NDArray[np.bool_]
_Integers: TypeAlias = NDArray[np.int64]

VERSION: str
SIMD: str
# The methods whose uses are counted, as `src/runtime/tally.rs` describes them.
USES: list[str]
# The axes that one arm has of each array of JAX's and PyTorch's.
OWN_AXES: list[int]
# The share by which a budget may be overspent, and that of a price within which a gain is none.
BUDGET_SLACK: float
NO_GAIN: float
ABSENT: str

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

# `src/act/bound/` describes these four.
@final
class Dual:
    value: Final[float]
    earned: Final[float]
    used: Final[_Floats]
    curvature: Final[_Floats]

@final
class Followed:
    earned: Final[float]
    used: Final[_Floats]
    end: Final[_Floats]
    occupancy: Final[_Floats]

@final
class Linear:
    gains: Final[_Floats]
    places: Final[_Integers]
    columns: Final[_Integers]
    rows: Final[_Integers]
    values: Final[_Floats]
    sums: Final[_Floats]

@final
class Arms:
    def __new__(cls, arms: list[list[Layout]], limits: Limits) -> Arms: ...
    def move_once(
        self, step: int, choices: NDArray[np.uintp], seed: int, limits: Limits
    ) -> tuple[float, NDArray[np.intp]]: ...
    def size(self) -> tuple[int, int]: ...
    def amounts(self, limits: Limits) -> tuple[_Floats, _Floats]: ...
    def dual(self, span: Span, limits: Limits) -> Dual: ...
    def follow(
        self, span: Span, weights: _Floats | None, steps: int, tabulates: bool, limits: Limits
    ) -> Followed: ...
    def action_values(self, span: Span, steps: int, limits: Limits) -> _Floats: ...
    def priorities(self, span: Span, limits: Limits) -> _Floats: ...
    def linear(self, span: Span, limits: Limits) -> Linear: ...

@final
class Simulated:
    """`Record` of `src/act/simulate/`, with its visits."""

    by_run: Final[_Floats]
    by_cohort: Final[_Floats]
    by_step: Final[_Floats]
    visits: Final[NDArray[np.uint64]]
    # By run: its times, states and actions.
    paths: Final[list[tuple[_Floats, NDArray[np.uint32], NDArray[np.uint32]]]]
    # The step and the use that were furthest above their budget, and below it, if any were.
    over: Final[tuple[int, float] | None]
    under: Final[tuple[int, float] | None]

def finite_horizon(
    steps: list[Layout],
    horizon: int,
    terminal: float | _Floats,
    tolerant: bool,
    limits: Limits,
    progress: Callable[[int], None] | None,
) -> Solved: ...
def solve(
    arm: Layout,
    options: SolveOptions,
    limits: Limits,
    progress: Callable[[int], None] | None,
) -> Solved: ...
def plain_index(
    arguments: tuple[object, ...], row_tolerance: float, limits: Limits
) -> _Floats | None: ...

# These five give None if the promised accuracy is out of reach.
def evaluate(
    arm: Layout, active: _Flags, with_marginals: bool, limits: Limits
) -> Metrics | None: ...
def advantage(arm: Layout, active: _Flags, price: float, limits: Limits) -> _Floats | None: ...
def values(arm: Layout, active: _Flags, price: float, limits: Limits) -> _Floats | None: ...
def frontier(
    arm: Layout, start: _Floats, may_omit: bool, limits: Limits
) -> tuple[Paths | None, list[int]]: ...
def occupancy(arm: Layout, active: _Flags, start: _Floats, limits: Limits) -> _Floats | None: ...

# A belief's counts are followed by the pulls that remain.
def bernoulli_index(
    beliefs: list[_Floats], discount: float, tolerance: float, limits: Limits
) -> _Floats: ...
def normal_index(
    beliefs: list[_Floats], discount: float, tolerance: float, limits: Limits
) -> _Floats: ...

# These act on arms.
def simulate(
    system: System, policy: Policy, experiment: Experiment, limits: Limits
) -> Simulated: ...
def draw_starts(system: System, seed: int, limits: Limits) -> NDArray[np.intp]: ...
def fluid(
    system: System, policy: Policy, most_steps: int, limits: Limits
) -> tuple[_Floats, float]: ...
def allocate(
    resources: _Floats,
    policy: Policy,
    cells: NDArray[np.uintp],
    budget: float,
    at_most: bool,
    limits: Limits,
) -> NDArray[np.uint32]: ...

@final
class JointSolved:
    """`Solved` of `src/act/exact/`."""

    value: Final[float]
    error: Final[float]
    is_loose: Final[bool]
    misses: Final[bool]
    actions: Final[NDArray[np.uint8]]

@final
class Numbering:
    def __new__(cls, shapes: list[tuple[int, int]], limits: Limits) -> Numbering: ...
    def numbers(self, states: NDArray[np.uintp], limits: Limits) -> NDArray[np.uintp]: ...

def exact_cost(problem: JointProblem, limits: Limits) -> tuple[float, float]: ...
def exact(
    problem: JointProblem, limits: Limits, progress: Callable[[int], None] | None
) -> JointSolved: ...

@final
class Derivatives:
    @property
    def by_input(self) -> list[_Floats]: ...
    @property
    def failed(self) -> NDArray[np.uintp]:
        """The arms that have an index and no gradient."""
    @property
    def uses(self) -> list[int]: ...

def gradient(
    arm: Layout,
    index: _Floats,
    weights: float | _Floats,
    shapes: list[tuple[int, ...]],
    limits: Limits,
) -> Derivatives: ...
def on_buffers(
    settings: str, inputs: list[NDArray[Any]], outputs: list[NDArray[Any]], limits: Limits
) -> None: ...
def xla_handler() -> object: ...
def validate(arm: Layout, limits: Limits) -> None: ...
def top(priority: _Floats, count: int, limits: Limits) -> NDArray[np.intp]: ...
def in_standard_arithmetic(function: Callable[[], _R]) -> _R: ...
def split_table(
    text: bytes,
    lines: int,
    separator: str,
    has_quotes: bool,
    check: Callable[[list[str]], None],
) -> tuple[list[str], NDArray[np.uint32], list[NDArray[np.uint8]]]: ...
def code_cells(
    column: NDArray[np.uint8], rows: NDArray[np.intp]
) -> tuple[list[str], NDArray[np.uint32]]: ...
def ensure_memory(needed: int) -> None: ...
def profile(arm: Layout, method: str, threads: int | None) -> tuple[list[float], dict[str, float]]:
    """The index of a top-down sweep, and its seconds by phase."""

"""What the core is given. `src/python/` reads these by the names of their fields."""

from collections.abc import Callable, Sequence
from typing import Any, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arm.record import Kind
from .._input.numbers import Floats, Mask

# A float, or a float64 array that the core can borrow.
Borrowable: TypeAlias = float | Floats
# A MultiActionArm is solved as its decisions.
LayoutKind: TypeAlias = Kind | Literal["decisions", "decisions in time"]


class SparseRows(NamedTuple):
    starts: NDArray[np.int64]
    columns: NDArray[np.int64]
    # With any axes of the batch first.
    values: Floats


class Holding(NamedTuple):
    """By action: the discounted lengths of a semi-Markov arm's stages, and `E T² / (2 E T)`."""

    lengths: tuple[Borrowable, Borrowable]
    residuals: tuple[Borrowable, Borrowable]


class Action(NamedTuple):
    """One of the actions from 2 up."""

    matrix: Floats | SparseRows
    rewards: Borrowable
    resources: Borrowable
    allowed: Borrowable
    row_tolerance: float


class Layout(NamedTuple):
    """An arm or a batch. Pairs are by action, and None is the identity matrix."""

    kind: LayoutKind
    shape: tuple[int, ...]
    states: int
    matrices: tuple[Floats | SparseRows | None, Floats | SparseRows | None]
    rewards: tuple[Borrowable, Borrowable]
    resources: tuple[Borrowable, Borrowable]
    # 0 where the action is forbidden; None if none is.
    allowed: tuple[Borrowable, Borrowable] | None
    clock: Borrowable
    holding: Holding | None
    row_tolerances: tuple[float, float]
    higher: tuple[Action, ...]


class Pairs(NamedTuple):
    """The family in which the first state of each pair is active whenever the second is."""

    pairs: Sequence[Sequence[int]]


class Sets(NamedTuple):
    sets: Sequence[Sequence[int]]


class Membership(NamedTuple):
    contains: Callable[[Mask], Any]


FamilyRule: TypeAlias = Pairs | Sets | Membership


class SolveOptions(NamedTuple):
    method: str = "auto"
    direction: str = "auto"
    # Whether an arm with bad values gets a status, and not an error.
    tolerant: bool = False
    family: FamilyRule | None = None
    lowest_price: float | None = None
    # Whether nobody will read `pcl`, which can take time to prove.
    skips_pcl: bool = False
    # For tests: split the prices, whatever the size of the arm, until this many states are left.
    leaf: int | None = None


class Experiment(NamedTuple):
    """Each arm is of some kind, and has its numbers by state at some place in shared tables."""

    kind: NDArray[np.uintp]
    # None acts on arms at random.
    priority: Floats | None
    priority_at: NDArray[np.uintp]
    # Whether each arm has priorities for every step, one step after another.
    by_step: bool
    terminal: Floats | None
    terminal_at: NDArray[np.uintp]
    # Running sums of the probabilities of starting in each state.
    start: Floats
    start_at: NDArray[np.uintp]
    # Both have one for each step, or one for all.
    budgets: Floats
    clocks: Floats
    at_most: bool
    horizon: float
    # One for each run.
    seeds: NDArray[np.uint64]
    # In place of priorities: from a step and the states of all runs to their actions.
    policy: Callable[[int, NDArray[np.intp]], NDArray[np.uint32]] | None


class Offers(NamedTuple):
    """Tables by cell and action, as `src/act/decision.rs` describes them."""

    resources: Floats
    worths: Floats
    price: float
    plan: Floats | None = None


class Span(NamedTuple):
    """Some steps of a programme and the prices there, as `src/act/bound/` describes them."""

    first: int
    discounts: Floats
    prices: Floats
    softness: float
    start: Floats
    terminal: Floats

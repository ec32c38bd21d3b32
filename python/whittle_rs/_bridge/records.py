"""What the core is given. `src/python/` reads these by the names of their fields."""

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Literal, NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from .._arm.record import Kind
from .._input.numbers import Floats, Mask

if TYPE_CHECKING:
    from .._core import Arms

# A float, or a float64 array that the core can borrow.
Borrowable: TypeAlias = float | Floats
# A MultiActionArm is solved as its decisions.
LayoutKind: TypeAlias = Kind | Literal["decisions", "decisions in time"]


class SparseRows(NamedTuple):
    starts: NDArray[np.uintp]
    columns: NDArray[np.uint32]
    # With any axes of the batch first.
    values: Floats


# The matrix, which is None for the identity; the rewards; the resources; 0 where the action is
# forbidden, or None if the arm forbids nothing; how far from 1 a row may sum; and the spacing, next
# to 1, of the floats that the matrix was given in.
Action: TypeAlias = tuple[
    Floats | SparseRows | None, Borrowable, Borrowable, Borrowable | None, float, float
]


class Layout(NamedTuple):
    """An arm or a batch, as the core reads it."""

    kind: LayoutKind
    shape: tuple[int, ...]
    states: int
    actions: list[Action]
    clock: Borrowable
    # By action of a semi-Markov arm: the discounted lengths of its stages, and `E T² / (2 E T)`.
    holding: list[tuple[Borrowable, Borrowable]]


class Pairs(NamedTuple):
    """The family in which the first state of each pair is active whenever the second is."""

    pairs: Sequence[Sequence[int]]


class Sets(NamedTuple):
    sets: Sequence[Sequence[int]]


class Membership(NamedTuple):
    contains: Callable[[Mask], object]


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


class System(NamedTuple):
    """Arms under a budget, as in `src/act/mod.rs`. The first four lists are by cohort."""

    arms: "Arms"
    arm: NDArray[np.uintp]
    copies: NDArray[np.uint64]
    start_at: NDArray[np.uintp]
    table_at: NDArray[np.uintp]
    starts: Floats
    terminal: Floats
    budgets: Floats
    clocks: Floats
    at_most: bool


Rule: TypeAlias = Literal["priorities", "random", "turns", "worths"]


class Policy(NamedTuple):
    """A policy that the core follows without Python, as `src/act/policy.rs` describes it."""

    rule: Rule
    table: Floats
    by_step: bool = False
    prices: Floats = np.zeros(1)
    plan: Floats | None = None
    share: float = 0.0
    random_ties: bool = False


class Experiment(NamedTuple):
    """The runs of a simulation, as `src/act/simulate/` describes them."""

    burn_in: float
    horizon: float
    seeds: NDArray[np.uint64]
    keeps_paths: bool = False
    # In place of the policy: from a step and the states of all runs to their actions.
    function: Callable[[int, NDArray[np.intp]], NDArray[np.uint32]] | None = None


class JointProblem(NamedTuple):
    """A system with a cohort for each copy, as `src/act/exact/` describes it."""

    system: System
    axes: NDArray[np.uintp]
    policy: Policy | None
    horizon: int | None


class Span(NamedTuple):
    """Some steps of a programme and the prices there, as `src/act/bound/` describes them."""

    first: int
    discounts: Floats
    prices: Floats
    softness: float
    start: Floats
    terminal: Floats

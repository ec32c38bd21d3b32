"""The adaptive-greedy algorithm, and the four ways of getting its marginal metrics."""

from collections.abc import Callable
from typing import Literal

import numpy as np

from .._arm.arm import Arm
from .._errors import NotIndexableError, WhittleError, public
from .._input.numbers import Floats, Mask, fault
from ..families import Family
from ._stages import Stages, stages

Direction = Literal["top-down", "bottom-up"]
# Numbers within this share of their scale are equal.
_TIE = 1e-10


class _Definitions:
    """`f` and `g` of the current active set, from a new linear solve at every step."""

    def __init__(self, model: Stages, active: Mask) -> None:
        self.model = model
        self.active = active
        # The states whose `f` and `g` are kept up to date.
        self.known = np.ones(active.size, dtype=bool)
        self.start()

    def start(self) -> None:
        """Section 5.1: `M` is `I − Ψ` with its first column replaced by the stage lengths."""
        model = self.model
        action = self.active.astype(np.intp)
        states = np.arange(self.active.size, dtype=np.intp)
        M = np.eye(states.size) - model.psi
        M[:, :, 0] = model.m
        self.D: Floats = np.linalg.solve(M[action, states].T, (M[1] - M[0]).T).T
        self.f: Floats = model.r[1] - model.r[0] - self.D @ model.r[action, states]
        self.g: Floats = model.q[1] - model.q[0] - self.D @ model.q[action, states]

    def switch(self, j: int) -> None:
        self.active[j] ^= True
        self.start()


class _Conventional(_Definitions):
    """CP: a pivot on the whole tableau."""

    def switch(self, j: int) -> None:
        self.pivot(j, self.known, self.known)

    def pivot(self, j: int, rows: Mask, columns: Mask) -> None:
        sign = -1 if self.active[j] else 1
        c = sign * self.D[rows, j] / (1 + sign * self.D[j, j])
        self.f[rows] -= self.f[j] * c
        self.g[rows] -= self.g[j] * c
        self.D[np.ix_(rows, columns)] -= np.outer(c, self.D[j, columns])
        self.active[j] ^= True


class _Reduced(_Conventional):
    """RP: only the columns of `D` whose states have not switched."""

    def start(self) -> None:
        super().start()
        self.waiting = np.ones(self.active.size, dtype=bool)

    def switch(self, j: int) -> None:
        if not self.waiting[j]:
            self.start()
        self.waiting[j] = False
        self.pivot(j, self.known, self.waiting)


class _Fast(_Conventional):
    """FP: only the rows and columns whose states have not switched."""

    def switch(self, j: int) -> None:
        self.known[j] = False
        self.pivot(j, self.known, self.known)


def _greedy(
    way: Callable[[Stages, Mask], _Definitions], arm: Arm, family: Family | None, direction: str
) -> Floats:
    """Move the price from one end to the other, switching a state whenever it is indifferent."""
    if direction not in ("top-down", "bottom-up"):
        raise fault("direction", (), direction, 'it must be "top-down" or "bottom-up"')
    model = stages(arm)
    n = arm.n_states
    flip = 1 if direction == "top-down" else -1
    now = way(model, np.full(n, flip < 0))
    g_zero = _TIE * model.q.max()
    f_zero = g_zero * model.scale

    # Each range of prices, with the sign of every state's advantage on it.
    ranges: list[tuple[float, float, Floats]] = []
    price = np.inf
    while True:
        side = np.where(now.active, -1, 1)
        f = now.f
        g = flip * now.g
        level = np.abs(g) <= g_zero
        # Only an advantage that moves toward zero crosses it; the paper assumes that all do.
        moving = now.known & (side * g > g_zero)
        crossing = np.where(moving, f / np.where(moving, g, 1), -np.inf)
        if price == np.inf:
            crossing[now.known & np.where(level, side * f > f_zero, side * g < 0)] = np.inf
        j = int(np.argmax(crossing))
        low = min(crossing[j], price)
        if low < price and (np.isinf(low) or price - low > _TIE * max(abs(low), model.scale)):
            flat = now.known & level & (np.abs(f) <= f_zero)
            ranges.append((flip * price, flip * low, np.where(flat, 0.0, -side)))
            if family is not None and not family.contains(now.active.copy()):
                raise WhittleError(f"the optimal set {np.flatnonzero(now.active)} is not in family")
        if low == -np.inf:
            return _read_index(ranges[::flip], n)
        now.switch(j)
        price = low


def _read_index(ranges: list[tuple[float, float, Floats]], n: int) -> Floats:
    """The top of the first range on which acting is better, going down in price."""
    index = np.full(n, -np.inf)
    for one_end, other_end, signs in ranges:
        returned = np.flatnonzero((index > -np.inf) & (signs < 0))
        if returned.size:
            raise NotIndexableError(f"state {returned[0]} rests again below its entry price")
        index[(index == -np.inf) & (signs > 0)] = max(one_end, other_end)
    return index


@public
def adaptive_greedy(
    arm: Arm, *, family: Family | None = None, direction: Direction = "top-down"
) -> Floats:
    """Algorithms 1 and 2 of the paper, with the metrics computed from their definitions.

    Raises NotIndexableError if the arm has no index, and WhittleError if the optimal active set
    leaves `family`.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.reference.adaptive_greedy(arm).round(2)
    array([-5.  , -2.04, 11.42, 39.85])
    """
    return _greedy(_Definitions, arm, family, direction)


@public
def conventional_pivoting(
    arm: Arm, *, family: Family | None = None, direction: Direction = "top-down"
) -> Floats:
    """`adaptive_greedy` by pivots on the whole tableau: 2n³ operations.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.reference.conventional_pivoting(arm).round(2)
    array([-5.  , -2.04, 11.42, 39.85])
    """
    return _greedy(_Conventional, arm, family, direction)


@public
def reduced_pivoting(
    arm: Arm, *, family: Family | None = None, direction: Direction = "top-down"
) -> Floats:
    """`adaptive_greedy` by pivots on the reduced tableau: n³ operations.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.reference.reduced_pivoting(arm).round(2)
    array([-5.  , -2.04, 11.42, 39.85])
    """
    return _greedy(_Reduced, arm, family, direction)


@public
def fast_pivoting(
    arm: Arm, *, family: Family | None = None, direction: Direction = "top-down"
) -> Floats:
    """Algorithm 5, on the minimal tableau: 2n³/3 operations.

    It cannot see a state leave, so it takes the arm to be indexable with no need of that.

    >>> arm = wr.models.machine_repair(4, discount=0.9)
    >>> wr.reference.fast_pivoting(arm).round(2)
    array([-5.  , -2.04, 11.42, 39.85])
    """
    return _greedy(_Fast, arm, family, direction)

"""The whole horizon, solved one window at a time.

Steps that are heavily discounted hardly move the bound, so one search over all steps would leave
their prices anywhere. A window settles only the steps that count in it. The next one starts where
the arms then are, with its own first step undiscounted.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import combinations, zip_longest
from typing import NamedTuple

import numpy as np

from ..._bridge.calls import Followed
from ..._errors import ModelError, warn
from ..._input.numbers import Floats
from ..._memory import ensure_memory
from . import newton, simplex
from .problem import PROMISE, Answer, Problem, Window

# A window keeps the steps that it discounts to no less than this.
_LEAST_KEPT = 1e-7
# It looks ahead to the steps that it discounts to this.
_LEAST_SEEN = 1e-13
# A step that is discounted to less than this may be left to the next window.
_LATE = 1e-4
# Rounding a plan to whole arms loses more than a gap of this share does.
_GOOD_PLAN = 1e-4


class _Piece(NamedTuple):
    window: Window
    answer: Answer
    kept: int

    def follow(self, start: Floats, tabulates: bool) -> Followed:
        span = self.answer.span._replace(start=start)
        weights = self.answer.weights
        return self.window.problem.arms.follow(span, weights, self.kept, tabulates)


class StepBound:
    """The solved relaxation over a horizon. Each list has an item for each group."""

    def __init__(self, problem: Problem, counts: Floats) -> None:
        self._problem = problem
        self._steps = problem.budgets.size
        self._whole = whole = Window(problem, 0, self._steps, counts)
        self._pieces: list[_Piece] = []
        try:
            self._pieces.extend(_pieces(problem, counts))
        except ModelError:
            if not self._pieces:
                raise
            # An earlier window may have led the arms to where a budget cannot be met. Without a
            # discount one window sees all steps, and raises again if there is no way at all.
            next(_pieces(problem.undiscounted(), counts))
            self._pieces = list(_pieces(problem.lenient(), counts))
        answer = self._pieces[0].answer if len(self._pieces) == 1 else self._joined()
        self.value = answer.bound
        self.price = answer.prices
        self.gap = answer.gap(whole)
        if (share := whole.share_of(self.gap, self.value)) > PROMISE:
            warn(f"the bound is valid, but may be {share:.0e} of itself above the least one")
        elif answer.fault(whole, self._steps) > 1:
            missed = whole.misses(answer.used)
            t = int(np.argmax(missed / whole.amounts))
            warn(f"the bound is valid, but its occupancy misses budget[{t}] by {missed[t]:.0e}")

    def _joined(self) -> Answer:
        prices = np.concatenate([piece.answer.prices[: piece.kept] for piece in self._pieces])
        earned = 0.0
        used = []
        for piece in self._pieces:
            followed = piece.follow(piece.window.span.start, False)
            earned += float(self._whole.weights[piece.window.span.first]) * followed.earned
            used.append(followed.used)
        bound = self._whole.bound(prices)
        span = self._whole.at(prices)
        return Answer(prices, bound, span, None, earned, np.concatenate(used))

    def priorities(self) -> list[Floats]:
        table = self._problem.arms.priorities(self._whole.at(self.price))
        return self._problem.population.split(table, self._steps, lowest=1)

    def action_values(self) -> list[Floats]:
        table = self._problem.arms.action_values(self._whole.at(self.price), self._steps)
        return self._problem.population.split(table, self._steps)

    def occupancies(self, starts: Sequence[dict[int, Floats]]) -> list[dict[int, Floats]]:
        """Returns each group's occupancy from each of its starting distributions."""
        population = self._problem.population
        found: list[dict[int, Floats]] = [{} for _ in starts]
        # One pass takes one start of each group.
        for keys in zip_longest(*starts):
            start = np.zeros(population.size)
            for own, key, part in zip(starts, keys, population.slices, strict=True):
                start[part] = own.get(key, 0.0)
            for own, key, table in zip(found, keys, self._occupancy(start), strict=True):
                if key is not None:
                    own[key] = table
        return found

    def _occupancy(self, start: Floats) -> list[Floats]:
        parts = []
        for piece in self._pieces:
            followed = piece.follow(start, True)
            parts.append(self._problem.population.split(followed.occupancy, piece.kept))
            start = followed.end
        if len(parts) == 1:
            return parts[0]
        ensure_memory(8 * self._steps * self._problem.arms.size()[0])
        return [np.concatenate(own, axis=-3) for own in zip(*parts, strict=True)]


def first_step(problem: Problem, step: int, counts: Floats) -> tuple[float, Floats, Floats]:
    """The first step of the plan from `step` on: its price, and worths and occupancy by cell."""
    # The first step is right only if the later ones that count keep their budgets too.
    piece = _solved(problem, step, counts, _LEAST_KEPT, _GOOD_PLAN)._replace(kept=1)
    population = problem.population
    if piece.window.share_of(piece.answer.gap(piece.window), piece.answer.bound) > _GOOD_PLAN:
        warn("the plan could not be solved closely; the actions are within the budget all the same")

    def rows(table: Floats, blank: float) -> Floats:
        return population.rows([x[..., 0, :, :] for x in population.split(table, 1)], blank)

    def worths_at(prices: Floats) -> Floats:
        return rows(problem.arms.action_values(piece.window.at(prices), 1), -np.inf)

    prices = piece.answer.prices
    plan = rows(piece.follow(counts, True).occupancy, 0.0)
    if problem.at_most and prices[0] == 0:
        # A free resource may be planned for an action that changes nothing. Such an action ties
        # with a lower one at other prices too, which a tie that the later budgets rest on does not.
        others = worths_at(prices * np.linspace(1.001, 1.002, prices.size))
        for lower, higher in combinations(range(population.actions), 2):
            moved = plan[:, higher] * (others[:, higher] == others[:, lower])
            plan[:, lower], plan[:, higher] = plan[:, lower] + moved, plan[:, higher] - moved
    return float(prices[0]), worths_at(prices), plan


def _pieces(problem: Problem, start: Floats) -> Iterator[_Piece]:
    first = 0
    while True:
        yield (piece := _solved(problem, first, start, _LEAST_SEEN, _LEAST_KEPT))
        if (first := first + piece.kept) == problem.budgets.size:
            return
        start = piece.follow(start, False).end


def _solved(
    problem: Problem, first: int, start: Floats, least_seen: float, least_kept: float
) -> _Piece:
    """Solves the steps from `first` on by the quicker method, and if that fails by the other."""
    weights = np.cumprod(problem.discounts[first:-1])
    steps, kept = (1 + int(np.count_nonzero(weights >= x)) for x in (least_seen, least_kept))
    window = Window(problem, first, first + steps, start)
    methods: list[Callable[[Window, int], Answer | None]] = [newton.solve]
    if simplex.is_possible(window):
        methods.insert(0 if simplex.is_quicker(window) else 1, simplex.solve)
    answers = []
    for answer in filter(None, (method(window, kept) for method in methods)):
        answers.append((answer.fault(window, kept), answer))
        if answers[-1][0] <= 1:
            break
    best = min(answers, key=lambda pair: pair[0])[1]
    # Late steps that could not be settled are left to the next window.
    is_unsettled = (best.missed(window) > 1) & (window.weights < _LATE)
    return _Piece(window, best, int(np.flatnonzero(is_unsettled).min(initial=kept)))

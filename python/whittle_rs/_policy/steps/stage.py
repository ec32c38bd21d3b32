"""Newton's method on a window's dual, at one softness."""

from typing import NamedTuple

import numpy as np

from ..._bridge.deadline import check_deadline
from ..._errors import ModelError
from ..._input.numbers import Floats
from .problem import KEPT, KEPT_WELL, Window

# Distances are in *widths*: the change of price that is worth the softness to a typical state.
# The prices are near enough to go on from once a move is this short.
_NEAR = 0.05
# The budgets must then be kept within this share too.
_NEARLY_KEPT = 1e-2
# How far the first move goes where the dual is flat.
_FIRST_REACH = 4.0
# Each whole move multiplies that reach by this.
_GROWTH = 4.0
# A part of a move will do if it leaves this share of the slope.
_FLATTER = 0.9
# Over less than this distance the slope cannot change much, unless by rounding.
_SHORTEST = 1e-4
# A stage gives up after this many moves.
_MOST_MOVES = 200
# A move gives up after being shortened this many times.
_MOST_CUTS = 30


class Point(NamedTuple):
    """The softened dual at some prices."""

    prices: Floats
    value: float
    # By step: the budget less what is used, which is the slope but for the step's discount.
    spare: Floats
    curvature: Floats
    earned: float
    used: Floats


class Stage:
    """The dual at one softness. Only the first `kept` steps need keep their budgets."""

    def __init__(self, window: Window, kept: int, softness: float) -> None:
        self.window = window
        self.kept = kept
        self.softness = softness
        problem = window.problem
        self.width = softness / problem.resource
        # Beyond these prices a further arm takes up what is left of a budget, or makes up what it
        # lacks, by so much for each unit of price.
        self.limits = 0.0 if problem.at_most else -problem.penalty, problem.penalty
        self.stiffness = np.maximum(window.budgets, window.count * problem.resource) / self.width

    def allowed(self, prices: Floats) -> Floats:
        """The nearest prices that give a bound."""
        nearest: Floats = np.clip(prices, *self.limits)
        return nearest

    def at(self, prices: Floats) -> Point:
        check_deadline()
        window = self.window
        weights = self.window.weights
        found = window.problem.arms.dual(window.at(prices, self.softness))
        beyond = prices - self.allowed(prices)
        value = found.value + weights @ (prices * window.budgets + self.stiffness * beyond**2 / 2)
        # A bound below what any policy earns proves that none keeps the budgets.
        is_suspect = value < (least := window.least - window.terms) and self.limits[1] == np.inf
        if is_suspect and window.bound(self.allowed(prices)) < least:
            t = int(np.argmax(np.abs(self.allowed(prices)) * np.sqrt(weights)))
            amount = "little" if prices[t] > 0 else "much"
            raise ModelError(
                f"budget[{window.span.first + t}] cannot be met; these arms cannot use so {amount} "
                "at that step",
                argument="budget",
            )
        curvature = found.curvature.reshape(window.steps, window.steps)
        curvature.flat[:: window.steps + 1] += weights * self.stiffness * (beyond != 0)
        spare = window.budgets - found.used + self.stiffness * beyond
        return Point(prices, float(value), spare, curvature, found.earned, found.used)

    def descend(self, point: Point, closely: bool) -> tuple[Point, bool]:
        """Moves to the best prices: `closely`, or near enough to start the next stage from.

        Also returns whether it got as near as rounding allows.
        """
        reach = _FIRST_REACH * self.width
        missed = np.inf
        for _ in range(_MOST_MOVES):
            before = missed
            missed = float((np.abs(point.spare) / self.window.amounts)[: self.kept].max())
            if missed <= KEPT_WELL or before / 2 < missed <= KEPT / 100:
                return point, True
            move = self._move(point, reach)
            is_near = np.abs(move[: self.kept]).max() <= _NEAR * self.width
            if is_near and missed <= _NEARLY_KEPT and not closely:
                return point, True
            share, moved = self._along(point, move)
            if moved is None:
                return point, True
            point = moved
            reach = _GROWTH * reach if share == 1 else max(share * np.abs(move).max(), self.width)
        return point, False

    def _move(self, point: Point, reach: float) -> Floats:
        """Newton's move, damped so that where the dual is flat it goes about as far as `reach`."""
        weights = self.window.weights
        missed = np.abs(point.spare)
        # A step is damped for the misses before it, and for those after as they are discounted.
        later = np.maximum.accumulate((weights * missed)[::-1])[::-1] / weights
        damping = np.maximum(np.maximum.accumulate(missed), later) / reach
        # In these units all steps curve alike.
        unit = np.sqrt(weights)
        matrix = point.curvature / unit / unit[:, None]
        matrix.flat[:: unit.size + 1] += damping + 1e-13 * matrix.diagonal()
        move: Floats = np.linalg.solve(matrix, -unit * point.spare) / unit
        return move

    def _along(self, point: Point, move: Floats) -> tuple[float, Point | None]:
        """Searches along the move for a lower dual, and returns the share taken and the new point.

        It goes by slopes, since a gain at a heavily discounted step is lost in rounding the value.
        """
        direction = self.window.weights * move
        falling = -float(direction @ point.spare)
        widths = float(np.abs(move).max()) / self.width
        # The least value lies between these two shares, where the dual has these slopes.
        low, high = (0.0, 1.0)
        low_slope, high_slope = (-falling, np.inf)
        share = 1.0
        best: Point | None = None
        for cut in range(_MOST_CUTS if falling > 0 else 0):
            moved = self.at(point.prices + share * move)
            slope = float(direction @ moved.spare)
            is_lower = slope <= 0 or moved.value <= point.value + 1e-14 * abs(point.value)
            if is_lower and (abs(slope) <= _FLATTER * falling or (slope < 0 and share == 1)):
                return share, moved
            if slope > 0:
                high = share
                high_slope = slope
            else:
                low = share
                low_slope = slope
                best = moved
            if (high - low) * widths <= _SHORTEST:
                break
            # Where the slope would be 0 if it were linear; but every other time, the middle.
            part = low_slope / (low_slope - high_slope) if not low or cut % 2 else 0.5
            share = low + (high - low) * min(max(part, 0.1), 0.9)
        return low, best if low * widths > _SHORTEST else None

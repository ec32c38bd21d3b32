"""The bound of a finite horizon: one price for each step, by Newton's method on the dual."""

from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from .._bridge.calls import Dual, Programme
from .._errors import ModelError, warn
from .._extras import require
from .._input.numbers import Floats

# The choice is softened over this share of the rewards at first, and then over less and less.
_FIRST_SOFTNESS, _SHARPENING, _LEAST_SOFTNESS = 0.05, 0.2, 1e-13
# The search ends within this share of the optimum, by estimate, and warns if it cannot get within
# the second.
_GOAL, _PROMISE = 1e-7, 1e-6
# A bound that is this share of the arms' terms may be all cancellation.
_NEGLIGIBLE = 1e-5
_MOST_STEPS = 200
# A step that is discounted to less than this adds nothing to the bound.
_LEAST_WEIGHT = 1e-100


class Search:
    """`rewards` and `resource` are typical amounts for one arm and step. No policy earns less than
    `floor`. Totals are over `count` arms, and step `t` counts `weights[t]` times.
    """

    def __init__(
        self,
        programme: Programme,
        budgets: Floats,
        weights: Floats,
        at_most: bool,
        threads: int | None,
        *,
        count: float,
        rewards: float,
        resource: float,
        floor: float,
    ) -> None:
        self.programme, self.threads, self.at_most, self.floor = programme, threads, at_most, floor
        self.rewards, self.price_unit = rewards, rewards / resource
        self.spending, self.unit = weights * budgets, count * rewards
        # A budget that need not be spent is as if a further arm could take any of it for nothing.
        self.spare = 2 * weights * np.maximum(budgets, count * resource) if at_most else 0 * weights
        # The optimiser's variables are prices in these units, in which all steps curve alike.
        self.steps = self.price_unit / np.sqrt(np.maximum(weights, _LEAST_WEIGHT))
        self.terms = self.unit * weights.sum()

    def run(self) -> tuple[float, Floats]:
        """The least bound found, and its prices."""
        softness, prices = _FIRST_SOFTNESS * self.rewards, np.zeros(self.steps.size)
        guess, best, gap = prices, (np.inf, prices), np.inf
        while gap > _GOAL and softness > _LEAST_SOFTNESS * self.rewards:
            earlier, (prices, found, slopes) = prices, self._minimize(guess, softness)
            allowed = np.maximum(prices, 0) if self.at_most else prices
            value = self._exact(allowed)
            best = min(best, (value, allowed), key=lambda pair: pair[0])
            # The softened policies are feasible but for `slopes`, so this is about what they earn.
            earned = self._exact(prices) - found.regret - prices @ (self.spending - found.used)
            earned += prices @ slopes - np.abs(slopes) @ np.abs(prices - earlier)
            gap = float(best[0] - earned) / max(abs(best[0]), _NEGLIGIBLE * self.terms)
            # Near the end the prices are linear in the softness.
            guess = prices + _SHARPENING * (prices - earlier) * earlier.any()
            softness *= _SHARPENING
        if gap > _PROMISE:
            warn(f"the bound is valid, but may be {gap:.0e} of itself above the least one")
        return best

    def _exact(self, prices: Floats) -> float:
        paid = self.programme.dual(prices.tolist(), 0.0, self.threads)
        return paid.value + float(prices @ self.spending)

    def _minimize(self, guess: Floats, softness: float) -> tuple[Floats, Dual, Floats]:
        """The best prices for one softness, what the arms do there, and the slopes left."""
        steps, width = self.steps, softness / self.rewards * self.price_unit

        @lru_cache(maxsize=2)
        def at(key: bytes) -> tuple[float, Floats, Floats, Dual]:
            prices = np.frombuffer(key) * steps
            found = self.programme.dual(prices.tolist(), softness, self.threads)
            taken = np.clip(0.5 - prices / (2 * width), 0, 1)
            value = found.value + prices @ self.spending
            value += self.spare @ (taken * (width * (1 - taken) - prices))
            slopes = self.spending - found.used - self.spare * taken
            curvature = found.curvature.reshape(steps.size, -1)
            curvature += np.diag(self.spare * ((taken > 0) & (taken < 1)) / (2 * width))
            if value < self.floor:
                t = int(np.argmax(np.abs(prices / steps)))
                amount = "little" if prices[t] > 0 else "much"
                raise ModelError(
                    f"budget[{t}] cannot be met; these arms cannot use so {amount} at that step"
                )
            return (
                float(value) / self.unit,
                slopes * steps / self.unit,
                curvature * np.outer(steps, steps) / self.unit,
                found,
            )

        def part(k: int) -> Callable[[Floats], Any]:
            return lambda x: at(x.tobytes())[k]

        def curvature(x: Floats) -> Floats:
            # Where no arm is near a tie the dual is flat, which the optimiser does not expect.
            ridged: Floats = at(x.tobytes())[2] + 1e-9 * np.eye(x.size)
            return ridged

        share = softness / self.rewards
        options = {
            "gtol": min(1e-2 * share, 1e-5) + 1e-10,
            "maxiter": _MOST_STEPS,
            "initial_trust_radius": 4 * share * np.sqrt(steps.size),
            "max_trust_radius": 1e12,
        }
        x = (
            require("scipy.optimize", "scipy")
            .minimize(
                part(0),
                guess / steps,
                jac=part(1),
                hess=curvature,
                method="trust-exact",
                options=options,
            )
            .x
        )
        _, slopes, _, found = at(x.tobytes())
        return x * steps, found, slopes * self.unit / steps

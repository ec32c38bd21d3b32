"""Everyone's chances, tilted towards the better states by a person's features and by a habit.

A move to a state of worth `v` has its chance multiplied by `exp(v · t)`. The tilt `t` is linear in
the features, with slopes for each action and state, plus a normal habit that is the same for all of
those. With two states this is logistic regression with a random intercept.
"""

from typing import NamedTuple

import numpy as np

from ..._input.numbers import Floats
from .kinds import posterior

# The habits that are summed over, in standard deviations.
_HABITS = np.linspace(-3.2, 3.2, 9)
_FIRST_SPREAD = 0.5
# Before any evidence a slope has this variance. The log then says how much each feature matters.
_FIRST_VARIANCE = 0.06
_VARIANCE_OF_AN_INTERCEPT = 4.0
# No round changes a slope or the spread by more than this, and no tilt is beyond the other.
_LONGEST_STEP = 1.0
_MOST_TILT = 30.0


class Tilts(NamedTuple):
    everyone: Floats
    # By state.
    worths: Floats
    # By action, state and feature. The first feature is 1.
    slopes: Floats
    # Of the slopes, by action and feature.
    variances: Floats
    # The standard deviation of the habits.
    spread: float

    def of_arms(self, counts: Floats, features: Floats) -> Floats:
        """Returns the chances of each arm. `features` has a column for each."""
        weights, by_habit, totals, likely = self._weighed(counts, features)
        return np.asarray(weights * (by_habit.T @ (likely / totals)))

    def refitted(self, counts: Floats, features: Floats, rounds: int) -> "Tilts":
        tilts = self
        for _ in range(rounds):
            tilts = tilts._improved(counts, features)
        return tilts

    def _weighed(self, counts: Floats, features: Floats) -> tuple[Floats, Floats, Floats, Floats]:
        """The weights of the moves without a habit; each habit's factors, by next state; the sums
        of their products, with habits in place of next states; and each arm's chance of each habit.
        """
        tilts = np.clip(self.slopes @ features, -_MOST_TILT, _MOST_TILT)
        weights = self.everyone * np.exp(self.worths[:, None] * tilts[:, :, None])
        habits = self.spread * _HABITS
        by_habit = np.exp(np.outer(habits, self.worths))
        totals = by_habit @ weights
        scores = np.outer(habits, self.worths @ counts.sum(axis=(0, 1))) - _HABITS[:, None] ** 2 / 2
        scores -= np.einsum("ashn,asn->hn", np.log(totals), counts.sum(axis=2))
        return weights, by_habit, totals, posterior(scores)[0]

    def _improved(self, counts: Floats, features: Floats) -> "Tilts":
        """One step of Newton's method, with each arm's chances of the habits held as they are."""
        weights, by_habit, totals, likely = self._weighed(counts, features)
        moves = counts.sum(axis=2)[:, :, None]
        earned = (self.worths @ counts)[:, :, None]
        mean = (by_habit * self.worths) @ weights / totals
        variance = (by_habit * self.worths**2) @ weights / totals - mean**2
        surprise = likely * (earned - moves * mean)
        information = likely * moves * variance

        precisions = 1 / self.variances[:, None]
        curvature = (features * information.sum(axis=2)[:, :, None]) @ features.T
        curvature += precisions[..., None] * np.eye(len(features))
        covariance = np.linalg.inv(curvature)
        gradient = surprise.sum(axis=2) @ features.T - precisions * self.slopes
        step = (covariance @ gradient[..., None])[..., 0]
        slopes = self.slopes + np.clip(step, -_LONGEST_STEP, _LONGEST_STEP)
        squares = slopes**2 + np.diagonal(covariance, axis1=-2, axis2=-1)
        variances = squares.mean(axis=1)
        variances[:, 0] = _VARIANCE_OF_AN_INTERCEPT

        by_spread = [x.sum(axis=(0, 1, 3)) for x in (surprise, information)]
        widening = by_spread[0] @ _HABITS / (by_spread[1] @ _HABITS**2 + 1)
        spread = self.spread + float(np.clip(widening, -_LONGEST_STEP, _LONGEST_STEP))
        return self._replace(slopes=slopes, variances=variances, spread=spread)


def untilted(everyone: Floats, rewards: Floats, features: int) -> Tilts:
    """Starts from everyone's chances. A state's worth is its reward, scaled to lie within ±½."""
    worths = (rewards - rewards.min()) / (np.ptp(rewards) or 1) - 0.5
    actions, states = everyone.shape[:2]
    variances = np.full((actions, features), _FIRST_VARIANCE)
    variances[:, 0] = _VARIANCE_OF_AN_INTERCEPT
    return Tilts(everyone, worths, np.zeros((actions, states, features)), variances, _FIRST_SPREAD)

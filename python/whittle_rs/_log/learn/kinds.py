"""A few hidden kinds of people, each with its own chances. A history tells how likely each is.

So does its first state. Leaving that out would distort the kinds of a short log.
"""

from typing import NamedTuple

import numpy as np

from ..._input.numbers import Floats
from .everyone import normalized

_MOST_KINDS = 4
# Each kind's chances lean towards everyone's, as if by this many moves from each state.
_PRIOR_MOVES = 2.0
# A kind begins as so many arms that are drawn at random.
_FOUNDERS = 8
# The search ends once a round gains less log likelihood than this.
_SETTLED = 0.02
_MOST_ROUNDS = 80


class Kinds(NamedTuple):
    """A mixture of hidden kinds of arm. The last axis of each array is the kind."""

    chances: Floats
    # By state, the chance of beginning there.
    beginnings: Floats
    shares: Floats

    def memberships(self, counts: Floats, starts: Floats) -> tuple[Floats, float]:
        """By kind and arm, the chance that the arm is of that kind; and the log likelihood."""
        logs = np.log(np.maximum(self.chances, np.finfo(np.float64).tiny))
        scores = _flat(logs).T @ _flat(counts) + np.log(self.beginnings).T @ starts
        return posterior(scores + np.log(self.shares)[:, None])

    def of_arms(self, counts: Floats, starts: Floats) -> Floats:
        memberships, _ = self.memberships(counts, starts)
        return np.asarray(_flat(self.chances) @ memberships).reshape(counts.shape)

    def refitted(self, counts: Floats, starts: Floats, everyone: Floats) -> tuple["Kinds", float]:
        """Improves these kinds by expectation and maximisation, and also returns the log
        likelihood.
        """
        kinds = self
        before = -np.inf
        for _ in range(_MOST_ROUNDS):
            memberships, likelihood = kinds.memberships(counts, starts)
            kinds = _of_memberships(counts, starts, everyone, memberships)
            if likelihood - before < _SETTLED:
                break
            before = likelihood
        return kinds, likelihood


def fit_kinds(
    counts: Floats, starts: Floats, everyone: Floats, random: np.random.Generator
) -> Kinds:
    """Fits a mixture of kinds, whose number is chosen by Akaike's criterion."""
    seen = counts.any(axis=-1)
    parameters = np.count_nonzero(seen) - np.count_nonzero(seen.any(axis=-1)) + len(starts)
    fits = []
    for number in range(1, _MOST_KINDS + 1):
        founders = np.zeros((number, counts.shape[-1]))
        np.put_along_axis(
            founders, random.integers(counts.shape[-1], size=(number, _FOUNDERS)), 1, axis=1
        )
        first = _of_memberships(counts, starts, everyone, founders)
        kinds, likelihood = first.refitted(counts, starts, everyone)
        fits.append((likelihood - number * parameters, kinds))
    return max(fits, key=lambda fit: fit[0])[1]


def posterior(scores: Floats) -> tuple[Floats, float]:
    """Turns log weights into shares along the first axis, and also returns the log likelihood."""
    top = scores.max(axis=0)
    weights = np.exp(scores - top)
    totals = weights.sum(axis=0)
    return weights / totals, float((top + np.log(totals)).sum())


def _of_memberships(counts: Floats, starts: Floats, everyone: Floats, memberships: Floats) -> Kinds:
    moves = (_flat(counts) @ memberships.T).reshape(*counts.shape[:-1], -1)
    sizes = memberships.sum(axis=1) + 1
    beginnings = normalized(starts @ memberships.T + 1)
    return Kinds(normalized(moves + _PRIOR_MOVES * everyone), beginnings, sizes / sizes.sum())


def _flat(table: Floats) -> Floats:
    return table.reshape(-1, table.shape[-1])

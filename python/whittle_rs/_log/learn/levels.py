"""Chances of moves from short histories, which borrow strength from each other.

There are three levels: everyone, each group, and each arm. A member of a level departs from the
level above in two ways. One is shared by all actions, as when a person tends to lapse whatever is
done; the other belongs to a single action. How large each kind of departure is, is measured on all
the members together. So the effect of acting, which a few rows cannot show, comes from the group
unless the log shows that it varies. docs/logs.md has the formulas.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..._input.numbers import Floats
from .everyone import normalized

# Before any evidence, each kind of departure makes two moves of one member this correlated.
_GUESS = 0.05
# That guess counts for as much as this many pairs of moves.
_GUESS_PAIRS = 10.0
# A state's correlations lean towards those of all the states, as if by this many pairs of moves.
_POOLED_PAIRS = 100.0
# No member is taken to be exactly like its group.
_LEAST = 1e-3
# Nor is any taken to have nothing to learn from it.
_MOST = 0.9
# Members with many moves are weighed by the correlation, which is itself found in these rounds.
_ROUNDS = 3
# Members are worked on in blocks of about this many counts, which stay in the cache.
_BLOCK = 1 << 16
# The correlations are measured on at most about this many counts.
_SAMPLE = 1 << 19


class Spread(NamedTuple):
    """By state: the correlation between two moves of one member, from each kind of departure."""

    shared: Floats
    # By action and state.
    own: Floats


def by_levels(counts: Floats, everyone: Floats, groups: NDArray[np.intp] | None) -> Floats:
    """The chances of each arm, given those of `everyone`. `groups` has each arm's group."""
    if groups is None:
        return _borrowing(counts, everyone, np.zeros(counts.shape[-1], np.intp))
    cells = counts.reshape(-1, len(groups))
    size = int(groups.max()) + 1
    totals = np.array([np.bincount(groups, cell, size) for cell in cells], np.float64)
    totals = totals.reshape(*counts.shape[:-1], size)
    return _borrowing(counts, _borrowing(totals, everyone, np.zeros(size, np.intp)), groups)


def _borrowing(counts: Floats, above: Floats, parents: NDArray[np.intp]) -> Floats:
    """Returns each member's chances, drawn towards those of its parent, `above[..., parents]`."""
    members = counts.shape[-1]
    if members == 1:
        return above
    sample = slice(None, None, min(counts.size // _SAMPLE + 1, members // 1000 + 1))
    spread = _spread(counts[..., sample], above[..., parents[sample]])
    chances = np.empty(counts.shape)
    step = _BLOCK * members // counts.size + 1
    for first in range(0, members, step):
        block = slice(first, first + step)
        expected = above if above.shape[-1] == 1 else above[..., parents[block]]
        chances[..., block] = _posterior(counts[..., block], expected, spread)
    return chances


def _posterior(counts: Floats, expected: Floats, spread: Spread) -> Floats:
    # A correlation ρ is a prior that is worth 1/ρ − 1 moves.
    shared, own = (1 / correlation[..., None, None] - 1 for correlation in spread)
    moves = counts.sum(axis=2, keepdims=True)
    # However many moves an action has, its own departure limits what they say of the shared one.
    worth = own / (own + moves)
    prior = shared * expected.mean(axis=0)
    observed = (worth * counts).sum(axis=0)
    foreseen = (worth * moves * expected).sum(axis=0)
    tilt = (prior + observed) / np.where(prior > 0, prior + foreseen, 1)
    return np.asarray((counts + own * normalized(expected * tilt)) / (moves + own))


def _spread(counts: Floats, expected: Floats) -> Spread:
    """Estimates how members differ, by the moments of pairs of their moves from one state."""
    moves = counts.sum(axis=2)
    variance = 1 - (expected**2).sum(axis=2)
    same, different = agreements(counts, expected)
    same_pairs = moves * (moves - 1) * variance
    sized = moves * np.sqrt(np.maximum(variance, 0))
    different_pairs = sized.sum(axis=0) ** 2 - (sized**2).sum(axis=0)

    shared = own = np.array(_GUESS)
    for _ in range(_ROUNDS):
        # The pairs of one member are not independent, so a long history counts for less than them.
        weight = 1 / (1 + (shared + own)[..., None] * np.maximum(moves - 1, 0)) ** 2
        across = np.sqrt(weight.min(axis=0) * weight.max(axis=0))
        shared = _ratio(across * different, across * different_pairs)
        own = _ratio(weight * (same - shared[:, None] * same_pairs), weight * same_pairs)
    return Spread(shared, own)


def agreements(counts: Floats, expected: Floats) -> tuple[Floats, Floats]:
    """Sums, over the pairs of moves that a member made from one state, of the products of their
    surprises: for pairs under each action, and for pairs under different actions.

    A move's surprise is where it went less the `expected` chances. Each sum has the mean zero if
    those are the member's true chances.
    """
    moves = counts.sum(axis=2)
    surprise = counts - moves[:, :, None] * expected
    squares = (surprise**2).sum(axis=2)
    alone = moves * (1 + (expected**2).sum(axis=2)) - 2 * (counts * expected).sum(axis=2)
    return squares - alone, (surprise.sum(axis=0) ** 2).sum(axis=1) - squares.sum(axis=0)


def _ratio(agreement: Floats, pairs: Floats) -> Floats:
    """Estimates a correlation from sums whose last axis runs over the members."""
    agreement = agreement.sum(axis=-1)
    pairs = pairs.sum(axis=-1)
    overall = (agreement.sum() + _GUESS_PAIRS * _GUESS) / (pairs.sum() + _GUESS_PAIRS)
    found = (agreement + _POOLED_PAIRS * overall) / (pairs + _POOLED_PAIRS)
    return np.asarray(np.clip(found, _LEAST, _MOST))

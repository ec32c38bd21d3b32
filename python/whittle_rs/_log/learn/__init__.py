"""Each arm's chances from a short history: a few estimates, weighed by moves that they did not see.

Counts and chances have the axes `[action, state, next state, member]`. docs/logs.md has the
formulas.
"""

from typing import NamedTuple

import numpy as np

from ..._input.numbers import Floats, Mask
from ..column import Rows
from ..counts import Counts
from .everyone import normalized, of_everyone
from .kinds import Kinds, fit_kinds
from .levels import by_levels
from .tilts import Tilts, untilted

# With fewer arms or moves than these, held-out moves could not tell the estimates apart.
_FEWEST_ARMS = 20
_FEWEST_MOVES = 300
# The kinds and the tilts are fitted to a sample of the arms with about this many counts.
_SAMPLE = 2**16
_LEAST_SAMPLE = 300
_TILTING_ROUNDS = 15
# Arms whose moves differ only in which are held out are told apart by this factor.
_HELD_MARK = 37
_WEIGHING_ROUNDS = 20
# The weights of the levels, the kinds and the tilts lean on these, as if on so many moves.
_PRIOR_MOVES = np.array([1.0, 0.3, 0.3])
# Arms are worked on in blocks of about this many counts, which stay in the cache.
_BLOCK = 2**16


def learn(counts: Counts, rewards: Floats) -> Floats:
    """The chances of each arm. They depend on no seed, and on no label of an arm or a state."""
    are_words = any(isinstance(state, str) for state in counts.states)
    everyone = of_everyone(counts.moves, np.argsort(rewards * are_words, kind="stable"))
    chances = by_levels(counts.moves, everyone, counts.groups)
    arms = chances.shape[-1]
    if arms < _FEWEST_ARMS or counts.moves.sum() < _FEWEST_MOVES:
        return chances

    # The other estimates see the states in the order of their rewards.
    order = np.argsort(rewards, kind="stable")
    ranked = (slice(None), order[:, None], order)
    random = np.random.default_rng(0)
    starts = counts.starts[order]
    features = np.vstack([np.ones(arms), _first_reward(starts, rewards[order]), counts.features])
    # A move from the middle of a history would be given away by those after it.
    is_held = counts.each.ends_a_history & bool(starts.any())
    sample = _sample(counts, is_held, order, features, random)
    moves, held = (
        np.ascontiguousarray(np.take(x.moves, sample, axis=-1)[ranked])
        for x in (counts, counts.of_moves(is_held))
    )
    evidence = _Evidence(
        moves,
        starts[:, sample],
        everyone[ranked],
        None if counts.groups is None else counts.groups[sample],
        features[:, sample],
        rewards[order],
    )
    if not starts.any():
        held = random.binomial(moves.astype(np.int64), 1 / 3).astype(np.float64)
    of_levels, of_kinds, of_tilts = _weights(evidence, held, random)
    kinds, tilts = evidence.fitted(random)
    step = _BLOCK * arms // chances.size + 1
    for first in range(0, arms, step):
        block = slice(first, first + step)
        own = np.ascontiguousarray(counts.moves[(*ranked, block)])
        blend = of_levels * chances[(*ranked, block)] + of_kinds * kinds.of_arms(
            own, starts[:, block]
        )
        blend += of_tilts * tilts.of_arms(own, features[:, block])
        chances[(*ranked, block)] = normalized(blend)
    return chances


class _Evidence(NamedTuple):
    moves: Floats
    starts: Floats
    everyone: Floats
    groups: Rows | None
    features: Floats
    rewards: Floats

    def fitted(self, random: np.random.Generator) -> tuple[Kinds, Tilts]:
        tilts = untilted(self.everyone, self.rewards, len(self.features))
        kinds = fit_kinds(self.moves, self.starts, self.everyone, random)
        return kinds, tilts.refitted(self.moves, self.features, _TILTING_ROUNDS)


def _first_reward(starts: Floats, rewards: Floats) -> Floats:
    """Returns the reward of each arm's first state as a feature, since it tells of the
    arm's habit.
    """
    people = starts.sum(axis=0)
    usual = rewards @ starts.sum(axis=1) / max(people.sum(), 1)
    return np.asarray((rewards - usual) @ starts / np.maximum(people, 1) / (np.ptp(rewards) or 1))


def _sample(
    counts: Counts, is_held: Mask, order: Rows, features: Floats, random: np.random.Generator
) -> Rows:
    """Draws arms at random, from an order that depends on their data and not on their labels."""
    *shape, arms = counts.moves.shape
    places = np.argsort(order)
    of_cells = random.integers(2**20, size=shape)[:, places[:, None], places].ravel()
    # The sums are of whole numbers, and so exact.
    of_moves = of_cells[counts.each.cells] * (1.0 + _HELD_MARK * is_held)
    marks = np.bincount(counts.each.arms, of_moves, arms)
    keys = [np.round((features**3).sum(axis=0), 6), marks]
    if counts.groups is not None:
        keys.insert(0, np.bincount(counts.groups, marks)[counts.groups])
    size = max(_SAMPLE // of_cells.size, _LEAST_SAMPLE)
    return np.asarray(np.lexsort(keys)[random.permutation(arms)[:size]])


def _weights(evidence: _Evidence, held: Floats, random: np.random.Generator) -> Floats:
    """Weighs the three estimates (levels, kinds and tilts) by how well they predict
    `held` moves.
    """
    seen = evidence.moves - held
    kinds, tilts = evidence._replace(moves=seen).fitted(random)
    estimates = (
        by_levels(seen, evidence.everyone, evidence.groups),
        kinds.of_arms(seen, evidence.starts),
        tilts.of_arms(seen, evidence.features),
    )
    weights = []
    for action, own in enumerate(held):
        foreseen = np.array([estimate[action][own > 0] for estimate in estimates])
        weights.append(_stacked(foreseen, own[own > 0]))
    # An effect is a difference between actions, which weights of their own would distort.
    return np.asarray(np.mean(weights, axis=0))


def _stacked(foreseen: Floats, held: Floats) -> Floats:
    """Returns the mixture under which the `held` moves are likeliest.

    `foreseen` has a row for each estimate.
    """
    foreseen = np.maximum(foreseen, np.finfo(np.float64).eps)
    weights = _PRIOR_MOVES / _PRIOR_MOVES.sum()
    for _ in range(_WEIGHING_ROUNDS):
        # Newton's method, on the logarithms so that no weight turns negative.
        shares = weights[:, None] * foreseen / (weights @ foreseen)
        slope = shares @ held + _PRIOR_MOVES - weights * (held.sum() + _PRIOR_MOVES.sum())
        apart = shares - weights[:, None]
        curvature = (apart * held) @ apart.T + np.diag(_PRIOR_MOVES)
        weights = weights * np.exp(np.clip(np.linalg.solve(curvature, slope), -1, 1))
        weights /= weights.sum()
    return np.asarray(weights)

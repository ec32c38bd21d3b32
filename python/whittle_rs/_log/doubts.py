"""What a log's counts cannot support. Each check gives a warning, or None."""

import math
import re
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._input.numbers import Floats
from .learn import agreements, pooled

# A difference counts once it is this many standard errors, as it is by chance in 1 log in 200.
_EVIDENT = 2.6
# Numbered states are taken for measurements beyond this many, or from this few if most rows differ.
_MOST_LEVELS, _FEWEST_MEASUREMENTS = 20, 6
# The codes that surveys use for a missing value, which count if they lie this many times the span
# of the other states beyond those.
_CODE, _FAR = re.compile(r"-?(9+|9+[678]|77+|88+)"), 3
# Differences between arms are sought in at most about this many counts.
_SAMPLE = 1 << 21


def prior_outweighs(moves: Floats, prior: float, cure: str) -> str | None:
    weight = prior * moves.shape[1]
    shares = (moves.sum(axis=2) < weight).mean(axis=(1, 2))
    if shares.max() <= 0.5:
        return None
    return (
        f"the prior outweighs the data: it adds {weight:g} moves from each state, and under action "
        f"{shares.argmax()} the log has fewer for {shares.max():.0%} of the states of the arms, so "
        f"the indices mostly reflect the prior; try {cure}"
    )


def arms_look_alike(moves: Floats, arms: str) -> str | None:
    """Whether one arm's moves agree with each other any more than with those of other arms."""
    if moves.shape[-1] < 2:
        return None
    sample = moves[..., :: min(moves.size // _SAMPLE + 1, moves.shape[-1] // 1000 + 1)]
    same, different = agreements(sample, pooled(moves))
    by_arm = same.sum(axis=(0, 1)) + different.sum(axis=0)
    # A few arms with long histories are judged by what chance would give, and many by their spread.
    variance = 1 - (pooled(moves) ** 2).sum(axis=2)
    by_chance = 2 * ((sample.sum(axis=2) * variance).sum(axis=0) ** 2).sum()
    if by_arm.sum() > _EVIDENT * math.sqrt(min((by_arm**2).sum(), by_chance)):
        return None
    return (
        f"the log cannot tell {arms} apart: they differ no more than chance would make them, so "
        "among those in one state the order of the list means little"
    )


def actions_look_alike(moves: Floats) -> str | None:
    """By Pearson's test, on everyone's moves, of whether they depend on the action."""
    total = moves.sum(axis=-1)
    by_action, by_next = total.sum(axis=2, keepdims=True), total.sum(axis=0, keepdims=True)
    expected = by_action * by_next / np.maximum(by_action.sum(axis=0, keepdims=True), 1)
    statistic = ((total - expected) ** 2 / np.where(expected > 0, expected, 1)).sum()
    seen = [np.count_nonzero(by_action, axis=(0, 2)), np.count_nonzero(by_next, axis=(0, 2))]
    freedom = np.maximum(np.array(seen) - 1, 0).prod(axis=0).sum()
    # The cube root of a chi-squared variable is nearly normal (Wilson and Hilferty).
    variance = 2 / (9 * max(freedom, 1))
    if freedom and np.cbrt(statistic / freedom) > 1 - variance + _EVIDENT * math.sqrt(variance):
        return None
    return (
        "the log cannot tell acting from resting: where people go next depends on the action no "
        "more than chance would make it, so the list may be no better than a random one"
    )


def states_look_measured(states: Sequence[Any], rows: int) -> str | None:
    n = len(states)
    if isinstance(states[0], str) or n <= min(
        max(rows // 3, _FEWEST_MEASUREMENTS - 1), _MOST_LEVELS
    ):
        return None
    return (
        f"the {n:,} states, from {states[0]} to {states[-1]}, look like raw measurements; group "
        "them into a few levels, so that each is seen often"
    )


def missing_code(states: Sequence[Any]) -> Any:
    """One of the sorted states that looks like a code for a missing value, or None."""
    if not all(isinstance(state, int | float) for state in states):
        return None
    codes = [x for x in states if _CODE.fullmatch(f"{x:g}")]
    others = [x for x in states if x not in codes]
    if len(others) < 2:
        return None
    reach = _FAR * (others[-1] - others[0])
    return next((x for x in codes if not others[0] - reach <= x <= others[-1] + reach), None)

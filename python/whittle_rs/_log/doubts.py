"""What a log's counts cannot support. Each check gives a warning, or None."""

import math
import re
from collections.abc import Hashable, Sequence
from itertools import compress
from typing import Any

import numpy as np

from .._input.numbers import Floats
from .column import listed
from .counts import Counts
from .history import History
from .learn.everyone import pooled
from .learn.levels import agreements

# A difference counts once it is this many standard errors, as it is by chance in 1 log in 200.
_EVIDENT = 2.6
# More numbered states than this are taken for measurements.
_MOST_LEVELS = 20
# So are this many, if most rows differ.
_FEWEST_MEASUREMENTS = 6
# The codes that surveys use for a missing value.
_CODE = re.compile(r"-?(9+|9+[678]|77+|88+)")
# Such a code counts if it lies this many times the span of the other states beyond those.
_FAR = 3
# Differences between arms are sought in at most about this many counts.
_SAMPLE = 1 << 21
# The checks that every log gets ask for this many standard errors,
# so that a sound log rarely fails any.
_BEYOND_DOUBT = 3.0
# Too few rows became moves if it is under this share of those that another row follows.
_LEAST_SHARE = 0.6
# It says little that an action is missing from fewer moves than this.
_FEWEST_MOVES = 10
# A pattern that is evident in a long log must also be large enough to matter: a correlation between
# two of one person's actions, or a change as a share of the effect.
_LEAST_FAVOUR = 0.02
_LEAST_DRIFT = 0.3


def of_the_evidence(counts: Counts, rewards: Floats, option: str) -> list[str | None]:
    """Returns the reasons to doubt what the moves show.

    `option` formats the name of an argument as the caller writes it, as in "--{}".
    """
    return [_unseen_actions(counts), _favourites(counts), _drift(counts, rewards, option)]


def few_moves(history: History, counts: Counts, option: str) -> str | None:
    """Returns a doubt if few rows became moves, which is the sign of many ways to misread a log."""
    moves = len(counts.each.cells)
    rows = len(history.rows)
    if moves >= _LEAST_SHARE * (rows - len(history.last)):
        return None
    time = history.log.time
    cause = "the others have no known state, or no row after them"
    if time and history.step < np.inf:
        step = f"{history.step:.3g}{' days' * time.are_dates}"
        cause = f"a step is taken to be {step}, and a longer gap makes no move"
    return (
        f"only {moves:,} of the {rows:,} rows became moves ({moves / rows:.0%}): {cause}. Check "
        f"{option.format('time')} and whose rows they are, and keep one row for a person and step"
    )


def _unseen_actions(counts: Counts) -> str | None:
    moves = counts.moves.sum(axis=(2, 3))
    is_unseen = (moves == 0) & (moves.sum(axis=0) >= _FEWEST_MOVES)
    parts = []
    for action in np.flatnonzero(is_unseen.any(axis=1)).tolist():
        states = listed(map(repr, compress(counts.states, is_unseen[action])))
        parts.append(f"action {action} was never seen in the state {states}")
    if not parts:
        return None
    return (
        f"{'; '.join(parts)}. What it does there is a guess, and so is the index; take it there "
        "now and then, at random"
    )


def _favourites(counts: Counts) -> str | None:
    """Whether the same people keep being acted on, beyond what their states and groups explain."""
    each, n = counts.each, len(counts.states)
    is_acted_on = each.cells >= n * n
    # Moves are alike if they are from one state, in one group.
    alike = each.cells // n % n + (0 if counts.groups is None else n * counts.groups[each.arms])
    rates = (np.bincount(alike, is_acted_on) / np.maximum(np.bincount(alike), 1))[alike]
    variances = rates * (1 - rates)
    # Several people may share an arm, so the sums are by person.
    firsts = np.flatnonzero(np.append(True, each.people[1:] != each.people[:-1]))

    def over_pairs(values: Floats) -> float:
        """Sums the products of the values of two moves, over all pairs of one person's."""
        return float((np.add.reduceat(values, firsts) ** 2).sum() - (values**2).sum())

    agreement, most = over_pairs(is_acted_on - rates), over_pairs(np.sqrt(variances))
    by_chance = math.sqrt(2 * (np.add.reduceat(variances, firsts) ** 2).sum())
    if agreement <= max(_BEYOND_DOUBT * by_chance, _LEAST_FAVOUR * most):
        return None
    return (
        "the calls went to favourites: the same people keep being acted on, beyond what their "
        "states explain. Unless they were picked at random, whatever set them apart is "
        "mistaken for the effect of acting; make some calls at random"
    )


def effects(moves: Floats, rewards: Floats) -> tuple[Floats, Floats]:
    """By action from 1 up and state: what it adds to the next reward, and the variance of that.

    `moves` has no axis of arms. Where an action is too rare, the variance is infinite.
    """
    sizes = moves.sum(axis=2)
    means = moves @ rewards / np.maximum(sizes, 1)
    # The spread under all actions together is safe where one of them is rare.
    shares = moves.sum(axis=0) / np.maximum(sizes.sum(axis=0), 1)[:, None]
    spread = (shares * (rewards - (shares @ rewards)[:, None]) ** 2).sum(axis=1)
    is_known = (sizes >= _FEWEST_MOVES) & (spread > 0)
    variances = np.where(is_known, spread / np.maximum(sizes, 1), np.inf)
    return means[1:] - means[0], variances[1:] + variances[0]


def _drift(counts: Counts, rewards: Floats, option: str) -> str | None:
    """Whether the effects of acting in the last third of the log are those of the rest."""
    total = counts.moves.sum(axis=-1)
    is_late = counts.each.is_late
    late = np.bincount(counts.each.cells[is_late], minlength=total.size)
    recent = late.reshape(total.shape).astype(np.float64)
    (before, unsure_before), (after, unsure_after) = (
        effects(x, rewards) for x in (total - recent, recent)
    )
    weights = 1 / (unsure_before + unsure_after)
    statistic = (weights * (after - before) ** 2).sum()
    size = (weights * np.maximum(before**2, after**2)).sum()
    is_evident = _is_evident(statistic, int(np.count_nonzero(weights)), _BEYOND_DOUBT)
    if not is_evident or statistic < _LEAST_DRIFT**2 * size:
        return None
    worst = np.unravel_index(np.argmax(weights * (after - before) ** 2), weights.shape)
    steps = int(counts.each.ages[is_late].max()) + 1
    return (
        f"the effect of acting has drifted: in the state {counts.states[int(worst[1])]!r} it added "
        f"{before[worst]:.2g} to the next reward, and in the last third of the log "
        f"{after[worst]:.2g}. To use only that part, set {option.format('last')} to {steps}"
    )


def acting_harms(counts: Counts, rewards: Floats) -> str | None:
    """Returns a doubt if acting lowers the next reward. It needs no indices."""
    added, variances = effects(counts.moves.sum(axis=-1), rewards)
    scores = (added / np.sqrt(variances))[np.isfinite(variances)]
    if (
        not scores.size
        or scores.max() > 1
        or scores.sum() > -_BEYOND_DOUBT * math.sqrt(scores.size)
    ):
        return None
    return (
        "acting seems to lower the reward in every state, so the indices will be negative; if a "
        "higher state is worse, give it a lower reward"
    )


def _is_evident(statistic: float, freedom: int, errors: float) -> bool:
    """Returns whether a chi-squared statistic is more than so many standard `errors` too high.

    Its cube root is nearly normal, as Wilson and Hilferty showed.
    """
    variance = 2 / (9 * max(freedom, 1))
    return bool(freedom and np.cbrt(statistic / freedom) > 1 - variance + errors * variance**0.5)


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
    """Tests on everyone's moves, by Pearson's test, whether they depend on the action at all."""
    total = moves.sum(axis=-1)
    by_action = total.sum(axis=2, keepdims=True)
    by_next = total.sum(axis=0, keepdims=True)
    expected = by_action * by_next / np.maximum(by_action.sum(axis=0, keepdims=True), 1)
    statistic = ((total - expected) ** 2 / np.where(expected > 0, expected, 1)).sum()
    seen = [np.count_nonzero(by_action, axis=(0, 2)), np.count_nonzero(by_next, axis=(0, 2))]
    freedom = np.maximum(np.array(seen) - 1, 0).prod(axis=0).sum()
    if _is_evident(statistic, freedom, _EVIDENT):
        return None
    return (
        "the log cannot tell acting from resting: where people go next depends on the action no "
        "more than chance would make it, so the list may be no better than a random one"
    )


def states_look_measured(states: Sequence[Hashable], rows: int) -> str | None:
    n = len(states)
    if isinstance(states[0], str) or n <= min(
        max(rows // 3, _FEWEST_MEASUREMENTS - 1), _MOST_LEVELS
    ):
        return None
    return (
        f"the {n:,} states, from {states[0]} to {states[-1]}, look like raw measurements; group "
        "them into a few levels, so that each is seen often"
    )


def missing_code(states: Sequence[Any]) -> Hashable:
    """One of the sorted states that looks like a code for a missing value, or None."""
    if not all(isinstance(state, int | float) for state in states):
        return None
    codes = [x for x in states if _CODE.fullmatch(f"{x:g}")]
    others = [x for x in states if x not in codes]
    if len(others) < 2:
        return None
    reach = _FAR * (others[-1] - others[0])
    return next((x for x in codes if not others[0] - reach <= x <= others[-1] + reach), None)

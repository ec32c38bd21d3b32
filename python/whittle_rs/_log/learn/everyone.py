"""Everyone's chances. Where an action is rare in a state, they lean on what is known elsewhere.

That is one of three things, for each action: the state's moves under the other actions; where the
action leads from the other states, as a repair does; or by how many steps it moves them, as wear
does.
"""

import numpy as np
from numpy.typing import NDArray

from ..._input.numbers import Floats

# The other states are used only if they foresee a state's moves better by this log likelihood.
_CLEARLY_BETTER = 3.0
# For how many moves they may then count.
_STRENGTHS = 4.0 ** np.arange(7, dtype=np.float64)
# A move that was not foreseen at all is scored as if it had this chance.
_LEAST_CHANCE = 1e-4


def pooled(counts: Floats) -> Floats:
    """Returns the chances from everyone's moves together, with each state taken on its own.

    Each action gets one more move, spread as those of all actions are, so a move that nobody makes
    gets no chance. A state that nobody is seen to leave stays as it is.
    """
    total = counts.sum(axis=-1, keepdims=True)
    any_action = total.sum(axis=0)
    unseen = np.flatnonzero(~any_action.any(axis=(1, 2)))
    any_action[unseen, unseen] = 1
    return normalized(total + normalized(any_action))


def of_everyone(counts: Floats, order: NDArray[np.intp]) -> Floats:
    """Returns everyone's chances. States borrow from each other where that predicts better.

    `order` lists the states so that neighbours are one step apart.
    """
    chances = pooled(counts)
    in_order = np.ix_(order, order)
    total = counts.sum(axis=-1)
    for action, moves in enumerate(total):
        own = moves[in_order]
        ways = [
            _shares((total.sum(axis=0) - moves)[in_order]),
            _to_one_place(own),
            _by_like_steps(own),
        ]
        # A way is judged only where each has something to say.
        judged = own * np.all([way.any(axis=1, keepdims=True) for way in ways], axis=0)
        scores = [_score(judged, way) for way in ways]
        best = int(np.argmax(np.subtract(scores, [0, _CLEARLY_BETTER, _CLEARLY_BETTER])))
        if best:
            strength = max(_STRENGTHS, key=lambda x: _score_left_out(own, x * ways[best]))
            chances[action, ..., 0][in_order] = _shares(own + strength * ways[best])
    return chances


def normalized(weights: Floats) -> Floats:
    """Scales the weights to sum to 1 over the next states."""
    return np.asarray(weights / weights.sum(axis=-2, keepdims=True))


def _to_one_place(moves: Floats) -> Floats:
    """Returns each state's chances if it leads to the same places as the other states do."""
    return _shares(moves.sum(axis=0) - moves)


def _by_like_steps(moves: Floats) -> Floats:
    """Returns each state's chances if it takes steps of the same sizes as the other states do.

    A step that would go beyond the first or the last state ends there.
    """
    n = len(moves)
    states, following = np.indices((n, n), dtype=np.intp)
    by_step = np.zeros((n, 2 * n - 1))
    by_step[states, following - states + n - 1] = moves
    others = by_step.sum(axis=0) - by_step
    rows, steps = np.indices(others.shape, dtype=np.intp)
    cells = rows * n + np.clip(rows + steps - (n - 1), 0, n - 1)
    return _shares(
        np.bincount(cells.ravel(), others.ravel(), n * n).astype(np.float64).reshape(n, n)
    )


def _shares(moves: Floats) -> Floats:
    """Returns each row's shares of its moves. A row without moves stays at zero."""
    totals = moves.sum(axis=1, keepdims=True)
    return np.asarray(moves / np.where(totals > 0, totals, 1))


def _score(moves: Floats, chances: Floats) -> float:
    return float((moves * np.log(np.maximum(chances, _LEAST_CHANCE))).sum())


def _score_left_out(moves: Floats, prior: Floats) -> float:
    """Scores a prior by how well it and the state's other moves predict each move."""
    weights = moves + prior
    return _score(moves, (weights - 1) / np.maximum(weights.sum(axis=1, keepdims=True) - 1, 1))

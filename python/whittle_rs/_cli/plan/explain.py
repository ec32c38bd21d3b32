"""`--explain`: the chances behind each person's index, and a test of the fit on the log itself."""

from collections.abc import Sequence

import numpy as np

from ..._arm.arm import Arm
from ..._arm.from_log import Prior, chances_of
from ..._errors import ModelError
from ..._input.numbers import Floats
from ..._log.counts import Counts
from ..._log.doubts import effects
from .choice import People

# The back-test is on this share of the late moves, in which acting was foreseen to help the most.
_TESTED = 1 / 3


def chances(
    arms: Arm, people: People, rewards: Floats, actions: Sequence[str]
) -> list[tuple[str, list[float]]]:
    """Returns each person's chance of each next state under each action.

    Where there are two states, only the chance of the better one is given.
    """
    shown = [int(np.argmax(rewards))] if arms.n_states == 2 else range(arms.n_states)
    return [
        (
            f"chance of {arms.states[j]} if {action}",
            P[people.arms, people.state_numbers, j].tolist(),
        )
        for j in shown
        for action, P in zip(actions, arms.transitions, strict=True)
    ]


def back_test(counts: Counts, rewards: Floats, prior: Prior) -> str:
    """Fits the first two thirds of the log, and sees whether the last third bears that out."""
    too_short = "back-test: the log is too short for one"
    is_late = counts.each.is_late
    shape = counts.moves.shape[:-1]
    if is_late.all():
        return too_short
    try:
        worths = rewards @ chances_of(counts.of_moves(~is_late), rewards, prior)
    except ModelError:
        return too_short
    cells = counts.each.cells[is_late]
    arms = counts.each.arms[is_late]
    states = np.unravel_index(cells, shape)[1]
    # By action from 1 up, and move.
    lifts = (worths[1:] - worths[0])[:, states, arms]
    is_tested = lifts.max(axis=0) >= np.quantile(lifts.max(axis=0), 1 - _TESTED)
    tested = np.bincount(cells[is_tested], minlength=np.prod(shape)).reshape(shape)
    seen, variances = effects(tested.astype(np.float64), rewards)
    sizes = np.maximum(tested.sum(axis=(0, 2)), 1)
    foreseen = (
        np.array([np.bincount(states[is_tested], x[is_tested], shape[1]) for x in lifts]) / sizes
    )
    weights = 1 / variances
    if not weights.any():
        return too_short
    return (
        "back-test: for the third of the people whom acting should help the most, the first two "
        f"thirds of the log foresaw a lift of {np.average(foreseen, weights=weights):.3f} in the "
        "next reward. The observed lift in the last third is "
        f"{np.average(seen, weights=weights):.3f}, with a standard error of "
        f"{weights.sum() ** -0.5:.3f}"
    )

"""The zoo's list of families, and one arm from it for each seed."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import whittle_rs as wr
from numpy.random import Generator

from . import families, published, shaped
from .families import FEWEST_STATES

DISCOUNTS = (0.9, 1 - 1e-9, 1.0)
MOST_STATES = 150
# The oracle's time grows with the fourth power of a dense arm's size.
MOST_DENSE = 24
SMOOTHING = 0.01

FAMILIES: list[Callable[[Generator, int, float], wr.Arm]] = [
    families.textbook,
    families.drifting_walk,
    families.bistable_queue,
    families.sis_epidemic,
    families.nearly_decomposable,
    families.rare_failure,
    families.stiff_rates,
    families.growing_costs,
    families.huge_amounts,
    families.decimal_ties,
    families.belief_chain,
    families.deadline,
    families.two_dimensional,
    families.rested,
    families.tangled,
    published.age_over_a_channel,
    published.energy_harvesting,
    published.abandonment,
    published.inventory,
    published.autoregression,
    published.ring,
    published.congestion_window,
    published.batch_arrivals,
    published.climbing_walk,
    published.switching_cost,
    published.stopping,
    published.two_speeds,
    published.thermostat,
    published.closed_classes,
    published.playback_buffer,
    families.equal_resources,
    families.common_offset,
    families.terminal_ties,
    shaped.kalman_filter,
    shaped.missed_detections,
    shaped.seasons,
    shaped.battery,
    shaped.fallow_soil,
    shaped.token_bucket,
    shaped.hiring,
    shaped.restarts,
]


@dataclass(frozen=True)
class Specimen:
    family: str
    arm: wr.Arm
    # Whether its numbers stand for the short decimals nearest to them.
    decimal: bool


def smoothed(arm: wr.Arm) -> wr.Arm:
    """The same arm with 1% of its moves made uniform, as users do to make it irreducible."""
    n, matrices = arm.n_states, []
    for given in arm.transitions:
        P = np.eye(n) if given is None else np.asarray(given)
        if arm.discount is None:
            uniform = -np.diag(P)[:, None] * (1 / n - np.eye(n))
        else:
            uniform = P.sum(axis=1, keepdims=True) / n
        matrices.append((1 - SMOOTHING) * P + SMOOTHING * uniform)
    return wr.Arm._of(arm._data._replace(matrices=tuple(matrices)))


def specimen(
    seed: int, most_states: int = MOST_STATES, discounts: tuple[float, ...] = DISCOUNTS
) -> Specimen:
    """Consecutive seeds go through the families, and then the discounts. Every fourth round of
    those is smoothed.
    """
    turn, place = divmod(seed, len(FAMILIES))
    rounds, which = divmod(turn, len(discounts))
    family, is_smoothed = FAMILIES[place], rounds % 4 == 1

    def made(most: int) -> wr.Arm:
        random = np.random.default_rng(seed)
        n = round(FEWEST_STATES * (most / FEWEST_STATES) ** random.random())
        return family(random, n, discounts[which])

    arm = made(most_states)
    if is_smoothed or _is_dense(arm):
        arm = made(min(most_states, MOST_DENSE))
    decimal = family in (families.decimal_ties, families.deadline) and not is_smoothed
    return Specimen(family.__name__, smoothed(arm) if is_smoothed else arm, decimal)


def _is_dense(arm: wr.Arm) -> bool:
    return np.count_nonzero(arm.transitions[1]) > arm.n_states * MOST_DENSE


def side_by_side(arm: wr.Arm) -> wr.Arm:
    """A batch of eight of the same arm, which is enough to be offered to the lanes."""
    return wr.Arm._of(arm._data._replace(shape=(8,)))

"""The models of `shapes` as families of small arms, with random parameters and orders of states."""

import numpy as np
import scipy.sparse as sp
import whittle_rs as wr
from numpy.random import Generator

from . import shapes


def _drawn(random: Generator, arm: wr.Arm) -> wr.Arm:
    """With dense matrices, and half the time in a random order."""
    matrices = tuple(P.toarray() if sp.issparse(P) else P for P in arm.transitions)
    arm = wr.Arm._of(arm._data._replace(matrices=matrices, labels=()))
    return shapes.shuffled(arm, int(random.integers(99))) if random.integers(2) else arm


def _power(random: Generator) -> float:
    return float(random.choice([0.5, 1, 2]))


def kalman_filter(random: Generator, n: int, discount: float) -> wr.Arm:
    memory, precision = random.uniform([0.5, 0.05], [0.95, 1])
    return _drawn(random, shapes.kalman_filter(n, discount, memory, precision, _power(random)))


def missed_detections(random: Generator, n: int, discount: float) -> wr.Arm:
    p01, p11, miss = random.uniform(0.05, [0.95, 0.95, 0.5])
    return _drawn(random, shapes.missed_detections(n, discount, p01, p11, miss))


def seasons(random: Generator, n: int, discount: float) -> wr.Arm:
    periods = int(random.integers(2, 6))
    return _drawn(random, shapes.seasons(periods, max(n // periods, 2), discount, random.random()))


def battery(random: Generator, n: int, discount: float) -> wr.Arm:
    """Its chances are in sixteenths. Otherwise the rounding of their products gives closed classes
    gains that differ, which the oracle takes as given.
    """
    side = max(round(n ** (1 / 3)), 2)
    shape = (side, max(n // side**2, 2), side)
    return _drawn(random, shapes.battery(shape, discount, *random.integers(1, [7, 7, 15]) / 16))


def fallow_soil(random: Generator, n: int, discount: float) -> wr.Arm:
    depletion = int(random.integers(1, 6))
    return _drawn(random, shapes.fallow_soil(n, discount, depletion, _power(random)))


def token_bucket(random: Generator, n: int, discount: float) -> wr.Arm:
    arrival, token = random.uniform(0.15, 0.6, 2)
    side = max(int(n**0.5), 2)
    return _drawn(random, shapes.token_bucket(side, discount, arrival, token, _power(random)))


def hiring(random: Generator, n: int, discount: float) -> wr.Arm:
    tenures = int(random.integers(2, 4))
    return _drawn(random, shapes.hiring(max(n // tenures, 2), discount, tenures, _power(random)))


def restarts(random: Generator, n: int, discount: float) -> wr.Arm:
    """A queue that at any step may start afresh, from one uneven distribution."""
    queue = wr.models.service_control(n, load=random.uniform(0.3, 1.2), discount=discount)
    fresh = np.zeros(n)
    fresh[:16] = random.dirichlet(np.ones(min(n, 16)))
    share = random.choice([0.001, 0.05, 0.5])
    moves = ((1 - share) * P + share * fresh for P in queue.transitions)
    return _drawn(random, wr.Arm(*moves, *queue.rewards, discount=discount))

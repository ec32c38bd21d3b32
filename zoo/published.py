"""More families, each after a kind of model that papers on restless bandits solve."""

import math
from typing import Any

import numpy as np
import whittle_rs as wr
from numpy.random import Generator

from .families import birth_death, few_links


def _shift(n: int, by: Any) -> Any:
    """The sure move from each state `i` to `i + by`, stopping at either end."""
    return np.eye(n)[np.clip(np.arange(n) + by, 0, n - 1)]


def _reset(n: int) -> Any:
    return np.eye(n)[np.zeros(n, np.intp)]


def age_over_a_channel(random: Generator, n: int, discount: float) -> wr.Arm:
    """The age of an update, which gets through with a chance that follows a Markov channel."""
    levels = random.integers(2, 4)
    ages, success = max(n // levels, 2), np.sort(random.uniform(0.1, 0.95, levels))[:, None]
    channel = 0.5 * np.eye(levels) + 0.5 * random.dirichlet(np.ones(levels), levels)
    older = _shift(ages, 1)
    P1 = np.kron(older, (1 - success) * channel) + np.kron(_reset(ages), success * channel)
    cost = np.repeat(np.arange(1.0, ages + 1) ** random.choice([1, 2]), levels)
    return wr.Arm(np.kron(older, channel), P1, -cost, -cost, discount=discount)


def energy_harvesting(random: Generator, n: int, discount: float) -> wr.Arm:
    """An age and a battery. An update takes a unit of energy, and with none it does nothing."""
    levels = random.integers(2, 3 + int(n**0.5) // 4)
    ages, harvest, success = max(n // levels, 2), random.uniform(0.1, 0.6), random.uniform(0.5, 1)
    charge = (1 - harvest) * np.eye(levels) + harvest * _shift(levels, 1)
    older, has_energy = _shift(ages, 1), np.tile(np.arange(levels) > 0, ages)
    P0 = np.kron(older, charge)
    sent = np.kron((1 - success) * older + success * _reset(ages), _shift(levels, -1) @ charge)
    cost = np.repeat(np.arange(1.0, ages + 1), levels)
    allowed = has_energy | (random.random() < 0.5)
    P1 = np.where(has_energy[:, None], sent, P0)
    return wr.Arm(P0, P1, -cost, -cost, discount=discount, can_act=allowed)


def abandonment(random: Generator, n: int, discount: float) -> wr.Arm:
    """A queue in continuous time whose customers give up waiting."""
    i, patience = np.arange(n), random.uniform(0.01, 0.5)
    arrival, service = random.uniform(0.5, 3), random.uniform(0.5, 3)
    Q = [
        np.diag(np.full(n - 1, arrival), 1) + np.diag(patience * i[1:] + x, -1)
        for x in (0, service)
    ]
    cost = i ** random.choice([1, 2]) + random.uniform(0, 2) * patience * i
    generators = (R - np.diag(R.sum(axis=1)) for R in Q)
    return wr.Arm.continuous(*generators, -cost, -cost, rate=1 - discount)


def inventory(random: Generator, n: int, discount: float) -> wr.Arm:
    """Stock that meets Poisson demand, or loses the sale. Acting fills it up, or adds one lot."""
    i, mean = np.arange(n), random.uniform(0.5, 1 + n / 30)
    demand = np.exp(i * math.log(mean) - mean - np.array([math.lgamma(k + 1) for k in i]))
    sold = i[:, None] - i
    P0 = np.where((sold >= 0) & (i > 0), demand[np.abs(sold)], 0)
    tails = np.cumsum(demand[::-1])[::-1]
    P0[:, 0] = tails + max(1 - tails[0], 0)
    cost = random.uniform(0.01, 0.2) * i + random.uniform(2, 10) * np.cumsum(tails[::-1])[::-1]
    refilled = np.minimum(i + random.choice([n, math.ceil(2 * mean)]), n - 1)
    return wr.Arm(P0, P0[refilled], -cost, -cost[refilled], discount=discount, normalize=True)


def autoregression(random: Generator, n: int, discount: float) -> wr.Arm:
    """An error that follows an AR(1) process, on a grid. Acting resets it, or damps it."""
    x, persistence = np.linspace(-3, 3, n), random.uniform(0.5, 0.99)
    spread = max(math.sqrt(1 - persistence**2), 3 / n)
    P0, P1 = (
        np.exp(-0.5 * ((x - factor * x[:, None]) / spread) ** 2)
        for factor in (persistence, random.choice([0, 0.5]) * persistence)
    )
    cost = np.abs(x) ** random.choice([1, 2])
    return wr.Arm(P0, P1, -cost, -cost, discount=discount, normalize=True)


def ring(random: Generator, n: int, discount: float) -> wr.Arm:
    """States on a circle. Resting drifts one way round, and acting the other."""
    stay, eye = random.uniform(0.2, 0.6), np.eye(n)
    P0, P1 = (stay * eye + (1 - stay) * np.roll(eye, way, axis=1) for way in (-1, 1))
    wave = np.cos(2 * np.pi * np.arange(n) / n + random.uniform(0, 1))
    r = [wave, 1.0 * (np.arange(n) == n - 1) - (np.arange(n) == 0)][random.integers(2)]
    return wr.Arm(P0, P1, r, r, discount=discount)


def congestion_window(random: Generator, n: int, discount: float) -> wr.Arm:
    """A sender's window grows by one if its packets are let through, and otherwise is cut."""
    window = np.arange(1.0, n + 1)
    cut = np.eye(n)[np.maximum((random.choice([0, 0.5, 0.8]) * window).astype(np.intp) - 1, 0)]
    utility = [np.log1p(window), np.sqrt(window)][random.integers(2)]
    return wr.Arm(cut, _shift(n, 1), 0.0, utility, q1=window, discount=discount)


def batch_arrivals(random: Generator, n: int, discount: float) -> wr.Arm:
    """A queue with a geometric number of arrivals in each step. Acting serves a few."""
    i, more = np.arange(n), random.uniform(0.3, 0.7)

    def moves(served: int) -> Any:
        arrivals = i - np.maximum(i - served, 0)[:, None]
        P = np.where(arrivals >= 0, (1 - more) * more ** np.abs(arrivals), 0)
        P[:, -1] /= 1 - more
        return P

    cost = i ** random.choice([1.0, 2.0])
    return wr.Arm(moves(0), moves(random.integers(1, 5)), -cost, -cost, discount=discount)


def climbing_walk(random: Generator, n: int, discount: float) -> wr.Arm:
    """A walk that sinks at rest and climbs when acting, with a reward that rises ever less."""
    ups = random.uniform(0.05, 0.45), random.uniform(0.55, 0.95)
    P = [birth_death(np.full(n, up), np.full(n, 1 - up)) for up in ups]
    r = np.sqrt(np.arange(1, n + 1) / n)
    return wr.Arm(*P, r, r, discount=discount)


def switching_cost(random: Generator, n: int, discount: float) -> wr.Arm:
    """A rested project that pays to start again. State `2i + 1` was active in the last step."""
    n //= 2
    P = few_links(random, n) if random.random() < 0.7 else random.dirichlet(np.ones(n), n)
    P0, P1 = np.kron(np.eye(n), [[1, 0], [1, 0]]), np.kron(P, [[0, 1], [0, 1]])
    r1 = (random.random((n, 1)) - [random.uniform(0.1, 1), 0]).ravel()
    return wr.Arm(P0, P1, 0.0, r1, discount=discount)


def stopping(random: Generator, n: int, discount: float) -> wr.Arm:
    """An offer that wanders. Acting waits, at a cost; resting takes it, and ends the arm."""
    P1 = np.pad(few_links(random, n - 1), (0, 1))
    P1[-1, -1] = 1
    offers = np.r_[np.sort(random.uniform(0, 10, n - 1)), 0]
    waiting = np.r_[np.full(n - 1, -random.uniform(0, 0.1)), 0]
    return wr.Arm(np.eye(n)[np.full(n, n - 1)], P1, offers, waiting, discount=discount)


def two_speeds(random: Generator, n: int, discount: float) -> wr.Arm:
    """At rest the arm makes the same moves as when acting, but less often."""
    P1 = few_links(random, n) if random.random() < 0.7 else random.dirichlet(np.ones(n), n)
    # Powers of two keep the rows in exact proportion, as the oracle needs.
    speed = 0.5 ** random.integers(1, 5, (random.choice([1, n]), 1))
    P0 = speed * P1 + (1 - speed) * np.eye(n)
    return wr.Arm(P0, P1, 0.0, random.random(n), discount=discount)


def thermostat(random: Generator, n: int, discount: float) -> wr.Arm:
    """A room warms at rest and cools when acting. Outside a band the action is forced."""
    i, noise, edge = np.arange(n), random.choice([0, 0.1, 0.3]), max(n // 10, 1)
    P0, P1 = ((1 - noise) * _shift(n, by) + noise * np.eye(n) for by in (1, -random.integers(1, 3)))
    cost = ((i - random.uniform(0.3, 0.7) * n) / n) ** 2
    return wr.Arm(P0, P1, -cost, -cost, discount=discount, can_act=i >= edge, can_rest=i < n - edge)


def closed_classes(random: Generator, n: int, discount: float) -> wr.Arm:
    """Dense blocks that no action leaves; or one dense block that leaks to two absorbing states."""
    weights, r = random.random((2, n, n)), random.random(n)
    if random.random() < 0.5:
        block = np.arange(n) * random.integers(2, 4) // n
        weights *= block[:, None] == block
    else:
        weights[:, :2] = np.eye(n)[:2]
        r[1] = random.choice(r[:2])
    return wr.Arm(*weights, 0.0, r, discount=discount, normalize=True)


def playback_buffer(random: Generator, n: int, discount: float) -> wr.Arm:
    """A buffer that drains by one, and costs 1 while it is empty. Acting may add a few."""
    success, drained = random.uniform(0.6, 0.95), _shift(n, -1)
    P1 = success * drained @ _shift(n, random.integers(2, 4)) + (1 - success) * drained
    r = -1.0 * (np.arange(n) == 0)
    return wr.Arm(drained, P1, r, r, discount=discount)

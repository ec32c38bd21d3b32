"""Ordinary models of any size, whose structure a solver can use: grids, resets and chains."""

from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
import scipy.sparse as sp
import whittle_rs as wr

Chances = list[tuple[Any, float]]


def coin(chance: float, yes: Any, no: Any) -> Chances:
    return [(yes, chance), (no, 1 - chance)]


def together(*parts: Chances) -> Chances:
    """The moves of a tuple whose parts move independently."""
    moves: Chances = [((), 1.0)]
    for part in parts:
        moves = [((*x, y), p * q) for x, p in moves for y, q in part]
    return moves


def shuffled(arm: wr.Arm, seed: int = 0) -> wr.Arm:
    """The same arm with its states in a random order."""
    data, order = arm._data, np.random.default_rng(seed).permutation(arm.n_states)

    def by_state(values: Iterable[Any]) -> tuple[Any, ...]:
        return tuple(x[order] if np.ndim(x) else x for x in values)

    def square(P: Any) -> Any:
        return sp.csr_array(P)[order][:, order] if sp.issparse(P) else P[np.ix_(order, order)]

    amounts = {name: by_state(getattr(data, name)) for name in ("rewards", "resources", "allowed")}
    matrices = tuple(None if P is None else square(P) for P in data.matrices)
    return type(arm)._of(data._replace(matrices=matrices, labels=(), **amounts))


def _onto(grid: Any, values: Any, chance: Any = 1.0) -> Any:
    """The moves to `values`, each shared between its two neighbours on the grid."""
    place = np.interp(values, grid, np.arange(grid.size))
    below = np.minimum(place.astype(np.intp), grid.size - 2)
    rows, share = np.tile(np.arange(grid.size), 2), place - below
    entries = np.r_[chance * (1 - share), chance * share]
    return sp.csr_array((entries, (rows, np.r_[below, below + 1])), shape=(grid.size,) * 2)


def kalman_filter(
    n: int, discount: float, memory: float = 0.81, precision: float = 0.1, power: float = 1
) -> wr.Arm:
    """The state is the filter's variance, and acting takes a measurement."""
    variance = np.linspace(0, 1 / (1 - memory), n)
    moves = [_onto(variance, 1 / (1 / (memory * variance + 1) + precision * x)) for x in (0, 1)]
    return wr.Arm(*moves, -(variance**power), -(variance**power), discount=discount)


def missed_detections(
    n: int, discount: float, p01: float = 0.2, p11: float = 0.9, miss: float = 0.1
) -> wr.Arm:
    """The belief that a channel is free. Sensing a free one may miss it."""
    belief = np.linspace(0, 1, n)
    seen = (1 - miss) * belief
    unseen = p01 + (p11 - p01) * miss * belief / (1 - seen)
    sensing = _onto(belief, np.full(n, p11), seen) + _onto(belief, unseen, 1 - seen)
    return wr.Arm(_onto(belief, p01 + (p11 - p01) * belief), sensing, 0, seen, discount=discount)


def impatient_queue(n: int, rate: float, patience: float = 0.1, power: float = 1) -> wr.Arm:
    """Each waiting job leaves at the rate `patience`."""
    jobs, generators = np.arange(n, dtype=float), []
    for service in (0, 1.5):
        rates = sp.csr_array(sp.diags([np.ones(n - 1), service + patience * jobs[1:]], [1, -1]))
        generators.append(sp.csr_array(rates - sp.diags(rates.sum(axis=1))))
    return wr.Arm.continuous(*generators, -(jobs**power), -(jobs**power), rate=rate)


def battery(
    shape: tuple[int, int, int],
    discount: float,
    wear: float = 0.1,
    swing: float = 0.18,
    charging: float = 0.7,
) -> wr.Arm:
    """Its charge, the price and its health. Acting sells a unit of charge."""

    def moves(state: tuple[int, int, int], sells: int) -> Chances:
        down, up = np.maximum(np.array(state) - 1, 0), np.minimum(np.array(state) + 2, shape) - 1
        charge = [(down[0], 1.0)] if sells else coin(charging, up[0], state[0])
        price = [(up[1], swing), (down[1], swing), (state[1], 1 - 2 * swing)]
        return together(charge, price, coin(wear * sells, down[2], state[2]))

    def reward(state: tuple[int, int, int], sells: int) -> float:
        return sells * (state[0] > 0) * (1 + state[1]) * state[2] / 16

    return wr.Arm.from_function(list(np.ndindex(shape)), moves, reward=reward, discount=discount)


def fallow_soil(n: int, discount: float, depletion: int = 3, power: float = 1) -> wr.Arm:
    """Resting restores the soil by a step, and a harvest takes several."""
    return wr.Arm.from_function(
        range(n),
        lambda x, a: [(max(x - depletion, 0) if a else min(x + 1, n - 1), 1)],
        reward=lambda x, a: a * (min(x, n // 2) ** power - 1),
        discount=discount,
    )


def token_bucket(
    k: int, discount: float, arrival: float = 0.42, token: float = 0.2, power: float = 1
) -> wr.Arm:
    """Jobs and tokens. Serving a job takes one of each."""

    def moves(state: tuple[int, int], a: int) -> Chances | None:
        pairs = zip((arrival, token), state, strict=True)
        parts = [coin(p, min(x - a + 1, k - 1), x - a) for p, x in pairs]
        return None if min(state) < a else together(*parts)

    states = list(np.ndindex(k, k))
    return wr.Arm.from_function(states, moves, cost=lambda x, _: x[0] ** power, discount=discount)


def drifting(n: int, discount: float, acting: Callable[[Any], Any], power: float = 2) -> wr.Arm:
    """A dense autoregression. `acting` makes the other matrix from the numbers of the states."""
    x = np.arange(n)
    drift = np.exp(-200 * ((x - n / 2 - 0.9 * (x[:, None] - n / 2)) / n) ** 2)
    return wr.Arm(drift, acting(x), -((x / n) ** power), -0.1, discount=discount, normalize=True)


def renewing(x: Any) -> Any:
    """Every state leads to one distribution."""
    return np.tile(np.exp(-30 * x / x.size), (x.size, 1))


def stepping_back(x: Any) -> Any:
    return np.eye(x.size)[x // 2] + np.eye(x.size)[np.maximum(x - 1, 0)]


def hiring(grades: int, discount: float, tenures: int = 3, power: float = 1) -> wr.Arm:
    """A worker's grade and tenure. Acting hires another, of a random grade."""
    hire = [((x, 0), 1 / grades) for x in range(grades)]
    return wr.Arm.from_function(
        list(np.ndindex(grades, tenures)),
        lambda x, a: hire if a else [((x[0], min(x[1] + 1, tenures - 1)), 1)],
        reward=lambda x, a: -1 if a else (x[0] / grades) ** power * (1 + x[1]),
        discount=discount,
    )


def seasons(periods: int, n: int, discount: float, swing: float = 0.5) -> wr.Arm:
    """A queue whose arrivals rise and fall through a cycle of periods."""

    def moves(state: tuple[int, int], a: int) -> Chances:
        period, left = state[0], max(state[1] - a, 0)
        arrival = 0.45 * (1 + swing * np.sin(2 * np.pi * period / periods))
        return together([((period + 1) % periods, 1.0)], coin(arrival, min(left + 1, n - 1), left))

    states = list(np.ndindex(periods, n))
    return wr.Arm.from_function(states, moves, cost=lambda x, _: x[1] ** 2, discount=discount)


def deadlines(longest: int, most_work: int, arrival: float, discount: float) -> wr.Arm:
    """A place for one job, with its steps and its work left. Unfinished work is fined."""
    jobs = [(steps, work) for steps in range(1, longest + 1) for work in range(most_work + 1)]
    fresh = [(job, arrival / len(jobs)) for job in jobs] + [((1, 0), 1 - arrival)]

    def moves(job: tuple[int, int], action: int) -> list[tuple[tuple[int, int], float]]:
        steps, work = job
        return fresh if steps == 1 else [((steps - 1, max(work - action, 0)), 1.0)]

    def reward(job: tuple[int, int], action: int) -> float:
        steps, work = job
        return min(work, action) / 2 - (steps == 1) * max(work - action, 0) ** 2 / 5

    return wr.Arm.from_function(jobs, moves, reward=reward, discount=discount)

"""Arms with more than two actions, and their definitions by policy iteration and by an LP."""

from typing import Any

import numpy as np
import whittle_rs as wr
from scipy.linalg import block_diag
from scipy.optimize import linprog

from .horizon import dense


def random_arms(
    actions: int, n: int, batch: Any = (), discount: float = 0.8, seed: int = 0
) -> wr.Arm:
    """Uniform rows, as in the paper, and rewards that rise with the action by uniform amounts."""
    random, shape = np.random.default_rng(seed), (*np.atleast_1d(batch).astype(int), actions, n)
    P, r = random.random((*shape, n)), random.random(shape).cumsum(axis=-2)
    return wr.MultiActionArm(
        P / P.sum(axis=-1, keepdims=True), r, np.arange(actions), discount=discount
    )


def worths(arm: wr.Arm, price: float) -> Any:
    """By action and state: its worth under the optimal policy, less the best's."""
    (P, r, q, allowed), states = dense(arm), np.arange(arm.n_states)
    net, policy = np.where(allowed, r - price * q, -np.inf), allowed.argmax(axis=0)
    while True:
        system = np.eye(states.size) - arm.discount * P[policy, states]
        # Relative values keep their digits as the discount nears 1.
        system[:, 0] = 1
        value = np.linalg.solve(system, net[policy, states])
        worth = net + arm.discount * P[..., 1:] @ value[1:]
        gaps = worth - worth.max(axis=0)
        if np.all(right := gaps[policy, states] > -1e-11 * np.abs(value).max()):
            return gaps
        policy = np.where(right, policy, gaps.argmax(axis=0))


def occupancy_bound(arms: list[wr.Arm], budget: float, at_most: bool) -> float:
    """The relaxation of single arms from uniform starts, by HiGHS."""
    parts, discount = [dense(arm) for arm in arms], arms[0].discount
    flows = [np.tile(np.eye(len(P[0])), len(P)) - discount * np.concatenate(P).T for P, *_ in parts]
    totals = block_diag(*(np.ones(x.shape[1]) for x in flows))
    A = np.vstack([block_diag(*flows), totals])
    b = np.r_[
        np.concatenate([np.full(len(x), (1 - discount) / len(x)) for x in flows]),
        np.ones(len(arms)),
    ]
    r, q, allowed = (np.concatenate([part[k].ravel() for part in parts]) for k in (1, 2, 3))
    limits = ([q], [budget], A, b) if at_most else (None, None, np.vstack([A, q]), np.r_[b, budget])
    found = linprog(-r, *limits, bounds=np.c_[0 * r, np.where(allowed, np.inf, 0)])
    return -found.fun / (1 - discount or 1)


def index_by_programme(arm: wr.Arm, action: int, state: int, seconds: float) -> float:
    """The usual way: the price at which the action is as good as the one below, from one LP.

    It minimises the values subject to every action's inequality, with those two made equalities.
    It is NaN if that takes over so many `seconds`.
    """
    (P, r, q, _), n = dense(arm), arm.n_states
    A = np.c_[np.concatenate(arm.discount * P - np.eye(n)), -q.ravel()]
    rows = [action * n + state, (action - 1) * n + state]
    found = linprog(
        np.r_[np.eye(n)[state], 0],
        A,
        -r.ravel(),
        A[rows],
        -r.ravel()[rows],
        (None, None),
        options={"time_limit": seconds},
    )
    return found.x[-1] if found.success else np.nan


def graded_repairs(random: np.random.Generator, n: int, discount: float) -> wr.Arm:
    """Wear, which a higher action takes back further."""
    wear, actions = random.uniform(0.2, 0.8), int(random.integers(3, 6))
    return wr.Arm.from_function(
        range(n),
        lambda x, a: [(max(x - 2 * a, 0), 1 - wear), (min(max(x - 2 * a, 0) + 1, n - 1), wear)],
        cost=lambda x, a: x**1.5 + 0.3 * a,
        resource=lambda x, a: a**1.3,
        discount=discount,
        actions=actions,
    )


def speeds(random: np.random.Generator, n: int, discount: float) -> wr.Arm:
    """A queue, some of whose speeds may never be worth their resource."""
    rates, uses = np.sort(random.uniform(0.1, [[0.6], [4]], (2, 3)))
    return wr.models.service_speeds(n, speeds=[0, *rates], resource=[0, *uses], discount=discount)


def certain_updates(random: np.random.Generator, n: int, discount: float) -> wr.Arm:
    """An age, which an update halves and a larger one ends."""
    power = random.choice([0.5, 1, 1.3])
    return wr.Arm.from_function(
        range(n),
        lambda x, a: [([min(x + 1, n - 1), x // 2, 0][a], 1)],
        cost=lambda x, a: (1 + x) ** power,
        resource=lambda x, a: [0, 1, 2.5][a],
        discount=discount,
        actions=3,
    )


FAMILIES = (graded_repairs, speeds, certain_updates)

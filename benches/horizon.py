"""A finite horizon: beside `solve` on the time-expanded arm; the bound beside HiGHS; deciding."""

import sys
import time
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import duration, gap, header, race, row, times
from scipy.optimize import linprog
from whittle_rs import models

from zoo.actions import random_arms
from zoo.horizon import cycling, expanded, linear_programme


def indices() -> None:
    coin, steps = models.beta_bernoulli(40, discount=1, sparse=True), 40
    # After t pulls or rests, only the states of at most t pulls can have been reached.
    pulls = np.tril_indices(41)[0]
    reached = pulls <= np.arange(steps)[:, None]
    header("work", "`finite_horizon`", "expanded `solve`", "times faster", "aim", "difference")
    for name, arm, horizon, wanted, aim in (
        (
            "1,000 arms, n = 2, T = 50",
            models.random_arm(2, batch=1000, discount=1, seed=0),
            50,
            None,
            "20×",
        ),
        (
            "the same at discount 0.95",
            models.random_arm(2, batch=1000, discount=0.95, seed=0),
            50,
            None,
            "20×",
        ),
        ("n = 10, T = 100", models.random_arm(10, discount=1, seed=0), 100, None, "10×"),
        (
            "machine repair, n = 10, T = 100",
            models.machine_repair(10, discount=0.95),
            100,
            None,
            "10×",
        ),
        ("three actions, n = 10, T = 100", random_arms(3, 10), 100, None, ""),
        ("Bernoulli bandit, T = 40", coin, steps, reached, "100×"),
    ):
        calls = (
            partial(wr.finite_horizon, arm, horizon),
            partial(wr.solve, expanded([arm] * horizon, 0.0, wanted)),
        )
        (ours, theirs), (found, expected) = race(*calls, rounds=2)
        index = found.index.reshape(*arm.batch_shape, -1) if wanted is None else found.index[wanted]
        if arm.n_actions > 2:
            index = found.index.swapaxes(0, 1).reshape(arm.n_actions - 1, -1)
        agreement = gap(index[found.indexable], expected.index[..., :-1][expected.indexable])
        row(name, duration(ours), duration(theirs), times(theirs / ours), aim, agreement)


def few_kinds() -> None:
    """HiGHS is timed on a programme that is already built, with scipy's default settings."""
    ages = partial(models.age_of_information, 8, discount=1)
    header("a fifth act", "`relaxation`", "HiGHS", "ratio; aim 1.3×", "difference", "its own gap")
    for name, arms, steps in (
        ("n = 3, T = 30", [models.random_arm(3, discount=1, seed=0)], 30),
        ("three kinds, n = 5, T = 50", [models.random_arm(5, seed=k) for k in range(3)], 50),
        ("machine repair, n = 10, T = 100", [models.machine_repair(10, discount=0.95)], 100),
        ("age with a fine of 1e6, T = 26", [ages(success=0.7, cost=[*range(7), 1e6])], 26),
        ("age without randomness, T = 200", [ages(success=1)], 200),
        ("three actions, n = 20, T = 50", [models.service_speeds(20, discount=1)], 50),
        ("100 kinds, n = 2, T = 50", [models.random_arm(2, batch=100, discount=1, seed=0)], 50),
    ):
        budgets = np.full(steps, 0.2 * sum(np.prod(arm.batch_shape) for arm in arms))
        calls = (
            partial(wr.relaxation, arms, budgets, horizon=steps),
            partial(linprog, **linear_programme(arms, budgets)),
        )
        (ours, theirs), (found, optimum) = race(*calls, rounds=7)
        errors = (f"{abs(x / optimum.fun):.0e}" for x in (found.value + optimum.fun, found.gap))
        row(name, duration(ours), duration(theirs), times(ours / theirs), *errors)


def many_arms() -> None:
    header("two-state arms, T = 50", "`relaxation`", "its own gap", "then `occupancy`")
    for count in (1000, 100_000):
        arms = models.random_arm(2, batch=count, discount=1, seed=0)
        budgets = count * np.resize([0.05, 0.4], 50)
        (seconds,), (found,) = race(partial(wr.relaxation, arms, budgets, horizon=50), rounds=2)
        start = time.perf_counter()
        assert np.allclose(found.occupancy[:, :, 1].sum(axis=(0, 2)), budgets)
        later = time.perf_counter() - start
        row(count, duration(seconds), f"{found.gap / found.value:.0e}", duration(later))


def deciding() -> None:
    header("100,000 arms, no horizon", "`decide`", "`relaxation`", "ratio; aim 2×")
    count = 100_000
    for name, arms in (
        ("n = 2", models.random_arm(2, batch=count, seed=0)),
        ("n = 5", models.random_arm(5, batch=count, seed=0)),
        ("three actions, n = 3", random_arms(3, 3, count)),
    ):
        states = np.random.default_rng(0).integers(arms.n_states, size=count)
        calls = partial(wr.decide, arms, states, count / 5), partial(wr.relaxation, arms, count / 5)
        (ours, bound), _ = race(*calls, rounds=3)
        row(name, duration(ours), duration(bound), times(ours / bound))


def planning_again() -> None:
    arm, options = cycling(), {"copies": 600, "horizon": 30}
    bound = wr.relaxation(arm, 240, **options)
    header("policy", "share of the bound", "standard error", "time a run")
    for name, policy in (
        ("`whittle`", "whittle"),
        ("the relaxation", bound),
        ("`replan`", "replan"),
    ):
        start = time.perf_counter()
        run = wr.simulate(arm, 240, policy=policy, runs=100, seed=0, **options)
        seconds, share = time.perf_counter() - start, run.total / bound.value
        row(name, f"{share:.2%}", f"{share * run.stderr / run.mean:.2%}", duration(seconds / 100))


if __name__ == "__main__":
    parts = {
        part.__name__: part for part in (indices, few_kinds, many_arms, deciding, planning_again)
    }
    for part in sys.argv[1:] or parts:
        parts[part]()

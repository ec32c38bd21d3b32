"""A finite horizon: beside `solve` on the time-expanded arm, and the bound beside HiGHS."""

import sys
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import duration, gap, header, race, row, times
from whittle_rs import models

from zoo.horizon import expanded, programme


def indices() -> None:
    coin, steps = models.beta_bernoulli(40, discount=1, sparse=True), 40
    # After t pulls or rests, only the states of at most t pulls can have been reached.
    pulls = np.tril_indices(41)[0]
    reached = pulls <= np.arange(steps)[:, None]
    header("work", "`finite_horizon`", "expanded `solve`", "ratio", "aim", "gap")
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
        ("Bernoulli bandit, T = 40", coin, steps, reached, "100×"),
    ):
        calls = (
            partial(wr.finite_horizon, arm, horizon),
            partial(wr.solve, expanded([arm] * horizon, 0.0, wanted)),
        )
        (ours, theirs), (found, expected) = race(*calls, rounds=2)
        index = found.index.reshape(*arm.batch_shape, -1) if wanted is None else found.index[wanted]
        agreement = gap(index[found.indexable], expected.index[..., :-1][expected.indexable])
        row(name, duration(ours), duration(theirs), times(theirs / ours), aim, agreement)


def bound() -> None:
    header("two-state arms, T = 50", "`relaxation`", "HiGHS", "difference")
    for count in (100, 1000, 100_000):
        arms = models.random_arm(2, batch=count, discount=1, seed=0)
        budgets = count * np.resize([0.05, 0.4], 50)
        calls = [
            partial(wr.relaxation, arms, budgets, horizon=50),
            partial(programme, [arms], budgets),
        ]
        seconds, found = race(*calls[: 2 if count == 100 else 1], rounds=1 + (count < 10_000))
        peer = (
            (duration(seconds[1]), f"{found[0].value / found[1] - 1:.0e}")
            if count == 100
            else ("", "")
        )
        row(count, duration(seconds[0]), *peer)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (indices, bound)}
    for part in sys.argv[1:] or parts:
        parts[part]()

"""Three actions beside two, and beside a linear programme for each state and action."""

from functools import partial

import numpy as np
import whittle_rs as wr
from harness import duration, header, race, row, times
from whittle_rs import models

from zoo.actions import index_by_programme, random_arms

# One programme is timed, for at most this many seconds.
PATIENCE = 15


def compare(name: str, arms: wr.Arm, like: wr.Arm, one: wr.Arm, aim: str) -> None:
    """`one` is an arm of `arms`, of which a programme is timed."""

    seconds, _ = race(partial(wr.solve, arms), partial(wr.solve, like))
    (each,), _ = race(partial(index_by_programme, one, 1, 1, PATIENCE), rounds=1)
    count = np.prod(arms.batch_shape)
    ours, two, usual = seconds[0] / count, seconds[1] / count, each * 2 * one.n_states
    row(
        name,
        duration(ours),
        times(ours / two),
        aim,
        *("over " * (each > PATIENCE) + x for x in (duration(usual), times(usual / ours))),
    )


if __name__ == "__main__":
    header("work", "three actions", "beside two", "aim", "programmes", "times faster")
    large = random_arms(3, 1000)
    compare("1,000 states", large, models.random_arm(1000, seed=0), large, "5×")
    small, like = random_arms(3, 3, 100_000), models.random_arm(3, batch=100_000, seed=0)
    compare("100,000 arms of 3 states, an arm", small, like, random_arms(3, 3), "8×")
    queue = models.service_speeds(1000, discount=0.99, sparse=True)
    like = models.service_control(1000, discount=0.99, sparse=True, cost=np.arange(1000) ** 2)
    compare("a queue of 1,000 states", queue, like, queue, "")

"""Every kind of batch, and what is asked of one, each beside the plainest work of its size."""

import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import whittle_rs as wr
from harness import arrays_of, duration, header, in_new_process, race, row, times
from whittle_rs import holding, models

from zoo.families import patients

# What is timed and its number of arms, twice; and the aim for their ratio.
Pair = tuple[str, Callable[[], Any], int, str, Callable[[], Any], int, str]


def solving(arm: wr.Arm) -> Callable[[], Any]:
    def call() -> None:
        if np.any(wr.solve(arm).status == wr.Status.INACCURATE):
            raise SystemExit(f"{arm} was not solved")

    return call


def timings() -> Iterator[Pair]:
    count, random = 100_000, np.random.default_rng(0)
    plain = models.random_arm(3, batch=count, seed=0)
    P0, P1, r0, r1 = arrays_of(plain)
    plain = wr.Arm(P0, P1, r0, r1, discount=0.8)
    speeds = random.uniform(0.5, 2, (2, count, 3, 1))
    Q0, Q1 = (speed * (P - np.eye(3)) for speed, P in zip(speeds, (P0, P1), strict=True))
    laws = {"holding0": holding.Exponential(speeds[0]), "holding1": holding.Exponential(speeds[1])}
    psi0, psi1 = (P / (1 + 0.25 * speed) for speed, P in zip(speeds, (P0, P1), strict=True))
    forbidden = random.integers(8, size=(count, 3))
    masks = {"can_act": forbidden != 0, "can_rest": forbidden != 1}
    for name, arm in {
        "continuous time": wr.Arm.continuous(Q0, Q1, r0, r1, rate=0.2),
        "semi-Markov": wr.Arm.semi_markov(P0, P1, r0, r1, rate=0.2, **laws),
        "transforms": wr.Arm.from_transforms(psi0, psi1, r0, r1, q0=0.0, q1=1.0),
        "forbidden actions": wr.Arm(P0, P1, r0, r1, discount=0.8, **masks),
    }.items():
        yield (
            f"3 states, {name}",
            solving(arm),
            count,
            "discrete time",
            solving(plain),
            count,
            "2.5×",
        )
    bound = partial(wr.relaxation, plain, count / 5)
    yield "3 states, `relaxation`", bound, count, "`solve`", solving(plain), count, "15×"


def lists() -> Iterator[Pair]:
    sizes = np.random.default_rng(0).integers(2, 9, 10_000).tolist()
    arms = [models.random_arm(n, seed=k) for k, n in enumerate(sizes)]

    def loop() -> list[wr.Solution]:
        return [wr.solve(arm) for arm in arms]

    name = "a list of arms of 2 to 8 states"
    yield name, partial(wr.solve, arms), len(arms), "a loop", loop, len(arms), "0.25×"


def sizes() -> Iterator[Pair]:
    for n in (48, 64, 80, 96, 112, 127):
        less, more = (solving(models.random_arm(k, batch=256, seed=0)) for k in (n, n + 1))
        yield f"{n + 1} states", more, 256, f"{n} states", less, 256, "1.5×"


def sparse() -> Iterator[Pair]:
    chains = patients(np.random.default_rng(0), 180, 1.0, 512, sparse=True)
    dense = models.random_arm(360, batch=32, discount=1, seed=0)
    name = "sparse collapsing chains, 360 states, average"
    yield name, solving(chains), 512, "dense random arms", solving(dense), 32, "0.125×"


def memory() -> None:
    setup = f"import sys; sys.path += {sys.path[-1:]}; from zoo.families import patients"
    call = "wr.solve(patients(np.random.default_rng(0), 180, 1.0, 10_000, sparse=True))"
    seconds, extra = in_new_process(setup, call)
    header("those sparse chains", "time to build and solve", "memory")
    row(10_000, duration(seconds), f"{extra / 2**30:.2f} GiB")


if __name__ == "__main__":
    header("work", "an arm", "beside", "ratio", "aim")
    parts = {part.__name__: part for part in (timings, lists, sizes, sparse)}
    for part in sys.argv[1:] or parts:
        for name, call, count, other_name, other, other_count, aim in parts[part]():
            seconds = np.divide(race(call, other)[0], (count, other_count))
            row(name, duration(seconds[0]), other_name, times(seconds[0] / seconds[1]), aim)
    if not sys.argv[1:]:
        memory()

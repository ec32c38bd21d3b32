"""Large sparse arms under a discount, each checked against the optimality equations."""

import sys
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import whittle_rs as wr
from harness import duration, header, in_new_process, race, row, times
from whittle_rs import models

from zoo.optimality import residual

CHAINS = {
    "admission control": "admission_control({n}, discount=0.99, sparse=True)",
    "the same with quadratic costs": (
        "admission_control({n}, discount=0.99, sparse=True, cost=np.arange({n}) ** 2.0)"
    ),
    "service control": "service_control({n}, discount=0.99, sparse=True)",
    "age of information": "age_of_information({n}, discount=0.99, sparse=True)",
}


def build(call: str) -> wr.Arm:
    return eval(call, vars(models) | {"np": np})


def once(call: str) -> tuple[float, float, str]:
    """In a new process: the seconds of solving, the peak bytes with the arm, and the residual."""
    with TemporaryDirectory() as folder:
        path = Path(folder, "found.npz")
        _, peak = in_new_process(
            "",
            f"arm = wr.models.{call}; solving = time.perf_counter(); index = wr.solve(arm).index\n"
            f"np.savez({str(path)!r}, index=index, seconds=time.perf_counter() - solving)",
        )
        with np.load(path) as found:
            seconds, worst = float(found["seconds"]), residual(build(call), found["index"], 3)
    if not worst < 1e-9:
        raise SystemExit(f"{call} misses the optimality equations by {worst}")
    return seconds, peak, f"{worst:.0e}"


def growth() -> None:
    header("discount 0.99", "20,000 states", "200,000 states", "ratio; aim 15×")
    for name, call in CHAINS.items():
        seconds, _ = race(
            *(partial(wr.solve, build(call.format(n=n))) for n in (20_000, 200_000)), rounds=2
        )
        row(name, *map(duration, seconds), times(seconds[1] / seconds[0]))
    header("discount 0.95", "128×128", "beside 64×64; aim 8×")
    grids = (models.grid_walk(k, discount=0.95, sparse=True) for k in (64, 128))
    seconds, _ = race(*(partial(wr.solve, grid) for grid in grids))
    row("a walk on a grid", duration(seconds[1]), times(seconds[1] / seconds[0]))


def largest() -> None:
    (dense,), _ = race(partial(wr.solve, models.random_arm(4000, seed=0)), rounds=1)
    calls = {f"{name}, 1,000,000 states": call.format(n=10**6) for name, call in CHAINS.items()}
    calls["`beta_bernoulli(200)`, 20,301 states, stored dense"] = (
        "beta_bernoulli(200, discount=0.99)"
    )
    calls["`beta_bernoulli(1000)`, 501,501 states"] = (
        "beta_bernoulli(1000, discount=0.99, sparse=True)"
    )
    calls["grid at discount 0.95, 224×224"] = "grid_walk(224, discount=0.95, sparse=True)"
    header("discount 0.99", "time", "dense arms of 4,000 states", "memory", "residual")
    for name, call in calls.items():
        seconds, peak, worst = once(call)
        row(name, duration(seconds), f"{seconds / dense:.2f}", f"{peak / 2**30:.2f} GiB", worst)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (growth, largest)}
    for part in sys.argv[1:] or parts:
        parts[part]()

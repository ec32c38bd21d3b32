"""Structured arms beside what they should cost. Each row has three variants, and the worst counts.

python benches/structure.py [PART]
"""

import itertools
import sys
from collections.abc import Callable, Iterator
from functools import partial
from typing import Any

import numpy as np
import whittle_rs as wr
from harness import (
    arrays_of,
    duration,
    gap,
    header,
    in_new_process,
    load_peer,
    peer_index,
    race,
    race_the_peer,
    row,
    times,
)
from whittle_rs import models

from zoo import shapes
from zoo.shapes import shuffled

Call = Callable[[], Any]
Pairs = Iterator[tuple[Call, Call]]
SMALL_CALLS = 1000


def solving(arm: wr.Arm, **options: Any) -> Call:
    return partial(wr.solve, arm, threads=1, **options)


def beside_an_age(*arms: wr.Arm) -> Pairs:
    for arm in arms:
        age = models.age_of_information(arm.n_states, success=0.7, discount=0.95, sparse=True)
        yield solving(arm), solving(age)


def kalman_filters() -> Pairs:
    return beside_an_age(
        shapes.kalman_filter(16_000, 0.95),
        shuffled(shapes.kalman_filter(12_000, 0.9, memory=0.7, precision=0.5, power=2)),
        shapes.kalman_filter(20_000, 0.98, memory=0.9, precision=0.05, power=0.5),
    )


def missed_detections() -> Pairs:
    return beside_an_age(
        shapes.missed_detections(16_000, 0.95),
        shuffled(shapes.missed_detections(12_000, 0.9, p01=0.1, p11=0.7, miss=0.3)),
        shapes.missed_detections(20_000, 0.98, p01=0.8, p11=0.3, miss=0.2),
    )


def simple_actions() -> Pairs:
    back = shapes.drifting(1200, 0.9, shapes.stepping_back, power=1)
    for arm in (
        shapes.drifting(1500, 0.95, shapes.renewing),
        shuffled(shapes.drifting(2000, 0.99, shapes.renewing, power=0.5)),
        wr.Arm(*back.transitions[::-1], *back.rewards[::-1], discount=0.9, normalize=True),
    ):
        yield solving(arm), solving(models.random_arm(arm.n_states, seed=0))


def abandonment() -> Pairs:
    for n, patience, power, order in (
        (5000, 0.1, 1, same),
        (4000, 0.3, 2, shuffled),
        (7000, 0.02, 1.5, same),
    ):
        impatient, patient = (shapes.impatient_queue(n, 0.05, x, power) for x in (patience, 0))
        yield solving(order(impatient)), solving(order(patient))


def three_dimensions(k: int) -> Pairs:
    for arm in (
        shapes.battery((k, k, k), 0.95),
        shuffled(shapes.battery((k + 4, k, k - 4), 0.9, wear=0.3)),
        shapes.battery((k - 4, k + 5, k), 0.98, wear=0.02, swing=0.3),
    ):
        yield solving(arm), solving(arm, method="rp")


def long_chains() -> Pairs:
    for n, depletion, power, order in (
        (5000, 3, 1, same),
        (4000, 2, 0.5, shuffled),
        (7000, 5, 1.5, same),
    ):
        near, far = (order(shapes.fallow_soil(n, x, depletion, power)) for x in (0.999, 0.99))
        yield solving(near), solving(far)


def long_run() -> Pairs:
    for model, order in (
        (partial(models.age_of_information, 5000, success=0.7), same),
        (partial(models.machine_repair, 5000), same),
        (
            partial(models.age_of_information, 4000, success=0.4, cost=np.arange(4000) ** 1.5),
            shuffled,
        ),
    ):
        average, discounted = (order(model(discount=x, sparse=True)) for x in (1, 0.99))
        yield solving(average), solving(discounted, method="rp")


def token_buckets() -> Pairs:
    for k, options, order in (
        (32, {}, same),
        (28, {"arrival": 0.3, "token": 0.35, "power": 2}, shuffled),
        (36, {"arrival": 0.5, "token": 0.4, "power": 0.5}, same),
    ):
        average, discounted = (order(shapes.token_bucket(k, x, **options)) for x in (1, 0.999))
        yield solving(average), solving(discounted)


def bounds(budget: float, *arms: wr.Arm) -> Pairs:
    for arm in arms:
        yield partial(wr.relaxation, arm, budget, at_most=True, threads=1), solving(arm)


def renewals() -> Pairs:
    return bounds(
        0.3,
        shapes.hiring(400, 1),
        shuffled(shapes.hiring(300, 1, 5, 2)),
        shapes.hiring(600, 0.95, 4, 0.5),
    )


def more_actions() -> Pairs:
    speeds = partial(models.service_speeds, sparse=True)
    return bounds(
        0.8,
        speeds(5000, discount=0.95),
        shuffled(speeds(4000, discount=0.9, cost=np.arange(4000) ** 1.5)),
        speeds(7000, discount=0.98, speeds=[0, 0.3, 0.5, 0.6], resource=[0, 1, 2, 4]),
    )


def a_year(arm: wr.Arm) -> Call:
    return partial(wr.finite_horizon, arm, 365, threads=1)


def certain_moves() -> Pairs:
    for n, cost, order in ((20, np.sqrt, same), (15, np.log1p, shuffled), (25, np.square, same)):
        age = partial(models.age_of_information, n, cost=cost(np.arange(1.0, n + 1)))
        yield a_year(order(age(discount=1))), a_year(order(age(discount=0.95)))


def service_speeds() -> Pairs:
    for n, power, discount, order in (
        (20, 2, 0.95, same),
        (15, 1, 0.9, shuffled),
        (25, 1.5, 0.99, same),
    ):
        options = {"discount": discount, "cost": np.arange(n) ** power}
        three, two = models.service_speeds(n, **options), models.service_control(n, **options)
        yield a_year(order(three)), a_year(order(two))


def small_calls() -> Pairs:
    def repeated(call: Call) -> Call:
        return lambda: [call() for _ in range(SMALL_CALLS)]

    for arm in (
        models.random_arm(5, discount=0.9, seed=0),
        shuffled(models.machine_repair(6, discount=0.99)),
        models.service_control(4, discount=1),
    ):
        arrays = [np.array(x, np.float64) for x in (*arm.transitions, *arm.rewards)]
        ours = partial(wr.whittle_index, *arrays, discount=float(arm.discount))
        matrix = arrays[0] + np.eye(arm.n_states)
        yield repeated(ours), repeated(partial(np.linalg.solve, matrix, np.ones(arm.n_states)))


def same(arm: wr.Arm) -> wr.Arm:
    return arm


ROWS: list[tuple[str, str, float, Callable[[], Pairs]]] = [
    ("a Kalman filter on 16,000 points", "an age arm", 10, kalman_filters),
    ("missed detections on 16,000 points", "an age arm", 10, missed_detections),
    ("a dense arm with a reset or a sparse action", "a random dense arm", 0.45, simple_actions),
    ("a queue with abandonment, 5,000 states", "the queue without", 5, abandonment),
    ("three dimensions, 8,000 states", '`method="rp"`', 1.3, partial(three_dimensions, 20)),
    ("three dimensions, 20,000 states", '`method="rp"`', 1.3, partial(three_dimensions, 27)),
    ("a chain of 5,000 states at discount 0.999", "0.99", 10, long_chains),
    ("age or repair, 5,000 states, average", '`"rp"` at 0.99', 2.5, long_run),
    ("a token bucket, 32 × 32, average", "0.999", 15, token_buckets),
    ("`relaxation` with renewals", "`solve`", 4, renewals),
    ("`relaxation` with more actions", "`solve`", 4, more_actions),
    ("365 steps of certain moves, discount 1", "0.95", 10, certain_moves),
    ("365 steps of service speeds", "two actions", 10, service_speeds),
    ("1,000 calls for five states", "`numpy.linalg.solve`", 2, small_calls),
]


def ratios() -> None:
    header("work", "time", "beside", "ratio", "aim")
    for name, beside, aim, pairs in ROWS:
        timed = [race(*pair, rounds=2)[0] for pair in pairs()]
        ours, theirs = max(timed, key=lambda pair: pair[0] / pair[1])
        row(name, duration(ours), beside, times(ours / theirs), f"{aim}×")


def memory() -> None:
    header("three dimensions", "threads", "memory", 'beside `method="rp"`; aim 2×')
    for k, threads in itertools.product((20, 27), (1, 2)):
        setup = f"import sys; sys.path.append({sys.path[-1]!r}); from zoo import shapes"
        setup += f"\narm = shapes.battery(({k},) * 3, 0.95)"
        calls = (f"wr.solve(arm, method={x!r}, threads={threads})" for x in ("auto", "rp"))
        ours, swept = (in_new_process(setup, call)[1] for call in calls)
        row(f"{k**3:,} states", threads, f"{ours / 2**20:,.0f} MiB", times(ours / swept))


def beside_the_peer() -> None:
    peer, grid = load_peer(), shapes.kalman_filter(4000, 0.95)
    reset, small = shapes.drifting(2000, 0.95, shapes.renewing), models.random_arm(5, seed=0)
    header("one arm", "whittle-rs", "peer", "times faster", "difference")
    for name, arm in (
        ("a Kalman filter on 4,000 points", grid),
        ("a dense arm with a reset, 2,000 states", reset),
        ("one call for five states", small),
    ):
        P0, P1, r0, r1 = arrays_of(arm)
        P0, P1 = (P / P.sum(axis=1, keepdims=True) if arm is reset else P for P in (P0, P1))
        dense = [P.toarray() if arm is grid else P for P in (P0, P1)]
        discount = float(arm.discount)
        seconds, found = race_the_peer(
            [partial(wr.whittle_index, P0, P1, r0, r1, discount=discount)],
            partial(peer_index, peer, [*dense, r0, r1], discount),
        )
        row(name, *map(duration, seconds), times(seconds[1] / seconds[0]), gap(*found))


if __name__ == "__main__":
    parts = {part.__name__: part for part in (beside_the_peer, ratios, memory)}
    for part in sys.argv[1:] or parts:
        parts[part]()

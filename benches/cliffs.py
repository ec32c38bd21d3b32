"""Work with a hard range of prices, beside like work that has none."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import scipy.sparse as sp
import whittle_rs as wr
from harness import duration, header, race, row, times
from whittle_rs import models

from zoo import published
from zoo.specimens import smoothed

# What the work is timed beside: its name, its call, and the aim for the ratio.
Beside = tuple[str, Callable[[], Any], float]


def compare(name: str, work: Callable[[], Any], *others: Beside) -> None:
    (ours, *theirs), _ = race(work, *(other for _, other, _ in others), rounds=2)
    first = name, duration(ours)
    for (like, _, aim), seconds in zip(others, theirs, strict=True):
        row(*first, like, times(ours / seconds), f"{aim}×")
        first = "", ""


def solving(arm: wr.Arm, **options: Any) -> Callable[[], None]:
    def solve() -> None:
        if (status := wr.solve(arm, **options).status) > wr.Status.NOT_INDEXABLE:
            raise SystemExit(f"an arm of {arm.n_states} states is {status.name}")

    return solve


def by_one_sweep(arm: wr.Arm) -> Beside:
    return '`method="rp"`', solving(arm, method="rp"), 1.3


def shift(n: int, by: int) -> Any:
    """The sure move from each state `i` to `i + by`, stopping at either end."""
    i = np.arange(n)
    return sp.csr_array((np.ones(n), (i, np.clip(i + by, 0, n - 1))), shape=(n, n))


def age_with(ages: int, at_rest: Any, failed: Any, delivered: Any) -> wr.Arm:
    """An age beside a second coordinate, which moves by one of three matrices."""
    older, reset = shift(ages, 1), shift(ages, -ages)
    P1 = sp.kron(older, failed) + sp.kron(reset, delivered)
    cost = np.repeat(np.arange(1.0, ages + 1), len(at_rest))
    return wr.Arm(sp.kron(older, at_rest), P1, -cost, -cost, discount=0.95)


def dense() -> None:
    random = partial(np.random.default_rng, 0)
    P0, P1 = models.random_arm(1000, seed=0).transitions
    apart, reward = np.kron(np.eye(2), np.ones((500, 500))), random().random(1000)
    two_classes = wr.Arm(P0 * apart, P1 * apart, 0, reward, discount=1, normalize=True)
    walk = smoothed(published.climbing_walk(random(), 600, 0.95))
    for name, arm, aim in [
        ("a queue with batch arrivals", published.batch_arrivals(random(), 600, 0.95), 3),
        ("a smoothed walk", walk, 3),
        ("a switching cost, average", published.switching_cost(random(), 600, 1), 10),
        ("two dense closed classes, average", two_classes, 20),
    ]:
        like = solving(models.random_arm(arm.n_states, seed=0))
        compare(f"{name}, {arm.n_states:,} states", solving(arm), ("a random arm", like, aim))
    like = solving(models.random_arm(600, seed=0))
    name = 'that walk as a dense arm, by `"rp"`'
    compare(name, solving(walk, method="rp"), ("a random arm", like, 3))


def sparse() -> None:
    channel, success = np.array([[0.7, 0.3], [0.2, 0.8]]), np.array([[0.2], [0.9]])
    charge = 0.7 * np.eye(4) + 0.3 * shift(4, 1).toarray()
    spend, sent = shift(4, -1) @ charge, np.array([[0], [0.8], [0.8], [0.8]])
    age = models.age_of_information(16_000, discount=0.95, success=0.7, sparse=True)
    repair = partial(models.machine_repair, 20_000, sparse=True)
    plain = "the plain age arm", age, 4
    hard = {
        "age over a channel, 16,000 states": (
            age_with(8000, channel, (1 - success) * channel, success * channel),
            *plain,
        ),
        "battery × age, 16,000 states": (
            age_with(4000, charge, (1 - sent) * spend, sent * spend),
            *plain,
        ),
        "repair, 20,000 states, discount 0.9999": (
            repair(discount=0.9999),
            *("discount 0.95", repair(discount=0.95), 5),
        ),
        "deadlines, 44 × 43": (
            models.deadline_scheduling(44, 43, discount=0.95, sparse=True),
            *("the grid", models.grid_walk(44, discount=0.95, sparse=True), 10),
        ),
    }
    for name, (arm, like, other, aim) in hard.items():
        compare(name, solving(arm), (like, solving(other), aim), by_one_sweep(arm))
    for n in (2000, 5000):
        arm = models.service_control(n, discount=0.999, sparse=True)
        name = f"a service queue, {n:,} states, discount 0.999"
        compare(name, solving(arm), by_one_sweep(arm))


def other_calls() -> None:
    age = partial(models.age_of_information, success=0.7)
    large = age(10_000, discount=0.95, sparse=True)
    bound = partial(wr.relaxation, large, 0.3)
    compare("`relaxation`, 10,000 states", bound, ("`solve`", solving(large), 3))

    for name, made, horizon in [
        ("an age of 20 states", partial(age, 20), 365),
        ("an age of 20 states, with certain delivery", partial(age, 20, success=1), 365),
        ("two states", partial(models.random_arm, 2, seed=0), 10_000),
    ]:
        plain, discounted = (
            partial(wr.finite_horizon, made(discount=b), horizon) for b in (1, 0.95)
        )
        compare(f"{name}, {horizon:,} steps, discount 1", plain, ("discount 0.95", discounted, 10))

    random = np.random.default_rng(0)
    P, r = random.dirichlet([1, 1], (30_000, 2, 2)), random.random((30_000, 2, 2))

    def simulating(taken: Callable[[Any], Any]) -> Callable[[], Any]:
        arms = [wr.Arm(*map(taken, (*P[k], *r[k])), discount=1) for k in range(len(P))]
        return partial(wr.simulate, arms, 10, horizon=1, runs=2, policy="random", seed=0)

    name = "`simulate`, 30,000 arms sliced from one array"
    compare(name, simulating(np.asarray), ("copies", simulating(np.copy), 1.5))


if __name__ == "__main__":
    header("work", "time", "beside", "ratio", "aim")
    dense()
    sparse()
    other_calls()

"""Many arms under a budget: trapped rankings, the exact optimum, and simulation."""

import itertools
import sys
import time
import warnings
from functools import partial
from typing import Any

import numpy as np
import whittle_rs as wr
from harness import duration, header, in_new_process, race, row, times
from whittle_rs import models

from zoo.horizon import cycling
from zoo.joint import ring

STEPS, BURN_IN = 1000, 500


def trapped() -> None:
    """`decide` is called afresh at every step, as a user would."""
    header("arms", "`decide`", "aim", "Whittle's policy", "time a call")
    for name, arm, count, acting, aim in (
        ("100 on a ring", ring(), 100, 50, "88%"),
        ("100 on a slower ring of 12", ring(0.1, 0.6, 12), 100, 50, "88%"),
        ("1,000 that cycle", cycling(), 1000, 400, "98%"),
    ):

        def deciding(step: int, states: Any, arm: wr.Arm = arm, acting: int = acting) -> Any:
            return [wr.decide(arm, own, acting) for own in states]

        run = partial(
            wr.simulate, arm, acting, copies=count, horizon=STEPS, burn_in=BURN_IN, runs=2, seed=0
        )
        bound, start = wr.relaxation(arm, acting, copies=count).value, time.perf_counter()
        decided = run(policy=deciding).mean
        seconds = (time.perf_counter() - start) / (2 * (STEPS + BURN_IN))
        row(name, f"{decided / bound:.1%}", aim, f"{run().mean / bound:.1%}", duration(seconds))


def in_numpy(arms: list[wr.Arm], budget: int) -> float:
    """Damped value iteration on a tensor, with the common beginnings of joint actions shared."""
    discount, shape = arms[0].discount, [arm.n_states for arm in arms]
    moves = [np.array(arm.transitions) for arm in arms]
    chosen = list(itertools.combinations(range(len(arms)), budget))
    actions = [tuple(int(k in own) for k in range(len(arms))) for own in chosen]
    rewards = {
        own: sum(
            np.ix_(
                *(
                    np.broadcast_to(arm.rewards[a], arm.n_states)
                    for arm, a in zip(arms, own, strict=True)
                )
            )
        )
        for own in actions
    }
    values = np.zeros(shape)
    while True:
        means: dict[tuple[int, ...], Any] = {(): values}
        for own, k in itertools.product(actions, range(len(arms))):
            if own[: k + 1] not in means:
                # The axis that is contracted comes out last, so after all the arms they are in
                # order again.
                means[own[: k + 1]] = np.tensordot(means[own[:k]], moves[k][own[k]], (0, 1))
        change = np.max([rewards[own] + discount * means[own] for own in actions], axis=0) - values
        rate = (change.min() + change.max()) / 2 + (1 - discount) * values.mean()
        if np.ptp(change) <= 1e-9 * abs(rate):
            return float(rate / (1 - discount or 1))
        values += 0.9 * (change - change.mean())


def four_arms() -> None:
    header("four arms of 18 states", "`exact`", "numpy", "times faster; aim 4×")
    spread = np.linspace(0, 1, 4)
    for name, arms, budget in (
        (
            "queues, average",
            [models.service_control(18, load=0.1 + x / 8, discount=1) for x in spread],
            1,
        ),
        (
            "machines, 0.99",
            [models.machine_repair(18, wear=0.1 + x / 4, discount=0.99) for x in spread],
            1,
        ),
        (
            "ages, average, two act",
            [models.age_of_information(18, success=0.1 + x / 2, discount=1) for x in spread],
            2,
        ),
        (
            "tridiagonal, 0.99, two act",
            [models.random_arm(18, bandwidth=1, discount=0.99, seed=k) for k in range(4)],
            2,
        ),
        (
            "random and dense, 0.99",
            [models.random_arm(18, discount=0.99, seed=k) for k in range(4)],
            1,
        ),
    ):
        (ours, theirs), (found, expected) = race(
            partial(wr.exact, arms, budget), partial(in_numpy, arms, budget), rounds=2
        )
        assert abs(found.value - expected) <= 2e-9 * abs(expected)
        row(name, duration(ours), duration(theirs), times(theirs / ours))


def large() -> None:
    header("`exact`", "time; aim 60s", "memory; aim 2GiB")
    wear = "wear=np.linspace(0.1, 0.5, {})"
    for name, call in (
        (
            "six machines of 10 states, two act, 0.95",
            f"M.machine_repair(10, discount=0.95, {wear.format(6)}), 2",
        ),
        (
            "ten machines of 4 states, three act, average",
            f"M.machine_repair(4, discount=1, {wear.format(10)}), 3",
        ),
        (
            "three queues of 100 states, 0.99",
            "M.service_control(100, discount=0.99, load=[0.2, 0.3, 0.4]), 1",
        ),
        (
            "30 copies of three states, average",
            "M.random_arm(3, discount=1, seed=0), 12, copies=30",
        ),
        (
            "the demo's ten machines, 52 steps",
            "M.machine_repair(8, discount=0.95), 2, copies=10, horizon=52, at_most=True",
        ),
    ):
        seconds, extra = in_new_process("M = wr.models", f"wr.exact({call})")
        row(name, duration(seconds), f"{extra / 2**20:,.0f} MiB")


def scaling() -> None:
    def copies(arm: wr.Arm, count: int) -> Any:
        return partial(
            wr.simulate, arm, count // 5, copies=count, horizon=200, runs=20, seed=0, threads=1
        )

    def in_time(count: int, uses: Any = 1.0) -> Any:
        rewards = np.linspace(1, 2, count)[:, None] * [0, 1]
        q1 = np.resize(uses, (count, 1)) * [1, 1]
        arms = wr.Arm.continuous(
            [[-1, 1], [0.5, -0.5]], [[-2, 2], [0.2, -0.2]], [0, 1], rewards, q1=q1, rate=0
        )
        return partial(wr.simulate, arms, count // 3, horizon=3, runs=1, seed=0, threads=1)

    machine, queue = models.machine_repair(10, discount=1), models.service_speeds(20, discount=1)
    header("`simulate`", "time", "beside", "ratio", "aim")
    for name, many, few, beside, aim in (
        ("a million machines", copies(machine, 10**6), copies(machine, 1000), "a thousand", "3×"),
        (
            "a million queues of three speeds",
            copies(queue, 10**6),
            copies(queue, 1000),
            "a thousand",
            "3×",
        ),
        ("10,000 distinct arms in continuous time", in_time(10_000), in_time(1000), "1,000", "20×"),
        (
            "the same with unequal costs",
            in_time(10_000, [1, 2.5, 0.7]),
            in_time(1000, [1, 2.5, 0.7]),
            "1,000",
            "20×",
        ),
    ):
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", wr.WhittleWarning)
            (large, small), _ = race(many, few)
        row(name, duration(large), beside, times(large / small), aim)


if __name__ == "__main__":
    parts = {part.__name__: part for part in (trapped, four_arms, large, scaling)}
    for part in sys.argv[1:] or parts:
        parts[part]()

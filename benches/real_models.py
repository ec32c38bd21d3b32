"""Models that people write, under the average criterion, each beside an easy arm of its size."""

from collections.abc import Iterator
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import (
    arrays_of,
    duration,
    gap,
    header,
    load_peer,
    peer_index,
    race,
    race_the_peer,
    row,
    times,
)
from whittle_rs import models

from zoo.families import patients

Pair = tuple[str, wr.Arm, str, wr.Arm]


def service_queues(n: int, count: int) -> wr.Arm:
    loads = np.random.default_rng(n).uniform(0.3, 1.5, count)
    arms = [arrays_of(models.service_control(n, discount=1, load=load)) for load in loads]
    return wr.Arm(*map(np.array, zip(*arms, strict=True)), discount=1)


def two_absorbing_states(n: int, discount: float, alike: bool = False) -> wr.Arm:
    """If they are `alike`, gains never decide, and each other state has a price of its own."""
    P0, P1, r0, r1 = arrays_of(models.random_arm(n, seed=0))
    P0[:2] = P1[:2] = np.eye(n)[:2]
    r1[:2] *= not alike
    return wr.Arm(P0, P1, r0, r1, discount=discount)


def dense_rested(n: int, discount: float) -> wr.Arm:
    _, P, _, r = arrays_of(models.random_arm(n, seed=0))
    return wr.Arm.rested(P, r, discount=discount)


def pairs() -> Iterator[Pair]:
    def random_arms(like: wr.Arm) -> tuple[wr.Arm, str, wr.Arm]:
        easy = models.random_arm(like.n_states, batch=like.batch_shape, discount=1, seed=0)
        return like, "random arms", easy

    for length, count in ((10, 10_000), (30, 2000), (180, 100)):
        chains = patients(np.random.default_rng(length), length, 1.0, count)
        yield f"collapsing chains, length {length}", *random_arms(chains)
    for n, count in ((20, 10_000), (100, 500)):
        yield f"service queues, {n} states", *random_arms(service_queues(n, count))
    for name, make in {
        "admission control, load 2, 1,000 states": partial(models.admission_control, 1000, load=2),
        "dense rested, 300 states": partial(dense_rested, 300),
        "the default deadline model": models.deadline_scheduling,
        "dense with two absorbing states, 100 states": partial(two_absorbing_states, 100),
        "the same with equal rewards in both": partial(two_absorbing_states, 100, alike=True),
    }.items():
        yield name, make(discount=1), "discount 0.99", make(discount=0.99)
    near, far = (models.beta_bernoulli(100, discount=discount) for discount in (0.99, 0.5))
    yield "`beta_bernoulli(100)` at discount 0.99", near, "discount 0.5", far


def beside_the_peer() -> None:
    """Under a discount, since the peer gives up on policies with two closed classes.

    Its check is off, since near-ties make it call a quarter of these arms not indexable.
    """
    arms, peer, few = patients(np.random.default_rng(0), 30, 0.95, 1000), load_peer(), 20
    P0, P1, *rewards = arrays_of(arms)

    def loop(**setting: int) -> list[object]:
        each = ([P0, P1[k], *(r[k] for r in rewards)] for k in range(few))
        return [
            peer_index(peer, arrays, 0.95, check_indexability=False, **setting) for arrays in each
        ]

    (ours, theirs), (solution, expected) = race_the_peer([partial(wr.solve, arms)], loop)
    ours, theirs, agreement = ours / 1000, theirs / few, gap(solution.index[:few], expected)
    header("collapsing chains, discount 0.95", "whittle-rs", "peer", "times faster", "difference")
    row("length 30", duration(ours), duration(theirs), times(theirs / ours), agreement)


if __name__ == "__main__":
    header("work", "an arm", "beside", "ratio")
    for name, arm, other_name, other in pairs():
        seconds, (solution, _) = race(partial(wr.solve, arm), partial(wr.solve, other))
        if np.any(solution.status == wr.Status.INACCURATE):
            raise SystemExit(f"{name}: {solution}")
        ours = duration(seconds[0] / np.prod(arm.batch_shape))
        row(name, ours, other_name, times(seconds[0] / seconds[1]))
    beside_the_peer()

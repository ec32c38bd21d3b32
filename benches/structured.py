"""Rested and sparse arms beside the peer, and large arms under the average criterion."""

import sys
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


def rested() -> None:
    peer, n = load_peer(), 2000
    _, P, _, r = arrays_of(models.random_arm(n, seed=0))
    identity = np.eye(n)
    ours = {
        "`gittins_index`": partial(wr.gittins_index, P, r, discount=0.8),
        "recognised from `P0`": partial(wr.whittle_index, identity, P, 0.0, r, discount=0.8),
    }
    seconds, found = race_the_peer(
        list(ours.values()),
        lambda **setting: peer.rested_bandit_from_P1_R1(P, r).gittins_indices(0.8, **setting),
    )
    header("rested, 2,000 states", "whittle-rs", "peer", "times faster", "difference")
    for k, name in enumerate(ours):
        ratio = times(seconds[2] / seconds[k])
        row(name, duration(seconds[k]), duration(seconds[2]), ratio, gap(found[k], found[2]))


def sparse() -> None:
    small = models.grid_walk(64, discount=0.95, sparse=True)
    dense = arrays_of(models.grid_walk(64, discount=0.95))
    seconds, found = race_the_peer(
        [partial(wr.solve, small)], partial(peer_index, load_peer(), dense, 0.95)
    )
    header("a walk on a grid", "whittle-rs", "peer", "times faster", "difference")
    ratio, agreement = times(seconds[1] / seconds[0]), gap(found[0].index, found[1])
    row("64×64", *map(duration, seconds), ratio, agreement)


def hard() -> None:
    n = 1000
    _, P1, _, r = arrays_of(models.random_arm(n, seed=0))
    arms = {
        "admission control, load 0.5": models.admission_control(n, load=0.5, discount=1),
        "service control, load 0.5": models.service_control(n, load=0.5, discount=1),
        "age of information": models.age_of_information(n, discount=1),
        "belief chain": models.belief_chain(0.2, 0.8, n // 2, discount=1),
        "dense, rested": wr.Arm.rested(P1, r, discount=1),
        "random tridiagonal": models.random_arm(n, bandwidth=1, discount=1, seed=1),
    }
    header("1,000 states, average criterion", "status", "time")
    for name, arm in arms.items():
        (seconds,), (solution,) = race(partial(wr.solve, arm), rounds=1)
        row(name, solution.status.name, duration(seconds))


if __name__ == "__main__":
    parts = {"rested": rested, "sparse": sparse, "hard": hard}
    for part in sys.argv[1:] or parts:
        parts[part]()

"""Many small arms: beside the peer in a loop, a numpy sweep and one read of the input."""

import contextlib
import io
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

PEER_ARMS, NUMPY_ARMS = 100, 2000


def numpy_sweep(P0: Any, P1: Any, r0: Any, r1: Any, discount: float) -> Any:
    """Conventional pivoting on all arms at once, with no validation and no verdict."""
    (count, n), arms = r1.shape, np.arange(len(r1))
    M0, change = np.eye(n) - discount * P0, discount * (P0 - P1)
    M0[:, :, 0], change[:, :, 0] = 1, 0
    D = np.linalg.solve(M0.transpose(0, 2, 1), change.transpose(0, 2, 1)).transpose(0, 2, 1)
    f, g = r1 - r0 - np.einsum("kij,kj->ki", D, r0), np.ones((count, n))
    index = np.full((count, n), np.nan)
    for _ in range(n):
        ratio = np.where(np.isnan(index) & (g > 0), f / g, -np.inf)
        j = ratio.argmax(axis=1)
        index[arms, j] = ratio[arms, j]
        c = D[arms, :, j] / (1 + D[arms, j, j, None])
        f, g = f - f[arms, j, None] * c, g - g[arms, j, None] * c
        D = D - c[:, :, None] * D[arms, None, j]
    return index


def peer_loop(peer: Any, arrays: list[Any], discount: float, **setting: int) -> Any:
    # It prints a line for each arm that it gives up on.
    with contextlib.redirect_stdout(io.StringIO()):
        return [
            peer_index(peer, [x[k] for x in arrays], discount, **setting) for k in range(PEER_ARMS)
        ]


def compare(
    peer: Any, name: str, arrays: list[Any], discount: float, ordinary: bool = True
) -> None:
    """The peer and the numpy sweep are wrong on many arms that tie, so those are only timed."""
    count, few = len(arrays[0]), [x[:NUMPY_ARMS] for x in arrays]
    calls = [
        lambda: wr.solve(wr.Arm(*arrays, discount=discount)).index,
        lambda: [x.sum() for x in arrays],
        partial(numpy_sweep, *few, discount),
    ]
    theirs = [partial(peer_loop, peer, arrays, discount)] if ordinary or discount < 1 else []
    seconds, found = race_the_peer(calls if ordinary else calls[:2], *theirs)
    ours, looped = seconds[0] / count, seconds[-1] / PEER_ARMS
    beside = [duration(looped), times(looped / ours)] if theirs else ["", ""]
    if ordinary:
        gap(found[0][:PEER_ARMS], np.array(found[-1]))
        gap(found[0][:PEER_ARMS], found[2][:PEER_ARMS])
    vectorised = duration(seconds[2] / NUMPY_ARMS) if ordinary else ""
    row(name, count, duration(ours), *beside, vectorised, duration(seconds[1] / count))


def tying(n: int, count: int) -> list[Any]:
    """0/1 rewards, and probabilities in halves."""
    random = np.random.default_rng(0)
    P = np.eye(n)[random.integers(n, size=(2, 2, count, n))].mean(axis=0)
    return [*P, *random.integers(2, size=(2, count, n)).astype(float)]


def table(peer: Any) -> None:
    header("states", "arms", "whittle-rs", "peer", "times faster", "plain numpy", "one read")
    for n, count in ((2, 10**6), (5, 400_000), (10, 100_000), (20, 25_000)):
        compare(peer, str(n), arrays_of(models.random_arm(n, batch=count, seed=n)), 0.8)
    compare(peer, "5, average", arrays_of(models.random_arm(5, batch=400_000, seed=1)), 1.0)
    compare(peer, "5, built to tie", tying(5, 100_000), 0.9, ordinary=False)
    compare(peer, "5, built to tie, average", tying(5, 10_000), 1.0, ordinary=False)


def scaling() -> None:
    sizes = (10**6, 10**7)
    batches = [arrays_of(models.random_arm(2, batch=count, seed=0)) for count in sizes]
    (small, large), _ = race(
        *(partial(wr.whittle_index, *x, discount=0.8) for x in batches), rounds=5
    )
    setup = "arm = wr.models.random_arm(2, batch=10**7, seed=0)"
    extra = in_new_process(setup, "index = wr.solve(arm).index")[1] - 16 * 10**7
    header("two-state arms", "time beside one million", "memory beyond input and output")
    row(sizes[1], times(large / small), f"{extra / 1e6:.0f} MB")


if __name__ == "__main__":
    peer = load_peer()
    table(peer)
    scaling()

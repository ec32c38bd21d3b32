"""Every family of the zoo at about 600 states, beside a random dense arm and beside the peer.

Each is solved plain and smoothed, at discounts 0.95 and 1. Only the slow arms get a row.
"""

import time
from collections import Counter
from collections.abc import Callable
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from typing import Any

import numpy as np
import whittle_rs as wr
from harness import (
    PEER_SETTINGS,
    SETTLE,
    arrays_of,
    duration,
    header,
    load_peer,
    peer_index,
    race,
    row,
    times,
)
from whittle_rs import models

from zoo import families
from zoo.methods import solve_and_count
from zoo.specimens import FAMILIES, smoothed

STATES = 600
# An arm is given up after this many seconds.
PATIENCE = 5


def once(call: Callable[[], Any]) -> tuple[float, Any]:
    start = time.perf_counter()
    found = call()
    return time.perf_counter() - start, found


def outcome(arm: wr.Arm) -> tuple[str, dict[str, int]]:
    try:
        solution, uses = solve_and_count(arm, timeout=PATIENCE)
    except TimeoutError:
        return "given up", {}
    return solution.status.name, uses


def is_slower_than_the_peer(peer: Any, arm: wr.Arm, seconds: float) -> bool:
    """The peer's time counts whatever it answers, and it takes only the arm's moves and rewards."""
    P0, P1, *rewards = arrays_of(arm)
    arrays = np.eye(len(P1)) if P0 is None else P0, P1, *rewards
    calls = (partial(peer_index, peer, arrays, arm.discount, **way) for way in PEER_SETTINGS)
    with np.errstate(all="ignore"), redirect_stdout(None):
        return any(once(call)[0] < seconds for call in calls)


if __name__ == "__main__":
    peer, counts = load_peer(), Counter[str]()
    (unit,), _ = race(partial(wr.solve, models.random_arm(STATES, seed=0)))
    header("family", "discount", "time", "random arms", "outcome", "methods")
    for (place, family), discount, smooth in product(enumerate(FAMILIES), (0.95, 1.0), (0, 1)):
        # That family makes a quarter of the states that it is asked for.
        n = STATES * (4 if family is families.decimal_ties else 1)
        arm = family(np.random.default_rng([0, place]), n, discount)
        arm = smoothed(arm) if smooth else arm
        seconds, (status, uses) = once(partial(outcome, arm))
        counts["arms"] += 1
        counts["over 10×"] += seconds > 10 * unit
        counts["over 30×"] += seconds > 30 * unit
        counts["refused or given up"] += status not in ("INDEXABLE", "NOT_INDEXABLE")
        if seconds > 10 * unit:
            name = "smoothed " * smooth + family.__name__.replace("_", " ")
            methods = ", ".join(f"{method} {count:,}" for method, count in uses.items())
            row(name, f"{discount:g}", duration(seconds), times(seconds / unit), status, methods)
        if discount < 1 and arm.discount is not None:
            counts["raced with the peer"] += 1
            counts["slower than the peer"] += is_slower_than_the_peer(peer, arm, seconds)
            # The peer's threads spin for a while.
            time.sleep(SETTLE)
    header(*counts)
    row(*counts.values())

"""Every family of the zoo at about 600 states, beside a random dense arm and beside the peer.

Each is solved plain and smoothed, at discounts 0.95 and 1. That is one draw of the zoo, which also
races the peer. More draws, with other seeds, show the families that are slow only now and then.
"""

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import redirect_stdout
from functools import partial
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import whittle_rs as wr
from harness import (
    PEER_SETTINGS,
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
DRAWS = 20
# An arm is given up after this many seconds.
PATIENCE = 5


class Timed(NamedTuple):
    family: str
    discount: float
    seconds: float
    # The same in random dense arms.
    ratio: float
    status: str
    uses: dict[str, int]
    arm: wr.Arm | None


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


def draw(seed: int) -> Iterator[Timed]:
    """Each arm is timed once. Only those of the first draw are kept, for the peer."""
    (unit,), _ = race(partial(wr.solve, models.random_arm(STATES, seed=0)), rounds=1)
    for (place, family), discount, smooth in product(enumerate(FAMILIES), (0.95, 1.0), (0, 1)):
        # That family makes a quarter of the states that it is asked for.
        n = STATES * (4 if family is families.decimal_ties else 1)
        arm = family(np.random.default_rng([seed, place]), n, discount)
        arm = smoothed(arm) if smooth else arm
        seconds, found = once(partial(outcome, arm))
        name = "smoothed " * smooth + family.__name__.replace("_", " ")
        yield Timed(name, discount, seconds, seconds / unit, *found, None if seed else arm)


def counts(arms: list[Timed]) -> list[int]:
    over = [sum(x.ratio > limit for x in arms) for limit in (10, 30)]
    return [len(arms), *over, sum(x.status not in ("INDEXABLE", "NOT_INDEXABLE") for x in arms)]


if __name__ == "__main__":
    draws = [list(draw(seed)) for seed in range(DRAWS)]
    every = [x for arms in draws for x in arms]
    header("draws", "arms", "over 10×", "over 30×", "refused or given up", "slowest")
    for name, arms in (("the first", draws[0]), (f"all {DRAWS}", every)):
        row(name, *counts(arms), times(max(x.ratio for x in arms)))

    slow = defaultdict(list)
    for x in every:
        if x.ratio > 10:
            slow[x.family, x.discount].append(x)
    header("family", "discount", "arms over 10×", "slowest", "its time", "its methods")
    for (name, discount), arms in slow.items():
        worst = max(arms, key=lambda x: x.ratio)
        methods = ", ".join(f"{method} {count:,}" for method, count in worst.uses.items())
        row(name, f"{discount:g}", len(arms), times(worst.ratio), duration(worst.seconds), methods)

    peer = load_peer()
    raced = [
        (x.arm, x.seconds) for x in draws[0] if x.arm is not None and (x.arm.discount or 1) < 1
    ]
    header("raced with the peer", "slower than the peer")
    row(len(raced), sum(is_slower_than_the_peer(peer, *x) for x in raced))

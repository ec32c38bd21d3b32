"""Timing side by side, the peer, and Markdown tables."""

import math
import subprocess
import sys
import time
from collections.abc import Callable, Sequence
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import whittle_rs as wr

# The zoo is beside this folder.
sys.path.append(str(Path(__file__).parent.parent))

# numpy's threads spin this long after a product, and would slow whoever is timed next.
SETTLE = 0.15
# The peer factors the arm again now and then, unless told not to. Either way may be the faster.
PEER_SETTINGS: tuple[dict[str, int], ...] = ({}, {"number_of_updates": 0})


def race(*calls: Callable[[], Any], rounds: int = 3) -> tuple[list[float], list[Any]]:
    """The best time and the result of each call, taken in turns so that all meet the same noise.

    A quick call is repeated within its turn, and one of over 20 seconds has a single turn.
    """
    best, results = [math.inf] * len(calls), [None] * len(calls)
    for _ in range(rounds):
        for k, call in enumerate(calls):
            if 20 < best[k] < math.inf:
                continue
            time.sleep(SETTLE)
            until = time.perf_counter() + 0.3
            while (start := time.perf_counter()) < until:
                results[k] = call()
                best[k] = min(best[k], time.perf_counter() - start)
    return best, results


def race_the_peer(
    ours: Sequence[Callable[[], Any]], *theirs: Callable[..., Any]
) -> tuple[list[float], list[Any]]:
    """As `race`. Each of `theirs` runs with every setting of the peer, and the fastest counts."""
    calls = [partial(call, **setting) for call in theirs for setting in PEER_SETTINGS]
    seconds, found = race(*ours, *calls)
    firsts = range(len(ours), len(seconds), len(PEER_SETTINGS))
    fastest = [min(seconds[k : k + len(PEER_SETTINGS)]) for k in firsts]
    return seconds[: len(ours)] + fastest, found[: len(ours)] + [found[k] for k in firsts]


def load_peer() -> Any:
    """markovianbandit with its JIT warm. Importing it changes numpy's error mode."""
    with np.errstate():
        from markovianbandit import markovianbandit as peer

        for check in (True, False):
            peer.random_restless(30, seed=0).whittle_indices(check, discount=0.8)
        peer.random_rested(30, seed=0).gittins_indices(0.8)
    return peer


def peer_index(peer: Any, arrays: Sequence[Any], discount: float, **options: Any) -> Any:
    """The peer's whole call. It caches its answer, so each call builds the bandit anew."""
    bandit = peer.restless_bandit_from_P0P1_R0R1(*arrays)
    return bandit.whittle_indices(discount=discount, **options)


def arrays_of(arm: wr.Arm) -> list[Any]:
    """P0, P1, r0 and r1, with the rewards as full arrays since the peer needs that."""
    shape = (*arm.batch_shape, arm.n_states)
    return [*arm.transitions, *(np.broadcast_to(r, shape).copy() for r in arm.rewards)]


def gap(found: Any, expected: Any) -> str:
    """The largest difference between two answers, which must agree."""
    worst = float(np.max(np.abs(found - expected) / np.maximum(1, np.abs(expected))))
    if not worst < 1e-9:
        raise SystemExit(f"the answers differ by {worst}")
    return f"{worst:.0e}"


def in_new_process(setup: str, call: str, env: dict[str, str] | None = None) -> tuple[float, float]:
    """The seconds of `call`, and the bytes by which it raises the peak memory (Linux only)."""
    script = f"""
import time, numpy as np, whittle_rs as wr
def memory(key):
    return 1024 * int(open("/proc/self/status").read().split(key)[1].split()[0])
{setup}
open("/proc/self/clear_refs", "w").write("5")
before, start = memory("VmRSS:"), time.perf_counter()
{call}
print(time.perf_counter() - start, memory("VmHWM:") - before)
"""
    seconds, extra = subprocess.check_output([sys.executable, "-c", script], env=env).split()
    return float(seconds), float(extra)


def duration(seconds: float) -> str:
    if seconds >= 999.5:
        return f"{seconds:,.0f} s"
    for unit, size in (("s", 1), ("ms", 1e-3), ("µs", 1e-6)):
        if seconds >= 0.9995 * size:
            return f"{seconds / size:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def times(ratio: float) -> str:
    return f"{ratio:,.0f}×" if ratio >= 10 else f"{ratio:.{2 + (ratio < 0.2)}f}×"


def header(*names: str) -> None:
    print()
    row(*names)
    row(*["---"] * len(names))


def row(*cells: object) -> None:
    print(
        "| " + " | ".join(f"{x:,}" if isinstance(x, int) else str(x) for x in cells) + " |",
        flush=True,
    )

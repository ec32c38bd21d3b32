"""How quickly a call stops or is refused, and whether memory stays flat (Linux)."""

import io
import os
import signal
import threading
import time
from collections.abc import Callable
from functools import partial

import numpy as np
import whittle_rs as wr
from harness import duration, header, in_new_process, row
from real_models import two_absorbing_states
from scipy import sparse
from whittle_rs import models
from whittle_rs._cli.report import as_csv


def time_to_stop(call: Callable[[], object], after: float) -> float | None:
    """It is None if the call ends before the signal is sent."""
    timer = threading.Timer(after, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    sent = time.perf_counter() + after
    try:
        call()
        timer.cancel()
    except KeyboardInterrupt:
        return time.perf_counter() - sent
    return None


def scattered(n: int) -> wr.Arm:
    """Three random successors for each state: sparse, but it fills in."""
    columns = np.random.default_rng(0).integers(n, size=3 * n)
    P = sparse.csr_array((np.full(3 * n, 1 / 3), columns, np.arange(0, 3 * n + 1, 3)), (n, n))
    return wr.Arm(P, P, 0.0, 1.0, discount=0.9)


def writing_csv() -> None:
    solution, out = wr.solve(models.random_arm(2, batch=500_000, seed=0)), io.StringIO()
    start = time.perf_counter()
    as_csv(solution, out)
    row("time to write 500,000 arms as CSV", duration(time.perf_counter() - start))


if __name__ == "__main__":
    signal.signal(signal.SIGINT, signal.default_int_handler)
    jobs = {
        "dense, n = 8,000": models.random_arm(8000),
        "224×224 grid": models.grid_walk(224, discount=0.95, sparse=True),
        "random sparse, n = 50,000": scattered(50_000),
        "policy iteration, n = 2,000": two_absorbing_states(2000, 1, alike=True),
        "a million 30-state arms": models.random_arm(30, discount=np.full(10**6, 0.9)),
    }
    header("Ctrl-C during", "longest wait")
    for name, arm in jobs.items():
        waits = [time_to_stop(partial(wr.solve, arm), after) for after in (0.02, 0.3, 1, 3)]
        row(name, duration(max(wait for wait in waits if wait is not None)))

    header("measure", "result")
    P, start = np.broadcast_to(np.float32(0), (10**5, 10**5)), time.perf_counter()
    try:
        wr.whittle_index(P, P, 0, 1, discount=0.9)
    except wr.TooLargeError as error:
        seconds = time.perf_counter() - start
        row(f"time to refuse a job of {error.needed / 2**30:.0f} GiB", duration(seconds))
    setup = "arm = wr.models.random_arm(5); [wr.solve(arm).status for _ in range(1000)]"
    extra = in_new_process(setup, "for _ in range(10**6): wr.solve(arm)")[1]
    row("growth of memory over a million calls", f"{extra / 1e3:.0f} kB")
    writing_csv()

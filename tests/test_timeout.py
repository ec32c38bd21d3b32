"""Every call that can run long can be given a timeout."""

import contextvars
import threading
import time

import numpy as np
import pytest
import whittle_rs as wr
from helpers import parts
from whittle_rs import models
from whittle_rs._cli import main

LARGE, SMALL = models.random_arm(2500, seed=0), models.machine_repair(3, discount=0.9)
MANY = models.random_arm(3, batch=30_000, seed=0)

LONG_CALLS = {
    "solve": lambda **x: wr.solve(LARGE, **x),
    "a list": lambda **x: wr.solve([models.random_arm(70)] * 10**4, **x),
    "whittle_index": lambda **x: wr.whittle_index(**parts(LARGE), discount=0.9, **x),
    "gittins_index": lambda **x: wr.gittins_index(
        np.broadcast_to(LARGE.transitions[1], (9, 2500, 2500)), 1, discount=0.9, **x
    ),
    "finite_horizon": lambda **x: wr.finite_horizon(LARGE, 50, **x),
    "index_gradient": lambda **x: wr.index_gradient(LARGE, 1, **x),
    "evaluate": lambda **x: wr.evaluate(
        models.random_arm(300, discount=np.full(999, 0.9)), np.ones(300, bool), **x
    ),
    "frontier": lambda **x: wr.frontier(LARGE, **x),
    "untruncated_index": lambda **x: wr.untruncated_index(
        lambda n: models.service_control(n, discount=1), [1], size=4, max_size=10**9, rtol=0, **x
    ),
    "relaxation": lambda **x: wr.relaxation(LARGE, 0.3, **x),
    "by Newton": lambda **x: wr.relaxation(MANY, 999, horizon=200, **x),
    "by HiGHS": lambda **x: wr.relaxation(models.random_arm(2, discount=1), 0.3, horizon=9000, **x),
    "decide": lambda **x: wr.decide(MANY, [0] * 30_000, 999, horizon=200, **x),
    "simulate": lambda **x: wr.simulate(SMALL, 1, horizon=10**12, **x),
    "exact": lambda **x: wr.exact(models.random_arm(10, batch=6), 3, **x),
    "exact, by step": lambda **x: wr.exact(SMALL, 9, copies=30, horizon=10**4, **x),
    "in time": lambda **x: wr.simulate(
        wr.Arm.continuous(*[[[-1, 1], [1, -1]]] * 2, 0, 1, rate=0), 1, horizon=1e12, **x
    ),
    "replan": lambda **x: wr.simulate(SMALL, 1, policy="replan", runs=10**4, copies=50, **x),
    "a function": lambda **x: wr.simulate(SMALL, 0, policy=lambda t, s: 0 * s, horizon=10**9, **x),
}


@pytest.mark.parametrize("call", LONG_CALLS.values(), ids=LONG_CALLS)
def test_a_long_call_stops_and_the_next_is_not_held_to_it(call):
    with pytest.raises(wr.TimeLimitError, match=r"timeout of 0\.01 s"):
        call(timeout=0.01)
    assert wr.relaxation(SMALL, 0.3, horizon=3).gap < 1e-6
    with pytest.raises(wr.ModelError, match="timeout is -1"):
        call(timeout=-1)


def test_a_timeout_does_not_reach_other_threads():
    found = []

    def policy(step, states):
        time.sleep(0.2)
        other = threading.Thread(target=lambda: found.append(wr.relaxation(SMALL, 0.3, horizon=3)))
        other.start()
        other.join()
        return 0 * states

    with pytest.raises(wr.TimeLimitError):
        wr.simulate(SMALL, 0, policy=policy, horizon=10**9, timeout=0.1)
    assert found


def test_a_copy_of_the_context_does_not_keep_the_deadline():
    """A new thread of free-threaded Python starts with such a copy."""
    contexts = []
    wr.solve(SMALL, timeout=0.05, progress=lambda *_: contexts.append(contextvars.copy_context()))
    time.sleep(0.1)
    assert contexts[0].run(wr.relaxation, SMALL, 0.3, horizon=3).gap < 1e-6


def test_a_call_inside_another_has_the_earlier_deadline():
    def policy(step, states):
        wr.solve(LARGE, timeout=1000)

    with pytest.raises(wr.TimeLimitError, match=r"timeout of 0\.01 s"):
        wr.simulate(SMALL, 0, policy=policy, horizon=1, terminal=1.0, timeout=0.01)


def test_the_command_line(tmp_path, capsys):
    np.savez(tmp_path / "arm.npz", **parts(LARGE), discount=0.9)
    assert main(["solve", str(tmp_path / "arm.npz"), "--timeout", "0.01"]) == 2
    assert "past its timeout" in capsys.readouterr().err

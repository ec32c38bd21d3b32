"""Data that change from step to step."""

import pickle

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, random_parts
from whittle_rs import models

from zoo.actions import random_arms
from zoo.horizon import programme

pytestmark = pytest.mark.filterwarnings("error")

WEEKS = [wr.Arm([[1.0]], [[1.0]], 0, r, discount=1) for r in (1, 2, 9)]


def test_a_list_is_still_arms_but_warns_if_it_is_as_long_as_the_horizon():
    for call in (
        lambda: wr.relaxation(WEEKS, 1, horizon=3).value,
        lambda: wr.simulate(WEEKS, 1, horizon=3, runs=1).total,
        lambda: 27 * wr.decide(WEEKS, [0, 0, 0], 1, horizon=3)[2],
    ):
        with pytest.warns(UserWarning, match=r"read as 3 arms.*ByStep\(arms\)"):
            close(call(), 27)
    close(wr.relaxation(WEEKS, 1, horizon=2).value, 18)
    close(wr.relaxation(WEEKS, 1, horizon=3, copies=[1, 1, 1]).value, 27)
    close(wr.relaxation([wr.ByStep(WEEKS[:1] * 3), *WEEKS[1:]], 1, horizon=3).value, 27)


@pytest.mark.parametrize(
    "policy", ["whittle", "finite-horizon", "myopic", "lookahead", "replan", "endless", "by step"]
)
def test_every_policy_sees_each_steps_own_data(policy):
    plain = wr.Arm([[1.0]], [[1.0]], 0, 3, discount=1)
    arms, expected = [wr.ByStep(WEEKS), plain], 3 + 3 + 9
    bound = wr.relaxation(arms, 1)
    close(bound.value, expected)
    if policy == "endless":
        policy, expected = wr.relaxation([WEEKS[2], plain], 1), 1 + 2 + 9
    run = wr.simulate(arms, 1, policy=bound if policy == "by step" else policy, runs=1)
    close((run.total, run.mean), (expected, expected / 3))
    now = [wr.decide([arms[0][t:], plain], [0, 0], 1).tolist() for t in range(3)]
    assert now == [[0, 1], [0, 1], [1, 0]]


def test_lookahead_sees_the_next_steps_rewards():
    moves = np.eye(2), [[0, 1], [0, 1]]
    late = wr.ByStep([wr.Arm(*moves, [0, r], [0, r], discount=1) for r in (0, 5)])
    steady = wr.Arm(*moves, 0, 1, discount=1)
    assert wr.simulate([steady, late], [1, 0], policy="lookahead", initial=0, runs=1).total == 5


@pytest.mark.parametrize("actions", [2, 3])
def test_many_copies_come_near_the_linear_programme(actions):
    """Moves, rewards, resources and the discount all change."""

    def at(t):
        if actions == 2:
            return wr.Arm(**random_parts(3, t, batch=2), discount=1 - t / 20, q1=1 + t % 2)
        return wr.Arm._of(random_arms(3, 3, 2, seed=t)._data._replace(clock=1 - t / 20))

    arms, budgets = wr.ByStep(map(at, range(5))), np.array([0.6, 1, 0.2, 1.4, 0.8])
    options = {"copies": 500, "terminal": [0, 1, 2]}
    bound = wr.relaxation(arms, 500 * budgets, **options)
    close(bound.value, 500 * programme([arms], budgets, terminal=[0, 1, 2]), 1e-6)
    for policy in (bound, "replan"):
        run = wr.simulate(arms, 500 * budgets, policy=policy, runs=20, seed=0, **options)
        assert 0.995 * bound.value < run.total < bound.value + 3 * run.stderr
    with pytest.warns(wr.WhittleWarning, match="To mean steps, pass ByStep"):
        close(wr.finite_horizon(arms).index, wr.finite_horizon(list(arms), 5).index)


def test_it_is_a_value_that_slices_and_pickles():
    steps = pickle.loads(pickle.dumps(wr.ByStep(WEEKS)))
    assert (len(steps), len(steps[1:]), steps[-1].rewards[1]) == (3, 2, 9)
    assert repr(steps) == "<ByStep: 3 steps, from <Arm: 1 state, discount 1.0>>"
    close(wr.finite_horizon(steps, 3).index, [[1], [2], [9]])


def test_what_does_not_fit_is_named():
    two, three = (models.machine_repair(n, discount=0.9) for n in (2, 3))
    bad = wr.Arm([[1.0]], [[0.5]], 0, 1, discount=1)
    timed = wr.Arm.continuous([[0.0]], [[0.0]], 0, 1, rate=0)
    for call, message in (
        (lambda: wr.ByStep([]), "steps is empty"),
        (lambda: wr.ByStep(two), "steps is a Arm"),
        (lambda: wr.ByStep([two, 1]), r"steps\[1\] is a int"),
        (lambda: wr.ByStep([two, three]), r"steps\[1\] has 3 states"),
        (lambda: wr.ByStep([three, random_arms(3, 3)]), r"steps\[1\] is a MultiActionArm of 3"),
        (lambda: wr.ByStep([timed]), "needs steps of discrete time"),
        (lambda: wr.solve(wr.ByStep(WEEKS)), "arm is a ByStep"),
        (lambda: wr.finite_horizon(wr.ByStep(WEEKS), 2), "a ByStep of 3"),
        (lambda: wr.finite_horizon(two), "horizon is None"),
        (lambda: wr.relaxation(wr.ByStep(WEEKS), 1, horizon=2), "the ByStep has 3 steps"),
        (lambda: wr.simulate(wr.ByStep(WEEKS), [1, 1]), r"budget has shape \(2,\)"),
        (lambda: wr.relaxation([wr.ByStep(WEEKS), wr.ByStep(WEEKS[1:])], 1), "has 2 steps"),
        (lambda: wr.relaxation([wr.ByStep(WEEKS), two], 1), "share one discount"),
        (lambda: wr.simulate(wr.ByStep([WEEKS[0], bad]), 1), "step 1: P1 row 0 sums to 0.5"),
    ):
        with pytest.raises(wr.ModelError, match=message):
            call()

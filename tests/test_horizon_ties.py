"""A finite horizon where digits are short: common offsets, terminal ties and rare moves."""

import gmpy2
import numpy as np
import pytest
import whittle_rs as wr
from exact import ExactHorizon, halves
from gmpy2 import mpfr
from helpers import close
from whittle_rs._bridge import calls

from zoo.methods import uses_of


def shifted(arm, offset):
    rewards = tuple(np.asarray(r) + offset for r in arm.rewards)
    return wr.Arm._of(arm._data._replace(rewards=rewards))


def arm_of_kind(kind, discount):
    """Its rewards are in sixteenths, so adding an offset rounds none."""
    random = np.random.default_rng(1)
    batch, actions, n = {"lanes": ((8,), 2, 2), "three actions": ((), 3, 3)}.get(kind, ((), 2, 4))
    P = random.dirichlet(np.ones(n), (actions, *batch, n))
    r = random.integers(32, size=(actions, *batch, n)).cumsum(axis=0) / 16
    if kind == "rested":
        return wr.Arm(np.eye(n), P[1], 0.0, r[1], discount=discount)
    if kind == "three actions":
        return wr.MultiActionArm(P, r, np.arange(3), discount=discount)
    return wr.Arm(*P, *r, discount=discount)


@pytest.mark.parametrize("offset", [1e3, -1e6, 1e12])
@pytest.mark.parametrize("discount", [0.95, 1.0])
@pytest.mark.parametrize("kind", ["lanes", "one arm", "rested", "three actions"])
def test_an_offset_changes_neither_the_index_nor_the_method(kind, discount, offset):
    arm = arm_of_kind(kind, discount)
    terminal = np.arange(arm.n_states) * (kind != "rested") / 2
    plain, moved, at_the_end = (
        calls.finite_horizon([shifted(arm, x)._data], 52, terminal + y, False, None, None)
        for x, y in [(0, 0), (offset, 0), (0, offset)]
    )
    for found in (moved, at_the_end):
        close(found.index, plain.index, 1e-9)
        assert uses_of(found) == uses_of(plain) == ({"lanes": 8} if kind == "lanes" else {})


def test_each_step_may_have_its_own_offset():
    arm = arm_of_kind("one arm", 0.875)
    steps = [shifted(arm, offset) for offset in (1e9, 0, -1e4, 1e7)]
    assert (
        ExactHorizon(steps, np.zeros(4)).disagreement(wr.finite_horizon(wr.ByStep(steps))) is None
    )


def tying_arm(seed, unit=1.0, offset=0.0):
    """With a horizon and terminal rewards, which take the same few values as the running ones."""
    random = np.random.default_rng(seed)
    n, horizon = random.integers(2, 5), random.integers(1, 6)
    P = halves(random, 2, n, n) if seed % 2 else np.eye(n)[random.integers(n, size=(2, n))]
    r, terminal = random.integers(3, size=(2, n)), random.integers(3, size=n)
    arm = wr.Arm(*P, *(unit * r + offset), discount=1.0 if seed % 5 else 0.5)
    return arm, horizon, unit * terminal


@pytest.mark.parametrize(("unit", "offset"), [(1, 0), (1, 1e6), (0.1, 0), (0.1, 1e3), (0.1, -1e4)])
def test_ties_with_terminal_rewards_go_as_in_exact_rationals(unit, offset):
    for seed in range(250):
        whole, horizon, terminal = tying_arm(seed)
        expected = ExactHorizon([whole] * horizon, terminal).index()
        arm, _, terminal = tying_arm(seed, unit, offset)
        found = wr.finite_horizon(arm, horizon, terminal=terminal)
        assert found.indexable == (expected is not None), seed
        if found.indexable:
            np.testing.assert_allclose(found.index, unit * expected, 1e-7, 1e-7, err_msg=str(seed))


@pytest.mark.parametrize("reward", [1, 0.3, 2**0.5])
def test_a_terminal_reward_is_discounted_like_any_other(reward):
    # At a discount b, state 0's first advantage is −(1 − b)(price + b·reward) just below price 0.
    arm = wr.Arm([[0, 1], [0, 1]], [[1, 0], [1, 0]], 0, [0, reward], discount=1)
    close(wr.finite_horizon(arm, 2, terminal=[0, reward]).index[0, 0], -reward, 1e-7)


@pytest.mark.parametrize(("rare", "steps"), [(1e-9, 365), (1e-15, 200)])
def test_an_advantage_that_takes_hundreds_of_rare_moves_is_seen(rare, steps):
    arm = wr.Arm([[1, 0], [rare, 1 - rare]], [[0, 1], [1, 0]], [0, 1], [0, 1], discount=1)
    index = wr.finite_horizon(arm, steps).index

    def advantages(price):
        """Of state 1, by step, at a discount so near 1 that every rare event counts for more."""
        with gmpy2.context(precision=40_000):
            leave = mpfr(rare) / (mpfr(rare) + mpfr(1 - rare))
            discount, values, found = 1 - mpfr(2) ** -20_000, [0, 0], []
            for _ in range(steps):
                first, second = (discount * value for value in values)
                rest = [first, 1 + leave * first + (1 - leave) * second]
                act = [second - price, 1 + first - price]
                values = list(map(max, rest, act))
                found.insert(0, act[1] - rest[1])
        return found

    for t in (0, 1):
        assert advantages(index[t, 1] + 1e-7)[t] < 0 < advantages(index[t, 1] - 1e-7)[t]

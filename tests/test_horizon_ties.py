"""A finite horizon where digits are short: common offsets, terminal ties and rare moves."""

import gmpy2
import numpy as np
import pytest
import whittle_rs as wr
from exact import ExactHorizon, halves, rational
from gmpy2 import mpfr
from helpers import close
from whittle_rs._bridge import calls

from zoo import actions, shapes
from zoo.horizon import dense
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


def by_induction(arm, steps, terminal=0.0):
    solved = calls.finite_horizon([arm._data], steps, terminal, False, None, None)
    assert "expanded" not in uses_of(solved)
    return solved.index.reshape(steps, -1, arm.n_states)


def best_actions(arm, steps, price, discount):
    """By step and state, the lowest and the highest optimal action, in exact rationals."""
    P, r, q, allowed = dense(arm)
    P, net = rational(P), rational(r) - gmpy2.mpq(price) * rational(q)
    P, values, found = P / P.sum(axis=-1, keepdims=True), rational(np.zeros(arm.n_states)), []
    for _ in range(steps):
        worths = np.where(allowed, net + discount * (P @ values), -(10**30))
        values = worths.max(axis=0)
        is_best = worths == values
        found.insert(0, [is_best.argmax(axis=0), len(P) - 1 - is_best[::-1].argmax(axis=0)])
    return np.swapaxes(found, 0, 1)


def assert_optimal_beside_its_indices(arm, index, random):
    discount = gmpy2.mpq(arm.discount) - gmpy2.mpq(int(arm.discount), 2**200)
    for price in random.choice(index[np.isfinite(index)], 4):
        for near in price + np.array([-3e-7, 3e-7]) * max(abs(price), 1):
            lowest, highest = best_actions(arm, len(index), near, discount)
            taken = (index > near).sum(axis=1)
            assert np.all((lowest <= taken) & (taken <= highest))


@pytest.mark.parametrize("cost", [np.sqrt, np.log1p, lambda x: 0.1 * x, lambda x: 1.37**x])
def test_certain_moves_with_any_costs_need_no_expansion(cost):
    arm = wr.models.age_of_information(7, cost=cost(np.arange(1.0, 8)), discount=1)
    index = by_induction(arm, 60)
    expanded = wr.solve(time_expanded(arm, 60)).index[: 60 * 7]
    close(index.ravel(), expanded, 1e-7)


@pytest.mark.parametrize("discount", [0.75, 1.0])
@pytest.mark.parametrize("unit", [1, 0.1, np.pi])
def test_flat_advantages_with_random_moves_and_any_resources(unit, discount):
    by_pieces = 0
    for seed in range(150):
        random = np.random.default_rng(seed)
        n, horizon = random.integers(2, 5), random.integers(2, 8)
        P, r, q = (
            halves(random, 2, n, n),
            random.integers(3, size=(2, n)),
            random.integers(2, size=n),
        )
        resources = {"q0": q, "q1": q + (q == 0) + random.integers(2, size=n) * (seed % 2)}
        expected = ExactHorizon(
            [wr.Arm(*P, *r, **resources, discount=discount)] * horizon, np.zeros(n)
        ).index()
        resources = {name: x * 2**0.5 for name, x in resources.items()}
        arm = wr.Arm(*P, *unit * r, **resources, discount=discount)
        solved = calls.finite_horizon([arm._data], horizon, 0.0, False, None, None)
        by_pieces += uses_of(solved) == {"pieces": 1}
        assert (solved.status[0] == wr.Status.INDEXABLE) == (expected is not None), seed
        if expected is not None:
            close(solved.index.reshape(horizon, n), unit * expected / 2**0.5, 1e-7)
    assert by_pieces >= 10


@pytest.mark.parametrize("arrival", [0.3, 0.625])
def test_jobs_with_deadlines_that_arrive_at_random_need_no_expansion(arrival):
    arm = shapes.deadlines(4, 3, arrival, 1.0)
    solved = calls.finite_horizon([arm._data], 30, 0.0, False, None, None)
    assert uses_of(solved) == {"pieces": 1}
    close(solved.index, wr.solve(time_expanded(arm, 30)).index[: 30 * arm.n_states], 1e-7)


def time_expanded(arm, steps):
    shift = np.eye(steps + 1)[np.minimum(np.arange(steps + 1) + 1, steps)]
    lasts = np.repeat(np.arange(steps + 1) < steps, arm.n_states)
    moves = (np.kron(shift, P) for P in arm.transitions)
    rewards = (np.resize(r, lasts.size) * lasts for r in arm.rewards)
    return wr.Arm(*moves, *rewards, discount=1, can_act=lasts)


def test_costs_that_differ_only_by_their_rounding_tie():
    """The roots of 2 and 18 add up to that of 32, but for rounding. So two paths cost the same."""
    P0, P1 = np.eye(5)[[1, 2, 4, 4, 4]], np.eye(5)[[3, 2, 4, 4, 4]]
    cost = np.sqrt([3, 2, 18, 32, 0])
    assert cost[1] + cost[2] != cost[3]
    arm = wr.Arm(P0, P1, -cost, -cost, q0=1, q1=1, discount=1, can_act=np.arange(5) == 0)
    assert wr.finite_horizon(arm, 6).index[0, 0] == -np.inf


@pytest.mark.parametrize("discount", [0.875, 1.0])
@pytest.mark.parametrize("family", actions.FAMILIES)
def test_more_actions_by_the_same_induction(family, discount):
    answered = 0
    for seed in range(10):
        random = np.random.default_rng(seed)
        arm = family(random, 4 + seed % 3, discount)
        solved = calls.finite_horizon([arm._data], 12, 0.0, False, None, None)
        answered += "expanded" not in uses_of(solved)
        if solved.status[0] == wr.Status.INDEXABLE:
            assert_optimal_beside_its_indices(
                arm, solved.index.reshape(12, -1, arm.n_states), random
            )
    assert answered >= 5


def test_doubts_about_more_actions_are_removed_without_an_expansion():
    arm = wr.models.service_speeds(14, discount=0.96875, cost=np.arange(14) ** 3)
    assert_optimal_beside_its_indices(arm, by_induction(arm, 60), np.random.default_rng(0))

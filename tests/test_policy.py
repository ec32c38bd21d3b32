"""`select`, `relaxation` and `simulate`."""

import functools
import itertools
import warnings

import numpy as np
import pytest
import whittle_rs as wr
from helpers import advantage, close, not_indexable, parts, random_parts
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg, optimize
from whittle_rs import models


@given(st.lists(st.sampled_from([-np.inf, -1, -0.0, 0.0, 2, np.inf]), max_size=40), st.data())
def test_select_is_a_stable_sort(values, data):
    budget, count = data.draw(st.integers(0, len(values))), len(values)
    expected = sorted(range(count), key=lambda k: -values[k])[:budget]
    table = np.column_stack([np.full(count, np.nan), values])
    assert wr.select(table, np.ones(count, int), budget).tolist() == expected
    assert wr.select(np.array(values), np.arange(count), budget).tolist() == expected


def test_select_among_arms_of_different_sizes():
    assert wr.select([[1, 5], [2, 3, 9], [4]], [1, 2, 0], 2).tolist() == [1, 0]


@pytest.mark.parametrize(
    ("states", "budget", "message"),
    [
        ([0, 1], 1, "nan for arm 1 in state 1"),
        ([0, 2], 1, r"states\[1\] is 2"),
        ([-1, 0], 1, r"states\[0\] is -1"),
        ([0.5, 0], 1, r"states\[0\] is 0.5"),
        ([0, 0, 0], 1, "index has shape"),
        ([0, 0], 3, "budget is 3"),
        ([0, 0], -1, "budget is -1"),
    ],
)
def test_select_names_bad_input(states, budget, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.select(np.array([[1, 2], [3, np.nan]]), states, budget)


def linear_program(arms, budget, discount, at_most):
    """The relaxation over state-action frequencies, which sum to 1 for each arm."""
    blocks, sides, rewards, resources = [], [], [], []
    for arm in arms:
        (P0, P1, r0, r1), n = parts(arm).values(), arm.n_states
        flow = np.hstack([np.eye(n) - discount * P0.T, np.eye(n) - discount * P1.T])
        blocks.append(np.vstack([flow, np.ones(2 * n)]))
        sides += [(1 - discount) / n] * n + [1]
        rewards += [*r0, *r1]
        resources += [x for q in arm.resources for x in np.broadcast_to(q, n)]
    A, gain = linalg.block_diag(*blocks), -np.array(rewards)
    if at_most:
        result = optimize.linprog(gain, [resources], [budget], A, sides)
    else:
        result = optimize.linprog(gain, None, None, np.vstack([A, resources]), [*sides, budget])
    price = -(result.ineqlin if at_most else result.eqlin).marginals[-1]
    return -result.fun / (1 - discount or 1), price


@pytest.mark.parametrize("discount", [0.99, 1.0])
@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("budget", [0.4, 1.3, 2.9])
def test_the_relaxation_solves_the_linear_program(discount, at_most, budget):
    costly = random_parts(5)
    costly["r1"] -= 0.5
    arms = [
        wr.Arm(**not_indexable(), discount=discount),
        wr.Arm(**costly, discount=discount),
        wr.Arm(**random_parts(2), discount=discount, q0=[0.1, 0.2], q1=[1, 1.5]),
    ]
    found = wr.relaxation(arms, budget, at_most=at_most)
    close([found.value, found.price], linear_program(arms, budget, discount, at_most), 1e-6)
    if discount < 1:
        close(found.priority[0], advantage(**not_indexable(), discount=0.99, price=found.price))


def test_a_batch_is_relaxed_like_its_list_and_like_copies_of_one_arm():
    arrays = random_parts(3, batch=6)
    listed = [wr.Arm(*(x[k] for x in arrays.values()), discount=0.9) for k in range(6)]
    batch, each = wr.relaxation(wr.Arm(**arrays, discount=0.9), 2), wr.relaxation(listed, 2)
    close(batch.value, each.value)
    close(batch.priority, np.array(each.priority))
    close(wr.relaxation([listed[0]] * 5, 2).value, 5 * wr.relaxation(listed[0], 0.4).value)
    for budget in (0, 1):
        everywhere = wr.evaluate(listed[0], np.full(3, bool(budget))).reward[2]
        close(wr.relaxation(listed[0], budget, initial=2).value, everywhere)


def joint_value(arrays, priority, budget, discount, horizon):
    """The exact value of a priority policy on the product chain, from uniform states."""
    count, n = arrays["r1"].shape
    rows, rewards = [], []
    for states in itertools.product(range(n), repeat=count):
        if priority is None:
            choices = list(itertools.combinations(range(count), budget))
        else:
            choices = [np.argsort(-priority[range(count), states], kind="stable")[:budget]]
        picks = [[(int(k in chosen), k, s) for k, s in enumerate(states)] for chosen in choices]
        moves = [[arrays[f"P{a}"][k, s] for a, k, s in pick] for pick in picks]
        rows.append(np.mean([functools.reduce(np.kron, move) for move in moves], axis=0))
        rewards.append(np.mean([sum(arrays[f"r{a}"][k, s] for a, k, s in pick) for pick in picks]))
    value = np.zeros(len(rows))
    for _ in range(horizon):
        value = rewards + discount * np.array(rows) @ value
    return value.mean() / (horizon if discount == 1 else 1)


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize("policy", ["whittle", "myopic", "random", "given"])
def test_simulation_matches_the_exact_joint_value(discount, policy):
    arrays = random_parts(3, batch=3)
    arms = wr.Arm(**arrays, discount=discount)
    priority = {
        "whittle": wr.solve(arms).index,
        "myopic": arrays["r1"] - arrays["r0"],
        "random": None,
        "given": -arrays["r1"],
    }[policy]
    found = wr.simulate(
        arms, 1, horizon=25, policy=priority if policy == "given" else policy, runs=4000, seed=1
    )
    assert abs(found.mean - joint_value(arrays, priority, 1, discount, 25)) < 4 * found.stderr
    assert found.stderr < 0.003 * found.mean


def test_simulation_is_seeded_and_stays_under_the_bound():
    arms = [models.machine_repair(n, discount=1, sparse=n == 5) for n in range(3, 9)]
    one, two = (wr.simulate(arms, 1, horizon=3000, runs=20, seed=7, threads=k) for k in (1, 2))
    assert one == two != wr.simulate(arms, 1, horizon=3000, runs=20, seed=8)
    assert wr.simulate(arms, 1, horizon=3000, policy="random", seed=1).mean < one.mean
    assert one.mean < wr.relaxation(arms, 1).value


def test_simulation_starts_where_it_is_told():
    arms = wr.Arm.rested(np.eye(2), [1, 5], discount=[0.5, 0.5])
    assert wr.simulate(arms, 2, horizon=2, initial=[0, 1]) == wr.Simulation(9.0, 0.0)


ARM, OTHER = models.random_arm(2, batch=3, seed=0), models.random_arm(2, discount=0.5)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: wr.relaxation(ARM, 3.5), "budget is 3.5; .* from 0 to 3"),
        (lambda: wr.relaxation(ARM, -1, at_most=True), "budget is -1"),
        (lambda: wr.relaxation(ARM, np.nan), "budget is nan"),
        (lambda: wr.relaxation([ARM, OTHER], 1), "share one discount"),
        (lambda: wr.relaxation([], 1), "empty"),
        (lambda: wr.relaxation([ARM, models.random_arm(2, discount=3)], 1), r"arms\[1\]: discount"),
        (lambda: wr.simulate(ARM, 4, horizon=1), "budget is 4"),
        (lambda: wr.simulate(ARM, 0.5, horizon=1), "budget is 0.5"),
        (lambda: wr.simulate(ARM, 1, horizon=0), "horizon is 0"),
        (lambda: wr.simulate(ARM, 1, horizon=1, policy="best"), "policy is 'best'"),
        (lambda: wr.simulate(ARM, 1, horizon=1, policy=[1, np.nan]), r"policy\[1\] is nan"),
        (lambda: wr.simulate(wr.Arm(**random_parts(2), discount=1), 1), "horizon is needed"),
    ],
)
def test_bad_populations_are_named(call, message):
    with pytest.raises(wr.ModelError, match=message):
        call()


@pytest.mark.parametrize("listed", [False, True])
def test_a_start_that_could_be_read_two_ways_warns_and_the_plain_ways_do_not(listed):
    # Nothing moves, so the total says where the arms started.
    rewards = np.array([[1, 2], [10, 20]])
    each = [wr.Arm(np.eye(2), np.eye(2), r, r, discount=0) for r in rewards]
    arms = each if listed else wr.Arm(np.eye(2)[None], np.eye(2), rewards, rewards, discount=0)
    for initial, reading, total in [([1, 0], "a state for each", 12), ([1.0, 0.0], "one dis", 11)]:
        with pytest.warns(wr.WhittleWarning, match=f"read as {reading}"):
            assert wr.relaxation(arms, 1, initial=initial).value == total
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        for initial, total in [(0, 11), (np.eye(2)[[1, 0]], 12), ([1, 1], 22), ([0.5, 0.5], 16.5)]:
            assert wr.relaxation(arms, 1, initial=initial).value == total

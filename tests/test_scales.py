"""Each state is judged by its own terms: rare events, growing costs and huge amounts."""

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close
from whittle_rs import models

from zoo.families import birth_death, tangled
from zoo.oracle import Oracle


@pytest.mark.parametrize("discount", [1 - 1e-6, 1 - 1e-12, 1.0])
@pytest.mark.parametrize(("n", "rest", "act"), [(25, 0.8, 0.3), (40, 0.7, 0.2), (90, 0.6, 0.45)])
def test_a_walk_that_drifts_away_from_its_absorbing_state(n, rest, act, discount):
    moving, cost = np.arange(n) > 0, -np.arange(n)
    P = [birth_death(up * moving, (1 - up) * moving) for up in (rest, act)]
    arm = wr.Arm(*P, cost, cost, discount=discount)
    assert Oracle(arm).fault(wr.solve(arm)) is None


@pytest.mark.parametrize(("copies", "chance"), [(1, 1e-30), (40, 1e-13), (120, 1e-8), (120, 1e-16)])
def test_a_rare_event_has_a_finite_index_however_large_the_arm(copies, chance):
    # Repairing a failed machine buys 1/chance steps as new and two worn, in place of failed ones.
    spread, r = np.full((copies, copies), 1 / copies), np.repeat([0, -1, -3], copies)
    P0, P1 = [[1 - chance, chance, 0], [0, 0.5, 0.5], [0, 0, 1]], [[1, 0, 0]] * 3
    index = wr.whittle_index(np.kron(P0, spread), np.kron(P1, spread), r, r, discount=1)
    close(index[-1], 3 / chance + 4, 1e-7)


@pytest.mark.parametrize(("n", "growth"), [(40, 3.0), (200, 3.0), (300, 10.0), (900, 1.5)])
def test_costs_that_grow_leave_the_low_indices_sharp(n, growth):
    cost = growth ** np.arange(n)
    expected = np.arange(1, n) * cost[1:] - np.cumsum(cost)[:-1]
    close(wr.solve(models.age_of_information(n, cost=cost, discount=1)).index[:-1], expected, 1e-7)


@pytest.mark.parametrize("discount", [0.5, 0.95, 1 - 1e-9, 1.0])
def test_a_policy_is_worth_only_the_states_that_it_visits(discount):
    cost = 5.0 ** np.arange(80)
    arm = models.age_of_information(80, cost=cost, discount=discount)
    # Acting from state 1 on alternates between the first two states.
    expected = -(cost[0] + discount * cost[1]) / (1 + discount) / (1 - discount or 1)
    close(wr.evaluate(arm, np.arange(80) >= 1).reward[0], expected)
    corners = wr.frontier(arm, initial=0)
    close(corners.reward[np.sum(corners.prices > wr.solve(arm).index[:2].mean())], expected)


@pytest.mark.parametrize(("n", "growth"), [(20, 3.0), (120, 3.0), (60, 100.0)])
def test_the_bound_mixes_two_short_cycles_whatever_the_later_costs(n, growth):
    cost = growth ** np.arange(n)
    # 30% act if 60% of the time goes to cycles of three steps, and 40% to cycles of four.
    found = wr.relaxation(models.age_of_information(n, cost=cost, discount=1), 0.3)
    close(found.value, -0.6 * cost[:3].mean() - 0.4 * cost[:4].mean(), 1e-7)
    close(found.price, 3 * cost[3] - cost[:3].sum(), 1e-7)


@pytest.mark.parametrize("amount", [1e9, 1e15, 1e40, 1e250])
@pytest.mark.parametrize("discount", [0.9, 1.0])
def test_a_huge_resource_hides_no_other(amount, discount):
    q1, same = np.array([1, amount, 2]), np.full((3, 3), 1 / 3)
    for P in (np.eye(3), same):
        index = wr.whittle_index(P, P, 0, [1, 2, 3], q1=q1, discount=discount)
        close(index * q1, [1, 2, 3])


@pytest.mark.parametrize("fast", [1, 1e3, 1e10])
@pytest.mark.parametrize("rate", [0.0, 0.2])
def test_priorities_in_continuous_time_are_per_unit_time(fast, rate):
    # The third state is never reached. Without repairs, being down costs 5 / (rate + 3) more.
    Q0 = np.array([[-1, 1, 0], [2, -2, 0], [fast, 0, -fast]])
    Q1 = Q0 + np.array([[0, 0, 0], [4, -4, 0], [0, 0, 0]])
    arm = wr.Arm.continuous(Q0, Q1, [0, -5, 0], [0, -5, 0], rate=rate)
    found = wr.relaxation(arm, 0.01, initial=0)
    close(found.price, 4 * 5 / (rate + 3))
    close(found.priority, [-found.price, 0, -found.price])


@pytest.mark.parametrize("discount", [0.9, 1 - 1e-9, 1.0])
def test_an_index_that_is_zero_is_exactly_zero(discount):
    for n in (5, 40, 200):
        assert wr.solve(models.service_control(n, discount=discount)).index[0] == 0
        assert wr.solve(models.admission_control(n, load=2, discount=discount)).index[-1] == 0
    assert not wr.solve(models.deadline_scheduling(5, 4, discount=discount)).index[:5].any()


@pytest.mark.parametrize("sparse", [False, True])
@pytest.mark.parametrize("discount", [0.999999, 1.0])
def test_a_rested_walk_that_is_drawn_to_its_best_states(sparse, discount):
    # Escaping from the top takes up to 9⁵⁰⁰ steps. The lowest index is the mean of never stopping.
    n = 500
    P = birth_death(np.full(n, 0.9), np.full(n, 0.1))
    if not sparse:
        P = np.kron(
            P[: n // 4, : n // 4] + np.diag([0] * (n // 4 - 1) + [0.9]), np.full((4, 4), 0.25)
        )
    r = np.arange(n, dtype=float) if sparse else np.repeat(np.arange(n / 4), 4)
    value = (
        np.linalg.solve(np.eye(n) - discount * P, r * (1 - discount))
        if discount < 1
        else r.max() - 1 / 8
    )
    close(wr.gittins_index(P, r, discount=discount)[0], np.ravel(value)[0], 1e-8)


@pytest.mark.parametrize("discount", [0.9999, 1 - 1e-9])
def test_small_arms_with_several_classes_and_amounts_of_every_size(discount):
    # Rows that grow large and cancel again, and crossings too blurred to order, hide here.
    for seed in range(1500):
        arm = tangled(np.random.default_rng(seed), 3 + seed % 7, discount)
        oracle = Oracle(arm)
        runs = oracle.runs()
        for direction in ("top-down", "bottom-up"):
            assert oracle.fault(wr.solve(arm, direction=direction), runs) is None, seed

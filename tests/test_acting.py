"""Choosing and simulating: groups, ties, shared arms, general resources and continuous time."""

import numpy as np
import pytest
import whittle_rs as wr

P0, P1 = [[0.9, 0.1], [0.4, 0.6]], [[0.4, 0.6], [0.3, 0.7]]
PATIENT = wr.Arm(P0, P1, [0, 1], [0, 1], discount=0.9)


def test_select():
    index, states = np.array([[3.0, -1], [2, 5], [np.nan, np.nan]]), [0, 1, 0, 1, 0]
    ways = {"groups": [0, 0, 1, 1, 2], "skip_unsolved": True}
    assert wr.select(index, states, 4, **ways).tolist() == [3, 0, 2, 1]
    assert wr.select(index, states, 99, at_most=True, **ways).tolist() == [3, 0, 2]
    with pytest.raises(wr.ModelError, match="nan"):
        wr.select(index, states, 1, groups=ways["groups"])
    picks = {tuple(wr.select([1.0, 2], [0, 0, 1, 0], 2, seed=seed)) for seed in range(40)}
    assert picks == {(2, 0), (2, 1), (2, 3)}


def test_copies_are_a_list():
    listed = wr.simulate([PATIENT] * 6, 2, seed=np.random.default_rng(1), initial=[0] * 6)
    assert wr.simulate(PATIENT, 2, copies=6, seed=np.random.default_rng(1), initial=0) == listed
    assert wr.simulate([PATIENT] * 6, 2, seed=1, initial=0, policy=[1.0, 0]) == listed
    assert wr.relaxation(PATIENT, 3, copies=6).value == pytest.approx(
        6 * wr.relaxation(PATIENT, 0.5).value
    )


def test_lookahead_sees_what_myopic_cannot():
    with pytest.warns(UserWarning, match="all equal"):
        myopic = wr.simulate(PATIENT, 2, copies=8, policy="myopic", seed=0)
    ahead = wr.simulate(PATIENT, 2, copies=8, policy="lookahead", seed=0)
    assert ahead == wr.simulate(PATIENT, 2, copies=8, seed=0)
    assert ahead.mean > myopic.mean + 3 * myopic.stderr


def test_the_horizon_is_chosen_or_warned_of():
    steady = wr.Arm([[1]], [[1]], 1, 2, discount=0.99)
    assert wr.simulate(steady, 1).mean == pytest.approx(200, rel=2e-6)
    with pytest.warns(UserWarning, match="horizon=10"):
        wr.simulate(steady, 1, horizon=10)


def test_resources_and_at_most():
    def arms(gains, uses):
        return [
            wr.Arm([[1]], [[1]], 0, r, q1=q, discount=1) for r, q in zip(gains, uses, strict=True)
        ]

    assert wr.simulate(arms([9, 4, 1], [0.2, 0.2, 0.1]), 0.3, horizon=3).mean == 10
    assert wr.simulate(arms([2, -1], [1, 1]), 5, horizon=3, at_most=True).mean == 2


@pytest.mark.parametrize(("rate", "horizon"), [(0.5, None), (0, 300.0)])
def test_continuous_time_against_the_joint_chain(rate, horizon):
    Q, r = np.array([[[-2, 2], [1, -1]], [[-1, 1], [5, -5]]]), np.array([[0, -4], [-1, -5]])
    joint, reward = np.zeros((2, 2, 2, 2)), np.zeros((2, 2))
    for i, j in np.ndindex(2, 2):
        first = int(i >= j)
        joint[i, j, :, j] += Q[first, i]
        joint[i, j, i, :] += Q[1 - first, j]
        reward[i, j] = r[first, i] + r[1 - first, j]
    leak = rate or 1e-8
    exact = np.linalg.solve(leak * np.eye(4) - joint.reshape(4, 4), reward.ravel()).mean()
    arm = wr.Arm.continuous(*Q, *r, rate=rate)
    run = wr.simulate(arm, 1, copies=2, policy=[0.0, 1], horizon=horizon, runs=500, seed=0)
    assert abs(run.mean - exact * (1 if rate else leak)) < 5 * run.stderr


@pytest.mark.parametrize("lowest", [0.5, 0.1, 3e-5])
def test_an_index_that_was_cut_off_is_no_gain(lowest):
    gains = np.array([[-1.0], [2], [-3]])
    batch = wr.Arm(np.ones((3, 1, 1)), [[1.0]], 0, gains, discount=0.9)
    arms = [wr.Arm([[1.0]], [[1.0]], 0, gain, discount=0.9) for gain in gains]
    for given in (batch, arms):
        solution = wr.solve(given, lowest_price=lowest)
        for each in (solution, solution[:]):
            assert wr.allocate(given, each, [0] * 3, 3).tolist() == [0, 1, 0]
            assert wr.select(each, [0] * 3, 3, at_most=True).tolist() == [1]
    harmful = wr.MultiActionArm(np.ones((3, 1, 1)), [[0], [1], [-3]], [0, 1, 2], discount=0.9)
    solution = wr.solve(harmful, lowest_price=lowest)
    assert wr.allocate(harmful, solution, [0, 0], 4).tolist() == [1, 1]


@pytest.mark.parametrize(("discount", "steps"), [(1, 4), (0.5, 1.875)])
def test_a_simulated_total_is_in_the_units_of_the_bound(discount, steps):
    arm, options = wr.Arm([[1.0]], [[1.0]], 1, 3, discount=discount), {"horizon": 4, "copies": 2}
    total = wr.simulate(arm, [1] * 4, **options).total
    assert total == 4 * steps == pytest.approx(wr.relaxation(arm, 1, **options).value)


def test_a_start_that_nearly_sums_to_1_is_rescaled():
    values = [wr.relaxation(PATIENT, 0.3, initial=[x, x]).value for x in (0.5, 0.5000004)]
    assert values[0] == pytest.approx(values[1], rel=1e-12)

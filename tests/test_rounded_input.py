"""A difference that rounding the input could make is zero, and any other is real."""

import numpy as np
import pytest
import whittle_rs as wr
from exact import Exact, halves
from helpers import close
from whittle_rs import models

from zoo.families import patients, with_two_ends
from zoo.oracle import Oracle


@pytest.mark.parametrize("unit", [0.1, 0.7, 1 / 3, np.pi * 1e-7])
@pytest.mark.parametrize("discount", [0.5, 0.9, 1.0])
@pytest.mark.parametrize("n", [4, 9])
def test_rewards_in_any_unit_get_the_verdict_of_integers(unit, discount, n):
    random = np.random.default_rng(n)
    sure = np.eye(n)[random.integers(n, size=(2, 1000, n))]
    P = np.concatenate([sure, halves(random, 2, 1000, n, n)], axis=1)
    r = random.integers(6, size=(2, 2000, n))
    whole, scaled = (wr.solve(wr.Arm(*P, *(x * r), discount=discount)) for x in (1, unit))
    assert np.array_equal(scaled.status, whole.status)
    assert not np.any(whole.status == wr.Status.INACCURATE)
    np.testing.assert_allclose(scaled.index / unit, whole.index, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("cost", [0.1, 0.3, 0.8])
@pytest.mark.parametrize(("time", "work"), [(2, 3), (7, 4), (12, 9)])
def test_deadlines_in_tenths(time, work, cost):
    t, w = np.divmod(np.arange((time + 1) * (work + 1)), work + 1)
    fine = 0.2 * (w - t + 1) ** 2 - 0.2 * (w - t) ** 2
    arm = models.deadline_scheduling(time, work, discount=1, processing_cost=cost)
    close(wr.solve(arm).index, (t > 0) * (w > 0) * (1 - cost + (w >= t) * fine), 1e-7)


@pytest.mark.parametrize("base", [0.3, 7e5])
@pytest.mark.parametrize(
    ("gap", "index"), [(0, 1), (2e-16, 1), (-1e-14, 1), (1e-12, np.inf), (-1e-9, -np.inf)]
)
def test_two_gains_differ_only_beyond_rounding(base, gap, index):
    # From state 0, resting ends in state 1 and acting in state 2.
    r = base * np.array([1, 1, 1 + gap])
    found = wr.whittle_index(
        np.eye(3)[[1, 1, 2]], np.eye(3)[[2, 1, 2]], r, np.add(r, [1, -5, -5]), discount=1
    )
    close(found[0], index, 1e-7)


def test_a_narrow_violation_that_is_real_is_still_found():
    # Near a discount of 1, many tying arms fail on a range of prices as wide as 1 − discount.
    random, options = np.random.default_rng(0), {"discount": 1 - 1e-7}
    arrays = [*halves(random, 2, 20_000, 4, 4), *random.integers(2, size=(2, 20_000, 4))]
    solutions = wr.solve(wr.Arm(*arrays, **options))
    only_near_one = ~solutions.indexable & wr.solve(wr.Arm(*arrays, discount=1)).indexable
    narrow = 0
    for k in np.flatnonzero(only_near_one):
        witness, arm = solutions[k].witness, wr.Arm(*(x[k] for x in arrays), **options)
        assert Exact.of(arm).disagreement([solutions[k]]) is None
        narrow += witness.active_price - witness.passive_price < 1e-5
    assert narrow > 0


def test_both_belief_chains_end_in_the_long_run_belief():
    arm = models.belief_chain([0.2, 0.1], [0.7, 0.9], 4, discount=1, active_p01=0.5)
    close(arm.rewards[1][:, [3, 7]], [[0.4, 0.4], [0.5, 0.5]])
    close(arm.rewards[1][0, :3], [0.5, 0.45, 0.425])
    assert arm.transitions[0].argmax(axis=1).tolist() == [1, 2, 3, 7, 5, 6, 7, 7]


def test_a_hidden_state_that_never_changes_keeps_its_two_ends():
    arms = models.belief_chain([0.0, 0.2], [1.0, 0.7], 3, discount=0.9)
    assert arms.transitions[0][:, 2].argmax(axis=1).tolist() == [2, 5]
    close(wr.solve(arms).index[0], [0, 0, 0, 1, 1, 1])


@pytest.mark.parametrize("length", [10, 30, 180])
def test_every_collapsing_patient_gets_an_answer(length):
    arms = patients(np.random.default_rng(0), length, 1.0, 3000 // length)
    assert not np.any(wr.solve(arms).status == wr.Status.INACCURATE)


def test_a_short_chain_already_has_the_index_of_a_long_one():
    short, long = (patients(np.random.default_rng(1), length, 1.0, 20) for length in (60, 200))
    found, expected = (wr.solve(arms).index[:, :2] for arms in (short, long))
    both = ~np.isnan(found + expected)
    assert both.mean() > 0.8
    close(found[both], expected[both], 1e-4)


@pytest.mark.parametrize("seed", range(4))
def test_a_chain_with_two_ends_is_solved_as_given_until_they_meet(seed):
    for length in (6, 15, 25, 40, 55, 70, 100, 250):
        one_end = patients(np.random.default_rng(seed), length + 1, 1.0)
        arm = with_two_ends(one_end)
        solution, (first, second) = wr.solve(arm), arm.rewards[0].reshape(2, -1)[:, -1]
        assert solution.status != wr.Status.INACCURATE
        if abs(first - second) > 1e-11 and length < 50:
            assert Oracle(arm).fault(solution) is None
        elif abs(first - second) < 1e-15:
            close(solution.index[:5], wr.solve(one_end).index[:5], 1e-7)

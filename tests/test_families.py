"""Families of active sets."""

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close
from whittle_rs.families import Explicit, Family, Precedence, Threshold

REPAIR = wr.models.machine_repair(4, discount=0.9)


class Chain(Family):
    def __init__(self, order):
        self.order = order

    def contains(self, active):
        return bool(np.all(np.diff(active[self.order].astype(int)) <= 0))


def spellings(order):
    chain = [order[:k] for k in range(len(order) + 1)]
    pairs = [(a, b) for k, a in enumerate(order) for b in order[k + 1 :]]
    return [Threshold(order), Precedence(pairs), Explicit(chain), Chain(order)]


@pytest.mark.parametrize("direction", ["top-down", "bottom-up"])
@pytest.mark.parametrize("family", spellings([3, 2, 1, 0]))
def test_the_right_family_changes_nothing(family, direction):
    expected = wr.reference.adaptive_greedy(REPAIR, family=family, direction=direction)
    solution = wr.solve(REPAIR, family=family, direction=direction)
    assert solution.indexable
    close(solution.index, expected)


@pytest.mark.parametrize("method", ["auto", "fp"])
@pytest.mark.parametrize("family", spellings([3, 1, 2, 0]))
def test_a_wrong_family_is_reported(family, method):
    solution = wr.solve(REPAIR, family=family, method=method)
    assert solution.status == wr.Status.OUTSIDE_FAMILY
    assert np.isnan(solution.index).all()
    with pytest.raises(wr.WhittleError, match="not in family"):
        wr.reference.fast_pivoting(REPAIR, family=family)


def test_tied_states_may_come_in_either_order():
    arm = wr.models.age_of_information(4, discount=1)
    for family in spellings([3, 2, 1, 0]) + spellings([2, 3, 1, 0]):
        assert wr.solve(arm, family=family).indexable


def test_a_state_that_is_always_indifferent_fits_anywhere():
    same = np.full((3, 3), 1 / 3)
    arm = wr.Arm(same, same, 0, [2, 0, 1], discount=0.5, q0=[0, 1, 0])
    for family in spellings([0, 1, 2]) + spellings([1, 0, 2]):
        assert wr.solve(arm, family=family).indexable


def test_monotone_policies_on_a_grid():
    states, arm = np.arange(36).reshape(6, 6), wr.models.grid_walk(6, discount=0.5)
    outward = [
        (a, b) for x in (states, states.T) for a, b in zip(x[1:].flat, x[:-1].flat, strict=True)
    ]
    assert wr.solve(arm, family=Precedence(outward)).indexable
    inward = Precedence((b, a) for a, b in outward)
    assert wr.solve(arm, family=inward).status == wr.Status.OUTSIDE_FAMILY


def test_a_function_serves_a_threaded_batch_and_its_errors_arrive():
    arms = wr.models.random_arm(3, batch=5000, seed=0)
    solution = wr.solve(arms, family=lambda active: active[0] or not active[1], threads=2)
    index = wr.solve(arms).index
    assert np.array_equal(solution.indexable, index[:, 0] > index[:, 1])
    with pytest.raises(ZeroDivisionError):
        wr.solve(arms, family=lambda active: 1 / 0, threads=2)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: Explicit([[], [3], [0, 1, 2, 3]]), r"Assumption 1: .* added to set 1, \[3\]"),
        (lambda: Explicit([[0, 1, 2, 3]]), "Assumption 1: .* removed from"),
        (lambda: Explicit([]), "empty"),
        (lambda: Explicit([[True, False]]), r"sets\[0\]\[0\] is True"),
        (lambda: Precedence([(0, 1), (1, 0)]), "cycle"),
        (lambda: Precedence([(0, 9)]), "state 9"),
        (lambda: Precedence([(0, 1, 2)]), r"pairs\[0\]"),
        (lambda: Threshold([0, 1, 1, 2]), r"order\[2\] is 1"),
        (lambda: Threshold([0, -1]), r"order\[1\] is -1"),
        (lambda: Threshold([1, 0]), "orders 2 states"),
        (lambda: [0, 1, 2, 3], "family is"),
    ],
)
def test_a_bad_family_is_an_error_even_when_bad_arms_are_not(make, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.solve(REPAIR, family=make(), errors="status")

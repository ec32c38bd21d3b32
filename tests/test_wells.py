"""Arms whose states are nearly closed classes keep their digits, and need no slow number type."""

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close

from zoo import families, published
from zoo.methods import solve_and_count
from zoo.oracle import Oracle

STEEPEST = 1e6


def landscape(seed, discount, most_states=48):
    """A walk down the slopes of a few random hills: on a line or a ring, in steps of one or two,
    and with its states in any order. Acting tilts it. Its wells are up to 1e140 deep.
    """
    random = np.random.default_rng(seed)
    n, reach = random.integers(24, most_states), random.integers(1, 3)
    hills = np.sort(random.choice(n, random.integers(2, 6), replace=False))
    steepness = np.log(STEEPEST) / 2 * random.random()
    slope = steepness * (-1.0) ** (np.searchsorted(hills, np.arange(n)) + random.integers(2))
    is_ring, i, order = random.random() < 0.3, np.arange(n), random.permutation(n)
    P = np.zeros((2, n, n))
    for action, tilt in enumerate([0, -random.uniform(0.05, 0.5)]):
        for step in (*range(-reach, 0), *range(1, reach + 1)):
            chance = np.exp(np.sign(step) * (slope + tilt)) * random.uniform(0.5, 1, n)
            P[action, i, (i + step) % n if is_ring else np.clip(i + step, 0, n - 1)] += chance
    cost = [i, i * i, random.random(n)][random.integers(3)][order]
    P = P[:, order][:, :, order]
    return wr.Arm(*P, -cost, -cost, discount=discount, normalize=True)


@pytest.mark.parametrize("discount", [1 - 1e-13, 1.0])
def test_wells_of_any_shape_get_the_oracles_answer(discount):
    for seed in range(12):
        arm = landscape(seed, discount)
        assert Oracle(arm, drift=STEEPEST).fault(wr.solve(arm)) is None, seed


@pytest.mark.parametrize(
    ("family", "seed"),
    [(families.bistable_queue, 0), (families.sis_epidemic, 1), (families.nearly_decomposable, 0)],
)
def test_wells_are_solved_in_float64(family, seed):
    solution, uses = solve_and_count(family(np.random.default_rng(seed), 400, 1.0))
    assert solution.status <= wr.Status.NOT_INDEXABLE and uses["policy"] > 100
    assert uses.get("double policy", 0) + uses.get("wide policy", 0) < 10


@pytest.mark.parametrize("drift", [1e2, 1e5, 1e9, 1e12])
def test_two_deep_wells_have_the_indices_of_exact_arithmetic(drift):
    """The wells are `drift` to the power 24 deep. Float64 has the range for all but the last."""
    n = 50
    i, uphill = np.arange(n), 0.4 / drift
    up, down = np.where(i < n // 2, [[uphill], [0.4]], [[0.4], [uphill]])
    arm = wr.Arm(*(families.birth_death(up, down * x) for x in (1, 1.05)), -i, -i, discount=1)
    solution, uses = solve_and_count(arm)
    assert Oracle(arm, drift=drift).fault(solution) is None
    assert (uses.get("wide policy", 0) < 10) == (drift < 1e12)


def test_a_sweep_that_begins_below_its_last_clear_pivot_does_not_take_that_for_the_end():
    """The last index is -1e37, where float64 has no digit of the state's marginal resource."""
    arm = landscape(8, 1.0)
    solution = wr.solve(arm)
    assert -1e38 < solution.index.min() < -1e36
    assert Oracle(arm, drift=STEEPEST).fault(solution) is None


@pytest.mark.parametrize("rare", 10.0 ** -np.arange(132, 152, 2.0))
def test_a_negligible_way_out_of_a_well_counts_beside_another_as_rare(rare):
    """State 1 is a well, which is left directly or, as rarely, by way of state 2."""
    P0 = np.array([[1, 0, 0, 0], [rare, 0.5, 0.5, 0], [rare / 1e4, 1, 0, 0], [1, 0, 0, 0]])
    P1 = np.r_[P0[:3], [[0, 1, 0, 0]]]
    for order in ([0, 1, 2, 3], [3, 2, 1, 0], [2, 0, 3, 1]):
        r = np.array([0.0, 1, 1, 0])[order]
        arm = wr.Arm(P0[order][:, order], P1[order][:, order], r, r, discount=1)
        close(wr.solve(arm).index[order.index(3)], 1.5 / (rare * (1 + 0.5e-4)), 1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_a_boundary_that_swings_from_end_to_end_is_found_by_bisection(seed):
    arm = published.thermostat(np.random.default_rng(seed), 400, 1.0)
    solution, uses = solve_and_count(arm)
    assert solution.status <= wr.Status.NOT_INDEXABLE and uses["policy"] < 60


def test_a_guess_that_was_undone_is_not_made_again_at_every_price():
    n, rare = 200, 1e-19
    P0 = families.birth_death(np.where(np.arange(n) == 0, rare, 0.5), np.zeros(n))
    P0[:-1, -1] += rare
    arm = wr.Arm(P0, np.eye(n)[[0] * n], -np.arange(n), -np.arange(n), discount=1)
    solution, uses = solve_and_count(arm)
    assert Oracle(arm).fault(solution) is None
    assert n / 2 < uses["double policy"] < 1.2 * n and uses["policy"] < n / 2

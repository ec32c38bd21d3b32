"""Indices of ordinary arms, against closed forms and the references."""

import os

import numpy as np
import pytest
import whittle_rs as wr
from helpers import advantage, close, random_parts, run_python
from hypothesis import given
from hypothesis import strategies as st
from whittle_rs import reference

seeds, sizes = st.integers(0, 2**31), st.integers(1, 9)
discounts = st.sampled_from([0.3, 0.8, 0.95, 1.0])
PIVOTING = [
    reference.adaptive_greedy,
    reference.conventional_pivoting,
    reference.reduced_pivoting,
    reference.fast_pivoting,
]
METHODS = ["auto", "fp", "rp", "cp"]
DIRECTIONS = ["top-down", "bottom-up"]


def test_one_state_has_the_reward_gap_per_unit_of_resource():
    for discount in (0, 0.5, 1):
        close(wr.whittle_index([[1]], [[1]], [1], [4], discount=discount, q0=1, q1=3), [1.5])


def test_two_states_match_the_closed_form():
    # A working machine fails with probability 0.4; a failed one costs 4; a repair costs 1.
    index = wr.whittle_index([[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]], [0, -4], -1, discount=0.9)
    # Never repairing is worth these; the top index makes one repair break even.
    failed = -4 / (1 - 0.9)
    working = 0.9 * 0.4 * failed / (1 - 0.9 * 0.6)
    close(index, [-1, -1 + 0.9 * working - failed])


@given(seeds, sizes)
def test_discount_zero_is_myopic(seed, n):
    arrays = random_parts(n, seed)
    close(wr.whittle_index(**arrays, discount=0), arrays["r1"] - arrays["r0"])


@given(seeds, st.integers(1, 6), discounts)
def test_the_references_agree_with_bisection_and_the_core(seed, n, discount):
    arm = wr.Arm(**random_parts(n, seed), discount=discount, q0=0.1, q1=1 + np.arange(n) / n)
    expected = reference.bisection(arm)
    close(wr.solve(arm).index, expected)
    for algorithm in PIVOTING:
        for direction in DIRECTIONS:
            close(algorithm(arm, direction=direction), expected)


@pytest.mark.parametrize("n", [2, 13, 24, 25, 33, 49, 65, 241, 300])
@pytest.mark.parametrize("discount", [0.8, 1.0])
def test_every_method_and_direction_gives_the_same_index(n, discount):
    arm = wr.Arm(**random_parts(n, n), discount=discount)
    expected = reference.fast_pivoting(arm)
    for method in METHODS:
        for direction in DIRECTIONS:
            solution = wr.solve(arm, method=method, direction=direction)
            assert solution.status == (
                wr.Status.UNCHECKED if method == "fp" else wr.Status.INDEXABLE
            )
            close(solution.index, expected)
            assert np.all(np.diff(solution.index[solution.order]) <= 0)


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_a_large_arm_meets_the_optimality_equations(threads):
    arrays = random_parts(1100)
    index = wr.whittle_index(**arrays, discount=0.9, threads=threads)
    for state in (0, 555, 1099):
        gap = advantage(**arrays, discount=0.9, price=index[state])
        assert abs(gap[state]) < 1e-11
        assert np.all(np.delete(np.sign(gap) == np.sign(index - index[state]), state))


@given(seeds, st.integers(1, 40), discounts)
def test_relabelling_states_relabels_the_index(seed, n, discount):
    arrays, order = random_parts(n, seed), np.random.default_rng(seed).permutation(n)
    moved = {key: x[np.ix_(*[order] * x.ndim)] for key, x in arrays.items()}
    close(
        wr.whittle_index(**moved, discount=discount),
        wr.whittle_index(**arrays, discount=discount)[order],
    )


@given(seeds, st.integers(1, 20), discounts, st.sampled_from([1e-200, 1e-12, 3.0, 1e12, 1e200]))
def test_scaling_rewards_scales_the_index(seed, n, discount, scale):
    P0, P1, r0, r1 = random_parts(n, seed).values()
    expected = wr.whittle_index(P0, P1, r0, r1, discount=discount)
    close(wr.whittle_index(P0, P1, scale * r0, scale * r1, discount=discount) / scale, expected)
    close(wr.whittle_index(P0, P1, r0, r1, discount=discount, q1=scale) * scale, expected)


@given(seeds, st.integers(1, 20), discounts)
def test_shifting_rewards_shifts_only_through_their_gap(seed, n, discount):
    P0, P1, *rewards = random_parts(n, seed).values()
    # On a grid of 2⁻¹⁰, so that a shift of 2⁴⁰ rounds nothing.
    r0, r1 = np.round(np.array(rewards) * 1024) / 1024
    expected = wr.whittle_index(P0, P1, r0, r1, discount=discount)
    close(wr.whittle_index(P0, P1, r0 + 2.0**40, r1 + 2.0**40, discount=discount), expected)
    close(wr.whittle_index(P0, P1, r0, r1 + 3, discount=discount), expected + 3)


@pytest.mark.parametrize("n", [1, 4, 20, 150])
def test_rested_arms_match_the_general_algorithm(n):
    _, P, _, r = random_parts(n).values()
    general = wr.Arm(np.eye(n), P, 0.0, r, discount=0.9)
    expected = reference.fast_pivoting(general)
    close(wr.gittins_index(P, r, discount=0.9), expected)
    for arm in (general, wr.Arm.rested(P, r, discount=0.9)):
        for method in METHODS:
            solution = wr.solve(arm, method=method)
            assert solution.indexable and solution.pcl
            close(solution.index, expected)


def test_a_frozen_arm_with_passive_rewards_and_resources():
    arrays = random_parts(20) | {"P0": np.eye(20)}
    for q0 in (0.0, np.linspace(0, 0.05, 20)):
        arm = wr.Arm(**arrays, discount=0.7, q0=q0)
        close(wr.solve(arm).index, reference.adaptive_greedy(arm))


@pytest.mark.parametrize("instructions", ["portable", "avx2"])
def test_lesser_instruction_sets_are_right(instructions):
    script = """
        for n, batch in [(2, 9), (5, 9), (11, 9), (70, 1), (301, 1)]:
            arms = wr.models.random_arm(n, batch=batch, seed=n)
            (P0, P1), r = arms.transitions, arms.rewards[1]
            expected = wr.reference.fast_pivoting(wr.Arm(P0[-1], P1[-1], 0.0, r[-1], discount=0.8))
            assert np.allclose(wr.solve(arms).index[-1], expected, rtol=0, atol=1e-11)
        grid = wr.models.grid_walk(16, discount=0.95, sparse=True)
        assert np.allclose(wr.solve(grid).index, wr.reference.fast_pivoting(grid), rtol=1e-9)
        print(wr._core.SIMD)
    """
    used = run_python(script, env=os.environ | {"WHITTLE_RS_SIMD": instructions}).strip()
    has_it = instructions == "portable" or wr._core.SIMD.startswith("avx")
    assert used == (instructions if has_it else wr._core.SIMD)

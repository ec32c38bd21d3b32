"""Indexable or not: ties, infinite indices and witnesses."""

import numpy as np
import pytest
import whittle_rs as wr
from exact import Exact, halves, rational, tie_disagreement, tying_arm
from helpers import close, confirm, not_indexable, parts
from whittle_rs import reference


@pytest.mark.parametrize("n", [3, 4, 5, 6])
def test_tridiagonal_arms_agree_with_the_reference(n):
    batch = wr.models.random_arm(n, batch=750, bandwidth=1, discount=0.99, seed=n)
    arrays, solutions = parts(batch), wr.solve(batch)
    for k, solution in enumerate(solutions):
        own = {key: x[k] for key, x in arrays.items()}
        try:
            close(solution.index, reference.adaptive_greedy(wr.Arm(**own, discount=0.99)))
        except wr.NotIndexableError:
            assert solution.status == wr.Status.NOT_INDEXABLE
            assert np.isnan(solution.index).all()
            confirm(solution.witness, own, 0.99)
    assert 0 < np.sum(solutions.pcl) < np.sum(solutions.indexable) < 750


@pytest.mark.parametrize("n", [40, 100, 400])
@pytest.mark.parametrize("method", ["auto", "cp"])
def test_witnesses_of_larger_arms_hold(n, method):
    # A little mass everywhere keeps the work dense.
    arrays = parts(wr.models.random_arm(n, bandwidth=1, seed=3))
    for key, block in not_indexable().items():
        arrays[key][:3] = 0
        arrays[key][(slice(3),) * block.ndim] = block
    for key in ("P0", "P1"):
        arrays[key] = 0.9999 * arrays[key] + 0.0001 / n
    for direction in ("top-down", "bottom-up"):
        solution = wr.solve(wr.Arm(**arrays, discount=0.99), method=method, direction=direction)
        confirm(solution.witness, arrays, 0.99)


@pytest.mark.parametrize("start", range(0, 2000, 500))
def test_arms_built_to_tie_match_exact_arithmetic(start):
    assert [found for seed in range(start, start + 500) if (found := tie_disagreement(seed))] == []


@pytest.mark.parametrize("discount", [0.9, 0.98, 0.99])
@pytest.mark.parametrize("direction", ["top-down", "bottom-up"])
def test_twin_states_stay_indifferent_when_the_reference_is_transient(discount, direction):
    # States 0 and 3 are twins under the starting action, and only state 3 is ever returned to.
    # So state 1's choice between them is worth exactly nothing, behind heavy cancellation.
    for seed in range(150):
        random = np.random.default_rng(seed)
        P, r = np.zeros((2, 4, 4)), random.integers(2, size=(2, 4))
        P[:, :, 1:] = halves(random, 2, 4, 3)
        q = 1 + random.integers(3, size=4)
        P[:, 0], r[:, 0], q[0] = P[:, 3], r[:, 3], q[3]
        P[:, 1], r[0, 1] = [[0.5, 0, 0.5, 0], [0, 0, 0.5, 0.5]], r[1, 1]
        # Top-down starts at rest and from the other end.
        q0, order = q * (np.arange(4) == 1), slice(None, None, 1)
        if direction == "top-down":
            P[:, 1], order = P[::-1, 1].copy(), slice(None, None, -1)
        arm = wr.Arm(
            *P[:, order, order], *r[:, order], discount=discount, q0=q0[order], q1=q[order]
        )
        assert Exact.of(arm).disagreement([wr.solve(arm, direction=direction)]) is None


def test_the_minimal_tableau_is_right_on_indexable_arms_that_tie():
    for arm, exact in map(tying_arm, range(2000, 2500)):
        if exact.index() is not None:
            assert exact.disagreement([wr.solve(arm, method="fp")]) is None


@pytest.mark.parametrize("scale", [1e-12, 1e12])
def test_scaling_changes_no_verdict(scale):
    for arm, _ in map(tying_arm, range(400)):
        if arm.discount is not None:
            (r0, r1), (q0, q1), plain = arm.rewards, arm.resources, wr.solve(arm)
            options = {"discount": arm.discount, "q0": q0, "q1": q1}
            scaled = wr.solve(wr.Arm(*arm.transitions, scale * r0, scale * r1, **options))
            assert scaled.status == plain.status
            np.testing.assert_allclose(scaled.index / scale, plain.index, rtol=1e-7, atol=1e-7)


@pytest.mark.parametrize("fine", [1e6, 1e12, 1e18])
def test_one_huge_fine_does_not_blur_the_other_states(fine):
    for seed in range(120):
        arrays = parts(wr.models.random_arm(4, bandwidth=1, seed=seed))
        arrays[("r0", "r1")[seed % 2]][seed % 3] = -fine
        arm = wr.Arm(**arrays, discount=(0.99, 0.9, 1.0)[seed // 40])
        solutions = [wr.solve(arm), wr.solve(arm, direction="bottom-up")]
        assert Exact.of(arm).disagreement(solutions) is None


def test_stages_of_very_different_lengths():
    for seed in range(100):
        random = np.random.default_rng(seed)
        psi = halves(random, 2, 4, 4) * (1 - 2.0 ** -random.choice([1, 20, 40], size=(2, 4, 1)))
        r, q = random.random((2, 4)), (0.0, 1.0)
        solution = wr.solve(wr.Arm.from_transforms(*psi, *r, q0=0, q1=1))
        assert Exact.of_stages(rational(psi), r, q).disagreement([solution]) is None


def test_the_pcl_flag_means_positive_marginal_resources_along_the_path():
    batch = wr.models.random_arm(4, batch=200, bandwidth=1, discount=0.95, seed=1)
    arrays = parts(batch)
    for k, solution in enumerate(wr.solve(batch)):
        arm = wr.Arm(**{key: x[k] for key, x in arrays.items()}, discount=0.95)
        exact, nested = Exact.of(arm), [np.isin(range(4), solution.order[:m]) for m in range(5)]
        positive = all(min(exact.metrics(active)[1][:, 1]) > 0 for active in nested)
        assert solution.pcl == wr.solve(arm, method="rp").pcl == (solution.indexable and positive)


def test_the_short_way_raises_with_the_solution():
    arrays = not_indexable()
    assert Exact.of(wr.Arm(**arrays, discount=0.99)).index() is None
    with pytest.raises(wr.NotIndexableError, match=r"in state .* acting is better") as caught:
        wr.whittle_index(**arrays, discount=0.99)
    confirm(caught.value.solution.witness, arrays, 0.99)
    with pytest.raises(wr.NotIndexableError, match="arm 1 is not") as caught:
        wr.whittle_index(**arrays, discount=[0.1, 0.99])
    assert caught.value.solution[0].indexable


def test_an_index_is_infinite_where_the_advantage_never_changes_sign():
    # In state 0 both actions use the same resource, and nothing else differs but the reward.
    same = np.full((2, 2), 0.5)
    for gain in (1, -1):
        index = wr.whittle_index(same, same, 0, [gain, 2], discount=0.9, q0=[1, 0])
        assert index.tolist() == [gain * np.inf, 2]


def test_an_answer_out_of_reach_is_a_status_and_never_a_number():
    # The true index is 1e400: finite, but beyond any float.
    rare, r = 1e-200, [0, 1e200]
    arrays = {"P0": [[1, 0], [rare, 1]], "P1": [[0, 1], [rare, 1]], "r0": r, "r1": r}
    solution = wr.solve(wr.Arm(**arrays, discount=1))
    assert solution.status == wr.Status.INACCURATE
    assert np.isnan(solution.index).all()
    with pytest.raises(wr.AccuracyError) as caught:
        wr.whittle_index(**arrays, discount=1)
    assert caught.value.solution.status == wr.Status.INACCURATE

"""Batches and lists of arms."""

import tracemalloc

import numpy as np
import pytest
import whittle_rs as wr
from exact import halves
from helpers import close, not_indexable, random_parts


@pytest.mark.parametrize("n", [1, 2, 3, 4, 5, 6, 9, 20, 48, 49])
@pytest.mark.parametrize("count", [1, 7, 8, 9, 33])
def test_each_arm_matches_the_reference(n, count):
    arrays, discount = random_parts(n, batch=count), np.resize([0.9, 1.0, 0.0], count)
    q1 = np.linspace(1, 2, count * n).reshape(count, n)
    index = wr.whittle_index(**arrays, discount=discount, q0=0.25, q1=q1)
    for k in {0, count // 2, count - 1}:
        arm = wr.Arm(*(x[k] for x in arrays.values()), discount=discount[k], q0=0.25, q1=q1[k])
        close(index[k], wr.reference.fast_pivoting(arm))


@pytest.mark.parametrize("discount", [0.5, 0.9, 0.999, 1.0])
@pytest.mark.parametrize("n", [2, 4, 7])
def test_arms_that_tie_get_the_verdict_of_the_general_sweep(discount, n):
    random = np.random.default_rng(n)
    arms = wr.Arm(
        *halves(random, 2, 3000, n, n), *random.integers(2, size=(2, 3000, n)), discount=discount
    )
    together, general = wr.solve(arms), wr.solve(arms, method="cp", direction="bottom-up")
    assert np.array_equal(together.status, general.status)
    assert not np.any(together.status == wr.Status.INACCURATE)
    np.testing.assert_allclose(together.index, general.index, rtol=1e-9, atol=1e-9)


def test_leading_axes_broadcast():
    P0, P1, r0, r1 = random_parts(3, batch=4).values()
    discount = np.array([0.5, 0.9]).reshape(2, 1, 1)
    index = wr.whittle_index(P0[:3, None], P1, r0[0], r1[None], discount=discount)
    assert index.shape == (2, 3, 4, 3)
    for i, j, k in np.ndindex(2, 3, 4):
        close(
            index[i, j, k], wr.whittle_index(P0[j], P1[k], r0[0], r1[k], discount=discount[i, 0, 0])
        )


def test_shared_arrays_are_not_expanded():
    P0, P1, r0, r1 = random_parts(10).values()
    shared = np.broadcast_to(P0.astype(np.float32), (20_000, 10, 10))
    tracemalloc.start()
    index = wr.whittle_index(shared, P1, r0, r1, discount=0.9)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1e6
    close(index[-1], wr.whittle_index(P0, P1, r0, r1, discount=0.9), 1e-5)


@pytest.mark.parametrize("shape", [(0,), (3, 0), (0, 3)])
def test_empty_batches(shape):
    solution = wr.solve(wr.models.random_arm(4, batch=shape))
    assert solution.index.shape == solution.order.shape == (*shape, 4)
    assert solution.status.shape == shape
    assert wr.solve([]) == []


@pytest.mark.parametrize("n", [2, 60])
def test_a_bad_arm_is_named_or_marked(n):
    count = 40_000 // n**2
    arrays, discount = random_parts(n, batch=count), np.full(count, 0.9)
    expected = wr.whittle_index(**arrays, discount=discount)
    arrays["P1"][4, 1, 0], arrays["r0"][-1, 1], discount[7] = -0.5, np.nan, 2
    arm = wr.Arm(**arrays, discount=discount)
    with pytest.raises(wr.ModelError, match=r"^arm 4: P1\[1, 0\] is -0.5"):
        wr.solve(arm)
    solution, bad = wr.solve(arm, errors="status"), np.isin(range(count), [4, 7, count - 1])
    assert np.array_equal(solution.status == wr.Status.INVALID, bad)
    assert np.isnan(solution.index[bad]).all()
    assert np.array_equal(solution.index[~bad], expected[~bad])


@pytest.mark.parametrize(("n", "count"), [(3, 30_000), (90, 9), (300, 2)])
def test_the_thread_count_changes_nothing(n, count):
    arms = wr.models.random_arm(n, batch=count, seed=1)
    for threads in (2, 3):
        close(wr.solve(arms, threads=threads).index, wr.solve(arms, threads=1).index, 1e-13)


def test_a_list_of_different_sizes():
    arms = [
        wr.models.random_arm(n, batch=batch, seed=n) for n, batch in [(2, ()), (9, 3), (70, ())]
    ]
    for arm, solution in zip(arms, wr.solve(arms), strict=True):
        assert np.array_equal(solution.index, wr.solve(arm).index)
    with pytest.raises(wr.ModelError, match="arm 1 of the list: discount is 2"):
        wr.solve([arms[0], wr.models.random_arm(2, discount=2)])
    with pytest.raises(wr.ModelError, match=r"arm\[1\] is a str"):
        wr.solve([arms[0], "arm"])


def test_picking_arms_keeps_their_witnesses():
    solution = wr.solve(wr.Arm(**not_indexable(), discount=[[0.1, 0.99], [0.99, 0.2]]))
    witness = wr.solve(wr.Arm(**not_indexable(), discount=0.99)).witness
    assert solution.witness is None and solution[0, 0].witness is None
    for picked in (
        solution[0, 1],
        solution[1][0],
        solution[:, 0][-1],
        solution[~solution.indexable][1],
    ):
        assert picked.status is wr.Status.NOT_INDEXABLE
        assert picked.witness == witness
    assert [arm.indexable for arm in solution[..., 1]] == [False, True]


def test_reprs_are_short_and_tell():
    arm = wr.models.machine_repair(500, discount=0.9, sparse=True)
    assert repr(arm) == "<Arm: 500 states, sparse, discount 0.9>"
    assert repr(wr.solve(arm)).startswith("<Solution: INDEXABLE, 500 states, index [-5, ")
    assert len(repr(wr.solve(arm))) < 120
    batch = wr.solve(wr.Arm(**not_indexable(), discount=[0.1, 0.99]))
    assert repr(batch) == "<Solution: batch (2,), 3 states, 1 INDEXABLE, 1 NOT_INDEXABLE>"

"""Sparse arms."""

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, confirm, parts
from scipy import sparse
from whittle_rs import models, reference

FORMATS = ["csr", "csc", "coo", "lil", "dok", "dia", "bsr"]


@pytest.mark.parametrize(
    "kind", [f"{name}_{end}" for name in FORMATS for end in ("array", "matrix")]
)
def test_every_format(kind):
    arm = models.admission_control(30, discount=0.9)
    P0, P1 = map(getattr(sparse, kind), arm.transitions)
    close(wr.whittle_index(P0, P1, *arm.rewards, discount=0.9), reference.fast_pivoting(arm))


def test_duplicates_and_unsorted_indices_are_summed_in_a_copy():
    # In int8 the duplicates would overflow.
    data, columns = np.array([100, 50, 100, 100], np.int8), np.array([1, 0, 1, 1], np.int32)
    P0 = sparse.csr_array((data.copy(), columns.copy(), [0, 3, 4]), shape=(2, 2))
    rest = ([[1, 0], [1, 0]], [0, -4], -1)
    expected = wr.whittle_index([[0.2, 0.8], [0, 1]], *rest, discount=0.9)
    close(wr.whittle_index(P0, *rest, discount=0.9, normalize=True), expected)
    assert np.array_equal(P0.data, data) and np.array_equal(P0.indices, columns)


@pytest.mark.parametrize("direction", ["top-down", "bottom-up"])
@pytest.mark.parametrize("discount", [0.95, 1.0])
def test_the_grid_matches_the_reference(direction, discount):
    arm = models.grid_walk(18, discount=discount, sparse=True)
    found = wr.solve(arm, direction=direction).index
    close(found, reference.reduced_pivoting(arm), 1e-9 if discount < 1 else 1e-7)


def test_a_random_pattern_that_fills_in():
    random, n = np.random.default_rng(0), 400
    P0, P1 = (
        sparse.csr_array(random.random((n, n)) * (random.random((n, n)) < 0.05)) for _ in range(2)
    )
    arm = wr.Arm(P0, P1, 0.0, random.random(n), discount=0.8, normalize=True)
    close(wr.solve(arm).index, reference.fast_pivoting(arm))


def test_verdicts_families_and_batches():
    arrays = parts(models.random_arm(500, bandwidth=1, seed=0))
    stored = arrays | {key: sparse.csr_array(arrays[key]) for key in ("P0", "P1")}
    solution = wr.solve(wr.Arm(**stored, discount=[0.3, 0.99]))
    close(solution.index[0], reference.fast_pivoting(wr.Arm(**arrays, discount=0.3)))
    confirm(solution[1].witness, arrays, 0.99)
    repair = models.machine_repair(500, discount=0.9, sparse=True)
    assert wr.solve(repair, family=wr.families.Threshold(range(499, -1, -1))).indexable
    assert (
        wr.solve(repair, family=wr.families.Threshold(range(500))).status
        == wr.Status.OUTSIDE_FAMILY
    )


def test_bad_sparse_values_and_structure_are_named():
    def solve(P):
        return wr.whittle_index(np.eye(3), P, 0, 1, discount=0.9)

    with pytest.raises(wr.ModelError, match=r"P1\[2, 2\] is nan"):
        solve(sparse.dia_array(np.diag([1, 1, np.nan])))
    with pytest.raises(wr.ModelError, match=r"P1\[1, 1\] is 1j"):
        solve(sparse.dia_array(np.diag([1, 1j, 1])))
    with pytest.raises(wr.ModelError, match="P1 row 0 sums to 0"):
        solve(sparse.csr_array((3, 3)))
    broken = sparse.csr_array(np.eye(3))
    broken.indices[1] = 10**6
    with pytest.raises(wr.ModelError, match="P1 is a broken sparse matrix"):
        solve(broken)

"""A hard range of prices costs only that range, and the method that should answer does."""

import numpy as np
import pytest
import scipy.sparse as sp
import whittle_rs as wr
from exact import Exact, halves
from helpers import close
from whittle_rs import models, reference

from zoo import families, published
from zoo.methods import solve_and_count
from zoo.optimality import residual
from zoo.oracle import Oracle
from zoo.specimens import SMOOTHING, smoothed


def policies(uses):
    return sum(count for name, count in uses.items() if name.endswith("policy"))


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("direction", ["top-down", "bottom-up"])
@pytest.mark.parametrize("smooth", [False, True])
@pytest.mark.parametrize("family", [published.batch_arrivals, published.climbing_walk])
def test_the_error_estimate_does_not_grow_on_a_well_conditioned_arm(
    family, smooth, direction, seed
):
    arm = family(np.random.default_rng(seed), 300, 0.95)
    arm = smoothed(arm) if smooth else arm
    solution, uses = solve_and_count(arm, direction=direction)
    assert set(uses) == {"sweep"} and uses["sweep"] <= 2
    assert residual(arm, solution.index, 4) < 1e-9


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize(
    "family", [published.climbing_walk, published.thermostat, families.drifting_walk]
)
def test_uniform_moves_are_as_good_as_more_discounting(family, discount):
    made = lambda discount: family(np.random.default_rng(1), 100, discount)  # noqa: E731
    solution, uses = solve_and_count(smoothed(made(discount)))
    assert uses["hub"] == 1
    assert Oracle(made(discount * (1 - SMOOTHING))).fault(solution) is None


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize("family", [families.tangled, families.stiff_rates, families.huge_amounts])
def test_a_hard_arm_stays_sparse_when_it_is_smoothed(family, discount):
    small = smoothed(family(np.random.default_rng(2), 32, discount))
    solution, uses = solve_and_count(small)
    assert uses["hub"] == 1 and Oracle(small).fault(solution) is None
    solution, uses = solve_and_count(smoothed(family(np.random.default_rng(2), 400, discount)))
    assert uses["hub"] == 1 and solution.status <= wr.Status.NOT_INDEXABLE


@pytest.mark.parametrize("sparse", [False, True])
def test_rows_may_be_smoothed_unequally_or_not_at_all(sparse):
    random, n = np.random.default_rng(0), 150
    P0, P1 = published.climbing_walk(random, n, 0.9).transitions
    share = random.uniform(0, 0.3, (n, 1)) * (np.arange(n) % 9 > 0)[:, None]
    P0 = sp.csr_array(P0) if sparse else (1 - share[::-1]) * P0 + share[::-1] / n
    P1, r = (1 - share) * P1 + share / n, np.sqrt(np.arange(n))
    P1[5] = random.dirichlet(np.ones(n))
    solution, uses = solve_and_count(wr.Arm(P0, P1, r, r, discount=0.5))
    dense = wr.Arm(P0.toarray() if sparse else P0, P1, r, r, discount=0.5)
    assert uses["hub"] == 1
    close(solution.index, reference.fast_pivoting(dense))


def test_a_split_does_not_censor_a_state_that_joins_all_the_others():
    n = 1500
    moves = (0.99 * sp.csr_array(P) for P in models.machine_repair(n, discount=0.9).transitions)
    P0, P1 = (
        sp.bmat([[P, np.full((n, 1), 0.01)], [np.full((1, n), 1 / n), None]], "csr") for P in moves
    )
    cost = np.r_[np.arange(n), 0.0]
    arm = wr.Arm(P0, P1, -cost, -cost, discount=0.9, can_act=np.arange(n + 1) < n)
    solution, uses = solve_and_count(arm)
    assert uses == {"sweep": 1}
    close(solution.index, wr.solve(arm, method="rp").index)


@pytest.mark.parametrize("seed", range(4))
def test_policy_iteration_stops_at_a_clear_witness(seed):
    arm = families.tangled(np.random.default_rng(seed), 150, 1.0)
    solution, uses = solve_and_count(arm)
    assert solution.witness and Oracle(arm).fault(solution) is None
    assert policies(uses) < 150


def test_a_sparse_arm_with_growing_costs_is_swept_once_from_the_top():
    arm = models.service_control(900, load=1.25, discount=0.95, sparse=True)
    solution, uses = solve_and_count(arm)
    assert uses == {"sweep": 1}
    assert np.array_equal(solution.index, wr.solve(arm, direction="top-down").index)
    assert not np.array_equal(solution.index, wr.solve(arm, direction="bottom-up").index)


def with_a_flat_advantage(n, seed):
    """A dense arm beside three states, the first of which is indifferent at prices 0.4 to 0.6.

    It chooses between the other two, which absorb, and in one of which acting pays in that range.
    """
    dense = models.random_arm(n, discount=0.5, seed=seed)
    small = np.eye(3)[[1, 1, 2]], np.eye(3)[[2, 1, 2]]
    P0, P1 = (sp.block_diag(pair).toarray() for pair in zip(dense.transitions, small, strict=True))
    return wr.Arm(P0, P1, 0.0, np.r_[dense.rewards[1], 0.625, 0.625, 0.375], discount=0.5), dense


@pytest.mark.parametrize("seed", range(3))
def test_only_a_flat_range_is_left_to_policy_iteration(seed):
    arm, dense = with_a_flat_advantage(200, seed)
    solution, uses = solve_and_count(arm)
    expected = reference.fast_pivoting(dense)
    close(solution.index, np.r_[expected, 0.375, 0.625, 0.375])
    inside = np.count_nonzero((expected > 0.375) & (expected < 0.625))
    assert inside <= uses["policy"] <= inside + 10


@pytest.mark.parametrize("discount", [1 - 1e-6, 1.0])
@pytest.mark.parametrize("success", [1.0, 0.7])
def test_what_a_fined_state_cannot_tell_does_not_blur_the_others(success, discount):
    age = models.age_of_information(12, discount=discount, success=success)
    for seed in range(12):
        random, r0 = np.random.default_rng(seed), -np.arange(12.0)
        r0[[random.integers(1, 3), *random.choice(range(4, 11), 2)]] = -(
            10 ** random.uniform([14, 10, 10], [18, 12, 12])
        )
        arm = wr.Arm(*age.transitions, r0, -np.arange(12.0), discount=discount)
        assert Oracle(arm).fault(wr.solve(arm)) is None, seed


def test_a_split_leaves_only_its_flat_range_to_the_ladder():
    repair = models.machine_repair(3000, discount=0.5, sparse=True)
    small = sp.eye(3, format="csr")[[1, 1, 2]], sp.eye(3, format="csr")[[2, 1, 2]]
    P0, P1 = (sp.block_diag(x, "csr") for x in zip(repair.transitions, small, strict=True))
    r1 = np.r_[np.full(3000, -5.0), 8192, 8192, 4096]
    arm = wr.Arm(P0, P1, np.r_[repair.rewards[0], 0, 0, 0], r1, discount=0.5)
    solution, uses = solve_and_count(arm)
    close(solution.index, np.r_[wr.solve(repair, method="rp").index, 4096, 8192, 4096])
    assert uses["split"] == 1 and uses["gap"] > 0 and policies(uses) < 100


def test_a_dense_sweep_starts_again_where_its_digits_ran_out():
    arm = smoothed(models.machine_repair(12, discount=0.9, cost=100.0 ** np.arange(12)))
    # From both ends, the prices shrink by twenty orders of magnitude towards zero.
    P0, P1 = (np.kron(np.eye(2), P) for P in arm.transitions)
    cost = arm.rewards[0]
    both = wr.Arm(P0, P1, np.r_[cost, np.zeros(12)], np.r_[np.zeros(12), cost], discount=0.9)
    solution, uses = solve_and_count(both)
    assert Oracle(both).fault(solution) is None
    assert uses["sweep"] > 2 and policies(uses) < 12


SEVERAL_CLASSES = [
    published.switching_cost,
    published.stopping,
    published.two_speeds,
    published.thermostat,
    published.closed_classes,
]


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("family", SEVERAL_CLASSES)
def test_several_closed_classes_need_no_more_digits(family, seed):
    small = family(np.random.default_rng(seed), 20, 1.0)
    assert Oracle(small).fault(wr.solve(small)) is None
    solution, uses = solve_and_count(family(np.random.default_rng(seed), 200, 1.0))
    assert solution.status <= wr.Status.NOT_INDEXABLE
    assert "wide policy" not in uses and uses.get("double policy", 0) < 20


def test_states_that_nothing_joins_are_swept_as_arms_of_their_own():
    parts = [models.random_arm(n, discount=1, seed=n) for n in (60, 90, 1)]
    P0, P1 = (sp.block_diag([x.transitions[a] for x in parts]).toarray() for a in (0, 1))
    r1, order = (
        np.concatenate([x.rewards[1] for x in parts]),
        np.random.default_rng(0).permutation(151),
    )
    shuffled = wr.Arm(P0[order][:, order], P1[order][:, order], 0.0, r1[order], discount=1)
    solution, uses = solve_and_count(shuffled)
    close(solution.index, np.concatenate([reference.fast_pivoting(x) for x in parts])[order], 1e-7)
    assert policies(uses) == 0 and solution.pcl


def test_a_dense_project_that_pays_to_start_again_is_swept():
    n, random = 60, np.random.default_rng(0)
    P, r = random.dirichlet(np.ones(n), n), random.random(n)
    P0, P1 = np.kron(np.eye(n), [[1, 0], [1, 0]]), np.kron(P, [[0, 1], [0, 1]])
    solution, uses = solve_and_count(
        wr.Arm(P0, P1, 0.0, (r[:, None] - [0.1, 0]).ravel(), discount=1)
    )
    # Once started, it has its Gittins index.
    close(solution.index[1::2], wr.gittins_index(P, r, discount=1), 1e-7)
    assert policies(uses) < 10


def tiny_arm(seed, discount):
    """Sure moves or halves, and a few distinct rewards, so that closed classes and ties abound."""
    random = np.random.default_rng(seed)
    n = random.integers(2, 6)
    P = halves(random, 2, n, n) if seed % 2 else np.eye(n)[random.integers(n, size=(2, n))]
    P[0] = np.eye(n) if seed % 5 == 0 else P[0]
    return wr.Arm(*P, *random.integers(5, size=(2, n)), discount=discount)


def test_fast_pivoting_is_right_on_indexable_arms_with_several_closed_classes():
    compared = 0
    for arm in (tiny_arm(seed, 1.0) for seed in range(600)):
        if (proven := wr.solve(arm)).indexable:
            compared += 1
            assert Exact.of(arm).disagreement([proven]) is None
            for direction in ("top-down", "bottom-up"):
                close(wr.solve(arm, method="fp", direction=direction).index, proven.index, 1e-7)
    assert compared > 300


@pytest.mark.parametrize("leak", [2.0**-53, 1e-15, 2.0**-48, 1e-13])
def test_a_discount_next_to_1_gives_no_false_witness(leak):
    for seed in range(150):
        random = np.random.default_rng(seed)
        P = np.eye(8)[random.integers(8, size=(2, 8))]
        arm = wr.Arm(*P, *random.integers(5, size=(2, 8)), discount=1 - leak)
        if (solution := wr.solve(arm)).witness:
            assert Oracle(arm).fault(solution) is None, seed


@pytest.mark.parametrize("n", [100, 300, 500])
def test_marginals_beyond_the_range_of_floats_still_give_their_index(n):
    def buffer(n):
        i, eye = np.arange(n), np.eye(n)
        down, r = np.maximum(i - 1, 0), -1.0 * (i == 0)
        P1 = 0.9 * eye[np.minimum(down + 2, n - 1)] + 0.1 * eye[down]
        return wr.Arm(eye[down], P1, r, r, discount=1)

    # What acting gains and what it uses both fall ninefold from state to state.
    short = wr.solve(buffer(16))
    assert Oracle(buffer(16)).fault(short) is None
    close(wr.solve(buffer(n)).index, np.r_[np.full(n - 16, 1.8), short.index], 1e-7)


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize("n", [3, 6])
def test_pcl_does_not_depend_on_the_neighbours_in_a_batch(n, discount):
    random, count = np.random.default_rng(n), 800
    P0, P1 = models.random_arm(n, batch=count, bandwidth=1, seed=random).transitions
    r, can_act = random.random((count, n)), random.random((count, n)) < 0.7

    def pcl(arms):
        return wr.solve(
            wr.Arm(P0[arms], P1[arms], 0.0, r[arms], can_act=can_act[arms], discount=discount)
        ).pcl

    order, together = random.permutation(count), pcl(slice(None))
    assert 0 < together.sum() < count and np.array_equal(pcl(order), together[order])
    assert [pcl(k) for k in range(count)] == together.tolist()


def test_a_discount_near_1_is_still_split():
    arm = models.machine_repair(6000, discount=0.9997, sparse=True)
    solution, uses = solve_and_count(arm)
    assert uses == {"split": 1} and residual(arm, solution.index, 5) < 1e-9


@pytest.mark.parametrize("at_most", [False, True])
@pytest.mark.parametrize("budget", [0.0, 0.01, 0.3, 1.7, 3.0])
def test_the_bound_of_large_arms_is_that_of_their_whole_frontiers(budget, at_most):
    repair = models.machine_repair(1500, discount=0.9, sparse=True)
    arms = [models.age_of_information(2000, discount=0.9, success=0.7, sparse=True), repair]
    arms.append(models.random_arm(4, discount=0.9, seed=0))
    assert solve_and_count(repair)[1] == {"split": 1}
    frontiers = [wr.frontier(arm) for arm in arms]
    prices = np.concatenate([x.prices for x in frontiers] + [[0.0]])[:, None]
    dual = (
        sum((x.reward - prices * x.resource).max(axis=1) for x in frontiers)
        + prices[:, 0] * budget * 10
    )
    found = wr.relaxation(arms, budget, at_most=at_most)
    close(found.value, dual[(prices[:, 0] >= 0) | (not at_most)].min())


def replacement(seed, n, discount, sparse):
    """A machine wears at rest. Acting, or wearing out, brings one whose age is random."""
    random, i = np.random.default_rng(seed), np.arange(n)
    new = random.dirichlet(np.ones(n)) * (random.random(n) < 0.7)
    P0 = families.birth_death(random.uniform(0.2, 0.9, n), np.zeros(n))
    P0[-1], P1 = new, np.tile(new, (n, 1))
    P1[3] = np.eye(n)[1]
    P0, P1 = (sp.csr_array(P) if sparse else P for P in (P0, P1))
    cost, can_act = np.sort(random.random(n)), i != 5
    return wr.Arm(P0, P1, -cost, -cost - 1, discount=discount, can_act=can_act, normalize=True)


@pytest.mark.parametrize("seed", range(6))
def test_a_row_that_many_states_share_is_given_to_a_hub(seed):
    oracle = Oracle(replacement(seed, 34, 1.0, sparse=False))
    for sparse in (False, True):
        solution, uses = solve_and_count(replacement(seed, 34, 1.0, sparse))
        assert uses["hub"] == 1 and oracle.fault(solution) is None


def test_a_row_that_is_only_nearly_the_shared_one_stays_as_it_is():
    P0, P1 = (P.copy() for P in replacement(0, 1200, 0.9, sparse=False).transitions)
    P1[9, np.flatnonzero(P1[9])[-2:]] = P1[9, np.flatnonzero(P1[9])[:-3:-1]]
    arm = wr.Arm(P0, P1, -np.sqrt(np.arange(1200)), -30.0, discount=0.9, normalize=True)
    solution, uses = solve_and_count(arm)
    assert uses["hub"] == 1
    close(solution.index, wr.solve(arm, method="rp").index)


def test_a_smoothed_arm_keeps_its_hub_if_its_rows_are_also_alike():
    arm = smoothed(models.machine_repair(60, discount=1))
    solution, uses = solve_and_count(arm)
    assert uses["hub"] == 1
    assert Oracle(models.machine_repair(60, discount=1 - SMOOTHING)).fault(solution) is None


def test_the_arrivals_of_a_deadline_arm_are_given_to_a_hub():
    arm = models.deadline_scheduling(9, 6, discount=1)
    solution, uses = solve_and_count(arm)
    assert uses["hub"] == 1 and Oracle(arm, decimal=True).fault(solution) is None


def test_marginals_put_down_to_rounding_do_not_lead_policy_iteration_in_a_circle():
    """At a price of -3e14 times the largest reward, marginal resources of 1e-17 decide actions."""
    arm = smoothed(families.huge_amounts(np.random.default_rng([5, 8]), 600, 1.0))
    solution, uses = solve_and_count(arm)
    assert solution.witness and policies(uses) < 1000
    # Smoothing by 1% is the same as a discount of 0.99.
    oracle = Oracle(families.huge_amounts(np.random.default_rng([5, 8]), 600, 1 - SMOOTHING))
    assert oracle.fault(solution) is None

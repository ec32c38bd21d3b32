"""`evaluate` and `frontier`."""

import itertools

import numpy as np
import pytest
import whittle_rs as wr
from exact import EPSILON, tying_arm
from helpers import advantage, close, not_indexable, parts, random_parts


def test_metrics_match_exact_arithmetic():
    for seed in range(300):
        arm, exact = tying_arm(seed)
        active = np.random.default_rng(seed).random(arm.n_states) < 0.5
        totals, marginals = exact.metrics(active)
        totals, marginals = (
            (totals * (EPSILON if exact.limit else 1)).astype(float),
            marginals.astype(float),
        )
        marginals[np.abs(marginals) > 1e20] *= np.inf
        found = wr.evaluate(arm, active)
        close(np.transpose([found.reward, found.resource]), totals, 1e-8)
        close(np.transpose([found.marginal_reward, found.marginal_resource]), marginals, 1e-8)


@pytest.mark.parametrize("seed", range(5))
def test_the_decomposition_identities_of_lemma_3(seed):
    random, arrays, n = np.random.default_rng(seed), random_parts(6, seed), 6
    arm = wr.Arm(**arrays, discount=0.9, q0=random.random(n), q1=1 + random.random(n))
    start, (inside, other) = random.dirichlet(np.ones(n)), random.random((2, n)) < 0.5
    P = np.where(other[:, None], arrays["P1"], arrays["P0"])
    occupation = start @ np.linalg.inv(np.eye(n) - 0.9 * P)
    weights = occupation * (other.astype(int) - inside)
    here, there = wr.evaluate(arm, inside), wr.evaluate(arm, other)
    close(start @ there.resource, start @ here.resource + weights @ here.marginal_resource)
    close(start @ there.reward, start @ here.reward + weights @ here.marginal_reward)


def test_continuous_time_totals_solve_the_resolvent():
    P0, P1, r0, r1 = random_parts(4).values()
    Q0, Q1 = 30 * (P0 - np.eye(4)), 30 * (P1 - np.eye(4))
    found = wr.evaluate(wr.Arm.continuous(Q0, Q1, r0, r1, rate=0.2), np.ones(4, bool))
    close(found.reward, np.linalg.solve(0.2 * np.eye(4) - Q1, r1))
    close(found.resource, np.full(4, 5.0))


def test_a_large_sparse_policy_is_evaluated():
    active = np.arange(400) > 150
    P0, P1, r0, _ = parts(wr.models.grid_walk(20, discount=0.95)).values()
    expected = np.linalg.solve(np.eye(400) - 0.95 * np.where(active[:, None], P1, P0), r0)
    close(wr.evaluate(wr.models.grid_walk(20, discount=0.95, sparse=True), active).reward, expected)


def test_the_frontier_is_the_hull_of_all_policies():
    for arm, exact in map(tying_arm, range(300)):
        n, found = arm.n_states, wr.frontier(arm)
        totals = [
            exact.metrics(policy)[0].sum(axis=0) for policy in itertools.product((0, 1), repeat=n)
        ]
        points = (np.array(totals) * (EPSILON if exact.limit else 1) / n).astype(float)
        assert np.all(np.diff(found.prices) < 0)
        for price in (-50, -0.37, 0.21, 0.83, 50):
            corner, size = np.sum(found.prices > price), np.abs(points).max() * 50
            best = found.reward[corner] - price * found.resource[corner]
            assert best == pytest.approx(np.max(points @ [1, -price]), abs=1e-9 * size)
            assert found.policy(price).tolist() == [x > 0 for x in exact.advantage(price)]


@pytest.mark.parametrize(
    "arrays", [not_indexable(), parts(wr.models.random_arm(300, bandwidth=1, seed=2))]
)
def test_the_frontier_of_an_arm_with_no_index(arrays):
    arm = wr.Arm(**arrays, discount=0.99)
    assert not wr.solve(arm).indexable
    found = wr.frontier(arm, initial=1)
    middles = (found.prices[1:] + found.prices[:-1]) / 2
    for k in range(0, middles.size, 1 + middles.size // 8):
        active = found.policy(middles[k])
        assert np.array_equal(active, advantage(**arrays, discount=0.99, price=middles[k]) > 0)
        close(found.reward[k + 1], wr.evaluate(arm, active).reward[1], 1e-8)


def test_bad_masks_and_starts_are_named():
    arm = wr.models.machine_repair(3, discount=0.9)
    for call, message in [
        (lambda: wr.evaluate(arm, [0, 1, 2]), "boolean mask"),
        (lambda: wr.evaluate(arm, [True]), r"active has shape \(1,\)"),
        (lambda: wr.frontier(arm, 3), "initial is 3"),
        (lambda: wr.frontier(arm, [0.5, 0.2, 0.2]), "sum of initial"),
        (lambda: wr.frontier(arm, [1.5, -0.5, 0]), r"initial\[1\]"),
        (lambda: wr.frontier(arm).policy(np.nan), "price is nan"),
        (lambda: wr.frontier(wr.models.random_arm(2, batch=2)), "one arm"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            call()

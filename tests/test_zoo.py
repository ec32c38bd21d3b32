"""A quick sample of the zoo against its oracle. `make exhaustive` checks 20,000 larger arms."""

import numpy as np
import pytest
import whittle_rs as wr

from zoo.families import equal_resources
from zoo.methods import solve_and_count
from zoo.oracle import Oracle
from zoo.specimens import DISCOUNTS, FAMILIES, side_by_side, specimen

ROUNDS = 3 * len(DISCOUNTS)
# Nearly every arm of these families fails the error test of the lanes, or has an infinite index.
BEYOND_THE_LANES = ("stiff_rates", "huge_amounts", "tangled", "equal_resources")
EACH_FAMILY = pytest.mark.parametrize(
    "place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__
)


def sample(place, most_states, rounds=ROUNDS):
    for seed in range(place, rounds * len(FAMILIES), len(FAMILIES)):
        one = specimen(seed, most_states)
        yield seed, one.arm, Oracle(one.arm, one.decimal)


def within_promise(found, expected, oracle, scale):
    finite = np.isfinite(expected)
    allowed = oracle.promise * np.maximum(np.abs(expected), scale)[finite]
    errors = np.abs(found[finite] - expected[finite])
    return np.array_equal(found[~finite], expected[~finite]) and np.all(errors <= allowed)


@EACH_FAMILY
def test_indices_and_verdicts(place):
    for seed, arm, oracle in sample(place, 90):
        runs = oracle.runs()
        ways = [{}, {"direction": "bottom-up"}, {"method": "rp"}, {"method": "cp"}]
        if wr.solve(arm).indexable:
            ways += [{"method": "fp"}, {"method": "fp", "direction": "bottom-up"}]
        for way in ways:
            assert oracle.fault(wr.solve(arm, **way), runs) is None, (seed, way)


@pytest.mark.parametrize("fine", [1e12, 2.5202e17, 1e22])
@pytest.mark.parametrize("discount", [0.9, 1 - 1e-9, 1.0])
def test_fast_pivoting_beside_two_huge_fines(fine, discount):
    for wear in (0.2, 0.5, 1.0):
        cost = np.arange(14.0) ** 2
        cost[[5, 7]] = 3.3467e8, fine
        moves = wr.models.machine_repair(14, wear=wear, discount=discount).transitions
        arm = wr.Arm(*moves, -cost, -5, discount=discount)
        if wr.solve(arm).indexable:
            for way in ("top-down", "bottom-up"):
                assert Oracle(arm).fault(wr.solve(arm, method="fp", direction=way)) is None


@pytest.mark.parametrize("discount", [0.3, 0.5, 0.9])
def test_equal_resources_where_the_price_is_hardly_felt(discount):
    for seed in range(12):
        arm = equal_resources(np.random.default_rng(seed), 40 + 10 * seed, discount)
        solution = wr.solve(arm)
        assert Oracle(arm).fault(solution) is None, seed
        assert wr.decide(arm, [1, arm.n_states // 2, arm.n_states - 1], 3).shape == (3,)


@EACH_FAMILY
def test_a_batch_is_right_whether_the_lanes_answer_or_pass_it_on(place):
    answered = 0
    for seed, arm, oracle in [*sample(place, 90), *sample(place, 16, rounds=24)]:
        batch, uses = solve_and_count(side_by_side(arm))
        assert oracle.fault(batch[7]) is None, seed
        answered += "lanes" in uses
    assert answered >= (0 if FAMILIES[place].__name__ in BEYOND_THE_LANES else 4)


@EACH_FAMILY
def test_the_metrics_of_any_policy(place):
    for seed, arm, oracle in sample(place, 60):
        random, n = np.random.default_rng(seed), arm.n_states
        own, resources = oracle.scales() * oracle.most_resources(), oracle.most_resources()
        free = oracle.allowed.all(axis=0)
        # A continuous-time arm's marginals are for a stage at its fastest rate.
        stage = 1 if arm.rate is None else 1 / (arm.rate - min(m.min() for m in arm.transitions))
        for active in (np.arange(n) >= random.integers(n), random.random(n) < 0.5):
            active = np.where(free, active, oracle.allowed[1])
            (F, G, f, g), found = oracle.metrics(active), wr.evaluate(arm, active)
            time = 1 if oracle.average else 1 / float(oracle.leak)
            assert within_promise(found.reward, F, oracle, time * own.min()), seed
            assert within_promise(found.resource, G, oracle, time * resources.min()), seed
            assert within_promise(
                found.marginal_reward[free] / stage, f[free], oracle, own[free]
            ), seed
            # In the long run a huge resource is felt everywhere, and so is its rounding.
            g[
                (found.marginal_resource == 0) & oracle.average & (abs(g) < 1e-16 * resources.max())
            ] = 0
            assert within_promise(found.marginal_resource / stage, g, oracle, resources), seed


@EACH_FAMILY
def test_the_corners_of_the_frontier(place):
    for seed, arm, oracle in sample(place, 40):
        found = wr.frontier(arm, initial=1)
        prices = np.r_[np.inf, found.prices, -np.inf]
        time = 1 if oracle.average else 1 / float(oracle.leak)
        least = time * np.min(
            [oracle.scales(), np.ones(arm.n_states)] * oracle.most_resources(), axis=1
        )
        for k in {0, 1 % found.reward.size, found.reward.size // 2, found.reward.size - 1}:
            expected = oracle.metrics(found.policy(prices[k + 1]))[:2, 1]
            corner = np.array([found.reward[k], found.resource[k]])
            assert within_promise(corner, expected, oracle, least), (seed, k)


def test_the_oracle_notices_a_wrong_index_a_missed_violation_and_a_false_witness():
    arm = wr.models.machine_repair(6, discount=1)
    oracle, right = Oracle(arm), wr.solve(arm)
    status, pcl = np.array(0, np.uint8), np.array(False)
    assert "state 1" in oracle.fault(
        wr.Solution(right.index * [1, 1 + 1e-5, 1, 1, 1, 1], status, pcl, {})
    )
    assert oracle.fault(wr.Solution(right.index, status + 1, pcl, {0: wr.Witness(2, 50.0, -50.0)}))
    runs = oracle.runs()
    runs[3] += [(-1000.0, -1)]
    assert "state 3" in oracle.fault(right, runs)


@EACH_FAMILY
def test_stopping_at_a_price_changes_no_index_above_it(place):
    for seed in range(place, 24 * len(FAMILIES), len(FAMILIES)):
        arm = specimen(seed).arm
        whole, oracle = wr.solve(arm), Oracle(arm)
        finite = whole.index[np.isfinite(whole.index)]
        for price in (0.0, np.median(finite)) if finite.size else ():
            found, expected = (
                wr.solve(arm, lowest_price=price).index,
                np.where(oracle.allowed[1], np.maximum(whole.index, price), -np.inf),
            )
            assert within_promise(found, expected, oracle, 2 * oracle.scales()), seed

"""Large sparse arms, whose prices are split; and small ones with shrunken leaves."""

from collections import Counter

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, confirm, parts
from whittle_rs import holding, models

from zoo.methods import solve_and_count
from zoo.optimality import residual
from zoo.specimens import FAMILIES
from zoo.split import outcome, split


def test_the_zoo_agrees_with_its_oracle():
    counts = Counter(outcome(seed, 60)[1] for seed in range(9 * len(FAMILIES)))
    assert counts["wrong"] == 0 and counts["INDEXABLE"] > 100 and counts["NOT_INDEXABLE"] > 10
    assert counts["declined"] < 15 and counts["INACCURATE"] == 0


LARGE = {
    "admission": lambda: models.admission_control(6000, discount=0.99, sparse=True),
    "service": lambda: models.service_control(6000, discount=0.99, sparse=True),
    "overload": lambda: models.admission_control(6000, load=2, discount=0.9, sparse=True),
    "repair": lambda: models.machine_repair(6000, discount=0.95, sparse=True),
    "grid": lambda: models.grid_walk(50, discount=0.95, sparse=True),
    "bernoulli": lambda: models.beta_bernoulli(80, discount=0.9, sparse=True),
}


@pytest.mark.parametrize("name", LARGE)
def test_large_arms_meet_the_optimality_equations(name):
    arm = LARGE[name]()
    solution = split(arm, 200, threads=2)
    assert solution.indexable
    assert residual(arm, solution.index, 5) < 1e-9
    close(wr.solve(arm).index, solution.index, 1e-7)


@pytest.mark.parametrize("n, load", [(3000, 0.5), (5000, 0.5), (4000, 0.8)])
def test_a_boundary_that_creeps_along_a_queue_does_not_use_up_the_split(n, load):
    arm = models.service_control(n, load=load, discount=0.999, sparse=True)
    solution, uses = solve_and_count(arm)
    assert uses["split"] == 1 and uses.get("gap", 0) <= 1
    close(solution.index, wr.solve(arm, method="rp").index, 2e-9)


def test_the_residual_notices_a_wrong_index():
    arm = models.machine_repair(50, discount=0.9, sparse=True)
    assert residual(arm, wr.solve(arm).index * (1 + 1e-6), 5) > 1e-9


def test_a_large_age_arm_has_its_closed_form_and_reports_progress():
    n, beta, seen = 30_000, 0.99, []
    arm = models.age_of_information(n, discount=beta, sparse=True)
    solution, age = wr.solve(arm, progress=lambda *x: seen.append(x)), np.arange(1, n)
    close(solution.index[:-1], beta / (1 - beta) * (age - beta * (1 - beta**age) / (1 - beta)))
    assert solution.pcl and seen == sorted(seen) and seen[-1] == (n, n)


def test_a_split_can_be_stopped():
    with pytest.raises(wr.TimeLimitError):
        wr.solve(models.grid_walk(300, discount=0.95, sparse=True), timeout=0.5)


@pytest.mark.parametrize("seed", range(3))
def test_a_witness_and_a_lowest_price(seed):
    arm = models.random_arm(400, bandwidth=1, discount=0.99, seed=seed)
    confirm(split(arm, 20).witness, parts(arm), 0.99)
    arm = models.random_arm(400, bandwidth=2, discount=0.5, seed=seed)
    whole = wr.reference.reduced_pivoting(arm)
    for lowest in (-9.0, np.sort(whole)[100], 0.6, 9.0):
        close(split(arm, 20, lowest_price=lowest).index, np.maximum(whole, lowest))


@pytest.mark.parametrize("seed", range(20))
def test_holding_times_resources_and_forbidden_actions(seed):
    random, n = np.random.default_rng(seed), 60
    P0, P1, _, r = parts(models.random_arm(n, bandwidth=2, seed=seed)).values()
    forbidden = random.integers(10, size=n)
    laws = {f"holding{a}": holding.Exponential(random.uniform(0.5, 2, n)) for a in (0, 1)}
    arm = wr.Arm.semi_markov(
        P0, P1, r / 3, r, **laws, rate=10.0 ** -(seed % 2), q0=0.1, q1=1 + random.random(n),
        can_act=forbidden > 0, can_rest=forbidden < 9,
    )  # fmt: skip
    found, expected = split(arm, 6), wr.solve(arm, method="cp")
    assert found.status == expected.status and found.pcl <= expected.pcl
    np.testing.assert_allclose(found.index, expected.index, atol=1e-9)

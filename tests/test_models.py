"""Each ready-made model against a closed form or an independent computation."""

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close
from whittle_rs import models


def index(arm):
    return wr.solve(arm).index


def test_machine_repair_balances_two_renewal_cycles():
    # Repairing at level k: a cycle spends 1/wear steps at each lower level, then one repairing.
    wear, k = 0.4, np.arange(1, 12)
    steps, running = 1 + k / wear, np.cumsum((k - 1) ** 2) / wear
    gain, share = -(running + 5) / steps, 1 / steps
    close(index(models.machine_repair(12, discount=1))[1:11], np.diff(gain) / np.diff(share), 1e-7)


@pytest.mark.parametrize("load", [0.5, 1.0])
def test_admission_control_balances_two_finite_queues(load):
    # Rejecting from k jobs on makes an M/M/1/k queue.
    laws = [load ** np.arange(k + 1) / np.sum(load ** np.arange(k + 1)) for k in range(6)]
    holding, full = [law @ np.arange(law.size) for law in laws], [law[-1] for law in laws]
    found = index(models.admission_control(80, load=load, discount=1))
    close(found[:5], -np.diff(holding) / np.diff(full), 1e-7)


def test_service_control_tends_to_the_c_mu_rule():
    # Far from both ends, a service saves one unit of holding cost for ever after.
    found = index(models.service_control(200, load=0.5, discount=0.8))
    close(found[[0, 100]], [0, 2 / 3 * 0.8 / 0.2])


def test_the_age_index_on_an_unreliable_channel():
    p, age = 0.7, np.arange(1, 11)
    found = index(models.age_of_information(80, success=p, discount=1))
    close(found[:10], p * age * (age + (2 - p) / p) / 2, 1e-7)


def test_the_channel_index_from_threshold_cycles():
    p01, p11 = np.array([0.2, 0.1]), np.array([0.8, 0.6])
    arm = models.belief_chain(p01, p11, 40, discount=1)
    found = index(arm)
    for k in range(2):
        # After a bad look, wait w − 1 steps and look again; after a good one, keep looking.
        wait = np.arange(1, 8)
        belief = p01[k] * (1 - (p11[k] - p01[k]) ** wait) / (1 - p11[k] + p01[k])
        good_looks = belief / (1 - p11[k])
        gain, share = good_looks / (wait + good_looks), (1 + good_looks) / (wait + good_looks)
        close(arm.rewards[1][k, :7], belief)
        close(found[k, :6], np.diff(gain) / np.diff(share), 1e-7)
        close(found[k, 40], p11[k], 1e-7)


def test_a_collapsing_bandit_gains_only_from_its_intervention():
    close(index(models.belief_chain(0.2, 0.8, 40, discount=0.5, collapsing=True)), np.zeros(80))
    # Acting adds 0.1 to the next belief whatever is seen, and that decays by 0.6 a step.
    helped = models.belief_chain(
        0.2, 0.8, 40, discount=0.5, collapsing=True, active_p01=0.3, active_p11=0.9
    )
    close(index(helped), np.full(80, 0.5 * 0.1 / (1 - 0.5 * 0.6)))


@pytest.mark.parametrize("discount", [0.9, 0.999, 1.0])
def test_the_deadline_index_is_the_margin_plus_the_fine_avoided(discount):
    t, w = np.divmod(np.arange(13 * 10), 10)
    fine = 0.2 * (w - t + 1) ** 2 - 0.2 * (w - t) ** 2
    expected = (t > 0) * (w > 0) * (0.5 + (w >= t) * discount ** (t - 1.0) * fine)
    close(index(models.deadline_scheduling(discount=discount)), expected)


@pytest.mark.parametrize("sparse", [False, True])
def test_the_bernoulli_gittins_index_by_calibration(sparse):
    discount, depth = 0.9, 25

    def pulls_first(retirement):
        value = None
        for d in range(depth, -1, -1):
            mean = (1 + np.arange(d + 1)) / (2 + d)
            future = (
                mean / (1 - discount) if d == depth else mean * value[1:] + (1 - mean) * value[:-1]
            )
            pull = mean + discount * future
            value = np.maximum(pull, retirement / (1 - discount))
        return pull[0] > retirement / (1 - discount)

    found = index(models.beta_bernoulli(depth, discount=discount, sparse=sparse))[0]
    assert pulls_first(found - 1e-9) and not pulls_first(found + 1e-9)


def test_the_smallest_grid_by_hand():
    arm = models.grid_walk(2, discount=0.9)
    walk = np.array([[2, 1, 1, 0], [1, 2, 0, 1], [1, 0, 2, 1], [0, 1, 1, 2]]) / 4
    cost = -np.sqrt([0, 1, 1, 2])
    close(
        index(arm),
        wr.reference.bisection(wr.Arm(walk, np.eye(4)[[0] * 4], cost, cost, discount=0.9)),
    )


def test_random_arms_are_the_papers():
    weights = np.random.default_rng(3).random((2, 4, 4))
    arm = models.random_arm(4, seed=3)
    close(np.array(arm.transitions), weights / weights.sum(axis=2, keepdims=True))
    assert (arm.discount, arm.rewards[0]) == (0.8, 0.0)
    assert np.count_nonzero(models.random_arm(5, bandwidth=1).transitions[0]) == 13


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: models.machine_repair(0, discount=1), "n is 0"),
        (lambda: models.machine_repair(3, discount=1, wear=2), "wear is 2"),
        (lambda: models.machine_repair(3, discount=1, cost=[1]), "cost has shape"),
        (lambda: models.admission_control(3, discount=1, load=-1), "load is -1"),
        (lambda: models.belief_chain([0.1, 7], 0.5, discount=1), r"p01\[1\] is 7"),
    ],
)
def test_bad_parameters_are_named(make, message):
    with pytest.raises(wr.ModelError, match=message):
        make()


@pytest.mark.parametrize("model", [models.machine_repair, models.service_speeds])
def test_costs_do_not_overflow_where_the_default_integer_has_32_bits(model, monkeypatch):
    arange = np.arange
    monkeypatch.setattr(np, "arange", lambda *ends, dtype=np.int32: arange(*ends, dtype=dtype))
    assert model(50_000, discount=0.9, sparse=True).rewards[0][-1] == -(49_999**2)

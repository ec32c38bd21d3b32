"""The average criterion as the vanishing-discount limit."""

import numpy as np
import pytest
import whittle_rs as wr
from exact import Exact
from helpers import close, random_parts
from queues import limit_index
from whittle_rs import models

QUEUES = [models.admission_control, models.service_control]


@pytest.mark.parametrize("n", [2, 40, 1000])
def test_the_age_index_on_a_reliable_channel(n):
    # At the cap the age stops growing, so the last state repeats the one before.
    age = np.minimum(np.arange(1, n + 1), n - 1)
    close(wr.solve(models.age_of_information(n, discount=1)).index, age * (age + 1) / 2, 1e-7)


@pytest.mark.parametrize("model", QUEUES)
@pytest.mark.parametrize("load", [0.5, 1, 2])
@pytest.mark.parametrize(("n", "power"), [(50, 1), (70, 2), (130, 1)])
def test_queues_match_high_precision(model, load, n, power):
    arm = model(n, load=load, discount=1, cost=np.arange(n) ** power)
    expected = limit_index(arm)
    for direction in ("top-down", "bottom-up"):
        close(wr.solve(arm, direction=direction).index, expected, 1e-7)


def test_a_long_overloaded_queue_matches_high_precision():
    arm = models.admission_control(500, load=2, discount=1)
    close(wr.solve(arm).index, limit_index(arm), 1e-7)


@pytest.mark.parametrize("discount", [0.999999, 1 - 1e-12, 1 - 2.0**-53, 1.0])
def test_small_textbook_arms_near_and_at_one(discount):
    arms = [model(6, load=2, discount=discount) for model in QUEUES]
    arms += [
        models.machine_repair(6, discount=discount),
        models.belief_chain(0.2, 0.8, 3, discount=discount),
    ]
    arms += [models.beta_bernoulli(2, discount=discount)]
    for arm in arms:
        assert Exact.of(arm).disagreement([wr.solve(arm)]) is None


@pytest.mark.parametrize("rare", [1e-6, 1e-14, 1e-22, 2.0**-95, 1e-200])
def test_a_large_index_is_told_from_an_infinite_one(rare):
    # One act buys a stay of 1/rare steps in the paying state.
    P0, P1 = [[1, 0], [rare, 1 - rare]], [[0, 1], [rare, 1 - rare]]
    close(wr.whittle_index(P0, P1, [0, 1], [0, 1], discount=1), [1 / rare, 0], 1e-7)


def test_an_index_that_diverges_is_infinite():
    # One action leads to the paying state for ever, and the other stays out of it.
    stay, move = np.eye(2), [[0, 1], [0, 1]]
    assert wr.whittle_index(stay, move, [0, 3], [0, 3], discount=1).tolist() == [np.inf, 0]
    assert wr.whittle_index(move, stay, [0, 3], [0, 3], discount=1).tolist() == [-np.inf, 0]


@pytest.mark.parametrize("n", [6, 200])
def test_two_dense_classes_that_never_meet_keep_their_own_indices(n):
    halves = [random_parts(n, seed) for seed in (1, 2)]
    whole = {key: np.concatenate([half[key] for half in halves]) for key in ("r0", "r1")}
    for key in ("P0", "P1"):
        whole[key] = np.block(
            [[halves[0][key], np.zeros((n, n))], [np.zeros((n, n)), halves[1][key]]]
        )
    expected = [wr.reference.fast_pivoting(wr.Arm(**half, discount=1)) for half in halves]
    close(wr.whittle_index(**whole, discount=1), np.concatenate(expected), 1e-7)


@pytest.mark.parametrize("n", [5, 600])
def test_the_undiscounted_gittins_index_is_the_limit(n):
    _, P, _, r = random_parts(n).values()
    close(wr.gittins_index(P, r, discount=1), wr.gittins_index(P, r, discount=1 - 1e-11), 1e-7)
    # The lowest index is the long-run reward of never stopping.
    stationary = np.linalg.matrix_power(P, 64)[0]
    close(wr.gittins_index(P, r, discount=1).min(), stationary @ r, 1e-7)

"""Acting without an end comes near the bound, even where a ranking by gains is trapped."""

import numpy as np
import pytest
import whittle_rs as wr
from whittle_rs import models
from whittle_rs._policy import traps
from whittle_rs._policy.arguments import read_population
from whittle_rs._policy.endless import Endless

from zoo.horizon import cycling
from zoo.joint import ring

pytestmark = pytest.mark.filterwarnings("error")

LONG = {"horizon": 600, "burn_in": 600, "seed": 0}


def share(arms, budget, copies, policy=None, runs=4, **options):
    """Of the bound, that following the relaxation earns, or another policy."""
    bound = wr.relaxation(arms, budget, copies=copies)
    options = LONG | {"copies": copies, "runs": runs} | options
    return wr.simulate(arms, budget, policy=policy or bound, **options).mean / bound.value


def deciding(arms, budget, **options):
    return lambda step, states: [wr.decide(arms, own, budget, **options) for own in states]


def rule_for(arms, budget, copies=1):
    population = read_population(arms, copies=copies)
    return traps.choose_rule(Endless(population, population.starting_counts(), budget, False)).rule


def shuffled(arm, seed, scale=1.0):
    order = np.random.default_rng(seed).permutation(arm.n_states)
    moves = (np.asarray(P)[np.ix_(order, order)] for P in arm.transitions)
    rewards = (scale * np.broadcast_to(r, arm.n_states)[order] for r in arm.rewards)
    return wr.Arm(*moves, *rewards, discount=arm.discount, normalize=True)


RINGS = [ring(), shuffled(ring(), 1, 1e4), ring(0.1, 0.6, 12), shuffled(ring(0.2, 0.5, 6), 2)]


@pytest.mark.parametrize("arm", RINGS)
@pytest.mark.parametrize("how", ["decide", "replan", "relaxation"])
def test_rings_are_not_trapped(arm, how):
    policy = {"decide": deciding(arm, 50), "replan": "replan", "relaxation": None}[how]
    brief = {"runs": 1, "horizon": 400, "burn_in": 400} if policy else {"runs": 20}
    assert share(arm, 50, 100, policy, **brief) > 0.8


def test_the_ranking_by_gains_is_trapped_on_the_ring():
    """Otherwise the tests above would show nothing."""
    gains = wr.relaxation(ring(), 50, copies=100).priority
    run = wr.simulate(ring(), [50] * 2000, copies=100, policy=gains, runs=4, seed=0)
    assert run.by_step[1000:].mean() < 0.1 * wr.relaxation(ring(), 50, copies=100).value


@pytest.mark.parametrize("seed", range(3))
def test_arms_that_cycle_take_turns(seed):
    arm = shuffled(cycling(), seed)
    assert rule_for(arm, 400, 1000) == "turns"
    assert share(arm, 400, 1000) > 0.98 > share(arm, 400, 1000, "whittle")


def test_a_seed_does_not_upset_the_turns():
    policy = deciding(cycling(), 400, seed=np.random.default_rng(0))
    assert share(cycling(), 400, 1000, policy, runs=1, horizon=150, burn_in=50) > 0.975


def test_a_ring_in_continuous_time():
    Q0, Q1 = (np.asarray(P) - np.eye(8) for P in ring().transitions)
    assert share(wr.Arm.continuous(Q0, Q1, *ring().rewards, rate=0), 50, 100) > 0.8


def test_a_ring_under_a_discount_near_1():
    arm = wr.Arm(*ring().transitions, *ring().rewards, discount=0.999)
    assert share(arm, 50, 100, horizon=None, burn_in=0) > 0.8


def test_a_ring_with_a_needless_third_action():
    (P0, P1), (r0, r1) = ring().transitions, ring().rewards
    arm = wr.MultiActionArm([P0, P1, P1], [r0, r1, r1 - 1], [0, 1, 2], discount=1)
    assert share(arm, 50, 100) > 0.8


def test_rings_that_all_differ_a_little():
    P0, P1 = ring().transitions
    r0, r1 = np.linspace(1, 1.02, 300)[:, None] * np.array(ring().rewards)[:, None]
    assert share(wr.Arm(P0, P1, r0, r1, discount=1), 150, 1) > 0.8


@pytest.mark.parametrize("discount", [0.9, 0.99, 1])
@pytest.mark.parametrize(
    "model",
    [
        lambda **x: models.machine_repair(8, **x),
        lambda **x: models.age_of_information(30, success=0.7, **x),
        lambda **x: models.service_speeds(8, **x),
        lambda **x: models.random_arm(4, batch=200, seed=0, **x),
    ],
)
def test_ordinary_arms_keep_to_the_gains(model, discount):
    arms = model(discount=discount)
    assert rule_for(arms, 50, 1 if arms.batch_shape else 200) == "gains"


def test_a_relaxation_of_other_arms_is_followed_as_it_is():
    """Whoever studies a wrong model must not get the right one's policy."""
    (P0, P1), (r0, r1) = ring().transitions, ring().rewards
    mistaken = wr.relaxation(wr.Arm(P0, P1, r0, r1 + np.arange(8), discount=1), 50, copies=100)
    runs = [
        wr.simulate(ring(), [50] * 200, copies=100, policy=x, runs=2, seed=0)
        for x in (mistaken, mistaken.priority)
    ]
    assert runs[0] == runs[1]


def test_arms_that_no_rule_brings_near_the_bound_are_warned_of():
    """They move in step, and the bound spends two steps' budget in the one where acting pays."""
    swap = [[0, 1], [1, 0]]
    with pytest.warns(wr.WhittleWarning, match="no rule that was tried"):
        wr.decide(wr.Arm(swap, swap, 0, [1, 0], discount=1), [0] * 100, 50)

"""What a simulation records, and how it compares, against chains that are followed by hand."""

import dataclasses
import pickle

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, random_parts
from whittle_rs import models

pytestmark = pytest.mark.filterwarnings("error")

CLOCKS = [{"discount": 0.8}, {"discount": 1.0}, {"rate": 0.4}, {"rate": 0.0}]


def arm_with(clock, n=3, seed=0):
    parts = random_parts(n, seed=seed)
    if "discount" in clock:
        return wr.Arm(**parts, **clock)
    Q0, Q1 = (2 * (parts[name] - np.eye(n)) for name in ("P0", "P1"))
    return wr.Arm.continuous(Q0, Q1, parts["r0"], parts["r1"], **clock)


def length(clock):
    return {"horizon": 300, "burn_in": 30} if 1 in clock.values() or 0 in clock.values() else {}


@pytest.mark.parametrize("clock", CLOCKS, ids=str)
@pytest.mark.parametrize("copies", [[1, 2], [400, 300]])
def test_the_records_add_up_to_the_mean(clock, copies):
    arms = [arm_with(clock, 3, 1), arm_with(clock, 4, 2)]
    budget = sum(copies) // 3
    run = wr.simulate(arms, budget, copies=copies, runs=8, seed=0, **length(clock))
    close([run.by_run.mean(), run.by_arm.sum()], [run.mean] * 2)
    close(run.stderr, run.by_run.std(ddof=1) / 8**0.5)
    assert run.by_run.shape == (8,) and run.by_arm.shape == (2,) and run.states is None
    assert [x.shape for x in run.occupancy] == [(2, 3), (2, 4)]
    close([x.sum() for x in run.occupancy], [1, 1])
    close(np.dot(copies, [x[1].sum() for x in run.occupancy]), budget, 1e-5)
    lasting = 1 / (clock.get("rate", 1 - clock.get("discount", 0)) or 1)
    earned = [(x * arm.rewards).sum() for x, arm in zip(run.occupancy, arms, strict=True)]
    close(np.multiply(copies, earned) * lasting, run.by_arm, 1e-4)
    if "rate" in clock:
        assert run.by_step.shape == (100,)
    if lasting == 1:
        close(run.by_step.mean(), run.mean)
    elif "discount" in clock:
        close(run.by_step @ 0.8 ** np.arange(run.by_step.size), run.mean)


def test_paths_in_steps_earn_what_is_reported_and_move_as_the_arm_does():
    arm = arm_with({"discount": 1.0})
    run = wr.simulate(arm, 2, copies=5, horizon=400, burn_in=9, runs=30, seed=0, paths=True)
    assert run.states.shape == run.actions.shape == (30, 400, 5)
    assert (run.actions.sum(axis=2) == 2).all()
    earned = np.array(arm.rewards)[run.actions, run.states].sum(axis=2)
    close(earned.mean(axis=1), run.by_run)
    close(earned.mean(axis=0), run.by_step)
    index = wr.solve(arm).index[run.states]
    lowest_acting = np.where(run.actions == 1, index, np.inf).min(axis=2)
    assert (lowest_acting >= np.where(run.actions == 0, index, -np.inf).max(axis=2)).all()
    moves = np.zeros((2, 3, 3))
    np.add.at(moves, (run.actions[:, :-1], run.states[:, :-1], run.states[:, 1:]), 1)
    seen = moves.sum(axis=2, keepdims=True)
    assert (np.abs(moves - seen * arm.transitions) <= 2.5 * np.sqrt(seen)).all()


def test_paths_in_time_have_one_move_for_each_event():
    arm = arm_with({"rate": 0.0})
    run = wr.simulate(arm, 2, copies=5, horizon=80, burn_in=5, runs=3, seed=0, paths=True)
    for states, actions, times, mean in zip(
        run.states, run.actions, run.times, run.by_run, strict=True
    ):
        assert ((np.diff(states, axis=0) != 0).sum(axis=1) == 1).all()
        assert (actions.sum(axis=1) == 2).all() and times[0] == 0
        rates = np.array(arm.rewards)[actions, states].sum(axis=1)
        close(rates @ np.diff(times, append=80) / 80, mean)


def test_a_burn_in_is_run_and_not_counted():
    climbing = wr.Arm(*[np.eye(9)[[*range(1, 9), 8]]] * 2, *[np.arange(9)] * 2, discount=0.5)
    run = wr.simulate(climbing, 0, initial=0, burn_in=3, runs=2, policy="random")
    assert run.by_step[:7].tolist() == [3, 4, 5, 6, 7, 8, 8]
    close(run.mean, 3 + 2 + 1.25 + 0.75 + 7 / 16 + 0.5, 1e-5)


def test_a_start_that_still_shows_is_warned_of_and_its_advice_cures_it():
    queue = models.service_control(40, load=0.2, discount=1)
    with pytest.warns(wr.WhittleWarning, match=r"start still shows.*burn_in=\d+") as said:
        wr.simulate(queue, 4, copies=10, horizon=2000, seed=0)
    advice = int(str(said[0].message).split("burn_in=")[1].split()[0])
    run = wr.simulate(queue, 4, copies=10, horizon=2000, burn_in=advice, seed=0)
    settled = wr.simulate(queue, 4, copies=10, horizon=2000, initial=0, burn_in=500, seed=1)
    assert abs((run - settled).mean) < 4 * (run - settled).stderr


@pytest.mark.parametrize("seed", range(20))
def test_a_settled_run_is_not_warned_of(seed):
    arm = arm_with(CLOCKS[1 + 2 * (seed % 2)], 4, seed)
    assert wr.simulate(arm, 1, copies=3, horizon=200, runs=1 + seed, seed=seed).mean > 0


@pytest.mark.parametrize("clock", CLOCKS, ids=str)
def test_random_ties_treat_like_arms_alike(clock):
    arms = [arm_with(clock, 2) for _ in range(3)]
    options = {"policy": [[1.0, 1.0]] * 3, "runs": 400, "seed": 0, **length(clock)}
    with pytest.warns(wr.WhittleWarning, match="ties alone decide"):
        first, fair = (wr.simulate(arms, 1, ties=x, **options) for x in ("first", "random"))
    close([x[1].sum() for x in first.occupancy], [1, 0, 0])
    assert np.allclose([x[1].sum() for x in fair.occupancy], 1 / 3, atol=0.04)


def test_random_ties_are_fair_between_counted_copies():
    arms = [arm_with({"discount": 0.8}, 2) for _ in range(2)]
    run = wr.simulate(arms, 1000, copies=[1000, 3000], ties="random", seed=0)
    assert np.allclose([x[1].sum() for x in run.occupancy], 0.25, atol=0.005)


def test_a_solution_is_a_policy():
    arm, options = models.machine_repair(5, discount=0.9), {"copies": 4, "seed": 0}
    assert wr.simulate(arm, 1, policy=wr.solve(arm), **options) == wr.simulate(arm, 1, **options)
    by_step = wr.simulate(arm, 1, policy=wr.finite_horizon(arm, 6), **options)
    assert by_step == wr.simulate(arm, 1, policy="finite-horizon", horizon=6, **options)
    with pytest.raises(wr.ModelError, match="the Solution has 6 steps"):
        wr.simulate(arm, 1, policy=wr.finite_horizon(arm, 6), horizon=7, **options)


@pytest.mark.parametrize("policy", ["whittle", "lookahead", "random"])
@pytest.mark.parametrize("actions", [2, 3])
def test_counted_copies_earn_what_followed_ones_do(policy, actions):
    arm = models.service_speeds(5, speeds=[0, 0.4, 0.6][:actions], discount=0.7)
    options = {"copies": 300, "policy": policy, "at_most": True, "runs": 60}
    gap = wr.simulate(arm, 70, seed=0, **options) - wr.simulate(
        arm, 70, seed=1, paths=True, **options
    )
    assert abs(gap.mean) < 4 * gap.stderr


def test_a_billion_copies_follow_the_fluid_limit():
    arm, shares, expected = arm_with({"discount": 1.0}), np.full(3, 1 / 3), []
    order = wr.solve(arm).order
    for _ in range(10):
        acting = np.zeros(3)
        acting[order] = np.diff(np.minimum(shares[order].cumsum(), 0.4), prepend=0)
        both = np.array([shares - acting, acting])
        expected.append((both * arm.rewards).sum())
        shares = np.einsum("ai,aij->j", both, np.array(arm.transitions))
    run = wr.simulate(arm, [4 * 10**8] * 10, copies=10**9, runs=2, seed=0, timeout=20)
    close(run.by_step / 1e9, expected, 2e-4)


@pytest.mark.parametrize("uses", [1.0, [1, 2.5, 0.7]])
def test_the_ranking_that_is_kept_between_events_is_that_made_afresh(uses):
    random = np.random.default_rng(0)
    rates = random.random((2, 30, 3, 3)) * (1 - np.eye(3))
    rates -= np.eye(3) * rates.sum(axis=-1, keepdims=True)
    q1 = np.resize(uses, (30, 1)) * np.ones(3)
    arms, table = wr.Arm.continuous(*rates, 0, 1, q1=q1, rate=1), random.normal(size=(30, 3))
    run = wr.simulate(arms, 7, policy=table, at_most=True, runs=1, seed=0, paths=True)
    assert len(run.times[0]) > 200
    for states, actions in zip(run.states[0], run.actions[0], strict=True):
        priorities, left, expected = table[np.arange(30), states], 7 + 1e-9, np.zeros(30, int)
        for k in np.argsort(-priorities):
            expected[k] = priorities[k] > 0 and q1[k, 0] <= left
            left -= expected[k] * q1[k, 0]
        assert actions.tolist() == expected.tolist()


@pytest.mark.parametrize("clock", CLOCKS, ids=str)
@pytest.mark.parametrize("copies", [6, 150])
def test_threads_change_no_bit_of_any_record(clock, copies):
    options = {"copies": copies, "ties": "random", "runs": 24, "seed": 3, **length(clock)}
    one, two = (wr.simulate(arm_with(clock), copies // 3, threads=k, **options) for k in (1, 2))
    for name in ("by_run", "by_arm", "by_step", "occupancy"):
        assert np.array_equal(getattr(one, name), getattr(two, name)), name


def test_runs_with_one_seed_are_paired():
    arms, options = models.machine_repair(5, discount=0.9, wear=[0.2, 0.3, 0.4]), {"runs": 300}
    best, other = (
        wr.simulate(arms, 1, policy=x, seed=0, **options) for x in ("whittle", "lookahead")
    )
    apart = wr.simulate(arms, 1, policy="lookahead", seed=1, **options)
    paired, unpaired = best - other, best - apart
    close(paired.stderr, (best.by_run - other.by_run).std(ddof=1) / 300**0.5)
    close(unpaired.stderr, np.hypot(best.stderr, apart.stderr))
    truth = wr.exact(arms, 1, policy="whittle").value - wr.exact(arms, 1, policy="lookahead").value
    assert abs(paired.mean - truth) < 4 * paired.stderr < 4 * 0.7 * unpaired.stderr
    assert (best - pickle.loads(pickle.dumps(best))) == wr.Difference(0.0, 0.0)


@pytest.mark.parametrize("other", [wr.relaxation, wr.exact])
@pytest.mark.parametrize("horizon", [None, 40])
def test_a_difference_is_per_step_under_the_average_criterion(other, horizon):
    steady = wr.Arm([[1]], [[1]], 1, 3, discount=1)
    run = wr.simulate(steady, 0, copies=2, horizon=40, runs=2)
    result = other(steady, 1, copies=2, horizon=horizon)
    close([(run - result).mean, (result - run).mean], [-2, 2])


def test_a_difference_of_unlike_things_is_refused():
    steady = wr.Arm([[1]], [[1]], 1, 3, discount=1)
    run = wr.simulate(steady, 1, horizon=40, runs=2)
    with pytest.raises(wr.ModelError, match=r"has 40 steps.*has 30"):
        run - wr.relaxation(steady, 1, horizon=30)
    with pytest.raises(TypeError):
        run - 3.0
    assert dataclasses.replace(run, mean=5.0).mean == 5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"burn_in": -1}, "burn_in is -1"),
        ({"burn_in": 2.5}, r"burn_in is 2\.5"),
        ({"burn_in": 2, "budget": [1, 1]}, "burn_in is 2.*by step"),
        ({"ties": "last"}, "ties is 'last'"),
        ({"paths": "yes"}, "paths is 'yes'"),
    ],
)
def test_bad_input_is_named(change, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.simulate(**{"arms": models.random_arm(2), "budget": 1, "copies": 2} | change)


def test_paths_that_cannot_fit_are_refused():
    with pytest.raises(wr.TooLargeError):
        wr.simulate(models.random_arm(2), 1, copies=10**6, horizon=10**6, paths=True)

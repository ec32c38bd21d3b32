"""`decide`, and the policies of `simulate` that plan."""

import itertools
import warnings

import numpy as np
import pytest
import whittle_rs as wr
from helpers import close, not_indexable, random_parts
from whittle_rs import models
from whittle_rs._policy.steps import newton, simplex

from zoo.horizon import cycling, dense

pytestmark = pytest.mark.filterwarnings("error")

MACHINE = wr.Arm([[0.6, 0.4], [0, 1]], [[1, 0], [1, 0]], [0, -4], -1, discount=0.9)


def steady(rewards, resources, **options):
    """One state, and so no future."""
    moves = np.ones((len(rewards), 1, 1))
    return wr.MultiActionArm(moves, np.c_[rewards], resources, discount=0.9, **options)


@pytest.mark.parametrize("horizon", [None, 3])
@pytest.mark.parametrize(
    ("rewards", "resources", "budget", "at_most", "expected"),
    [
        ([0, 1, 10], [0, 1, 5], 4, False, [1, 1, 1, 1]),
        ([0, 1, 10], [0, 1, 5], 7, False, [2, 1, 1, 0]),
        ([0, -1, 10], [0, 1, 5], 7, False, [2, 0, 0, 0]),
        ([0, 3, 4], [0, 1, 2], 6, False, [2, 2, 1, 1]),
        ([0, -1, -3], [0, 1, 2], 2, False, [1, 1, 0, 0]),
        ([0, -1, -3], [0, 1, 2], 2, True, [0, 0, 0, 0]),
        ([0, 0, 0], [0, 1, 2], 5, True, [0, 0, 0, 0]),
        ([0, 2, 1], [0, 0, 1], 0, True, [1, 1, 1, 1]),
        ([0, 1, 2], [0, 0.1, 0.2], 0.3, False, [2, 1, 0, 0]),
        ([0, 1, 3], [0, 1, 2], 99, False, [2, 2, 2, 2]),
    ],
)
def test_jumps_by_hand(rewards, resources, budget, at_most, expected, horizon):
    arm = steady(rewards, resources)
    found = wr.decide(arm, [0] * 4, budget, at_most=at_most, horizon=horizon)
    earned = np.take(rewards, [found, expected]).sum(axis=1)
    assert earned[0] == earned[1] and np.take(resources, found).sum() <= budget + 1e-12
    assert found.tolist() == expected or horizon


@pytest.mark.parametrize("horizon", [None, 40])
def test_many_arms_do_not_act_for_nothing(horizon):
    parts = random_parts(3, batch=50)
    parts["P1"][:, 0], parts["r1"][:, 0] = parts["P0"][:, 0], parts["r0"][:, 0]
    arms, states = wr.Arm(**parts, discount=0.9), np.arange(50) % 3
    actions = wr.decide(arms, states, 45, horizon=horizon, at_most=True)
    assert actions.any() and not actions[states == 0].any()


def test_with_no_future_it_is_the_index_policy():
    arms, states = wr.Arm(**random_parts(4, batch=30), discount=0), np.arange(30) % 4
    for horizon, at_most in itertools.product((None, 5), (False, True)):
        actions = wr.decide(arms, states, 25, horizon=horizon, at_most=at_most)
        chosen = wr.select(wr.solve(arms), states, 25, at_most=at_most)
        assert np.flatnonzero(actions).tolist() == sorted(chosen)


def some_arms(seed):
    """Two to four actions, some forbidden, with uneven resources; or in continuous time."""
    random = np.random.default_rng(seed)
    count, actions, n = random.integers(2, 7), random.integers(2, 5), random.integers(1, 5)
    P = random.random((count, actions, n, n)) ** (1 + 20 * (seed % 2))
    P /= P.sum(axis=-1, keepdims=True)
    q = np.cumsum(random.choice([0, 0.3, 1, 2.5], (count, actions, n)), axis=1)
    q -= q[:, :1] * (seed % 3 > 0)
    allowed = (random.random(q.shape) > 0.3 * (seed % 4 == 0)) | (np.arange(actions) == 1)[:, None]
    r, discount = random.normal(size=q.shape), random.choice([0.7, 1.0])
    if seed % 7 == 0:
        P *= 1 - np.eye(n)
        return wr.MultiActionArm(
            P - P.sum(-1, keepdims=True) * np.eye(n), r, q, rate=0.5, allowed=allowed
        )
    return wr.MultiActionArm(P, r, q, discount=discount, allowed=allowed)


@pytest.mark.parametrize("seed", range(120))
def test_it_never_overspends_or_takes_a_forbidden_action(seed):
    arms, random = some_arms(seed), np.random.default_rng(seed)
    (_, _, q, allowed), (count,) = dense(arms), arms.batch_shape
    groups, states = random.integers(count, size=9), random.integers(arms.n_states, size=9)
    least = np.where(allowed, q, np.inf)[:, groups, states].min(axis=0).sum()
    horizon = None if arms.discount is None or seed % 2 else int(random.integers(1, 6))
    options = {"groups": groups, "horizon": horizon, "at_most": seed % 5 < 2, "seed": seed}
    for budget in (least, least + random.random() * 8, 1000):
        actions = wr.decide(arms, states, budget, **options)
        assert allowed[actions, groups, states].all()
        assert q[actions, groups, states].sum() <= budget * (1 + 1e-9)
    if least > 0:
        with pytest.raises(wr.ModelError, match="lowest actions use"):
            wr.decide(arms, states, least * 0.99, **options)


def excesses_over_the_bound(seed):
    """By how much each policy that got no warning surely earns more than the bound."""
    arms, at_most = some_arms(seed), seed % 5 < 3
    _, _, q, allowed = dense(arms)
    budget = np.where(allowed, q, np.inf).min(axis=0).mean(axis=-1).sum() + seed % 3 + 0.5
    options = {"at_most": at_most, "horizon": None if arms.discount is None else 4}
    try:
        bound = wr.relaxation(arms, budget, copies=np.ones(arms.batch_shape), **options)
    except wr.ModelError:
        return

    def greedy(step, states):
        return np.where(allowed, dense(arms)[1], -np.inf).argmax(axis=0)[range(len(q[0])), states]

    for policy in (bound, bound.priority, "replan", "myopic", "random", greedy):
        with warnings.catch_warnings(record=True) as said:
            warnings.simplefilter("always")
            warnings.filterwarnings("ignore", "horizon=|the policy's priorities|with at_most")
            runs = 3 if arms.discount is None and isinstance(policy, str) else 30
            run = wr.simulate(arms, budget, policy=policy, runs=runs, seed=seed, **options)
        if not said and runs == 30:
            yield run.total - 4 * run.stderr * 4 ** (arms.discount == 1) - bound.value


def test_no_policy_beats_its_bound_without_a_warning():
    excesses = [x for seed in range(60) for x in excesses_over_the_bound(seed)]
    assert len(excesses) > 80 and max(excesses) <= 1e-6


def test_a_budget_that_is_missed_is_warned_of():
    forced = wr.Arm([[1.0]], [[1.0]], 0, 1, discount=0.9, can_rest=False)
    with pytest.warns(
        UserWarning, match="step 0 of a run the arms used 3 of a budget of 1. .* over"
    ):
        wr.simulate(forced, 1, copies=3, runs=2, policy="random")
    coarse = steady([0, -1, -3], [0, 2, 4])
    with pytest.warns(UserWarning, match="used 2 of a budget of 3. .* under"):
        assert (
            wr.simulate(coarse, 3, copies=2, runs=2).mean > wr.relaxation(coarse, 3, copies=2).value
        )
    wr.simulate(coarse, 4, copies=2, runs=2)
    wr.simulate(coarse, 3, copies=2, runs=2, at_most=True)


@pytest.mark.parametrize("horizon", [None, 30])
def test_a_relaxation_acts_on_its_marginal_state(horizon):
    options = {"copies": 10, "at_most": True, "horizon": horizon}
    bound = wr.relaxation(MACHINE, 2, **options)
    run = wr.simulate(MACHINE, 2, policy=bound, runs=500, seed=0, **options)
    assert 1.04 * bound.value < run.mean < bound.value + 3 * run.stderr
    with pytest.warns(UserWarning, match="pass that itself"):
        wr.simulate(MACHINE, 2, policy=bound.priority, runs=5, seed=0, **options)
    wr.simulate(MACHINE, 2, policy=[0, 1], runs=5, seed=0, copies=10, at_most=True)


def test_planning_again_beats_the_index_where_that_cycles():
    arm, options = cycling(), {"copies": 600, "horizon": 30}
    bound = wr.relaxation(arm, 240, **options)
    whittle, replan, followed = (
        wr.simulate(arm, 240, policy=policy, runs=12, seed=0, **options).total / bound.value
        for policy in ("whittle", "replan", bound)
    )
    assert whittle < 0.97 and 0.988 < replan < 1 and whittle < followed < 1


@pytest.mark.parametrize("timing", [{"discount": 0.9}, {"rate": 0.5}])
def test_a_function_that_ranks_is_that_ranking(timing):
    parts = random_parts(3, batch=4)
    make, eye = (wr.Arm.continuous, np.eye(3)) if "rate" in timing else (wr.Arm, 0)
    arms = make(parts["P0"] - eye, parts["P1"] - eye, parts["r0"], parts["r1"], **timing)
    table, steps = np.random.default_rng(0).random((4, 3)), []

    def best_three(step, states):
        steps.append(step)
        priorities = table[np.arange(8) // 2, states]
        return np.argsort(np.argsort(-priorities, kind="stable"), kind="stable") < 3

    options = {"copies": 2, "runs": 5, "seed": 1}
    ranked = wr.simulate(arms, 3, policy=table, **options)
    assert wr.simulate(arms, 3, policy=best_three, **options) == ranked
    assert steps == list(range(len(steps)))


@pytest.mark.parametrize(
    ("actions", "message"),
    [
        (np.zeros(2), r"has shape \(2,\) at step 0; .* \(3, 2\)"),
        (np.full((3, 2), 0.5), r"\[0, 0\] is 0.5"),
        (-np.eye(3, 2, dtype=np.int8), r"\[0, 0\] is -1"),
        (np.eye(3, 2, k=-1) * 2, r"\[1, 0\] is 2; at step 0, in state 0"),
        (np.eye(3, 2, k=1), r"\[0, 1\] is 1; .* does not have this action"),
        (None, "policy"),
    ],
)
def test_bad_actions_are_named(actions, message):
    arms = wr.Arm(np.ones((2, 1, 1)), [[1.0]], 0, 1, discount=0.9, can_act=[[True], [False]])
    with pytest.raises(wr.ModelError, match=message):
        wr.simulate(arms, 1, policy=lambda step, states: actions, runs=3)
    with pytest.raises(ZeroDivisionError):
        wr.simulate(arms, 1, policy=lambda step, states: 1 / step)


def test_a_relaxation_of_other_arms_is_refused():
    other = models.machine_repair(3, discount=0.9)
    for policy, options, message in (
        (wr.relaxation(other, 1), {}, r"policy.priority has shape \(3,\)"),
        (wr.relaxation(other, 1, horizon=3), {}, r"policy.action_values has shape \(3, 2, 3\)"),
        (wr.relaxation(MACHINE, 1, horizon=3), {"horizon": 4}, "the Relaxation has 3 steps"),
        (wr.relaxation([MACHINE] * 2, 1), {}, "for a list of 2 arms"),
    ):
        with pytest.raises(wr.ModelError, match=message):
            wr.simulate(MACHINE, 1, policy=policy, **options)


def test_states_by_label_in_lists_and_mappings():
    def moves(state, repair):
        return {"up": 1} if repair else {state: 0.6, "down": 0.4} if state == "up" else {state: 1}

    named = wr.Arm.from_function(["up", "down"], moves, cost=lambda s, a: s == "down", discount=0.9)
    odd = wr.Arm(**not_indexable(), discount=0.9)
    assert wr.decide(named, {"ann": "up", "bob": "down"}, 1).tolist() == [0, 1]
    assert wr.decide([odd, named, named], [2, "down", "up"], 1, horizon=5).tolist() == [0, 1, 0]
    assert wr.decide([odd, named], ["up", "down"], 1, groups=[1, 1]).tolist() == [0, 1]
    assert wr.decide(named, [], 1).tolist() == []
    chosen = {wr.decide(named, ["down"] * 3, 1, seed=seed).argmax() for seed in range(20)}
    assert chosen == {0, 1, 2}
    for call, message in (
        (lambda: wr.decide(named, ["left"], 1), r"states\[0\] is 'left'"),
        (lambda: wr.decide(odd, [3], 1), r"states\[0\] is 3"),
        (lambda: wr.decide([odd, odd], [0], 1), "states has 1 items, but arms has 2"),
        (lambda: wr.decide(odd, [0], -1), "budget is -1"),
        (lambda: wr.decide(odd, [0], [1, np.nan]), r"budget\[1\] is nan"),
        (lambda: wr.decide(odd, [0], [1, 1], horizon=3), r"budget has shape \(2,\)"),
        (lambda: wr.decide(odd, [0], 1, terminal=1), "terminal needs a horizon"),
    ):
        with pytest.raises(wr.ModelError, match=message):
            call()


def test_the_end_of_the_programme_changes_the_decision():
    """The first arm pays a step later, and the second at once."""
    slow = wr.Arm([[1, 0], [1, 0]], [[0, 1], [1, 0]], [0, 3], [0, 3], discount=1)
    quick = wr.Arm(np.eye(2), np.eye(2), 0, 1, discount=1)
    for options, expected in (
        ({"horizon": 1}, [0, 1]),
        ({"horizon": 3}, [1, 0]),
        ({"horizon": 1, "terminal": [0, 2]}, [1, 0]),
    ):
        budget = [1, 0, 0][: options["horizon"]]
        assert wr.decide([slow, quick], [0, 0], budget, **options).tolist() == expected


def test_lowest_price_lets_an_arm_without_an_index_be_simulated():
    odd = wr.Arm(**not_indexable(), discount=0.99)
    options, lowest = {"copies": 4, "runs": 3, "seed": 0}, wr.solve(odd).witness.active_price
    with pytest.raises(wr.NotIndexableError):
        wr.simulate(odd, 2, **options)
    index = wr.solve(odd, lowest_price=lowest).index
    assert wr.simulate(odd, 2, lowest_price=lowest, **options) == wr.simulate(
        odd, 2, policy=index, **options
    )
    harmful = steady([0, -1, -3], [0, 1, 2])
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "the policy's priorities")
        close(wr.simulate(harmful, 4, lowest_price=0.5, at_most=True, **options).mean, 0)
    with pytest.raises(wr.ModelError, match="lowest_price is 0"):
        wr.simulate(odd, 2, policy="random", lowest_price=0, **options)


def test_a_plan_that_is_not_solved_closely_is_warned_of(monkeypatch):
    monkeypatch.setattr(simplex, "is_available", lambda: False)
    monkeypatch.setattr(newton, "_LEAST_SOFTNESS", 1.0)
    with pytest.warns(UserWarning, match="could not be solved closely"):
        assert wr.decide(MACHINE, [1, 1, 0], 1, horizon=5).sum() == 1


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("discount", [0.3, 0.9, 1.0])
def test_without_scipy_a_plan_is_as_good_and_gives_no_warning(discount, monkeypatch):
    for seed in range(30):
        arms = wr.models.random_arm(3, batch=6, discount=discount, seed=seed)
        call = (arms, [0, 1, 2] * 2, 2)
        options = {"horizon": 2 + seed, "at_most": seed % 3 == 0}
        by_highs = wr.decide(*call, **options)
        with monkeypatch.context() as patched:
            patched.setattr(simplex, "is_available", lambda: False)
            assert np.array_equal(wr.decide(*call, **options), by_highs), seed

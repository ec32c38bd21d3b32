"""The Gymnasium environment."""

import copy
import pickle

import numpy as np
import pytest
import whittle_rs as wr
from gymnasium.utils.env_checker import check_env
from helpers import run_python
from whittle_rs import models
from whittle_rs.gym import Environment

pytestmark = pytest.mark.filterwarnings("error")
MACHINE = models.machine_repair(4, discount=1)
QUEUE = models.service_speeds(3, resource=[0, 1, 3], discount=1)


@pytest.mark.parametrize(
    "arms", [MACHINE, [MACHINE, QUEUE, models.random_arm(2, batch=2, discount=1)]]
)
def test_it_passes_gymnasiums_own_check(arms):
    check_env(Environment(arms, 2, horizon=9, copies=3), skip_render_check=True)


def test_episodes_earn_the_exact_value_and_go_on_in_a_copy():
    best = wr.exact([MACHINE, QUEUE], 3, copies=[2, 1], horizon=6, initial=1, at_most=True)
    env, totals = (
        Environment([MACHINE, QUEUE], 3, horizon=6, copies=[2, 1], initial=1, at_most=True),
        [],
    )
    for seed in range(400):
        (states, _), total = env.reset(seed=seed), 0.0
        assert states.tolist() == [1, 1, 1]
        for step in range(6):
            env = pickle.loads(pickle.dumps(copy.deepcopy(env))) if seed == 0 else env
            states, reward, terminated, truncated, _ = env.step(best.actions(states, step))
            assert (terminated, truncated) == (False, step == 5)
            total += reward
        totals.append(total)
    assert abs(np.mean(totals) - best.value) < 4 * np.std(totals) / 20


@pytest.mark.parametrize(
    ("asked", "done"),
    [
        ([1, 0, 0, 0, 0], [1, 0, 0, 0, 1]),
        ([2, 1, 1, 1, 1], [2, 1, 0, 0, 1]),
        ([2, 2, 1, 0, 0], [2, 1, 0, 0, 1]),
        ([0, 0, 1, 1, 1], [0, 0, 1, 0, 1]),
    ],
)
def test_an_action_is_brought_within_the_rules(asked, done):
    idle, forced = (
        wr.Arm([[1]], [[1]], 0, 1, discount=1, **{x: False}) for x in ("can_act", "can_rest")
    )
    env = Environment([QUEUE, MACHINE, idle, forced], 5, horizon=2, copies=[2, 1, 1, 1])
    env.reset(seed=0)
    info = env.step(np.array(asked))[-1]
    assert info["actions"].tolist() == done and info["used"] <= 5


def test_data_and_budgets_by_step_and_a_warning_for_budget_that_is_left():
    weeks = wr.ByStep(wr.Arm([[1]], [[1]], 0, r, discount=1) for r in (1, 10))
    env = Environment(weeks, [1, 2], horizon=2, copies=3)
    env.reset()
    assert [env.step([1, 1, 1])[1] for _ in range(2)] == [1, 20]
    with pytest.raises(wr.WhittleError, match="call reset"):
        env.step([0, 0, 0])
    env.reset()
    env.step([0, 0, 0])
    with pytest.warns(wr.WhittleWarning, match="left some budget"):
        env.step([1, 1, 0])


def test_bad_input_is_named():
    env = Environment(MACHINE, 1, horizon=3, copies=2)
    env.reset()
    for action, message in [
        ([0], r"shape \(1,\)"),
        ([0, 2], r"action\[1\] is 2"),
        ([0.5, 0], "is 0.5"),
    ]:
        with pytest.raises(wr.ModelError, match=message):
            env.step(action)
    with pytest.raises(wr.ModelError, match="discrete time"):
        Environment(wr.Arm.continuous([[0]], [[0]], 0, 1, rate=1), 1, horizon=3)


def test_it_is_loaded_only_when_asked_for_and_says_what_to_install():
    script = """
        import sys
        print("gymnasium" in sys.modules)
        sys.modules["gymnasium"] = None
        try:
            wr.gym
        except ImportError as error:
            print("whittle-rs[gym]" in str(error))
    """
    assert run_python(script).split() == ["False", "True"]

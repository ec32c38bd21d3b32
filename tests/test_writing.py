"""Arms from functions, logs and job sizes, and results by label."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr

P0, P1 = [[0.6, 0.4], [0, 1]], [[1.0, 0], [1, 0]]
# One repair breaks even against never repairing.
MACHINE = [-1, -1 + 0.9 * (-0.36 * 40 / 0.46) + 40]


def moves(state, repair):
    return {"up": 1} if repair else {"up": 0.6, "down": 0.4} if state == "up" else [("down", 1)]


def machine(moves=moves, **changes):
    given = {"cost": lambda s, a: 1 if a else 4 * (s == "down"), "discount": 0.9} | changes
    return wr.Arm.from_function(iter(["up", "down"]), moves, **given)


def test_results_are_by_label():
    solution = pickle.loads(pickle.dumps(wr.solve(machine())))
    assert list(solution.states) == ["up", "down"]
    assert solution.index_of("down") == pytest.approx(MACHINE[1])
    assert solution.to_frame().to_dict("list") == {
        "state": ["up", "down"],
        "index": pytest.approx(MACHINE),
    }
    assert json.loads(json.dumps(solution.to_dict()))["index"] == pytest.approx(MACHINE)
    assert solution.reason is None
    with pytest.raises(wr.ModelError, match="'broken'"):
        solution.index_of("broken")


def test_functions_of_arrays_make_a_batch():
    scale = np.array([1.0, 2, 3])
    solution = wr.solve(machine(cost=lambda s, a: scale * (1 if a else 4 * (s == "down"))))
    assert solution.index_of("down") == pytest.approx(scale * MACHINE[1])
    assert set(solution.to_frame()) == {"arm", "state", "index", "status"}


def test_rates():
    rates = {("up", 0): {"down": 2}, ("down", 1): {"up": 5}}
    costs = {("up", 1): 1, ("down", 0): 4, ("down", 1): 5}
    arm = machine(
        lambda *x: rates.get(x, {}), cost=lambda *x: costs.get(x, 0), discount=None, rate=0
    )
    assert wr.solve(arm).index == pytest.approx([0.6, 9])


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"moves": lambda s, a: {"gone": 1}}, "'up'.*'gone'"),
        ({"moves": lambda s, a: {s: 0.5 if s == "down" else 1}}, "'down'.*0.5"),
        ({"moves": lambda s, a: {"up": -1, "down": 2}}, "'up'.*-1"),
        ({"moves": lambda s, a: None}, "'up'"),
        ({"moves": lambda s, a: 3}, "'up'"),
        ({"cost": lambda s, a: np.nan if s == "down" else 0}, "'down'.*nan"),
        ({"reward": lambda s, a: 0}, "reward.*cost"),
        ({"rate": 1}, "discount.*rate"),
    ],
)
def test_mistakes_in_functions_are_named_by_label(changes, message):
    with pytest.raises(wr.ModelError, match=message):
        wr.solve(machine(**changes))


def test_a_large_arm_is_sparse_and_can_stop_at_a_price():
    def age(n):
        step = lambda s, a: {0 if a else min(s + 1, n - 1): 1}  # noqa: E731
        return wr.Arm.from_function(range(n), step, cost=lambda s, a: s, discount=1)

    assert age(20_000).transitions[0].nnz == 20_000
    ages = np.arange(1, 11)
    exact = ages * (ages + 1) / 2
    assert wr.solve(age(300), lowest_price=12).index[:10] == pytest.approx(np.maximum(exact, 12))
    assert wr.untruncated_index(age, range(10), size=16, max_size=64) == pytest.approx(exact)


def test_an_index_that_depends_on_the_buffer_is_refused():
    with pytest.raises(wr.TruncationError, match=r"\[10, 20, 40\]") as caught:
        wr.untruncated_index(
            lambda n: wr.models.service_control(n, load=0.8, discount=1), [3], size=10, max_size=40
        )
    assert (np.diff(caught.value.indices[:, 0]) > 1).all()


def test_timeout_and_reason():
    with pytest.raises(wr.TimeLimitError) as caught:
        wr.solve(wr.models.random_arm(1500, seed=0), timeout=1e-4)
    assert isinstance(caught.value, TimeoutError)
    batch = wr.solve(wr.Arm(P0, P1, [[0, -4], [0, np.nan]], -1, discount=0.9), errors="status")
    assert batch[0].reason is None
    assert "r0" in batch[1].reason


def test_rewards_by_transition():
    R = np.array([[[4, -6], [7, -4]], [[-1, 9], [-1, 9]]])
    arm = wr.Arm.from_axes([P0, P1], "action state next", R, "action state next", discount=0.9)
    assert wr.solve(arm).index == pytest.approx(MACHINE)


@pytest.mark.parametrize("prior", [0, 1.5])
def test_a_log_is_counted(prior):
    random = np.random.default_rng(0)
    by, state, action, after = random.integers(2, size=(4, 400))
    names, counts = np.array(["bad", "good"]), np.full((2, 2, 2, 2), float(prior))
    np.add.at(counts, (action, by, state, after), 1)
    log = {"site": 9 - by, "state": names[state], "action": action, "next": names[after]}
    expected = wr.whittle_index(*counts, [0, 1], [0, 1], discount=0.9, normalize=True)[::-1]
    for given in (log, pd.DataFrame(log)):
        arm = wr.Arm.from_log(
            given, reward={"bad": 0, "good": 1}, discount=0.9, by="site", prior=prior
        )
        assert (list(arm.labels), list(arm.states)) == ([8, 9], ["bad", "good"])
        assert wr.solve(arm).index == pytest.approx(expected)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"state": ["a", None, "b"]}, r"state.*1.*missing"),
        ({"action": [0, np.nan, 1]}, r"action.*1"),
        ({"action": [0, 1, 2]}, r"action.*2"),
        ({"state": ["a", "a", "c"], "next": ["a", "c", "a"]}, "'c'"),
        ({}, "'b'.*prior"),
    ],
)
def test_mistakes_in_logs_are_named(changes, message):
    log = {"state": ["a", "a", "b"], "action": [0, 1, 1], "next": ["a", "b", "a"]} | changes
    for given in (log, pd.DataFrame(log)):
        with pytest.raises(wr.ModelError, match=message):
            wr.Arm.from_log(given, reward={"a": 0, "b": 1}, discount=0.9, prior=0)


@pytest.mark.parametrize("n", [1, 4, 30, 700])
def test_jobs_have_the_closed_form(n):
    random = np.random.default_rng(n)
    sizes, chances = random.exponential(size=n).cumsum() ** 2, random.dirichlet(np.ones(n))
    served = np.diff(sizes, prepend=0) * chances[::-1].cumsum()[::-1]
    exact = [np.max(chances[k:].cumsum() / served[k:].cumsum()) for k in range(n)]
    assert wr.solve(wr.models.job(sizes, chances)).index[:-1] == pytest.approx(exact, rel=1e-9)


@pytest.mark.parametrize("discount", [0.9, 1])
def test_durations_against_every_stopping_set(discount):
    random = np.random.default_rng(1)
    P, r, time = random.dirichlet(np.ones(4), 4), random.random(4), np.array([1, 2, 3, 5])
    span = np.array([sum(discount**k for k in range(t)) for t in time])
    exact = np.zeros(4)
    for going in np.ndindex(2, 2, 2, 2):
        weights = (discount**time)[:, None] * P * going * (1 - 1e-9)
        earned, spent = np.linalg.solve(np.eye(4) - weights, np.stack([r, span], 1)).T
        exact = np.maximum(exact, earned / spent)
    assert wr.gittins_index(P, r, discount=discount, durations=time) == pytest.approx(exact)


def test_a_witness_has_its_label():
    P = [
        [[0.3, 0.7, 0], [0.8, 0.1, 0.1], [0, 0.3, 0.7]],
        [[0.9, 0.1, 0], [0.3, 0.2, 0.5], [0, 0.2, 0.8]],
    ]
    gain = {"a": 0.7, "b": 0.9, "c": 0.3}
    arm = wr.Arm.from_function(
        "abc",
        lambda s, a: zip("abc", P[a]["abc".index(s)], strict=True),
        reward=lambda s, a: a * gain[s],
        discount=0.99,
    )
    witness = wr.solve(arm).witness
    assert (witness.state, witness.label) == (1, "b")

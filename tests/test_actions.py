"""More than two actions."""

import json
import pickle

import numpy as np
import pytest
import whittle_rs as wr
from exact_actions import tie_disagreement
from helpers import close
from scipy import sparse
from whittle_rs import models, reference
from whittle_rs._cli import main

from zoo.actions import occupancy_bound, random_arms, worths
from zoo.horizon import dense
from zoo.specimens import FAMILIES, specimen
from zoo.split import split


@pytest.mark.parametrize("first", range(0, 900, 300))
def test_arms_built_to_tie_agree_with_exact_rationals(first):
    assert [(seed, x) for seed in range(first, first + 300) if (x := tie_disagreement(seed))] == []


def confirm(arm, solution, step=1e-6):
    """Just above and below each index, and at a witness's prices, by policy iteration."""
    if witness := solution.witness:
        above, below = (
            worths(arm, x)[:, witness.state].argmax()
            for x in (witness.active_price, witness.passive_price)
        )
        assert above >= witness.action > below
        return
    prices = np.unique(solution.index[np.isfinite(solution.index)])
    for price in prices[:: max(prices.size // 12, 1)]:
        for near in price + step * max(abs(price), 1) * np.array([-1, 1]):
            taken = (solution.index > near).sum(axis=0)
            assert np.all(
                worths(arm, near)[taken, range(arm.n_states)] > -1e-9 * max(abs(price), 1)
            )


def some_arm(seed):
    random = np.random.default_rng(seed)
    actions, n, discount = (
        random.integers(3, 6),
        random.choice([1, 2, 5, 12, 40, 70]),
        random.choice([0.6, 0.95, 1.0]),
    )
    if seed % 3 == 0:
        speeds = np.sort(random.uniform(0.05, 0.9, actions))
        return models.service_speeds(
            min(n, 25),
            discount=discount,
            speeds=speeds,
            arrival=random.uniform(0.2, 0.6),
            resource=speeds**2,
        )
    P, r, q, _ = dense(random_arms(actions, n, seed=seed))
    P = P * (np.abs(np.subtract.outer(range(n), range(n))) <= (n if seed % 3 == 1 else 2))
    allowed = (random.random((actions, n)) > seed % 2 / 4) | (np.arange(actions) == 1)[:, None]
    P, r = (
        np.where(allowed[..., None], P / P.sum(-1, keepdims=True), np.nan),
        np.where(allowed, r, -np.inf),
    )
    return wr.MultiActionArm(P, r, q * (1 + random.random(n)), discount=discount, allowed=allowed)


@pytest.mark.parametrize("seed", range(60))
def test_random_and_structured_arms_agree_with_policy_iteration(seed):
    arm = some_arm(seed)
    solution, data = wr.solve(arm), arm._data
    confirm(arm, solution)
    stored = data._replace(
        matrices=tuple(sparse.csr_array(np.nan_to_num(P)) for P in data.matrices)
    )
    others = [wr.solve(arm, method="cp", direction="bottom-up"), wr.solve(wr.Arm._of(stored))]
    others += [wr.solve(wr.Arm._of(x._replace(shape=(9,))))[8] for x in (data, stored)]
    others += [x for x in [split(arm, 5)] if arm.discount < 1 and x.status != wr.Status.INACCURATE]
    for other in others:
        assert other.status == solution.status
        np.testing.assert_allclose(other.index, solution.index, 1e-6, 1e-7)
    if solution.indexable and arm.discount < 1:
        np.testing.assert_allclose(reference.multi_action_pivoting(arm), solution.index, 1e-7, 1e-7)
        expected = np.where(solution.index == -np.inf, -np.inf, np.maximum(solution.index, 0.5))
        np.testing.assert_allclose(wr.solve(arm, lowest_price=0.5).index, expected, 1e-8)


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_two_actions_are_an_arm_and_so_are_two_of_three(place):
    for seed in range(place, 6 * len(FAMILIES), len(FAMILIES)):
        arm = specimen(seed, 30).arm
        if arm.discount is not None:
            (P, r, q, may), expected = dense(arm), wr.solve(arm)
            for pick, allowed, row in (
                ([0, 1], True, 0),
                ([0, 0, 1], [[True], [False], [True]], 1),
            ):
                found = wr.solve(
                    wr.MultiActionArm(
                        P[pick],
                        r[pick],
                        q[pick],
                        discount=arm.discount,
                        allowed=may[pick] & allowed,
                        normalize=True,
                    )
                )
                assert found.status == expected.status, seed
                np.testing.assert_allclose(
                    found.index[row], expected.index, 1e-6, 1e-7 * np.abs(r).min() + 1e-9
                )


def test_a_large_sparse_queue_and_its_progress():
    seen, arm = [], models.service_speeds(3000, discount=0.9, sparse=True)
    found = wr.solve(arm, progress=lambda *x: seen.append(x))
    close(found.index[:, 1:20], wr.solve(models.service_speeds(200, discount=0.9)).index[:, 1:20])
    assert (
        seen[-1] == (6000, 6000)
        and repr(arm) == "<MultiActionArm: 3000 states, 3 actions, sparse, discount 0.9>"
    )
    with pytest.raises(wr.TimeLimitError):
        wr.solve(random_arms(4, 1500), timeout=0.2)
    with pytest.raises(wr.TooLargeError):
        wr.solve(
            wr.MultiActionArm(np.broadcast_to(1.0, (3, 10**5, 10**5)), 0, [0, 1, 2], discount=0.9)
        )


@pytest.mark.parametrize(
    ("name", "where", "value", "message"),
    [
        ("q", (1, 2, 1), 0.5, r"arm 1: q\[2, 1\] is 0.5; .* in state 1 action 1 uses 1.0"),
        ("q", (1, 0, 1), -1, r"q\[0, 1\] is -1.0"),
        ("r", (1, 2, 0), np.inf, r"r\[2, 0\] is inf.*use allowed"),
        ("P", (1, 2, 0, 1), -1, r"P\[2, 0, 1\] is -1.0"),
        ("P", (1, 1, 0, 1), 5, r"P\[1\] row 0 sums to"),
        ("allowed", (1, slice(None), 1), False, "every action in state 1"),
    ],
)
def test_bad_values_are_named(name, where, value, message):
    arrays = dict(
        zip(
            ("P", "r", "q", "allowed"),
            (np.array(x.swapaxes(0, 1)) for x in dense(random_arms(3, 2, 9))),
            strict=True,
        )
    )
    arrays[name][where] = value
    arms = wr.MultiActionArm(**arrays, discount=0.9)
    with pytest.raises(wr.ModelError, match=message):
        wr.solve(arms)
    assert np.flatnonzero(wr.solve(arms, errors="status").status == wr.Status.INVALID) == [1]


def test_bad_shapes_and_calls_that_take_two_actions():
    arm, P = random_arms(3, 4), np.full((3, 4, 4), 0.25)
    for arguments, message in (
        ((P[0], 0, [0, 1, 2]), r"P has shape \(4, 4\)"),
        ((P[:1], 0, [0]), "at least 2"),
        ((P, np.zeros((4, 3)), [0, 1, 2]), r"r has shape \(4, 3\)"),
        ((P, 0, [0, 1]), r"q has shape \(2,\)"),
    ):
        with pytest.raises(wr.ModelError, match=message):
            wr.MultiActionArm(*arguments, discount=0.9)
    for call in (
        wr.frontier,
        lambda x: wr.evaluate(x, True),
        lambda x: wr.index_gradient(x, 1),
        lambda x: wr.solve(x, family=all),
    ):
        with pytest.raises(wr.ModelError, match="MultiActionArm"):
            call(arm)
    with pytest.raises(wr.ModelError, match="use allocate"):
        wr.select(wr.solve(arm), [0, 1], 1)


def by_hand(index, resources, budget):
    """`allocate`, a jump at a time."""
    actions, closed = (index == np.inf).sum(axis=1), set()
    for price in sorted({x for x in index.ravel() if 0 < x < np.inf}, reverse=True):
        for k in set(np.flatnonzero((index == price).any(axis=1))) - closed:
            trial = np.where(np.arange(len(index)) == k, (index[k] >= price).sum(), actions)
            if resources[range(len(index)), trial].sum() <= budget:
                actions = trial
            else:
                closed.add(k)
    return actions


@pytest.mark.parametrize("seed", range(10))
def test_allocation_goes_down_the_indices_within_the_budget(seed):
    random, (P, r, q, _) = (
        np.random.default_rng(seed),
        (x.swapaxes(0, 1) for x in dense(random_arms(4, 3, 25, seed=seed))),
    )
    allowed = (random.random(r.shape) > 0.2) | (np.arange(4) == 1)[:, None]
    arms = wr.MultiActionArm(P, r - 0.3 * q, q**2, discount=0.1, allowed=allowed)
    solution, states, budget = wr.solve(arms), random.integers(3, size=25), random.uniform(25, 60)
    found, at = wr.allocate(arms, solution, states, budget), (np.arange(25), slice(None), states)
    assert np.array_equal(found, by_hand(solution.index[at], (q**2)[at], budget))
    assert allowed[at][range(25), found].all() and (found**2).sum() <= budget
    listed = [
        wr.MultiActionArm(P[k], (r - 0.3 * q)[k], q[k] ** 2, discount=0.1, allowed=allowed[k])
        for k in range(25)
    ]
    assert np.array_equal(wr.allocate(listed, wr.solve(listed), states, budget), found)
    assert np.array_equal(
        wr.allocate(arms, solution, states[::-1], budget, groups=range(24, -1, -1)), found[::-1]
    )
    with pytest.raises(wr.ModelError, match="budget is -1"):
        wr.allocate(arms, solution, states, -1)


def test_allocation_with_tenths_two_actions_and_no_index():
    arm = wr.MultiActionArm(np.ones((3, 1, 1)), [[0], [5], [6]], [0, 0.1, 0.3], discount=0.5)
    assert wr.allocate(arm, wr.solve(arm), [0] * 4, 0.3).tolist() == [1, 1, 1, 0]
    assert wr.allocate(arm, wr.solve(arm), [0] * 4, 0.7).tolist() == [2, 1, 1, 1]
    pair = models.random_arm(3, batch=9, discount=[0.9] * 8 + [2], seed=0)
    solution = wr.solve(pair, errors="status")
    with pytest.raises(wr.ModelError, match="arm 8 has no index"):
        wr.allocate(pair, solution, [0] * 9, 3)
    found = wr.allocate(pair, solution, [0] * 9, 3, skip_unsolved=True)
    assert set(np.flatnonzero(found)) == set(wr.select(solution, [0] * 9, 3, skip_unsolved=True))


@pytest.mark.parametrize("discount", [0.9, 1.0])
@pytest.mark.parametrize("at_most", [False, True])
def test_the_bound_is_the_linear_programmes_and_no_policy_beats_it(discount, at_most):
    arms = [wr.Arm._of(some_arm(seed)._data._replace(clock=discount)) for seed in (1, 3, 5, 7, 10)]
    arms += [models.machine_repair(4, discount=discount)]
    for budget in (4.0, 7.5):
        found = wr.relaxation(arms, budget, at_most=at_most)
        close(found.value, occupancy_bound(arms, budget, at_most), 1e-7)
        for arm, priority in zip(arms[:5], found.priority, strict=False):
            gaps = worths(arm, found.price)
            expected = [gaps[a:].max(axis=0) - gaps[:a].max(axis=0) for a in range(1, len(gaps))]
            np.testing.assert_allclose(priority, expected, 1e-6, 1e-6)
    bound, horizon = wr.relaxation(arms, 7.5, at_most=True).value, 3000 if discount == 1 else None
    for policy in (found.priority, "myopic", "lookahead", "random"):
        run = wr.simulate(
            arms, 7.5, policy=policy, horizon=horizon, runs=20, seed=0, at_most=at_most
        )
        assert run.mean - 4 * run.stderr < bound + 0.02 * abs(bound)


def test_many_queues_come_near_the_bound():
    queue = models.service_speeds(8, discount=1)
    run = wr.simulate(queue, 240, copies=300, horizon=2000, runs=4, seed=0, initial=0)
    assert 0.99 < run.mean / wr.relaxation(queue, 240, copies=300).value < 1.05


def test_the_other_ways_to_write_one(tmp_path, capsys):
    arm = models.service_speeds(4, discount=0.9, resource=[0, 1, 3])
    (P, r, *_), expected = dense(arm), wr.solve(arm).index
    written = wr.Arm.from_function(
        "abcd",
        lambda x, a: zip("abcd", P[a, "abcd".index(x)], strict=True),
        cost=lambda x, a: "abcd".index(x) ** 2,
        resource=lambda x, a: [0, 1, 3][a],
        discount=0.9,
        actions=3,
    )
    named = wr.Arm.from_axes(
        P.transpose(1, 2, 0), "state next action", r[0], "state", discount=0.9, q=[0, 1, 3]
    )
    counts = np.round(100 * P).astype(int)
    action, state, after = (x.ravel().repeat(counts.ravel()) for x in np.indices(P.shape))
    log = {"state": state, "action": action, "next": after}
    fitted = wr.Arm.from_log(log, reward=r[0], discount=0.9, prior=0, actions=3, resource=[0, 1, 3])
    for other in (written, named, fitted):
        assert type(other) is wr.MultiActionArm and other.n_actions == 3
        close(wr.solve(pickle.loads(pickle.dumps(other))).index, expected)
    solution = wr.solve(written)
    close(solution.index_of("c"), expected[:, 2])
    assert (
        solution.to_frame().set_index(["action", "state"])["index"][2, "b"] == solution.index[1, 1]
    )
    assert wr.allocate(written, solution, ["a", "c"], 1).tolist() == [0, 1]
    assert [line.get_label() for line in wr.plot.index(written).lines] == ["action 1", "action 2"]
    with pytest.raises(wr.ModelError, match="q1 is given"):
        wr.Arm.from_axes(P, "action state next", r[0], "state", discount=0.9, q1=2)

    path = tmp_path / "arm.json"
    for rewards in ({"r": r.tolist()}, {"R": r.T.tolist()}):
        path.write_text(
            json.dumps(
                {
                    "P": P.tolist(),
                    "q": [0, 1, 3],
                    "allowed": np.ones((3, 4)).tolist(),
                    "discount": 0.9,
                }
                | rewards
            )
        )
        assert (
            main(["solve", str(path), "--format", "json", "--plot", str(tmp_path / "a.png")]) == 0
        )
        close(json.loads(capsys.readouterr().out)["index"], expected)
    assert main(["solve", str(path), "--format", "csv"]) == 0
    assert capsys.readouterr().out.startswith("action,state,index,status\n1,0,")


def test_a_plan_with_costs(tmp_path, capfd):
    path = tmp_path / "log.csv"
    rows = [
        f"{who},0,{a},{int(a >= needs)}"
        for who, needs in (("ann", 1), ("bob", 2))
        for a in (2, 1, 0)
        for _ in range(20)
    ]
    path.write_text("\n".join(["id,state,action,next", *rows]))
    for budget, expected in (("1.5", {"ann": "1"}), ("4", {"ann": "1", "bob": "2"})):
        assert main(["plan", str(path), "--budget", budget, "--costs", "0,1,3", "--seed", "1"]) == 0
        header, *lines = (
            line.replace('"', "").split(",") for line in capfd.readouterr().out.split()
        )
        assert (
            header == ["id", "state", "action", "index"] and {x[0]: x[2] for x in lines} == expected
        )
    assert main(["plan", str(path), "--budget", "1"]) == 2 and "--costs" in capfd.readouterr().err
    assert main(["plan", str(path), "--budget", "1", "--costs", "0,3,1"]) == 2

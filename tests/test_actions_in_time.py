"""More than two actions, with a horizon and in continuous time."""

import json

import numpy as np
import pytest
import whittle_rs as wr
from exact import halves
from exact_actions import ExactActions, tying_arm
from helpers import close
from scipy import sparse
from whittle_rs import models
from whittle_rs._bridge import calls
from whittle_rs._cli import main

from zoo.actions import random_arms
from zoo.bounds import varied
from zoo.horizon import dense, expanded
from zoo.methods import uses_of
from zoo.specimens import FAMILIES, specimen


def like_the_expanded_arm(steps, terminal=0.0):
    """Also returns whether the induction answered."""
    found = wr.finite_horizon(wr.ByStep(steps), terminal=terminal)
    expected, n = wr.solve(expanded(steps, terminal)), steps[0].n_states
    assert found.status == expected.status
    index = expected.index[:, : len(steps) * n].reshape(-1, len(steps), n).swapaxes(0, 1)
    np.testing.assert_allclose(found.index, index, 2e-7, 2e-7)
    records = [x._data for x in steps]
    solved = calls.finite_horizon(records, len(steps), terminal + np.zeros(n), False, 1, None)
    return found, "expanded" not in uses_of(solved)


def test_a_horizon_built_to_tie_agrees_with_the_expanded_arm():
    statuses, answers = set(), 0
    for seed in range(400):
        random = np.random.default_rng(seed)
        actions, n, discount = random.integers(2, 5), random.integers(1, 4), random.choice([0.5, 1])

        def step(random=random, shape=(actions, n), discount=discount):
            allowed = (random.random(shape) > 0.2) | (np.arange(shape[0]) == 1)[:, None]
            r, q = random.integers(4, size=shape), random.integers(3, size=shape).cumsum(axis=0)
            P = halves(random, *shape, shape[1])
            return wr.MultiActionArm(P, r, q, discount=discount, allowed=allowed)

        steps = [step() for _ in range(random.integers(1, 5))]
        found, inducted = like_the_expanded_arm(steps, random.integers(2, size=n) * 1.0)
        statuses.add(found.status)
        answers += inducted
    assert statuses == {wr.Status.INDEXABLE, wr.Status.NOT_INDEXABLE} and 40 < answers < 400


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_a_horizon_on_the_zoo_with_a_third_action(place):
    for seed in range(place, 4 * len(FAMILIES), len(FAMILIES)):
        arm = specimen(seed, 10, (0.9, 1.0)).arm
        if arm.discount is not None:
            like_the_expanded_arm([varied(arm, "three actions", np.random.default_rng(seed))] * 6)


def test_a_horizon_against_backward_induction():
    arm, steps = (
        models.service_speeds(6, speeds=[0, 0.3, 0.5, 0.6], resource=[0, 1, 3, 6], discount=1),
        8,
    )
    (P, r, q, _), (found, inducted) = (
        dense(arm),
        like_the_expanded_arm([arm] * steps, -np.arange(6.0)),
    )
    assert inducted and repr(found) == "<Solution: INDEXABLE, 6 states, 8 steps, 4 actions>"
    for price in np.r_[found.index.ravel() + 1e-6, found.index.ravel() - 1e-6]:
        values = -np.arange(6.0)
        for t in reversed(range(steps)):
            worths = r - price * q + P @ values
            values = worths.max(axis=0)
            close(worths[(found.index[t] > price).sum(axis=0), range(6)], values, 1e-10)


def test_tables_and_witnesses_have_both_a_step_and_an_action(tmp_path, capsys):
    found = wr.finite_horizon(random_arms(3, 2, 5), 4)
    frame = found.to_frame()
    assert list(frame) == ["arm", "step", "action", "state", "index", "status"]
    close(found.index[frame.arm, frame.step, frame.action - 1, frame.state], frame["index"])
    with pytest.raises(wr.ModelError, match="use decide"):
        wr.select(found, [0] * 5, 1)

    # In state 0, resting leads to where much of the resource is used at low prices.
    moves = np.array([[[0, 1, 0], [0, 1, 0], [0, 0, 1]]] + [[[0, 0, 1], [0, 1, 0], [0, 0, 1]]] * 2)
    r, q = [[0, 0, 0], [-9, 4, -9], [1.5, -9, -9]], [[0, 0, 0], [1, 4, 1], [1, 4, 1]]
    odd = wr.finite_horizon(wr.MultiActionArm(moves, r, q, discount=1), 2)
    witness = odd.to_dict()["witness"]
    assert (witness["step"], witness["state"]) == (0, 0) and witness["action"] in (1, 2)

    (tmp_path / "arm.json").write_text(json.dumps({"P": [[[1]]] * 3, "r": [[0], [3], [4]]}))
    command = ["solve", str(tmp_path / "arm.json"), "--discount", "1", "--horizon", "2"]
    assert main([*command, "--format", "csv"]) == main(command) == 0
    lines = capsys.readouterr().out.splitlines()
    assert (lines[0], lines[4]) == ("step,action,state,index,status", "1,2,0,1.0,INDEXABLE")


def in_continuous_time(arm, speed=1.0):
    """Moves at the ticks of a clock, which has the same indices."""
    (P, r, q, allowed), discount = dense(arm), arm.discount
    P = P / P.sum(axis=-1, keepdims=True) * (1 - np.eye(arm.n_states))
    Q = speed * discount * (P - P.sum(axis=-1, keepdims=True) * np.eye(arm.n_states))
    return wr.MultiActionArm(Q, r, q, rate=speed * (1 - discount), allowed=allowed)


def test_continuous_time_built_to_tie_agrees_with_exact_rationals():
    compared = 0
    for seed in range(600):
        arm = tying_arm(seed)
        if arm.discount in (0.5, 0.875, 1):
            timed = in_continuous_time(arm, 2.0 ** (seed % 41 - 20))
            solutions = [wr.solve(timed, direction=way) for way in ("auto", "bottom-up")]
            assert ExactActions(arm).disagreement(solutions) is None, seed
            compared += 1
    assert compared > 300


@pytest.mark.parametrize("place", range(len(FAMILIES)), ids=lambda k: FAMILIES[k].__name__)
def test_continuous_time_on_the_zoo(place):
    """With a copy of resting that is forbidden, so that it is solved by its decisions."""
    for seed in range(place, 4 * len(FAMILIES), len(FAMILIES)):
        arm = specimen(seed, 30, (0.5, 1.0)).arm
        if arm.discount is not None:
            arm = wr.Arm._of(in_continuous_time(arm, 2.0**-7)._data._replace(multi=False))
        if arm._data.kind != "continuous":
            continue
        (Q, r, q, may), expected, pick = dense(arm), wr.solve(arm), [0, 0, 1]
        allowed = may[pick] & [[True], [False], [True]]
        found = wr.solve(
            wr.MultiActionArm(Q[pick], r[pick], q[pick], rate=arm.rate, allowed=allowed)
        )
        assert found.status == expected.status, seed
        np.testing.assert_allclose(found.index[1], expected.index, 1e-6, 1e-7 * abs(r).min() + 1e-9)


def queue(n, **timing):
    def moves(length, speed):
        return {min(length + 1, n - 1): 0.3, max(length - 1, 0): [0.1, 0.4, 0.6][speed]}

    def resource(length, speed):
        return speed**2

    return wr.Arm.from_function(
        range(n), moves, cost=lambda x, _: x**2, resource=resource, actions=3, **timing
    )


@pytest.mark.parametrize("discount", [0.9, 1.0])
def test_service_speeds_in_continuous_time_are_their_uniformisation(discount):
    timed, n = queue(7, rate=(1 - discount) / discount), 7
    Q, r, q, _ = dense(timed)
    stepped = wr.MultiActionArm(np.eye(n) + Q, r, q, discount=discount)
    close(wr.solve(timed).index, wr.solve(stepped).index, 1e-7)
    bound, expected = (wr.relaxation(arm, 10, copies=8) for arm in (timed, stepped))
    close(bound.value, discount * expected.value)
    close((bound.occupancy,), (expected.occupancy,))
    close(bound.priority, expected.priority, 1e-7)
    states = [0, 1, 2, 3, 4, 5, 6, 6]
    assert np.array_equal(wr.decide(timed, states, 10), wr.decide(stepped, states, 10))
    assert np.array_equal(*(wr.allocate(x, wr.solve(x), states, 10) for x in (timed, stepped)))
    options = {"copies": 8, "at_most": True, "runs": 40, "seed": 0}
    options["horizon"] = 200 if discount == 1 else None
    means = {}
    for name in ("whittle", "lookahead", "random", "bound"):
        means[name] = wr.simulate(
            timed, 10, policy=bound if name == "bound" else name, **options
        ).mean
    assert means.pop("random") < min(means.values()) and max(means.values()) < bound.value
    assert means["whittle"] > 1.5 * bound.value


def test_a_large_sparse_queue_in_continuous_time():
    large = queue(3000, rate=0.1)
    assert sparse.issparse(large.transitions[0]) and "continuous" in repr(large)
    close(wr.solve(large).index[:, 1:20], wr.solve(queue(200, rate=0.1)).index[:, 1:20])


def test_bad_generators_are_named():
    Q, q = np.tile([[-1.0, 1.0], [2.0, -2.0]], (3, 1, 1)), [0, 1, 2]
    for change, options, message in (
        (0, {}, "give one of discount and rate"),
        (0, {"rate": 1, "discount": 0.9}, "not both"),
        (0, {"rate": 1, "normalize": True}, "must sum to 0"),
        (0, {"rate": -1}, "rate is -1.0"),
        (0.5, {"rate": 1}, r"P\[2\] row 0 sums to 0.5"),
        (-3, {"rate": 1}, r"P\[2, 0, 1\] is -2.0"),
    ):
        with pytest.raises(wr.ModelError, match=message):
            wr.solve(
                wr.MultiActionArm(
                    Q + change * (np.arange(12) == 9).reshape(3, 2, 2), 0, q, **options
                )
            )
    with pytest.raises(wr.ModelError, match="needs steps of discrete time"):
        wr.finite_horizon(wr.MultiActionArm(Q, 0, q, rate=1), 3)

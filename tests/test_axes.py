"""`Arm.from_axes`."""

import itertools

import numpy as np
import pandas as pd
import pytest
import whittle_rs as wr
from helpers import close, random_parts

NAMES = ["action", "arm", "state", "next"]


def stacked(n, batch):
    arrays = random_parts(n, batch=batch)
    T, R = np.stack([arrays["P0"], arrays["P1"]]), np.stack([arrays["r0"], arrays["r1"]])
    return arrays, T, R


@pytest.mark.parametrize("order", list(itertools.permutations(range(4))))
def test_every_order_of_axes_when_the_shape_tells_nothing(order):
    arrays, T, R = stacked(2, 2)
    T, reward_order = T.transpose(order).copy(), [k for k in order if k < 3]
    names = [" ".join(NAMES[k] for k in axes) for axes in (order, reward_order)]
    arm = wr.Arm.from_axes(T, names[0], R.transpose(reward_order), names[1], discount=0.9)
    close(wr.solve(arm).index, wr.whittle_index(**arrays, discount=0.9))
    assert all(np.shares_memory(matrix, T) for matrix in arm.transitions)


def test_arm_and_action_are_optional():
    arrays, T, R = stacked(3, ())
    arm = wr.Arm.from_axes(T, "action, state, next", R[1], "state", discount=0.9)
    close(wr.solve(arm).index, wr.whittle_index(**arrays | {"r0": R[1]}, discount=0.9))


@pytest.mark.parametrize("n", [2, 3])
def test_an_error_names_the_order_that_would_work(n):
    _, T, R = stacked(n, ())
    with pytest.raises(wr.ModelError, match=r"would sum to 1 with the axes .*'state next action'"):
        wr.solve(
            wr.Arm.from_axes(T.transpose(1, 2, 0), "state action next", R[0], "state", discount=0.9)
        )


def test_labels_are_matched_by_axis_name():
    _, T, R = stacked(2, ())
    matrices = [pd.DataFrame(P, ["a", "b"], ["a", "b"]) for P in T]
    rewards = pd.DataFrame(R.T, ["b", "a"], ["rest", "act"])
    with pytest.raises(wr.ModelError, match="state labels disagree"):
        wr.Arm.from_axes(matrices, "action state next", rewards, "state action", discount=0.9)


@pytest.mark.parametrize(
    ("names", "message"),
    [
        ("action state", "'next' is missing"),
        ("action state state", "'state' is repeated"),
        ("action from to", "'from' is not one of"),
        ("arm action state next", "4 names for 3 axes"),
        (("action", "state", "next"), "must be a string"),
    ],
)
def test_bad_names_are_never_guessed_at(names, message):
    _, T, R = stacked(3, ())
    with pytest.raises(wr.ModelError, match=message):
        wr.Arm.from_axes(T, names, R, "action state", discount=0.9)

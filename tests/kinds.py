"""A batch of six labelled arms of every kind, and of every way to store one."""

import numpy as np
import scipy.sparse as sp
import whittle_rs as wr
from whittle_rs import holding

IDS = [40, 2, 0, 11, 5, 3]


def batches():
    random = np.random.default_rng(0)
    P, r = random.dirichlet(np.ones(3), (3, 6, 3)), random.random((3, 6, 3))
    Q, by_arm = P - np.eye(3), np.linspace(0.5, 0.9, 6)
    names = {"labels": IDS, "states": ["low", ("high", 1), 2.5]}
    laws = {
        "holding0": holding.Exponential([1, 2, 3]),
        "holding1": holding.Gamma(1 + r[2, ..., None], 2),
    }
    can_act = np.arange(18).reshape(6, 3) % 4 > 0
    line = np.linspace(0, 1, 4)
    actions = P.swapaxes(0, 1), r.swapaxes(0, 1) / 9 + [[0], [1], [1.5]], [0, 1, 2]
    return {
        "plain": wr.Arm(P[0], P[1, 0], 0, r[1], discount=by_arm, q1=1 + r[2], **names),
        "float32": wr.Arm(*P[:2].astype(np.float32), *r[:2], discount=1, **names),
        "counts": wr.Arm(
            *(9 * P[:2] + 1).astype(np.int16), *r[:2], discount=0.9, normalize=True, **names
        ),
        "masked": wr.Arm(*P[:2], *r[:2], discount=0.9, can_act=can_act, **names),
        "sparse": wr.Arm(
            list(map(sp.csr_array, P[0])), sp.csc_array(P[1, 0]), *r[:2], discount=0.9, **names
        ),
        "rested": wr.Arm.rested(P[1], r[1], discount=0.9, durations=1 + r[2], **names),
        "axes": wr.Arm.from_axes(
            P[:2], "action arm state next", r[0], "arm state", discount=0.9, **names
        ),
        "continuous": wr.Arm.continuous(*Q[:2], *r[:2], rate=by_arm, **names),
        "semi-Markov": wr.Arm.semi_markov(*P[:2], *r[:2], **laws, rate=0.1, **names),
        "transforms": wr.Arm.from_transforms(*0.9 * P[:2], *r[:2], q0=0, q1=1, **names),
        "actions": wr.MultiActionArm(*actions, discount=by_arm, allowed=[[1], [1], [1]], **names),
        "actions in time": wr.MultiActionArm(Q.swapaxes(0, 1), *actions[1:], rate=0.2, **names),
        "grid": wr.Arm.on_grid(
            (line, line[1:]),
            lambda x, a: [((x[0] / (1 + a) + 0.1, x[1]), 1)],
            cost=lambda x, _: x[0] * x[1],
            discount=by_arm,
            labels=IDS,
        ),
        "hidden": wr.Arm.hidden(
            *P[:2, 0], *r[:2], observe1=P[2, 0], discount=0.5, points=3, labels=IDS
        ),
    }


def assert_same(found, expected, tolerance=1e-9):
    """Of two solutions."""
    np.testing.assert_allclose(found.index, expected.index, tolerance, tolerance)
    assert np.array_equal(found.status, expected.status) and np.array_equal(found.pcl, expected.pcl)
    assert found.states == expected.states and found.labels == expected.labels
